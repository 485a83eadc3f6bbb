"""Stratified samples, presented as the plain accumulator that has the same mean and the same error.

Of n samples, cell c holds k_c and has the weight p_c. A feature f has there the mean m_c and the sample variance s_c².

    M        = Σ_c p_c m_c                                          the estimate
    f*_i     = M + (n p_c/k_c) sqrt(k_c/(k_c - 1)) (f_i - m_c)      what stands for sample i, of cell c
    mean(f*) = M            Σ_i (f*_i - M)²/n² = Σ_c p_c² s_c²/k_c

A cell with one sample has no variance of its own. Such cells are collapsed in neighbouring pairs, whose common mean
then stands for m_c (Cochran 1977). That adds the difference of their means to the error bar, and so errs on the safe
side.

`Strata.cells` is `(n,)` and `Strata.weights`, the p_c, is `(cells,)`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .. import schema
from .._util.json import saved_as
from .._util.types import Floats, Integers, Members
from .accumulator import Accumulator, SampleSize
from .blocks import Block, BlockReducer, Outputs
from .features import FeatureMap
from .field_sums import FieldSums

_MOST_DIAGNOSED = 2**17
LEAST_PER_INTERVAL = 8
"""A jump along one input lies in one of its intervals, and with fewer samples there it is often missed."""


@saved_as(schema.StrataForm, masses="weights")
@dataclass(frozen=True)
class Strata:
    """The cell of each sample, the weight of each cell in the estimate, and the most intervals of one input."""

    cells: Integers
    weights: Floats
    intervals: int


class StratifiedAccumulator(Accumulator):
    """`values` is `(1, outputs, n)`, and all of them are kept."""

    within_strata = True

    def __init__(self, members: Members, reducer: BlockReducer, values: Floats, strata: Strata) -> None:
        super().__init__(members, reducer, replicated=False, most_kept=None)
        self.extend(SampleSize(1, len(strata.cells)))
        self.strata, self._kept = strata, [Outputs(Block(0, 1, 0, len(strata.cells)), values, complete=False)]
        valid = self._kept[0].valid
        self._values, cells = (values, strata.cells) if valid.all() else (values[..., valid], strata.cells[valid])
        counts = np.bincount(cells, minlength=len(strata.weights))
        weights = strata.weights * (counts > 0) / strata.weights[counts > 0].sum()  # failures may have emptied a cell
        self._weights, collapsed = (weights / np.maximum(counts, 1))[cells], _collapsed(counts)
        self._cells, self._shares = collapsed[cells], np.bincount(collapsed, weights)
        self._block = Block(0, 1, 0, len(cells))
        features = self._standing_for(reducer.followed_features(reducer.of_representatives(self._values)))
        self._diagnosed = features[..., :: len(cells) // _MOST_DIAGNOSED | 1].copy()
        self.add(self.reducer.summarize(self._block, features, None))
        if reducer.representatives is not None:
            self.field = self.field_sums(slice(None), reducer.features)
        self.weight_sums = len(cells) * np.array([1, len(cells) * self._weights @ self._weights])
        self.thin = bool(counts.min() < 16)

    @property
    def weighted(self) -> bool:
        return True

    def early_features(self) -> Floats:
        return self._diagnosed

    def samples(self, outputs: slice | None = None) -> tuple[Floats, Floats]:
        values = self.reducer.of_representatives(self._values) if outputs is None else self._values[:, outputs]
        return np.asarray(values), self._weights

    def at(self, quantiles: Floats) -> Accumulator:
        reducer = BlockReducer(self.reducer.followed_features.at(quantiles))
        values = np.asarray(self.reducer.of_representatives(self._kept[0].values))
        return StratifiedAccumulator(self.members, reducer, values, self.strata)

    def field_sums(self, outputs: slice, features: FeatureMap) -> FieldSums:
        reducer = replace(self.reducer, features=features)
        return reducer.field_sums(self._block, self._values[:, outputs], None, None, self._standing_for)

    def _standing_for(self, features: Floats) -> Floats:
        cells, weights, samples = self._cells, self._weights, len(self._cells)
        counts, shares = np.bincount(cells, minlength=len(self._shares)), self._shares
        within = weights / (shares / np.maximum(counts, 1))[cells]  # exactly 1 but in a collapsed cell
        in_cell = sparse.csc_array((within, cells, np.arange(samples + 1)), shape=(len(counts), samples))
        rows = features.reshape(-1, samples)
        means = (in_cell @ (rows - rows[:, :1]).T).T / np.maximum(counts, 1) + rows[:, :1]
        factors = samples * weights * np.sqrt(counts / np.maximum(counts - 1, 1))[cells]
        features[:] = ((means @ shares)[:, None] + factors * (rows - means[:, cells])).reshape(features.shape)
        return features


def _collapsed(counts: Integers) -> Integers:
    """The cell that stands for each. A last single one joins the pair before it."""
    cells, singles = np.arange(len(counts)), np.flatnonzero(counts == 1)
    if len(singles) > 1:
        cells[singles] = singles[np.minimum(np.arange(len(singles)), len(singles) - 2 - len(singles) % 2) // 2 * 2]
    return cells
