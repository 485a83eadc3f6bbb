"""Each fit against an independent computation or an exact answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import uqflow as uq
from uqflow.surrogates.base import Regressors
from uqflow.surrogates.blend import Blend
from uqflow.surrogates.chaos import PolynomialChaos, Recurrence
from uqflow.surrogates.coordinates import Coordinates
from uqflow.surrogates.gaussian_process import GaussianProcess, _Likelihood, matern, squared_exponential
from uqflow.surrogates.replication import mean_square_deviation, signs
from uqflow.surrogates.single_index import SingleIndex, best_spline


def normal_points(n, d, seed=0):
    return special.ndtri(uq.Sobol().points(n, d, seed=seed))


def alone(x):
    return Regressors(x, np.zeros((len(x), 1, 0)))


@pytest.fixture(scope="module")
def runs():
    x = normal_points(24, 3)
    cheap = np.sin(x[:, :1]) + x[:, 1:2] * x[:, 2:]
    return Regressors(x, cheap[..., None]), 2 * cheap + np.abs(x[:, 1:2])


@pytest.mark.parametrize("shape", [squared_exponential, matern])
def test_the_gradient_of_the_likelihood_is_that_of_finite_differences(runs, shape):
    at, values = runs
    likelihood, logs = _Likelihood(at.coordinates, at.trend, values, shape), np.log([0.3, 0.1, 0.5, 0.2, 0.4, 0.01])
    numerical = optimize.approx_fprime(logs, lambda logs: likelihood.loss(logs)[0], 1e-6)
    np.testing.assert_allclose(likelihood.loss(logs)[1], numerical, atol=1e-3)


def test_a_process_predicts_and_leaves_out_as_universal_kriging_does(runs):
    at, values = runs
    process = GaussianProcess(at, values, matern)
    points, kernel, trend = process._points, process.kernel, at.trend[0]
    covariance = kernel.stationary(points, points)[0] + kernel.additive(points) @ kernel.additive(points).T

    def kriged(row, rest):
        own = covariance[np.ix_(rest, rest)] + np.exp(kernel.logs[-1]) * np.eye(len(rest))
        system = np.block([[own, trend[rest]], [trend[rest].T, np.zeros((2, 2))]])
        return np.linalg.solve(system, np.append(covariance[row, rest], trend[row]))[:-2] @ values[rest, 0]

    rows = np.arange(len(at))
    fitted = process.predictor(values[None])(at)[0, :, 0]
    np.testing.assert_allclose(fitted, [kriged(row, rows) for row in rows], atol=1e-6)
    ratios = process.residuals[:, 0] / [values[row, 0] - kriged(row, np.delete(rows, row)) for row in rows]
    assert ratios[0] > 1 and ratios == pytest.approx(ratios[0], rel=1e-4)


def test_a_process_has_the_covariance_of_universal_kriging(runs):
    at, values = runs
    process, new = GaussianProcess(at[:18], values[:18], matern), slice(18, None)
    points, kernel, trend = process._place(at), process.kernel, at.trend[0]
    prior = kernel.stationary(points, points)[0] + kernel.additive(points) @ kernel.additive(points).T
    prior += np.exp(kernel.logs[-1]) * np.eye(24)
    system = np.block([[prior[:18, :18], trend[:18]], [trend[:18].T, np.zeros((2, 2))]])
    between = np.hstack([prior[new, :18], trend[new]])
    expected = prior[new, new] - between @ np.linalg.solve(system, between.T)
    np.testing.assert_allclose(process.covariance(at[new]), expected, atol=1e-7)
    np.testing.assert_allclose(process.left_out_variances, 1 / np.linalg.inv(system).diagonal()[:18], rtol=1e-4)


def test_chaos_finds_a_few_terms_among_many_inputs():
    def truth(x):
        return (3 * x[:, 4] + x[:, 17] ** 3 - 2 * x[:, 4] * x[:, 17])[:, None]

    x, importances = normal_points(64, 30), np.where(np.isin(np.arange(30), [4, 17]), 1, 1e-3)
    chaos = PolynomialChaos(alone(x), truth(x), Recurrence.of(normal_points(2048, 30, 1)), importances)
    new = 1.5 * normal_points(50, 30, 2)
    np.testing.assert_allclose(chaos.predictor(truth(x)[None])(alone(new))[0], truth(new), atol=1e-8)
    assert np.abs(chaos.residuals).max() < 1e-8


@pytest.mark.parametrize("curve", [np.tanh, np.square, np.cos], ids=["rising", "even", "waving"])
def test_a_single_index_finds_its_direction_and_knows_its_error(curve):
    direction = np.linspace(-1, 2, 15) / np.linalg.norm(np.linspace(-1, 2, 15))
    x, new = normal_points(128, 15), normal_points(512, 15, 1)
    values = curve(x @ direction)[:, None] + 0.02 * np.random.default_rng(0).normal(size=(128, 1))
    spline = best_spline(alone(x), values, np.ones(15))
    assert abs(spline.direction @ direction) > 0.999
    fit = SingleIndex(alone(x), values, spline)
    error = np.median(np.abs(fit.predictor(values[None])(alone(new))[0, :, 0] - curve(new @ direction)))
    assert error < 0.02 < np.sqrt(np.mean(fit.residuals**2)) < 0.06


@pytest.mark.parametrize("slope", [0, 0.1])
def test_no_curve_is_laid_through_a_jump(slope):
    """Its direction would be turned until no residual showed an error."""
    for seed in range(10):
        x = normal_points(24, 4, seed)
        index = x @ [0.2, 0.4, 0.4, 0.8]
        assert best_spline(alone(x), ((index > 0.3) + slope * index)[:, None], np.ones(4)) is None


def test_no_direction_is_sought_with_fewer_runs_than_it_takes():
    x = normal_points(30, 15)
    assert best_spline(alone(x), np.tanh(x.sum(axis=1, keepdims=True)), np.ones(15)) is None


def test_the_polynomials_are_orthonormal_for_any_distribution():
    sample = np.column_stack([stats.beta(2, 5).ppf(uq.Sobol().points(2048, 1, seed=0)[:, 0]), np.arange(2048) % 3])
    recurrence, reach = Recurrence.of(sample), np.array([[0, 0], [1, 2]])
    continuous = recurrence.terms(sample, np.column_stack([np.arange(6), np.zeros(6, dtype=int)]), reach)
    np.testing.assert_allclose(continuous.T @ continuous / 2048, np.eye(6), atol=1e-9)
    assert not recurrence.terms(sample, np.array([[0, 3]]), reach).any()  # three values hold no cubic


def test_pure_noise_is_not_explained():
    recurrence, shares = Recurrence.of(normal_points(2048, 12, 1)), []
    for seed in range(30):
        noise = np.random.default_rng(seed).normal(size=(20, 1))
        blend = Blend(
            alone(normal_points(20, 12, seed)), noise, recurrence, zero=0, shares=np.full(20, 0.05), thorough=True
        )
        shares.append(np.mean(blend.residuals**2) / noise.var(ddof=1))
    assert np.median(shares) > 0.7 and min(shares) > 0.1


def test_coordinates_take_logarithms_and_categories_and_drop_constants():
    z = normal_points(1024, 2)
    sample = np.column_stack([np.exp(z[:, 0]), np.full(1024, 7.0), z[:, 1], np.arange(1024) % 3])
    coordinates = Coordinates.of(sample, np.array([False, False, False, True]))(sample)
    np.testing.assert_allclose(coordinates[:, :2], (z - z.mean(axis=0)) / z.std(axis=0), atol=1e-9)
    np.testing.assert_array_equal(coordinates[:, 2:] > 0, sample[:, 3:] == np.arange(3))


@given(st.integers(1, 32), st.integers(0, 99))
def test_replicates_of_a_sum_give_the_sum_of_its_squares(n, source):
    terms = np.random.default_rng(source).normal(size=n)
    assert mean_square_deviation(signs(n, source) @ terms) == pytest.approx(terms @ terms)
