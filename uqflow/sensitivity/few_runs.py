"""The runs of an analysis through a surrogate. They are made as `Auto` makes them, to the indices' tolerance."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from .. import tuning
from .._util.formatting import error_text
from .._util.types import Members
from ..methods.campaign import Campaign
from ..methods.goal import Goal
from ..methods.surrogate.assessment import Assessment
from ..methods.surrogate.method import FewRuns
from ..methods.surrogate.planning import MOST_CHEAP_RUNS
from ..samplers import Sampler
from ..statistics import Variance
from ..surrogates.emulator import Emulator
from .emulated import EmulatedIndices
from .table import IndexTable


class SurrogateRounds(FewRuns):
    """`run` gives up if the goal takes more than `most_truths`. Else `indices` and their `table` are there after it."""

    indices: EmulatedIndices
    table: IndexTable

    def __init__(
        self,
        campaign: Campaign,
        sampler: Sampler,
        goal: Goal,
        indices_of: Callable[[Emulator], EmulatedIndices],
        most_truths: int,
    ) -> None:
        super().__init__(campaign, sampler, goal, (Variance(),))
        self._indices_of, self._limit = indices_of, most_truths

    def assess(self, chain: Members) -> Assessment:
        assessment, layout = super().assess(chain), self.campaign.layout
        self.indices = self._indices_of(assessment.distribution.emulator)
        self.table = self.indices.table(layout, slice(0, layout.size))
        self.campaign.status = f"indices to ± {error_text(self.table.stderr.max())}"
        shortfall = np.inf
        if self.goal.seeks_accuracy and assessment.varies and self.indices.runs >= tuning.LEAST_RUNS_TO_STOP:
            shortfall = self.goal.shortfall(self.table.stderr, self.table.value, layout)
        return replace(assessment, shortfall=shortfall)

    def _most_truths(self, *, rare: bool) -> int:
        return self._limit

    def _too_many(self, counts: Mapping[int, int], *, rare: bool) -> bool:
        *_, truths = counts.values()
        enough_for_sampling = self._left > self._limit * self.campaign.costs[-1]
        return enough_for_sampling and (
            truths > tuning.MOST_RUNS_FOR_INDICES or max(counts.values()) >= MOST_CHEAP_RUNS
        )
