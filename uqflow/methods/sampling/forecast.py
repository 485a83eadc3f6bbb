"""How sampling will end: the plan that it would make, were it to know what the samples in hand show.

A plan with the sizes n states the `(parts, outputs)` errors √V(n), where V is its design's variance. Let its scarcest
model have m real runs so far, and let N be the samples of the truth. With the factors in `tuning`, the logarithm of
the stated error has the standard deviation s,

    s² = LOG_SD_OF_RUNS² (1/m + 1/N) + (LOG_SD_OF_A_CURVE + LOG_SD_PER_OCTAVE log₂ max(N/m, 1))²

where the second term is for replicated samplers alone. Where V falls as the cost to the power r, the logarithm of the
cost of a tolerance has the standard deviation 2 s/r.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ... import tuning
from ..._util.types import Floats
from ...accumulators.accumulator import SampleSize
from ...inference.estimation import PilotEstimate
from ...record.counts import cost_of
from ...record.record import Record
from ..forecast import CURVE_FACTORS, SCORE, Curve, Forecast
from ..goal import Goal, aim, unvaried_samples
from .allocate import AllocationProblem, CandidateAllocation, HeldSamples, best_plan
from .pilot import checked_pilot
from .schedule import Step
from .strategy import Strategy


class LacksRuns(Exception):
    """Every design needs some of these `models`, of which nothing is known."""

    def __init__(self, models: Sequence[int]) -> None:
        self.models = models


class SamplingForecasts:
    """From the record's samples, which rest on so many `real_runs` of each model. They may be a surrogate's."""

    def __init__(self, record: Record, goal: Goal, real_runs: Mapping[int, int]) -> None:
        self.record, self.goal, self._real_runs = record, goal.matched(record.layout), real_runs
        self._estimates: dict[object, PilotEstimate] = {}

    def to(self, goal: Goal) -> SamplingForecasts:
        """The same samples, for another goal."""
        other = SamplingForecasts(self.record, goal, self._real_runs)
        other._estimates = self._estimates
        return other

    def afresh(self, strategy: Strategy, lost: Mapping[int, int]) -> Forecast:
        """For a study that makes its own pilot, after the `lost` runs. Raises `BudgetTooSmall` or `LacksRuns`."""
        record, costs, runs, seen = self.record, self.record.costs, Counter(lost), self._seen_by(strategy)
        pilot = checked_pilot(strategy, costs, replace(self.goal, budget=self.goal.budget - cost_of(runs, costs)))
        for group in pilot.groups:
            runs.update(dict.fromkeys(group, pilot.size.samples))
        lacking = sorted({model for group in pilot.groups for model in group} - record.scaled)
        if lacking and len(pilot.groups) > 1:
            raise LacksRuns(lacking)
        problem = AllocationProblem(
            seen.covariances,
            [
                HeldSamples(tuple(model for model in group if model not in lacking), pilot.size)
                for group in pilot.groups
            ],
            costs,
            cost_of(runs, costs),
            aim(self.goal, seen).scaled(pilot.sizing.margin),
            pilot.sizing,
            record.hierarchy._weights,
            strategy.finite_sample,
        )
        designs = [one for one in strategy.designs(problem) if all(map(seen.covariances.sources, one.groups))]
        if not designs:
            raise LacksRuns(lacking)
        plan = best_plan(designs, problem, unvaried_samples=unvaried_samples(self.goal, seen))
        return self._of_plan(strategy, plan, runs)

    def of_step(self, strategy: Strategy, step: Step, runs: Mapping[int, int]) -> Forecast:
        """For the study that has made these `runs`, and would take this step next."""
        plan, problem = step.plan, step.plan.problem
        if self.goal.seeks_accuracy and problem.covariances.replicated and not step.adds_nothing:
            plan = replace(
                plan, problem=replace(problem, target=problem.target.scaled(tuning.FLATTERY_OF_A_PLAN))
            ).solved()
        return self._of_plan(strategy, plan, runs)

    def _of_plan(self, strategy: Strategy, plan: CandidateAllocation, runs: Mapping[int, int]) -> Forecast:
        """The outcome of a plan, after these `runs`."""
        seen, sizes, runs = self._seen_by(strategy), plan.sizes(), Counter(runs)
        for group, size, held in zip(plan.design.groups, sizes, plan.held, strict=True):
            runs.update(dict.fromkeys(group, size.samples - held.samples))
        variances, cost = plan.variances_at(sizes), self.goal.billed(cost_of(runs, self.record.costs))
        target, log_sd = aim(self.goal, seen), self._log_sd(plan, sizes)

        def curve() -> Curve:
            scaled = list({tuple(own): own for own in (_scaled(plan, sizes, one) for one in CURVE_FACTORS)}.values())
            added = np.array([[size.samples for size in own] for own in scaled], float) - [s.samples for s in sizes]
            errors = [_errors(seen, plan.variances_at(own))[0] for own in scaled]
            factors = np.exp(SCORE * np.outer([self._log_sd(plan, own) for own in scaled], [-1, 1]))
            return Curve(cost + added @ plan.group_costs, np.array(errors), factors)

        excess, replicated = float(target.ratio(variances)), plan.problem.covariances.replicated
        forecast = Forecast(
            runs,
            cost,
            _errors(seen, variances),
            excess if self.goal.seeks_accuracy else None,
            (float(np.exp(-SCORE * log_sd)), float(np.exp(SCORE * log_sd))),
            replicated and self._growth(plan, sizes) > 1,
            curve,
        )
        if not forecast.meets_tolerance:
            return forecast
        doubled = float(target.ratio(plan.variances_at(_scaled(plan, sizes, 2))))
        rate = np.clip(np.log2(excess / doubled), 1, tuning.STEEPEST_COST_RATE) if excess * doubled else 1
        reach = float(np.exp(SCORE * 2 * log_sd / rate))
        return forecast.within(max(cost / reach, plan.problem.spent), min(cost * reach, self.goal.budget))

    def _growth(self, plan: CandidateAllocation, sizes: Sequence[SampleSize]) -> float:
        """N/m."""
        return _of_truth(plan, sizes) / self._scarcest(plan)

    def _scarcest(self, plan: CandidateAllocation) -> int:
        return min(self._real_runs[model] for group in plan.design.groups for model in group)

    def _log_sd(self, plan: CandidateAllocation, sizes: Sequence[SampleSize]) -> float:
        of_runs = tuning.LOG_SD_OF_RUNS * np.sqrt(1 / self._scarcest(plan) + 1 / _of_truth(plan, sizes))
        of_curve = tuning.LOG_SD_OF_A_CURVE + tuning.LOG_SD_PER_OCTAVE * np.log2(max(self._growth(plan, sizes), 1))
        return float(np.hypot(of_runs, of_curve * plan.problem.covariances.replicated))

    def _seen_by(self, strategy: Strategy) -> PilotEstimate:
        view = id(strategy.sampler), strategy.known, strategy.pools_models, strategy.surrogate
        if view not in self._estimates:
            self._estimates[view] = strategy.inference(self.record).from_pilot()
        return self._estimates[view]


def _of_truth(plan: CandidateAllocation, sizes: Sequence[SampleSize]) -> int:
    pairs = zip(plan.design.groups, sizes, strict=True)
    return sum(size.samples for group, size in pairs if plan.problem.truth in group)


def _scaled(plan: CandidateAllocation, sizes: Sequence[SampleSize], factor: float) -> list[SampleSize]:
    """Never below the pilot, nor beyond the sampler's last point."""
    most = 2**plan.problem.sizing.top_octave
    return [
        replace(size, points=min(max(int(size.points * factor), floor.points), max(most, size.points)))
        for size, floor in zip(sizes, plan.floors, strict=True)
    ]


def _errors(seen: PilotEstimate, variances: Floats) -> Floats:
    """`(parts, outputs)` standard errors in the user's units, from the representative entries' variances."""
    errors = np.sqrt(seen.for_all_outputs(variances)) * seen.inference.all_estimands.unit
    return errors.reshape(-1, seen.inference.scaling.selection.outputs)
