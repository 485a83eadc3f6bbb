"""A quick quantile function for a SciPy distribution that has none, and would search for each quantile anew.

A spline gives the value x for a normal score z. Its knots are values at which the distribution function F is known,
with z = Φ⁻¹(F(x)). The middle of each interval is checked against F, and becomes a knot unless it agrees. An interval
that never agrees, and the far tails, are left to SciPy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._util.types import Floats, Mask

ACCURACY = 1e-8
"""In normal scores."""
_FIRST_SCORES, _MOST_PASSES, _MOST_KNOTS = np.linspace(-5.25, 5.25, 15), 12, 4000


def is_slow(distribution: Any) -> bool:
    family = getattr(distribution, "dist", distribution)
    inverse = getattr(type(family), "_ppf", None)
    is_generic = getattr(inverse, "__qualname__", "") == "rv_generic._ppf" and hasattr(family, "_pdf")
    return is_generic and type(family).ppf.__module__.startswith("scipy.")


@dataclass(frozen=True, eq=False)
class Inversion:
    """`checked` flags the intervals of the `spline`, and the two tails beyond them."""

    distribution: Any
    spline: Any
    checked: Mask

    @classmethod
    def of(cls, distribution: Any) -> Inversion:
        from scipy.interpolate import CubicSpline  # slow to import

        z, x = _FIRST_SCORES, np.asarray(distribution.ppf(special.ndtr(_FIRST_SCORES)), dtype=float)
        known: dict[bytes, tuple[float, float]] = {}  # by an interval's ends, a value inside it and its score
        for _ in range(_MOST_PASSES):
            spline, keys = CubicSpline(z, x), [pair.tobytes() for pair in np.column_stack([x[:-1], x[1:]])]
            new = np.array([key not in known for key in keys])
            middles = (x[:-1] + x[1:])[new] / 2
            known.update(
                zip(
                    np.array(keys, dtype=object)[new],
                    zip(middles, _scores(distribution, middles), strict=True),
                    strict=True,
                )
            )
            inside, scores = np.transpose([known[key] for key in keys])
            rises = (z[:-1] < scores) & (scores < z[1:])
            agrees = rises & (np.abs(spline(scores) - inside) <= ACCURACY * np.diff(x) / np.diff(z))
            if not (added := rises & ~agrees).any() or len(z) > _MOST_KNOTS:
                break
            z, x = np.sort(np.append(z, scores[added])), np.sort(np.append(x, inside[added]))
        return cls(distribution, spline, np.pad(agrees, 1))

    def ppf(self, q: ArrayLike) -> Floats:
        levels = np.array(q, dtype=float, ndmin=1)
        scores = special.ndtri(levels)
        values, others = (
            self.spline(np.nan_to_num(scores).clip(-9, 9)),
            ~self.checked[np.searchsorted(self.spline.x, scores)],
        )
        if others.any():
            values[others] = self.distribution.ppf(levels[others])
        return np.reshape(values, np.shape(q))


def _scores(distribution: Any, x: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(special.ndtri(distribution.cdf(x)))
