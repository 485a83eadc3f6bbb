import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import uqflow as uq
from tests.reporting.outcomes import LOAD, every_outcome, field, outcome
from tests.toys import alone, ladders, warnings_allowed
from uqflow.store.reading import read_outcomes

KEPT = Path(__file__).parent / "data"
"""Files that may not change: they stand for what a user saved in each format."""


def assert_same(one, other):
    if is_dataclass(one):
        assert type(one) is type(other)
        for name in (own.name for own in fields(one) if not own.name.startswith("_")):
            assert_same(getattr(one, name), getattr(other, name))
    elif isinstance(one, Mapping):
        assert_same(list(one.items()), list(other.items()))
    elif isinstance(one, list | tuple):
        assert type(one) is type(other)
        for pair in zip(one, other, strict=True):
            assert_same(*pair)
    else:
        assert isinstance(one, np.ndarray) == isinstance(other, np.ndarray)
        np.testing.assert_equal(one, other)


@every_outcome
def test_what_is_saved_is_strict_json_and_loads_as_it_was(name, tmp_path):
    outcome(name).save(path := tmp_path / "saved.json")
    assert json.loads(path.read_text(), parse_constant=pytest.fail)["format_version"] == 2
    assert_same(outcome(name), uq.load(path))
    assert str(uq.load(path)) == str(outcome(name))


def test_files_of_format_1_still_load():
    result, comparison = (uq.load(KEPT / f"{kind}-1.json") for kind in ("result", "comparison"))
    written = json.loads((KEPT / "result-1.json").read_text())
    assert (result.estimator, result.outputs, result.seed) == ("MLMC", ("deflection", "weight"), 1)
    np.testing.assert_allclose(result.interval(), written["interval"])
    assert result.failures[0].reason.startswith("ArithmeticError")
    assert (comparison.best_row.estimator, len(comparison.rows), comparison.verified) == ("MC", 4, 2)
    for loaded in (result, comparison):
        assert all(loaded.plot(Figure().add_subplot(), kind=kind).has_data() for kind in loaded._pictures())


def test_a_result_of_format_1_says_what_it_still_answers():
    result = uq.load(KEPT / "result-1.json")
    assert result["weight"].estimate(result.statistic).value == result.value[1]
    assert result.to_pandas().loc["weight", "std"] == result.std.value[1]
    for question in (lambda: result.estimate("skewness"), result.samples, result.sensitivity):
        with pytest.raises(ValueError, match=r"kept no runs.*still has the mean"):
            question()


@warnings_allowed
@pytest.mark.parametrize(("name", "held"), [("sampled", "KeptSamples"), ("emulated", "SurrogateDistribution")])
def test_files_of_format_2_still_load_and_answer(name, held):
    result, written = uq.load(KEPT / f"{name}-2.json"), json.loads((KEPT / f"{name}-2.json").read_text())
    assert type(result.distribution).__name__ == held
    assert result.value.tolist() == written["value"]
    assert result.estimate("quantile(0.3, 0.7)").value.tolist() == written["statistics"][1]["value"]
    assert result["sag"].to_pandas().index.tolist() == [1, 2, 4]
    x, sag = result["sag"].samples()
    assert len(x) == written["evaluations"]["creep"]
    np.testing.assert_allclose(sag, np.outer(x[:, 0] * x[:, 2], [1, 2, 4]) + x[:, [1]])
    share = result["force"].cdf(11)
    assert abs(share.value - LOAD.cdf(11)) < 4 * share.stderr < 0.3
    assert result["sag"].surrogate({"load": 11, "grade": "soft"}) == pytest.approx([34, 67, 133], rel=0.01)


def questions(result):
    """The answers that need all that a result of the beam keeps."""
    force, sag = result["force"], result["sag"]
    estimates = [force.cdf([9, 12]), sag.estimate(uq.Quantile([0.1, 0.9])), force.estimate("cvar(0.8)")]
    return [
        *(part for estimate in estimates for part in (estimate.value, estimate.stderr)),
        *result["heat"].samples("coarse"),
        force.surrogate([[11.0, 0.5]]),
        force.sensitivity().total,
    ]


@warnings_allowed
@pytest.mark.parametrize("name", ["beam", "few runs"])
def test_a_loaded_result_answers_the_same_questions(name, tmp_path):
    outcome(name).save(tmp_path / "whole.json")
    for before, after in zip(questions(outcome(name)), questions(uq.load(tmp_path / "whole.json")), strict=True):
        np.testing.assert_allclose(after, before, rtol=1e-9, strict=True)
    outcome(name)["sag"].save(tmp_path / "part.json")
    assert_same(outcome(name)["sag"].estimate("median"), uq.load(tmp_path / "part.json").estimate("median"))


