import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import uqflow as uq
from tests.reporting.outcomes import field, outcome
from tests.toys import alone, ladders, truth, warnings_allowed
from uqflow.reporting.document import TextTable, as_text

pytestmark = warnings_allowed


def test_a_result_shows_its_value_its_runs_and_its_seed():
    result = uq.MLMC(ladders()).run(samples=[5000, 200, 100], seed=4321)
    text = str(result)
    value, error = map(float, next(line for line in text.splitlines() if line.startswith("mean")).split()[1:3])
    assert value == pytest.approx(result.value, abs=result.stderr / 10)
    assert error == pytest.approx(result.stderr, rel=0.05)
    for shown in (text, result._repr_html_()):
        assert all(word in shown for word in ("MLMC", "coarse", "5,200", "kurtosis", "4321"))


def test_outputs_are_shown_by_name_and_doubts_are_shown():
    hierarchy = alone(lambda x: np.array([x[0], 1e9 + x[1]]), outputs=["stress", "weight"])
    text = str(uq.MC(hierarchy).run(budget=100, tolerance=1e-6, seed=1))
    assert all(word in text for word in ("stress", "weight", "1000000000.", "NOT CONVERGED", "raise the budget"))


def test_a_name_is_only_ever_text():
    result = uq.MC(alone(truth, name="<b>[red]\x1b[2J\n")).run(samples=50, seed=1)
    assert r"<b>[red]\x1b[2J\n" in str(result)
    assert "&lt;b&gt;" in result._repr_html_()


def test_columns_line_up_under_wide_characters():
    assert TextTable(["name", "n"], [["模型", "10"], ["a", "2"]]).text() == "name   n\n----  --\n模型  10\na      2"


def test_wrapping_keeps_paths_and_numbers_whole():
    words = ["x" * 95, "1.5e-07", "low-fidelity", "folder/" * 20]
    assert as_text([[" ".join(words), "y" * 93 + " low-fidelity"]]).split() == [*words, "y" * 93, "low-fidelity"]


def test_spaces_and_joiners_of_other_scripts_are_kept_but_a_change_of_direction_is_not():
    assert as_text([["粗い\u3000模型 می\u200cرود \u202e"]]) == "粗い\u3000模型 می\u200cرود \\u202e"


def test_a_warning_spells_out_the_control_characters_of_a_name():
    with pytest.warns(uq.UQWarning) as caught:
        uq.MC(alone(lambda x: [x[0], 1], outputs=["a", "\x1b[2J"])).run(samples=100, seed=1)
    assert r"\x1b[2J" in str(caught[0].message)
    assert not any("\x1b" in str(one.message) for one in caught)


def test_the_gain_and_the_effective_samples_are_shown_where_they_are_set():
    result = outcome("rare event")
    row = next(line for line in str(result).splitlines() if line.startswith("probability"))
    gain, samples = (float(cell.strip("x").replace(",", "")) for cell in row.split()[-2:])
    assert (gain, samples) == pytest.approx((result.gain, result.effective_samples), rel=0.005)
    assert "gain over MC" in result._repr_html_()
    assert "exact" in str(outcome("strata"))
    assert "gain" not in str(outcome("levels"))


def test_a_free_moment_of_unknown_error_is_left_out_but_the_answer_never():
    def statistics(result):
        return [row[0] for row in result._document()[1].rows]

    result = outcome("levels")
    assert statistics(result) == ["mean", "std"]
    assert statistics(replace(result, std=replace(result.std, stderr=np.inf))) == ["mean"]
    assert outcome("unknown error").stderr == np.inf
    assert statistics(outcome("unknown error"))[0] == "99.99% quantile"


@pytest.mark.parametrize("shape", [(9,), (4225,), (40, 50), (3, 4, 5)])
def test_a_field_prints_in_a_dozen_lines(shape):
    result = uq.MC(field(shape)).run(samples=30, seed=1)
    lines = str(result).splitlines()
    assert len(lines) <= 12 and len(repr(result.std)) < 200
    lowest, highest, place, error = re.split(r"  +", next(line for line in lines if " mean " in line))[2:]
    assert (float(lowest), float(highest)) == pytest.approx((0, result.value.max()), rel=1e-3)
    assert float(error) == pytest.approx(result.stderr.max(), rel=0.05)
    assert place == str([length - 1 for length in shape])


def test_numbers_and_fields_are_shown_by_name_and_coordinate():
    text = str(outcome("beam"))
    assert all(words in text for words in ("force ", "sag (31 values)", "heat (3 x 4 values)", "depth=0.5, width=1"))


def test_each_statistic_has_a_row():
    force = outcome("several statistics")["force"]
    rows = {row[1]: float(row[2]) for row in force._document()[1].rows}
    assert list(rows) == ["10% quantile", "90% quantile", "probability above 12", "std", "mean"]
    assert rows["90% quantile"] == pytest.approx(force.value[1], abs=force.stderr[1] / 10)
    assert [line.partition(":")[0] for line in repr(force.statistics[0]).splitlines()] == list(rows)[:2]
    assert re.search(r"covariance +y0 +y1 +y2", str(outcome("covariance")))


def test_auto_keeps_its_workings_for_the_page():
    result = replace(outcome("levels"), estimator="Auto")
    assert "kurtosis" not in str(result) and "kurtosis" in as_text(result._details())


@pytest.mark.parametrize("name", ["levels", "beam"])
def test_set_up_is_shown_apart_from_the_runs(name):
    text = str(replace(outcome(name), timed=True, setup_seconds={"coarse": 4.5, "fine": 0.0}))
    assert "Set-up, apart from the runs: coarse 4.5 s." in text
    assert "seconds each" in text if name == "levels" else "of fine at 1.0 s each" in text
    assert "Set-up" not in str(replace(outcome(name), setup_seconds={"coarse": 0.001}))


def test_a_short_list_is_shown_as_numbers_under_its_own_labels():
    def bolts(x):
        return {"load": xr.DataArray(x, {"bolt": ["left", "right"]}, "bolt"), "pair": x}

    result = uq.MC(alone(bolts)).run(samples=50, seed=1)
    assert [row[0] for row in result._document()[1].rows[::2]] == ["load[left]", "load[right]", "pair[0]", "pair[1]"]
    assert result["load[right]"].value == result.value[1]
