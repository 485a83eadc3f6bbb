"""The method of every named estimator: pilot, allocate, ask, update, stop.

With groups g of models that run at the same points, n_g samples of each, and weights w_g,

    estimate = Σ_g w_gᵀ mean_g          variance = Σ_g w_gᵀ C_g w_g / n_g

where C_g is the covariance of the group's outputs. It is unbiased if the weights add up to those of the truth. An
estimator only offers the groups, and the freedom of their weights.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from ... import tuning
from ...errors import NoAnswer
from ...inference.estimation import PilotEstimate, RunningEstimate
from ...placement.streams import Source
from ...record.record import Record, SampleSet
from ...record.request import Rounds
from ..goal import Goal, reached, within_tolerance
from ..summary import StudySummary
from .growth import GroupSize, grow
from .pilot import fixed_sizes, run_pilot
from .sample_sizes import ValidSizes
from .schedule import Step, next_step
from .strategy import Strategy
from .summary import summarize

_NEGLIGIBLE_BUDGET = 0.01


class Sampling:
    """Points come from the `source`, if there is one, with the `weighting` of `OutputScaling`."""

    sizing: ValidSizes
    estimate: PilotEstimate
    """Both are known after the pilot."""

    def __init__(
        self, record: Record, goal: Goal, strategy: Strategy, source: Source | None = None, **weighting: Any
    ) -> None:
        self.record, self.goal, self.strategy = record, goal, strategy
        self._source, self._weighting = source, weighting
        self._last: Step | None = None

    def rounds(self, sampling: str = "") -> Rounds[StudySummary]:
        """`sampling` says in words how the inputs are sampled, if that is not as they are."""
        estimate, met = yield from self.to_goal()
        return summarize(self.record, self.goal, estimate, converged=met, sampling=sampling)

    def to_goal(self) -> Rounds[tuple[RunningEstimate, bool]]:
        """The final estimate, and whether it meets the goal."""
        if self.goal.samples is not None:
            return (yield from self._fixed_samples(self.goal.samples)), True
        # Pilot: a few samples of each group tell the costs and the covariances.
        yield from self.run_pilot()
        while not self.record.pending:
            # Allocate: the best groups and counts around the samples in hand, or a part while that is uncertain.
            step = self.next_step()
            if step.stuck:
                return self.estimate.with_design, within_tolerance(self.goal, self.estimate.with_design)
            # Ask for what is missing, and update the weights, the estimate and its error.
            yield from self.take(step)
            # Stop once a whole plan has met the goal.
            if step.completes_plan and not self.record.pending and self._done(step):
                break
        return self._so_far(), True

    def run_pilot(self) -> Rounds[None]:
        self.sizing = yield from run_pilot(self.strategy, self.record, self.goal, self.grow)
        self.goal = self.goal.matched(self.record.layout)
        self.estimate = self.strategy.inference(self.record).from_pilot()

    def next_step(self) -> Step:
        """It changes nothing, so a comparison can look at a step and decline it."""
        return next_step(self.strategy, self.record, self.goal, self.sizing, self.estimate, self._last)

    def take(self, step: Step) -> Rounds[None]:
        if not (sample_sets := (yield from self.grow(step.groups()))):
            return
        inference = self.strategy.inference(self.record, stopping_inflation=self._stopping_inflation)
        estimate = inference.assess(step.plan.design, [one.accumulators[-1] for one in sample_sets], self.estimate.at)
        self.estimate, self._last = estimate, step
        found, first = estimate if inference.selection.complete else estimate.outputs, slice(self.record.layout.size)
        self.record.note(found.value[first], found.variance[first], inference.all_estimands.unit[first])

    def grow(self, groups: Sequence[GroupSize]) -> Rounds[list[SampleSet]]:
        return grow(self.record, groups, self._source, **self._weighting)

    def _fixed_samples(self, samples: int | Sequence[int]) -> Rounds[RunningEstimate]:
        design, sizes = fixed_sizes(self.strategy, samples)
        groups = [GroupSize(self.strategy.sampler, *pair) for pair in zip(design.groups, sizes, strict=True)]
        if not (sample_sets := (yield from self.grow(groups))):
            raise NoAnswer
        return self.strategy.inference(self.record).assess(design, [one.accumulators[-1] for one in sample_sets])

    def _done(self, step: Step) -> bool:
        if self.goal.seeks_accuracy:
            return reached(self.goal, self.estimate.with_design)
        return step.adds_nothing or self.record.spent >= (1 - _NEGLIGIBLE_BUDGET) * self.goal.budget

    def _so_far(self) -> RunningEstimate:
        """If only the pilot has arrived, its groups serve a fixed design; else the truth's samples serve alone."""
        if self._last or (design := self.strategy.fixed_design) is None:
            return self.estimate.with_design
        held = [self.record.sample_set_of(self.strategy.sampler, group) for group in design.groups]
        return self.estimate.inference.assess(design, [one.accumulators[-1] for one in held if one])

    @property
    def _stopping_inflation(self) -> float:
        if self.goal.seeks_accuracy:
            return tuning.INFLATION_FOR_STOPPING
        return tuning.INFLATION_FOR_CHOOSING * self.strategy.pools_models
