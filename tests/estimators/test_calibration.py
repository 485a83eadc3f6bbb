"""Quick versions of the studies: over repeated seeds, estimates are unbiased and error bars are honest."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies import accuracy, calibration, complexity
from studies.common import Trials, repeat
from tests.toys import STATISTICS, alone, assert_errors_match, assert_honest, every_estimator, exact, ladders, normals
from uqflow_models import EXACT, HIERARCHIES

pytestmark = pytest.mark.filterwarnings("ignore::uqflow.UQWarning")


@every_estimator
def test_every_statistic_is_unbiased_with_an_honest_error(estimator):
    trials, budget = [], 300_000 if estimator is uq.Auto else 8000  # with fewer runs, Auto does not use the loop
    for number, statistic in enumerate(STATISTICS):
        seeds = range(1000 * number, 1000 * number + 40)
        results = repeat(estimator(ladders(), statistic=statistic, sampler="random"), seeds, budget=budget)
        trials.append(Trials.of(results, exact(statistic)))
        assert_errors_match(trials[-1:])
    assert_honest(trials)


@pytest.mark.parametrize(("name", "problem"), [("MC", "kinked"), ("MFMC", "additive")])
def test_replicated_error_bars_hold_for_both_goals(name, problem):
    trials = []
    for sampler in ("lhs", "sobol", "lattice"):
        trials += calibration.calibrate((name, sampler, "mean", problem), range(30), budget=200).values()
        assert_errors_match(trials[-2:], freedom=7)
    assert_honest(trials, freedom=7)


def test_the_surrogate_keeps_the_error_bar_honest():
    method = uq.Auto(HIERARCHIES["high-dimensional"](), sampler=uq.Sobol(replicates=4))
    assert_errors_match([Trials.of(repeat(method, range(40), budget=200), EXACT["high-dimensional"].mean)], freedom=3)


def test_fitted_weights_are_unbiased_on_few_skewed_samples():
    """Weights fitted to the samples they weigh would shift this estimate by about 0.4 standard errors."""
    inputs = uq.Inputs([stats.expon()])
    models = [
        uq.Model(lambda x: x[:, 0], 1, vectorized=True, mean=1),
        uq.Model(lambda x: x[:, 0] ** 2, 1, vectorized=True),
    ]
    trials = Trials.of(repeat(uq.ControlVariate(uq.Hierarchy(models, inputs)), range(400), samples=40), 2)
    assert abs(trials.bias) < 4 / np.sqrt(400)


def test_auto_follows_a_lognormal_output_into_its_tail():
    loadings = 0.8 / np.arange(1, 9)
    hierarchy = alone(lambda x: np.exp(x @ loadings), normals(8), vectorized=True)
    auto, net = (
        Trials.of(repeat(method(hierarchy, sampler="sobol"), range(12), budget=1024), np.exp(loadings @ loadings / 2))
        for method in (uq.Auto, uq.MC)
    )
    assert_errors_match([auto], freedom=3)
    assert np.median(net.stderrs / auto.stderrs) > 4


@pytest.mark.parametrize("problem", ["smooth", "additive", "tunable"])
def test_auto_is_five_times_below_dakotas_multifidelity_methods(problem):
    assert accuracy.measure(problem, range(4)).mse < accuracy.dakota_best(problem)["multifidelity"][1] / 5


@pytest.mark.parametrize(("sampler", "share", "low", "high"), [("random", 1e-2, 0.7, 1.3), ("sobol", 1.5e-3, 1 / 3, 3)])
def test_compare_predicts_the_cost(sampler, share, low, high):
    options = {"samplers": [sampler], "estimators": ["mc", "mlmc", "auto"], "verify": 4, "seed": 0}
    tolerance = share * EXACT["kinked"].variance ** 0.5
    comparison = uq.compare(HIERARCHIES["kinked"](), tolerance=tolerance, **options)
    ratios = {row.estimator: row.cost / row.observed_cost for row in comparison.rows}
    # Auto's row is that of the study which goes on from the pilot. With other seeds it takes one round, or two.
    assert 1 / 2 < ratios["Auto"] < 2
    ratios["Auto"] = comparison.best_row.cost / comparison.best.run(tolerance=tolerance).cost
    assert len(ratios) == 3
    assert all(low < ratio < high for ratio in ratios.values()), ratios


@pytest.mark.parametrize(
    ("name", "tolerances", "low", "high"),
    [
        ("MC", (0.32, 0.16, 0.08, 0.04), 2.5, 3.5),
        ("MLMC", (0.16, 0.04), 1.75, 2.25),
        ("MLMC, Sobol'", (0.02, 0.0025), 0.75, 1.75),
    ],
)
def test_cost_grows_as_theory_says(name, tolerances, low, high):
    exponent, _ = complexity.measure(name, tolerances, range(4))
    assert low < exponent < high


@pytest.mark.parametrize("estimator", [uq.MC, uq.Auto])
def test_replicates_that_agree_on_a_jump_keep_their_error_bar(estimator):
    """Without a guard, all replicates agree for 2 in R + 1 of these outputs, and those intervals miss."""
    steps = np.random.default_rng(0).uniform(0.1, 0.9, 200)
    hierarchy = alone(
        lambda x: (x[:, :200] < steps) + 0.1 * x[:, 200:], uq.Inputs([stats.uniform()] * 400), vectorized=True
    )
    low, high = estimator(hierarchy, sampler="sobol").run(budget=1024, seed=0).interval()
    assert np.mean((low <= steps + 0.05) & (steps + 0.05 <= high)) > 0.95 - 4 * np.sqrt(0.95 * 0.05 / 200)
