"""The methods of `sobol_indices` and `effective_dimension`, and the indices of runs that an estimator has made."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from ..problem.outputs import OutputLayout
from ..record.record import Record
from ..record.request import Rounds
from ..samplers.base import check_flag
from ..surrogates.surrogate import Predictions
from .conclusion import conclude, or_from_surrogate, through_surrogate
from .dimension_result import EffectiveDimension
from .formulas import Formula
from .groups import Groups
from .options import Options
from .profile import profile_of
from .result import SobolIndices
from .rounds import Analysis
from .surrogate_indices import SurrogateIndices
from .truncation import cuts_of
from .warnings import of_failures


def indices_rounds(
    record: Record, recipe: Options, groups: Groups, sampled: str, most_equivalent_runs: int, *, tries_surrogate: bool
) -> Rounds[SobolIndices]:
    """Through a surrogate, as long as `most_equivalent_runs` will do; else by the `sampled` method."""
    if tries_surrogate:
        found = yield from through_surrogate(
            record, recipe.sampler, recipe.goal, groups, recipe.formula, most_equivalent_runs
        )
        if found is not None:
            return found
    analysis = Analysis(record, recipe)
    yield from analysis.rounds()
    found = conclude(analysis, groups.names, sampled)
    return or_from_surrogate(found, analysis) if most_equivalent_runs else found


def dimension_rounds(record: Record, recipe: Options, threshold: float) -> Rounds[EffectiveDimension]:
    """The indices of every input, a search for each output's leading inputs, and then more samples if any fit."""
    analysis, cuts = Analysis(record, recipe), []
    yield from analysis.rounds()
    for output in range(len(analysis.findings)):
        cuts.append((yield from cuts_of(analysis, output, 1 - threshold)))
    yield from analysis.spend_rest()
    profiles = [
        profile_of(finding, *pair, 1 - threshold) for finding, pair in zip(analysis.findings, cuts, strict=True)
    ]
    indices = conclude(analysis, record.hierarchy.inputs._coordinates, "improved")
    return EffectiveDimension(threshold=threshold, profiles=tuple(profiles), indices=indices)


def indices_of(
    surrogate: Predictions, layout: OutputLayout, run: Any, *, groups: Any = None, second_order: bool = False
) -> SobolIndices:
    """The indices of the surrogate's outputs, which `layout` describes, from the runs that the result `run` made.

    Its warnings are left for the caller to give.
    """
    check_flag("second_order", second_order)
    started, inputs = time.perf_counter(), surrogate.surrogates.space.inputs
    grouped = Groups.of(groups, inputs, disjoint=second_order)
    formula = Formula(grouped.sets, bool(second_order))
    indices = SurrogateIndices(surrogate.surrogates, formula, np.append(np.ones(inputs.dimension, dtype=bool), False))
    table = indices.table(layout, surrogate.outputs)
    shared = ("sampler", "evaluations", "costs", "cost", "timed", "recalled", "failures", "seed")
    return SobolIndices.of(
        table,
        grouped.names,
        formula,
        method="surrogate",
        freedom=indices.freedom,
        samples=run.evaluations,
        converged=True,
        warnings=[*of_failures(len(run.failures)), *indices.warnings(table)],
        seconds=time.perf_counter() - started,
        **{name: getattr(run, name) for name in shared},
    )
