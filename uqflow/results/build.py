"""From an estimator's summary to the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from ..inference.estimate import Estimate, for_user
from ..methods.goal import Goal
from ..methods.optimization.method import Optimum
from ..methods.summary import StudySummary
from ..problem.design import Design
from ..problem.outputs import OutputLayout
from ..record.record import Record
from ..statistics import Mean, Statistic, Std, Variance
from . import meshes
from .answers import Answer, AtDesign, Requirement
from .result import Distributions, Result, Round


def build_result(
    summary: StudySummary,
    record: Record,
    goal: Goal,
    *,
    estimator: str,
    sampler: str,
    seconds: float,
    call: str,
) -> Result:
    pool, counts, layout = record.hierarchy.pool, record.counts, record.layout
    statistics = tuple(statistic._matched(layout.matched) for statistic in record.statistics)
    rows = [_answers(summary, statistics, layout, *pair) for pair in enumerate(summary.designs or [{}])]
    headline, cost = summary.estimates[0], goal.billed(record.spent)
    used = [index for index in range(len(pool)) if counts.evaluations[index]]
    last = [
        np.diag(part) if statistics[0]._between_outputs else np.atleast_2d(part)[0]
        for part in (headline.value, headline.stderr)
    ]
    history = (
        *(Round(spent, *map(for_user, pair)) for spent, pair in record.history.items() if spent < record.spent),
        Round(cost, *map(for_user, last)),
    )
    result = Result(
        **(rows[0].unknown() if summary.designs else rows[0]).as_headline(),
        by_design=tuple(rows) if summary.designs else (),
        entries_per_design=layout.size * summary.swept,
        _asked=statistics,
        layout=layout,
        inputs=record.hierarchy.inputs._portable(),
        distribution=cast(Distributions | None, summary.distribution),
        runs=summary.runs,
        runs_complete=summary.runs_complete,
        earlier_runs=summary.earlier_runs,
        estimator=estimator,
        sampler=sampler,
        cost=cost,
        evaluations=record.named(counts.evaluations),
        models=tuple(model.name for model in pool),
        costs={pool[index].name: float(record.costs[index]) for index in used},
        timed=record.timed,
        allocation=summary.allocation,
        choice=summary.choice,
        levels=summary.levels,
        converged=summary.converged,
        failures=counts.listed_failures(),
        warnings=[*summary.warnings, *record.notices],
        setup_seconds={pool[index].name: setup for index in used if (setup := counts.setup_seconds(index))},
        recalled=counts.recalled,
        seed=record.seed,
        seconds=seconds,
        call=call,
        correlations=summary.correlations,
        history=() if record.hierarchy.inputs._design else history,
        gain=summary.gain,
        effective_samples=summary.effective_samples,
    )
    result.warnings.extend((meshes.unsteady if record.hierarchy.max_level is None else meshes.identical)(result))
    return result._shown()


def build_optimum(optimum: Optimum, record: Record, goal: Goal, *, seconds: float, call: str) -> Result:
    objective, *constraints = (
        Requirement(
            **vars(Answer.of(one.statistic, flat, OutputLayout.plain(1))), output=one.output, at_most=one.at_most
        )
        for one, flat in zip(optimum.criteria, optimum.estimates, strict=True)
    )
    result = build_result(
        optimum.summary, record, goal, estimator="optimize", sampler="Sobol", seconds=seconds, call=call
    )
    return replace(result, design=optimum.design, objective=objective, constraints=constraints)


def _answers(
    summary: StudySummary, statistics: Sequence[Statistic], layout: OutputLayout, index: int, design: Design
) -> AtDesign:
    def answer(statistic: Statistic, flat: Estimate) -> Answer:
        if summary.designs:
            entries = slice(index * layout.size, (index + 1) * layout.size)
            flat = Answer.named("", flat, np.shape(flat.value))._changed(lambda values: values[..., entries])
        return Answer.of(statistic, flat, layout)

    moments = answer(Mean(), summary.mean), answer(Variance(), summary.variance), answer(Std(), summary.std)
    return AtDesign(design, tuple(map(answer, statistics, summary.estimates)), *moments)
