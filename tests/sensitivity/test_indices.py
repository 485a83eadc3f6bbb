"""The indices against exact values and against SciPy."""

import numpy as np
import pytest
from scipy import stats

import uqflow as uq
from studies.sensitivity_problems import PROBLEMS
from uqflow_models import exact, g_function, ishigami, kucherenko

ISHIGAMI = exact(ishigami())
PAIR = ISHIGAMI.total[2]


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", ["g-8", "kink-5", "jump-4", "least-4", "lognormal-product", "discrete"])
def test_exact_indices(name, agrees):
    problem = PROBLEMS[name]()
    result = uq.sobol_indices(problem.hierarchy, budget=3000, method="improved", seed=0)
    agrees(result, "first", problem.indices[0])
    agrees(result, "total", problem.indices[1])
    assert 0.85 * 3000 < result.cost <= 3000


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"control": False},
        {"method": "original"},
        {"method": "expansion"},
        {"sampler": "random"},
        {"sampler": "lattice"},
    ],
    ids=str,
)
def test_every_method_finds_the_one_interaction_of_ishigami(options, agrees):
    budget = 1000 if options.get("method") == "expansion" else 20_000
    result = uq.sobol_indices(ishigami(), budget=budget, second_order=True, seed=0, **options)
    agrees(result, "first", ISHIGAMI.first)
    agrees(result, "total", ISHIGAMI.total)
    agrees(result, "second", [[0, 0, PAIR], [0, 0, 0], [PAIR, 0, 0]])
    assert result.variance == pytest.approx(ISHIGAMI.variance, rel=0.1)


def test_the_error_is_below_scipys_and_is_the_one_stated():
    hierarchy, known, seeds = ishigami(), np.array([ISHIGAMI.first, ISHIGAMI.total]), range(16)
    ours = [uq.sobol_indices(hierarchy, budget=5 * 256, method="improved", seed=seed) for seed in seeds]
    options = {"func": lambda x: hierarchy.truth.function(x.T), "n": 256, "dists": hierarchy.inputs.marginals}
    theirs = [stats.sobol_indices(**options, rng=seed) for seed in seeds]
    error = rms([[one.first, one.total] - known for one in ours])
    assert error < rms([[one.first_order, one.total_order] - known for one in theirs]) / 5
    # Some 50 independent errors fix their root mean square to 10%.
    assert 0.7 < rms([[one.first_stderr, one.total_stderr] for one in ours]) / error < 1.5


def test_the_improved_formula_resolves_a_small_index():
    hierarchy = g_function([0, 1, 9999])
    improved, original = (
        uq.sobol_indices(hierarchy, budget=5000, seed=0, method=method, control=False)
        for method in ("improved", "original")
    )
    assert max(improved.first_stderr[2], abs(improved.first[2])) < original.first_stderr[2] / 100


@pytest.mark.parametrize(
    "groups",
    [{"pair": ["x1", "x3"], "alone": "x2"}, {"pair": (0, np.int64(2)), "alone": [1]}, [["x1", -1], 1]],
    ids=str,
)
def test_groups(groups, agrees):
    result = uq.sobol_indices(ishigami(), budget=1024, method="improved", groups=groups, seed=0)
    for kind in ("first", "total"):
        agrees(result, kind, [1 - ISHIGAMI.first[1], ISHIGAMI.first[1]])
    assert result.names == (tuple(groups) if isinstance(groups, dict) else ("x1+x3", "x2"))
    assert result.samples == {"ishigami": 256}


def test_correlated_inputs_in_one_group(single, agrees):
    inputs = uq.Inputs([stats.norm()] * 3, correlation=[[1, 0, 0.5], [0, 1, 0], [0.5, 0, 1]])
    result = uq.sobol_indices(
        single(lambda x: x.sum(axis=1), inputs), budget=2000, method="improved", groups=[[0, 2], [1]], seed=0
    )
    agrees(result, "first", [0.75, 0.25])


def test_a_constant_output_spoils_no_other(single, agrees):
    hierarchy = single(lambda x: np.c_[x @ [1, 2, 0], np.full(len(x), 0.1), x[:, 2]], outputs=["sum", "flat", "last"])
    with pytest.warns(uq.UQWarning, match="'flat' was constant") as caught:
        result = uq.sobol_indices(hierarchy, budget=1000, method="improved", seed=0)
    assert len(caught) == 1
    for kind in ("first", "total"):
        agrees(result, kind, [[0.2, 0, 0], [0.8, 0, 0], [0, 0, 1]])
    assert not result.total_stderr[:, 1].any()


@pytest.mark.parametrize(("scale", "offset"), [(1, 1e6), (1e-150, 0), (-1e150, 0)])
def test_units_change_nothing(single, scale, offset):
    plain = ishigami()
    moved = single(lambda x: scale * plain.truth.function(x) + offset, plain.inputs)
    one, other = (uq.sobol_indices(hierarchy, budget=640, method="improved", seed=0) for hierarchy in (plain, moved))
    np.testing.assert_allclose([other.first, other.total_stderr], [one.first, one.total_stderr], atol=1e-6)


def test_inputs_that_a_model_is_not_given_cost_nothing(single):
    result = uq.sobol_indices(single(lambda x: x[:, 0] ** 2, 6, dimension=1), budget=128, method="improved", seed=0)
    assert result.first.tolist() == result.total.tolist() == [1, 0, 0, 0, 0, 0]
    assert list(result.samples.values()) == [64]


def test_the_noise_of_a_stochastic_model_belongs_to_no_input(single, agrees):
    inputs = uq.Inputs([stats.norm()] * 2)
    hierarchy = single(lambda x, rng: x[0] + (x[1] + 1) * rng.normal(), inputs, stochastic=True, vectorized=False)
    result = uq.sobol_indices(hierarchy, budget=8192, seed=0)
    agrees(result, "first", [1 / 3, 0])
    agrees(result, "total", [1 / 3, 1 / 3])


def test_an_expansion_says_what_it_misses():
    problem = PROBLEMS["jump-4"]()
    with pytest.warns(uq.UQWarning, match="unexplained"):
        result = uq.sobol_indices(problem.hierarchy, budget=256, method="expansion", seed=0)
    low, high = result.interval(kind="total")
    assert ((low < problem.indices[1]) & (problem.indices[1] < high)).all()
    assert list(result.evaluations.values()) == [256]


@pytest.mark.parametrize("method", ["auto", "improved"])
def test_a_rare_value_that_was_not_drawn_is_no_proof_of_a_zero_index(single, method):
    inputs = uq.Inputs({"load": stats.norm(), "flaw": stats.bernoulli(1e-4), "fixed": stats.randint(1, 2)})
    with pytest.warns(uq.UQWarning, match="rare values of 'flaw', so"):
        uq.sobol_indices(
            single(lambda x: x @ [1, 100, 1], inputs), budget=100 if method == "auto" else 500, method=method, seed=0
        )


def test_what_sampling_cannot_resolve_is_not_shown():
    with pytest.warns(uq.UQWarning, match="unreliable"):
        result = uq.sobol_indices(kucherenko("2C", dimension=100), budget=6528, control=False, seed=0)
    assert not result.reliable
    assert "UNRELIABLE" in str(result) and "±" not in str(result)
    assert np.array_equal(result.interval(), [np.zeros(100), np.ones(100)])
