"""From the runs of an analysis, by either kind of method, to its result and its warnings."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .. import tuning
from .._util.formatting import error_text
from .._util.types import Mask
from ..errors import option
from ..methods.goal import Goal
from ..problem import Hierarchy
from ..record.record import Record
from ..record.request import Rounds
from ..reporting.outputs import MOST_LISTED
from ..samplers import Sampler
from ..surrogates.surrogate import surrogates_of
from .few_runs import SurrogateAnalysis
from .formulas import Formula
from .groups import Groups
from .pairs import pair_totals
from .pick_freeze import as_seen
from .result import SobolIndices, as_numbers
from .rounds import Analysis
from .surrogate_indices import SurrogateIndices
from .warnings import counted, of_failures, of_rare_values, subject


def through_surrogate(
    record: Record, sampler: Sampler, goal: Goal, groups: Groups, formula: Formula, most_equivalent_runs: int
) -> Rounds[SobolIndices | None]:
    """`None` if the goal takes more runs of the truth than these."""
    read = _read_by_truth(record.hierarchy)
    analysis = SurrogateAnalysis(
        record, goal, sampler, partial(SurrogateIndices, formula=formula, read=read), most_equivalent_runs
    )
    if (summary := (yield from analysis.few.rounds())) is None:
        analysis.few.release()
        return None
    pool, used = record.hierarchy.pool, sorted({model for one in summary.allocation.groups for model in one.models})
    return SobolIndices.of(
        analysis.table,
        groups.names,
        formula,
        method="surrogate",
        freedom=analysis.indices.freedom,
        samples={pool[model].name: analysis.few.experiment.count(model) for model in reversed(used)},
        converged=summary.converged,
        warnings=[*analysis.indices.warnings(analysis.table), *summary.warnings],
        **_spending(record, sampler, goal),
    )


def or_from_surrogate(sampled: SobolIndices, analysis: Analysis) -> SobolIndices:
    """Rough indices give way to those of a surrogate of the same runs, if its error bars are smaller."""
    record, experiment, formula = analysis.record, analysis.experiment, analysis.recipe.formula
    few = (
        min(sampled.samples.values()) <= tuning.MOST_SAMPLES_FOR_A_SURROGATE
        and record.layout.size <= tuning.MOST_FITTED_APART
    )
    if analysis.recipe.goal.seeks_accuracy or not few or analysis.table.stderr.max() <= tuning.SMALL_ERROR:
        return sampled
    hierarchy, layout = record.hierarchy, record.layout
    runs = {str(model): experiment.independent_runs(model, size) for model, size in reversed(analysis.sizes.items())}
    indices = SurrogateIndices(surrogates_of(runs, hierarchy.inputs, layout), formula, _read_by_truth(hierarchy))
    table = indices.table(layout, slice(0, layout.size))
    # Sampling needs no assumption, so the surrogate must be clearly better, and for every output.
    errors, others = (np.linalg.norm(own.stderr, axis=0) for own in (table, analysis.table))
    if (errors > others / 2).any() or not analysis.table.reliable.all():
        return sampled
    return SobolIndices.of(
        table,
        sampled.names,
        formula,
        method="surrogate",
        freedom=indices.freedom,
        samples={name: 2 * samples for name, samples in sampled.samples.items()},
        converged=sampled.converged,
        warnings=[*sampled.warnings, *indices.warnings(table)],
        **_spending(record, analysis.recipe.sampler, analysis.recipe.goal),
    )


def _read_by_truth(hierarchy: Hierarchy) -> Mask:
    return as_seen(hierarchy, np.ones(hierarchy.inputs.dimension + 1, dtype=bool))


def conclude(analysis: Analysis, names: tuple[str, ...], method: str) -> SobolIndices:
    record, recipe, replicates = analysis.record, analysis.recipe, analysis.experiment.replicates
    converged = analysis.error_over_tolerance <= 1 if recipe.goal.seeks_accuracy else not analysis.obstacle
    result = SobolIndices.of(
        analysis.table,
        names,
        recipe.formula,
        method=method,
        freedom=replicates - 1,
        samples={record.hierarchy.pool[model].name: replicates * size for model, size in analysis.sizes.items()},
        converged=converged,
        warnings=_warnings(analysis, converged=converged),
        **pair_totals(analysis.findings, analysis.table),
        **_spending(record, recipe.sampler, recipe.goal),
    )
    if recipe.apart:
        numbers = as_numbers(result.outputs)
        flat = result._sliced(slice(None), (numbers.size,) * (numbers.size > 1))
        return replace(result, layout=numbers, by_output=None, **flat)
    return result if recipe.fits else replace(result, unexplained=None)


def _spending(record: Record, sampler: Sampler, goal: Goal) -> dict[str, Any]:
    costs = zip(record.hierarchy.pool, record.costs, strict=True)
    return {
        "sampler": sampler.name,
        "evaluations": record.named(record.counts.evaluations),
        "costs": {model.name: float(cost) for model, cost in costs if cost > 0},
        "cost": record.spent if record.timed else goal.billed(record.spent),
        "timed": record.timed,
        "seconds": 0.0,
        "recalled": record.counts.recalled,
        "failures": record.counts.listed_failures(),
        "seed": record.seed,
        "notices": record.notices,
    }


def _warnings(analysis: Analysis, *, converged: bool) -> list[str]:
    record, experiment = analysis.record, analysis.experiment
    layout, judged = record.layout, []
    for part in experiment.reduction.parts:
        judged += [(entry, part.axes is None) for entry in range(layout.size)[part.entries][: len(part.judged)]]
    by_output = []
    for (entry, by_itself), finding in zip(judged, analysis.findings, strict=True):
        output = layout.output_at(entry)
        # A constant entry of a field, such as one on a boundary, is nothing to warn of.
        if not (finding.constant and output.size > MOST_LISTED and analysis.table.variance[output.slice].any()):
            by_output.append(finding.warnings(subject(layout.label(entry) if by_itself else output.name, len(judged))))
    warnings = [*of_failures(len(record.counts.failures)), *counted(by_output)]
    if analysis.recipe.paired:
        warnings += of_rare_values(experiment.seldom_changed(max(analysis.sizes.values())), record.hierarchy.inputs)
    if not converged:
        cause = analysis.obstacle or "the budget ran out; raise " + option("budget") + ", or loosen the tolerance"
        warnings.append(
            f"the run ended at a standard error of {error_text(analysis.table.stderr.max())}, since " + cause
        )
    return warnings
