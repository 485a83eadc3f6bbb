"""Outputs of every kind, matched by name across calls and models."""

import json
from collections import namedtuple
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import uqflow as uq
from tests.toys import SQUARE, Recorder, alone, warnings_allowed
from uqflow._util.checks import in_order, per_output
from uqflow._util.json import plain, rebuilt
from uqflow.problem.outputs import OutputLayout
from uqflow.problem.returned import parts_of

pytestmark = warnings_allowed

TIMES = np.array([0.0, 0.5, 2.0])
Forces = namedtuple("Forces", "drag lift")


@dataclass
class Loads:
    drag: float
    lift: float


def mean_of(function, **options):
    return uq.MC(alone(function, **options)).run(samples=20, seed=1)


def layout_of(returned, names=None):
    return OutputLayout.of(parts_of(returned, names))


@pytest.mark.parametrize(
    "returned",
    [
        {"drag": 2, "lift": 1},
        {"drag": 2, "status": "converged", "lift": 1},
        pd.Series({"drag": 2, "lift": 1}),
        pd.DataFrame({"drag": [2], "lift": [1]}),
        xr.Dataset({"drag": 2, "lift": 1}),
        xr.DataArray([2, 1], coords={"force": ["drag", "lift"]}),
        Forces(2, 1),
        Loads(2, 1),
        np.array((2, 1), dtype=[("drag", float), ("lift", float)]),
    ],
    ids=lambda returned: type(returned).__name__,
)
def test_labelled_outputs_are_picked_by_the_declared_names(returned):
    result = mean_of(lambda x: returned, outputs=["lift", "drag"])
    assert (result.outputs, result.value.tolist()) == (("lift", "drag"), [1, 2])


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ({"a": 1, "b": [2, 3]}, {"b": [2, 3], "a": 1}),
        (pd.Series([1, 2, 3], TIMES), pd.Series([3, 2, 1], TIMES[::-1].astype(np.float32))),
        (pd.Series([1, 2, 3]), pd.Series([1, 2, 3]).sort_values(ascending=False)),
        (pd.DataFrame({"u": [1, 2, 3]}, list("abc")), pd.DataFrame({"u": [2, 3, 1]}, list("bca"))),
        (xr.DataArray([[1, 2], [3, 4]], dims=["x", "y"]), xr.DataArray([[1, 3], [2, 4]], dims=["y", "x"])),
    ],
    ids=["keys", "coordinates", "sorted", "labels", "dimensions"],
)
def test_an_order_that_changes_between_calls_or_models_changes_nothing(one, other):
    expected = np.concatenate([part.values.ravel() for part in parts_of(one)])
    calls = iter([one] * 6 + [other] * 14)
    assert mean_of(lambda x: next(calls)).value.ravel().tolist() == expected.tolist()
    models = [uq.Model(lambda x: other, 1, name="cheap"), uq.Model(lambda x: one, 9, name="dear")]
    result = uq.MLMC(uq.Hierarchy(models, SQUARE)).run(samples=[20, 10], seed=1)
    assert result.value.ravel().tolist() == expected.tolist()


def test_a_cheap_model_in_another_order_serves_as_well_as_one_in_the_same(two_workers):
    def run(cheap, mean, client=None):
        dear = uq.Model(lambda x: {"lift": np.exp(x[0]), "drag": x[1] ** 2}, 50, name="dear")
        hierarchy = uq.Hierarchy([uq.Model(cheap, 1, name="cheap", mean=mean), dear], SQUARE)
        methods = [uq.MFMC(hierarchy), uq.ControlVariate(hierarchy)]
        return [method.run(budget=20_000, seed=1, client=client).value for method in methods]

    expected = run(lambda x: {"lift": x[0], "drag": 3 * x[1]}, [0.5, 1.5])
    means = pd.Series({"drag": 1.5, "lift": 0.5})
    np.testing.assert_allclose(run(lambda x: {"drag": 3 * x[1], "more": 7, "lift": x[0]}, means, two_workers), expected)
    np.testing.assert_allclose(run(lambda x: {"drag": 3 * x[1], "lift": x[0]}, [1.5, 0.5]), expected)


