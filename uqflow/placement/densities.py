"""The logarithm of the density of inputs, whatever kind of distribution they were given as.

Inputs x with distribution functions F_j have the `(n, k)` normal scores z_j = Φ⁻¹(F_j(x_j)). A Gaussian copula whose
correlation is L Lᵀ, with L lower triangular, has the density c, where

    log c(z) = (|z|² - |L⁻¹ z|²)/2 - Σ_j log L_jj
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from .._util.types import Floats
from ..problem.marginals import INSIDE, quantiles


@dataclass(frozen=True)
class Density:
    """One input's density, or its probabilities if it is `discrete`."""

    distribution: Any
    method: str

    @classmethod
    def of(cls, distribution: Any) -> Density | None:
        median = quantiles(distribution, np.array([0.5]))
        for method in ("logpdf", "pdf", "logpmf", "pmf"):
            # SciPy's newer discrete distributions have a density too, which is infinite.
            if hasattr(distribution, method) and cls(distribution, method).log(median)[0] < np.inf:
                return cls(distribution, method)
        return None

    @property
    def discrete(self) -> bool:
        return self.method.endswith("pmf")

    def log(self, values: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = np.asarray(getattr(self.distribution, self.method)(values.ravel()), dtype=float)
            found = found.reshape(values.shape)
            return found if self.method.startswith("log") else np.log(found)

    def normal_scores(self, values: Floats) -> Floats:
        below = self.distribution.cdf(values)
        upper: Callable[[Floats], Floats] | None = getattr(self.distribution, "sf", None) or getattr(
            self.distribution, "ccdf", None
        )
        above = upper(values) if upper else 1 - below
        return np.copysign(special.ndtri(np.maximum(np.minimum(below, above), INSIDE[0])), below - above)


def log_copula(scores: Floats, cholesky: Floats) -> Floats:
    """The log density of a Gaussian copula, at the `(n, k)` normal scores of its first k inputs."""
    root = cholesky[: scores.shape[1], : scores.shape[1]]
    independent = linalg.solve_triangular(root, scores.T, lower=True, check_finite=False).T
    return (np.square(scores) - np.square(independent)).sum(axis=1) / 2 - np.log(np.diag(root)).sum()
