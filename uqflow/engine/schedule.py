"""From a plan to the requests of the next round."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..accumulators.accumulator import SampleSize
from .allocate import AllocationProblem, CandidateAllocation, unsolved_plan
from .campaign import GrowRequest, SampleSet
from .estimation import RunningEstimate

# A plan is carried out in full once no costly group has to grow by more than this factor; before that, in part.
_TRUSTED_GROWTH, _STEP_GROWTH, _LARGEST_PART = 4, 12, 1 / 3
_SHARE_FOR_UNUSED_MODELS = 0.03


def next_sizes(plan: CandidateAllocation) -> tuple[list[SampleSize], bool]:
    """The sizes to reach in the next round, and whether they are the whole plan."""
    covariances, sizing = plan.problem.covariances, plan.problem.sizing
    known = [
        max(source.accumulator.size.samples for source in covariances.sources(group)) for group in plan.design.groups
    ]
    costly = plan.counts * plan.group_costs >= 0.05 * (plan.cost - plan.sunk) / len(known)
    growth = (plan.counts / known)[costly].max()
    if growth > _TRUSTED_GROWTH:
        part = min(max(_STEP_GROWTH / growth, 3 * plan.problem.spent / plan.cost), _LARGEST_PART)
        sizes = [sizing.at_most(part * count, held) for count, held in zip(plan.counts, plan.held, strict=True)]
        if sizes != plan.held:
            return sizes, False
    return plan.sizes(), True


def requests_for(plan: CandidateAllocation, sizes: Sequence[SampleSize], in_full: bool) -> list[GrowRequest]:
    """While the plan is uncertain and it costs little, a sample set keeps the models that the design does not use."""
    problem = plan.problem
    new = np.array([size.samples - held.samples for size, held in zip(sizes, plan.held, strict=True)])
    spare = min(_SHARE_FOR_UNUSED_MODELS * plan.cost, problem.target.budget - problem.spent - new @ plan.group_costs)
    requests = []
    for members, existing, size, added in zip(plan.design.groups, plan.existing_sets, sizes, new, strict=True):
        sample_set: SampleSet | None = existing.sample_set if existing else None
        if existing and not in_full:
            extra = added * sum(problem.costs[model] for model in existing.members if model not in members)
            if extra <= spare:
                members, spare = existing.members, spare - extra
        requests.append(GrowRequest(problem.sizing.sampler, members, size, sample_set))
    return requests


def widening(current: RunningEstimate, problem: AllocationProblem) -> CandidateAllocation:
    """A plan whose floors enlarge the group with the most stated variance per cost, as far as the budget allows."""
    plan, ratio = unsolved_plan(current.design, problem, cautious=False), problem.target.ratio(current.variance)
    shares = np.array([problem.target.ratio(term.variance) for term in current.combination.terms])
    held = np.array([size.samples for size in plan.held])
    for group in np.argsort(-shares / (held * plan.group_costs), kind="stable"):
        wanted = held[group] * float(np.clip(ratio, 1.25, 4 if problem.sizing.sampler.independent else 2)) + 1
        affordable = held[group] + (problem.target.budget - problem.spent) / plan.group_costs[group]
        for samples in (wanted, 2 * held[group]):
            size = problem.sizing.at_most(min(samples, affordable), plan.held[group], fine=True)
            if size != plan.held[group] and shares[group] >= 0.1 * shares.max():
                floors = [size if index == group else other for index, other in enumerate(plan.held)]
                return replace(
                    plan,
                    floors=floors,
                    counts=np.array([one.samples for one in floors], dtype=float),
                    variances=problem.target.variances,
                )
    return plan
