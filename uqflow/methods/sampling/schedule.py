"""What the next round evaluates.

With a plan's `(groups,)` counts n, and the samples m from which each group's covariance is `known`,

    growth   G = max n_g / m_g,  over the groups that are a notable share of the cost
    part     a = min(max(STEP_GROWTH / G, 3 spent / cost), LARGEST_PART)

A round takes the groups to a n while G > TRUSTED_GROWTH, and then to n. These factors are in `tuning`.

A `gradual` strategy also takes a part while the plan is over three times what is spent. Its rounds then add at most
twice what is spent, unless they stay within a ninth of the plan:

    a = min(max(min(STEP_GROWTH / G, 1/9), 2 spent / cost), 2/3)
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ... import tuning
from ...accumulators.accumulator import SampleSize
from ...allocation.target import VarianceTarget
from ...inference.covariance import CovarianceEstimate
from ...inference.estimation import PilotEstimate, RunningEstimate
from ...record.record import Record
from ..goal import Goal, aim, allowance, unvaried_samples
from .allocate import AllocationProblem, CandidateAllocation, HeldSamples, best_plan, unsolved_plan
from .growth import GroupSize
from .limits import refuse_if_out_of_reach
from .sample_sizes import ValidSizes
from .strategy import Strategy


@dataclass(frozen=True)
class Step:
    """The `sizes` that a plan's groups are to reach. It is `stuck` if the goal is missed and nothing can be added."""

    plan: CandidateAllocation
    sizes: list[SampleSize]
    completes_plan: bool
    stuck: bool = False
    gradual: bool = False

    @property
    def adds_nothing(self) -> bool:
        return self.sizes == self.plan.held

    @property
    def cost(self) -> float:
        added = [size.samples - held.samples for size, held in zip(self.sizes, self.plan.held, strict=True)]
        return float(self.plan.group_costs @ added)

    def groups(self) -> list[GroupSize]:
        """While the plan is uncertain and it costs little, a sample set keeps the models that the design leaves out."""
        plan, problem = self.plan, self.plan.problem
        new = np.array([size.samples - held.samples for size, held in zip(self.sizes, plan.held, strict=True)])
        share = tuning.SHARE_WHILE_GRADUAL if self.gradual else tuning.SHARE_FOR_UNUSED_MODELS
        spare = min(share * plan.cost, problem.target.budget - problem.spent - new @ plan.group_costs)
        groups = []
        for members, held, size, added in zip(plan.design.groups, plan.held_sets, self.sizes, new, strict=True):
            if held and not self.completes_plan:
                extra = added * sum(problem.costs[model] for model in held.members if model not in members)
                if extra <= spare:
                    members, spare = held.members, spare - extra
            groups.append(GroupSize(problem.sizing.sampler, members, size, held.sample_set if held else None))
        return groups


def next_step(
    strategy: Strategy, record: Record, goal: Goal, sizing: ValidSizes, estimate: PilotEstimate, last: Step | None
) -> Step:
    """The `estimate` is that of the `last` step or, before the first, of the pilot."""
    current = estimate if isinstance(estimate, RunningEstimate) else None
    missed = bool(last and last.completes_plan and goal.seeks_accuracy)
    target = aim(goal, estimate)
    margin = sizing.margin * (allowance(target, current, missed=missed) if current and goal.seeks_accuracy else 1)
    problem = allocation_problem(strategy, record, estimate.covariances, sizing, target.scaled(margin))
    designs = strategy.designs(problem)
    if current and not strategy.fixed_design:
        designs.append(current.design)
    plan = best_plan(designs, problem, unvaried_samples=unvaried_samples(goal, estimate))
    step = _first_part(plan, gradual=strategy.gradual)
    if current and missed and step.adds_nothing:  # the plan sees nothing to add, yet the error bar is too wide
        plan = _widening(current, problem)
        step = Step(plan, plan.floors, step.completes_plan, stuck=plan.floors == plan.held)
    if not step.stuck:
        refuse_if_out_of_reach(step.plan, goal, strategy, record, current)
    return step


def allocation_problem(
    strategy: Strategy, record: Record, covariances: CovarianceEstimate, sizing: ValidSizes, target: VarianceTarget
) -> AllocationProblem:
    held = [HeldSamples(one.accumulators[-1].members, one.accumulators[-1].size, one) for one in record.sample_sets]
    return AllocationProblem(
        covariances, held, record.costs, record.spent, target, sizing, record.hierarchy._weights, strategy.finite_sample
    )


def _first_part(plan: CandidateAllocation, *, gradual: bool) -> Step:
    covariances, sizing = plan.problem.covariances, plan.problem.sizing
    known = [
        max(source.accumulator.size.samples for source in covariances.sources(group)) for group in plan.design.groups
    ]
    costly = plan.counts * plan.group_costs >= 0.05 * (plan.cost - plan.sunk) / len(known)
    growth = (plan.counts / known)[costly].max()
    done = plan.problem.spent / plan.cost
    if growth > tuning.TRUSTED_GROWTH or (gradual and done < 1 / 3):
        part = min(max(tuning.STEP_GROWTH / growth, 3 * done), tuning.LARGEST_PART)
        if gradual:
            part = min(max(min(tuning.STEP_GROWTH / growth, 1 / 9), 2 * done), 2 / 3)
        sizes = [sizing.at_most(part * count, held) for count, held in zip(plan.counts, plan.held, strict=True)]
        if sizes != plan.held:
            return Step(plan, sizes, completes_plan=False, gradual=gradual)
    return Step(plan, plan.sizes(), completes_plan=True)


def _widening(current: RunningEstimate, problem: AllocationProblem) -> CandidateAllocation:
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
                    variances=problem.target.variances / problem.target.ratio(problem.target.variances),
                )
    return plan
