"""Running a model again at one stored point, to learn what its code and its files cannot tell."""

from __future__ import annotations

import sqlite3
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..errors import ModelError
from ..execution.calling import FailurePolicy
from ..execution.dispatch import Dispatcher
from ..execution.executor import Executor
from ..execution.requests import EvaluationRequest
from ..execution.streams import Source, Stream
from ..problem import Model
from ..problem.outputs import OutputLayout
from ..problem.returned import Misfit
from ..samplers import Random
from .rows import outputs_in, points_at

# Two machines, or a call on one point and one on many, differ in the last digits.
_RELATIVE, _OF_LARGEST = 1e-8, 1e-12


@dataclass(frozen=True)
class StoredRun:
    """The stream and the position give a stochastic model the random numbers that it had."""

    x: Floats
    y: Floats
    stream: Stream
    block: Block


@dataclass(frozen=True)
class Repeat:
    y: Floats
    layout: OutputLayout

    def agrees(self, y: Floats, layout: OutputLayout | None = None) -> bool:
        """With outputs that are in this layout, by name; without one, by position."""
        try:
            positions = layout.positions_in(self.layout) if layout else None
        except Misfit:
            return False
        own = self.y if positions is None else self.y[positions]
        return own.shape == y.shape and np.allclose(own, y, rtol=_RELATIVE, atol=_OF_LARGEST * np.abs(y).max())


def run_to_repeat(connection: sqlite3.Connection, key: int, inputs: int, model: Model) -> StoredRun | None:
    """One of the latest under these inputs, other than those made by hand and those that the user vouched for."""
    # The second stream of a pick-freeze design has random numbers that its name does not give.
    found = connection.execute(
        "SELECT o.rowid, o.stream, o.replicate, o.start, s.seed, s.finest, s.serial FROM outputs o "
        "JOIN streams s ON s.id = o.stream JOIN models m ON m.id = o.model WHERE m.id = ? AND s.inputs = ? "
        "AND o.picoseconds > 0 AND o.run > IFNULL(m.vouched_for, -1) AND NOT (? AND s.serial = 1) "
        "ORDER BY o.rowid DESC LIMIT 1",
        (key, inputs, model.stochastic),
    ).fetchone()
    if found is None:
        return None
    row, stream, replicate, start, seed, finest, serial = found
    outputs = outputs_in(connection, row)
    at = int(np.abs(outputs).max(axis=1).argmax())  # an output of zero often stays zero, whatever has changed
    x = points_at(connection, stream, replicate, start + at, 1)
    return StoredRun(x, outputs[at], Stream(int(seed), finest, serial, 1), Block(replicate, 1, start + at, 1))


def repeat(run: StoredRun, model: Model, executor: Executor, retries: int) -> Repeat | None:
    """`None` if the model fails there."""
    dispatcher = Dispatcher(executor, FailurePolicy(retries=retries), None)
    dispatcher.register([model])
    source, arrived = Source(Random(), partial(_always, run.x)), list[Any]()
    try:
        dispatcher.run([EvaluationRequest(source, run.stream, (0,), iter([run.block]), 1, None, arrived.append)])
    except ModelError:
        return None
    assert dispatcher.layout is not None
    return Repeat(arrived[0].values[0, :, 0], dispatcher.layout)


def _always(x: Floats, _: Floats) -> Floats:
    return x.copy()
