"""From weighted samples to a quantile, and to how far it moves with the probability.

Several models with weights of either sign give an estimate of the distribution that need not be monotone. The quantile
is that of its monotone rearrangement (Chernozhukov, Fernández-Val and Galichon 2010), which is the usual one otherwise.

Each row of the `(outputs, n)` values is sorted, y_1 ≥ … ≥ y_n, and its weights w have the `sums` S_i = w_1 + … + w_i.
For a probability p above the quantile, let the `step` h be |w_i| at the first i with S_i ≥ p:

    quantile(p) = y_n + Σ_{i<n} passed_i (y_i - y_{i+1})          passed_i = clip((S_i - p)/h + 1/2, 0, 1)
    slope = (quantile(p - r) - quantile(p + r))/(2r)              the `reach` r = min(4 · error of p, 0.75 p)

The slope is raised where the reach is cut short, and at the steps of a discrete output.
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats, Integers, Mask

# The slope is measured over this many standard errors of the probability to either side, within this share of it.
_REACH, _WIDEST = 4.0, 0.75
# A step within two standard errors must fall inside an interval of 1.96.
_STEP_MARGIN = 1.03


class Tail:
    """The probability above a value, as the sum of the `weights` of the `values` above it.

    Values are `(outputs, n)`, and weights broadcast to them. The methods take and give one number for each output.
    """

    def __init__(self, values: Floats, weights: Floats) -> None:
        order = np.argsort(values)[:, ::-1]
        self.values = np.take_along_axis(values, order, axis=1)
        self.weights = weights[order] if weights.ndim == 1 else np.take_along_axis(weights, order, axis=1)
        # Summing from the top keeps a probability of 1e-12 apart from the large weights of the bulk.
        self.sums = np.cumsum(self.weights, axis=1)

    def above(self, value: Floats) -> Floats:
        count = np.count_nonzero(self.values > value[:, None], axis=1)
        return np.where(count > 0, _at(self.sums, count - 1), 0)

    def recurs(self, value: Floats) -> Mask:
        return np.count_nonzero(self.values == value[:, None], axis=1) > 2

    def plain_error(self, probability: float) -> Floats:
        """The standard error at this probability, if the values are independent samples of one model."""
        squares = _at(np.cumsum(np.square(self.weights), axis=1), self._crossing(probability))
        return np.sqrt(squares * (1 - probability))

    def quantile(self, probability: Floats | float) -> Floats:
        """The value with this probability above it. Each sample stands at the middle of its weight."""
        step = np.maximum(np.abs(_at(self.weights, self._crossing(probability))), 1e-300)[:, None]
        wanted = np.reshape(probability, (-1, 1))
        short = self.sums[:, :-1] < wanted + step / 2
        if not short.any():
            return self.values[:, 0].copy()
        last = np.where(short.any(axis=1), short.shape[1] - np.argmax(short[:, ::-1], axis=1), 0)
        end = last.max()
        passed = np.clip(self.sums[:, :end] - wanted + step / 2, 0, step) / step * (np.arange(end) < last[:, None])
        return _at(self.values, last) - np.vecdot(passed, np.diff(self.values[:, : end + 1]))

    def slope(self, probability: float, error: Floats, *, offset: Floats | float = 0) -> Floats:
        """How far the quantile moves per probability, whose estimate is these sums plus `offset`, with this `error`."""

        def at(shift: Floats | float) -> Floats:
            return self.quantile(probability - offset + shift)

        full = _REACH * error
        reach = np.minimum(full, _WIDEST * probability)
        low, middle, high = at(-reach / 2), at(0), at(reach / 2)
        slope = (at(-reach) - at(reach)) / (2 * reach)
        if (reach < full).any():  # beyond the last sample, only the side towards the bulk shows a slope
            slope = np.maximum(slope, (middle - at(full)) / full * (reach < full))
        # A discrete output's quantile is either right, or off by a whole step to one side.
        discrete = self.recurs(low) | self.recurs(middle) | self.recurs(high)
        of_step = _STEP_MARGIN * (np.maximum(low - middle, middle - high) / (reach / 2))
        return np.maximum(slope, of_step * discrete)

    def _crossing(self, probability: Floats | float) -> Integers:
        reached = self.sums >= np.reshape(probability, (-1, 1))
        return np.where(reached.any(axis=1), np.argmax(reached, axis=1), reached.shape[1] - 1)


def _at(rows: Floats, columns: Integers) -> Floats:
    return rows[np.arange(len(rows)), columns]
