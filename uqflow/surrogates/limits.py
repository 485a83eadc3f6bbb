"""What the runs show of the values that an output can take: a floor or a cap with mass of its own, or whole numbers.

An output with a floor is taken for max(g(x), floor) of a smooth g, as in Tobit regression, and likewise with a cap. A
run at the floor then says only that g(x) ≤ floor. The likeliest Gaussian process under those inequalities is the one
fitted to the free runs and to the inequalities that bind, which `binding` finds by adding those that are violated.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats, Mask
from .base import Regressors
from .blend import LEAST_RUNS
from .gaussian_process import GaussianProcess, squared_exponential

_MOST_PASSES, _LEAST_FREE_SHARE, _ROUNDING = 8, 0.02, 1e-9
# An output keeps within zero or one if so many runs come within this share of their range of it, and none passes it.
_CROWDING_RUNS, _CROWDING = 3, 0.02
_LEAST_WHOLE_RUNS = 8


@dataclass(frozen=True)
class Limits:
    low: float = -np.inf
    high: float = np.inf

    @classmethod
    def of(cls, values: Floats) -> Limits:
        """The extremes that recur among `(n, outputs)` values of one output, unless others recur too, as counts do."""
        distinct, counts = np.unique(values[:, 0], return_counts=True)
        if values.shape[1] > 1 or len(distinct) < 2 or counts[1:-1].sum() > 1.1 * (len(distinct) - 2):
            return cls()
        return cls(distinct[0] if counts[0] > 1 else -np.inf, distinct[-1] if counts[-1] > 1 else np.inf)

    def __bool__(self) -> bool:
        return bool(np.isfinite([self.low, self.high]).any())

    def clipped(self, values: Floats) -> Floats:
        return np.clip(values, self.low, self.high) if self else values

    def free(self, values: Floats) -> Mask:
        return (values > self.low) & (values < self.high)

    def free_share(self, values: Floats, weights: Floats) -> float:
        """The weight of the `(n, outputs)` values that lie between the limits, and so move with a shift."""
        return max(float(weights @ self.free(values)[:, 0] / weights.sum()), _LEAST_FREE_SHARE) if self else 1.0

    def shifted(self, values: Floats, weights: Floats, shift: Floats) -> Floats:
        """With their mean moved by about `shift`, and those at a limit left there."""
        if not self:
            return values + shift
        return self.clipped(values + self.free(values) * shift / self.free_share(values, weights))

    def binding(self, runs: Regressors, values: Floats) -> Mask:
        """The runs to fit: the free ones, and those at a limit that a fit without them would put inside it."""
        kept = self.free(values)[:, 0]
        if kept.all() or not kept.any() or len(runs) <= LEAST_RUNS or not runs.coordinates.size:
            return np.ones(len(runs), dtype=bool)
        if kept.sum() < LEAST_RUNS:
            distances = np.square(runs.coordinates[:, None] - runs.coordinates[kept]).sum(axis=2).min(axis=1)
            kept[np.argsort(distances, kind="stable")[:LEAST_RUNS]] = True
        kernel = None
        for passes_left in reversed(range(_MOST_PASSES)):
            process = GaussianProcess(runs[kept], values[kept], squared_exponential, kernel)
            kernel, predicted = process.kernel, process.predictor(values[kept][None])(runs)[0]
            missed = np.abs(self.clipped(predicted) - values)[:, 0] * ~kept
            if not missed.any():
                break
            kept |= missed >= np.quantile(missed[missed > 0], min(passes_left / 4, 0.7))
        return kept


def possible_values(values: Floats) -> Floats | None:
    """`(3, entries)` from `(n, entries)` runs: each entry's least and largest value, and 1 if it is a whole number.

    `None` if the runs show nothing of the kind.
    """
    ordered, found = np.sort(values, axis=0), np.zeros((3, values.shape[1]))
    spread, repeats = ordered[-1] - ordered[0], ordered[1:] == ordered[:-1]
    inner = (ordered[1:] > ordered[0]) & (ordered[1:] < ordered[-1])
    smooth = (spread > 0) & ((repeats & inner).sum(axis=0) <= inner.sum(axis=0) / 11)
    if len(values) <= _CROWDING_RUNS:
        return None
    near = _CROWDING * spread
    at_zero = (ordered[0] >= 0) & (ordered[_CROWDING_RUNS - 1] < near)
    at_one = (ordered[0] >= 0) & (ordered[-1] <= 1) & (ordered[-_CROWDING_RUNS] > 1 - near)
    found[2] = (spread > 0) & (len(values) >= _LEAST_WHOLE_RUNS) & (spread < 2**20) & (ordered % 1 == 0).all(axis=0)
    found[0] = np.where(smooth & repeats[0], ordered[0], np.where(at_zero, 0, -np.inf))
    found[1] = np.where(smooth & repeats[-1], ordered[-1], np.where(at_one, 1, np.inf))
    return found if np.isfinite(found[:2]).any() or found[2].any() else None


def made_possible(values: Floats, possible: Floats, unit: Floats) -> Floats:
    """The nearest such to `(entries, n)` values. Those within rounding of a limit, for their `unit`, are put on it."""
    low, high, whole = possible[..., None]
    values = np.where(whole, np.rint(values), values)
    margin = _ROUNDING * unit[:, None] + 1e-15 * np.abs(values)
    return np.where(values <= low + margin, low, np.where(values >= high - margin, high, values))
