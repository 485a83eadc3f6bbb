"""Inputs that people have, and statistics at their edges."""

import statistics

import numpy as np
import openturns
import pytest
from scipy import special, stats

import uqflow as uq
from tests.everyday.situations import UNIT, lone, study
from uqflow.problem.inversion import Inversion
from uqflow.samplers import brownian_path
from uqflow_models import ishigami, kucherenko, path_integral


@pytest.mark.parametrize(
    "foreign, ours",
    [
        (openturns.Normal(3, 2), stats.norm(3, 2)),
        (openturns.Poisson(2.5), stats.poisson(2.5)),
        (statistics.NormalDist(3, 2), stats.norm(3, 2)),
        (
            openturns.Normal([1, 2], [1, 1], openturns.CorrelationMatrix([[1, 0.6], [0.6, 1]])),
            stats.multivariate_normal([1, 2], [[1, 0.6], [0.6, 1]]),
        ),
    ],
)
def test_a_distribution_of_another_library_gives_the_same_points(foreign, ours):
    inputs = uq.Inputs({"x": foreign})
    points = uq.Sobol().points(64, inputs.dimension, seed=0)
    assert inputs.transform(points) == pytest.approx(uq.Inputs({"x": ours}).transform(points))
    assert inputs._portable().restored().transform(points) == pytest.approx(inputs.transform(points), abs=1e-4)


def test_another_copula_is_refused():
    with pytest.raises(TypeError, match="ClaytonCopula"):
        uq.Inputs({"x": openturns.JointDistribution([openturns.Normal()] * 2, openturns.ClaytonCopula(2))})


@pytest.mark.parametrize("estimator, budget", [(uq.MC, 2048), (uq.Auto, 40)])
def test_shares_add_up_to_one(estimator, budget, tmp_path):
    shares = stats.dirichlet([1, 2, 5])
    estimator(lone(lambda s, b: s, {"s": shares, "b": UNIT}), sampler="sobol").run(budget=budget, seed=0).save(
        tmp_path / "r.json"
    )
    result = uq.load(tmp_path / "r.json")
    assert result.value == pytest.approx(shares.mean(), rel=0.01)
    assert result.variance.value == pytest.approx(shares.var(), rel=0.03)
    assert result.samples()[1].sum(axis=1) == pytest.approx(1)
    assert result._inputs._transform.kernels[0][1].log_density(np.array([[0.1, 0.3, 0.6]])) == pytest.approx(
        shares.logpdf([0.1, 0.3, 0.6])
    )


class Tent(stats.rv_continuous):
    def _cdf(self, x):
        return np.where(x < 0.3, x**2 / 0.3, 1 - (1 - x) ** 2 / 0.7)


@pytest.mark.parametrize("distribution", [stats.vonmises(2), Tent(a=0, b=1)(), stats.foldnorm(1.5)])
def test_a_slow_inverse_is_searched_only_in_its_far_tails(distribution):
    levels, inversion = np.array([1e-12, 1e-5, 0.1, 0.3, 0.77, 1 - 1e-5]), Inversion.of(distribution)
    assert uq.Inputs([distribution]).transform(levels[:, None])[:, 0] == pytest.approx(
        distribution.ppf(levels), abs=1e-7
    )
    assert np.diff(special.ndtr(inversion.spline.x)) @ inversion.checked[1:-1] > 0.999


@pytest.mark.parametrize("estimator", [uq.MC, uq.Auto])
def test_a_stochastic_model_needs_no_uncertain_input(estimator):
    result = estimator(lone(lambda a, b, rng: a * b + rng.random(), {"a": 2.0, "b": 3}, stochastic=True)).run(
        budget=300, seed=0
    )
    assert abs(result.value - 6.5) < 4 * result.stderr < 0.1


def test_any_other_model_does():
    with pytest.raises(ValueError, match="constant"):
        lone(lambda a, b: a * b, {"a": 2.0, "b": 3})


