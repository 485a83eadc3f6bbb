"""The method of `Auto`: surrogates while the runs are few, and sampling once the goal proves to take more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..errors import NoAnswer
from ..problem import Hierarchy
from ..record.request import Rounds
from ..samplers import Sampler
from .goal import Goal
from .sampling.method import Sampling
from .summary import StudySummary
from .surrogate.method import FewRuns

_LARGEST_PILOT = 800


def uses_surrogates(hierarchy: Hierarchy, sampler: Sampler, pilot: int | None, goal: Goal) -> bool:
    """Not if the user has asked for replicates or for a large pilot, nor if the truth is a limit of levels."""
    open_ended, large_pilot = hierarchy.max_level is not None, (pilot or 0) > _LARGEST_PILOT
    return not (open_ended or large_pilot or sampler.replicates or goal.samples is not None)


@dataclass(frozen=True)
class SurrogatesThenSampling:
    few: FewRuns
    sampling: Sampling

    def rounds(self) -> Rounds[StudySummary]:
        if summary := (yield from self.few.rounds()):
            return summary
        # The surrogates may still have the better answer: while runs are pending, or on a budget that has grown.
        record = self.sampling.record
        may_serve = record.closed or not self.few.goal.seeks_accuracy
        earlier = self.few.summary() if may_serve and self.few.began else None
        self.few.release()
        try:
            summary = yield from self.sampling.rounds()
        except NoAnswer:
            if earlier is None:
                raise
            return earlier
        if earlier and (record.pending or not self.few.goal.seeks_accuracy):
            return min(summary, earlier, key=lambda one: np.max(one.estimates[0].stderr))
        return summary
