"""An estimate from few runs: try the models, choose a chain of them and its counts, ask, fit, stop.

`planning` gives the counts that a round's cost buys, and `surrogates.chain` the estimate. Under a budget, a round
takes an equal share of what is left. Towards a tolerance, the variance is taken to fall as cost^(-rate), so with the
error over tolerance e, a round multiplies the cost so far by

    growth = max((margin · e)^(2/rate), 1.3)          at most `ROUND_GROWTH`, except in the last round

The rate falls from 2.5 to 1, and the margin rises from 1.1 to 1.3, as the rounds run out. The study stops at e ≤ 1.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ... import tuning
from ..._util.types import Floats, Members
from ...allocation.target import SLACK
from ...errors import NoAnswer
from ...placement.mixture import Mixture
from ...record.counts import cost_of
from ...record.record import Record
from ...record.request import Rounds
from ...samplers import Sampler
from ...statistics import Statistic
from ...surrogates.hierarchy import MOST_INPUTS
from ..goal import Goal
from ..summary import StudySummary
from .assessment import Assessment, assess
from .experiment import Experiment
from .focus import rare_parts, towards
from .forecast import Forecast
from .limits import RunLimits
from .pilot import LEAST_RUNS, PILOT_TO_A_TOLERANCE, pilot_size
from .planning import ChainPlan, best_chain, difference_variances
from .summary import summarize

MOST_ROUNDS = 5
_CUT = 0.9
_MOST_OUTPUTS_FOCUSED = 8


@dataclass(frozen=True)
class NextRound:
    """The `counts` that the models of a chain are to reach, cheapest first, and any `proposal` for the new points."""

    counts: dict[int, int]
    proposal: Mixture | None


class FewRuns:
    """It may go towards the rare events of its `statistics`. `judge` may put another measure on each assessment."""

    tried: Members
    """The models of the pilot."""

    def __init__(
        self,
        record: Record,
        goal: Goal,
        sampler: Sampler,
        statistics: tuple[Statistic, ...],
        *,
        pilot: int | None = None,
        limits: RunLimits | None = None,
        judge: Callable[[Assessment], Assessment] = lambda assessment: assessment,
    ) -> None:
        self.record, self.goal, self.statistics, self.pilot = record, goal, statistics, pilot
        self.experiment, self.limits = Experiment(record, sampler), limits or RunLimits(record, goal)
        self.outgrown = False
        """Whether the goal has proved to take so many runs that sampling serves it better."""
        self._judge, self._focuses = judge, any(one._of_event for one in statistics)
        self._chain: Members = ()
        self._latest: Assessment | None = None
        self._rounds, self._last_round, self._looks = 0, 0, False

    def rounds(self) -> Rounds[StudySummary | None]:
        """`None` if it is `outgrown`."""
        # Pilot: the promising models at the same few points.
        yield from self.run_pilot()
        # Each round fits the runs so far if it must, chooses a chain and its counts, and asks for them.
        while next_round := self.next_round():
            yield from self.take(next_round)
        return None if self.outgrown else self.summary()

    def run_pilot(self) -> Rounds[None]:
        record, goal, limits = self.record, self.goal, self.limits
        if record.timed:
            self.tried = tuple(range(len(record.costs)))
            yield from self._grow(dict.fromkeys(self.tried, LEAST_RUNS))
            goal = replace(goal, budget=max(goal.budget, (self.pilot or LEAST_RUNS) * limits.truth_cost))
        if not record.pending:
            if not goal.seeks_accuracy and limits.affordable > limits.most_runs(rare=self._focuses):
                self.outgrown = True
                return
            self.tried, runs = pilot_size(record.costs, goal, self.pilot)
            if limits.affordable > limits.few and not self.pilot:
                runs = min(runs, 2 * PILOT_TO_A_TOLERANCE)  # sampling has no use for them, should it take over
            if len(self.tried) == 1 and not (self.pilot or goal.seeks_accuracy or record.timed or self._focuses):
                runs = int(limits.affordable * SLACK)  # there is nothing to decide
            yield from self._grow(dict.fromkeys(self.tried, runs))
        record.matched_statistics()  # which checks them against the outputs
        self.statistics = tuple(one._matched(record.layout.matched) for one in self.statistics)
        self.goal = self.goal.matched(record.layout)
        self._focuses &= (
            record.layout.size <= _MOST_OUTPUTS_FOCUSED and record.hierarchy.inputs.dimension <= MOST_INPUTS
        )
        # A budget takes one more round, unless there are events to follow or times to learn.
        self._looks = self.goal.seeks_accuracy or self._focuses
        self._last_round = MOST_ROUNDS if self._looks else self._rounds + 1 + record.timed

    def next_round(self) -> NextRound | None:
        """`None` if it has finished, or is `outgrown`. A comparison can look at a round and decline it."""
        if self.outgrown or self.record.pending or (self._rounds >= self._last_round and not self.goal.seeks_accuracy):
            return None
        while True:
            proposal = None
            if self._looks:
                self._latest = self.assess(self._chain)
                if self._latest.met:
                    return None
                proposal = self._proposal(self._latest)
                if not (proposal or self.goal.seeks_accuracy):
                    self._looks, self._last_round = False, self._rounds + 1
            rounds_left = max(self._last_round - self._rounds, 1)
            counts = self._next_counts(self._next_budget(self._latest, rounds_left), rare=bool(proposal))
            if counts is None or self._unsettled(rare=bool(proposal)):
                self.outgrown = True
                return None
            if any(count > self.experiment.count(model) for model, count in counts.items()):
                return NextRound(counts, proposal)
            if rounds_left == 1 or self.goal.seeks_accuracy:
                return None
            self._last_round = self._rounds + 1  # a share of what is left buys no run, but all of it may

    def take(self, next_round: NextRound) -> Rounds[None]:
        return self._grow(next_round.counts, next_round.proposal)

    @property
    def began(self) -> bool:
        """Whether it has made its pilot. A large budget is outgrown before that."""
        return bool(self._last_round)

    def release(self) -> None:
        """Let the record free these runs, once sampling has taken over."""
        self.experiment.runs.clear()
        self._latest = None
        for stage in self.experiment.stages.all:
            self.record.release(stage.placement)

    def latest(self) -> Assessment:
        """That of the runs so far."""
        self._latest = self._latest or self.assess(self._chain)
        return self._latest

    def summary(self) -> StudySummary:
        return summarize(self.experiment, self.latest(), self.goal, self.tried)

    def forecast(self, next_round: NextRound | None) -> Forecast:
        """How it will end if it goes on with this round, or as it stands if there is none."""
        state = self.limits, self.goal, self.record.spent, bool(self.experiment.proposal)
        if next_round is None:
            return Forecast(*state, self.latest())
        chain = tuple(next_round.counts)
        next_runs = Counter({model: count - self.experiment.count(model) for model, count in next_round.counts.items()})
        assessment, plan = self._latest or self.assess(chain), self._plan(cost_of(next_runs, self.record.costs), chain)
        return Forecast(*state, assessment, next_runs, plan, self._shares(plan.models, of=assessment.models))

    def assess(self, chain: Members) -> Assessment:
        assessment = assess(self.experiment, self._informative(chain), self.statistics, self.goal)
        value, stderr = assessment.headline
        unit = np.where(np.isfinite(stderr) & (stderr > 0), stderr, 1)  # whose square may not be a float
        self.record.note(value / unit, np.square(stderr / unit), unit)
        return self._judge(assessment)

    def _plan(self, budget: float, among: Members) -> ChainPlan:
        """The best chain of these models, for this much more cost."""
        held, costs = list(map(self.experiment.count, among)), self.record.costs[list(among)]
        if len(among) == 1:
            return ChainPlan(among, np.ones(1), np.array(held, dtype=float), costs)
        plan = best_chain(self._differences(among), held, costs, budget)
        return replace(plan, models=tuple(among[position] for position in plan.models))

    def _shares(self, chain: Members, *, of: Members) -> Floats:
        """The present variances of a chain's level differences, over the whole variance `of` another chain."""
        among = tuple(model for model in self.tried if model in chain or model in of)
        differences = self._differences(among)
        return differences(tuple(map(among.index, chain))) / differences(tuple(map(among.index, of))).sum()

    def _differences(self, among: Members) -> Callable[[Members], Floats]:
        held, for_mean = list(map(self.experiment.count, among)), all(one._is_mean for one in self.statistics)
        return difference_variances(self.experiment.surrogates(among), held, self.goal, for_mean=for_mean)

    def _grow(self, counts: Mapping[int, int], proposal: Mixture | None = None) -> Rounds[None]:
        self._rounds += any(count > self.experiment.count(model) for model, count in counts.items())
        yield from self.experiment.grow(counts, proposal)
        self._chain, self._latest = tuple(counts), None
        if self.record.pending:
            arrived = {model for model, runs in self.experiment.runs.items() if len(runs) >= LEAST_RUNS}
            if self.record.truth not in arrived:
                raise NoAnswer
            self._chain, self.tried = (tuple(filter(arrived.__contains__, own)) for own in (self._chain, self.tried))

    def _informative(self, chain: Members) -> Members:
        """Without the cheap models that are known at no more points than the truth, and so say nothing yet."""
        *cheap, truth = chain
        pool, experiment = self.record.hierarchy.pool, self.experiment
        known = {model: experiment.count(model) + len(experiment.earlier(model)[0]) for model in cheap}
        return (*(m for m in cheap if known[m] > experiment.count(truth) or pool[m].mean is not None), truth)

    def _next_budget(self, assessment: Assessment | None, rounds_left: int) -> float:
        """What to spend in the next round."""
        if assessment is None or not self.goal.seeks_accuracy:
            return self.limits.left / rounds_left
        growth = tuning.ROUND_GROWTH
        if np.isfinite(assessment.error_over_tolerance):
            # The fewer rounds are left, the less the surrogate is trusted to improve.
            rate, margin = {1: (1.0, 1.3), 2: (1.5, 1.15)}.get(rounds_left, (2.5, 1.1))
            wanted = max((margin * min(assessment.error_over_tolerance, 1e9)) ** (2 / rate), 1.3)
            growth = min(wanted, growth if rounds_left > 1 else np.inf)
        return min(max((growth - 1) * self.record.spent, self.record.costs.sum()), self.limits.left)

    def _next_counts(self, budget: float, *, rare: bool) -> dict[int, int] | None:
        """The counts of the models that the next round chains, or `None` if sampling is to take over.

        Sampling starts afresh. So a round that is too large is cut down, as long as it may still meet the tolerance.
        """
        error_over_tolerance = self._latest.error_over_tolerance if self._latest else np.inf
        too_many = partial(self.limits.exceeded_by, rare=rare, focused=bool(self.experiment.proposal))
        while True:
            plan = self._plan(budget if self.goal.seeks_accuracy else self.limits.left, self._chain)
            if not too_many(counts := plan.whole_counts(budget)):
                return counts
            while too_many(plan.whole_counts(budget)):
                budget *= _CUT
                if (1 + budget / self.record.spent) ** (tuning.HOPED_RATE / 2) < error_over_tolerance:
                    return None

    def _unsettled(self, *, rare: bool) -> bool:
        """Whether a tolerance still has no error bar to trust. Only many runs can then show what these have missed."""
        limits, untrusted = self.limits, self._latest is not None and np.isinf(self._latest.error_over_tolerance)
        has_room = limits.left > limits.few * limits.truth_cost
        return self.goal.seeks_accuracy and untrusted and not rare and self._rounds >= 3 and has_room

    def _proposal(self, assessment: Assessment) -> Mixture | None:
        """One for the events that the inputs' own distribution would seldom show to the truth."""
        if not self._focuses or assessment.failure or not assessment.varies:
            return None
        distribution, record = assessment.distribution, self.record
        if rare := rare_parts(distribution, self.statistics, min(self.limits.affordable, self.limits.few)):
            return towards(distribution.surrogates, record.hierarchy.inputs, rare, record.seed + self._rounds)
        return self.experiment.proposal
