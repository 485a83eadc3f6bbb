"""What an estimator would cost, and how accurate it would be, from a shared pilot."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats
from ..accumulators.accumulator import SampleSize
from ..allocation.target import SLACK
from ..engine.allocate import AllocationProblem, CandidateAllocation, HeldSamples, best_plan
from ..engine.campaign import Campaign
from ..engine.goal import Goal, aim, unvaried_samples
from ..engine.pilot import BudgetTooSmall, checked_pilot, samples_levels
from ..estimators.base import Estimator
from ..inference.estimate import for_user
from ..inference.estimation import PilotEstimate
from .result import Row


@dataclass(frozen=True, eq=False)
class Prediction:
    """`effort` is the cost of reaching the tolerance or, for a budget alone, the relative variance that it buys."""

    estimator: Estimator
    row: Row
    effort: float
    ratio: float
    plan: CandidateAllocation
    sizes: list[SampleSize]
    pilot: PilotEstimate

    def stderr_at(self, sizes: Sequence[SampleSize]) -> Floats:
        return _stderr(self.pilot, self.plan.variances_at(sizes))

    def rank(self) -> tuple[float, float]:
        return self.effort, self.ratio


def nothing_applies(skipped: dict[str, str]) -> str:
    return "there is nothing to compare. " + " ".join(f"{name}: {reason}." for name, reason in skipped.items())


def predict_all(
    candidates: Sequence[Estimator], campaign: Campaign, goal: Goal, search_runs: Counter[int], skipped: dict[str, str]
) -> list[Prediction]:
    predictions, seen = [], {}
    for estimator in candidates:
        strategy = estimator._strategy(goal)
        view = id(strategy.sampler), strategy.known, strategy.pools_models, strategy.surrogate
        if view not in seen:
            seen[view] = strategy.inference(campaign).from_pilot()
        try:
            predictions.append(_predict(estimator, campaign, goal, search_runs, seen[view]))
        except BudgetTooSmall as error:
            skipped[f"{estimator.name} with {estimator.sampler.name}"] = str(error)
    if not predictions:
        raise ValueError(nothing_applies(skipped))
    return predictions


def _predict(
    estimator: Estimator,
    campaign: Campaign,
    goal: Goal,
    search_runs: Counter[int],
    seen: PilotEstimate,
) -> Prediction:
    """Plan as the estimator would after its own pilot, but with all that the shared one has shown.

    `search_runs` found the finest level of an open-ended hierarchy. They are lost to all but the multilevel estimators.
    """
    strategy = estimator._with(hierarchy=campaign.hierarchy)._strategy(goal)  # open-ended ones have grown
    covariances, costs = seen.covariances, campaign.costs
    runs = Counter[int]() if not search_runs or samples_levels(strategy, costs) else search_runs.copy()
    searched = float(sum(costs[model] * count for model, count in runs.items()))
    pilot = checked_pilot(strategy, costs, replace(goal, budget=goal.budget - searched))
    target = aim(goal, seen)
    held_sets = [HeldSamples(group, pilot.size) for group in pilot.groups]
    problem = AllocationProblem(
        covariances,
        held_sets,
        costs,
        pilot.cost(costs) + searched,
        target.scaled(pilot.sizing.typical_margin),
        pilot.sizing,
        strategy.finite_sample,
    )
    plan = best_plan(strategy.designs(problem), problem, unvaried_samples=unvaried_samples(goal, seen))
    sizes = plan.sizes()
    for group in pilot.groups:
        runs.update(dict.fromkeys(group, pilot.size.samples))
    for group, size, held in zip(plan.design.groups, sizes, plan.held, strict=True):
        runs.update(dict.fromkeys(group, size.samples - held.samples))
    cost = min(float(sum(costs[model] * count for model, count in runs.items())), goal.budget)
    variances = plan.variances_at(sizes)
    measured = max(source.accumulator.size.points for source in covariances.sources((strategy.truth,)))
    beyond = covariances.replicated and any(size.points > measured for size in sizes)
    stderr = for_user(_stderr(seen, variances))
    row = Row(estimator.name, estimator.sampler.name, campaign.named(runs), cost, stderr, np.nan, beyond)
    ratio = float(target.ratio(variances))
    to_tolerance = cost if ratio <= SLACK else min(goal.budget, cost * ratio) * ratio
    return Prediction(estimator, row, to_tolerance if goal.seeks_accuracy else ratio, ratio, plan, sizes, seen)


def _stderr(pilot: PilotEstimate, variances: Floats) -> Floats:
    """Of the first statistic, for every output and in the user's units, from the probes' variances."""
    inference = pilot.inference
    return (np.sqrt(pilot.for_all_outputs(variances)) * inference.all_estimands.unit)[
        : inference.scaling.sketch.outputs
    ]


def plain_effort(baseline: Estimator, campaign: Campaign, goal: Goal, search_runs: Counter[int]) -> float:
    # A timed pilot can show that the budget does not buy even two runs of the truth.
    goal = replace(goal, budget=max(goal.budget, 2 * campaign.costs[-1] + (campaign.spent if search_runs else 0)))
    return predict_all([baseline], campaign, goal, search_runs, {})[0].effort
