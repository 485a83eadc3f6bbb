"""The runs of a comparison's pilot, held in memory for the run that it recommends where there is no store."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..placement.streams import Stream
from ..problem import Model
from ..problem.outputs import OutputLayout
from .requests import EvaluationRequest
from .task import Evaluations, Piece, Points

if TYPE_CHECKING:
    from .executor import Executor

_MOST_VALUES = 2**24


@dataclass(frozen=True)
class _Stretch:
    """Successive runs of one replicate from the index `start` on, at the `(n, width)` inputs `x`."""

    start: int
    x: Floats
    runs: Evaluations

    @property
    def stop(self) -> int:
        return self.start + len(self.x)


class RunsInMemory:
    """A `Cache` of successful runs that fills until it is sealed. A run is recalled only for the very same inputs.

    `describe` gives a model's present state, from the model and the files that it has read. If that has changed since
    the seal, the model's runs are dropped.
    """

    def __init__(self, describe: Callable[[Model, Collection[str]], object]) -> None:
        self._describe = describe
        self._stretches: dict[Model, dict[tuple[Stream, int], list[_Stretch]]] = {}
        self._layouts: dict[Model, OutputLayout | None] = {}
        self._files: defaultdict[Model, set[str]] = defaultdict(set)
        self._states: dict[Model, object] = {}
        self._room = _MOST_VALUES
        self._unclaimed_seed: int | None = None

    def seal(self, seed: int) -> None:
        self._states = {model: self._describe(model, self._files[model]) for model in self._stretches}
        self._room, self._unclaimed_seed = 0, seed

    def claim_seed(self) -> int | None:
        """The seed of the runs, but only once, so that runs without a seed stay independent of each other."""
        seed, self._unclaimed_seed = self._unclaimed_seed, None
        return seed

    def recognize(self, models: Sequence[Model], executor: Executor, by_hand: Collection[Model]) -> None:
        for model in models:
            if model in self._states and self._states[model] != self._describe(model, self._files[model]):
                del self._stretches[model], self._layouts[model], self._states[model]

    def layout_of(self, model: Model) -> OutputLayout | None:
        return self._layouts.get(model)

    def save(self, order: EvaluationRequest, piece: Piece, model: Model, runs: Evaluations) -> None:
        if runs.values is None or runs.failures or runs.values.size > self._room:
            return
        self._room -= runs.values.size
        self._layouts[model] = runs.layout
        self._files[model].update(runs.opened.files if runs.opened else ())
        x = Points(order.source, order.stream)(piece.block, piece.begin, piece.begin + runs.done)
        held, first = self._stretches.setdefault(model, {}), 0
        for replicate, start, count in piece.block.spans(piece.begin, piece.begin + runs.done):
            stretch = _Stretch(start, x[first : first + count], _part(runs, first, count))
            held.setdefault((order.stream, replicate), []).append(stretch)
            first += count

    def recall(self, order: EvaluationRequest, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]:
        points, held = Points(order.source, order.stream), self._stretches.get(model, {})
        for replicate in range(block.replicates):
            reached, offset = block.start, replicate * block.length - block.start
            for stretch in sorted(held.get((order.stream, block.first + replicate), ()), key=lambda one: one.start):
                start, stop = max(stretch.start, reached), min(stretch.stop, block.start + block.length)
                if start >= stop:
                    continue
                first, piece = start - stretch.start, Piece(block, offset + start, offset + stop)
                if np.array_equal(points(block, piece.begin, piece.end), stretch.x[first : first + piece.size]):
                    reached = stop
                    yield piece, _part(stretch.runs, first, piece.size)

    def discard(self, order: EvaluationRequest, piece: Piece, model: Model) -> None:
        """Only a model's very first outputs are ever discarded, so all of its runs can go."""
        self._stretches.pop(model, None)

    def check_points(self, order: EvaluationRequest, block: Block) -> None:
        """`recall` has done so."""

    def save_points(self, order: EvaluationRequest, piece: Piece) -> None:
        """`save` does so."""

    def commit(self) -> None:
        """There is nothing to write."""


def _part(runs: Evaluations, first: int, count: int) -> Evaluations:
    assert runs.values is not None
    values = runs.values[:, first : first + count].copy()
    return replace(runs, done=count, picoseconds=runs.picoseconds * count // runs.done, values=values, opened=None)
