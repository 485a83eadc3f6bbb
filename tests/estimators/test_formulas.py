"""Estimates recomputed from what the models returned, and allocations against the closed forms."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from tests.toys import (
    Recorder,
    alone,
    assert_covers,
    every_sampler,
    every_statistic,
    exact,
    from_moments,
    ladders,
    truth,
    warnings_allowed,
)

pytestmark = warnings_allowed


def level_outputs(hierarchy):
    """Each level's `(coarser, finer)` outputs, matched by their inputs. The first level's coarser ones are zero."""
    seen = [dict(zip(map(tuple, m.function.inputs), m.function.outputs, strict=True)) for m in hierarchy.models]
    levels = []
    for level in reversed(range(len(seen))):
        pairs = [(seen[level - 1].pop(point) if level else 0, output) for point, output in seen[level].items()]
        levels.insert(0, np.transpose(pairs))
    return levels


def telescoped(levels, statistic):
    """The multilevel estimate, and its standard error."""
    mean = variance = of_mean = of_variance = mixed = 0
    signs = np.array([-1, 1])
    for level, outputs in enumerate(levels):
        n = outputs.shape[1]
        mean += signs @ outputs.mean(axis=1)
        variance += signs @ outputs.var(axis=1, ddof=1)
        if level == 0 and len(levels) > 1:  # the next level's runs of the coarsest model also show its spread
            outputs = np.hstack([outputs, [[0], [1]] * levels[1][0]])
        centred, covariance = outputs - outputs.mean(axis=1, keepdims=True), np.cov(outputs)
        of_mean += signs @ covariance @ signs / n
        of_variance += signs @ (np.cov(centred**2, bias=True) / n + 2 * covariance**2 / (n * (n - 1))) @ signs
        mixed += signs @ (centred @ centred.T**2 / outputs.shape[1]) @ signs / n
    of_std = of_variance / (4 * variance)
    alpha = getattr(statistic, "alpha", 0)
    of_sum = of_mean + alpha**2 * of_std + alpha * mixed / np.sqrt(variance)
    error = {uq.Variance: of_variance, uq.Std: of_std}.get(type(statistic), of_sum)
    return from_moments(statistic, mean, variance), np.sqrt(error)


@every_statistic
@pytest.mark.parametrize("goal", ["samples", "budget"])
@pytest.mark.parametrize("estimator", [uq.MC, uq.MLMC])
def test_the_estimate_and_its_error_follow_from_all_the_outputs(estimator, goal, statistic):
    hierarchy = ladders(Recorder) if estimator is uq.MLMC else alone(Recorder(truth), cost=64, vectorized=True)
    samples = [9001, 2000, 700][-len(hierarchy.models) :]
    amount = {"samples": samples, "budget": 100_000}[goal]
    result = estimator(hierarchy, statistic=statistic).run(**{goal: amount}, seed=1)
    levels = level_outputs(hierarchy)
    counts = [outputs.shape[1] for outputs in levels]
    assert counts == [group.samples for group in result.allocation.groups]
    assert goal != "samples" or counts == samples
    value, error = telescoped(levels, statistic)
    assert result.value == pytest.approx(value, rel=1e-11)
    # Ways to pool samples, and to estimate fourth moments, differ by terms of relative size 1/n.
    assert result.stderr == pytest.approx(
        error, rel=1e-9 if (estimator, statistic) == (uq.MC, uq.Mean()) else 5 / min(counts)
    )


def test_few_samples_give_a_student_interval():
    model = Recorder(truth)
    result = uq.MC(alone(model)).run(samples=5, seed=2)
    assert result.stderr == pytest.approx(stats.sem(model.outputs))
    half = result.interval(0.9)[1] - result.value
    assert half >= stats.t(4).ppf(0.95) * result.stderr * (1 - 1e-12)
    with pytest.raises(ValueError, match="confidence"):
        result.interval(95)


def test_the_variance_of_an_indicator_is_the_sample_variance():
    model = Recorder(lambda x: x[0] < 0.3)
    result = uq.MC(alone(model), statistic="variance").run(samples=200, seed=3)
    assert result.value == pytest.approx(model.outputs.var(ddof=1))


@every_sampler
def test_any_number_of_samples_is_accepted(sampler):
    model = Recorder(truth)
    result = uq.MC(alone(model, vectorized=True), sampler=sampler).run(samples=1003, seed=4)
    assert 500 < model.count <= 1003
    assert result.value == pytest.approx(model.outputs.mean(), rel=1e-12)


def test_the_error_of_a_users_sampler_comes_from_its_randomizations():
    class Repeating:
        """All points of one randomization are the same, so their number adds nothing."""

        def points(self, n, d, *, seed=None, start=0):
            return np.tile(np.random.default_rng(seed).random(d), (n, 1))

    model = Recorder(truth)
    result = uq.MC(alone(model, vectorized=True), sampler=Repeating()).run(samples=4096, seed=5)
    assert result.stderr == pytest.approx(stats.sem(np.unique(model.outputs.round(12))))


@pytest.mark.parametrize("sampler", [uq.Sobol, uq.Lattice, uq.LatinHypercube])
def test_a_better_sampler_shows_in_the_error_bar(sampler):
    result = uq.MC(alone(truth, vectorized=True), sampler=sampler(replicates=16)).run(samples=2**14, seed=6)
    assert result.allocation.groups[0].replicates == 16
    assert result.stderr < 0.2 * exact(uq.Std()) / 2**7


# Linear models of normal inputs, whose covariance is that of their rows.
ROWS = np.array([[1, 0.5, 0.2], [1, 0.1, 0.05], [1, 0, 0]])
COVARIANCE, COSTS = ROWS @ ROWS.T, np.array([1, 20, 400])
CORRELATIONS = COVARIANCE[2] / np.sqrt(np.diag(COVARIANCE))
NORMALS = uq.Inputs([stats.norm()] * 3)
BUDGET, PILOT = 4e6, 1500
# Counts and errors go as square roots of variances, each known to sqrt(2/n). This is five errors of a ratio of two.
SAMPLING = 5 / np.sqrt(PILOT)


def linear(row, cost, **options):
    return uq.Model(lambda x: 1 + x @ row, cost, vectorized=True, **{"name": f"cost {cost}"} | options)


LINEAR = uq.Hierarchy(map(linear, ROWS, COSTS), NORMALS)


def level_variances(statistic):
    covariance = np.pad(COVARIANCE, (1, 0))
    covariance = covariance if statistic == "mean" else 2 * covariance**2
    return np.diag(covariance)[1:] + np.diag(covariance)[:-1] - 2 * np.diag(covariance, 1)


@pytest.mark.parametrize(
    ("statistic", "form"), [("mean", "numerical"), ("variance", "numerical"), ("variance", "closed_form")]
)
def test_mlmc_allocates_for_the_statistic_asked_for(statistic, form):
    variances, costs, tolerance = level_variances(statistic), COSTS + np.r_[0, COSTS[:-1]], 2.5e-3
    result = uq.MLMC(LINEAR, statistic=statistic, allocation=form).run(tolerance=tolerance, seed=7)
    expected = np.sqrt(variances / costs) * np.sqrt(variances * costs).sum() / tolerance**2
    # A product of two normals has a kurtosis of at most 15, which fixes the error of its variance.
    error = np.sqrt(14 / expected.min())
    np.testing.assert_allclose([group.samples for group in result.allocation.groups], expected, rtol=0.05 + 5 * error)


def test_mfmc_follows_its_closed_form_whatever_the_order_of_the_models():
    squares = CORRELATIONS**2
    gains = np.diff(squares, prepend=0)
    useless, dear = linear(np.array([0, 0, 1]), 2), linear(np.array([1, 1, 1]), 100)
    hierarchy = uq.Hierarchy([LINEAR.models[1], useless, dear, LINEAR.models[0], LINEAR.truth], NORMALS)
    result = uq.MFMC(hierarchy, pilot=PILOT).run(budget=4 * BUDGET, seed=8)
    runs = np.array([result.evaluations[model.name] for model in LINEAR.models])
    np.testing.assert_allclose(runs / runs[-1], np.sqrt(gains / COSTS / (gains / COSTS)[-1]), rtol=SAMPLING)
    assert result.stderr == pytest.approx(np.sqrt(gains * COSTS).sum() / np.sqrt(4 * BUDGET), rel=SAMPLING)
    assert {model for group in result.allocation.groups for model in group.models} == {0, 3, 4}
    assert_covers(result, 1)


def test_a_control_variate_with_an_estimated_mean_takes_the_best_single_model():
    square = CORRELATIONS[1] ** 2
    ratio = np.sqrt(COSTS[2] / COSTS[1] * square / (1 - square))
    result = uq.ControlVariate(LINEAR, pilot=PILOT).run(budget=BUDGET, seed=9)
    runs = result.evaluations["cost 400"]
    assert result.evaluations["cost 20"] / runs == pytest.approx(ratio, rel=SAMPLING)
    assert result.stderr == pytest.approx(np.sqrt((1 - (1 - 1 / ratio) * square) / runs), rel=SAMPLING)


@pytest.mark.parametrize("known", [[0], [0, 1]])
def test_known_means_give_the_regression_estimate(known):
    models = [linear(ROWS[i], COSTS[i], mean=1) for i in known] + [LINEAR.truth]
    result = uq.ControlVariate(uq.Hierarchy(models, NORMALS)).run(budget=BUDGET, seed=10)
    slopes = np.linalg.solve(COVARIANCE[np.ix_(known, known)], COVARIANCE[known, 2])
    (group,) = result.allocation.groups
    assert group.samples == pytest.approx(BUDGET / COSTS[[*known, 2]].sum(), rel=0.011)
    residual = 1 - slopes @ COVARIANCE[known, 2]
    assert result.stderr == pytest.approx(np.sqrt(residual / group.samples), rel=5 / np.sqrt(2 * group.samples))
    assert_covers(result, 1)


@every_statistic
@every_sampler
def test_known_means_serve_every_statistic(statistic, sampler):
    hierarchy = uq.Hierarchy([linear(ROWS[0], 1, mean=1), *LINEAR.models[1:]], NORMALS)
    result = uq.ControlVariate(hierarchy, statistic=statistic, sampler=sampler).run(tolerance=0.02, seed=11)
    assert result.stderr <= 0.02
    assert_covers(result, from_moments(statistic, 1, 1))


def test_a_wrong_known_mean_is_pointed_out():
    with pytest.warns(uq.UQWarning, match="declares the mean"):
        uq.ControlVariate(uq.Hierarchy([linear(ROWS[0], 1, mean=2), LINEAR.truth], NORMALS)).run(budget=1e6, seed=12)


@pytest.mark.parametrize("form", ["Y", "Q"])
def test_mlmf_follows_its_closed_form(form):
    cheap, cheap_costs = np.array([[1, 0.5, 0.45], [1.25, 0.15, 0.3]]), np.array([0.05, 0.25])
    hierarchy = uq.Hierarchy(LINEAR.models, NORMALS, low_fidelity=map(linear, cheap, cheap_costs))
    controls = [cheap[:1], np.diff(cheap, axis=0) if form == "Y" else cheap]
    costs, effort = COSTS + np.r_[0, COSTS[:-1]], 0
    for level, row in enumerate(np.diff(ROWS, axis=0, prepend=0)):
        variance, cost = row @ row, costs[level]
        if level < 2:
            square = 1 - np.linalg.lstsq(controls[level].T, row)[1][0] / variance
            cheap_cost = cheap_costs[: level + 1].sum()
            extra = max(0, np.sqrt(cost / cheap_cost * square / (1 - square)) - 1)
            variance, cost = variance * (1 - square * extra / (1 + extra)), cost + (1 + extra) * cheap_cost
        effort += np.sqrt(variance * cost)
    result = uq.MLMF(hierarchy, correlation=form).run(budget=BUDGET / 4, seed=13)
    assert result.stderr == pytest.approx(effort / np.sqrt(BUDGET / 4), rel=5 / np.sqrt(2 * PILOT))
    assert_covers(result, 1)


def test_mlmf_takes_a_second_ladder_that_is_longer_than_the_first():
    cheap = [linear(row + 0.01, cost / 1000) for row, cost in zip(ROWS, COSTS, strict=True)]
    assert_covers(uq.MLMF(uq.Hierarchy(LINEAR.models[1:], NORMALS, low_fidelity=cheap)).run(budget=1e5, seed=14), 1)


def test_mlmf_without_a_second_ladder_names_the_remedy():
    with pytest.raises(ValueError, match="low_fidelity"):
        uq.MLMF(LINEAR)
