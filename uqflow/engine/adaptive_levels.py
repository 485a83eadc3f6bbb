"""Open-ended hierarchies: add levels until the bias fits, and leave the sampling error to the usual loop.

Half of the squared tolerance goes to each. Under a budget the bias is held to the sampling error that it buys.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from .._util.types import Floats
from ..allocation.design import telescope
from .allocate import best_plan
from .campaign import Campaign, GrowRequest
from .estimation import Inference, RunningEstimate
from .goal import Goal
from .level_diagnostics import assess_levels, bias_of
from .limits import refuse_if_out_of_reach
from .loop import allocation_problem, run_to_goal
from .pilot import BudgetTooSmall, Pilot, run_pilot
from .stopping import aim
from .strategy import Strategy

# Shares of the budget that is left: for more samples of the finest levels, for a new level's pilot, and for the least
# pilot of a new level. A bias that is left in place costs more accuracy than the samples that this takes away.
_SHARE_TO_SHARPEN, _SHARE_FOR_PILOT, _SHARE_FOR_LEAST_PILOT = 0.2, 0.05, 0.5
_LEAST_PILOT = 8
# The bias is measured to this share of what it may be, before a close call is decided.
_RESOLUTION = 0.4


@dataclass(frozen=True)
class LevelSearch:
    """Finds the finest level that `estimator` needs, from samples of the differences between levels."""

    estimator: Strategy
    campaign: Campaign
    goal: Goal

    @cached_property
    def levels(self) -> Strategy:
        return self.estimator._levels()

    @property
    def sampling_goal(self) -> Goal:
        return self.goal.scaled(0.5**0.5)

    def run(self) -> tuple[Inference, RunningEstimate, bool]:
        pilot = self.start()
        while True:
            self.settle(pilot)
            try:
                inference, current, met = self._run_closed(self.estimator)
            except BudgetTooSmall:  # for a pilot of its own; the levels' samples still give an answer
                inference, current, met = self._run_closed(self.levels)
            allowed = (
                np.sqrt(current.variance)
                if not met or not self.goal.seeks_accuracy
                else self._allowed(inference, current)
            )
            # The run's samples have sharpened the estimate of the bias, which may ask for another level after all.
            fits = bool((bias_of(inference, self._assess()).size <= allowed).all())
            if fits or 2 * self.campaign.spent > self.goal.budget or not self._add_level(pilot):
                return inference, current, met and (fits or not (self.goal.seeks_accuracy or self._at_last_level))

    def _run_closed(self, estimator: Strategy) -> tuple[Inference, RunningEstimate, bool]:
        return run_to_goal(replace(estimator, hierarchy=self.campaign.hierarchy), self.campaign, self.sampling_goal)

    def start(self) -> Pilot:
        sizing = run_pilot(self.levels, self.campaign, self.goal)
        return Pilot((), self.campaign.sample_sets[0].accumulators[-1].size, sizing)

    def settle(self, pilot: Pilot) -> bool:
        """Sample the finest levels until it is clear whether the bias fits, and add a level whenever it does not.

        Returns whether it fits in the end.
        """
        while True:
            estimator = replace(self.estimator, hierarchy=self.campaign.hierarchy)
            inference, current = self.levels._inference(self.campaign), self._assess()
            target = aim(self.sampling_goal, inference, current.covariances, current.primitives, current)
            problem = allocation_problem(estimator, self.campaign, current.covariances, pilot.sizing, target)
            plan = best_plan(
                [current.design if estimator._pools_models else estimator._fixed_design() or current.design], problem
            )
            refuse_if_out_of_reach(plan, self.goal, inference, None)
            allowed = np.sqrt(plan.variances) if np.isfinite(self.goal.budget) else np.zeros(len(inference.unit))
            allowed = np.maximum(allowed, self._allowed(inference, current))
            bias = bias_of(inference, current)
            blurred = [bool((errors > _RESOLUTION * allowed).any()) for errors in bias.errors]
            if (bias.least <= allowed).all() and self._sharpen(pilot, blurred):
                continue
            if (fits := bool((bias.size <= allowed).all())) or not self._add_level(pilot):
                return fits

    @property
    def _at_last_level(self) -> bool:
        return len(self.campaign.costs) - 1 == self.campaign.hierarchy.max_level

    def _assess(self) -> RunningEstimate:
        current = assess_levels(self.levels._inference(self.campaign))
        assert current is not None
        return current

    def _allowed(self, inference: Inference, current: RunningEstimate) -> Floats:
        size = np.maximum(np.abs(current.value), np.sqrt(current.variance))
        return self.sampling_goal.allowed_error(size * inference.unit) / inference.unit

    @property
    def _left(self) -> float:
        return self.goal.budget - self.campaign.spent

    def _sharpen(self, pilot: Pilot, blurred: Sequence[bool]) -> bool:
        """Double the samples of those of the finest differences that are `blurred`."""
        groups = telescope(range(len(self.campaign.costs))).groups
        requests, cost = [], 0.0
        for group in compress(groups[len(groups) - len(blurred) :], blurred):
            if sample_set := self.campaign.sample_set_of(self.levels.sampler, group):
                accumulator = sample_set.accumulators[-1]
                size = pilot.sizing.at_most(2 * accumulator.size.samples, accumulator.size)
                requests.append(GrowRequest(self.levels.sampler, accumulator.members, size, sample_set))
                cost += (size.samples - accumulator.size.samples) * self.campaign.costs[list(accumulator.members)].sum()
        if len(requests) < sum(blurred) or not 0 < cost <= _SHARE_TO_SHARPEN * self._left:
            return False
        self.campaign.grow(requests)
        return True

    def _add_level(self, pilot: Pilot) -> bool:
        if self._at_last_level:
            return False
        costs, level = self.campaign.costs, len(self.campaign.costs)
        finer = self.campaign.hierarchy._up_to(level)
        each = costs[-1] + (finer.truth.cost or costs[-1] ** 2 / costs[-2])
        size = pilot.sizing.at_most(min(pilot.size.samples, max(_SHARE_FOR_PILOT * self._left / each, _LEAST_PILOT)))
        if size.samples * each > _SHARE_FOR_LEAST_PILOT * self._left:
            return False
        self.campaign.extend(finer)
        self.campaign.grow([GrowRequest(self.levels.sampler, (level - 1, level), size)])
        return True
