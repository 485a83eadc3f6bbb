"""The rows of estimators that refine several directions apart. They run other models than the rest, so need a pilot
of their own: the search for their set of indices, under one sampler.
"""

from __future__ import annotations

from dataclasses import replace

from ..estimators import Estimator
from ..methods.goal import Goal
from ..methods.refinement import LEAST_PILOT
from ..methods.sampling.forecast import SamplingForecasts
from ..methods.sampling.pilot import BudgetTooSmall
from ..record.record import Record
from ..record.request import Rounds
from .candidates import Candidates
from .pilot import Forecasts


def searcher_among(candidates: Candidates) -> Estimator | None:
    """Random sampling needs only variances, which the points of any sampler give."""
    return min(
        candidates.by_index, key=lambda one: (one is not candidates.default, one.sampler.independent), default=None
    )


def forecasts_by_index(record: Record, searcher: Estimator, candidates: Candidates, goal: Goal) -> Rounds[Forecasts]:
    search, found = searcher._search(record, goal), Forecasts()
    yield from search.settle((yield from search.start()))
    forecasts = SamplingForecasts(record, search.sampling_goal, record.counts.evaluations)
    for estimator in candidates.by_index:
        title = f"{estimator.name} with {candidates.label(estimator.sampler)}"
        if not (estimator.sampler.independent or estimator.sampler is searcher.sampler):
            candidates.skipped[title] = "its pilot is too large to make under every sampler; name this one in samplers="
            continue
        strategy = estimator._with(hierarchy=record.hierarchy)._strategy(goal)
        try:
            found.append((estimator, forecasts.afresh(replace(strategy, pilot=estimator.pilot or LEAST_PILOT), {})))
        except BudgetTooSmall as error:
            candidates.skipped[title] = error.args[0]
    return found
