from itertools import combinations

import numpy as np
import pytest
from scipy import optimize

import uqflow as uq
from studies import allocation as study
from tests.allocation.problems import assert_valid, blue_variance, random_problem
from uqflow.allocation import blue_bound
from uqflow.allocation.allocation import covariance_root
from uqflow.allocation.blue import BlueProblem
from uqflow.allocation.blue_groups import further_groups
from uqflow.allocation.target import VarianceTarget

# The reference optimizer of older SciPy steps a rounding error outside its bounds.
pytestmark = pytest.mark.filterwarnings("ignore:Values in x were outside bounds")


def subsets(models):
    return [group for size in range(1, models + 1) for group in combinations(range(models), size)]


def least_ratio(covariances, costs, budget, held):
    """The least worst variance over real counts, by a general optimizer on the textbook formula."""
    groups = subsets(len(costs))
    prices = np.array([costs[list(group)].sum() for group in groups])
    floors = np.array([held.get(group, 0) for group in groups])

    def logs(shares):
        return np.log([blue_variance(one, groups, floors + budget * shares / prices) for one in covariances])

    start = np.full(len(groups), 1 / len(groups))
    constraints = [
        {"type": "eq", "fun": lambda x: x[1:].sum() - 1},
        {"type": "ineq", "fun": lambda x: x[0] - logs(x[1:])},
    ]
    bounds = [(None, None)] + [(1e-10, 1)] * len(groups)
    found = optimize.minimize(
        lambda x: x[0], [logs(start).max(), *start], bounds=bounds, constraints=constraints, tol=1e-11, method="SLSQP"
    )
    return np.exp(logs(found.x[1:]).max())


@pytest.mark.parametrize(("seed", "models"), [(0, 2), (1, 3), (2, 3), (3, 4)])
def test_the_bound_is_the_real_optimum(seed, models):
    covariance, costs = random_problem(seed, models)
    allocation = uq.MLBLUE.allocate(covariance, costs, budget=500)
    assert allocation.lower_bound == pytest.approx(least_ratio([covariance], costs, 500, {}), rel=1e-5)
    groups, counts = zip(*((group.models, group.samples) for group in allocation.groups), strict=True)
    assert allocation.variance == pytest.approx(blue_variance(covariance, groups, counts))
    assert 0 <= allocation.gap < 0.02


def test_the_bound_for_a_tolerance_holds_at_the_cost_reached():
    problem = random_problem(0, 3)
    allocation = uq.MLBLUE.allocate(*problem, tolerance=0.05)
    assert allocation.lower_bound == pytest.approx(uq.MLBLUE.allocate(*problem, budget=allocation.cost).lower_bound)
    assert allocation.to_dict()["gap"] == allocation.gap < 0.02


@pytest.mark.parametrize("flaw", ["none", "singular", "copy of the truth", "costly"])
@pytest.mark.parametrize("width", [2, 2048])
def test_generated_groups_never_prove_more_than_all_groups(monkeypatch, flaw, width):
    covariance, costs = random_problem(1, 8, flaw)
    problem = BlueProblem.of(covariance_root(covariance)[None], costs)
    exact = blue_bound.certified_pool(problem)[1]
    monkeypatch.setattr(blue_bound, "_MOST_ENUMERATED", 0)
    monkeypatch.setattr(blue_bound, "_WIDE", width)
    bound = blue_bound.certified_pool(problem)[1]
    assert (bound is None and width == 2) or 0.99 * exact <= bound <= exact


def test_too_many_models_to_enumerate():
    covariance, costs = random_problem(0, 14)
    allocation = uq.MLBLUE.allocate(covariance, costs, budget=1e4)
    assert_valid(allocation, covariance, costs)
    assert allocation.gap < 0.02


@pytest.mark.parametrize("outputs", [1, 2])
def test_further_groups_serve_the_worst_output_around_held_samples(outputs):
    covariances = [random_problem(seed, 3)[0] for seed in range(outputs)]
    covariances = [covariance / covariance[-1, -1] for covariance in covariances]
    costs, held = np.array([0.002, 0.05, 1]), {(0, 1, 2): 30}
    root = np.array([covariance_root(covariance) for covariance in covariances])
    counts = further_groups(root, costs, held, VarianceTarget(np.ones(outputs), 100), least=2)
    prices = np.array([costs[list(group)].sum() for group in counts])
    extra = np.array([count - held.get(group, 0) for group, count in counts.items()])
    assert (extra >= 0).all() and extra @ prices <= 100 * (1 + 1e-9)
    reached = max(blue_variance(covariance, list(counts), counts.values()) for covariance in covariances)
    # New groups carry a surcharge of a tenth.
    assert reached <= 1.1 * least_ratio(covariances, costs, 100, held)


def test_a_known_mean_needs_no_group_of_its_own():
    covariance, costs = random_problem(0, 3)
    root, target = covariance_root(covariance)[None], VarianceTarget(np.ones(1), 1000)
    assert (0,) in further_groups(root, costs, {(0, 1, 2): 30}, target, least=2)
    assert (0,) not in further_groups(root, costs, {(0, 1, 2): 30}, target, least=2, known=[0])


def test_the_study(tmp_path, capsys):
    file = tmp_path / "problems.json"
    file.write_text(
        '[{"name": "pair", "covariance": [[1, 0.9], [0.9, 1]], "costs": [0.01, 1], "budget": 100,'
        ' "best_peer_variance": 0.01}]'
    )
    rows = study.main([str(file), "--models", "3"])
    assert len(rows) == 4 and rows[0].to_peer < 1 and "pair" in capsys.readouterr().out
    assert all(row.gap < 0.02 and 1 <= row.acv <= row.mfmc for row in rows)
