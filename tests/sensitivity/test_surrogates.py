"""A control variate is unbiased only if the variances that a surrogate claims are truly its own."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import uqflow as uq
from uqflow.sensitivity.allocation import grown
from uqflow.surrogates.controls.basis import CHANCES, WIDTH, Basis, cells_of
from uqflow.surrogates.controls.expansion import NONE, Expansion
from uqflow.surrogates.controls.ridge import Ridge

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


@given(
    st.lists(st.tuples(st.floats(0, 1), st.floats(1e-3, 1e3), st.integers(1, 64)), min_size=1, max_size=4),
    st.floats(0, 1e6),
)
def test_sizes_are_nested_and_affordable(levels, spare):
    scatter, prices, held = map(np.array, zip(*levels, strict=True))
    sizes = grown(scatter[None], prices, sorted(held), spare, 4)
    assert sizes == sorted(sizes) and (sizes >= np.sort(held)).all()
    assert prices @ sizes <= (prices @ np.sort(held) + spare) * (1 + 1e-12)
