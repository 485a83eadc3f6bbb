"""The rows of numbers in a store: each holds consecutive samples of one replicate of a stream.

Everything here works a row at a time, so that the memory used does not grow with the store.
"""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..errors import Failure
from .database import decode, encode

NUMBERS_PER_ROW = 2**17
"""The most that a row is given, unless one sample has more."""

_BY_POSITION = "outputs INDEXED BY outputs_by_position WHERE"
_OVERLAPPING = (
    "stream = :stream AND replicate = :replicate AND start < :end AND start + count > :start "
    "AND start > :start - (SELECT longest FROM streams WHERE id = :stream)"
)


class Stretch(NamedTuple):
    """The `(samples, columns)` values of a block from its sample `position` on, and the row's other fields."""

    position: int
    values: Floats
    fields: tuple[Any, ...]


def outputs_of(connection: sqlite3.Connection, stream: int, model: int, block: Block) -> Iterator[Stretch]:
    """In order, with the fields `picoseconds` and `cold`."""
    query = (
        f"SELECT start, count, crc, data, picoseconds, cold FROM {_BY_POSITION} model = {model:d} AND {_OVERLAPPING}"
    )
    return _stretches(connection, query, stream, block)


def points_of(connection: sqlite3.Connection, stream: int, block: Block) -> Iterator[Stretch]:
    """In order. They may overlap."""
    return _stretches(connection, f"SELECT start, count, crc, data FROM points WHERE {_OVERLAPPING}", stream, block)


def points_held(
    connection: sqlite3.Connection, stream: int, replicate: int, start: int, count: int
) -> list[tuple[int, int]]:
    """The start and the count of each row that has some of these points."""
    where = {"stream": stream, "replicate": replicate, "start": start, "end": start + count}
    return connection.execute(f"SELECT start, count FROM points WHERE {_OVERLAPPING}", where).fetchall()


def _stretches(connection: sqlite3.Connection, query: str, stream: int, block: Block) -> Iterator[Stretch]:
    end = block.start + block.length
    for number, replicate in enumerate(range(block.first, block.first + block.replicates)):
        where = {"stream": stream, "replicate": replicate, "start": block.start, "end": end}
        for start, count, crc, data, *fields in connection.execute(f"{query} ORDER BY start", where):
            values = decode(crc, data, count)[max(block.start - start, 0) : end - start]
            yield Stretch(number * block.length + max(start - block.start, 0), values, tuple(fields))


def points_at(connection: sqlite3.Connection, stream: int, replicate: int, start: int, count: int) -> Floats:
    """The `(count, width)` inputs of consecutive samples that have outputs."""
    points = None
    for position, values, _ in points_of(connection, stream, Block(replicate, 1, start, count)):
        points = np.full((count, values.shape[1]), np.nan) if points is None else points
        points[position : position + len(values)] = values
    if points is None or np.isnan(points).any():
        raise sqlite3.DatabaseError("the inputs of some outputs are missing")
    return points


def outputs_in(connection: sqlite3.Connection, row: int) -> Floats:
    """The `(count, outputs)` values of one row."""
    return decode(*connection.execute("SELECT crc, data, count FROM outputs WHERE rowid = ?", (row,)).fetchone())


def insert_outputs(
    connection: sqlite3.Connection, sequence: tuple[int, int, int], start: int, values: Floats, fields: tuple[int, ...]
) -> None:
    """`sequence` is (stream, model, replicate), `values` `(samples, outputs)` and `fields` (picoseconds, run, cold)."""
    columns = "stream, model, replicate, start, count, picoseconds, run, cold, crc, data"
    step = max(NUMBERS_PER_ROW // values.shape[1], 1)
    for at in range(0, len(values), step):
        part = values[at : at + step]
        row = (*sequence, start + at, len(part), *fields, *encode(part))
        connection.execute(f"INSERT INTO outputs ({columns}) VALUES (?,?,?,?,?,?,?,?,?,?)", row)


def remove_outputs(connection: sqlite3.Connection, sequence: tuple[int, int, int], start: int, count: int) -> None:
    """Remove these samples of a (stream, model, replicate), and keep their neighbours."""
    stream, model, replicate = sequence
    query = f"SELECT rowid, start, picoseconds, run, cold FROM {_BY_POSITION} model = {model:d} AND {_OVERLAPPING}"
    where = {"stream": stream, "replicate": replicate, "start": start, "end": start + count}
    for row, first, *fields in connection.execute(query, where).fetchall():
        values = outputs_in(connection, row)
        connection.execute("DELETE FROM outputs WHERE rowid = ?", (row,))
        insert_outputs(connection, sequence, first, values[: max(start - first, 0)], tuple(fields))
        insert_outputs(connection, sequence, start + count, values[start + count - first :], tuple(fields))


def insert_failure(
    connection: sqlite3.Connection,
    sequence: tuple[int, int, int],
    index: int,
    failure: Failure,
    timing: tuple[int, bool],
    allowed: tuple[int, float | None],
) -> None:
    """`timing` is (picoseconds, cold), and `allowed` are the retries and the timeout that it had."""
    texts = (text.encode(errors="backslashreplace").decode() for text in (failure.reason, failure.traceback))
    values = (*sequence, index, timing[0], *allowed, json.dumps(failure.input), *texts, timing[1])
    connection.execute("REPLACE INTO failures VALUES (?,?,?,?,?,?,?,?,?,?,?)", values)


def remove_failures(connection: sqlite3.Connection, sequence: tuple[int, int, int], start: int, count: int) -> None:
    statement = "DELETE FROM failures WHERE (stream, model, replicate) = (?,?,?) AND start >= ? AND start < ?"
    connection.execute(statement, (*sequence, start, start + count))
