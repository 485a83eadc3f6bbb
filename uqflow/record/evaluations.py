"""Runs as they come back from a model, or from a store."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..errors import Failure
from ..problem.outputs import OutputLayout


@dataclass(frozen=True)
class Piece:
    """Samples `begin` to `end` of a block."""

    block: Block
    begin: int
    end: int

    @property
    def size(self) -> int:
        return self.end - self.begin


@dataclass(frozen=True)
class Evaluations:
    """One model on the first `done` samples of a piece. `values` is `(outputs, done)`, with NaN at `failures`.

    Each sample's time is a whole number of picoseconds, so that sums do not depend on how they were grouped. If
    `cold`, the samples were a slot's first call, and their time includes any set-up. `layout` is that of the values,
    which is the model's own. `misfits` are those failures in which the model returned something else than its outputs.
    `opened` has the files that it read, for a store.
    """

    done: int
    picoseconds: int
    values: Floats | None
    failures: dict[int, Failure]
    cold: bool = False
    layout: OutputLayout | None = None
    opened: Any = None
    misfits: frozenset[int] = frozenset()
