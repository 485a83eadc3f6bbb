"""The total index of every pair of inputs, from the runs that give the first and total indices (Saltelli 2002).

With Δ_u = f(A_u) - f(A), the matrices A_u and A_v differ in just u and v. So

    T_(u and v) = E (Δ_u - Δ_v)²/(2 V) = T_u + T_v - E Δ_u Δ_v/V

The last term is the share of all interactions that involve both.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.types import Floats
from .estimation import stderr_of
from .reliability import OutputIndices
from .table import UNKNOWN, IndexTable

_MOST_VALUES = 2**20


def pair_totals(findings: Sequence[OutputIndices], table: IndexTable) -> dict[str, Any]:
    """`(sets, sets, entries)`. There are none for overlapping sets, or for a field that is kept as its components."""
    truth, entries = findings[0].chain[0], table.layout.size
    sets, is_whole = truth.formula.sets, all(part.axes is None for part in truth.experiment.reduction.parts)
    if (
        not (is_whole and truth.experiment.paired)
        or sets.sum(axis=0).max() > 1
        or len(sets) ** 2 * entries > _MOST_VALUES
    ):
        return {}
    rows, diagonal = slice(len(sets), 2 * len(sets)), np.eye(len(sets), dtype=bool)[..., None]
    total, error = table.value[rows], table.stderr[rows]
    shared, doubt = np.stack([_shared(one) for one in findings], axis=-1)
    value = np.where(diagonal, total, total + total[:, None] - shared)
    stderr = np.where(diagonal, error, np.minimum(np.hypot(error + error[:, None], doubt), UNKNOWN))
    return {"pair_total": value, "pair_total_stderr": stderr}


def _shared(finding: OutputIndices) -> Floats:
    """The last term, and its standard error."""
    truth, k = finding.chain[0], len(finding.chain[0].formula.sets)
    sums = np.zeros((len(truth.valid), k, k))
    for replicate, kept in truth.chunks():
        changes = truth.values[2 : 2 + k, replicate, kept] - truth.values[0, replicate, kept]
        sums[replicate] += changes @ changes.T
    variances = finding.shares.variances
    replicated = sums / np.maximum(truth.valid.sum(axis=1), 1)[:, None, None] / (variances.mean() or 1)
    shared = replicated.mean(axis=0)
    return np.array([shared, np.hypot(stderr_of(replicated), shared * stderr_of(variances) / (variances.mean() or 1))])
