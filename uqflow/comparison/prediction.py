"""What an estimator would cost, and how accurate it would be, from the pilot's samples.

A plan with the sizes n predicts the `(parts, outputs)` errors √V(n), where V is its design's variance under the pilot's
covariances. With ν degrees of freedom for the k models of the truth's widest group, and the factors in `tuning`,

    log_sd² = LOG_SD_OF_A_SAMPLE² / max(ν + 1 - k, 1) + (LOG_SD_OF_A_CURVE + LOG_SD_PER_OCTAVE octaves)²

The second term is for replicated samplers, where `octaves` counts the doublings beyond the points that were measured.
A study through surrogates is predicted by its `Forecast` instead.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .. import tuning
from .._util.types import Floats
from ..accumulators.accumulator import SampleSize
from ..accumulators.representatives import MOST_FOLLOWED_IN_FULL
from ..estimators.base import Estimator
from ..inference.estimate import for_user
from ..inference.estimation import PilotEstimate
from ..methods.goal import Goal, aim, unvaried_samples
from ..methods.sampling.allocate import AllocationProblem, CandidateAllocation, HeldSamples, best_plan
from ..methods.sampling.pilot import checked_pilot, samples_levels
from ..methods.surrogate.forecast import Forecast
from ..record.counts import cost_of
from ..record.record import Record
from .rows import Row

# Further up, the groups that the pilot had filled already would be scaled for nothing.
CURVE_FACTORS = 2.0 ** np.arange(-6, 2)


@dataclass(frozen=True, eq=False)
class Prediction:
    """A row without its speed-up, and what it takes to rank it.

    `errors` has the standard error of each part of each statistic for each named output, an array's entries being added
    in squares. `variance_over_allowed` is the variance over what a tolerance allows. `log_sd` is the standard deviation
    of the logarithm of the predicted variance, and `curve` gives the entry of `Comparison.curves`. It is `measured` if
    its sampler was tried on the models themselves.
    """

    estimator: Estimator
    row: Row
    errors: Floats
    variance_over_allowed: float
    log_sd: float
    curve: Callable[[], Floats]
    measured: bool = True

    @classmethod
    def of(
        cls,
        estimator: Estimator,
        record: Record,
        goal: Goal,
        runs: Counter[int],
        errors: Floats,
        *,
        variance_over_allowed: float,
        log_sd: float,
        extrapolated: bool,
        curve: Callable[[], Floats],
    ) -> Prediction:
        """From the `runs` of each model and the `(parts, outputs)` standard errors."""
        cost, stderr = goal.billed(cost_of(runs, record.costs)), for_user(errors[0].copy())
        row = Row(estimator.name, estimator.sampler.name, record.named(runs), cost, stderr, np.nan, extrapolated)
        by_output = np.hypot.reduceat(errors, [output.start for output in record.layout.outputs], axis=1)
        return cls(estimator, row, by_output, variance_over_allowed, log_sd, curve)


def curve_of(costs: Sequence[float], errors: Sequence[Floats]) -> Floats:
    """A column for the costs, and one for each output's errors; for many outputs, one for the largest."""
    points = {
        cost: own if len(own) <= MOST_FOLLOWED_IN_FULL else own.max(keepdims=True)
        for cost, own in zip(costs, errors, strict=True)
    }
    return np.column_stack([list(points), list(points.values())])


def of_forecast(auto: Estimator, forecast: Forecast) -> Prediction:
    """That of a study through surrogates."""
    record, goal, cost = forecast.limits.record, forecast.goal, forecast.cost
    runs = Counter(record.counts.evaluations)
    if forecast.plan:
        for model, count in forecast.plan.whole_counts(cost - forecast.spent).items():
            runs[model] = count
    errors = forecast.errors() * (1 if goal.seeks_accuracy else tuning.REAL_SHARE)
    excess = forecast.assessment.error_over_tolerance * forecast.shrinkage(cost)
    least = forecast.least_errors(max(runs.values()))

    def errors_at(cost: float) -> Floats:
        return np.maximum(errors * forecast.shrinkage(cost), least)

    def curve() -> Floats:
        costs = np.unique(np.maximum(cost * CURVE_FACTORS, forecast.spent)) if forecast.plan else np.array([cost])
        shown = np.where(costs == cost, prediction.row.cost, costs)
        return curve_of(shown.tolist(), [errors_at(one)[0] for one in costs])

    prediction = Prediction.of(
        auto,
        record,
        goal,
        runs,
        errors_at(cost),
        variance_over_allowed=excess**2 if np.isfinite(excess) else 1.0,
        log_sd=tuning.LOG_SD_OF_A_FORECAST if forecast.plan or not goal.seeks_accuracy else 0,
        extrapolated=forecast.plan is not None,
        curve=curve,
    )
    return prediction


