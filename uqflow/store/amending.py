"""What runs made by hand need of a store, beyond saving and recalling."""

from __future__ import annotations

import numpy as np

from ..accumulators.blocks import Block
from ..execution.requests import EvaluationRequest, stretches
from ..execution.task import Piece
from ..problem import Model
from .database import decode, encode, parsed
from .writer import Store


def revision(store: Store, model: Model) -> int:
    """Which of the stored models of its name this is, counted from 1."""
    query = "SELECT COUNT(*) FROM models WHERE name = ? AND id <= ?"
    return int(store.connection.execute(query, (model.name, store._models[model].key)).fetchone()[0])


def input_names(store: Store) -> list[str]:
    return list(
        parsed(store.connection.execute("SELECT names FROM inputs WHERE id = ?", (store._inputs,)).fetchone()[0])
    )


def keep_points(store: Store, order: EvaluationRequest, block: Block) -> None:
    """Save the inputs of a block, unless the store has them. A batch saves them only if it runs all of a group."""
    store.check_points(order, block)
    missing = np.ones(block.size, dtype=bool)
    missing[store._read(order, block, f"0, crc, data FROM points WHERE stream = {store._stream(order)}")[0]] = False
    for begin, end in stretches(missing):
        if missing[begin]:
            store.save_points(order, Piece(block, begin, end))


def forget(store: Store, order: EvaluationRequest, model: Model, replicate: int, index: int) -> None:
    """Remove one evaluation, and keep its neighbours."""
    connection, keys = store.connection, (store._stream(order), store._models[model].key, replicate)
    rows = connection.execute(
        "SELECT rowid, start, count, picoseconds, crc, data, run FROM outputs "
        "WHERE (stream, model, replicate) = (?,?,?) AND start <= ? AND start + count > ?",
        (*keys, index, index),
    ).fetchall()
    for row, start, count, each, crc, data, run in rows:
        values = decode([(crc, data)], count)
        connection.execute("DELETE FROM outputs WHERE rowid = ?", (row,))
        for first, kept in ((start, values[: index - start]), (index + 1, values[index + 1 - start :])):
            if len(kept):
                connection.execute(
                    "INSERT INTO outputs VALUES (?,?,?,?,?,?,?,?,?)",
                    (*keys, first, len(kept), each, *encode(kept), run),
                )
