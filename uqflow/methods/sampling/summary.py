"""The summary of a study by sampling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...allocation.allocation import Allocation, Group
from ...allocation.design import telescope
from ...inference.estimate import Estimate, for_user
from ...inference.estimation import RunningEstimate
from ...inference.meshes import Meshes
from ...record.record import Record
from ...statistics import Mean, Statistic, Std, Variance
from ..goal import Goal
from ..summary import StudySummary
from .estimates import by_statistic, in_users_units, of_parts, rows_of, square_root
from .kept_samples import KeptSamples
from .level_diagnostics import correlations, diagnose
from .warnings import narrow_proposal, run_warnings
from .weight_diagnostics import degenerate, effective_samples, gain, too_narrow

_BESIDE_THE_DIAGONAL = "some covariances miss the tolerance that the variances meet; give a smaller one, or a budget"


def summarize(
    record: Record, goal: Goal, current: RunningEstimate, *, converged: bool, sampling: str = ""
) -> StudySummary:
    """`sampling` says in words how the inputs were sampled, if that was not as they are."""
    inference, hierarchy = current.inference, record.hierarchy
    goal, meshes = goal.matched(record.layout), Meshes.of(hierarchy)
    scaled = of_parts(current, meshes)
    parts = in_users_units(scaled, inference.all_estimands.unit)
    mean, variance, std = _moments(record, current, scaled)
    caveats = list(narrow_proposal(too_narrow(record, current)))
    distribution = KeptSamples.of(current, record.layout, meshes, caveats=caveats)
    estimates = by_statistic(record.statistics, parts)
    warnings = list(run_warnings(record, goal, current, parts, converged=converged))
    for index, statistic in enumerate(record.statistics):
        if statistic._between_outputs and distribution:
            matrix = estimates[index] = distribution.covariance(slice(record.layout.size))
            if converged and goal.seeks_accuracy and _falls_short(matrix, goal):
                converged = False
                warnings.append(_BESIDE_THE_DIAGONAL)
    levels = telescope(range(len(hierarchy.low_fidelity), len(hierarchy.pool)))
    runs, first = record.kept(), inference.scaling.selection.nearest
    return StudySummary(
        estimates=tuple(estimates),
        mean=mean,
        variance=variance,
        std=std,
        distribution=distribution,
        runs=runs,
        runs_complete=runs.size == record.counts.evaluations.total(),
        allocation=_allocation(record, goal, current),
        choice=_choice(record, current, sampling),
        warnings=warnings,
        converged=converged,
        levels=diagnose(record, inference)
        if hierarchy.max_level is not None or current.design.groups == levels.groups
        else None,
        correlations=correlations(record),
        gain=for_user(gain(current, record.counts.evaluations[inference.truth])[first]) if sampling else None,
        effective_samples=for_user(effective_samples(current)[first]) if sampling else None,
    )


def _moments(record: Record, current: RunningEstimate, scaled: Estimate) -> list[Estimate]:
    """The mean, the variance and the standard deviation, whether or not they were asked for."""
    inference = current.inference

    def asked(moment: Statistic) -> Estimate | None:
        rows = (row for row, statistic in enumerate(inference.scaling.statistics) if moment == statistic)
        return next((rows_of(scaled, row) for row in rows), None)

    def beside(moment: Statistic) -> Estimate:
        other = inference.of(moment).assess(current.design, current.accumulators)
        estimate = rows_of(of_parts(other, Meshes.of(record.hierarchy)), 0)
        # A proposal made for one statistic may say nothing of another.
        unknown = degenerate(other)[inference.scaling.selection.nearest] | any(too_narrow(record, other))
        return replace(estimate, stderr=np.where(unknown, np.inf, estimate.stderr))

    mean, variance = (asked(moment) or beside(moment) for moment in (Mean(), Variance()))
    std, unit = asked(Std()) or square_root(variance), record.scaling.unit
    with np.errstate(over="ignore", under="ignore"):
        return [in_users_units(mean, unit), in_users_units(variance, unit**2), in_users_units(std, unit)]


def _falls_short(covariance: Estimate, goal: Goal) -> bool:
    """An entry is allowed the geometric mean of the errors that its two variances are, and its own error's noise."""
    allowed = np.sqrt(goal.allowed_error(np.abs(np.diag(covariance.value))))
    return not goal.rms and bool((covariance.stderr > 1.5 * np.outer(allowed, allowed)).any())


def _choice(record: Record, current: RunningEstimate, sampling: str) -> str:
    design, pool = current.design, record.hierarchy.pool
    used = sorted({model for group in design.groups for model in group})
    unused = [model.name for index, model in enumerate(pool) if index not in used]
    alone = len(used) == 1 or (len(design.groups) == 1 and not design.known)  # one group can weigh only the truth
    if record.hierarchy._indices:
        choice = f"the mixed differences of {len(design.groups)} indices"
    elif alone:
        choice = f"{pool[record.truth].name} alone" + f", with {sampling}" * bool(sampling)
    else:
        telescoping = design.offset == telescope(used).offset
        weights = "fitted" if design.directions else "telescoping" if telescoping else "fixed"
        groups = f"{len(design.groups)} group{'s' * (len(design.groups) > 1)}"
        choice = f"{len(used)} models in {groups}, with {weights} weights"
    if any(term.linearization.accumulator.corrected for term in current.combination.terms):
        choice += "; a polynomial in the inputs as a control variate"
    if design.known:
        choice += f"; known means of {', '.join(pool[model].name for model in design.known)}"
    return choice + (f"; left out {', '.join(unused)}" if unused and not alone else "")


def _allocation(record: Record, goal: Goal, current: RunningEstimate) -> Allocation:
    """With the weights and the variance of the first statistic."""
    first, outputs = current.inference.scaling.selection.nearest, slice(record.layout.size)
    groups = tuple(
        Group(term.members, one.size.samples, term.weights[first if len(first) > 1 else 0], one.size.replicates)
        for term, one in zip(current.combination.terms, current.accumulators, strict=True)
    )
    cost = float(current.design.costs(record.costs) @ [group.samples for group in groups])
    with np.errstate(over="ignore", invalid="ignore"):
        variance = (np.sqrt(current.outputs.variance) * current.inference.all_estimands.unit)[outputs] ** 2
    return Allocation(groups, for_user(variance), min(cost, goal.billed(record.spent)))
