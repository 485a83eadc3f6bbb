"""From an estimator's summary to the result."""

from __future__ import annotations

import numpy as np

from ..inference.estimate import for_user
from ..methods.goal import Goal
from ..methods.summary import StudySummary
from ..record.record import Record
from .result import Result, Round, new_result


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
    pool, counts, statistics = record.hierarchy.pool, record.counts, record.statistics
    headline, cost = summary.estimates[0], goal.billed(record.spent)
    used = [index for index in range(len(pool)) if counts.evaluations[index]]
    last = [
        np.diag(part) if statistics[0]._between_outputs else np.atleast_2d(part)[0]
        for part in (headline.value, headline.stderr)
    ]
    return new_result(
        answers=list(zip(statistics, summary.estimates, strict=True)),
        mean=summary.mean,
        variance=summary.variance,
        std=summary.std,
        layout=record.layout,
        inputs=record.hierarchy.inputs,
        distribution=summary.distribution,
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
        history=(
            *(Round(spent, *map(for_user, pair)) for spent, pair in record.history.items() if spent < record.spent),
            Round(cost, *map(for_user, last)),
        ),
        gain=summary.gain,
        effective_samples=summary.effective_samples,
    )
