"""The rounds of an estimate from few runs: try the models, choose a chain and its counts, run, fit, stop."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from ... import tuning
from ..._util.types import Floats, Members
from ...allocation.target import SLACK
from ...samplers import Sampler
from ...statistics import Statistic
from ...surrogates.emulator import MOST_INPUTS
from ...surrogates.surrogate import predicted
from ..campaign import Campaign
from ..goal import Goal
from ..summary import RunSummary
from .assessment import Assessment, assess
from .experiment import Experiment
from .focus import FitProposal, ScoreProposal, rare_parts
from .pilot import LEAST_RUNS, PILOT_TO_A_TOLERANCE, most_truths, pilot_size
from .planning import MOST_CHEAP_RUNS, ChainPlan, best_chain, link_variances
from .summary import summarize

MOST_ROUNDS = 5
_CUT = 0.9
_MOST_RUNS_FOR_A_RARE_EVENT, _MOST_OUTPUTS_FOCUSED = 2**15, 8


class FewRuns:
    """`fit_proposal` lets the runs go towards a rare event."""

    def __init__(
        self,
        campaign: Campaign,
        sampler: Sampler,
        goal: Goal,
        statistics: tuple[Statistic, ...],
        pilot: int | None = None,
        fit_proposal: FitProposal | None = None,
    ) -> None:
        self.campaign, self.goal, self.statistics, self.pilot = campaign, goal, statistics, pilot
        self.experiment = Experiment(campaign, sampler)
        self._fit_proposal = fit_proposal if any(one._of_event for one in statistics) else None
        self._rounds = 0

    def run(self) -> RunSummary | None:
        """`None` if the goal takes so many runs that replicates and the loop serve it better."""
        assessment = self.run_rounds() if self.run_pilot() else None
        return summarize(self.experiment, assessment, self.goal, self.tried) if assessment else None

    def run_pilot(self) -> bool:
        """Run the promising models at the same few points. Returns whether few runs may serve the goal."""
        campaign, goal = self.campaign, self.goal
        if campaign.timed:
            self._grow(dict.fromkeys(range(len(campaign.costs)), LEAST_RUNS))
            goal = replace(goal, budget=max(goal.budget, (self.pilot or LEAST_RUNS) * campaign.costs[-1]))
        if not goal.seeks_accuracy and self._truths > self._most_truths(rare=bool(self._fit_proposal)):
            return False
        self.tried, runs = pilot_size(campaign.costs, goal, self.pilot)
        if self._truths > self._limit_of_few and not self.pilot:
            runs = min(runs, 2 * PILOT_TO_A_TOLERANCE)  # the loop has no use for them, should it take over
        if len(self.tried) == 1 and not (self.pilot or goal.seeks_accuracy or campaign.timed or self._fit_proposal):
            runs = int(self._truths * SLACK)  # there is nothing to decide
        self._grow(dict.fromkeys(self.tried, runs))
        layout = campaign.layout
        campaign.matched_statistics()  # which checks them against the outputs
        self.statistics = tuple(one._matched(layout.matched) for one in self.statistics)
        self.goal = self.goal.matched(layout)
        if layout.size > _MOST_OUTPUTS_FOCUSED or campaign.hierarchy.inputs.dimension > MOST_INPUTS:
            self._fit_proposal = None
        return True

    def run_rounds(
        self, until: Callable[[Assessment | None, Mapping[int, int]], bool] | None = None
    ) -> Assessment | None:
        """Go on from the pilot. A budget takes one more round, unless there are events to follow or times to learn.

        A comparison stops before the round that `until` accepts, from any latest assessment and the round's counts.
        """
        chain, assessment = self.tried, None
        looks = self.goal.seeks_accuracy or self._fit_proposal is not None
        last_round = MOST_ROUNDS if looks else self._rounds + 1 + self.campaign.timed
        while True:
            proposal = None
            if looks:
                assessment = self.assess(chain)
                if assessment.met:
                    return assessment
                proposal = self._proposal(assessment)
                if not (proposal or self.goal.seeks_accuracy):
                    looks, last_round = False, self._rounds + 1
            rounds_left = max(last_round - self._rounds, 1)
            counts = self._next_counts(chain, self._next_money(assessment, rounds_left), assessment, bool(proposal))
            if counts is None or self._unsettled(assessment, rare=bool(proposal)):
                return None
            if all(count <= self.experiment.count(model) for model, count in counts.items()):
                if rounds_left == 1 or self.goal.seeks_accuracy:
                    return assessment or self.assess(chain)
                last_round = self._rounds + 1  # a share of what is left buys no run, but all of it may
                continue
            if until and until(assessment, counts):
                return assessment or self.assess(chain)
            self._grow(counts, proposal)
            chain, assessment = tuple(counts), None
            if self._rounds >= last_round and not self.goal.seeks_accuracy:
                return self.assess(chain)

    def assess(self, chain: Members) -> Assessment:
        assessment = assess(self.experiment, self._informative(chain), self.statistics, self.goal)
        value, stderr = assessment.headline
        unit = np.where(np.isfinite(stderr) & (stderr > 0), stderr, 1)  # whose square may not be a float
        self.campaign.note(value / unit, np.square(stderr / unit), unit)
        return assessment

    def plan(self, money: float, among: Members) -> ChainPlan:
        """The best chain of these models, for this much more cost."""
        held, costs = list(map(self.experiment.count, among)), self.campaign.costs[list(among)]
        if len(among) == 1:
            return ChainPlan(among, np.ones(1), np.array(held, dtype=float), costs)
        plan = best_chain(self._links(among), held, costs, money)
        return replace(plan, models=tuple(among[position] for position in plan.models))

    def shares(self, chain: Members, *, of: Members) -> Floats:
        """The variances of a chain's links at the runs so far, over the whole variance `of` another chain."""
        among = tuple(model for model in self.tried if model in chain or model in of)
        links = self._links(among)
        return links(tuple(map(among.index, chain))) / links(tuple(map(among.index, of))).sum()

    def _links(self, among: Members) -> Callable[[Members], Floats]:
        held, for_mean = list(map(self.experiment.count, among)), all(one._is_mean for one in self.statistics)
        return link_variances(self.experiment.emulator(among), held, self.goal, for_mean=for_mean)

    @property
    def _left(self) -> float:
        return max(self.goal.budget * SLACK - self.campaign.spent, 0)

    @property
    def _truths(self) -> float:
        """The budget in runs of the truth."""
        return self.goal.budget / self.campaign.costs[-1]

    @property
    def _limit_of_few(self) -> int:
        return most_truths(self.campaign.costs, self.campaign.hierarchy.inputs.dimension)

    def _grow(self, counts: Mapping[int, int], proposal: ScoreProposal | None = None) -> None:
        self._rounds += any(count > self.experiment.count(model) for model, count in counts.items())
        self.experiment.grow(counts, proposal)

    def _informative(self, chain: Members) -> Members:
        """Without the cheap models that are known at no more points than the truth, and so say nothing yet."""
        *cheap, truth = chain
        pool, experiment = self.campaign.hierarchy.pool, self.experiment
        known = {model: experiment.count(model) + len(experiment.earlier(model)[0]) for model in cheap}
        return (*(m for m in cheap if known[m] > experiment.count(truth) or pool[m].mean is not None), truth)

    def _next_money(self, assessment: Assessment | None, rounds_left: int) -> float:
        """What to spend in the next round."""
        if assessment is None or not self.goal.seeks_accuracy:
            return self._left / rounds_left
        growth = tuning.ROUND_GROWTH
        if np.isfinite(assessment.shortfall):
            # The fewer rounds are left, the less the surrogate is trusted to improve.
            rate, margin = {1: (1.0, 1.3), 2: (1.5, 1.15)}.get(rounds_left, (2.5, 1.1))
            wanted = max((margin * min(assessment.shortfall, 1e9)) ** (2 / rate), 1.3)
            growth = min(wanted, growth if rounds_left > 1 else np.inf)
        return min(max((growth - 1) * self.campaign.spent, self.campaign.costs.sum()), self._left)

    def _next_counts(
        self, chain: Members, money: float, assessment: Assessment | None, rare: bool
    ) -> dict[int, int] | None:
        """The counts of the models that the next round chains, or `None` if the loop is to take over.

        The loop starts afresh. So a round that is too large is cut down, as long as it may still meet the tolerance.
        """
        shortfall = assessment.shortfall if assessment else np.inf
        while True:
            plan = self.plan(money if self.goal.seeks_accuracy else self._left, chain)
            if not self._too_many(counts := plan.whole_counts(money), rare=rare):
                return counts
            while self._too_many(plan.whole_counts(money), rare=rare):
                money *= _CUT
                if (1 + money / self.campaign.spent) ** (tuning.HOPED_RATE / 2) < shortfall:
                    return None

    def _most_truths(self, *, rare: bool) -> int:
        return _MOST_RUNS_FOR_A_RARE_EVENT if rare else self._limit_of_few

    def _affords_loop(self, left: float) -> bool:
        return left > self._limit_of_few / 2 * self.campaign.costs[-1] and self._truths > self._limit_of_few

    def _too_many(self, counts: Mapping[int, int], *, rare: bool) -> bool:
        if not self._affords_loop(self._left):
            return False
        if not self.goal.seeks_accuracy:
            return not (rare or self.experiment.proposal)
        *_, truths = counts.values()
        return truths > self._most_truths(rare=rare) or max(counts.values()) >= MOST_CHEAP_RUNS

    def _unsettled(self, assessment: Assessment | None, *, rare: bool) -> bool:
        """Whether a tolerance still has no error bar to trust. Only many runs can then show what these have missed."""
        doubtful = self.goal.seeks_accuracy and assessment is not None and np.isinf(assessment.shortfall)
        return doubtful and not rare and self._rounds >= 3 and self._left > self._limit_of_few * self.campaign.costs[-1]

    def _proposal(self, assessment: Assessment) -> ScoreProposal | None:
        """One for the events that the inputs' own distribution would seldom show to the truth."""
        if not self._fit_proposal or assessment.failure or not assessment.varies:
            return None
        distribution = assessment.distribution
        rare = rare_parts(distribution, self.statistics, min(self._truths, self._limit_of_few))
        if not rare:
            return self.experiment.proposal
        seed = self.campaign.seed + self._rounds
        return self._fit_proposal(lambda x: predicted(distribution.emulator, x).T, rare, seed)
