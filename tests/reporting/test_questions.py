"""What a result answers with no further run, and in which shapes."""

import copy
import pickle
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import uqflow as uq
from tests.reporting.outcomes import DEPTHS, LOAD, SEVERAL, SHAPES, TIMES, WIDTHS, beam, beams, field, outcome
from tests.toys import Recorder, alone, ladders, warnings_allowed

pytestmark = warnings_allowed
every_output = pytest.mark.parametrize("name", SHAPES)
FLAT = np.concatenate([shape.ravel() for shape in SHAPES.values()])


def assert_near(estimate, expected, most_error):
    """Within four of its standard errors, which are themselves small."""
    assert np.shape(estimate.value) == np.shape(estimate.stderr) == np.shape(expected)
    assert np.all(np.abs(estimate.value - expected) <= 4 * estimate.stderr + 1e-12)
    assert np.all(estimate.stderr <= most_error + 1e-12)


@every_output
@pytest.mark.parametrize("run", ["beam", "few runs"])
def test_a_named_output_has_its_own_shape(run, name):
    part, shape = outcome(run)[name], SHAPES[name]
    assert isinstance(part.value, float) == (name == "force")
    assert_near(part, 10 * shape, 0.1 * shape)
    assert_near(part.std, 2 * shape, 0.2 * shape)
    assert [np.shape(end) for end in part.interval()] == [shape.shape] * 2
    probabilities = [0.3, 0.5, 0.7]
    assert_near(part.estimate(uq.Quantile(probabilities)), np.multiply.outer(LOAD.ppf(probabilities), shape), shape)


def test_several_named_outputs_are_one_flat_array():
    result = outcome("beam")
    np.testing.assert_array_equal(result.value, np.concatenate([np.ravel(result[name].value) for name in SHAPES]))
    assert result.estimate("median").value.shape == (len(result.outputs),) == FLAT.shape
    assert "sag" in result and "sag[0]" not in result and not np.iterable(result)


def test_an_entry_is_found_by_its_label_or_its_index():
    result = outcome("beam")
    for index in (0, 5, len(FLAT) - 2):
        for entry in (result[index], result[result.outputs[index]]):
            assert (entry.value, entry.std.value) == (result.value[index], result.std.value[index])
            np.testing.assert_array_equal(entry.samples()[1], result.samples()[1][:, index])
    assert result["heat"][-2].estimate("median").value == result["heat[2, 2]"].estimate("median").value


@pytest.mark.parametrize("name", ["Force", "sag[31]", "heat[1]", "force[0]", "y0", 44, None, slice(2)])
def test_an_unknown_output_is_refused_with_the_known_ones(name):
    with pytest.raises(KeyError, match="'force', 'sag', 'heat'"):
        outcome("beam")[name]


def test_a_lone_array_keeps_its_shape_and_one_value_is_a_float():
    solid, entries = outcome("solid"), np.arange(60.0).reshape(3, 4, 5)
    assert_near(solid, 10 * entries, 0.3 * entries)
    assert solid.samples()[1].shape == (100, 3, 4, 5)
    assert solid.cdf([[1, 2]]).value.shape == (1, 2, 3, 4, 5)
    single = uq.MC(field((1,))).run(samples=20, seed=1)
    assert type(single.value) is type(single.estimate("median").value) is type(single.cdf(0).value) is float
    assert single.estimate(uq.Quantile([0.5])).value.shape == (1,)
    assert outcome("covariance").outputs == ("y0", "y1", "y2")


def test_the_part_of_a_covariance_is_its_block():
    result = outcome("covariance")
    assert_near(result, 4 * np.outer([0, 1, 2], [0, 1, 2]), 1.5)
    assert result["y2"].value.tolist() == [[result.value[2, 2]]]


