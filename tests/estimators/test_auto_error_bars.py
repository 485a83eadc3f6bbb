"""Auto's error bars from few runs: on tails, at limits, and for events."""

import warnings
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import uqflow as uq
from tests.estimators.test_few_runs import assert_near, hierarchy, rounds_of_the_truth  # noqa: F401 (a fixture)
from tests.toys import noise
from uqflow.comparison.sample_sets import thinned
from uqflow.placement.widened import Widened

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
SPREAD = np.sqrt(1.09)  # of a + 0.3 b


def normals(d):
    return uq.Inputs([stats.norm()] * d)


def overflow(x, height):
    return np.maximum(x[:, 0] + 0.3 * x[:, 1] - height, 0)


def mean_overflow(height, spread=SPREAD):
    return spread * stats.norm.pdf(height / spread) - height * stats.norm.sf(height / spread)


def silent_misses(problem, exact, budget, seeds):
    results = [uq.Auto(problem).run(budget=budget, seed=seed) for seed in range(seeds)]
    return sum(not (one.warnings or one.interval()[0] <= exact <= one.interval()[1]) for one in results)


@given(st.integers(1, 16), st.integers(0, 99))
def test_the_widened_net_is_weighted_back_to_the_inputs_and_no_weight_is_large(d, seed):
    widened = Widened.of(uq.Inputs([stats.norm(), stats.uniform()] * d))
    points = uq.Sobol().points(2**12, 2 * d, seed=seed)
    z = widened.scores(points)
    weights = np.exp(-widened.log_ratio(z))
    assert weights.max() < 2.4
    assert np.average(z[:, 0] ** 2, weights=weights) == pytest.approx(1, abs=0.15)
    assert np.mean(z[thinned(weights), 0] ** 2) == pytest.approx(1, abs=0.15)
    assert weights.mean() == pytest.approx(1, abs=0.02)


def test_the_intervals_would_not_cover_if_they_were_halved():
    """On noise no error bar can be tighter than a sample's. Halved ones would miss a third of the time."""
    problem = hierarchy(truth=lambda x: x[:, 0] + noise(x[:, 1]))
    assert silent_misses(problem, 0, budget=40, seeds=60) <= stats.binom(60, 0.05).ppf(0.999)


@pytest.mark.parametrize("direction", [[0, 0, 1, 0], [0.5, -0.5, 0.5, 0.5]], ids=["one input", "a diagonal"])
def test_a_cliff_that_one_input_in_200_meets_is_reached(direction):
    """On a plain net, most of these intervals would miss."""
    edge = stats.norm.isf(1 / 200)

    def truth(x):
        return x[:, 0] + 0.1 * x[:, 1] ** 2 - 10 * np.maximum(x @ direction - edge, 0)

    problem, exact = hierarchy(truth=truth, inputs=normals(4)), 0.1 - 10 * mean_overflow(edge, 1)
    assert silent_misses(problem, exact, budget=60, seeds=25) <= stats.binom(25, 0.12).ppf(0.99)


def test_a_skewed_output_of_ten_inputs_with_three_cheap_models():
    weights = np.linspace(0.05, 0.15, 10)

    def skewed(x, error):
        return np.exp(x @ weights * (1 + error)) + error * np.sin(x[:, 0] + x[:, 3])

    cheap = [(partial(skewed, error=error), cost) for error, cost in [(0.3, 1 / 64), (0.1, 1 / 16), (0.03, 1 / 4)]]
    problem = hierarchy(*cheap, truth=partial(skewed, error=0), inputs=normals(10))
    assert silent_misses(problem, np.exp(weights @ weights / 2), budget=40, seeds=8) <= 2


def test_a_peak_is_not_biased():
    problem = hierarchy(
        truth=lambda x: np.exp(-3 * np.abs(x - 0.5).sum(axis=1)), inputs=uq.Inputs([stats.uniform()] * 6)
    )
    errors = [uq.Auto(problem).run(budget=64, seed=seed).value - (-np.expm1(-1.5) / 1.5) ** 6 for seed in range(12)]
    assert abs(np.mean(errors)) < 4 * stats.sem(errors)


@pytest.mark.parametrize("budget", [15, 25, 60])
@pytest.mark.parametrize("height", [1.9, 2.1, 3.2])
def test_a_cheap_model_that_is_seldom_above_zero_does_no_harm(budget, height):
    problem = hierarchy((lambda x: np.maximum(x[:, 0] - height, 0), 0.02), truth=partial(overflow, height=1.5))
    for seed in range(3):
        result = uq.Auto(problem).run(budget=budget, seed=seed)
        assert abs(result.value - mean_overflow(1.5)) < min(5 * result.stderr, 0.1) or result.warnings


