"""Stratified samples, presented as the plain accumulator that has the same mean and the same error."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.types import Floats, Integers, Members
from ..statistics.events import Event
from .accumulator import Accumulator, SampleSize
from .blocks import Block, BlockReducer

_MOST_DIAGNOSED = 2**17
LEAST_PER_INTERVAL = 8
"""A jump along one input lies in one of its intervals, and with fewer samples there it is often missed."""


class StratifiedAccumulator(Accumulator):
    """`values` is `(1, outputs, n)`, of samples in `cells`, whose weights in the estimate are `masses`.

    `intervals` is the most that a given grid cuts one input into.

    With M the estimate, and m, k and p the mean, the count and the mass of its cell, a feature f stands here as
    M + (n p/k) sqrt(k/(k - 1)) (f - m). The mean of those is M, and their variance over n is the sum of p² s²/k.
    """

    def __init__(
        self, members: Members, reduction: BlockReducer, values: Floats, cells: Integers, masses: Floats, intervals: int
    ) -> None:
        super().__init__(members, reduction, replicated=False)
        self.extend(SampleSize(1, len(cells)))
        self.intervals, self._given = intervals, (values, cells, masses, intervals)
        valid = np.asarray(~np.isnan(values).any(axis=(0, 1)))
        self._values, cells = (values, cells) if valid.all() else (values[..., valid], cells[valid])
        counts = np.bincount(cells, minlength=len(masses))
        masses = masses * (counts > 0) / masses[counts > 0].sum()  # a cell may have lost its samples to failures
        self._weights = (masses / np.maximum(counts, 1))[cells]
        factors = len(cells) * self._weights * np.sqrt(counts / np.maximum(counts - 1, 1))[cells]
        features = reduction.features(self._values)
        for row in features.reshape(-1, len(cells)):
            means = np.bincount(cells, row, len(masses)) / np.maximum(counts, 1)
            row[:] = means @ masses + factors * (row - means[cells])
        self._head = features[..., :: len(cells) // _MOST_DIAGNOSED | 1].copy()
        self.add(self.reduction.summarize(Block(0, 1, 0, len(cells)), features, complete=True))
        self.weight_sums = len(cells) * np.array([1, len(cells) * self._weights @ self._weights])
        self.thin = bool(counts.min() < 16)

    @property
    def weighted(self) -> bool:
        return True

    @property
    def within_strata(self) -> bool:
        return True

    def head_features(self) -> Floats:
        return self._head

    def samples(self) -> tuple[Floats, Floats]:
        return self._values, self._weights

    def watching(self, event: Event) -> Accumulator:
        return StratifiedAccumulator(self.members, replace(self.reduction, event=event), *self._given)
