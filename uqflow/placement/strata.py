"""Which cell each sample goes to.

Of H cells with `(H,)` probabilities p, the `shares`, cell h gets the fraction f_h of the samples, which then have the
weight p_h/f_h. Say it holds n_h samples, whose `scatter` S_h is n_h times their weighted variance. Neyman's rule is

    σ_h² = Σ_outputs (S_h/average + 2)/(n_h - 1 + 2)          average = Σ_h p_h S_h/(n_h - 1)
    f_h = 0.95 p_h σ_h/Σ_k p_k σ_k + 0.05 (p_h + 1/H)/2

where two samples are borrowed from the average cell, and the last term is the `uninformed` fraction.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.types import Floats, Integers
from ..problem.marginals import Transform
from ..samplers import Sampler
from ..samplers.base import Draw
from .cells import Cells
from .proposal import choose
from .streams import Source, serial_of

LEAST_PER_CELL = 2
"""With fewer samples, a cell has no variance."""
# A cell's own samples are joined by this many of the average cell's, since a few that agree prove little.
_BORROWED_SAMPLES, _UNINFORMED_SHARE = 2, 0.05


def uninformed(shares: Floats) -> Floats:
    """Fractions for cells of unknown spread. An unlikely cell was probably made because much happens in it."""
    return (shares + 1 / len(shares)) / 2


def neyman(shares: Floats, cells: Integers, terms: Floats, weights: Floats) -> Floats:
    """Each cell's fraction of the samples, in proportion to its probability times the spread of the terms in it.

    `terms` is `(outputs, n)` for samples that lie in `cells`. Every output counts alike.
    """
    counts, cell_weights = (np.bincount(cells, by, len(shares)) for by in (None, weights))
    variances = np.zeros(len(shares))
    for row in terms:
        means = np.bincount(cells, weights * row, len(shares)) / np.maximum(cell_weights, 1e-300)
        scatter = (
            counts
            * np.bincount(cells, weights * (row - means[cells]) ** 2, len(shares))
            / np.maximum(cell_weights, 1e-300)
        )
        freedom = np.maximum(counts - 1, 0)
        if (average := shares @ (scatter / np.maximum(freedom, 1))) > 1e-28 * np.square(row).max():
            variances += (scatter / average + _BORROWED_SAMPLES) / (freedom + _BORROWED_SAMPLES)
    wanted = shares * np.sqrt(variances) if variances.any() else uninformed(shares)
    return (1 - _UNINFORMED_SHARE) * wanted / wanted.sum() + _UNINFORMED_SHARE * uninformed(shares)


@dataclass(frozen=True, kw_only=True, eq=False)
class StratifiedSampler(Sampler):
    """Independent points, dealt to the cells: two to each, and then so that every cell keeps to its fraction."""

    base: Sampler
    cells: Cells
    fractions: Floats

    @property
    def name(self) -> str:
        return f"{self.base.name} in strata"

    @property
    def independent(self) -> bool:
        return True

    def cells_at(self, start: int, n: int) -> Integers:
        """A cell's j-th turn comes at the time (j + 1/2)/fraction, as in Sainte-Laguë's apportionment."""
        count = len(self.fractions)

        def turns_by(time: float) -> Integers:
            return np.maximum(np.floor(time * self.fractions + 0.5), LEAST_PER_CELL).astype(int)

        # By the time t, between t - count/2 and t + 2.5 count turns have come.
        early = start - (LEAST_PER_CELL + 1) * count
        first = turns_by(early) if early > 0 else np.zeros(count, dtype=int)
        lengths = turns_by(start + n + count) - first
        cells = np.repeat(np.arange(count), lengths)
        turns = np.arange(len(cells)) + np.repeat(first - (np.cumsum(lengths) - lengths), lengths)
        times = np.where(turns < LEAST_PER_CELL, turns - LEAST_PER_CELL, (turns + 0.5) / self.fractions[cells])
        return cells[np.argsort(times, kind="stable")][start - first.sum() :][:n]

    def _sequence(self, d: int, seed: int) -> Draw:
        draw = self.base.sequence(d, seed)
        return lambda start, n: self.cells.place(draw(start, n), self.cells_at(start, n))


def in_strata(base: Sampler, inputs: Transform, dimension: int, cells: Cells, fractions: Floats) -> Source:
    """Random points that are dealt to the cells. Each such layout has streams of its own."""
    # Rounding keeps the stream's name the same on machines that differ in the last digit.
    mantissas, exponents = np.frexp(fractions)
    fractions = np.ldexp(np.round(mantissas, 6), exponents)
    sampler = StratifiedSampler(base=base, cells=cells, fractions=fractions / fractions.sum())
    corners = cells.place(np.zeros((min(cells.count, 4096), dimension)), np.arange(min(cells.count, 4096)))
    serial = serial_of(np.concatenate([fractions, np.round(corners.ravel(), 12)]))
    definition = {"sampler": base, "cells": cells.definition, "fractions": sampler.fractions}
    return Source(sampler, inputs, None, serial, "weighted", definition)


@dataclass(frozen=True)
class ByFirstCoordinate:
    """Strata as a proposal, for replicated samplers: a point's first coordinate chooses its cell.

    Those samplers spread each coordinate evenly, so with fractions that are multiples of 2^-m, any 2^m points give
    every cell exactly its own.
    """

    inputs: Transform
    cells: Cells
    fractions: Floats

    @classmethod
    def rounded(cls, inputs: Transform, cells: Cells, fractions: Floats, points: float) -> ByFirstCoordinate:
        """With fractions of that kind, if a replicate of this many `points` can keep to them."""
        slots = 2 ** max((4 * len(fractions) - 1).bit_length(), 5)
        while slots > points and slots >= 2 * len(fractions):
            slots //= 2
        if slots > points:
            return cls(inputs, cells, fractions)
        extra = np.maximum(fractions * slots - 1, 0)
        ends = np.rint(np.cumsum(extra) / (extra.sum() or 1) * (slots - len(fractions)))
        return cls(inputs, cells, (1 + np.diff(ends, prepend=0)) / slots)

    @property
    def definition(self) -> dict[str, Any]:
        return {"proposal": "strata", "cells": self.cells.definition, "fractions": self.fractions}

    def place(self, points: Floats) -> tuple[Floats, Integers]:
        chosen = choose(points, self.fractions)
        return self.cells.place(points, chosen), chosen

    def transform(self, points: Floats) -> Floats:
        return self.inputs(self.place(points)[0])

    def weigh(self, points: Floats) -> Floats:
        return (self.cells.shares / self.fractions)[choose(points, self.fractions)]
