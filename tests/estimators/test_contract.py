"""What every estimator promises, under every sampler and for every statistic."""

import json
import re

import numpy as np
import pytest
from scipy import stats
from scipy.stats import qmc

import uqflow as uq
from tests.toys import (
    COSTS,
    SAMPLERS,
    STATISTICS,
    Clock,
    Recorder,
    assert_covers,
    assert_just_meets,
    counted,
    every_estimator,
    every_method,
    every_sampler,
    every_variant,
    exact,
    ladders,
    spent,
    truth,
    warnings_allowed,
)

pytestmark = warnings_allowed


@every_variant
@pytest.mark.parametrize(
    ("sampler", "statistic"),
    [*zip(SAMPLERS, STATISTICS, strict=True), *zip(SAMPLERS, reversed(STATISTICS), strict=True)],
    ids=lambda value: type(value).__name__,
)
def test_a_tolerance_is_reached(estimator, sampler, statistic):
    hierarchy = ladders(Recorder)
    result = estimator(hierarchy, statistic=statistic, sampler=sampler).run(tolerance=0.01, seed=1)
    assert result.converged
    assert isinstance(result.value, float)
    assert 0 < result.stderr <= 0.01
    assert_covers(result, exact(statistic))
    assert result.evaluations == counted(hierarchy)
    assert result.cost == pytest.approx(spent(hierarchy))


@every_estimator
@every_sampler
def test_a_budget_is_never_exceeded(estimator, sampler):
    rng = np.random.default_rng(list((estimator.__name__ + type(sampler).__name__).encode()))
    for multiple, statistic in [(1, "std"), (3, "variance"), (50, "mean")]:
        hierarchy = ladders(Recorder, costs=np.sort(10 ** rng.uniform(-3, 0, 5)) * 10 ** rng.uniform(-9, 9))
        method = estimator(hierarchy, statistic=statistic, sampler=sampler)
        with pytest.raises(ValueError, match="too small") as refusal:
            method.run(budget=hierarchy.truth.cost)
        assert not counted(hierarchy)
        budget = float(re.search(r"at least ([\d.e+-]*\d)", str(refusal.value))[1]) * multiple ** rng.uniform(0.7, 1)
        result = method.run(budget=budget, seed=3)
        # The least budget is printed to twelve digits.
        assert spent(hierarchy) <= budget * (1 + (1e-11 if multiple == 1 else 1e-14))
        assert result.cost <= budget
        assert result.evaluations == counted(hierarchy)
        assert np.isfinite([result.value, result.stderr]).all()


@every_estimator
@pytest.mark.parametrize("budget", [700, 30_000.3])
def test_a_budget_is_put_to_use(estimator, budget):
    result = estimator(ladders(), sampler=uq.Random()).run(budget=budget, seed=4)
    assert budget - max(0.02 * budget, sum(COSTS)) <= result.cost <= budget
    assert result.converged


@every_estimator
def test_whichever_goal_comes_first_ends_the_run(estimator):
    method = estimator(ladders(), sampler=uq.Random())
    with pytest.warns(uq.UQWarning, match="budget"):
        short = method.run(tolerance=1e-15, budget=10_000, seed=5)
    assert not short.converged
    assert short.cost <= 10_000
    assert any("budget" in doubt for doubt in short.warnings)
    ample = method.run(tolerance=0.03, budget=1e9, seed=5)
    assert ample.converged
    assert ample.cost < 1e5


@every_estimator
def test_a_tolerance_out_of_reach_is_refused_after_the_pilot(estimator):
    hierarchy = ladders(Recorder)
    with pytest.raises(ValueError, match=r"predicted cost is \d.*e\+\d\d"):
        estimator(hierarchy).run(tolerance=1e-15, seed=6)
    trial_runs = 1000 * (estimator is uq.ImportanceSampling)  # two rounds, to fit its proposal
    assert 0 < hierarchy.truth.function.count - trial_runs <= 1024


@every_method
def test_rtol_is_relative_to_the_size_of_the_value(estimator):
    result = estimator(ladders(lambda f: lambda x: -1e4 * f(x)), sampler=uq.Random()).run(rtol=1e-3, seed=7)
    assert_just_meets(result, result.stderr / abs(result.value) / 1e-3, least=0.5)
    assert_covers(result, -1e4 * exact())


def test_rtol_of_a_zero_mean_ends():
    with pytest.raises(ValueError, match="absolute tolerance"):
        uq.MLMC(ladders(lambda f: lambda x: f(x) - exact())).run(rtol=1e-3, seed=8)


def three_outputs(function):
    return lambda x: np.stack([function(x), 1e6 * function(x[:, ::-1]) ** 2, np.full(len(x), 7.0)], axis=-1)


@every_estimator
@pytest.mark.parametrize("tolerance", [[5e-3, 1e6, 1e-9], 2e4], ids=["each", "one for all"])
def test_a_tolerance_holds_for_each_output(estimator, tolerance):
    result = estimator(ladders(three_outputs), sampler=uq.Random()).run(tolerance=tolerance, seed=9)
    assert result.value.shape == result.stderr.shape == (3,)
    assert_just_meets(result, (result.stderr / tolerance).max(), least=0.5)
    assert_covers(result, exact(function=three_outputs(truth)), rounding=1e-12)


