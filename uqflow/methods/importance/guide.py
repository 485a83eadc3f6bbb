"""What guides uneven sampling: the statistics, for all of a few outputs or for a few of many."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..._util.types import Floats, Integers
from ...accumulators.representatives import representative
from ...statistics import Statistic
from ...statistics.weighted_sample import contributions

_MOST_OUTPUTS = 16


@dataclass(frozen=True)
class Guide:
    statistics: Sequence[Statistic]
    outputs: Integers

    @classmethod
    def of(cls, statistics: Sequence[Statistic], values: Floats) -> Guide:
        """The statistics have one part each, and `values` are the first `(outputs, n)` of the truth."""
        return cls(statistics, representative(values, _MOST_OUTPUTS))

    def each(self, values: Floats) -> Iterator[tuple[Statistic, Floats]]:
        """Each statistic of each guiding output, with that output's row of `(outputs, n)` values."""
        for statistic in self.statistics:
            yield from ((statistic._select(np.array([output])), values[output]) for output in self.outputs)

    def contributions(self, values: Floats, weights: Floats) -> Floats:
        """What each sample contributes to each of them, `(estimands, n)`."""
        own = values[self.outputs]
        return np.vstack(
            [contributions(statistic._select(self.outputs), own, weights) for statistic in self.statistics]
        )
