"""Means corrected by control variates, with weights that never see the replicate they correct.

A sample has the features x = (y, c_1, ..., c_k): a term and its controls. `sums` is `(replicates, terms, features)`,
and `products` has a further axis of features. From the n samples of the other replicates, with v = var y (`own`),
s = cov(c, y) (`shared`) and G = cov(c, c) (`gram`),

    ridge     λ = 4 (v - sᵀ G⁻¹ s) / (n - k - 1)
    weights   (1, -β),  where β minimizes βᵀ (G + λ I) β - 2 βᵀ s within the `bounds`
    means     μ + (sums_r - counts_r μ) / mean counts,  for replicate r, with μ the mean of all samples
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..inference.folds import Folds


@dataclass(frozen=True)
class Sums:
    """For each replicate: the samples, and the sums and products of each term (feature 0) and its controls."""

    counts: Floats
    sums: Floats
    products: Floats

    @classmethod
    def empty(cls, replicates: int, terms: int, features: int) -> Sums:
        shape = (replicates, terms, features)
        return cls(np.zeros((replicates, 1, 1)), np.zeros(shape), np.zeros((*shape, features)))

    def add(self, replicate: int, features: list[Floats]) -> None:
        """Each feature is `(terms, samples)`."""
        self.counts[replicate] += features[0].shape[1]
        for i, feature in enumerate(features):
            self.sums[replicate, :, i] += feature.sum(axis=1)
            for j, other in enumerate(features[: i + 1]):
                self.products[replicate, :, i, j] += np.vecdot(feature, other)
                self.products[replicate, :, j, i] = self.products[replicate, :, i, j]

    def means(self) -> Floats:
        """`(replicates, terms, features)`. Failures leave replicates unequal; each speaks by its pull on the mean."""
        overall = self.sums.sum(axis=0) / self.counts.sum()
        return overall + (self.sums - self.counts * overall) / self.counts.mean()

    def weights(self, bounds: list[tuple[float, float]]) -> Floats:
        """`(replicates, terms, features)`: one, then minus the regression weight of each of the first few controls.

        `bounds` has an entry for each control to use. The weights are drawn towards zero as far as the fit is poor.
        """
        weights, used = np.zeros_like(self.sums), len(bounds)
        weights[..., 0] = 1
        if not used:
            return weights
        folds = Folds.leave_one_out(len(self.counts))
        n = folds.training_sums(self.counts)[..., None]
        means = folds.training_sums(self.sums)[..., None] / n
        covariance = folds.training_sums(self.products) / n - means * means.mT
        own, shared, gram = covariance[..., :1, :1], covariance[..., 1:, :1], covariance[..., 1:, 1:]
        shared, gram = shared[..., :used, :], gram[..., :used, :used]
        rounding = 1e-12 * np.trace(self.products.sum(axis=0), axis1=-2, axis2=-1)[:, None, None] / n + 1e-100
        left = own - shared.mT @ np.linalg.solve(gram + rounding * np.eye(used), shared)
        gram = gram + (np.maximum(left, 0) * 4 / np.maximum(n - used - 1, 1) + rounding) * np.eye(used)
        fitted = np.clip(np.linalg.solve(gram, shared)[..., 0], *np.transpose(bounds))
        for k in [*range(used)] * 3:  # where a bound binds, the other weights make up for it
            step = (shared[..., k, 0] - np.vecdot(gram[..., k, :], fitted)) / gram[..., k, k]
            fitted[..., k] = np.clip(fitted[..., k] + step, *bounds[k])
        weights[..., 1 : used + 1] = -fitted
        return weights

    def scatter(self, weights: Floats) -> Floats:
        """The variance that each term has left, from sample to sample."""
        squares = np.einsum("rti,rtij,rtj->t", weights, self.products, weights) / self.counts.sum()
        return np.maximum(squares - np.square(np.vecdot(weights, self.sums).sum(axis=0) / self.counts.sum()), 0)