def test_the_diagnostics_of_a_part_are_its_own():
    whole = outcome("hostile")
    part = whole[whole.outputs[1]]
    np.testing.assert_array_equal(part.levels.variance, whole.levels.variance[:, 1])
    np.testing.assert_array_equal(part.correlations, whole.correlations[..., 1])
    assert (part.history[-1].value, part.allocation.variance) == (part.value, whole.allocation.variance[1])


def test_a_statistic_of_the_run_is_answered_as_the_run_found_it():
    result = outcome("several statistics")
    assert [one.name for one in result.statistics] == [statistic.name for statistic in SEVERAL]
    np.testing.assert_array_equal(result.value, result.statistics[0].value)
    for asked, own in zip(["quantile(0.1, 0.9)", "P(>12)", "std"], result.statistics, strict=True):
        assert result.estimate(asked) is own
    assert result["force"].estimate("P(>12)").value == result.statistics[1].value[0]
    assert result["heat"].value.shape == (2, 3, 4)


def test_statistics_of_one_name_are_not_mistaken_for_each_other():
    class Moment(uq.Statistic):
        def __init__(self, order):
            self.order = order

        def features(self, y):
            return [y**self.order]

        def value(self, means):
            return means[0]

    never, always = uq.Probability(above=FLAT + 1e3), uq.Probability(above=FLAT - 1e3)
    assert never.name == always.name
    result = uq.MC(beams(), statistic=[Moment(1), never]).run(samples=50, seed=1)
    assert result.estimate(Moment(1)) is result.statistics[0]
    np.testing.assert_allclose(result.estimate(Moment(2)).value, np.mean(result.samples()[1] ** 2, axis=0))
    assert result.estimate(always).value.min() == 1


def test_the_distribution_function_is_that_of_the_output():
    thresholds, most = np.array([13, 7, 10.0]), 0.5 / np.sqrt(outcome("beam").evaluations["fine"])
    assert_near(outcome("beam")["force"].cdf(thresholds), LOAD.cdf(thresholds), most)
    heat = outcome("beam")["heat"]
    assert_near(heat.cdf([14, 16]), LOAD.cdf(np.divide.outer([14, 16], SHAPES["heat"])), most)


def test_labelled_thresholds_go_by_name():
    result = uq.MC(alone(lambda x: {"lift": x[0], "drag": 10 * x[1]})).run(samples=200, seed=1)
    expected = (result.samples()[1] <= [0.25, 9]).mean(axis=0)
    for thresholds in ({"drag": 9, "lift": 0.25}, pd.Series({"drag": 9, "lift": 0.25})):
        np.testing.assert_allclose(result.cdf(thresholds).value, expected)
    assert result.cdf(pd.Series([0.25, 0.5, 9], name="limit")).value.shape == (3, 2)
    with pytest.raises(ValueError, match="no output 'thrust'"):
        result.cdf({"thrust": 1})


@pytest.mark.parametrize("thresholds", ["high", [], [1, np.nan], None, [[1], [2, 3]], 1j])
def test_thresholds_must_be_numbers(thresholds):
    with pytest.raises(ValueError, match="thresholds must be"):
        outcome("beam").cdf(thresholds)


def test_the_samples_are_the_runs_that_each_model_made():
    hierarchy = ladders(Recorder)
    result = uq.MLMC(hierarchy).run(samples=[60, 30, 10], seed=1)
    for model, asked in zip(hierarchy.models, ["coarse", hierarchy.models[1], None], strict=True):
        x, y = result.samples(asked)
        made = np.column_stack([model.function.inputs, model.function.outputs])
        assert sorted(map(tuple, np.column_stack([x, y]))) == sorted(map(tuple, made))
    assert [part.shape for part in result.samples("rough0")] == [(0, 2), (0,)]
    with pytest.raises(ValueError, match=r"no model 'finest'.*'fine'"):
        result.samples("finest")


@every_output
def test_the_samples_of_a_part_have_its_shape_and_are_the_users_to_change(name):
    x, y = outcome("beam")[name].samples()
    np.testing.assert_array_equal(y, beam(x)[name])
    x[:], y[...] = 0, 0
    assert all(part.any() for part in outcome("beam")[name].samples())


