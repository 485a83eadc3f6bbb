"""Refusing a tolerance that no sane amount of work would reach."""

from __future__ import annotations

import numpy as np

from .._util.formatting import duration
from ..statistics import Probability
from .allocate import CandidateAllocation
from .estimation import Inference, RunningEstimate
from .goal import Goal

_MOST_EVALUATIONS = 1e12
_MOST_SECONDS = 365 * 86400.0
# A cluster may grow, so it is credited with at least this many slots.
_CREDITED_SLOTS = 256
_SAMPLES_TO_TELL_ZERO, _SAMPLES_TO_FIND_AN_EVENT = 2**17, 2**22
# A plan grows as it learns, and a run that is well under way should not be refused for that.
_MOST_KEPT, _MOST_KEPT_LATER = 2**26, 2**28


def refuse_if_out_of_reach(
    plan: CandidateAllocation, goal: Goal, inference: Inference, current: RunningEstimate | None
) -> None:
    """A budget bounds the work, so a run that has one is refused only for its memory."""
    if inference.campaign.stratify or inference.campaign.sample_sets[0].accumulators[0].reduction.keeps_all:
        _refuse_if_too_large(plan, goal, inference, _MOST_KEPT_LATER if current else _MOST_KEPT)
    if np.isfinite(goal.budget):
        return
    campaign, executor = inference.campaign, inference.campaign.dispatcher.executor
    groups = plan.design.groups
    evaluations = float(plan.counts @ [len(group) for group in groups])
    seconds = float(plan.counts @ [sum(map(campaign.counters.seconds, group)) for group in groups])
    slots = max(executor.slots_for(()), _CREDITED_SLOTS) if executor.remote else 1
    # The sampler may run out of points before the tolerance is met.
    shortfall = max(float(plan.problem.target.ratio(plan.variances)), 1)
    if evaluations * shortfall > _MOST_EVALUATIONS or seconds * shortfall / slots > _MOST_SECONDS:
        raise ValueError(
            f"the {goal} is out of reach: the predicted cost is {plan.cost * shortfall:.3g}, which is "
            f"{evaluations * shortfall:.3g} evaluations and {duration(seconds * shortfall)} on one core. "
            "Loosen the tolerance, or add a budget to get the best estimate that it buys"
        )
    if current is None or goal.tolerance is not None:
        return
    event = isinstance(inference.statistic, Probability)  # once seen, it is known not to be zero
    if max(accumulator.count for accumulator in current.accumulators) >= (
        _SAMPLES_TO_FIND_AN_EVENT if event else _SAMPLES_TO_TELL_ZERO
    ):
        lost = np.flatnonzero(current.value == 0 if event else np.abs(current.value) < 2 * np.sqrt(current.variance))
        if lost.size and plan.cost > 4 * campaign.spent:
            value, error = (
                current.value[lost[0]] * inference.unit[lost[0]],
                (np.sqrt(current.variance) * inference.unit)[lost[0]],
            )
            raise ValueError(
                f"the {goal} is out of reach: after a cost of {campaign.spent:.3g} the value, "
                f"{value:.2g} ± {error:.2g}, cannot be told from zero. Give an absolute tolerance, or add a budget"
                + ", or use ImportanceSampling"
                * event
            )


def _refuse_if_too_large(plan: CandidateAllocation, goal: Goal, inference: Inference, most: int) -> None:
    values = float(plan.counts @ [len(group) for group in plan.design.groups]) * len(inference.unit)
    if values > most:
        keeper, remedy = ("Stratified", "MC") if inference.campaign.stratify else ("a quantile", "Probability")
        raise ValueError(
            f"the {goal} is out of reach: the predicted cost is {plan.cost:.3g}, for {values:.3g} output values, and "
            f"{keeper} keeps them all in memory, up to {most:.2g}. Ask for less, or use {remedy}, which keeps none"
        )
