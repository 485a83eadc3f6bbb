"""Open-ended hierarchies: add levels until the bias fits, and leave the sampling error to the usual method.

With the differences Y_l of levels 0 to L, or the mixed ones of a set of indices, and a tolerance ε,

    mean squared error = variance + bias²,   bias = |Σ_{l>L} E Y_l|,  extrapolated by `inference.meshes`
    sampling_goal        variance ≤ ε²/2
    the bias fits if     bias ≤ ε/√2

Under a budget the bias may be as large as the standard error that the budget buys. `refinement` says what to add.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import tuning
from .._util.types import Floats, Members
from ..errors import NoAnswer
from ..inference.estimation import RunningEstimate
from ..inference.meshes import Meshes
from ..problem import Hierarchy
from ..record.record import Record
from ..record.request import Rounds
from .goal import Goal, aim, allowed_error
from .refinement import LEAST_PILOT, Refinement, by_profit, next_level
from .sampling.allocate import best_plan
from .sampling.growth import GroupSize, grow
from .sampling.limits import refuse_if_out_of_reach
from .sampling.method import Sampling
from .sampling.pilot import BudgetTooSmall, Pilot, run_pilot
from .sampling.schedule import allocation_problem
from .sampling.strategy import Strategy
from .sampling.summary import summarize
from .summary import StudySummary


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
            levels = self._assess()
            fits = self._within(self._meshes.total(list(self._meshes.remainders(levels))).size, allowed, current)
            finer = None if fits else self._finer(levels, allowed)
            if not finer or 2 * record.spent > self.goal.budget or not (yield from self._add(finer, pilot)):
                met = met and (fits or not (self.goal.seeks_accuracy or finer is None))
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
            remainders = list(self._meshes.remainders(current))
            bias, resolution = (
                self._meshes.total(remainders),
                tuning.BIAS_RESOLUTION * allowed / np.sqrt(len(remainders)),
            )
            noisy = {
                row
                for part in remainders
                for row, own in part.noise.items()
                if not self._within(own, resolution, current)
            }
            unresolved = [current.design.groups[row] for row in sorted(noisy)]
            if self._within(bias.least, allowed, current) and (yield from self._sharpen(pilot, unresolved)):
                continue
            if self._within(bias.size, allowed, current):
                return True
            if not (finer := self._finer(current, allowed)) or not (yield from self._add(finer, pilot)):
                break
        return False

    @property
    def _meshes(self) -> Meshes:
        meshes = Meshes.of(self.record.hierarchy)
        assert meshes is not None
        return meshes

    def _assess(self) -> RunningEstimate:
        current = self._meshes.levels(self.record.inference(self.levels.sampler))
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

    def _sharpen(self, pilot: Pilot, unresolved: Sequence[Members]) -> Rounds[bool]:
        """Double the samples of these groups."""
        larger, cost = [], 0.0
        for group in unresolved:
            if sample_set := self.record.sample_set_of(pilot.sizing.sampler, group):
                accumulator = sample_set.accumulators[-1]
                size = pilot.sizing.at_most(2 * accumulator.size.samples, accumulator.size)
                larger.append(GroupSize(pilot.sizing.sampler, accumulator.members, size, sample_set))
                cost += (size.samples - accumulator.size.samples) * self.record.costs[list(accumulator.members)].sum()
        if len(larger) < len(unresolved) or not 0 < cost <= tuning.SHARE_TO_SHARPEN * self._left:
            return False
        return bool((yield from grow(self.record, larger)))

    def _finer(self, levels: RunningEstimate, allowed: Floats) -> Refinement | None:
        """`None` where `max_level` allows nothing that would help."""
        return (
            by_profit(self.record, self._meshes, levels, allowed) if self._meshes.indices else next_level(self.record)
        )

    def _add(self, finer: Refinement, pilot: Pilot) -> Rounds[bool]:
        coarser, each = self.record.hierarchy, sum(group.cost for group in finer.groups)
        most = min(pilot.size.samples, tuning.SHARE_FOR_LEVEL_PILOT * self._left / each)
        sizes = [
            pilot.sizing.at_most(max(min(most, group.samples), min(LEAST_PILOT, pilot.size.samples)))
            for group in finer.groups
        ]
        pairs = list(zip(finer.groups, sizes, strict=True))
        if sum(size.samples * group.cost for group, size in pairs) > tuning.SHARE_FOR_LEAST_LEVEL_PILOT * self._left:
            return False
        self.record.use(finer.hierarchy)
        yield []  # so that the study meets the new models, whose stored runs decide on their streams
        wanted = [GroupSize(pilot.sizing.sampler, group.members, size) for group, size in pairs]
        if not (grown := (yield from grow(self.record, wanted))):
            self.record.use(coarser)
        return bool(grown)