@warnings_allowed
def test_a_large_field_is_saved_in_little_more_than_its_own_bytes(tmp_path):
    result = uq.MC(field((150, 200))).run(samples=16, seed=1)
    result.save(path := tmp_path / "field.json")
    # Its runs, and a dozen arrays of estimates. Base64 takes 4/3 of their bytes, and a JSON list at least twice that.
    assert path.stat().st_size < 4 / 3 * 8 * 30_000 * (16 + 12)
    loaded = uq.load(path)
    assert_same([loaded.value, loaded.samples()], [result.value, result.samples()])
    assert len(result._json()) < 4 / 3 * 8 * 30_000 * 8
    assert result.to_dict()["value"] == result.value.tolist()


@warnings_allowed
def test_printed_and_stored_copies_leave_out_many_runs_but_still_draw(tmp_path):
    hierarchy = alone(lambda x: x[:, 0], uq.Inputs([LOAD]), vectorized=True)
    result = uq.MC(hierarchy).run(samples=140_000, seed=1, store=tmp_path / "runs.uqdb")
    for text in (json.dumps(result.to_dict()).encode(), *read_outcomes(tmp_path / "runs.uqdb", None).values()):
        assert len(text) < 30_000
        (tmp_path / "copy.json").write_bytes(text)
        copy = uq.load(tmp_path / "copy.json")
        assert str(copy) == str(result)
        thresholds, shares = copy.plot(Figure().add_subplot()).lines[0].get_data()
        # It is drawn from 8,192 samples, whose Kolmogorov distance exceeds this once in 1,000 times.
        assert abs(shares - LOAD.cdf(thresholds)).max() < 1.95 / np.sqrt(8192)
        with pytest.raises(ValueError, match=r"leaves out the runs.*--save"):
            copy.estimate("median")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_loads_as_a_windows_shell_redirects_it(encoding, tmp_path):
    (tmp_path / "saved").write_text(outcome("hostile comparison")._json(), encoding=encoding)
    assert_same(outcome("hostile comparison"), uq.load(tmp_path / "saved"))


def edited(**changes):
    return json.dumps(outcome("levels").to_dict() | changes).encode()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (lambda: edited(format_version=3), "version 3, newer .* upgrade"),
        (lambda: edited(outcome="os.system"), "does not know"),
        (lambda: edited(value="high"), "damaged"),
        (lambda: edited(outputs=["one", "two"]), "damaged"),
        (lambda: edited(seed=None), "damaged .'seed' cannot be None"),
        (lambda: edited()[:500], "cut short"),
        (lambda: b'{"value": 1}', "not a saved uqflow result"),
        (lambda: b'{"a":' * 10**5, "not valid JSON"),
        (lambda: b"\x80\x04\x95 a pickle", "not JSON"),
        (lambda: b"SQLite format 3\0", "is a store"),
        (lambda: b"", "empty"),
    ],
)
def test_a_newer_foreign_or_damaged_file_is_refused(content, message, tmp_path):
    (tmp_path / "saved.json").write_bytes(content())
    with pytest.raises(ValueError, match=f"saved.json .*{message}"):
        uq.load(tmp_path / "saved.json")


@pytest.mark.parametrize("name", ["levels", "comparison"])
def test_no_field_can_be_replaced_by_a_wrong_kind_of_thing(name, tmp_path):
    whole, loaded = outcome(name).to_dict(), []
    for key in whole.keys() - {"interval", "best"}:  # these two are only for other readers
        for wrong in ("text", ["text", 1], {"text": [1]}):
            if not (isinstance(wrong, str) and isinstance(whole[key], str)):
                (tmp_path / "saved.json").write_text(json.dumps(whole | {key: wrong}))
                try:
                    loaded.append((key, wrong, type(uq.load(tmp_path / "saved.json"))))
                except ValueError as error:
                    assert "saved.json" in str(error)
    assert loaded == []


def test_a_later_release_may_add_fields(tmp_path):
    (tmp_path / "saved.json").write_bytes(edited(novelty=[1]))
    assert_same(outcome("levels"), uq.load(tmp_path / "saved.json"))


def test_a_loaded_comparison_says_how_to_make_its_winner():
    with pytest.raises(AttributeError, match=r"uq.MC\(hierarchy.*Sobol"):
        _ = uq.load(KEPT / "comparison-1.json").best


def test_saving_never_replaces_a_store(tmp_path):
    result = uq.MC(ladders()).run(samples=100, seed=1, store=(store := tmp_path / "runs.uqdb"))
    before = store.read_bytes()
    with pytest.raises(OSError, match="is a store"):
        result.save(store)
    assert store.read_bytes() == before


@pytest.mark.parametrize("name", ["comparison", "hostile comparison"])
def test_rows_make_a_data_frame(name):
    comparison = outcome(name)
    frame = pd.DataFrame(comparison.rows)
    assert frame["estimator"].tolist() == ["MC", "MC", "MLMC", "MLMC"]
    assert frame["speedup"].idxmax() == comparison.best_index
    assert frame["cost"].dtype == float
    np.testing.assert_array_equal(frame["stderr"].tolist(), [row.stderr for row in comparison.rows])
