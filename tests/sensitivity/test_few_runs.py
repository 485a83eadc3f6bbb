"""Indices through a surrogate, and every kind of input."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from uqflow_models import exact, ishigami

ISHIGAMI = exact(ishigami())
NORMALS = uq.Inputs([stats.norm()] * 3)
RATES = np.array([0.4, 0.2, 0.1])
FIRST = np.expm1(RATES**2) / np.expm1(RATES @ RATES)


@pytest.fixture(autouse=True)
def coarse_integration(monkeypatch):
    monkeypatch.setattr("uqflow.sensitivity.surrogate_indices._MOST_PREDICTIONS", 2**15)


def growth(x):
    return np.exp((x * RATES).sum(axis=1))  # a matrix product would round differently in batches of other sizes


def test_few_runs_give_far_better_indices_than_pick_freeze(agrees):
    result = uq.sobol_indices(ishigami(), budget=150, second_order=True, seed=0)
    assert (result.method, result.evaluations) == ("surrogate", {"ishigami": 150})
    pair = ISHIGAMI.total[2]
    agrees(result, "first", ISHIGAMI.first, within=2e-3)
    agrees(result, "total", ISHIGAMI.total, within=2e-3)
    agrees(result, "second", [[0, 0, pair], [0, 0, 0], [pair, 0, 0]], within=2e-3)
    assert result.variance == pytest.approx(ISHIGAMI.variance, rel=2e-3)


def test_a_surrogate_of_the_runs_replaces_rough_samples(single, agrees):
    hierarchy = single(growth, NORMALS)
    chosen, sampled = (
        uq.sobol_indices(hierarchy, budget=640, method=method, seed=0) for method in ("auto", "improved")
    )
    assert chosen.method == "surrogate" and chosen.evaluations == sampled.evaluations
    agrees(chosen, "first", FIRST, within=sampled.first_stderr.max())


def test_failed_runs_are_skipped_and_a_cluster_changes_nothing(single, threads, agrees):
    hierarchy = single(lambda x: np.where(x[:, 2] > 1.5, np.nan, growth(x)), NORMALS)
    with pytest.warns(uq.UQWarning, match="skipped"):
        here, there = (
            uq.sobol_indices(hierarchy, budget=40, seed=0, on_failure="skip", client=one) for one in (None, threads)
        )
    assert np.array_equal(here.total, there.total)
    agrees(here, "first", FIRST, within=0.02)


def test_a_result_gives_indices_without_another_run(single, agrees):
    result = uq.MC(single(growth, NORMALS), sampler="sobol").run(samples=64, seed=0)
    agrees(result.sensitivity(), "first", FIRST, within=0.01)
    grouped = result.sensitivity(groups={"strong": [0], "weak": [1, 2]}, second_order=True)
    assert grouped.evaluations == result.evaluations
    assert grouped.first.sum() + grouped.second[0, 1] == pytest.approx(1, abs=0.01)


def test_known_runs_and_a_store_inform_the_surrogate(single, tmp_path, agrees):
    x = NORMALS.transform(uq.Random().points(60, 3, seed=1))
    agrees(uq.sobol_indices(single(growth, NORMALS, known_runs=(x, growth(x))), budget=8, seed=0), "first", FIRST, 0.01)
    options = {"seed": 0, "store": tmp_path / "runs.uqdb"}
    uq.MC(single(growth, NORMALS)).run(samples=60, **options)
    once, again = (uq.sobol_indices(single(growth, NORMALS), budget=8, **options) for _ in range(2))
    agrees(once, "first", FIRST, 0.01)
    assert again.recalled == 8 and np.array_equal(once.total, again.total)


def test_a_cheap_model_with_other_indices_helps(agrees):
    cheap = uq.Model(lambda x: ishigami().truth.function(x) + x[:, 0], 0.02, name="cheap", vectorized=True)
    result = uq.sobol_indices(uq.Hierarchy([cheap, ishigami().truth], ishigami().inputs), budget=25, seed=0)
    assert list(result.samples) == ["ishigami", "cheap"] and result.cost <= 25
    agrees(result, "total", ISHIGAMI.total, within=0.02)


def test_a_tolerance_takes_few_runs_where_a_surrogate_fits(single, agrees):
    result = uq.sobol_indices(single(growth, NORMALS), tolerance=0.01, seed=0)
    assert result.converged and result.cost < 100 and result.first_stderr.max() <= 0.01
    agrees(result, "first", FIRST, within=0.03)


def test_what_the_surrogate_misses_is_in_the_error_bars(single):
    """Half of the variance is a ripple in the second input, which no fit to these runs can see."""
    hierarchy = single(lambda x: x[:, 0] + (1e4 * x[:, 1] ** 2) % 1, 2)
    with pytest.warns(uq.UQWarning, match="unexplained"):
        result = uq.sobol_indices(hierarchy, budget=60, seed=0)
    low, high = result.interval(kind="total")
    assert 0.3 < result.unexplained < 0.8
    assert (low < 0.5).all() and (high > 0.5).all()


@pytest.mark.parametrize(("method", "budget"), [("surrogate", 60), ("improved", 2000), ("expansion", 500)])
def test_every_kind_of_input(method, budget, agrees):
    def model(gain, layers, grade, count, a, b):
        return gain * (layers.sum() + {"soft": -1, "hard": 1}[grade] + count + a + b)

    inputs = {"gain": 3.0, "layers": stats.norm([0, 1]), "a": stats.norm(), "grade": uq.Choice(["soft", "hard"])}
    inputs |= {"count": stats.randint(0, 5), "b": stats.norm()}
    hierarchy = uq.Hierarchy([uq.Model(model, 1)], uq.Inputs(inputs, correlation={("a", "b"): 0.5}))
    result = uq.sobol_indices(hierarchy, budget=budget, method=method, seed=0)
    assert result.names == ("layers", "a+b", "grade", "count")
    assert np.abs(np.array([result.first, result.total]) - np.array([2, 3, 1, 2]) / 8).max() < 0.01


def test_groups_take_elements_of_a_vector_and_no_constant(single, agrees):
    hierarchy = single(
        lambda x: x @ [5, 1, 2, 2], uq.Inputs({"fixed": 1.0, "v": stats.norm([0, 0]), "w": stats.norm()})
    )
    result = uq.sobol_indices(
        hierarchy, budget=1000, method="improved", groups=[["v[0]", "fixed"], ["v[1]", 2]], seed=0
    )
    agrees(result, "first", [1 / 9, 8 / 9], within=0.01)
    with pytest.raises(ValueError, match="'fixed' is a constant"):
        uq.sobol_indices(hierarchy, budget=1000, groups=["fixed"])
