"""The logarithm of a skewed output, which is often far simpler than the output itself.

For values y of any shape, with the distance D = sign · y - floor and C = clip(D, exp(low), exp(high)),

    z = log C + (D - C)/C                                       a straight line well outside the range of the runs
    y = sign · (exp(m) (1 + z - m) + floor), m = min(z, high)   the `inverse`, for z ≥ low; below, it nears the floor
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats

# The floor is sought this far below the least value, in units of the distance from that to the median.
_DEPTHS = 2.0 ** np.arange(-4, 3)


@dataclass(frozen=True)
class Logarithm:
    """`sign` is 1 or -1. `low` and `high` are on the scale of z."""

    sign: float
    floor: float
    low: float
    high: float

    @classmethod
    def of(cls, values: Floats, sign: float, floor: float) -> Logarithm:
        logs = np.log(sign * values - floor)
        return cls(sign, floor, logs.min() - 1, logs.max() + np.ptp(logs) / 2)

    def __call__(self, values: Floats) -> Floats:
        distances = self.sign * values - self.floor
        inside = np.clip(distances, np.exp(self.low), np.exp(self.high))
        return np.log(inside) + (distances - inside) / inside

    def above_floor(self, values: Floats) -> Floats:
        """The nearest values whose z is at least `low`."""
        return self.sign * np.maximum(self.sign * values, self.floor + np.exp(self.low))

    def inverse(self, logs: Floats) -> Floats:
        inside = np.minimum(logs, self.high)
        return self.sign * (np.exp(inside) * (1 + logs - inside) + self.floor)


def of_own_zero(values: Floats, zero: float) -> list[Logarithm]:
    """The plain logarithm of `(n,)` values, if all lie near and to one side of the output's own `zero`."""
    sides = [side for side in (1.0, -1.0) if 0 < (side * (values - zero)).min() < 10 * np.ptp(values)]
    return [Logarithm.of(values, side, side * zero) for side in sides]


def of_skewed(values: Floats) -> list[Logarithm]:
    """Logarithms of the distance from a floor on the short side of `(n,)` values."""
    sign = 1.0 if np.mean((values - values.mean()) ** 3) >= 0 else -1.0
    least, median = np.quantile(sign * values, [0, 0.5])
    if np.count_nonzero(sign * values == least) > 1:
        return []
    return [Logarithm.of(values, sign, least - depth * (median - least)) for depth in _DEPTHS]