@pytest.mark.parametrize("sign", [1, -1], ids=["a floor", "a cap"])
def test_mass_at_a_limit_stays_there(sign):
    warnings.simplefilter("error", uq.UQWarning)  # a mark would yield to the module's
    result = uq.Auto(hierarchy(truth=lambda x: 0.7 + sign * overflow(x, 1))).run(budget=40, seed=0)
    beyond = result.estimate(uq.Probability(**{"above" if sign > 0 else "below": 0.7}))
    assert beyond.value == pytest.approx(stats.norm.sf(1 / SPREAD), abs=0.02)
    assert result.estimate("median").value == result.surrogate([-1, 0, 0]) == 0.7


def in_a_corner(x):
    return np.exp(x[:, 2]) * (x[:, :2] > 1).all(axis=1)


def test_a_mean_that_rests_on_a_few_runs_is_warned_of():
    result = uq.Auto(hierarchy(truth=in_a_corner)).run(budget=100, seed=0)
    assert any("runs gave the same value" in text for text in result.warnings)


def test_a_tolerance_does_not_stop_on_a_few_runs_that_leave_a_floor():
    result = uq.Auto(hierarchy(truth=in_a_corner)).run(tolerance=0.1, seed=0)
    assert result.converged and not result.warnings
    assert_near(result, np.exp(0.5) * stats.norm.sf(1) ** 2)


@pytest.mark.parametrize("frequency", [1.1, 1.4])
def test_the_error_bar_holds_what_a_polynomial_does_beyond_the_runs(frequency):
    wave = hierarchy(truth=lambda x: np.cos(0.5 + frequency * x[:, 0]), inputs=normals(1))
    assert silent_misses(wave, np.cos(0.5) * np.exp(-(frequency**2) / 2), budget=36, seeds=12) <= 2


def test_the_chance_of_leaving_a_floor_is_honest_as_the_studys_own_statistic():
    auto = uq.Auto(hierarchy(truth=partial(overflow, height=1)), statistic=uq.Probability(above=0))
    for seed in range(4):
        assert_near(auto.run(budget=40, seed=seed), stats.norm.sf(1 / SPREAD))


def test_counts_have_whole_quantiles():
    result = uq.Auto(hierarchy(truth=lambda x: np.floor(3 * np.exp(0.5 * x[:, 0])))).run(budget=60, seed=0)
    assert result.estimate(uq.Quantile([0.25, 0.9])).value.tolist() == [2, 5]


def test_a_fraction_stays_within_zero_and_one():
    result = uq.Auto(hierarchy(truth=lambda x: special.expit(3 * x[:, 0] + x[:, 1] * x[:, 2]))).run(budget=40, seed=0)
    low, high = result.estimate(uq.Quantile([0.002, 0.998])).value
    assert 0 <= low < 0.02 and 0.98 < high <= 1


@pytest.mark.parametrize("marginal", [stats.cauchy(), stats.pareto(0.9)], ids=["Cauchy", "Pareto"])
def test_a_mean_that_does_not_exist_is_warned_of(marginal):
    problem = hierarchy(truth=lambda x: x[:, 0] + x[:, 1], inputs=uq.Inputs([marginal, stats.norm()]))
    assert any("may not exist" in text for text in uq.Auto(problem).run(budget=40, seed=0).warnings)
    assert not uq.Auto(problem, statistic="median").run(budget=40, seed=0).warnings


def four_branches(x):
    along, across = (x[:, 0] + x[:, 1]) / 2**0.5, x[:, 0] - x[:, 1]
    return np.minimum(3 + 0.1 * across**2 - np.abs(along), 6 / 2**0.5 - np.abs(across))


def test_four_regions_of_failure_from_fifty_runs(rounds_of_the_truth):  # noqa: F811
    auto = uq.Auto(hierarchy(truth=four_branches, inputs=normals(2)), statistic=uq.Probability(below=0))
    result = auto.run(budget=50, seed=0)
    assert result.value == pytest.approx(4.457e-3, rel=0.05) and len(rounds_of_the_truth) <= 5
    assert result.cost == 50 and not result.warnings
    assert_near(result, 4.457e-3)


@pytest.mark.parametrize(
    ("statistic", "exact"),
    [
        (uq.Probability(above=np.exp(0.2 * 5.2)), stats.norm.sf(5.2)),
        (uq.Quantile(1e-4), np.exp(0.2 * stats.norm.ppf(1e-4))),
        (uq.CVaR(0.999), np.exp(0.02) * stats.norm.sf(stats.norm.isf(1e-3) - 0.2) / 1e-3),
    ],
    ids=["1e-7", "a quantile", "a CVaR"],
)
def test_far_tails_from_forty_runs(statistic, exact):
    problem = hierarchy(truth=lambda x: np.exp(0.1 * x.sum(axis=1)), inputs=normals(4))
    result = uq.Auto(problem, statistic=statistic).run(budget=40, seed=0)
    assert result.value == pytest.approx(exact, rel=0.03) and not result.warnings
    assert_near(result, exact)
