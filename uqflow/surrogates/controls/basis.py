"""Orthonormal functions of each input: polynomials, then a few hinges, which follow kinks that polynomials cannot.

They are tabulated on cells of the unit interval, finer towards its ends, and are constant within each. So they suit any
distribution, discrete ones too, and their means and products are exact whatever the input's own moments are.

Cell c has the probability P_c, `CHANCES`. An input's `(WIDTH, cells)` functions φ come by Gram and Schmidt's procedure
from polynomials in its value, or in its normal score or its probability u if it has tails, and from |u - knot|:

    Σ_c P_c φ_k(c) = 0          Σ_c P_c φ_k(c) φ_l(c) = 1 if k = l, and else 0
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import special

from ..._util.types import Floats, Integers
from ...problem import Inputs

_EVEN, _SPLIT = 4096, 16
"""Of so many equal cells, so many at each end are cut anew, evenly in the normal score."""
_TAIL = np.append(0, special.ndtr(np.linspace(-6.5, special.ndtri(_SPLIT / _EVEN), 160)))[:-1]
_EDGES = np.concatenate([_TAIL, np.arange(_SPLIT, _EVEN - _SPLIT + 1) / _EVEN, 1 - _TAIL[::-1]])
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
CHANCES = np.diff(_EDGES)
AVERAGED = len(CHANCES)
"""A cell in which every function takes its mean. An input put there is integrated out."""

_DEGREE, _TAILED_DEGREE = 10, 4
_KNOTS = np.array([4, 2, 6, 1, 3, 5, 7]) / 8
WIDTH = _DEGREE + len(_KNOTS)


@dataclass(frozen=True)
class Basis:
    """`tables[kinds[input], function, cell]`, without the constant. An input with few values has rows of zeros.

    `rough` says that a fit will miss something rare: the far tail of an input, or the exact place of a jump.
    """

    tables: Floats
    kinds: Integers
    rough: bool

    @classmethod
    @lru_cache(maxsize=4)
    def choices(cls, inputs: Inputs, dimension: int) -> list[Basis]:
        """For the first coordinates: polynomials that grow in the tails and, if there are any, ones that level off."""
        quantiles = inputs._transform(np.outer(_MIDDLES, np.ones(dimension))).T[inputs._layout.random[:dimension]]
        if inputs._dependent is not None:  # a coordinate of the cube may then drive a normal score, and not one input
            quantiles[inputs._dependent[:dimension].sum(axis=1) > 1] = special.ndtri(_MIDDLES)
        has_tails = inputs._tailed[:dimension]
        shapes: dict[tuple[bytes, bytes, bool], int] = {}
        kinds, rough = [], bool(has_tails.any())
        for values, tailed in zip(np.nan_to_num(quantiles), has_tails, strict=True):
            _, support = np.unique(values, return_inverse=True)
            chances = np.bincount(support, CHANCES)
            probabilities = (np.cumsum(chances) - chances / 2)[support]
            rough |= bool(chances.max() > 1.5 / _EVEN)
            # Inputs that differ only in location and scale share a table.
            variable = np.round((values / 2 - values[0] / 2) / (np.ptp(values / 2) or 1), 10) + 0.0
            kinds.append(shapes.setdefault((variable.tobytes(), probabilities.tobytes(), bool(tailed)), len(shapes)))
        return [
            cls(np.array([_table(*shape, growing) for shape in shapes]), np.array(kinds), rough)
            for growing in (True, False)[: 1 + has_tails.any()]
        ]

    def at(self, functions: Integers, cells: Integers) -> Floats:
        """`(functions, samples)` values at `(inputs, samples)` cells. Function k of input i is number i WIDTH + k."""
        inputs, which = np.divmod(functions, WIDTH)
        return self.tables.take(((self.kinds[inputs] * WIDTH + which) * (AVERAGED + 1))[:, None] + cells[inputs])

    def all_at(self, cells: Integers) -> Floats:
        """`(inputs, WIDTH, samples)`."""
        return self.at(np.arange(len(cells) * WIDTH), cells).reshape(len(cells), WIDTH, -1)

    def curves(self, effects: Floats) -> Floats:
        """`(inputs, cells)` sums of each input's functions, with `(inputs, WIDTH)` coefficients."""
        return np.array([effect @ self.tables[kind] for effect, kind in zip(effects, self.kinds, strict=True)])


def cells_of(points: Floats) -> Integers:
    """`(inputs, samples)` cells of `(samples, inputs)` points in the unit cube."""
    cells = np.multiply(points.T, _EVEN, order="C").astype(int)
    outer = (cells < _SPLIT) | (cells >= _EVEN - _SPLIT)
    cells += len(_TAIL) - _SPLIT
    cells[outer] = np.searchsorted(_EDGES[1:-1], points.T[outer], side="right")
    return cells


@lru_cache(maxsize=16)
def _table(variable: bytes, probabilities: bytes, tailed: bool, growing: bool) -> Floats:
    x, u = np.frombuffer(variable), np.frombuffer(probabilities)
    smooth = [*legvander(2 * x - 1, _DEGREE).T[1:]]
    if tailed:
        # High degrees live in the tails alone, where no sample holds them in check. So does a very heavy input itself.
        squares = np.square(x - CHANCES @ x) * CHANCES
        tame = squares[np.minimum(u, 1 - u) < 1e-6].sum() < 0.1 * squares.sum()
        rest = legvander(special.ndtri(u), _TAILED_DEGREE) if growing else legvander(2 * u - 1, _DEGREE - 2)
        smooth = [*[x] * int(tame), *rest.T[1:], u]
    table, found = np.zeros((WIDTH + 1, AVERAGED)), 1
    table[0] = 1
    for function in [*smooth, *np.abs(u - _KNOTS[:, None])]:
        rest, size = function, np.sqrt(CHANCES @ np.square(function))
        for _ in range(2):  # once leaves rounding errors that matter when functions nearly coincide
            rest = rest - (table @ (CHANCES * rest)) @ table
        if (spread := np.sqrt(CHANCES @ np.square(rest))) > 1e-5 * size:
            table[found], found = rest / spread, found + 1
    return np.pad(table[1:], ((0, 0), (0, 1)))
