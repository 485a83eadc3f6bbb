"""Open-ended hierarchies: levels are added until the bias fits."""

import json

import numpy as np
import pytest

import uqflow as uq
from tests.toys import SQUARE, assert_covers, every_sampler, exact, truth
from uqflow.estimators.registry import NAMED
from uqflow.methods.sampling.level_diagnostics import decay_rate

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")


def levels(max_level=14, alpha=1.0, asked=None, cost=lambda level: 2.0**level):
    """Level l is off by 2^(-alpha l) (0.5 + x0), whose mean is 2^(-alpha l)."""

    def make(level):
        if asked is not None:
            asked.append(level)
        return uq.Model(lambda x: truth(x) + 2 ** (-alpha * level) * (0.5 + x[:, 0]), cost(level), vectorized=True)

    return uq.Hierarchy.from_levels(make, SQUARE, max_level=max_level)


@every_sampler
@pytest.mark.parametrize("estimator", [uq.MLMC, uq.Auto])
def test_bias_and_sampling_error_each_get_half_the_squared_tolerance(estimator, sampler):
    result = estimator(levels(), sampler=sampler).run(tolerance=4e-3, seed=0)
    true_bias = 2.0 ** -(len(result.models) - 1)
    assert result.converged
    assert max(result.stderr, result.bias, true_bias) <= 4e-3 / np.sqrt(2)
    assert result.bias == pytest.approx(true_bias, rel=0.3)
    assert_covers(result, exact())


@pytest.mark.parametrize("name", [name for name in NAMED if not name.startswith(("mlmf", "importance", "strat"))])
@pytest.mark.parametrize("goal", [{"tolerance": 0.02}, {"rtol": 0.01}, {"budget": 20_000}, {"budget": 300}])
def test_every_estimator_takes_open_levels(name, goal):
    result = NAMED[name](levels()).run(**goal, seed=1)
    assert result.cost <= goal.get("budget", np.inf)
    assert np.hypot(result.stderr, result.bias) <= goal.get("tolerance", goal.get("rtol", np.inf) * result.value)
    assert_covers(result, exact())


def test_levels_are_built_once_and_only_as_needed():
    asked = []
    estimator = uq.MLMC(levels(asked=asked))
    first, again = (estimator.run(tolerance=0.03, seed=2) for _ in range(2))
    assert first.value == again.value
    assert asked == list(range(len(first.models)))
    assert len(asked) in (7, 8)  # 2^-6 is the first bias below 0.03/sqrt(2)


@pytest.mark.parametrize("max_level", [0, 1, 3])
def test_reaching_max_level_is_not_converging(max_level):
    with pytest.warns(uq.UQWarning, match="max_level"):
        result = uq.MLMC(levels(max_level)).run(tolerance=0.01, seed=3)
    assert not result.converged
    assert len(result.models) == max_level + 1
    assert "NOT CONVERGED" in str(result)
    json.dumps(result.to_dict(), allow_nan=False)


def test_a_slow_decay_is_not_taken_for_a_fast_one():
    result = uq.MLMC(levels(30, alpha=0.4, cost=lambda level: 1.3**level)).run(tolerance=0.03, seed=4)
    assert 2 ** (-0.4 * (len(result.models) - 1)) <= 0.03 / np.sqrt(2)


def test_the_bias_is_that_of_the_statistic_asked_for():
    def make(level):
        return uq.Model(lambda x: (x[:, 0] - 0.5) * (1 + 2.0**-level), 2.0**level, vectorized=True)

    hierarchy = uq.Hierarchy.from_levels(make, SQUARE, max_level=12)
    result = uq.MLMC(hierarchy, statistic="variance").run(tolerance=1e-3, seed=5)
    assert ((1 + 2.0 ** -(len(result.models) - 1)) ** 2 - 1) / 12 <= 1e-3 / np.sqrt(2) * 1.3
    assert_covers(result, 1 / 12)


def test_timed_levels_work():
    assert_covers(uq.MLMC(levels(cost=lambda level: None)).run(tolerance=0.02, seed=6), exact())


def test_the_diagnostics_are_those_of_the_differences():
    found = uq.MLMC(levels(alpha=1.5, cost=lambda level: 4.0**level), pilot=2000).run(tolerance=3e-3, seed=7).levels
    steps = np.diff(2 ** (-1.5 * np.arange(len(found.mean))))
    assert np.all(abs(found.mean[1:] - steps) < 5 * found.stderr[1:])
    assert found.variance[1:] == pytest.approx(steps**2 / 12, rel=0.1)  # a uniform's sample variance is good to 2%
    assert found.kurtosis[1:] == pytest.approx(1.8, abs=0.15)
    assert (found.alpha, found.beta, found.gamma) == pytest.approx((1.5, 3, 2), abs=0.1)


def test_compare_finds_the_finest_level_and_returns_an_open_estimator():
    comparison = uq.compare(levels(), tolerance=0.01, seed=8, samplers=["random"])
    assert len(comparison.models) in (9, 10)
    assert comparison.best.run(tolerance=0.01, seed=9).bias < 0.01


def test_fixed_counts_are_refused():
    with pytest.raises(ValueError, match="open-ended"):
        uq.MLMC(levels()).run(samples=[10, 10, 10])


def test_a_geometric_decay_gives_its_rate():
    assert decay_rate(3.0 ** -np.arange(1, 9)[:, None]) == pytest.approx(np.log2(3))


def test_a_budget_that_leaves_the_bias_in_charge_says_so():
    with pytest.warns(uq.UQWarning, match="most of the error"):
        result = uq.Auto(levels(20)).run(budget=3000, seed=10)
    assert result.cost <= 3000
    assert_covers(result, exact())


@pytest.mark.parametrize("alpha", [0.1, -0.5])
def test_levels_that_hardly_converge_are_not_converged(alpha):
    assert not uq.MLMC(levels(6, alpha)).run(tolerance=0.3, seed=11).converged
    assert any(
        "bias" in doubt for doubt in uq.compare(levels(4, alpha), tolerance=0.3, samplers="random", seed=11).warnings
    )


@pytest.mark.parametrize("options", [{}, {"pilot": 32}])
@pytest.mark.parametrize("budget", [330, 400, 700])
def test_a_search_that_leaves_no_room_for_another_pilot_still_answers(budget, options):
    result = uq.MLBLUE(levels(), **options).run(budget=budget, seed=12)
    assert result.cost <= budget
    assert_covers(result, exact())


def test_compare_counts_the_search_for_estimators_that_cannot_reuse_it():
    (row,) = uq.compare(levels(), tolerance=0.01, estimators="mc", samplers="sobol", verify=2, seed=13).rows
    assert len(row.evaluations) > 1
    assert row.cost == pytest.approx(row.observed_cost, rel=0.3)
