"""What any study may have to warn of, whatever it estimates."""

from __future__ import annotations

from collections.abc import Iterator

from ..record.record import Record
from .goal import Goal

_TOLERATED_OVERSPENDING = 1.25


def of_overspending(record: Record, goal: Goal) -> Iterator[str]:
    if record.spent > _TOLERATED_OVERSPENDING * goal.budget:
        yield (
            f"the models took {record.spent:.3g} s, more than the budget of {goal.budget:g} s, since their time is "
            "known only once they have run; declare their costs to have a budget kept exactly"
        )


def of_skipped_samples(record: Record, why_biased: str) -> Iterator[str]:
    if failures := len(record.counts.failures):
        yield (
            f"{failures} evaluation{'s' * (failures > 1)} failed and the samples were skipped, so the estimate may be "
            f"biased: {why_biased}"
        )


def of_pending(record: Record) -> str:
    return (
        f"this answer is provisional: {record.pending:,} run{'s are' if record.pending > 1 else ' is'} still pending. "
        "If the runs that finish first differ from the rest, it is biased; ask lists those that it lacks"
    )
