"""What any study may have to warn of, whatever it estimates."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._util.types import Floats
from ..errors import Message
from ..inference.estimate import Estimate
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


def meshes_differ(estimate: Estimate) -> bool:
    """If so, it is no cause for alarm that coarser ones predict a mesh exactly: its interval has the mesh's error."""
    return estimate.bias is not None and bool(np.any(estimate.bias > 0))


def of_max_level(record: Record, bias: Floats) -> str:
    hierarchy, where = record.hierarchy, ""
    if isinstance(most := hierarchy.max_level, tuple) and any(most):
        reached = np.max(hierarchy._indices or [hierarchy._diagonal(record.truth)], axis=0)
        where = " in direction " + " and ".join(str(at + 1) for at in np.flatnonzero((reached == most) & (reached > 0)))
    return (
        f"max_level={most} was reached{where} while the estimated bias, {np.max(bias):.2g}, is still too large; raise "
        "max_level, or ask for less accuracy"
    )


def of_unbought_level(bias: Floats) -> str:
    return (
        f"the budget bought no finer level, so the estimated bias, {np.max(bias):.2g}, is most of the error; raise the "
        "budget, and check in " + Message("`.levels`", "the table of levels") + " that the differences are falling"
    )


def of_pending(record: Record) -> str:
    return (
        f"this answer is provisional: {record.pending:,} run{'s are' if record.pending > 1 else ' is'} still pending. "
        "If the runs that finish first differ from the rest, it is biased; ask lists those that it lacks"
    )
