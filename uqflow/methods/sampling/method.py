"""The one loop of every estimator: pilot, allocate, evaluate, update, stop."""

from __future__ import annotations

from collections.abc import Callable

from ... import tuning
from ...inference.estimation import RunningEstimate
from ..campaign import Campaign, GrowRequest
from ..goal import Goal, reached, within_tolerance
from .pilot import fixed_sizes, run_pilot
from .schedule import Step, next_step
from .strategy import Strategy

_NEGLIGIBLE_BUDGET = 0.01


def run_to_goal(
    strategy: Strategy, campaign: Campaign, goal: Goal, *, until: Callable[[Step], bool] | None = None
) -> tuple[RunningEstimate, bool]:
    """The final estimate, and whether it meets the goal. A comparison stops before the step that `until` accepts."""
    # Pilot: a few samples of each group tell the costs and the covariances.
    sizing = run_pilot(strategy, campaign, goal)
    goal = goal.matched(campaign.layout)
    pilot = strategy.inference(campaign).from_pilot()
    estimate, step = None, None
    while True:
        # Allocate: the best groups and counts around the samples in hand, or a part of them while that is uncertain.
        step = next_step(strategy, campaign, goal, sizing, estimate or pilot, step)
        if until and until(step):
            return (estimate or pilot).with_design, False
        if estimate and step.stuck:
            return estimate, within_tolerance(goal, estimate)
        # Evaluate what is missing.
        accumulators = strategy.evaluate(campaign, step.requests())
        # Update the weights, the estimate and its error.
        inference = strategy.inference(campaign, stopping_inflation=_stopping_inflation(strategy, goal))
        estimate = inference.assess(step.plan.design, accumulators, (estimate or pilot).at)
        campaign.note_estimate(estimate)
        # Stop once a whole plan has met the goal.
        if step.completes_plan and _done(goal, step, estimate, campaign):
            return estimate, True


def run_loop(strategy: Strategy, campaign: Campaign, goal: Goal) -> tuple[RunningEstimate, bool]:
    """Run to the goal or, if it fixes the samples, evaluate just those."""
    if goal.samples is None:
        return run_to_goal(strategy, campaign, goal)
    design, sizes = fixed_sizes(strategy, goal.samples)
    requests = [GrowRequest(strategy.sampler, *pair) for pair in zip(design.groups, sizes, strict=True)]
    accumulators = strategy.evaluate(campaign, requests)
    return strategy.inference(campaign).assess(design, accumulators), True


def _done(goal: Goal, step: Step, estimate: RunningEstimate, campaign: Campaign) -> bool:
    if goal.seeks_accuracy:
        return reached(goal, estimate)
    return step.adds_nothing or campaign.spent >= (1 - _NEGLIGIBLE_BUDGET) * goal.budget


def _stopping_inflation(strategy: Strategy, goal: Goal) -> float:
    return (
        tuning.INFLATION_FOR_STOPPING if goal.seeks_accuracy else tuning.INFLATION_FOR_CHOOSING * strategy.pools_models
    )
