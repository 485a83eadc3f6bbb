"""The method of `Auto`: surrogates while the runs are few, and sampling once the goal proves to take more."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..errors import NoAnswer
from ..problem import Hierarchy
from ..record.request import Rounds
from ..samplers import Sampler
from .goal import Goal
from .sampling.method import Sampling
from .summary import StudySummary
from .surrogate.method import FewRuns


def uses_surrogates(hierarchy: Hierarchy, sampler: Sampler, pilot: int | None, goal: Goal) -> bool:
    """Not if the user has asked for replicates or for a large pilot, nor if the truth is a limit of levels."""
    open_ended, large_pilot = hierarchy.max_level is not None, (pilot or 0) > tuning.MOST_EQUIVALENT_RUNS
    return not (open_ended or large_pilot or sampler.replicates or goal.samples is not None)


@dataclass(frozen=True)
class SurrogatesThenSampling:
    few: FewRuns
    sampling: Sampling

    def rounds(self) -> Rounds[StudySummary]:
        if summary := (yield from self.few.rounds()):
            return summary
        # While runs are pending, the surrogates may still have the better answer.
        record = self.sampling.record
        earlier = self.few.summary() if record.closed and self.few.began else None
        self.few.release()
        try:
            summary = yield from self.sampling.rounds()
        except NoAnswer:
            if earlier is None:
                raise
            return earlier
        if earlier and record.pending and np.max(earlier.estimates[0].stderr) < np.max(summary.estimates[0].stderr):
            return earlier
        return summary
