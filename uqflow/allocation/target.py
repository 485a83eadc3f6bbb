"""What an allocation aims at."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats

SLACK = 1 + 1e-13
"""Three runs at 0.1 fit a budget of 0.3, although their binary sum is a last digit above it."""


@dataclass(frozen=True)
class VarianceTarget:
    """Minimize the largest ratio of an output's variance to its entry in `variances`, at a cost within `budget`.

    If `sufficient`, a ratio of one is enough and the cost is minimized instead, where the budget allows that.
    """

    variances: Floats
    budget: float = np.inf
    sufficient: bool = False

    def ratio(self, variances: Floats) -> Floats:
        return (variances / self.variances).max(axis=-1)

    def score(self, variances: Floats, cost: Floats | float) -> Floats:
        """A number to minimize: negative and rising with the cost where the target is met, else the ratio."""
        ratio = self.ratio(variances)
        met = self.sufficient & (ratio <= SLACK)
        return np.where(cost <= self.budget * SLACK, np.where(met, -1 / np.asarray(cost), ratio), np.inf)

    def less(self, cost: float) -> VarianceTarget:
        return replace(self, budget=self.budget - cost)
