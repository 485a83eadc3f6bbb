"""Distributions of other libraries, under the names that SciPy gives their methods."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.types import Floats


def adapted(distribution: Any) -> Any:
    """With a `ppf`, if it has a quantile function under another name. Else `None`."""
    if hasattr(distribution, "computeQuantile"):
        return FromOpenTurns(distribution)
    if hasattr(distribution, "inv_cdf"):
        return OneAtATime(distribution)
    return None


@dataclass(frozen=True, eq=False)
class OneAtATime:
    """As `statistics.NormalDist` is."""

    distribution: Any

    def ppf(self, q: ArrayLike) -> Floats:
        inside = np.clip(q, np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
        return np.vectorize(self.distribution.inv_cdf, otypes=[float])(inside)


@dataclass(frozen=True, eq=False)
class FromOpenTurns:
    distribution: Any

    def ppf(self, q: ArrayLike) -> Floats:
        return np.reshape(self.distribution.computeQuantile(np.ravel(q).tolist()), np.shape(q))

    def cdf(self, x: ArrayLike) -> Floats:
        return np.reshape(self.distribution.computeCDF(np.reshape(x, (-1, 1))), np.shape(x))

    def __getattr__(self, name: str) -> Any:
        if name not in ("pdf", "pmf") or (name == "pmf") != self.distribution.isDiscrete():
            raise AttributeError(name)
        return lambda x: np.reshape(self.distribution.computePDF(np.reshape(x, (-1, 1))), np.shape(x))


def of_joint(name: str, joint: Any) -> tuple[tuple[FromOpenTurns, ...], Floats | None]:
    """The marginals of an OpenTURNS distribution in several dimensions, and the correlation of their normal scores."""
    marginals = tuple(FromOpenTurns(joint.getMarginal(at)) for at in range(joint.getDimension()))
    if joint.hasIndependentCopula():
        return marginals, None
    copula = joint.getCopula()
    if (kind := copula.getImplementation().getClassName()) != "NormalCopula":
        raise TypeError(
            f"input '{name}' is joined by a {kind}, and only a Gaussian copula is supported; give its marginals with "
            "correlation=, or a stats.gaussian_kde of a sample of it"
        )
    return marginals, np.array(copula.getShapeMatrix())
