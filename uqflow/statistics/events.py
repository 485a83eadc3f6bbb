"""Statistics of an event: the output lying beyond a threshold. Its indicator is one more feature to average."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats

MEAN, VARIANCE = 0, 1
EVENT = 2
"""The position of the event's indicator among the features, and of its probability among the primitives."""
THRESHOLD, SLOPE, TAIL_ERROR = 3, 4, 5
"""A quantile's further primitives: the threshold at which the event has the probability asked for, how far it moves
with that probability, and the relative error of the probability."""

MOST_TAIL_ERROR = 0.45
"""The blur of about five samples beyond a quantile. With fewer it has no reliable error bar."""


@dataclass(frozen=True)
class Event:
    """`scale * y + shift > threshold`. `scale` and `shift` are `(models, outputs)`, the others `(outputs,)`.

    The feature is the indicator less `base`, 0 or 1. It matters to weighted samples, which should weigh the rare side.
    """

    scale: Floats
    shift: Floats
    threshold: Floats
    base: Floats

    def score(self, model: int, values: Floats) -> Floats:
        """What is held against the threshold, for one model's `(outputs, samples)` values."""
        return values * self.scale[model, :, None] + self.shift[model, :, None]

    def feature(self, model: int, values: Floats) -> Floats:
        return (self.score(model, values) > self.threshold[:, None]) - self.base[:, None]

    def select(self, models: list[int]) -> Event:
        return Event(self.scale[models], self.shift[models], self.threshold, self.base)


# The slope is measured over this many standard errors of the probability to either side, within this share of it.
_REACH, _WIDEST = 4.0, 0.75
# A step within two standard errors must fall inside an interval of 1.96.
_STEP_MARGIN = 1.03


class Tail:
    """The probability above a value, as the sum of the `masses` of the `values` above it."""

    def __init__(self, values: Floats, masses: Floats) -> None:
        order = np.argsort(values)[::-1]
        self.values, self.masses = values[order], masses[order]
        # Summing from the top keeps a probability of 1e-12 apart from the large weights of the bulk.
        self.sums = np.cumsum(self.masses)

    def above(self, value: float) -> float:
        count = np.count_nonzero(self.values > value)
        return float(self.sums[count - 1]) if count else 0.0

    def recurs(self, value: float) -> bool:
        return bool(np.count_nonzero(self.values == value) > 2)

    def plain_error(self, probability: float) -> float:
        """The standard error at this probability, if the values are independent samples of one model."""
        return float(np.linalg.norm(self.masses[: self._crossing(probability) + 1]) * np.sqrt(1 - probability))

    def quantile(self, probability: float) -> float:
        """The value with this probability above it. Each sample stands at the middle of its mass."""
        step = abs(self.masses[self._crossing(probability)]) or 1e-300
        short = np.flatnonzero(self.sums[:-1] < probability + step / 2)
        last = short[-1] + 1 if len(short) else 0
        passed = np.clip(self.sums[:last] - probability + step / 2, 0, step) / step
        return float(self.values[last] - passed @ np.diff(self.values[: last + 1]))

    def slope(self, probability: float, error: float, *, offset: float = 0) -> float:
        """How far the quantile moves per probability, whose estimate is these sums plus `offset`, with this `error`."""

        def secant(low: float, high: float) -> float:
            return (self.quantile(probability - offset + low) - self.quantile(probability - offset + high)) / (
                high - low
            )

        reach = min(_REACH * error, _WIDEST * probability)
        # Beyond the last sample, only the side towards the bulk shows a slope.
        slopes = [secant(-reach, reach), secant(0, _REACH * error) * (reach < _REACH * error)]
        near = [self.quantile(probability - offset + side * reach / 2) for side in (-1, 0, 1)]
        if any(map(self.recurs, near)):
            # A discrete output's quantile is either right, or off by a whole step to one side.
            slopes += [_STEP_MARGIN * secant(-reach / 2, 0), _STEP_MARGIN * secant(0, reach / 2)]
        return max(slopes)

    def _crossing(self, probability: float) -> int:
        reached = self.sums >= probability
        return int(np.argmax(reached)) if reached.any() else len(reached) - 1
