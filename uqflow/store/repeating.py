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
from ..placement.streams import Source, Stream
from ..problem import Model
from ..problem.outputs import OutputLayout
from ..problem.returned import Misfit
from ..samplers import Random
from .rows import outputs_in, points_at

# Outputs may differ by rounding, and by a solver's tolerance where that is nothing beside their spread.
_RELATIVE, _OF_LARGEST, _OF_SPREAD = 1e-8, 1e-12, 1e-4
_LATEST_ROWS = 8


@dataclass(frozen=True)
class StoredRun:
    """The stream and the position give a stochastic model the random numbers that it had."""

    x: Floats
    y: Floats
    tolerance: Floats
    stream: Stream
    block: Block

    def alike(self, one: Floats, other: Floats) -> bool:
        return one.shape == other.shape == self.y.shape and bool((np.abs(one - other) <= self.tolerance).all())


def run_to_repeat(connection: sqlite3.Connection, key: int, inputs: int, model: Model) -> StoredRun | None:
    """One of the latest under these inputs, other than those made by hand and those that the user vouched for."""
    # The second stream of a pick-freeze design has random numbers that its name does not give.
    found = connection.execute(
        "SELECT o.rowid, o.stream, o.replicate, o.start, s.seed, s.finest, s.serial FROM outputs o "
        "JOIN streams s ON s.id = o.stream JOIN models m ON m.id = o.model WHERE m.id = ? AND s.inputs = ? "
        "AND o.picoseconds > 0 AND o.run > IFNULL(m.vouched_for, -1) AND NOT (? AND s.serial = 1) "
        "ORDER BY o.rowid DESC LIMIT ?",
        (key, inputs, model.stochastic, _LATEST_ROWS),
    ).fetchall()
    if not found:
        return None
    row, stream, replicate, start, seed, finest, serial = found[0]
    outputs = outputs_in(connection, row)
    at = int(np.abs(outputs).max(axis=1).argmax())  # an output of zero often stays zero, whatever has changed
    x = points_at(connection, stream, replicate, start + at, 1)
    with np.errstate(over="ignore"):
        spread = np.concatenate([outputs_in(connection, other) for other, *_ in found]).std(axis=0)
    spread[np.isinf(spread)] = 0
    y = outputs[at]
    tolerance = _RELATIVE * np.abs(y) + _OF_LARGEST * np.abs(y).max() + _OF_SPREAD * spread
    return StoredRun(x, y, tolerance, Stream(int(seed), finest, serial, 1), Block(replicate, 1, start + at, 1))


def repeat(
    run: StoredRun, model: Model, layout: OutputLayout | None, executor: Executor, retries: int
) -> Floats | None:
    """The outputs, in the stored `layout` if there is one. Empty if they do not fit it; `None` if the model fails."""
    dispatcher = Dispatcher(executor, FailurePolicy(retries=retries), None)
    dispatcher.register([model])
    source, arrived = Source(Random(), partial(_always, run.x)), list[Any]()
    try:
        dispatcher.run([EvaluationRequest(source, run.stream, (0,), iter([run.block]), 1, None, arrived.append)])
    except ModelError:
        return None
    assert dispatcher.layout is not None
    try:
        positions = layout.positions_in(dispatcher.layout) if layout else None
    except Misfit:
        return np.zeros(0)
    return arrived[0].values[0, slice(None) if positions is None else positions, 0]


def _always(x: Floats, _: Floats) -> Floats:
    return x.copy()