@pytest.mark.parametrize(
    ("cheap", "dear", "words"),
    [
        (np.ones(2), 1.0, "the output has 2 values instead of one value"),
        (np.ones(5), np.ones(9), "5 values instead of 9 values(?s:.*)map them onto one"),
        ({"u": np.ones((2, 3))}, {"u": np.ones((3, 2))}, r"'u' has the shape \(2, 3\)(?s:.*)map them onto one"),
        (pd.Series(1, TIMES), pd.Series(1, TIMES + 0.1), "lies at(?s:.*)map them onto one"),
        ({"lift": 1, "cd": 1}, {"lift": 1, "drag": 1}, "'drag' is missing"),
    ],
)
def test_models_whose_outputs_cannot_be_matched_are_refused(cheap, dear, words):
    models = [uq.Model(lambda x: cheap, 1, name="cheap"), uq.Model(lambda x: dear, 9, name="dear")]
    with pytest.raises(ValueError, match=f"'cheap'.*'dear'.*{words}"):
        uq.MLMC(uq.Hierarchy(models, SQUARE)).run(samples=[20, 10], on_failure="skip")


def test_labels_that_differ_from_the_declared_names_are_refused():
    with pytest.raises(ValueError, match="'lift' is missing among 'cl', 'cd'"):
        mean_of(lambda x: pd.Series({"cl": 1, "cd": 2}), outputs=["lift", "drag"])


def test_a_tuple_of_a_number_and_an_image_takes_the_declared_names():
    result = mean_of(lambda x: (5.0, np.arange(12).reshape(4, 3)), outputs=["peak", "image"])
    assert result.value.tolist() == [5, *range(12)]


CURVE = np.linspace(1, 2, 100)
SPOILT = {
    "None": (None, "returned None"),
    "a lone NaN": (np.nan, "NaN"),
    "no curve": ({"peak": 1, "curve": None}, "'curve' is None"),
    "NaN for a curve": ({"peak": 1, "curve": np.nan}, "NaN.*'curve'"),
    "cut short": ({"peak": 1, "curve": CURVE[:63]}, "'curve' has 63 values instead of 100"),
    "missing": ({"peak": 1}, "'curve' is missing"),
    "ragged": ({"peak": 1, "curve": [[1, 2], [3]]}, "'curve' is .*not real numbers"),
    "an object": (object(), "not real numbers"),
}


@pytest.mark.parametrize(("spoilt", "words"), SPOILT.values(), ids=SPOILT)
@pytest.mark.parametrize("bad_calls", [(0, 1, 2), (1,), (12, 13)], ids=["first", "second", "later"])
def test_an_output_that_is_not_whole_is_a_failed_evaluation(spoilt, words, bad_calls, tmp_path):
    uq.MC(alone(seen := Recorder(lambda x: x[0]))).run(samples=20, seed=1)
    points = seen.inputs[:, 0]
    bad, tried = points[list(bad_calls)].tolist(), set()

    def run(*, recovers=False, **options):
        def solve(x):
            fails = x[0] in bad and not (recovers and x[0] in tried)
            tried.add(x[0])
            return spoilt if fails else {"peak": x[0], "curve": x[0] * CURVE}

        tried.clear()
        return uq.MC(alone(solve)).run(samples=20, seed=1, **options)

    with pytest.raises(uq.ModelError, match=words) as caught:
        run()
    assert caught.value.input[0] == bad[0]
    for _ in range(2):  # afresh, and from the store
        skipped = run(on_failure="skip", store=tmp_path / "runs.uqdb")
        assert [failure.input[0] for failure in skipped.failures] == bad
        assert skipped.value == pytest.approx(np.delete(points, bad_calls).mean() * np.r_[1, CURVE])
    assert not tried
    retried = run(recovers=True, retries=1)
    assert (retried.value[0], retried.evaluations) == (pytest.approx(points.mean()), {"only": 20})


