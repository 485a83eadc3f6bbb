"""The runs of an analysis through a surrogate. They are made as `Auto` makes them, to the indices' tolerance."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from .._util.formatting import error_text
from .._util.types import Members
from ..emulation.assessment import Assessment, assess
from ..emulation.emulator import Emulator
from ..emulation.rounds import FewRuns
from ..engine.campaign import Campaign
from ..engine.goal import Goal
from ..samplers import Sampler
from ..statistics import Variance
from ..surrogates.tuning import MOST_TRUTHS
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
        most_truths: float,
    ) -> None:
        super().__init__(campaign, sampler, goal, (Variance(),), None, None)  # type: ignore[arg-type]
        self._indices_of, self._most_truths = indices_of, most_truths

    @property
    def _truths(self) -> float:
        truths = super()._truths
        return truths if truths > self._most_truths else min(truths, MOST_TRUTHS)

    def _too_many(self, counts: dict[int, int], *, rare: bool) -> bool:
        enough_for_pick_freeze = self._left / self.campaign.costs[-1] > self._most_truths
        return enough_for_pick_freeze and counts[len(self.campaign.costs) - 1] > MOST_TRUTHS

    def _assess(self, chain: Members) -> Assessment:
        assessment = assess(self.experiment, chain, self.statistics, Goal(self.goal.budget))
        layout, self.indices = self.campaign.layout, self._indices_of(assessment.distribution.emulator)
        self.table = self.indices.table(layout, slice(0, layout.size))
        self.campaign.status = f"indices to ± {error_text(self.table.stderr.max())}"
        if not (self.goal.seeks_accuracy and self.table.variance.any() and self.indices.may_stop):
            return assessment
        return replace(assessment, shortfall=self.goal.shortfall(self.table.stderr, self.table.value, layout))
