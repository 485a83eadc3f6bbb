"""The surrogate's terms have means of exactly zero; an error there would bias Auto silently."""

import itertools

import numpy as np
import pytest
from scipy import special

from uqflow.surrogates import polynomials
from uqflow.surrogates.controls import waves
from uqflow.surrogates.controls.smooth import fit_smooth


def quadrature(tailed):
    """Points of the unit interval with weights, exact to rounding for the terms of one input."""
    if tailed:
        z = np.linspace(-8, 8, 321)
        return special.ndtr(z), np.exp(-z * z / 2) / np.exp(-z * z / 2).sum()
    nodes, weights = np.polynomial.legendre.leggauss(60)
    return nodes / 2 + 0.5, weights / 2


@pytest.mark.parametrize("tailed", [False, True])
def test_the_polynomials_are_orthonormal(tailed):
    points, weights = quadrature(tailed)
    table = polynomials.tabulate(points[:, None], np.array([tailed]), 10)[:, 0]
    assert table * weights @ table.T == pytest.approx(np.eye(11), abs=1e-6)
    assert table[1:] @ weights == pytest.approx(0, abs=1e-10)


def test_the_waves_have_no_mean():
    (first, first_weights), (second, second_weights) = quadrature(False), quadrature(True)
    points, tailed = np.array(list(itertools.product(first, second))), np.array([False, True])
    values = waves.waves(waves.standardize(points, tailed), np.array([0.8, -0.6]), tailed)
    assert values @ np.outer(first_weights, second_weights).ravel() == pytest.approx(0, abs=1e-10)


def test_the_likeliest_terms_are_those_of_a_full_search():
    weights = -np.cumsum(np.random.default_rng(0).random((4, 5)), axis=1)
    weights[:, 0] = 0
    best = sorted(itertools.product(range(5), repeat=4), key=lambda degrees: -weights[range(4), degrees].sum())[:50]
    assert list(map(tuple, polynomials.likeliest(weights, 50))) == best


def test_the_direction_of_a_ridge_is_found():
    x = np.random.default_rng(1).standard_normal((600, 30))
    direction = np.arange(30.0) / np.linalg.norm(np.arange(30.0))
    y = np.exp(x @ direction / 2)
    assert waves.find_direction(x, y / y.std()) @ direction > 0.999


def lognormal(points):
    z = special.ndtri(points[..., 1])
    return 7 - np.exp(2 * points[..., 0] + 0.8 * z + 0.2 * np.sin(3 * points[..., 0]) * np.tanh(z))


def test_a_growing_surrogate_has_no_mean_and_follows_the_tail():
    points, tailed = np.random.default_rng(2).random((4, 128, 2)), np.array([False, True])
    fitted = fit_smooth(points, lognormal(points)[None], tailed, 60, grows=True)
    (first, first_weights), (second, second_weights) = quadrature(False), quadrature(True)
    grid, weights = np.array(list(itertools.product(first, second))), np.outer(first_weights, second_weights).ravel()
    assert [one(grid)[0] @ weights - one.mean[0] for one in fitted] == pytest.approx([0] * 4, abs=1e-9)
    far = np.array([[0.9, special.ndtr(4.5)]])
    plain = fit_smooth(points, lognormal(points)[None], tailed, 60, grows=False)
    wanted = 0.85 * (lognormal(far)[0] - lognormal(grid) @ weights)  # 15% is left in place
    with_factor, without = (abs(one(far)[0, 0] - one.mean[0] - wanted) for one in (fitted[0], plain[0]))
    assert with_factor < without / 2


@pytest.mark.parametrize("function", [lambda u: u.sum(axis=-1), lambda u: np.maximum(u.sum(axis=-1) - 1, 0)])
def test_an_additive_or_clipped_output_gets_no_growth_factor(function):
    points = np.random.default_rng(3).random((4, 128, 2))
    assert not fit_smooth(points, function(points)[None], np.zeros(2, dtype=bool), 60, grows=True)
