"""An analysis through a surrogate. Its runs are made as `Auto` makes them, to the indices' tolerance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .._util.formatting import error_text
from ..methods.goal import Goal
from ..methods.surrogate.assessment import Assessment
from ..methods.surrogate.limits import RunLimits
from ..methods.surrogate.method import FewRuns
from ..methods.surrogate.planning import MOST_CHEAP_RUNS
from ..record.record import Record
from ..samplers import Sampler
from ..statistics import Variance
from ..surrogates.hierarchy import Surrogates
from .surrogate_indices import SurrogateIndices
from .table import IndexTable


@dataclass(frozen=True)
class LimitsForIndices(RunLimits):
    """Pick-freeze sampling takes over if the budget has `most` runs of the truth left for it."""

    most: int

    def most_runs(self, *, rare: bool) -> int:
        return self.most

    def exceeded_by(self, counts: Mapping[int, int], *, rare: bool) -> bool:
        too_many = counts[self.record.truth] > tuning.MOST_RUNS_FOR_INDICES or max(counts.values()) >= MOST_CHEAP_RUNS
        return too_many and self.left > self.most * self.truth_cost


class SurrogateAnalysis:
    """`indices` and their `table` are those of the latest assessment of `few`."""

    indices: SurrogateIndices
    table: IndexTable

    def __init__(
        self,
        record: Record,
        goal: Goal,
        sampler: Sampler,
        indices_of: Callable[[Surrogates], SurrogateIndices],
        most: int,
    ) -> None:
        self._record, self._indices_of = record, indices_of
        limits = LimitsForIndices(record, goal, most)
        self.few = FewRuns(record, goal, sampler, (Variance(),), limits=limits, judge=self._by_the_indices)

    def _by_the_indices(self, assessment: Assessment) -> Assessment:
        layout, goal = self._record.layout, self.few.goal
        self.indices = self._indices_of(assessment.distribution.surrogates)
        self.table = self.indices.table(layout, slice(0, layout.size))
        self._record.status = f"indices to ± {error_text(self.table.stderr.max())}"
        error_over_tolerance = np.inf
        if goal.seeks_accuracy and assessment.varies and self.indices.runs >= tuning.LEAST_RUNS_TO_STOP:
            error_over_tolerance = goal.error_over_tolerance(self.table.stderr, self.table.value, layout)
        return replace(assessment, error_over_tolerance=error_over_tolerance)
