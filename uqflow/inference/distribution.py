"""What a finished study can be asked."""

from __future__ import annotations

from typing import Protocol, Self

from .._util.types import Floats
from ..statistics import Statistic
from .estimate import Estimate


class Distribution(Protocol):
    """The truth's distribution as a study has estimated it. A question beyond the data issues a `UQWarning`.

    Answers are in the user's units, with the chosen flat `outputs` on their last axis.
    """

    def estimate(self, statistic: Statistic, outputs: slice) -> Estimate:
        """Any thresholds of the statistic are already matched to these outputs."""

    def cdf(self, thresholds: Floats, outputs: slice) -> Estimate:
        """The probability of a value at or below each threshold, as `(thresholds, outputs)`."""

    def difference(self, statistic: Statistic, outputs: slice, other: Self, others: slice) -> Estimate:
        """The statistic of `outputs` less that of the `others` of a distribution that has the same runs."""
