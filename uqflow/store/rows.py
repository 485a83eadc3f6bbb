"""The rows of numbers in a store: each holds consecutive samples of one replicate of a stream."""

from __future__ import annotations

import sqlite3

import numpy as np

from .._util.types import Floats
from .database import decode


def points_at(connection: sqlite3.Connection, stream: int, replicate: int, start: int, count: int) -> Floats:
    """The `(count, width)` inputs of consecutive samples that have outputs."""
    rows = connection.execute(
        "SELECT start, count, crc, data FROM points WHERE stream = :stream AND replicate = :replicate "
        "AND start > :start - (SELECT longest FROM streams WHERE id = :stream) "
        "AND start < :end AND start + count > :start",
        {"stream": stream, "replicate": replicate, "start": start, "end": start + count},
    ).fetchall()
    points = None
    for first, length, crc, data in rows:
        values = decode([(crc, data)], length)
        points = np.full((count, values.shape[1]), np.nan) if points is None else points
        part = values[max(start - first, 0) : start + count - first]
        points[max(first - start, 0) :][: len(part)] = part
    if points is None or np.isnan(points).any():
        raise sqlite3.DatabaseError("the inputs of some outputs are missing")
    return points


def outputs_in(connection: sqlite3.Connection, row: int) -> Floats:
    """The `(count, outputs)` values of one row."""
    count, crc, data = connection.execute("SELECT count, crc, data FROM outputs WHERE rowid = ?", (row,)).fetchone()
    return decode([(crc, data)], count)