def test_a_result_that_kept_too_little_says_what_it_still_has():
    result = outcome("several statistics")
    bare = replace(result, distribution=None, runs={})
    assert bare.estimate("P(>12)") is result.statistics[1]
    for question in (lambda: bare.estimate("median"), lambda: bare["sag"].cdf(1), bare.samples):
        with pytest.raises(ValueError, match=r"too large.*still has the 10%, 90% quantiles, the probability above 12"):
            question()
    x, y = result.runs["fine"]
    with pytest.warns(uq.UQWarning, match="only 10 of the 400 runs"):
        replace(result, runs={"fine": (x[:10], y[:, :10])}, runs_complete=False).samples()


@pytest.mark.parametrize("run", ["hostile", "few runs"])
def test_a_result_can_be_pickled_without_its_models(run):
    result = outcome(run)
    for other in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
        np.testing.assert_array_equal(other[0].estimate("median").value, result[0].estimate("median").value)
        np.testing.assert_array_equal(other.samples()[0], result.samples()[0])


def test_a_data_frame_has_a_row_for_each_entry():
    result = outcome("several statistics")
    frame = result.to_pandas("median", "mean")
    names = ["10% quantile", "90% quantile", "probability above 12", "std", "mean", "50% quantile"]
    assert frame.columns.tolist() == [f"{name}{end}" for name in names for end in ("", " stderr")]
    assert frame.loc["sag[3]", "90% quantile stderr"] == result["sag"].stderr[1, 3]
    np.testing.assert_array_equal(result["sag"].to_pandas().index, TIMES)
    heat = result["heat"].to_pandas()["mean"]
    assert heat.index.names == ["depth", "width"]
    assert heat[DEPTHS[2], WIDTHS[1]] == result["heat"].mean.value[2, 1]
    with pytest.raises(ValueError, match="is a matrix"):
        result.to_pandas("covariance")


@every_output
def test_a_dataset_has_each_output_on_its_own_axes(name):
    result, original = outcome("beam"), beam(np.ones((1, 2)))[name].isel(run=0)
    converted = result.to_xarray("median").sel(statistic="50% quantile", drop=True)
    median = result[name].estimate("median")
    xr.testing.assert_allclose(converted[name], original.copy(data=median.value), rtol=1e-12, atol=0)
    np.testing.assert_allclose(converted[f"{name}_stderr"], median.stderr)


def test_two_curves_keep_their_own_times():
    def curves(x):
        times = {"fast": [0.0, 1.0], "slow": [0.0, 60.0]}
        return {name: pd.Series(x, pd.Index(own, name="time")) for name, own in times.items()}

    converted = uq.MC(alone(curves, uq.Inputs([stats.norm()] * 2))).run(samples=20, seed=1).to_xarray()
    assert [converted[name][converted[name].dims[1]].values.tolist() for name in ("fast", "slow")] == [[0, 1], [0, 60]]


@pytest.mark.parametrize("package", ["pandas", "xarray"])
def test_a_conversion_names_the_package_that_it_lacks(package, monkeypatch):
    result = outcome("levels")
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=f"needs {package}"):
        getattr(result, f"to_{package}")()


@pytest.mark.parametrize("run", ["beam", "few runs"])
def test_the_surrogate_and_the_indices_come_from_the_runs_made(run):
    result, x = outcome(run), np.array([[8.0, 0.3], [11.5, 0.9]])
    for name in SHAPES:
        np.testing.assert_allclose(result[name].surrogate(x), beam(x)[name], atol=0.05)
        assert result[name].surrogate.error < 0.025
    assert result.surrogate(x).shape == (2, len(FLAT))
    indices = result["force"].sensitivity()
    assert indices.names == ("load", "damping")
    np.testing.assert_allclose(indices.total, [1, 0], atol=0.01)
    assert result["force"].sensitivity() is indices
