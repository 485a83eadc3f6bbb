"""Statistics of an event: the output lying beyond a threshold. Its indicator is one more feature to average."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import finite_number, per_output
from .._util.types import Floats
from .base import Statistic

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


@dataclass(frozen=True, kw_only=True)
class Probability(Statistic):
    """The probability that the output is strictly `above` a threshold, or strictly `below` one.

    The threshold is one number, or one per output. For a rare event, see `ImportanceSampling`.
    """

    above: Any = None
    below: Any = None
    degree = 0

    def __post_init__(self) -> None:
        if (self.above is None) == (self.below is None):
            raise ValueError("Probability takes one threshold; write Probability(above=4) or Probability(below=0)")
        side = "above" if self.sign > 0 else "below"
        values = per_output(side, getattr(self, side)).tolist()
        object.__setattr__(self, side, values[0] if len(values) == 1 else tuple(values))

    @property
    def sign(self) -> int:
        return -1 if self.above is None else 1

    @property
    def thresholds(self) -> Floats:
        return np.atleast_1d(self.below if self.above is None else self.above)

    @property
    def name(self) -> str:
        numbers = ", ".join(f"{value:.12g}" for value in self.thresholds)
        return f"probability {'above' if self.sign > 0 else 'below'} {numbers}"

    def check_outputs(self, outputs: int) -> None:
        if len(self.thresholds) not in (1, outputs):
            raise ValueError(
                f"Probability has {len(self.thresholds)} thresholds, but the models have {outputs} "
                f"output{'s' * (outputs > 1)}; give one threshold, or one per output"
            )

    def value(self, primitives: Floats) -> Floats:
        return np.clip(primitives[:, EVENT], 0, 1)

    def gradient(self, primitives: Floats) -> Floats:
        return np.ones_like(primitives) * (np.arange(primitives.shape[1]) == EVENT)


@dataclass(frozen=True)
class Quantile(Statistic):
    """The value that the output stays below with probability `p`. A run keeps all its outputs in memory to find it."""

    p: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "p", finite_number("p", self.p))
        if not 0 < self.p < 1:
            raise ValueError(f"p must lie strictly between 0 and 1, such as 0.95 for the 95% quantile; got {self.p:g}")

    @property
    def sign(self) -> int:
        """The event is on the quantile's rarer side."""
        return 1 if self.p >= 0.5 else -1

    @property
    def tail(self) -> float:
        """The probability of that event."""
        return min(self.p, 1 - self.p)

    @property
    def name(self) -> str:
        return f"{100 * self.p:.10g}% quantile"

    def value(self, primitives: Floats) -> Floats:
        return self.sign * primitives[:, THRESHOLD]

    def gradient(self, primitives: Floats) -> Floats:
        return self.sign * primitives[:, SLOPE, None] * (np.arange(primitives.shape[1]) == EVENT)
