"""From an estimator's summary to the result."""

from __future__ import annotations

import numpy as np

from ..inference.estimate import for_user
from ..methods.campaign import Campaign
from ..methods.goal import Goal
from ..methods.summary import RunSummary
from ..statistics import Statistic
from .result import Result, Round, new_result


def build_result(
    summary: RunSummary,
    campaign: Campaign,
    goal: Goal,
    statistics: tuple[Statistic, ...],
    *,
    estimator: str,
    sampler: str,
    seconds: float,
    call: str,
) -> Result:
    pool, counters = campaign.hierarchy.pool, campaign.counters
    headline, cost = summary.estimates[0], goal.billed(campaign.spent)
    used = [index for index in range(len(pool)) if counters.evaluations[index]]
    last = [
        np.diag(part) if statistics[0]._between_outputs else np.atleast_2d(part)[0]
        for part in (headline.value, headline.stderr)
    ]
    return new_result(
        answers=list(zip(statistics, summary.estimates, strict=True)),
        mean=summary.mean,
        variance=summary.variance,
        std=summary.std,
        layout=campaign.layout,
        inputs=campaign.hierarchy.inputs,
        distribution=summary.distribution,
        runs=summary.runs,
        runs_complete=summary.runs_complete,
        earlier_runs=summary.earlier_runs,
        estimator=estimator,
        sampler=sampler,
        cost=cost,
        evaluations=campaign.named(counters.evaluations),
        models=tuple(model.name for model in pool),
        costs={pool[index].name: float(campaign.costs[index]) for index in used},
        timed=campaign.timed,
        allocation=summary.allocation,
        choice=summary.choice,
        levels=summary.levels,
        converged=summary.converged,
        failures=counters.listed_failures(),
        warnings=[*summary.warnings, *campaign.dispatcher.notices],
        setup_seconds={pool[index].name: setup for index in used if (setup := counters.setup_seconds(index))},
        recalled=counters.recalled,
        seed=campaign.seed,
        seconds=seconds,
        call=call,
        correlations=summary.correlations,
        history=(
            *(Round(spent, *map(for_user, pair)) for spent, pair in campaign.history.items() if spent < campaign.spent),
            Round(cost, *map(for_user, last)),
        ),
        gain=summary.gain,
        effective_samples=summary.effective_samples,
    )
