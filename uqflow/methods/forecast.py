"""What a method expects of its own end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats
from ..allocation.target import SLACK

CONFIDENCE, SCORE = 0.9, 1.645
"""The share of studies that end within a forecast's range, and the normal score that goes with it."""
CURVE_FACTORS = 2.0 ** np.arange(-5, 3)
"""A curve reaches these multiples of the forecast's cost."""


@dataclass(frozen=True)
class Curve:
    """At the `(points,)` `costs`: the `(points, outputs)` errors of the first statistic, and `(points, 2)` factors on
    them for the ends of their range."""

    costs: Floats
    errors: Floats
    factors: Floats


@dataclass(frozen=True, eq=False)
class Forecast:
    """The `runs` of each model in the whole study, their `cost`, and the `(parts, outputs)` standard errors it states.

    The two `factors` give the ends of its range: of the cost if it `meets_tolerance`, and else of the errors. It is
    `extrapolated` if it rests on a convergence beyond what the runs have shown.
    """

    runs: Counter[int]
    cost: float
    errors: Floats
    variance_over_allowed: float | None
    """`None` if the goal is a budget alone."""
    factors: tuple[float, float]
    extrapolated: bool
    curve: Callable[[], Curve]

    @property
    def meets_tolerance(self) -> bool:
        return self.variance_over_allowed is not None and self.variance_over_allowed <= SLACK

    @property
    def cost_range(self) -> tuple[float, float] | None:
        return (
            (float(self.factors[0] * self.cost), float(self.factors[1] * self.cost)) if self.meets_tolerance else None
        )

    def within(self, least: float, most: float) -> Forecast:
        """The same with this range of its cost, if it has one."""
        if not (self.meets_tolerance and self.cost):
            return self
        return replace(self, factors=(min(least / self.cost, 1), max(most / self.cost, 1)))

    @property
    def cost_of_tolerance(self) -> float:
        """Were it to go on beyond its budget."""
        return cost_of_tolerance(self.cost, self.variance_over_allowed or 0)


def cost_of_tolerance(cost: float, variance_over_allowed: float) -> float:
    """That of a study whose variance is so many times what is allowed, were it to go on beyond its budget."""
    return cost if variance_over_allowed <= SLACK else cost * variance_over_allowed
