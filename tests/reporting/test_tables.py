from dataclasses import replace

import numpy as np
import pytest

import uqflow as uq
from tests.reporting.outcomes import outcome
from tests.toys import alone, doubts_allowed, ladders, truth
from uqflow.reporting.document import TextTable, as_text

pytestmark = doubts_allowed


def test_a_result_shows_its_value_its_runs_and_its_seed():
    result = uq.MLMC(ladders()).run(samples=[5000, 200, 100], seed=4321)
    text = str(result)
    value, error = map(float, next(line for line in text.splitlines() if line.startswith("mean")).split()[1:3])
    assert value == pytest.approx(result.value, abs=result.stderr / 10)
    assert error == pytest.approx(result.stderr, rel=0.05)
    for shown in (text, result._repr_html_()):
        assert all(word in shown for word in ("MLMC", "coarse", "5,200", "variance", "4321"))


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
    assert statistics(replace(result, variance=replace(result.variance, stderr=np.inf))) == ["mean", "std"]
    assert outcome("unknown error").stderr == np.inf
    assert statistics(outcome("unknown error"))[0] == "99.99% quantile"
