"""Shares that add up to one, with a Dirichlet distribution.

With the `(d,)` concentrations α, share k takes a part of what the earlier ones have left:

    x_k = b_k (1 - Σ_(j < k) x_j),   b_k ~ Beta(α_k, Σ_(j > k) α_j)

The last share is what remains, so its coordinate is idle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._util.types import Floats


@dataclass(frozen=True, eq=False)
class Shares:
    """`ppf` is that of the first."""

    alpha: Floats

    @property
    def dimension(self) -> int:
        return len(self.alpha)

    def ppf(self, q: ArrayLike) -> Floats:
        return np.asarray(special.betaincinv(self.alpha[0], self.alpha[1:].sum(), q))

    def of_scores(self, scores: Floats) -> Floats:
        """The first k shares, from `(n, k)` independent standard normal scores."""
        shares, left = np.empty_like(scores), np.ones(len(scores))
        for k, z in enumerate(scores.T):
            own, rest = self.alpha[k], self.alpha[k + 1 :].sum()
            taken, kept = (
                special.betaincinv(a, b, special.ndtr(s * z)) for a, b, s in ((own, rest, 1), (rest, own, -1))
            )
            shares[:, k], left = left * (taken if rest else 1), left * kept
        return shares

    def log_density(self, values: Floats) -> Floats:
        """The joint density of the first k shares, at `(n, k)` values. The last of all adds nothing to it."""
        k = min(values.shape[1], self.dimension - 1)
        alpha = np.append(self.alpha[:k], self.alpha[k:].sum())
        rest = values[:, k] if values.shape[1] > k else 1 - values.sum(axis=1)
        logs = special.xlogy(alpha - 1, np.column_stack([values[:, :k], rest])).sum(axis=1)
        return np.asarray(logs + special.gammaln(alpha.sum()) - special.gammaln(alpha).sum())
