"""Open-ended hierarchies: add levels until the bias fits, and leave the sampling error to the usual method.

With levels 0 to L, their differences Y_l = Q_l - Q_{l-1}, a tolerance ε, and all arrays `(estimands,)`,

    mean squared error = variance + bias²,   bias = |Σ_{l>L} E Y_l|,  extrapolated by `remaining_bias`
    sampling_goal        variance ≤ ε²/2
    the bias fits if     bias ≤ ε/√2

Under a budget the bias may be as large as the standard error that the budget buys. Unless it is declared, the cost of
a new level is taken as C_{L+1} = C_L² / C_{L-1}.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import compress

import numpy as np

from .. import tuning
from .._util.types import Floats
from ..allocation.design import telescope
from ..errors import NoAnswer
from ..inference.estimation import RunningEstimate
from ..problem import Hierarchy
from ..record.record import Record
from ..record.request import Rounds
from .goal import Goal, aim, allowed_error
from .sampling.allocate import best_plan
from .sampling.growth import GroupSize, grow
from .sampling.level_diagnostics import assess_levels, bias_of
from .sampling.limits import refuse_if_out_of_reach
from .sampling.method import Sampling
from .sampling.pilot import BudgetTooSmall, Pilot, run_pilot
from .sampling.schedule import allocation_problem
from .sampling.strategy import Strategy
from .sampling.summary import summarize
from .summary import StudySummary

_LEAST_PILOT = 8


@dataclass(frozen=True)
class LevelSearch:
    """Finds the finest level that is needed, from samples of the differences between levels.

    `strategy_for` gives the estimator's strategy for the levels built so far.
    """

    record: Record
    goal: Goal
    strategy_for: Callable[[Hierarchy], Strategy]

    @property
    def strategy(self) -> Strategy:
        return self.strategy_for(self.record.hierarchy)

    @property
    def levels(self) -> Strategy:
        return self.strategy.of_levels()

    @property
    def sampling_goal(self) -> Goal:
        return self.goal.matched(self.record.layout).scaled(0.5**0.5)

    def rounds(self) -> Rounds[StudySummary]:
        record, pilot = self.record, (yield from self.start())
        while True:
            yield from self.settle(pilot)
            try:
                current, met = yield from Sampling(record, self.sampling_goal, self.strategy).to_goal()
            except (BudgetTooSmall, NoAnswer):  # for a pilot of its own; the levels' samples still give an answer
                current, met = yield from Sampling(record, self.sampling_goal, self.levels).to_goal()
            to_tolerance = met and self.goal.seeks_accuracy
            allowed = self._allowed(current) if to_tolerance else np.sqrt(current.outputs.variance)
            # The samples have sharpened the estimate of the bias, which may ask for another level after all.
            fits = self._within(bias_of(self._assess()).size, allowed, current)
            if fits or 2 * record.spent > self.goal.budget or not (yield from self._add_level(pilot)):
                met = met and (fits or not (self.goal.seeks_accuracy or self._at_last_level))
                return summarize(record, self.goal, current, converged=met or bool(record.pending))

    def start(self) -> Rounds[Pilot]:
        sizing = yield from run_pilot(self.levels, self.record, self.goal, partial(grow, self.record))
        return Pilot((), self.record.sample_sets[0].accumulators[-1].size, sizing)

    def settle(self, pilot: Pilot) -> Rounds[bool]:
        """Sample the finest levels until it is clear whether the bias fits, and add a level whenever it does not.

        Returns whether it fits in the end.
        """
        while not self.record.pending:
            strategy, current = self.strategy, self._assess()
            target = aim(self.sampling_goal, current)
            problem = allocation_problem(strategy, self.record, current.covariances, pilot.sizing, target)
            fixed = None if strategy.pools_models else strategy.fixed_design
            plan = best_plan([fixed or current.design], problem)
            refuse_if_out_of_reach(plan, self.sampling_goal, strategy, self.record, None)
            allowed = self._allowed(current)
            if np.isfinite(self.goal.budget):
                allowed = np.maximum(allowed, np.sqrt(current.for_all_outputs(plan.variances)))
            bias = bias_of(current)
            unresolved = [not self._within(errors, tuning.BIAS_RESOLUTION * allowed, current) for errors in bias.errors]
            if self._within(bias.least, allowed, current) and (yield from self._sharpen(pilot, unresolved)):
                continue
            if (fits := self._within(bias.size, allowed, current)) or not (yield from self._add_level(pilot)):
                return fits
        return False

    @property
    def _at_last_level(self) -> bool:
        return self.record.truth == self.record.hierarchy.max_level

    def _assess(self) -> RunningEstimate:
        current = assess_levels(self.record.inference(self.levels.sampler), len(self.record.hierarchy.low_fidelity))
        assert current is not None
        return current

    def _allowed(self, current: RunningEstimate) -> Floats:
        found = current.outputs
        return allowed_error(self.sampling_goal, current, np.fmax(np.abs(found.value), np.sqrt(found.variance)))

    def _within(self, errors: Floats, allowed: Floats, current: RunningEstimate) -> bool:
        """A field counts by its root mean square, unless a tolerance is asked of every entry."""
        if self.goal.rms or not self.goal.seeks_accuracy:
            errors, allowed = (current.inference.selection.root_mean_square(sizes) for sizes in (errors, allowed))
        return bool((errors <= allowed).all())

    @property
    def _left(self) -> float:
        return self.goal.budget - self.record.spent

    def _sharpen(self, pilot: Pilot, unresolved: Sequence[bool]) -> Rounds[bool]:
        """Double the samples of those of the finest differences that are `unresolved`."""
        groups = telescope(range(len(self.record.costs))).groups
        larger, cost = [], 0.0
        for group in compress(groups[len(groups) - len(unresolved) :], unresolved):
            if sample_set := self.record.sample_set_of(pilot.sizing.sampler, group):
                accumulator = sample_set.accumulators[-1]
                size = pilot.sizing.at_most(2 * accumulator.size.samples, accumulator.size)
                larger.append(GroupSize(pilot.sizing.sampler, accumulator.members, size, sample_set))
                cost += (size.samples - accumulator.size.samples) * self.record.costs[list(accumulator.members)].sum()
        if len(larger) < sum(unresolved) or not 0 < cost <= tuning.SHARE_TO_SHARPEN * self._left:
            return False
        return bool((yield from grow(self.record, larger)))

    def _add_level(self, pilot: Pilot) -> Rounds[bool]:
        if self._at_last_level:
            return False
        costs, level = self.record.costs, len(self.record.costs)
        coarser, finer = self.record.hierarchy, self.record.hierarchy._up_to(level)
        each = costs[-1] + (finer.truth.cost or costs[-1] ** 2 / costs[-2])
        size = pilot.sizing.at_most(
            min(pilot.size.samples, max(tuning.SHARE_FOR_LEVEL_PILOT * self._left / each, _LEAST_PILOT))
        )
        if size.samples * each > tuning.SHARE_FOR_LEAST_LEVEL_PILOT * self._left:
            return False
        self.record.use(finer)
        yield []  # so that the study meets the new model, whose stored runs decide on its streams
        if not (grown := (yield from grow(self.record, [GroupSize(pilot.sizing.sampler, (level - 1, level), size)]))):
            self.record.use(coarser)
        return bool(grown)