def test_auto_takes_more_inputs_than_sobol_points_have():
    assert study(lambda x: x.mean(axis=1), [UNIT] * 27_005, 16, vectorized=True).value == pytest.approx(0.5, abs=0.003)


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_an_input_past_the_128th_gets_its_index():
    indices = study(lambda x: 3 * x[:, 170] + x[:, 0], [UNIT] * 200, 200, vectorized=True).sensitivity()
    assert indices.total[[0, 170]] == pytest.approx([0.1, 0.9], abs=0.05)


@pytest.mark.parametrize("estimator, budget", [(uq.Auto, 30), (uq.MC, 4096)])
def test_cvar_has_a_lower_tail(estimator, budget):
    result = estimator(lone(lambda a, b: a), statistic="cvar(0.05,lower)", sampler="sobol").run(budget=budget, seed=0)
    assert result.value == result.estimate(uq.CVaR(0.05, tail="lower")).value == pytest.approx(0.025, abs=0.002)
    assert result.estimate(uq.CVaR(0.05, tail="upper")).value == pytest.approx(0.525, abs=0.002)
    with pytest.warns(uq.UQWarning, match="mean of the upper 95%; for the lower tail"):
        uq.CVaR(0.05)


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_the_interval_of_a_std_ends_at_zero(tmp_path):
    uq.MC(lone(lambda a, b: a**20), statistic="std").run(samples=3, seed=0).save(tmp_path / "saved.json")
    result = uq.load(tmp_path / "saved.json")
    assert result.interval(0.999)[0] == result.std.interval(0.999)[0] == 0 < result.value < result.interval()[1]


def test_few_runs_warn_of_a_mean_that_does_not_exist():
    with pytest.warns(uq.UQWarning, match="may not exist"):
        study(lambda a, b: b / a, {"a": stats.norm(1, 1), "b": stats.uniform(1, 1)}, 60)


def test_counts_and_fractions_keep_to_their_values():
    faults = stats.poisson(1.7)
    assert study(lambda a, n: n, {"a": UNIT, "n": faults}, 30).cdf([0, 1, 2]).value == pytest.approx(
        faults.cdf([0, 1, 2]), abs=0.02
    )
    fraction = study(lambda a, b: special.expit(4 * a * (1 + b)), {"a": stats.norm(), "b": stats.norm()}, 40)
    with pytest.warns(uq.UQWarning, match="beyond"):
        assert fraction.estimate("P(>1)").value == 0


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_interactions_of_low_order_are_of_type_b():
    def payoff(x):
        return np.maximum(100 * np.exp(0.2 * brownian_path(x, construction="steps")).mean(axis=1) - 115, 0)

    problems = (
        path_integral(path="steps", steps=8),
        lone(payoff, [stats.norm()] * 16, vectorized=True),
        kucherenko("2C", dimension=10),
    )
    assert [uq.effective_dimension(one, budget=6000, seed=0).kind == "C" for one in problems] == [False, False, True]


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
def test_one_run_in_each_stratum_has_an_error_bar():
    estimator = uq.Stratified(lone(lambda a, b: a * b, vectorized=True), strata=7, allocation="proportional")
    results = [estimator.run(samples=49, seed=seed) for seed in range(60)]
    assert len({tuple(cell) for cell in np.floor(7 * results[0].samples()[0])}) == 49
    errors, stated = np.sqrt(np.mean([((one.value - 0.25) ** 2, one.stderr**2) for one in results], axis=0))
    assert errors < stated < 5 * errors


def test_the_runs_for_single_inputs_give_the_total_of_every_pair():
    indices, alone = uq.sobol_indices(ishigami(), budget=5000, method="improved", seed=0), np.array([0.3139, 0.4424, 0])
    exact = 1 - alone[[2, 1, 0]]  # all but what the third causes alone
    pairs = np.triu_indices(3, 1)
    assert (np.abs(indices.pair_total[pairs] - exact) < 4 * indices.pair_total_stderr[pairs]).all()
    assert indices.pair_total_stderr.max() < 0.03
    assert "x1, x3" in str(indices)
