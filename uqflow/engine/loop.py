"""The one loop of every estimator: pilot, allocate, evaluate what is missing, update, repeat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..accumulators.accumulator import SampleSize
from ..allocation.design import Design
from ..allocation.target import VarianceTarget
from ..inference.covariance import CovarianceEstimate
from .allocate import AllocationProblem, ExistingSamples, best_plan
from .campaign import Campaign, GrowRequest
from .estimation import Inference, RunningEstimate
from .goal import Goal
from .limits import refuse_if_out_of_reach
from .pilot import run_pilot
from .sample_sizes import ValidSizes
from .schedule import next_sizes, requests_for, widening
from .stopping import aim, allowance, blind_samples, reached, tightened
from .strategy import Strategy

# Stopping on an error bar favours lucky ones, and so, a little, does choosing the models by it. Set by calibration.
_INFLATION_FOR_STOPPING, _INFLATION_FOR_CHOOSING = 1.25, 1.0
_NEGLIGIBLE_BUDGET = 0.01


def run_to_goal(estimator: Strategy, campaign: Campaign, goal: Goal) -> tuple[Inference, RunningEstimate, bool]:
    """Returns the final assessment, and whether the goal was met."""
    sizing = run_pilot(estimator, campaign, goal)
    stopping_inflation = (
        _INFLATION_FOR_STOPPING if goal.seeks_accuracy else _INFLATION_FOR_CHOOSING * estimator._pools_models
    )
    inference = replace(estimator._inference(campaign), stopping_inflation=stopping_inflation)
    primitives = inference.rough_primitives()
    covariances, current, missed = inference.covariances(primitives), None, False
    while True:
        target = aim(goal, inference, covariances, primitives, current)
        margin = sizing.margin * (allowance(target, current, missed=missed) if current and goal.seeks_accuracy else 1)
        problem = allocation_problem(estimator, campaign, covariances, sizing, tightened(target, margin))
        designs = estimator._designs(problem)
        if current and not estimator._fixed_design():
            designs.append(current.design)
        plan = best_plan(designs, problem, blind_samples=blind_samples(goal, inference.statistic, primitives))
        sizes, in_full = next_sizes(plan)
        if current and missed and sizes == plan.held:
            plan = widening(current, problem)  # the plan sees nothing to add, yet the error bar is too wide
            if (sizes := plan.floors) == plan.held:
                return inference, current, bool(target.ratio(current.variance) <= 1)
        refuse_if_out_of_reach(plan, goal, inference, current)

        sample_sets = campaign.grow(requests_for(plan, sizes, in_full))
        current = inference.assess(plan.design, [sample_set.accumulators[-1] for sample_set in sample_sets], primitives)
        covariances, primitives, missed = current.covariances, current.primitives, in_full and goal.seeks_accuracy
        campaign.note(current.value, current.variance, inference.unit)
        if goal.seeks_accuracy:
            done = in_full and reached(aim(goal, inference, covariances, primitives, current), current)
        else:
            done = in_full and (sizes == plan.held or campaign.spent >= (1 - _NEGLIGIBLE_BUDGET) * goal.budget)
        if done:
            return inference, current, True


def run_fixed(
    estimator: Strategy, campaign: Campaign, design: Design, sizes: Sequence[SampleSize]
) -> tuple[Inference, RunningEstimate]:
    sample_sets = campaign.grow(
        [GrowRequest(estimator.sampler, *pair) for pair in zip(design.groups, sizes, strict=True)]
    )
    inference = estimator._inference(campaign)
    return inference, inference.assess(
        design, [sample_set.accumulators[-1] for sample_set in sample_sets], inference.rough_primitives()
    )


def allocation_problem(
    estimator: Strategy, campaign: Campaign, covariances: CovarianceEstimate, sizing: ValidSizes, target: VarianceTarget
) -> AllocationProblem:
    existing_sets = [
        ExistingSamples(sample_set.accumulators[-1].members, sample_set.accumulators[-1].size, sample_set)
        for sample_set in campaign.sample_sets
    ]
    return AllocationProblem(
        covariances, existing_sets, campaign.costs, campaign.spent, target, sizing, estimator._finite_sample
    )
