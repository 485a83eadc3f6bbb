"""At a large budget, whole counts must reproduce the published real-valued optima."""

from itertools import combinations, pairwise

import numpy as np
import pytest

import uqflow as uq
from tests.allocation.problems import monomials, random_problem
from uqflow.allocation import mlmf
from uqflow.allocation.allocation import KnownProblem, covariance_root
from uqflow.allocation.design import best_linear

BUDGET = 1e6


def test_monte_carlo():
    assert uq.MC.allocate([[4.0]], [3], budget=100).variance == pytest.approx(4 / 33)
    assert uq.MC.allocate([[4.0]], [3], tolerance=0.1).groups[0].samples == 400
    assert uq.MC.allocate([[4.0]], [0.1], budget=0.3).groups[0].samples == 3


def test_mlmc_follows_giles():
    covariance, costs = monomials()
    differences = np.eye(5) - np.eye(5, k=-1)
    variances, level_costs = np.diag(differences @ covariance @ differences.T), np.abs(differences) @ costs
    counts = np.sqrt(variances / level_costs) * np.sqrt(variances * level_costs).sum() / 1e-5**2
    allocation = uq.MLMC.allocate(covariance, costs, tolerance=1e-5)
    assert [group.samples for group in allocation.groups] == pytest.approx(counts, rel=1e-4)


def mfmc_effort(covariance, costs, cheap):
    """Variance times budget of Peherstorfer et al. (2016), or infinity where their conditions fail."""
    squared = covariance[-1] ** 2 / np.diag(covariance) / covariance[-1, -1]
    chain = [len(costs) - 1, *sorted(cheap, key=lambda model: -squared[model])]
    gaps = -np.diff([*squared[chain], 0])
    if any(later <= earlier for earlier, later in pairwise(gaps / costs[chain])):
        return np.inf
    return covariance[-1, -1] * np.sqrt(gaps * costs[chain]).sum() ** 2


@pytest.mark.parametrize("flaw", ["none", "anticorrelated", "costly"])
@pytest.mark.parametrize("seed", range(4))
def test_mfmc_picks_the_best_subset(seed, flaw):
    covariance, costs = random_problem(seed, 6, flaw)
    best = min(mfmc_effort(covariance, costs, cheap) for size in range(6) for cheap in combinations(range(5), size))
    assert uq.MFMC.allocate(covariance, costs, budget=BUDGET).variance * BUDGET == pytest.approx(best, rel=1e-5)


def test_control_variate():
    rho, costs = 0.9, [0.01, 1]
    covariance = [[4, 6 * rho], [6 * rho, 9]]
    ratio = np.sqrt(100 * rho**2 / (1 - rho**2))
    allocation = uq.MFMC.allocate(covariance, costs, budget=BUDGET)
    shared, alone = allocation.groups
    assert 1 + alone.samples / shared.samples == pytest.approx(ratio, rel=1e-3)
    assert allocation.variance == pytest.approx(9 / shared.samples * (1 - (1 - 1 / ratio) * rho**2), rel=1e-4)

    known = KnownProblem.checked(covariance, costs, 101, None).solve([best_linear([(0, 1)], {1: 1.0}, known=[0])])
    assert known.variance == pytest.approx(9 * (1 - rho**2) / 100)
    assert known.groups[0].weights == pytest.approx([-6 * rho / 4, 1])


@pytest.mark.parametrize("free_ratio", [False, True])
def test_mlmf_ratio(free_ratio):
    covariance = monomials()[0][np.ix_([1, 2, 3, 4], [1, 2, 3, 4])]
    fine = np.array([0, 0, -1, 1])
    controls = np.eye(4)[:2] if free_ratio else np.array([[-1, 1, 0, 0]])
    cross = controls @ covariance @ fine
    squared = cross @ np.linalg.solve(controls @ covariance @ controls.T, cross) / (fine @ covariance @ fine)
    ratio = mlmf.extra_ratio(covariance_root(covariance)[None], 2, 1000, 1, free_ratio=free_ratio)
    assert ratio == pytest.approx(np.sqrt(1000 * squared / (1 - squared)) - 1)
    assert mlmf.extra_ratio(covariance_root(covariance)[None], 2, 1, 1000, free_ratio=free_ratio) == 0
