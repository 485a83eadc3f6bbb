"""The logarithm of the density of inputs, whatever kind of distribution they were given as.

Inputs x with distribution functions F_j have the `(n, k)` normal scores z_j = Φ⁻¹(F_j(x_j)). A Gaussian copula whose
correlation is L Lᵀ, with L lower triangular, has the density c, where

    log c(z) = (|z|² - |L⁻¹ z|²)/2 - Σ_j log L_jj
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from .._util.types import Floats
from ..problem import Choice, Inputs
from ..problem.copula import triangular_factor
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


def log_density_ratio(new: Inputs, old: Inputs, x: Floats, names: Collection[str]) -> Floats | None:
    """At `(n, width)` points of the `old` inputs, of which only the marginals of these `names` and the copula differ.

    An independent input that has become a constant is left out. It is `None` if a density that it needs is unknown.
    """
    ratios = np.zeros(len(x))
    for before, now in zip(old._layout.slots, new._layout.slots, strict=True):
        parts = old._parts[now.name], new._parts[now.name]
        if now.name not in names or now.start >= x.shape[1]:
            continue
        if new._is_fixed(now.name):
            if joins_otherwise(old, old, [now.name]):
                return None
            continue
        if now.stop > x.shape[1] or any(part.kernels for part in parts):
            return None
        for column, own, other in zip(range(now.start, now.stop), *(part.elements for part in parts), strict=True):
            if before.coded:
                shares = dict(zip(other._labels, other.p, strict=True))
                if not (p := np.array([shares.get(label, 0) for label in own._labels])).any():
                    return None
                other = Choice(own.values, p / p.sum())
            first, second = Density.of(other), Density.of(own)
            if first is None or second is None or first.discrete != second.discrete:
                return None
            with np.errstate(invalid="ignore"):
                ratios += first.log(x[:, column]) - second.log(x[:, column])
    if joins_otherwise(new, old, names):
        of_new, of_old = _log_copula_at(new, x), _log_copula_at(old, x)
        if of_new is None or of_old is None:
            return None
        ratios += of_new - of_old
    return np.nan_to_num(ratios, nan=-np.inf)


def joins_otherwise(new: Inputs, old: Inputs, names: Collection[str]) -> bool:
    """Whether the copula's density may differ."""
    pairs = []
    for inputs in new, old:
        matrix = np.eye(1) if inputs.correlation is None else inputs.correlation
        joined = np.argwhere(np.triu(matrix, 1))
        if np.isin(joined, [at for name in names for at in inputs._groups.get(name, ())]).any():
            return True
        pairs.append([(inputs._coordinates[i], inputs._coordinates[j], matrix[i, j]) for i, j in joined])
    return pairs[0] != pairs[1]


def _log_copula_at(inputs: Inputs, x: Floats) -> Floats | None:
    if inputs.correlation is None:
        return np.zeros(len(x))
    joined = np.flatnonzero(np.count_nonzero(inputs.correlation, axis=0) > 1)
    densities, columns = [Density.of(inputs._marginals[at]) for at in joined], inputs._layout.random[joined]
    usable = [one for one in densities if one and not one.discrete and hasattr(one.distribution, "cdf")]
    cholesky = triangular_factor(inputs.correlation[np.ix_(joined, joined)])
    if len(usable) < len(joined) or (columns >= x.shape[1]).any() or not np.diag(cholesky).all():
        return None
    scores = [density.normal_scores(x[:, column]) for density, column in zip(usable, columns, strict=True)]
    return log_copula(np.reshape(scores, (-1, len(x))).T, cholesky)
