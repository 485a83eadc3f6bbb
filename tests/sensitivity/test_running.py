"""Budgets, several models, clusters, stores, failures and bad arguments."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies.sensitivity_problems import PROBLEMS
from tests.toys import Clock
from uqflow_models import exact, ishigami, option_levels

LEAST = PROBLEMS["least-4"]()


def ladder(cheap=lambda x: 3 - 2 * x.min(axis=1) + 0.01 * x[:, 0]):
    models = [uq.Model(cheap, 0.002, name="cheap", vectorized=True), LEAST.hierarchy.truth]
    junk = uq.Model(lambda x: np.sin(99 * x[:, 0]), 0.01, name="junk", vectorized=True, dimension=1)
    return uq.Hierarchy(models, LEAST.hierarchy.inputs, low_fidelity=[junk])


def test_a_cheap_model_sharpens_the_indices_of_the_truth(agrees):
    alone, helped = (
        uq.sobol_indices(one, budget=400, method="improved", seed=0) for one in (LEAST.hierarchy, ladder())
    )
    agrees(helped, "first", LEAST.indices[0])
    agrees(helped, "total", LEAST.indices[1])
    assert helped.total_stderr.mean() < alone.total_stderr.mean() / 3
    assert list(helped.samples) == ["model", "cheap"]


def test_a_cheap_model_with_other_indices_brings_no_bias(agrees):
    result = uq.sobol_indices(ladder(lambda x: x.min(axis=1) + 0.15 * x[:, 0]), budget=6000, control=False, seed=0)
    assert "cheap" in result.samples
    agrees(result, "first", LEAST.indices[0])


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
@pytest.mark.parametrize("budget", [12, 17.9, 50, 131, 1000.5])
@pytest.mark.parametrize("options", [{}, {"tolerance": 1e-9}, {"sampler": "random"}], ids=str)
def test_the_budget_is_never_exceeded(budget, options):
    for hierarchy in (LEAST.hierarchy, ladder()):
        result = uq.sobol_indices(hierarchy, budget=budget, control=False, seed=1, **options)
        assert sum(runs * result.costs[name] for name, runs in result.evaluations.items()) <= budget * (1 + 1e-12)
        assert np.isfinite([result.first, result.total_stderr]).all()
        assert result.converged == ("tolerance" not in options)


def test_a_tolerance_ends_the_run(agrees):
    result = uq.sobol_indices(ishigami(), tolerance=2e-3, method="improved", seed=0)
    assert result.converged and result.cost < 10_000
    assert max(result.first_stderr.max(), result.total_stderr.max()) <= 2e-3
    agrees(result, "total", exact(ishigami()).total)


def test_a_tolerance_alone_does_not_chase_an_infinite_variance(single):
    with pytest.warns(uq.UQWarning) as caught:
        result = uq.sobol_indices(single(lambda x: x.prod(axis=1) ** -4), tolerance=0.01, control=False, seed=0)
    assert "no sign of settling" in str(caught[-1].message) and not result.converged


def test_timed_costs(single, monkeypatch):
    timed = single(Clock(monkeypatch).timed(np.sum, 1e-4), cost=None, vectorized=False)
    result = uq.sobol_indices(timed, budget=0.1, method="improved", seed=0)
    assert result.timed and result.cost > 0
    np.testing.assert_allclose(result.total, 1 / 3, atol=0.1)


def test_memory_limits_a_vast_budget(single, monkeypatch):
    monkeypatch.setattr("uqflow.sensitivity.rounds.MOST_VALUES", 10**5)
    with pytest.warns(uq.UQWarning, match="memory"):
        result = uq.sobol_indices(single(lambda x: x.sum(axis=1)), budget=1e18, control=False, seed=0)
    assert result.cost <= 10**5 and not result.converged


def test_a_cluster_gives_the_same_answer(threads):
    here, there = (
        uq.sobol_indices(ladder(), budget=200, method="improved", seed=0, client=client) for client in (None, threads)
    )
    assert np.array_equal([here.first, here.total_stderr], [there.first, there.total_stderr])
    assert here.evaluations == there.evaluations


def test_a_store_serves_a_second_run_and_a_larger_one(tmp_path):
    def run(budget, **options):
        return uq.sobol_indices(ishigami(), budget=budget, store=tmp_path / "runs.uqdb", control=False, **options)

    first, again, larger, pairs = run(320, seed=0), run(320), run(640), run(1024, second_order=True)
    assert (again.seed, again.recalled, larger.recalled, pairs.recalled) == (0, 320, 320, 640)
    assert np.array_equal(first.total, again.total)


def test_one_nan_is_an_error_unless_skipped(single, agrees):
    hierarchy = single(lambda x: np.where(x[:, 2] < 0.004, np.nan, x[:, 0] + 2 * x[:, 1]))
    with pytest.raises(uq.ModelError):
        uq.sobol_indices(hierarchy, budget=2560, seed=0)
    with pytest.warns(uq.UQWarning, match="skipped"):
        result = uq.sobol_indices(hierarchy, budget=2560, method="improved", seed=0, on_failure="skip")
    assert result.failures
    agrees(result, "first", [0.2, 0.8, 0])


def test_a_model_that_always_fails_is_not_skipped(single):
    with pytest.raises(uq.ModelError, match="too many"):
        uq.sobol_indices(single(lambda x: x[:, 0] * np.nan), budget=10, method="improved", on_failure="skip")


def never(x):
    raise AssertionError("no model may run")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": None}, "no goal"),
        ({"budget": None, "tolerance": 0.1, "method": "expansion"}, "budget too"),
        ({"budget": 9, "method": "improved"}, "at least 10"),
        ({"budget": 1}, "at least 2"),
        ({"budget": None, "tolerance": 0.1, "method": "surrogate"}, "budget too"),
        ({"budget": -1}, "positive"),
        ({"groups": {"a": ["x01"]}}, "did you mean"),
        ({"groups": [[3]]}, "from 0 to 2"),
        ({"groups": [[0.5]]}, "by name or by position"),
        ({"groups": [[]]}, "empty"),
        ({"groups": "x0"}, "must be a dict"),
        ({"groups": [[0, 1], [1]], "second_order": True}, "two groups"),
        ({"second_order": "yes"}, "True or False"),
        ({"method": "fast"}, "improved"),
        ({"sampler": uq.Sobol(randomize=False)}, "error bar"),
    ],
)
def test_bad_arguments(single, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        uq.sobol_indices(single(never), **{"budget": 1000} | options)


@pytest.mark.parametrize("function", [uq.sobol_indices, uq.effective_dimension])
def test_problems_without_indices_are_refused(single, function):
    correlated = uq.Inputs([stats.norm()] * 2, correlation=[[1, 0.3], [0.3, 1]])
    for problem, message in [
        (single(never, correlated), "correlated"),
        (option_levels(), "open-ended"),
        (never, "takes"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            function(problem, budget=1e4)
