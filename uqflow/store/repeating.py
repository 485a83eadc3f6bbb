"""Choosing a stored run to repeat, to learn what a model's code and files cannot tell."""

from __future__ import annotations

import sqlite3
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..placement.streams import OtherNoise, Placement, Source, Stream
from ..problem import Model
from ..problem.outputs import OutputLayout
from .database import parsed
from .rows import outputs_in, points_at

# Outputs may differ by rounding, and by a solver's tolerance where that is nothing beside their spread.
_RELATIVE, _OF_LARGEST, _OF_SPREAD = 1e-8, 1e-12, 1e-4
_LATEST_ROWS = 8


@dataclass(frozen=True)
class StoredRun:
    """The placement's stream and the position give a stochastic model the random numbers that it had."""

    y: Floats
    tolerance: Floats
    placement: Placement
    block: Block

    def alike(self, one: Floats, other: Floats) -> bool:
        return one.shape == other.shape == self.y.shape and bool((np.abs(one - other) <= self.tolerance).all())


Repeat = Callable[[Model, StoredRun, OutputLayout | None], Floats | None]
"""Runs a model again. It gives the outputs, in the stored layout if there is one; none of them if they do not fit it;
or `None` if the model fails."""


def run_to_repeat(connection: sqlite3.Connection, key: int, inputs: Sequence[int]) -> StoredRun | None:
    """One of the latest under these inputs, other than those made by hand and those that the user vouched for."""
    found = connection.execute(
        "SELECT o.rowid, o.stream, o.replicate, o.start, s.seed, s.finest, s.serial, s.definition FROM outputs o "
        "JOIN streams s ON s.id = o.stream JOIN models m ON m.id = o.model WHERE m.id = ? "
        f"AND s.inputs IN ({', '.join(map(str, inputs))}) "
        "AND o.picoseconds > 0 AND o.run > IFNULL(m.vouched_for, -1) "
        "ORDER BY o.rowid DESC LIMIT ?",
        (key, _LATEST_ROWS),
    ).fetchall()
    if not found:
        return None
    row, stream, replicate, start, seed, finest, serial, definition = found[0]
    outputs = outputs_in(connection, row)
    at = int(np.abs(outputs).max(axis=1).argmax())  # an output of zero often stays zero, whatever has changed
    x = points_at(connection, stream, replicate, start + at, 1)
    with np.errstate(over="ignore"):
        spread = np.concatenate([outputs_in(connection, other) for other, *_ in found]).std(axis=0)
    spread[np.isinf(spread)] = 0
    y = outputs[at]
    tolerance = _RELATIVE * np.abs(y) + _OF_LARGEST * np.abs(y).max() + _OF_SPREAD * spread
    kind = OtherNoise if parsed(definition or "{}").get("other_noise") else Stream
    return StoredRun(
        y, tolerance, Placement(Source.at(x), kind(int(seed), finest, serial, 1)), Block(replicate, 1, start + at, 1)
    )
