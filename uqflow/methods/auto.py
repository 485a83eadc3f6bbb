"""The method of `Auto`: surrogates while the runs are few, and sampling once the goal proves to take more.

Sampling starts afresh. So towards a tolerance it takes over only if its own forecast is below what the surrogates
expect to need still. That is asked once some model has the `SETTLED_RUNS`, when both forecasts are steady and little
is lost yet. A round that is cheap beside sampling is tried first, since one more may be all that a fit lacks.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tuning
from ..errors import NoAnswer
from ..problem import Hierarchy
from ..record.request import Rounds
from ..samplers import Sampler
from .forecast import Forecast
from .goal import Goal
from .sampling.forecast import SamplingForecasts
from .sampling.method import Sampling
from .sampling.pilot import BudgetTooSmall
from .sampling.trial import tried_on
from .summary import StudySummary
from .surrogate.forecast import SurrogateForecast
from .surrogate.method import FewRuns, NextRound

_LARGEST_PILOT, _FAR = 800, 8


def uses_surrogates(hierarchy: Hierarchy, sampler: Sampler, pilot: int | None, goal: Goal) -> bool:
    """In this way, which is that of a fixed list of models."""
    return hierarchy.max_level is None and allows_surrogates(sampler, pilot, goal)


def allows_surrogates(sampler: Sampler, pilot: int | None, goal: Goal) -> bool:
    """Not if the user has asked for replicates or for a large pilot."""
    return not ((pilot or 0) > _LARGEST_PILOT or sampler.replicates or goal.samples is not None)


@dataclass(frozen=True)
class SurrogatesThenSampling:
    few: FewRuns
    sampling: Sampling
    barriers: bool = True

    def rounds(self) -> Rounds[StudySummary]:
        few = self.few
        few.slots.looks_ahead = not self.barriers
        yield from few.run_pilot(resume=True)
        while next_round := self.next_round() or few.taking_up():
            yield from few.take(next_round)
        if not few.outgrown:
            return few.summary()
        # The surrogates may still have the better answer: while runs are pending, or on a budget that has grown.
        record = self.sampling.record
        may_serve = record.closed or not few.goal.seeks_accuracy
        earlier = few.summary() if may_serve and few.began else None
        few.release()
        try:
            summary = yield from self.sampling.rounds()
        except NoAnswer:
            if earlier is None:
                raise
            return earlier
        if earlier and (record.pending or not few.goal.seeks_accuracy):
            return min(summary, earlier, key=lambda one: np.max(one.estimates[0].stderr))
        return summary

    def next_round(self) -> NextRound | None:
        """That of the surrogates. `None` if they have finished, or are `outgrown`."""
        few, next_round = self.few, self.few.next_round()
        settled = next_round and max(map(few.experiment.count, next_round.counts)) >= tuning.SETTLED_RUNS
        if settled and np.isfinite(few.latest().error_over_tolerance):
            own = few.forecast(next_round)
            sampling = self._by_sampling(own)
            few.outgrown = sampling is not None and own.after > tuning.SHARE_WORTH_A_TRY * sampling.cost_of_tolerance
        return None if few.outgrown else next_round

    def forecast(self, next_round: NextRound | None) -> Forecast:
        """How the study will end if it goes on with this round, or as it stands if there is none.

        Its range allows for the other way to a tolerance: surrogates may get there first, and sampling may save them.
        """
        own = self.few.forecast(next_round)
        if self.few.outgrown:
            return self._forecasts.afresh(self.sampling.strategy, own.runs + own.next_runs)
        if np.isinf(own.cost):
            sampling: Forecast | None = self._forecasts.afresh(self.sampling.strategy, own.runs + own.next_runs)
        else:
            settles = own.goes_on and own.plan.counts(own.cost - own.spent).max() > 2 * tuning.SETTLED_RUNS
            sampling = self._by_sampling(own) if settles else None
        forecast = sampling or own.forecast()
        least, most = forecast.cost_range or (0, 0)
        if sampling:
            return forecast.within(min(least, own.least_cost), most)
        if most > _FAR * forecast.cost and (afresh := self._afresh(own)) and afresh.cost_range:
            return forecast.within(least, min(most, own.cost + afresh.cost_range[1]))
        return forecast

    def _by_sampling(self, own: SurrogateForecast) -> Forecast | None:
        """The forecast of the whole study if sampling takes over now, where that is the cheaper way to a tolerance."""
        is_nearly_there = own.cost <= tuning.TRUSTED_FORECAST * own.spent
        if is_nearly_there or not (afresh := self._afresh(own)):
            return None
        return afresh if np.isinf(own.cost) or afresh.cost_of_tolerance < own.forecast().cost_of_tolerance else None

    def _afresh(self, own: SurrogateForecast) -> Forecast | None:
        """`None` where sampling would not take over."""
        if own.focused or not (own.goal.seeks_accuracy and own.limits.affords_sampling(own.limits.left)):
            return None
        try:
            return self._forecasts.afresh(self.sampling.strategy, Counter(own.runs))
        except BudgetTooSmall:
            return None

    @cached_property
    def _forecasts(self) -> SamplingForecasts:
        """From the runs that there are when it is first needed."""
        surrogate, sampling = self.few.experiment.joint_surrogate(), self.sampling
        record = tried_on(surrogate, sampling.strategy.sampler, sampling.record)
        return SamplingForecasts(record, sampling.goal, surrogate.runs)