@pytest.mark.parametrize("nothing", [None, np.nan, np.ones(3)], ids=["None", "NaN", "short"])
def test_a_vectorized_model_may_list_what_each_point_gave(nothing):
    def solve(x):
        return [nothing if u > 0.9 else u * CURVE for u in x[:, 0]]

    options = {"samples": 60, "seed": 1, "on_failure": "skip"}
    together = uq.MC(alone(solve, vectorized=True)).run(**options)
    apart = uq.MC(alone(lambda x: solve(x[None])[0])).run(**options)
    assert len(together.failures) == len(apart.failures) > 0
    assert together.value == pytest.approx(apart.value)


def test_one_curve_that_is_too_long_does_not_make_failures_of_the_others():
    lengths = iter([100, 101] + [100] * 18)
    result = uq.MC(alone(lambda x: np.ones(next(lengths)))).run(samples=20, on_failure="skip")
    assert [failure.reason for failure in result.failures] == ["the output has 101 values instead of 100 values"]


@pytest.mark.parametrize("returned", [None, [1, 2], {"a": 1, "b": 2}, "done"])
@pytest.mark.parametrize(("on_failure", "most"), [("raise", 1), ("skip", 5)])
def test_a_function_that_never_gives_the_right_shape_stops_the_run_at_once(returned, on_failure, most):
    calls = []
    with pytest.raises(ValueError, match="'only'"):
        model = alone(lambda x: calls.append(x) or returned, outputs=["a", "b", "c"])
        uq.MC(model).run(samples=10_000, on_failure=on_failure)
    assert len(calls) == most


def test_a_field_beyond_the_limit_is_refused_at_its_first_run():
    with pytest.raises(ValueError, match="limit is 5,000,000"):
        mean_of(lambda x: np.broadcast_to(1.0, (len(x), 5_000_001)), vectorized=True)


LAYOUT = layout_of({"capacity": 1, "voltage": pd.Series(1, pd.Index(TIMES, name="time"))})


def test_a_layout_names_its_entries_and_is_saved_whole():
    assert LAYOUT.labels == ("capacity", "voltage[0]", "voltage[1]", "voltage[2]")
    assert (LAYOUT["voltage"].slice, LAYOUT["voltage"].axes[0].name) == (slice(1, 4), "time")
    assert layout_of(np.ones(2)).labels == ("y0", "y1")
    assert layout_of(np.ones((2, 2))).label(2) == "y[1, 0]"
    assert rebuilt(OutputLayout, json.loads(json.dumps(plain(LAYOUT)))) == LAYOUT


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (2, [2, 2, 2, 2]),
        ([1, 2], [1, 2, 2, 2]),
        ([1, 2, 3, 4], [1, 2, 3, 4]),
        (pd.Series({"voltage": 2, "capacity": 1}), [1, 2, 2, 2]),
        ({"voltage": pd.Series([4, 3, 2], TIMES[::-1]), "capacity": 1}, [1, 2, 3, 4]),
    ],
)
def test_a_number_for_each_output_is_matched_by_label(given, expected):
    assert LAYOUT.matched("tolerance", given).tolist() == expected


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ([1, 2, 3], "3 values"),
        ({"capacity": 1}, "nothing for 'voltage'"),
        ({"capacity": 1, "volts": 1}, "no output 'volts'"),
        ({"capacity": 1, "voltage": pd.Series(1, TIMES + 1)}, "lies at"),
        ("small", "tolerance is 'small'"),
    ],
)
def test_labels_that_match_no_output_are_refused(given, words):
    with pytest.raises(ValueError, match=f"tolerance does not fit.*{words}"):
        LAYOUT.matched("tolerance", given)


def test_labels_are_never_dropped_for_want_of_names():
    costs = pd.Series({"fine": 9, "coarse": 1})
    assert in_order("costs", costs, ["coarse", "fine"]) == [1, 9]
    with pytest.raises(ValueError, match="label it 'low', 'high'"):
        in_order("costs", costs, ["low", "high"])
    with pytest.raises(TypeError, match="has the labels"):
        per_output("costs", costs)
