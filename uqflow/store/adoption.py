"""Letting a changed model keep its stored runs, on the user's word that its outputs are the same."""

from __future__ import annotations

import sqlite3
from contextlib import closing

import numpy as np

from ..errors import StoreError
from ..execution.requests import stretches
from .database import connect, decode, encode, explained, locate, sole_writer
from .reading import stored_models


def adopt(path: object, name: str) -> int:
    """Hand the runs of the previous code of model `name` to its newest code. Returns how many there were."""
    located = locate(path, create=False)
    with explained(located), sole_writer(located), closing(connect(located, create=True)) as connection, connection:
        newest = connection.execute("SELECT MAX(id) FROM models WHERE name = ?", (name,)).fetchone()[0]
        models = stored_models(connection)
        if newest is None:
            raise StoreError(
                f"the store has no model {name!r}; it has {', '.join(dict.fromkeys(m.name for m in models))}"
            )
        earlier = [model for model in models if model.name == name and model.key < newest]
        if not earlier:
            raise StoreError(
                f"the store has seen no change of model {name!r}; start a run with the changed model first, "
                "and stop it once it has warned of the change"
            )
        keys = {"new": newest, "old": earlier[-1].key}
        _drop_repeats(connection, keys)
        connection.execute("UPDATE outputs SET model = :new WHERE model = :old", keys)
        connection.execute("DELETE FROM failures WHERE model = :old", keys)
        connection.execute(
            "DELETE FROM failures WHERE model = :new AND EXISTS (SELECT 1 FROM outputs o WHERE o.model = :new AND "
            "(o.stream, o.replicate) = (failures.stream, failures.replicate) "
            "AND failures.start BETWEEN o.start AND o.start + o.count - 1)",
            keys,
        )
        return earlier[-1].evaluations


def _drop_repeats(connection: sqlite3.Connection, keys: dict[str, int]) -> None:
    """Remove the new code's runs at the points that the old code has run too."""
    rows = connection.execute("SELECT rowid, stream, replicate, start, count FROM outputs WHERE model = :new", keys)
    for row, stream, replicate, start, count in rows.fetchall():
        repeated = np.zeros(count, dtype=bool)
        for first, length in connection.execute(
            "SELECT start, count FROM outputs WHERE (stream, model, replicate) = (?,?,?) "
            "AND start < ? AND start + count > ?",
            (stream, keys["old"], replicate, start + count, start),
        ):
            repeated[max(first - start, 0) : first + length - start] = True
        if not repeated.any():
            continue
        each, crc, data, run = connection.execute(
            "SELECT picoseconds, crc, data, run FROM outputs WHERE rowid = ?", (row,)
        ).fetchone()
        values = decode([(crc, data)], count)
        connection.execute("DELETE FROM outputs WHERE rowid = ?", (row,))
        for begin, end in stretches(repeated):
            if not repeated[begin]:
                kept = (stream, keys["new"], replicate, start + begin, end - begin, each, *encode(values[begin:end]))
                connection.execute("INSERT INTO outputs VALUES (?,?,?,?,?,?,?,?,?)", (*kept, run))
