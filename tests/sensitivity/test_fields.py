"""Indices along a curve, of a whole field, and of named outputs."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from scipy import stats

import uqflow as uq

INPUTS = uq.Inputs({"start": stats.uniform(-1, 2), "end": stats.uniform(-1, 2), "idle": stats.uniform()})


def curve(x, t):
    """It is zero at t = 0."""
    return np.outer(x[:, 0], t * (1 - t)) + np.outer(x[:, 1], t**2) + np.outer(x[:, 0] * x[:, 1], np.sin(3 * t))


def partial_variances(t):
    """The first-order and the total ones, and the whole."""
    first, shared = np.array([(t * (1 - t)) ** 2, t**4, 0 * t]) / 3, np.sin(3 * t) ** 2 / 9
    return first, first + np.outer([1, 1, 0], shared), first.sum(axis=0) + shared


@pytest.mark.parametrize("size", [10, 300])
@pytest.mark.parametrize(("method", "budget"), [("surrogate", 40), ("improved", 1280), ("expansion", 256)])
def test_indices_along_a_curve_and_of_the_whole(single, method, budget, size, monkeypatch):
    monkeypatch.setattr("uqflow.sensitivity.surrogate_indices._MOST_PREDICTIONS", 2**12)
    t = np.linspace(0, 1, size)
    result = uq.sobol_indices(single(lambda x: curve(x, t), INPUTS), budget=budget, method=method, seed=0)
    first, total, variance = partial_variances(t)
    assert not result.total[:, 0].any() and not result.total_stderr[:, 0].any() and not result.warnings
    np.testing.assert_allclose(result.variance, variance, rtol=0.02)
    np.testing.assert_allclose(result.first[:, 1:], first[:, 1:] / variance[1:], atol=0.01)
    np.testing.assert_allclose(result.total[:, 1:], total[:, 1:] / variance[1:], atol=0.01)
    error = np.abs(result.overall.total - total.sum(axis=1) / variance.sum())
    assert (error <= 7 * result.overall.total_stderr + 1e-6).all() and result.overall.total_stderr.max() < 0.01


@pytest.mark.parametrize("options", [{}, {"method": "original"}, {"second_order": True}], ids=str)
def test_a_cheap_field_with_other_indices_brings_no_bias(options):
    t = np.linspace(0.1, 1, 40)
    cheap = uq.Model(lambda x: 2 * curve(x, t) + 0.1 * x[:, 2:] + 5, 0.01, name="cheap", vectorized=True)
    hierarchy = uq.Hierarchy([cheap, uq.Model(lambda x: curve(x, t), 1, vectorized=True)], INPUTS)
    result = uq.sobol_indices(hierarchy, budget=1500, control=False, seed=0, **options)
    first, _, variance = partial_variances(t)
    assert "cheap" in result.samples and result.first_stderr.max() < 0.05
    assert (np.abs(result.first - first / variance) <= 7 * result.first_stderr + 1e-12).all()


def test_a_few_entries_have_an_overall_index_too(single):
    t = np.array([0.2, 1])
    result = uq.sobol_indices(single(lambda x: curve(x, t), INPUTS), budget=640, method="improved", seed=0)
    first, _, variance = partial_variances(t)
    np.testing.assert_allclose(result.overall.first, first.sum(axis=1) / variance.sum(), atol=0.01)


def test_a_large_field_is_not_held(single):
    t = np.linspace(0, 1, 10_000)
    tracemalloc.start()
    result = uq.sobol_indices(single(lambda x: curve(x, t), INPUTS), budget=5120, control=False, seed=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 10_000 * 5120 / 3
    assert result.total.shape == (3, 10_000) and len(str(result).splitlines()) < 20


def test_what_the_components_miss_is_in_the_error_bars(single):
    waves = np.arange(1, 201)
    result = uq.sobol_indices(single(lambda x: np.sin(np.outer(x[:, 0], 7 * waves)) + x[:, 1:], 2), budget=2048, seed=0)
    low, high = result.interval(kind="total")
    assert np.mean((low[0] < 6 / 7) & (high[0] > 6 / 7)) > 0.9


def test_named_outputs_are_shown_saved_and_found_by_name(tmp_path):
    t = np.linspace(0.5, 1, 50)

    def model(start, end, idle):
        voltage = xr.DataArray(curve(np.array([[start, end]]), t)[0], coords={"time": t})
        return {"capacity": start + 2 * end, "voltage": voltage, "image": np.full((3, 4), end)}

    uq.sobol_indices(uq.Hierarchy([uq.Model(model, 1)], INPUTS), budget=640, seed=0).save(tmp_path / "saved.json")
    result = uq.load(tmp_path / "saved.json")
    assert result.first.shape == (3, 63) and result["image"].first.shape == (3, 3, 4)
    np.testing.assert_allclose(result["capacity"].first, [0.2, 0.8, 0], atol=0.01)
    np.testing.assert_allclose(result["image"].overall.total, [0, 1, 0], atol=0.01)
    assert np.array_equal(result.overall["voltage"].total, result["voltage"].overall.total)
    ax = result.plot(Figure().add_subplot(), kind="curve", output="voltage")
    assert ax.get_xlabel() == "time"
    np.testing.assert_allclose(ax.lines[0].get_data(), [t, result["voltage"].total[1]])


def test_warnings_about_many_outputs_are_counted(single):
    hierarchy = single(lambda x: np.c_[x[:, 0], np.ones((len(x), 20))], outputs=[f"q{k}" for k in range(21)])
    with pytest.warns(uq.UQWarning) as caught:
        uq.sobol_indices(hierarchy, budget=640, seed=0)
    assert len(caught) == 3 and "18 more of the 21" in str(caught[-1].message)
