"""How much to put in a batch, from the run times measured so far."""

from __future__ import annotations

import math
from collections.abc import Sequence

from .._util.types import Members
from ..record.counts import EvaluationCounts
from ..record.request import Request
from .assembly import OpenRequest
from .calling import WIDE

# A task costs a few milliseconds, so batches are long; they shrink towards the end, so that slots finish together.
_LONGEST_BATCH, _SHORTEST_BATCH = 0.5, 0.02
# One driver and one scheduler serve all slots, a task at a time. So the more slots, the longer a batch must be.
_LONGEST_PER_SLOT, _SHORTEST_PER_SLOT = 0.02, 0.003
_SECONDS_PER_COORDINATE = 2e-8
_MOST_VALUES = 2**22


def _seconds(request: Request, models: Members, counts: EvaluationCounts) -> float:
    """The time of one sample of these models; NaN until all have been timed. Runs made by hand have no time."""
    seconds = sum(counts.seconds(model) or math.nan for model in models)
    return seconds + request.placement.stream.dimension * _SECONDS_PER_COORDINATE


def urgency(request: Request, counts: EvaluationCounts) -> tuple[float, int]:
    seconds = _seconds(request, request.models, counts)
    return math.inf if math.isnan(seconds) else seconds, request.models[-1]


def may_be_long(request: Request, models: Members, counts: EvaluationCounts) -> bool:
    """Whether one sample may take longer than a batch should."""
    return not _seconds(request, models, counts) <= _LONGEST_BATCH


def batch_size(
    request: Request, models: Members, waiting: Sequence[OpenRequest], counts: EvaluationCounts, slots: int
) -> int:
    """The samples for a batch of these models. `slots` is zero in this process, where nothing waits for anything."""
    seconds = _seconds(request, models, counts)
    if math.isnan(seconds):
        return 1
    shortest, length = max(_SHORTEST_BATCH, slots * _SHORTEST_PER_SLOT), max(_LONGEST_BATCH, slots * _LONGEST_PER_SLOT)
    if slots:
        times = (other.unsent * _seconds(other.request, other.request.models, counts) for other in waiting)
        left = sum(time for time in times if not math.isnan(time))
        length = min(max(left / (2 * slots), shortest), length)
    # A few quick runs say little about a model whose time varies, so a batch is limited by the runs timed so far.
    timed = min(counts.evaluations[model] for model in models)
    return max(min(round(length / seconds), max(4 * timed, round(_SHORTEST_BATCH / seconds))), 1)


def most_samples(request: Request, outputs: int, *, kept: bool) -> float:
    """How many samples' outputs a batch may carry. A few numbers that are reduced on the worker take no room."""
    if request.reducer is not None and not kept and outputs < WIDE:
        return math.inf
    return max(_MOST_VALUES // (max(outputs, 1) * len(request.models)), 1)
