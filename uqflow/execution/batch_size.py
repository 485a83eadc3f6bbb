"""How much to put in a batch, from the run times measured so far."""

from __future__ import annotations

import math
from collections.abc import Sequence, Set

from .calling import WIDE
from .counters import EvaluationCounts
from .requests import EvaluationRequest, PendingRequest

# A task costs a few milliseconds, so batches are long; they shrink towards the end, so that slots finish together.
_LONGEST_BATCH, _SHORTEST_BATCH = 0.5, 0.02
# One driver and one scheduler serve all slots, a task at a time. So the more slots, the longer a batch must be.
_LONGEST_PER_SLOT, _SHORTEST_PER_SLOT = 0.02, 0.003
_SECONDS_PER_COORDINATE = 2e-8
_MOST_VALUES = 2**22


def _seconds(order: EvaluationRequest, counters: EvaluationCounts, by_hand: Set[int]) -> float:
    """The time of one sample; NaN until all its models have been timed. Runs made by hand are stored with no time."""
    seconds = sum(counters.seconds(model) or math.nan for model in order.members if model not in by_hand)
    return seconds + order.stream.dimension * _SECONDS_PER_COORDINATE


def urgency(order: EvaluationRequest, counters: EvaluationCounts, by_hand: Set[int]) -> tuple[float, int]:
    seconds = _seconds(order, counters, by_hand)
    return math.inf if math.isnan(seconds) else seconds, order.members[-1]


def batch_size(
    order: EvaluationRequest,
    waiting: Sequence[PendingRequest],
    counters: EvaluationCounts,
    slots: int,
    by_hand: Set[int],
) -> int:
    """The samples of `order` for its next batch. `slots` is zero in this process, where nothing waits for anything."""
    seconds = _seconds(order, counters, by_hand)
    if math.isnan(seconds):
        return 1
    shortest, length = max(_SHORTEST_BATCH, slots * _SHORTEST_PER_SLOT), max(_LONGEST_BATCH, slots * _LONGEST_PER_SLOT)
    if slots:
        times = (other.unsent * _seconds(other.order, counters, by_hand) for other in waiting)
        left = sum(time for time in times if not math.isnan(time))
        length = min(max(left / (2 * slots), shortest), length)
    # A few quick runs say little about a model whose time varies, so a batch is limited by the runs timed so far.
    timed = min((counters.evaluations[model] for model in order.members if model not in by_hand), default=0)
    return max(min(round(length / seconds), max(4 * timed, round(_SHORTEST_BATCH / seconds))), 1)


def most_samples(order: EvaluationRequest, outputs: int, *, kept: bool) -> float:
    """How many samples' outputs a batch may carry. A few numbers that are reduced on the worker take no room."""
    if order.reduction is not None and not kept and outputs < WIDE:
        return math.inf
    return max(_MOST_VALUES // (max(outputs, 1) * len(order.members)), 1)
