"""The sampling error of a design, in square-root form.

For each output, R is the `(rows, slots)` block-diagonal matrix of the groups' roots, with C_g = R_gᵀ R_g. Each row r is
an independent source of error, whose variance u_r depends on the count n of its group:

    u_r   = 1/n,  or 1/(n(n - 1)) if pairwise,  or decay[r, m]/replicates with 2^m points in each      `row_variances`
    V(w)  = Σ_r u_r (R w)_r²                                                 the squares are the `loads`
    alpha = argmin |sqrt(u) R (offset + directions @ alpha)|²                by a truncated SVD

A root keeps the variance of Q_l - Q_{l-1} when the levels agree to nine digits, which C itself cannot hold.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats, Integers
from .design import Design, PooledDesign

OCTAVES = 64
"""A table of decay covers replicates of 2^0 to 2^63 points."""

# Directions with less spread than this, relative to the models they combine, are rounding error.
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True)
class CovarianceFactor:
    """How the means of one group's models scatter.

    `root` is `(..., outputs, rows, models)`. The last `pairwise` rows belong to sample variances or unseen events.
    Under a replicated sampler `decay[output, row, m]` is a row's variance in one replicate of 2^m points.
    """

    root: Floats
    decay: Floats | None = None
    pairwise: int = 0


class DesignVariance:
    """A design with the covariance of each of its groups: the variance and best weights for any counts."""

    def __init__(self, design: Design, factors: Sequence[CovarianceFactor]) -> None:
        self.design = design
        heights = [factor.root.shape[-2] for factor in factors]
        self.row_owners = np.repeat(np.arange(len(factors)), heights)
        self.first_rows = np.cumsum([0, *heights[:-1]])
        self.root = np.zeros((*factors[0].root.shape[:-2], sum(heights), len(design.slots)))
        self.pairwise = np.zeros(sum(heights), dtype=bool)
        for factor, top, block in zip(factors, self.first_rows, design.split(self.root), strict=True):
            bottom = top + factor.root.shape[-2]
            block[..., top:bottom, :] = factor.root
            self.pairwise[bottom - factor.pairwise : bottom] = True
        decays = [factor.decay for factor in factors if factor.decay is not None]
        self.decay = np.concatenate(decays, axis=1) if decays else None

    def row_variances(self, counts: Floats, replicates: Integers | None = None) -> Floats:
        """`(..., outputs or 1, rows)` for `(..., groups)` counts; replicated samplers take one set of counts."""
        if self.decay is None or replicates is None:
            n = counts[..., None, self.row_owners]
            return 1 / np.where(self.pairwise, n * np.maximum(n - 1, 1), n)
        octaves = np.rint(np.log2(counts / replicates)).astype(int)[self.row_owners]
        return self.decay[:, np.arange(len(octaves)), octaves] / replicates[self.row_owners]

    def coefficients(self, counts: Floats, replicates: Integers | None = None) -> Floats:
        """The `(..., outputs, directions + 1, 1)` coefficients of least variance; the offset's is 1."""
        space = self.design.space(counts)[..., None, :, :]
        if space.shape[-1] == 1:
            return np.ones((*self.root.shape[:-2], 1, 1))
        root = self.root * np.sqrt(self.row_variances(counts, replicates))[..., None]
        columns = root @ space
        # Scaling by the size before cancellation exposes a direction that cancels to rounding error.
        sizes = np.sqrt(np.square(root).sum(axis=-2, keepdims=True) @ np.square(space[..., :-1]))
        sizes[sizes == 0] = 1
        left, spread, right = np.linalg.svd(columns[..., :-1] / sizes, full_matrices=False)
        inverse = np.divide(1, spread, out=np.zeros_like(spread), where=spread > _RANK_TOLERANCE)
        alpha = -(right.mT @ (inverse[..., None] * (left.mT @ columns[..., -1:]))) / sizes.mT
        return np.concatenate([alpha, np.ones_like(alpha[..., :1, :])], axis=-2)

    def weights(self, counts: Floats, replicates: Integers | None = None) -> Floats:
        """The `(..., outputs, slots)` weights of least variance."""
        return self._expand(counts, self.coefficients(counts, replicates))

    def loads(self, weights: Floats) -> Floats:
        """The squared weight on each source of error, `(..., outputs, rows)`."""
        return np.square(self.root @ weights[..., None])[..., 0]

    def by_group(self, rows: Floats, axis: int = -1) -> Floats:
        return np.add.reduceat(rows, self.first_rows, axis=axis)

    def variances(self, counts: Floats, replicates: Integers | None = None) -> Floats:
        """The `(..., outputs)` variance under the best weights."""
        return (self.loads(self.weights(counts, replicates)) * self.row_variances(counts, replicates)).sum(axis=-1)

    def linearize(self, counts: Floats) -> tuple[Floats, Floats]:
        """The variance V under random sampling, and the terms v_g = -n_g² dV/dn_g as `(outputs, groups)`.

        Near `counts`, V behaves as a constant plus the sum of v_g/n_g. The weights are optimal, so to first order
        their coefficients stay put as the counts change.
        """
        coefficients = self.coefficients(counts)
        rows = self.loads(self._expand(counts, coefficients)) * self.row_variances(counts)
        variance = rows.sum(axis=-1)
        if not isinstance(self.design, PooledDesign):
            n = counts[self.row_owners]
            return variance, self.by_group(rows * np.where(self.pairwise & (n > 2), n + n * n / (n - 1 + (n <= 2)), n))
        step = 1e-6
        moved = counts * (1 + step * np.eye(len(counts)))
        nearby = (self.loads(self._expand(moved, coefficients)) * self.row_variances(moved)).sum(axis=-1)
        return variance, np.maximum((variance - nearby).T * counts * (1 + step) / step, 0)

    def _expand(self, counts: Floats, coefficients: Floats) -> Floats:
        return (self.design.space(counts)[..., None, :, :] @ coefficients)[..., 0]