class Predictor:
    """Plans as an estimator would after its own pilot, but with all that the record's samples have shown.

    `search_runs` found the finest level of an open-ended hierarchy. They are lost to all but the multilevel estimators.
    """

    def __init__(self, record: Record, goal: Goal, search_runs: Counter[int]) -> None:
        self.record, self.goal, self.search_runs = record, goal, search_runs
        self._estimates: dict[object, PilotEstimate] = {}

    def __call__(self, estimator: Estimator, lost: Counter[int] | None = None) -> Prediction:
        """`lost` are further runs that it makes before its pilot. Raises `BudgetTooSmall`."""
        record, costs = self.record, self.record.costs
        strategy = estimator._with(hierarchy=record.hierarchy)._strategy(self.goal)  # open-ended ones have grown
        runs = Counter(lost)
        if self.search_runs and not samples_levels(strategy, costs):
            runs += self.search_runs
        pilot = checked_pilot(strategy, costs, replace(self.goal, budget=self.goal.budget - cost_of(runs, costs)))
        for group in pilot.groups:
            runs.update(dict.fromkeys(group, pilot.size.samples))
        seen = self._seen_by(estimator)
        problem = AllocationProblem(
            seen.covariances,
            [HeldSamples(group, pilot.size) for group in pilot.groups],
            costs,
            cost_of(runs, costs),
            aim(self.goal, seen).scaled(pilot.sizing.typical_margin),
            pilot.sizing,
            record.hierarchy._weights,
            strategy.finite_sample,
        )
        plan = best_plan(strategy.designs(problem), problem, unvaried_samples=unvaried_samples(self.goal, seen))
        return self.of_plan(estimator, plan, runs)

    def of_plan(self, estimator: Estimator, plan: CandidateAllocation, runs: Counter[int]) -> Prediction:
        """The outcome of a plan, after these `runs`."""
        seen, sizes, runs = self._seen_by(estimator), plan.sizes(), runs.copy()
        for group, size, held in zip(plan.design.groups, sizes, plan.held, strict=True):
            runs.update(dict.fromkeys(group, size.samples - held.samples))
        variances, octaves = plan.variances_at(sizes), _octaves_beyond(plan, sizes)
        covariances = plan.problem.covariances
        widest = max((group for group in plan.design.groups if group[-1] == plan.problem.truth), key=len)
        log_sd = tuning.LOG_SD_OF_A_SAMPLE / np.sqrt(max(covariances.freedom(widest) + 1 - len(widest), 1))
        if covariances.replicated:
            log_sd = np.hypot(log_sd, tuning.LOG_SD_OF_A_CURVE + tuning.LOG_SD_PER_OCTAVE * octaves)
        cost = self.goal.billed(cost_of(runs, self.record.costs))
        return Prediction.of(
            estimator,
            self.record,
            self.goal,
            runs,
            _errors(seen, variances),
            variance_over_allowed=float(aim(self.goal, seen).ratio(variances)),
            log_sd=float(log_sd),
            extrapolated=octaves > 0,
            curve=partial(_curve, plan, sizes, cost, seen),
        )

    def plain(self, baseline: Estimator) -> Prediction:
        """That of plain Monte Carlo, even if a timed pilot has shown that the budget does not buy two runs."""
        least = 2 * self.record.costs[self.record.truth] + cost_of(self.search_runs, self.record.costs)
        goal = replace(self.goal, budget=max(self.goal.budget, least))
        return Predictor(self.record, goal, self.search_runs)(baseline)

    def _seen_by(self, estimator: Estimator) -> PilotEstimate:
        strategy = estimator._strategy(self.goal)
        view = id(strategy.sampler), strategy.known, strategy.pools_models, strategy.surrogate
        if view not in self._estimates:
            self._estimates[view] = strategy.inference(self.record).from_pilot()
        return self._estimates[view]


def _octaves_beyond(plan: CandidateAllocation, sizes: Sequence[SampleSize]) -> float:
    """How often a group's points must double, at most, beyond those on which its convergence was measured."""
    covariances = plan.problem.covariances
    if not covariances.replicated:
        return 0
    measured = [max(one.accumulator.size.points for one in covariances.sources(group)) for group in plan.design.groups]
    return max(float(np.log2([size.points for size in sizes] / np.array(measured)).max()), 0)


def _errors(seen: PilotEstimate, variances: Floats) -> Floats:
    """`(parts, outputs)` standard errors in the user's units, from the representative entries' variances."""
    errors = np.sqrt(seen.for_all_outputs(variances)) * seen.inference.all_estimands.unit
    return errors.reshape(-1, seen.inference.scaling.selection.outputs)


def _curve(plan: CandidateAllocation, planned: Sequence[SampleSize], cost: float, seen: PilotEstimate) -> Floats:
    """The cost and the standard errors if the planned groups are halved and doubled, but never cut below the pilot."""
    most, costs, errors = 2**plan.problem.sizing.top_octave, [], []
    for factor in CURVE_FACTORS:
        sizes = [
            replace(size, points=min(max(int(size.points * factor), floor.points), max(most, size.points)))
            for size, floor in zip(planned, plan.floors, strict=True)
        ]
        added = [float(new.samples - old.samples) for new, old in zip(sizes, planned, strict=True)]
        costs.append(cost + float(plan.group_costs @ added))
        errors.append(_errors(seen, plan.variances_at(sizes))[0])
    return curve_of(costs, errors)
