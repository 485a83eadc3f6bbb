"""The runs that other calls have left in a store, for a surrogate to learn from."""

from __future__ import annotations

import sqlite3
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._util.types import Floats, Integers
from ..accumulators.blocks import Block
from ..placement.streams import Placement, Source, Stream
from .rows import outputs_in, points_at, points_of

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
    connection: sqlite3.Connection,
    inputs: Sequence[int],
    model: int,
    columns: int | None,
    calls: range,
    most: int,
    apart_from: Sequence[int],
) -> tuple[Floats, Floats]:
    """The `(n, columns)` inputs and `(outputs, n)` values that these `calls` have left, at distinct points.

    The streams that it stands `apart_from` are left out.
    Any sampler's first points are well spread, so the choice goes equally deep into every sequence.
    """
    query = (
        "SELECT o.rowid, o.stream, o.replicate, o.start, o.count, s.kind = 'mixed' "
        "FROM outputs o JOIN streams s ON s.id = o.stream WHERE o.model = ? AND o.run >= ? AND o.run < ? "
        f"AND s.inputs IN ({', '.join(map(str, inputs))}) AND s.id NOT IN ({', '.join(map(str, apart_from))}) "
        "ORDER BY o.stream, o.replicate, o.start"
    )
    rows = list(map(_Row._make, connection.execute(query, (model, calls.start, calls.stop))))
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


def runs_of_studies(connection: sqlite3.Connection, inputs: int, model: int, apart_from: str) -> tuple[int, float]:
    """Their number and their mean seconds, without those of checks and of calls whose title starts `apart_from`."""
    query = (
        "SELECT TOTAL(o.count), TOTAL(o.picoseconds) FROM outputs o JOIN streams s ON s.id = o.stream "
        "LEFT JOIN runs r ON r.id = o.run WHERE o.model = ? AND s.inputs = ? "
        "AND NOT IFNULL(r.verifies OR INSTR(r.title, ?) = 1, 0)"
    )
    runs, picoseconds = connection.execute(query, (model, inputs, apart_from)).fetchone()
    return int(runs), picoseconds / 1e12 / max(runs, 1)


def first_start(connection: sqlite3.Connection, call: str) -> int:
    """The run at which a call began. All before it are earlier calls, so a call that is repeated sees the same.

    If other calls with its seed made runs before it had finished, it began anew after those, so that they count.
    """
    query = """
        WITH own AS (SELECT id, seed, state FROM runs WHERE call = :call),
        ended AS (
            SELECT IFNULL((SELECT MIN(id) FROM own WHERE state IN ('finished', 'corrected')), MAX(id)) AS id FROM own
        ),
        others AS (
            SELECT IFNULL(MAX(r.id), 0) AS id FROM runs r, ended
            WHERE r.id < ended.id AND r.id > (SELECT MIN(id) FROM own) AND r.call != :call
            AND r.seed IN (SELECT seed FROM own) AND EXISTS (SELECT 1 FROM outputs WHERE run = r.id)
        )
        SELECT MIN(own.id) FROM own, others WHERE own.id > others.id
    """
    return connection.execute(query, {"call": call}).fetchone()[0]


def earlier_placements(
    connection: sqlite3.Connection, inputs: int, like: Stream, serials: range, calls: range
) -> list[Placement]:
    """The streams on which these `calls` have made runs or handed them out, and all such of an earlier format."""
    used = "EXISTS (SELECT 1 FROM {} WHERE stream = s.id AND run >= :first AND run < :end)"
    query = (
        "SELECT id, sampler, serial, finest, (SELECT MAX(start + count) FROM points WHERE stream = s.id) AS size "
        "FROM streams s WHERE (inputs, seed, dimension) = (:inputs, :seed, :dimension) AND serial >= :least AND "
        f"serial < :most AND size AND (definition IS NULL OR {used.format('outputs')} OR {used.format('requests')}) "
        "ORDER BY id"
    )
    named = {"inputs": inputs, "seed": str(like.seed), "dimension": like.dimension}
    named |= {"least": serials.start, "most": serials.stop, "first": calls.start, "end": calls.stop}
    placements = []
    for key, sampler, serial, finest, size in connection.execute(query, named).fetchall():
        stretches = list(points_of(connection, key, Block(0, 1, 0, size)))
        x = np.full((size, stretches[0].values.shape[1]), np.nan)
        for position, values, _ in stretches:
            x[position : position + len(values)] = values
        placements.append(Placement(Source.of_stored(key, sampler, x), replace(like, serial=serial, place=finest)))
    return placements


def extent(connection: sqlite3.Connection, stream: int, model: int, calls: range) -> int:
    """One past the last index at which these `calls` have run the model, or handed out a run of it."""
    own = "WHERE (stream, model, replicate) = (:stream, :model, 0) AND run >= :first AND run < :end"
    query = f"SELECT MAX(start + count) FROM outputs {own} UNION ALL SELECT MAX(start + 1) FROM requests {own}"
    named = {"stream": stream, "model": model, "first": calls.start, "end": calls.stop}
    return max(end or 0 for (end,) in connection.execute(query, named))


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
