"""The search for the fewest leading inputs that leave out no more than a given share of the variance.

With the d inputs in a `(d,)` order and their total indices T_j, keeping the first k leaves out the total index L(k)
of the others as one set. The truncation dimension is the least k ≥ 1 with L(k) ≤ `allowed`. Since

    max_{j>k} T_j  ≤  L(k)  ≤  Σ_{j>k} T_j

the indices bracket it. Bisection does the rest, and measures each L(k) on one more pick-freeze matrix.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Integers
from ..record.request import Rounds
from .estimation import stderr_of
from .rounds import Analysis


@dataclass(frozen=True)
class Cut:
    """Keeping so many `inputs` of `order` leaves out this share. Unless `searched` to the end, fewer may do."""

    order: Integers
    inputs: int
    left_out: float = 0.0
    stderr: float = 0.0
    searched: bool = True


def cuts_of(analysis: Analysis, output: int, allowed: float) -> Rounds[tuple[Cut, Cut]]:
    """In the given order, and by falling total index."""
    finding, d = analysis.findings[output], analysis.record.hierarchy.inputs.dimension
    if finding.constant or not finding.reliable:
        return (Cut(np.arange(d), d, searched=False),) * 2
    given = yield from _search(analysis, output, np.arange(d), allowed)
    ranked = yield from _search(analysis, output, np.argsort(-finding.shares.value[d:], kind="stable"), allowed)
    # The total indices do not always give the best order, least of all when they tie.
    return given, given if given.inputs < ranked.inputs else ranked


def _search(analysis: Analysis, output: int, order: Integers, allowed: float) -> Rounds[Cut]:
    """Bisect on L(k), as far as the budget allows."""
    d = len(order)
    totals = analysis.findings[output].shares.replicated[:, d + order]
    sums = np.pad(np.cumsum(totals[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))
    high = max(int(np.argmax(sums.mean(axis=0) <= allowed)), 1)
    low = min(int(np.flatnonzero(totals.mean(axis=0) > allowed).max(initial=0)) + 1, high)
    best, measured = Cut(order, high, float(sums[:, high].mean()), float(stderr_of(sums[:, high]))), high >= d - 1
    while low < best.inputs or not measured:
        k = (low + best.inputs) // 2
        rest = np.isin(np.arange(d + 1), order[k:])
        if (shares := (yield from analysis.probe(rest[None], output))) is None:
            return replace(best, searched=low == best.inputs)
        if shares.value[1] <= allowed or k == best.inputs:
            best, measured = Cut(order, k, float(shares.value[1]), float(shares.stderr[1])), True
        else:
            low = k + 1
    return best
