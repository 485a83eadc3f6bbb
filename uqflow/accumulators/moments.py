"""Mergeable first and second moments of a vector of features.

For each part and estimand, n samples x_i have the `(features,)` mean m and the `(features, features)` root R. Two
summaries a and b merge by Chan, Golub and LeVeque's update, applied to the root:

    RᵀR = Σ_i (x_i - m)(x_i - m)ᵀ
    n = n_a + n_b          m = m_a + (n_b/n) δ          δ = m_b - m_a
    R = the triangular QR factor of the rows [R_a; R_b; sqrt(n_a n_b/n) δᵀ]

Raw power sums would lose outputs of 1e9 ± 1, and the scatter matrix itself would lose the difference of two models
that agree to nine digits; the root keeps both.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._util.linalg import triangular
from .._util.types import Floats

# From this many samples on, a Gram matrix and its Cholesky factor are much faster than Householder reflections.
_GRAM_FROM = 256
# The Gram route squares the condition number, so it serves only features that are this far from dependent.
_LEAST_PIVOT = 1e-3


@dataclass(frozen=True)
class Moments:
    """For each *part* of a sample: `count` `(parts,)`, `mean` `(parts, estimands, features)`, and `root`
    `(parts, estimands, features, features)`."""

    count: Floats
    mean: Floats
    root: Floats

    @classmethod
    def empty(cls, parts: int, estimands: int, features: int) -> Moments:
        return cls(
            np.zeros(parts), np.zeros((parts, estimands, features)), np.zeros((parts, estimands, features, features))
        )

    @classmethod
    def of(cls, features: Floats, valid: NDArray[np.bool_] | None = None) -> Moments:
        """Reduce `(parts, estimands, features, samples)`, which may be overwritten.

        `valid` is `(parts, samples)`; the features of other samples must be zero.
        """
        parts, samples = len(features), features.shape[-1]
        count = np.full(parts, float(samples)) if valid is None else valid.sum(axis=-1, dtype=float)
        mean = np.einsum("...n->...", features) / np.maximum(count, 1)[:, None, None]
        root = _root_by_gram(features, mean, count) if samples >= _GRAM_FROM else None
        if root is None:
            features -= mean[..., None]
            if valid is not None:
                features *= valid[:, None, None]
            root = triangular(features.mT)
        return cls(count, mean, root)

    def __add__(self, other: Moments) -> Moments:
        """Merge part by part."""
        if not self.count.any():
            return other
        count = self.count + other.count
        share = (other.count / np.maximum(count, 1))[:, None, None]
        shift = other.mean - self.mean
        between = np.sqrt(self.count[:, None, None] * share) * shift
        rows = np.concatenate([self.root, other.root, between[..., None, :]], axis=-2)
        return Moments(count, self.mean + share * shift, triangular(rows))

    def __getitem__(self, parts: slice) -> Moments:
        return Moments(self.count[parts], self.mean[parts], self.root[parts])

    def __setitem__(self, parts: slice, other: Moments) -> None:
        self.count[parts], self.mean[parts], self.root[parts] = other.count, other.mean, other.root

    def select(self, features: list[int]) -> Moments:
        return Moments(self.count.copy(), self.mean[..., features], triangular(self.root[..., features]))


def _root_by_gram(features: Floats, mean: Floats, count: Floats) -> Floats | None:
    width = features.shape[-2]
    gram = np.empty((*mean.shape, width))
    if width <= 4:  # BLAS has no fast kernel for so few rows
        for row in range(width):
            gram[..., row, row:] = gram[..., row:, row] = np.vecdot(features[..., row, None, :], features[..., row:, :])
    else:
        np.matmul(features, features.mT, out=gram)
    sizes = np.sqrt(np.einsum("...ii->...i", gram))[..., None, :]
    scatter = gram - count[:, None, None, None] * mean[..., None] * mean[..., None, :]
    units = np.where(sizes > 0, sizes, 1)
    try:  # a feature that is all zeros gets a pivot of one, which its size then cancels
        root = np.linalg.cholesky(scatter / units / units.mT + np.eye(width) * (sizes == 0), upper=True)
    except np.linalg.LinAlgError:
        return None
    return root * sizes if np.einsum("...ii->...i", root).min() > _LEAST_PIVOT else None
