"""A control variate is unbiased only if the variances that a surrogate claims are truly its own."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from uqflow.sensitivity.allocation import grown
from uqflow.sensitivity.covariances import summed_products
from uqflow.sensitivity.formulas import Formula
from uqflow.sensitivity.table import by_entry
from uqflow.surrogates.controls.basis import CHANCES, WIDTH, Basis, cells_of
from uqflow.surrogates.controls.expansion import NONE, Expansion
from uqflow.surrogates.controls.ridge import Ridge
from uqflow.surrogates.controls.series import Series

SETS = np.array(list(product([False, True], repeat=3)))


@pytest.mark.parametrize(
    "marginal",
    [stats.uniform(), stats.norm(1e6), stats.lognorm(1), stats.cauchy(), stats.poisson(2), stats.randint(1, 2)],
)
def test_bases_are_orthonormal(marginal):
    for basis in Basis.choices(uq.Inputs([marginal]), 1):
        table = np.vstack([np.ones(len(CHANCES)), basis.tables[0, :, :-1]])
        np.testing.assert_allclose((table * CHANCES) @ table.T, np.diag(table.any(axis=1)), atol=1e-9)


def test_each_cell_holds_its_own_probability():
    edges = np.append(0, np.cumsum(CHANCES))
    for along in (0.01, 0.99):
        assert np.array_equal(cells_of((edges[:-1] + along * CHANCES)[:, None])[0], np.arange(len(CHANCES)))


@pytest.mark.parametrize("form", [Expansion, Ridge])
def test_partial_variances_match_a_full_enumeration(form):
    rng, (basis,) = np.random.default_rng(0), Basis.choices(uq.Inputs([stats.randint(0, 4)] * 3), 3)
    effects = np.pad(rng.normal(size=(3, 3)), ((0, 0), (0, WIDTH - 3)))
    if form is Expansion:
        terms = np.array([[WIDTH + 1, 0, NONE, NONE], [2 * WIDTH, WIDTH, 2, NONE]])
        surrogate = Expansion(basis, 0.3, 0.7, effects, terms, rng.normal(size=2))
    else:
        surrogate = Ridge(basis, np.rint(2000 * basis.curves(effects)).astype(int), rng.normal(size=8192))
    cells = cells_of(np.array(list(product(np.arange(0.125, 1, 0.25), repeat=3))))
    values = surrogate(cells, cells, SETS[:1]).reshape(4, 4, 4)
    means = [np.broadcast_to(values.mean(tuple(np.flatnonzero(~one)), keepdims=True), values.shape) for one in SETS]
    assert surrogate.mean == pytest.approx(values.mean())
    np.testing.assert_allclose(surrogate.parts(cells, SETS), np.reshape(means, (8, -1)), atol=1e-9)
    np.testing.assert_allclose(surrogate.closed(SETS), np.var(means, axis=(1, 2, 3)), atol=1e-9)


def test_partial_covariances_match_a_full_enumeration():
    rng, (basis,) = np.random.default_rng(0), Basis.choices(uq.Inputs([stats.randint(0, 4)] * 3), 3)
    terms = np.array([[1, NONE, NONE], [WIDTH + 1, 0, NONE], [2 * WIDTH, WIDTH, 2]])
    series = Series(basis, np.array([1.0, -2]), terms, rng.normal(size=(2, 3)))
    cells = cells_of(np.array(list(product(np.arange(0.125, 1, 0.25), repeat=3))))
    values = series(cells, cells, SETS[:1]).reshape(2, 4, 4, 4)
    means = [values.mean(tuple(1 + np.flatnonzero(~one))).reshape(2, -1) for one in SETS]
    np.testing.assert_allclose(series.closed(SETS), [np.cov(one, bias=True) for one in means], atol=1e-9)


@given(st.integers(0, 2**32), st.integers(1, 4), st.booleans(), st.booleans())
def test_the_covariances_of_scores_give_the_terms_of_every_entry(seed, scores, second_order, original):
    rng, formula = np.random.default_rng(seed), Formula(np.eye(3, 4, dtype=bool), second_order, original)
    values, shapes = rng.normal(size=(len(formula.swaps), scores, 5)), rng.normal(size=(scores, 2))
    directly = [formula.terms(shape @ values)[1:].sum(axis=1) for shape in shapes.T]
    np.testing.assert_allclose(by_entry(formula.squares(values, summed_products), shapes).T, directly, atol=1e-9)


@given(
    st.lists(st.tuples(st.floats(0, 1), st.floats(1e-3, 1e3), st.integers(1, 64)), min_size=1, max_size=4),
    st.floats(0, 1e6),
)
def test_sizes_are_nested_and_affordable(levels, spare):
    scatter, prices, held = map(np.array, zip(*levels, strict=True))
    sizes = grown(scatter[None], prices, sorted(held), spare, 4)
    assert sizes == sorted(sizes) and (sizes >= np.sort(held)).all()
    assert prices @ sizes <= (prices @ np.sort(held) + spare) * (1 + 1e-12)
