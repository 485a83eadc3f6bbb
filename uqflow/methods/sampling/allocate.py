"""Choosing a design and its sample sizes around the samples already paid for.

With a design's `(groups,)` counts n, `group_costs` c and samples `held` h, its `(estimands,)` `variances` V(n), and
the target's variances T,

    cost(n) = sunk + Σ_g c_g n_g,   sunk = spent - Σ_g c_g h_g
    for a budget      minimize max V(n)/T   subject to cost(n) ≤ budget
    for a tolerance   minimize cost(n)      subject to max V(n)/T ≤ 1,  if the budget allows that

over n ≥ `floors` ≥ h. Each design is `solved` for real counts, and the best one is rounded to valid `sizes`.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import tuning
from ..._util.types import Floats, Members
from ...accumulators.accumulator import SampleSize
from ...allocation.design import Design
from ...allocation.design_variance import DesignVariance
from ...allocation.integer_counts import Rounding
from ...allocation.model_selection import promising_chains
from ...allocation.qmc_counts import QmcCountSearch
from ...allocation.real_counts import relax
from ...allocation.target import SLACK, VarianceTarget
from ...inference.covariance import CovarianceEstimate
from ...record.record import SampleSet
from .sample_sizes import ValidSizes

_SAMPLES_FOR_A_PROMISE = 1024
_NEGLIGIBLE_SHARE = 1e-3


@dataclass(frozen=True)
class HeldSamples:
    """Samples in hand. A comparison imagines them, and then there is no `sample_set`."""

    members: Members
    size: SampleSize
    sample_set: SampleSet | None = None


@dataclass(frozen=True)
class AllocationProblem:
    """What `Estimator.designs` is handed. Models are numbered as in `Hierarchy.pool`, with the truth last.

    Attributes
    ----------
    costs : ndarray
        The cost of one run of each model.
    truth : int
        The number of the truth.
    correlations : ndarray
        How well each model follows the truth in what is estimated, from -1 to 1; averaged over several outputs.
    """

    covariances: CovarianceEstimate
    held_sets: Sequence[HeldSamples]
    costs: Floats
    spent: float
    """The cost so far, of which the `held_sets` are still of use."""
    target: VarianceTarget
    sizing: ValidSizes
    weights: Mapping[int, float]
    """Those of the truth, by model."""
    finite_sample: bool = True

    @property
    def truth(self) -> int:
        return max(self.weights)

    @property
    def correlations(self) -> Floats:
        correlations = np.zeros(len(self.costs))
        for model in range(len(self.costs)):
            if self.covariances.sources(pair := tuple(sorted({model, self.truth}))):
                root = self.target.merged_root(self.covariances.sample_root(pair))
                own, truth = root[..., 0], root[..., -1]
                sizes = np.linalg.norm(own, axis=-1) * np.linalg.norm(truth, axis=-1)
                correlations[model] = np.mean(np.vecdot(own, truth)[sizes > 0] / sizes[sizes > 0]) if sizes.any() else 0
        return correlations.clip(-1, 1)

    def root(self, held: HeldSamples) -> Floats:
        """A root of the covariance of a set's models at the best-measured size, for the target's `merged()`."""
        points = max(source.accumulator.size.points for source in self.covariances.sources(held.members))
        return self.target.merged_root(self.covariances.root_at(held.members, points))

    def chains(self, known: Collection[int] = (), *, most: int) -> list[Members]:
        """The most promising chains among the models that still run beside the truth."""
        lead = self.widest(self.truth)
        rate = 1 if self.sizing.sampler.independent else tuning.TYPICAL_RATE
        freedom = self.covariances.freedom(lead.members)
        return promising_chains(
            self.root(lead), lead.members, self.costs, freedom=freedom, rate=rate, known=known, most=most
        )

    def widest(self, model: int) -> HeldSamples:
        """The widest set in hand whose finest model is `model`: a group of the pilot, or what is left of it."""
        return max((held for held in self.held_sets if held.members[-1] == model), key=lambda held: len(held.members))

    def match(self, groups: Sequence[Members]) -> list[HeldSamples | None]:
        """The set that each group continues: its own, or else the largest that has its models and a few more."""
        free = sorted(self.held_sets, key=lambda held: -held.size.samples)
        matches: list[HeldSamples | None] = [None] * len(groups)
        for own_only in (True, False):
            for index, group in enumerate(groups):
                for held in () if matches[index] else free:
                    wider = held.members[-1] == group[-1] and set(group) <= set(held.members)
                    if held.members == group if own_only else wider:
                        matches[index] = held
                        free.remove(held)
                        break
        return matches


@dataclass(frozen=True)
class CandidateAllocation:
    """A design with real-valued `counts` above the `floors`. `cost` includes all that is spent already."""

    problem: AllocationProblem
    system: DesignVariance
    held_sets: list[HeldSamples | None]
    floors: list[SampleSize]
    group_costs: Floats
    counts: Floats
    variances: Floats

    @property
    def design(self) -> Design:
        return self.system.design

    @property
    def held(self) -> list[SampleSize]:
        return [held.size if held else SampleSize() for held in self.held_sets]

    @property
    def sunk(self) -> float:
        """What was spent on samples or models that this design does not use."""
        return self.problem.spent - float(_samples(self.held) @ self.group_costs)

    @property
    def cost(self) -> float:
        return self.sunk + float(self.counts @ self.group_costs)

    @property
    def affordable(self) -> bool:
        return self.cost <= self.problem.target.budget * SLACK

    @property
    def score(self) -> tuple[float, float]:
        # Real counts meet their target only to the solver's precision.
        target = self.problem.target.scaled(1.01)
        return float(target.score(self.variances, min(self.cost, target.budget))), self.cost

    def variances_at(self, sizes: Sequence[SampleSize]) -> Floats:
        return self.system.variances(_samples(sizes), np.array([size.replicates for size in sizes]))

    def sizes(self) -> list[SampleSize]:
        """The best valid sizes near the real counts."""
        if not self.problem.sizing.sampler.independent:
            replicates, counts = self._qmc_search().search(self.counts)
            return [SampleSize(int(r), int(count) // int(r)) for r, count in zip(replicates, counts, strict=True)]
        terms, target = self.system.linearize(self.counts)[1], self.problem.target.less(self.sunk)
        rounding = Rounding(self.system.variances, terms, self.group_costs, _samples(self.floors), target)
        return [SampleSize(1, int(count)) for count in rounding.search(self.counts)]

    def solved(self) -> CandidateAllocation:
        if self.problem.sizing.sampler.independent:
            target = self.problem.target.less(self.sunk)
            counts, variances = relax(self.system, self.group_costs, _samples(self.floors), target)
        else:
            counts, variances = self._qmc_search().relax()
        return replace(self, counts=counts, variances=variances)

    def _qmc_search(self) -> QmcCountSearch:
        sizing, target = self.problem.sizing, self.problem.target.less(self.sunk)
        replicates = np.array([size.replicates for size in self.floors])
        octaves = np.array([size.points.bit_length() - 1 for size in self.floors])
        return QmcCountSearch(
            self.system, self.group_costs, replicates, octaves, sizing.top_octave, sizing.most_replicates, target
        )


def best_plan(
    designs: Sequence[Design], problem: AllocationProblem, *, unvaried_samples: float = 0
) -> CandidateAllocation:
    """The best of the affordable designs. If no output has varied yet, each group gets `unvaried_samples`."""
    plans = [unsolved_plan(design, problem) for design in designs]
    if not any(plan.affordable for plan in plans):
        plans = [unsolved_plan(design, problem, cautious=False) for design in designs]
    affordable = [plan for plan in plans if plan.affordable]
    if not affordable:  # timed costs can overrun the budget
        return min(plans, key=lambda plan: (plan.cost, plan.score))
    best = min((plan.solved() for plan in affordable), key=lambda plan: plan.score)
    return _checking_exact_groups(_restraining_free_groups(best), unvaried_samples)


def unsolved_plan(design: Design, problem: AllocationProblem, *, cautious: bool = True) -> CandidateAllocation:
    held_sets = problem.match(design.groups)
    floors = [held.size if held else problem.sizing.least for held in held_sets]
    for index, (group, weights) in enumerate(zip(design.groups, design.free_weights, strict=True)):
        # Several weights can cancel a few samples almost exactly, and still fail in a tail that those missed.
        wanted = tuning.SAMPLES_PER_WEIGHT * weights - problem.covariances.samples(group)
        if cautious and weights > 1 and wanted > 0:
            in_hand = held.size.samples if (held := held_sets[index]) else 0
            floors[index] = problem.sizing.at_least(in_hand + wanted, floors[index])
    system = problem.covariances.planning_system(design, finite_sample=problem.finite_sample)
    return CandidateAllocation(
        problem,
        system,
        held_sets,
        floors,
        design.costs(problem.costs),
        _samples(floors),
        np.full(len(problem.target.variances), np.inf),
    )


def _restraining_free_groups(plan: CandidateAllocation) -> CandidateAllocation:
    """Price a nearly free group up to a negligible share of the cost, or it would be run without end for no gain."""
    power = 2 if plan.problem.sizing.sampler.independent else 4 / 3  # of a group's cost in its optimal share, inverted
    for _ in range(8):
        shares = plan.counts * plan.group_costs / (plan.counts @ plan.group_costs)
        free = (shares < _NEGLIGIBLE_SHARE / 3) & (plan.counts > np.maximum(_samples(plan.floors), 1e5))
        if not free.any():
            break
        dearer = replace(plan, group_costs=plan.group_costs * np.where(free, _NEGLIGIBLE_SHARE / shares, 1) ** power)
        if replace(dearer, counts=_samples(plan.floors)).cost > plan.problem.target.budget:
            break
        plan = dearer.solved()
    return plan


def _checking_exact_groups(plan: CandidateAllocation, unvaried_samples: float) -> CandidateAllocation:
    """Keep sampling a group whose finest model has so far agreed exactly with the others, or has not varied.

    The disagreement may be a rare event. After 3 sigma/stderr samples without one, an event of the usual size sigma is
    unlikely to be frequent enough to move the estimate by a standard error.
    """
    problem, costs = plan.problem, plan.group_costs
    spreads, fits = problem.covariances.exact_fits(plan.design.groups)
    starts = np.arange(fits.shape[1]) if problem.target.starts is None else problem.target.starts
    varies = np.logical_or.reduceat(spreads.any(axis=0), starts) | ~spreads.any()
    # A field counts as a whole.
    exact = np.asarray((np.logical_and.reduceat(fits, starts, axis=1) & varies).any(axis=1))
    if not exact.any():
        return plan
    each, floors = costs[exact].sum(), _samples(plan.floors)
    samples = unvaried_samples
    if plan.variances.any():
        wanted = 3 * (spreads.max(axis=0) / np.sqrt(np.where(plan.variances > 0, plan.variances, np.inf))).max()
        # A tolerance is a promise, and worth more checking than a budget can spare.
        promised = _SAMPLES_FOR_A_PROMISE if problem.target.sufficient and np.isinf(problem.target.budget) else 0
        samples = min(wanted, max(tuning.SHARE_FOR_EXACT_GROUPS * plan.cost / each, promised))
    samples = min(samples, (problem.target.budget * SLACK - plan.sunk - floors[~exact] @ costs[~exact]) / each)
    sizes = [
        problem.sizing.at_most(samples, floor) if checked else floor
        for floor, checked in zip(plan.floors, exact, strict=True)
    ]
    raised = replace(plan, floors=sizes, counts=_samples(sizes))
    return raised.solved() if raised.affordable else plan


def _samples(sizes: Sequence[SampleSize]) -> Floats:
    return np.array([size.samples for size in sizes], dtype=float)