@every_estimator
def test_a_seed_repeats_a_run(estimator):
    method = estimator(ladders())
    first = method.run(budget=20_000)
    again, other = method.run(budget=20_000, seed=first.seed), method.run(budget=20_000, seed=first.seed + 1)
    assert again.evaluations == first.evaluations
    assert again.value == pytest.approx(first.value, rel=1e-12)
    assert other.value != first.value
    with pytest.raises(AttributeError):
        method.pilot = 10


@every_estimator
def test_a_result_describes_itself(estimator):
    hierarchy = ladders(Recorder)
    result = estimator(hierarchy).run(budget=300_000 if estimator is uq.Auto else 100_000, seed=10)
    for name, statistic in [("mean", uq.Mean()), ("variance", uq.Variance()), ("std", uq.Std())]:
        assert_covers(getattr(result, name), exact(statistic))
    total = np.zeros(5)
    for group in result.allocation.groups:
        assert isinstance(group.samples, int)
        total[list(group.models)] += group.weights
    np.testing.assert_allclose(total, [0, 0, 0, 0, 1], atol=1e-10)
    assert result.failures == []
    plain = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (plain["value"], plain["stderr"], plain["seed"]) == (result.value, result.stderr, 10)
    for model in hierarchy.pool:
        if model.function.count:
            assert len(np.unique(model.function.inputs, axis=0)) == model.function.count, "a point was run twice"


@every_estimator
def test_timed_costs(estimator, monkeypatch):
    method = estimator(Clock(monkeypatch).ladders())
    result = method.run(tolerance=0.01, seed=11)
    assert result.converged
    assert result.cost > 0
    assert result.stderr <= 0.01
    assert_covers(result, exact())
    assert_covers(method.run(budget=0.002, seed=11), exact())


class Points:
    """A user's sampler, with nothing but the one method."""

    def points(self, n, d, *, seed=None, start=0):
        return np.random.default_rng(seed).random((start + n, d))[start:]


@every_method
@pytest.mark.parametrize("sampler", [Points(), qmc.Halton], ids=["own", "scipy"])
def test_foreign_samplers_plug_in(estimator, sampler):
    hierarchy = ladders(Recorder)
    result = estimator(hierarchy, sampler=sampler).run(budget=20_000, seed=12)
    assert_covers(result, exact())
    assert spent(hierarchy) <= 20_000


@every_estimator
def test_a_model_gets_only_its_first_inputs(estimator):
    def model(dimension, cost):
        function = Recorder(lambda x: x @ 0.3 ** np.arange(x.shape[1]))
        return uq.Model(function, cost, dimension=dimension, vectorized=True)

    inputs = uq.Inputs([stats.norm(mean) for mean in (1, 2, 3)], correlation=0.5 + 0.5 * np.eye(3))
    hierarchy = uq.Hierarchy([model(1, 1), model(2, 10), model(None, 100)], inputs, low_fidelity=[model(1, 0.1)])
    assert_covers(estimator(hierarchy).run(tolerance=0.01, seed=13), 1 + 0.6 + 0.27)
    for one in hierarchy.pool:
        assert all(given.shape[1] == (one.dimension or 3) for given, _ in one.function.calls)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "budget.*tolerance"),
        ({"budget": -1}, "budget"),
        ({"budget": np.nan}, "budget"),
        ({"budget": "1e3"}, "budget"),
        ({"tolerance": 0}, "tolerance"),
        ({"tolerance": [0.1, 0.1]}, "one per output"),
        ({"rtol": -0.1}, "rtol"),
        ({"samples": [10, 10]}, "one per level"),
        ({"samples": [100, 10, 1]}, "at least 2"),
        ({"samples": [100, 10, 2.5]}, "whole"),
        ({"samples": [9, 9, 9], "budget": 1e4}, "samples"),
        ({"budget": 1e4, "seed": -1}, "seed"),
        ({"budget": 1e4, "seed": 0.5}, "seed"),
        ({"budget": 1e4, "on_failure": "ignore"}, "skip"),
        ({"budget": 1e4, "retries": -1}, "retries"),
        ({"budget": 1e4, "client": 4}, "Client"),
    ],
)
def test_bad_arguments_are_refused_before_any_model_runs(options, words):
    hierarchy = ladders(Recorder, outputs=["only"])
    with pytest.raises((ValueError, TypeError), match=words):
        uq.MLMC(hierarchy).run(**options)
    assert not counted(hierarchy)


@every_estimator
def test_bad_estimators_are_refused(estimator):
    for options, words in [
        ({"sampler": uq.Sobol(randomize=False)}, "error bar"),
        ({"sampler": "sobel"}, "sobol"),
        ({"sampler": 3}, "sampler"),
        ({"pilot": 1}, "pilot"),
    ]:
        with pytest.raises((ValueError, TypeError), match=words):
            estimator(ladders(), **options)
    with pytest.raises(TypeError, match="Hierarchy"):
        estimator(ladders().models)


def test_too_many_dimensions_are_refused():
    class Uniform:
        def ppf(self, u):
            return u

    with pytest.raises(ValueError, match=r"21,?201"):
        uq.MLMC(ladders(inputs=uq.Inputs([Uniform()] * 21_202)), sampler=uq.Sobol())
