"""Improving a design by exchanging one coordinate between two points, which keeps a Latin hypercube Latin.

A criterion is a sum of energies over the pairs of the ``(n, d)`` points. With g_j a pair's gap in coordinate j,

    MAXIMIN                (Σ_j g_j²)^-16
    WRAPPED_MAXIMIN        (Σ_j (g_j - round(g_j))²)^-16
    WRAPPED_DISCREPANCY    Π_j (3/4) (3/2 - |g_j| + g_j²)

The ``(n, n)`` `sums` hold each pair's sum over j, of logarithms for the product. An exchange changes only the pairs of
its two points, so trying it takes O(n) (Jin, Chen, Sudjianto 2005).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._util.types import Floats, Integers

_PARTNERS = 24  # tried at each step
_STEPS_PER_VALUE, _MOST_STEPS = 8, 3000
_TIE = 1e-9  # so that rounding, which differs between machines, decides nothing


class Energy(NamedTuple):
    """A pair's energy is ``of_sum`` of the sum of ``of_gap`` over its coordinates."""

    of_gap: Callable[[Floats], Floats]
    of_sum: Callable[[Floats], Floats]


def _repulsion(squares: Floats) -> Floats:
    """Distance^-32, whose sum the closest pairs dominate (Morris, Mitchell 1995)."""
    energies = 1 / np.maximum(squares, 1e-18)
    for _ in range(4):
        energies *= energies
    return energies


MAXIMIN = Energy(np.square, _repulsion)
WRAPPED_MAXIMIN = Energy(lambda gap: np.square(gap - np.rint(gap)), _repulsion)
WRAPPED_DISCREPANCY = Energy(lambda gap: np.log(0.75 * (1.5 - np.abs(gap) + gap * gap)), np.exp)


def improve(points: Floats, energy: Energy, rng: np.random.Generator, kinds: Integers | None = None) -> Floats:
    """Return the points after a descent. Only points of the same kind exchange coordinates."""
    n, d = points.shape
    if n < 3 or d < 2:
        return points
    kinds = np.zeros(n, np.int64) if kinds is None else kinds
    alike = {kind: np.flatnonzero(kinds == kind) for kind in np.unique(kinds)}
    columns = points.T.copy()
    sums = np.zeros((n, n))
    for column in columns:
        sums += energy.of_gap(column[:, None] - column)

    sweep = max(n // 8, 8)
    for _ in range(0, min(_STEPS_PER_VALUE * n * d, _MOST_STEPS), sweep):
        # Points are moved as often as they are crowded.
        energies = energy.of_sum(sums)
        np.fill_diagonal(energies, 0)
        crowding = energies.sum(axis=1)
        chosen = rng.choice(n, sweep, p=crowding / crowding.sum())
        for point, j in zip(chosen, rng.integers(d, size=sweep), strict=True):
            others = alike[kinds[point]]
            partners = others if len(others) <= _PARTNERS else others[rng.integers(len(others), size=_PARTNERS)]
            _exchange_best(columns[j], sums, energy, point, partners)
    return columns.T.copy()


def _exchange_best(column: Floats, sums: Floats, energy: Energy, point: int, partners: Integers) -> None:
    changes = energy.of_gap(column[partners, None] - column) - energy.of_gap(column[point] - column)
    # The pair itself keeps its distance, and a point has none to itself.
    counted = np.ones(changes.shape, bool)
    counted[:, point] = counted[np.arange(len(partners)), partners] = False
    changes *= counted
    own, theirs = sums[point], sums[partners]
    before = (energy.of_sum(own) + energy.of_sum(theirs)).sum(axis=1, where=counted)
    gains = before - (energy.of_sum(own + changes) + energy.of_sum(theirs - changes)).sum(axis=1, where=counted)
    slack = _TIE * before.max()
    best = np.argmax(gains >= gains.max() - slack)
    if gains[best] > slack:
        partner = partners[best]
        column[[point, partner]] = column[[partner, point]]
        sums[:, point] = sums[point] = own + changes[best]
        sums[:, partner] = sums[partner] = theirs[best] - changes[best]
