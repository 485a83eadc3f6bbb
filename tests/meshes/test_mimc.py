"""Refinement in several directions."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

import uqflow as uq
from tests.programs import answer
from tests.toys import SQUARE, every_sampler, ladders
from uqflow.allocation.design import mixed_differences
from uqflow.problem.meshes import combination, first_indices, next_indices
from uqflow_models import EXACT, heat

pytestmark = pytest.mark.filterwarnings("ignore:the error bar.*is itself uncertain")
LIMIT = EXACT["heat"]


def scaled(index, x):
    """Its limit is uniform on (1, 2)."""
    return (1 + x[..., 0]) * np.prod([1 + (0.2 + 0.2 * x[..., 1]) * 2.0 ** (-level * 1.5) for level in index], axis=0)


def product(max_level=(9, 9), function=scaled):
    def make(index):
        return uq.Model(partial(function, index), 2 ** sum(index), vectorized=True)

    return uq.Hierarchy.from_levels(make, SQUARE, max_level=max_level)


def test_the_shipped_problem_is_the_implicit_euler_method():
    (peak, ripple, a), cells, steps = (1.1, 0.4, 0.07), 8, 8
    x = np.arange(1, cells) / cells
    u = peak * np.sin(np.pi * x) + ripple * np.sin(3 * np.pi * x)
    matrix = np.eye(cells - 1) + a * cells**2 / steps * linalg.toeplitz([2, -1] + [0] * (cells - 3))
    for _ in range(steps):
        u = np.linalg.solve(matrix, u)
    assert heat()._make_model((1, 2)).function(np.array([[peak, ripple, a]])) == pytest.approx(u[cells // 2 - 1])


@pytest.mark.parametrize("name, directions", [("heat", 2), ("heat-plate", 3)])
def test_its_exact_moments_are_those_of_a_very_fine_mesh(name, directions):
    hierarchy = heat(directions=directions, max_level=14)
    x = hierarchy.inputs.transform(stats.qmc.Sobol(directions + 1, rng=0).random(2**16))
    y = hierarchy._make_model((14,) * directions).function(x)
    assert (y.mean(), y.var()) == pytest.approx((EXACT[name].mean, EXACT[name].variance), rel=5e-4)


@given(st.lists(st.integers(0, 3), min_size=1, max_size=3), st.randoms())
def test_a_full_box_of_indices_adds_up_to_its_corner(most, random):
    indices = list(first_indices(most := tuple(most)))
    while candidates := next_indices(indices, most):
        indices.append(random.choice(candidates))
    assert combination(indices) == {indices.index(most): 1}
    assert [group[-1] for group in mixed_differences(indices).groups] == list(range(len(indices)))


@pytest.mark.parametrize(("sampler", "goal"), [("random", {"tolerance": 0.01}), ("sobol", {"budget": 20_000})])
def test_with_one_direction_it_is_mlmc(sampler, goal):
    ours, plain = (kind(ladders(), statistic="std", sampler=sampler).run(**goal, seed=0) for kind in (uq.MIMC, uq.MLMC))
    assert answer(ours) == answer(plain)


@every_sampler
def test_it_meets_its_tolerance_with_the_bias(sampler):
    result = uq.MIMC(heat(), sampler=sampler).run(tolerance=2e-3, seed=0)
    assert result.converged
    assert max(result.stderr, result.bias) <= 2e-3 / np.sqrt(2)
    assert abs(result.value - LIMIT.mean) <= result.bias + 4 * result.stderr
    assert abs(result.variance.extrapolated.value - LIMIT.variance) <= 4 * result.variance.extrapolated.stderr


def test_the_bias_of_a_set_is_that_of_its_models():
    result = uq.MIMC(product((9, 9, 9)), sampler="sobol").run(tolerance=3e-3, seed=0)
    indices, x = result.levels.indices, uq.Sobol().points(2**14, 2, seed=0)
    own = sum(weight * scaled(indices[at], x).mean() for at, weight in combination(indices).items())
    assert result.value == pytest.approx(own, abs=4 * result.stderr)
    assert result.extrapolated.value - result.value == pytest.approx(1.5 - own, abs=2 * result.mesh.stderr)
    assert result.mesh.stderr < 3e-3 / np.sqrt(2)


def test_it_shows_the_rates_of_each_direction_and_beats_the_diagonal():
    result = uq.MIMC(heat(directions=3)).run(tolerance=1e-3, seed=0)
    rates = uq.Auto(heat(directions=3)).run(tolerance=1e-4, seed=0).levels
    assert rates.alpha == pytest.approx([2, 2, 1], abs=0.4)
    assert rates.beta == pytest.approx([4, 4, 2], abs=0.5)
    assert rates.gamma == pytest.approx([1, 1, 1])
    assert 10 * result.cost < uq.MLMC(heat(directions=3), pilot=8).run(tolerance=1e-3, seed=0).cost


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
@pytest.mark.parametrize(
    "statistic, limit",
    [("std", 12**-0.5), ("quantile(0.8)", 1.8), ("P(>1.7)", 0.3), ("cvar(0.8)", 1.9), ("covariance", 1 / 12)],
)
def test_any_statistic(statistic, limit):
    result = uq.MIMC(product(), statistic=statistic).run(tolerance=limit / 30, seed=0)
    assert abs(result.value - limit) < limit / 10
    assert abs(result.value - limit) <= result.bias + 4 * result.stderr


def test_a_field():
    grid = np.linspace(1, 2, 300)
    result = uq.Auto(product(function=lambda index, x: scaled(index, x)[:, None] * grid)).run(tolerance=0.01, seed=0)
    assert np.abs(result.value - 1.5 * grid).max() < 0.03
    assert result.extrapolated.value.shape == grid.shape


def test_a_cluster_and_a_store_give_the_same_answer(threads, tmp_path):
    run = partial(uq.MIMC(product()).run, tolerance=0.02, seed=0)
    first, again = run(client=threads, store=tmp_path / "runs"), run(store=tmp_path / "runs")
    assert first.value == again.value == run().value
    assert again.recalled == sum(again.evaluations.values())
    first.save(tmp_path / "saved.json")
    loaded = uq.load(tmp_path / "saved.json")
    assert loaded.estimate("P(>1.7)").extrapolated.value == first.estimate("P(>1.7)").extrapolated.value
    assert loaded.plot(kind="indices").get_title() == "The set of indices"


@pytest.mark.filterwarnings("ignore::uqflow.UQWarning")
@pytest.mark.parametrize("estimator", [uq.MIMC, uq.Auto, uq.MLMC])
def test_a_budget_is_kept(estimator):
    result = estimator(product()).run(budget=5000, seed=0)
    assert result.cost <= 5000
    assert abs(result.value - 1.5) <= 1.5 * result.bias + 4 * result.stderr


@pytest.mark.parametrize("estimator", [uq.MIMC, uq.MLMC])
def test_a_direction_that_ends_too_early_is_not_converged(estimator):
    with pytest.warns(uq.UQWarning, match=r"max_level=\(2, 9\) was reached"):
        result = estimator(product((2, 9))).run(tolerance=5e-3, seed=0)
    assert not result.converged
    assert result.interval()[0] < 1.5 < result.interval()[1]


@pytest.mark.parametrize("error", [max, np.hypot, lambda h, k: np.hypot(h * h, k)], ids=["max", "norm", "skewed"])
def test_an_error_that_the_coarser_direction_sets_is_followed(error):
    hierarchy = product(function=lambda index, x: (1 + x[:, 0]) * (1 + 0.3 * error(*0.5 ** np.array(index))))
    result = uq.Auto(hierarchy).run(tolerance=0.01, seed=0)
    assert abs(result.value - 1.5) < 0.015


def test_the_sizes_of_meshes_count_in_each_direction():
    def make(index):
        h = 1 / (4 + 2 * index[0])
        return uq.Model(
            lambda x: (1 + x[:, 0]) * (1 + h + 0.1 * 4.0 ** -index[1]), 2 ** index[1] / h, vectorized=True, mesh_size=h
        )

    result = uq.Auto(uq.Hierarchy.from_levels(make, SQUARE, max_level=(30, 6))).run(tolerance=0.07, seed=0)
    assert result.bias == pytest.approx(result.value - 1.5, rel=0.25)


def test_it_is_a_row_of_compare():
    comparison = uq.compare(heat(), tolerance=5e-3, seed=0, estimators=["mlmc", "mimc"], samplers=["random"], verify=3)
    assert comparison.best_row.estimator == "MIMC"
    assert 0.5 < comparison.best_row.cost / comparison.best_row.observed_cost < 2
    assert comparison.best.run(tolerance=5e-3).recalled


def test_listed_designs_share_a_set():
    def make(index):
        return uq.Model(lambda a, b, d: d * scaled(index, np.stack([a, b], -1)), 2 ** sum(index), vectorized=True)

    inputs = uq.Inputs({"a": stats.uniform(), "b": stats.uniform(), "d": uq.DesignVariable([1, 2.5])})
    result = uq.MIMC(uq.Hierarchy.from_levels(make, inputs, max_level=(9, 9))).run(tolerance=0.03, seed=0)
    assert [result.at(d=d).value for d in (1, 2.5)] == pytest.approx([1.5, 3.75], abs=0.1)


def test_no_one_model_stands_for_a_set():
    with pytest.raises(ValueError, match="no one finest model"):
        uq.MIMC(product()).run(tolerance=0.05, seed=0).sensitivity()
