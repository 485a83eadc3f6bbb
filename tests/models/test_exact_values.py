"""The stated moments, against integrals of the models as they ship."""

from functools import reduce

import numpy as np
import pytest
from scipy import stats

from uqflow_models import EXACT, HIERARCHIES

REPLICATES = 16


def tensor_rule(hierarchy, nodes):
    """Gauss–Legendre points and weights, for uniform inputs."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    dimension = hierarchy.inputs.dimension
    grid = np.stack(np.meshgrid(*[(points + 1) / 2] * dimension), axis=-1).reshape(-1, dimension)
    return hierarchy.inputs.transform(grid), reduce(np.kron, [weights / 2] * dimension)


def sobol_inputs(hierarchy, samples, rng):
    return hierarchy.inputs.transform(stats.qmc.Sobol(hierarchy.inputs.dimension, bits=52, rng=rng).random(samples))


# Open-ended problems have no finest model to integrate; their limits are checked with their other tests.
@pytest.mark.parametrize("name", sorted(EXACT.keys() - {"option-levels", "heat", "heat-plate"}))
def test_moments_agree_with_randomized_qmc(name):
    hierarchy, exact = HIERARCHIES[name](), EXACT[name]
    rng = np.random.default_rng(0)
    errors, samples = [], 2**13 if hierarchy.inputs.dimension < 100 else 2**9
    for _ in range(REPLICATES):
        centred = hierarchy.models[-1].function(sobol_inputs(hierarchy, samples, rng)) - exact.mean
        errors.append((centred.mean(), np.mean(centred**2) - exact.variance))
    assert np.all(np.abs(np.mean(errors, axis=0)) <= stats.t.isf(5e-5, REPLICATES - 1) * stats.sem(errors))


@pytest.mark.parametrize("name", ["monomial", "tunable", "smooth"])
def test_moments_agree_with_gauss_quadrature(name):
    hierarchy, exact = HIERARCHIES[name](), EXACT[name]
    points, weights = tensor_rule(hierarchy, 14)
    outputs = hierarchy.models[-1].function(points)
    mean = weights @ outputs
    assert (mean, weights @ (outputs - mean) ** 2) == pytest.approx((exact.mean, exact.variance), abs=1e-13)


@pytest.mark.parametrize("name", ["monomial", "tunable"])
def test_covariances_agree_with_gauss_quadrature(name):
    hierarchy = HIERARCHIES[name]()
    points, weights = tensor_rule(hierarchy, 6)
    covariance = np.cov([model.function(points) for model in hierarchy.models], aweights=weights, ddof=0)
    assert np.array(EXACT[name].covariance) == pytest.approx(covariance, abs=1e-13)


@pytest.mark.parametrize("name", ["smooth", "skewed", "kinked", "additive", "high-dimensional"])
def test_cheap_models_are_biased_and_improve_with_cost(name):
    hierarchy, exact = HIERARCHIES[name](), EXACT[name]
    points = sobol_inputs(hierarchy, 2**13, np.random.default_rng(0))
    outputs = np.array([model.function(points) for model in hierarchy.models])
    correlations = np.corrcoef(outputs)[-1]
    assert np.all(np.diff(correlations) > 0)
    assert 0.5 < correlations[0] < correlations[-2] < 0.999
    # Even the cheap models that follow the truth best cannot stand in for it.
    differences = outputs[:-1] - outputs[-1]
    assert np.all(np.abs(outputs[:-1].mean(axis=1) - exact.mean) > 4 * stats.sem(differences, axis=1))


def test_the_skewed_problem_is_skewed():
    hierarchy = HIERARCHIES["skewed"]()
    assert 2 < stats.skew(hierarchy.models[-1].function(sobol_inputs(hierarchy, 2**17, np.random.default_rng(0)))) < 4
