"""The runs that other calls have left in a store, for a surrogate to learn from."""

from __future__ import annotations

import sqlite3
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from .._util.types import Floats, Integers
from .rows import outputs_in, points_at

# Discrete inputs repeat their points. The search for distinct ones ends after this many times the number wanted.
_MOST_SEARCHED = 64


class _Row(NamedTuple):
    key: int
    stream: int
    replicate: int
    start: int
    size: int
    mixed: bool
    """Whether its points share most coordinates with those of another stream, as in a pick-freeze design."""


def earlier_runs(
    connection: sqlite3.Connection, inputs: int, model: int, columns: int | None, calls: range, most: int
) -> tuple[Floats, Floats]:
    """The `(n, columns)` inputs and `(outputs, n)` values that these `calls` have left, at distinct points.

    Any sampler's first points are well spread, so the choice goes equally deep into every sequence.
    """
    query = (
        "SELECT o.rowid, o.stream, o.replicate, o.start, o.count, s.kind = 'mixed' "
        "FROM outputs o JOIN streams s ON s.id = o.stream WHERE o.model = ? AND o.run >= ? AND o.run < ? "
        "AND s.inputs = ? ORDER BY o.stream, o.replicate, o.start"
    )
    rows = list(map(_Row._make, connection.execute(query, (model, calls.start, calls.stop, inputs))))
    if not rows or most < 1:
        return np.zeros((0, 0)), np.zeros((0, 0))
    searched, held = most, sum(row.size for row in rows)
    while True:
        x, owners, offsets = _first_points(connection, rows, searched)
        chosen = np.sort(np.unique(x[:, :columns], axis=0, return_index=True)[1])[:most]
        if len(chosen) == most or searched >= min(held, _MOST_SEARCHED * most):
            break
        searched *= 2
    owners, offsets = owners[chosen], offsets[chosen]
    parts = [outputs_in(connection, rows[owner].key)[offsets[owners == owner]] for owner in np.unique(owners)]
    y = np.empty((parts[0].shape[1], len(chosen)))
    y[:, np.argsort(owners, kind="stable")] = np.concatenate(parts).T
    return x[chosen, :columns], y


def _first_points(connection: sqlite3.Connection, rows: list[_Row], wanted: int) -> tuple[Floats, Integers, Integers]:
    """At least this many points if there are, best first, each with the number of its row and its offset there."""
    _, _, _, starts, sizes, mixed = np.array(rows, dtype=np.int64).T
    taken = np.zeros_like(sizes)
    for among in (mixed == 0, mixed == 1):
        taken[among] = _equally_deep(starts[among], sizes[among], wanted - int(taken.sum()))
    parts = [
        points_at(connection, row.stream, row.replicate, row.start, count)
        for row, count in zip(rows, taken.tolist(), strict=True)
        if count
    ]
    width = min(part.shape[1] for part in parts)
    owners = np.repeat(np.arange(len(rows)), taken)
    offsets = np.arange(len(owners)) - (np.cumsum(taken) - taken)[owners]
    order = np.lexsort((starts[owners] + offsets, mixed[owners]))
    return np.concatenate([part[:, :width] for part in parts])[order], owners[order], offsets[order]


def _equally_deep(starts: Integers, sizes: Integers, wanted: int) -> Integers:
    """How many samples of each row lie below the least index that gives `wanted` in all."""

    def below(index: int) -> Integers:
        return np.clip(index - starts, 0, sizes)

    end = int((starts + sizes).max(initial=0))
    return below(bisect_left(range(end), wanted, key=lambda index: below(index).sum()))
