"""The work of one task: make the points, run the models and reduce the outputs. It knows nothing of Dask."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from time import perf_counter
from typing import Any

import numpy as np

from .._util.types import Floats, Members
from ..accumulators.blocks import Block, BlockMoments, BlockReducer
from ..errors import Failure
from ..problem import Model
from .calling import Calls, FailurePolicy
from .isolation import isolated
from .streams import Source, Stream

# glibc returns large freed arrays to the kernel, which must then fault their pages in again, until it has once seen a
# larger one freed. Showing it one, untouched, saves about half the run time of a cheap vectorized model.
np.empty(3 * 2**20)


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
class Batch:
    """Pieces of one stream, to be run through the models `members`.

    Whole blocks are reduced by `reduction`, if there is one. Outputs come back when they are not reduced, or when
    `keep` asks for them. The models in `isolate` may crash, and run in a process of their own.
    """

    stream: Stream
    members: Members
    pieces: tuple[Piece, ...]
    policy: FailurePolicy
    reduction: BlockReducer | None = None
    keep: bool = False
    isolate: Members = ()

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)


@dataclass(frozen=True)
class Evaluations:
    """One model on the first `done` samples of a piece. `values` is `(outputs, done)`, with NaN at `failures`.

    Each sample's time is a whole number of picoseconds, so that sums do not depend on how they were grouped.
    """

    done: int
    picoseconds: int
    values: Floats | None
    failures: dict[int, Failure]


@dataclass(frozen=True)
class BatchResult:
    """For each piece reached, one `Evaluations` per model and perhaps a summary. `error` is what ended the batch early.

    `crashed` lists the isolated models whose process died.
    """

    runs: list[list[Evaluations]]
    summaries: list[BlockMoments | None]
    error: BaseException | None = None
    crashed: Members = ()


def run_batch(batch: Batch, source: Source, models: Sequence[Model]) -> BatchResult:
    """Failures come back in the outcome, beside whatever finished before them."""
    children = {}
    with ExitStack() as stack:
        for index, model in zip(batch.members, models, strict=True):
            if index in batch.isolate or (model.timeout and not getattr(model.function, "enforces_timeout", False)):
                children[index] = stack.enter_context(isolated(model))
        functions = [children.get(index, model.function) for index, model in zip(batch.members, models, strict=True)]
        outcome = _run_pieces(batch, Points(source, batch.stream), models, functions)
        return replace(outcome, crashed=tuple(index for index, child in children.items() if child.crashed))


def _run_pieces(
    batch: Batch, points: Points, models: Sequence[Model], functions: Sequence[Callable[..., Any]]
) -> BatchResult:
    runs, summaries = [], []
    for piece in batch.pieces:
        calls = [Calls(*pair, piece.size, batch.policy) for pair in zip(models, functions, strict=True)]
        seconds = [0.0] * len(calls)
        error: BaseException | None = None
        try:
            _run_piece(piece, points, calls, seconds)
        except (Exception, KeyboardInterrupt) as caught:
            error = caught
        finished = error is None and not any(call.stopped for call in calls)
        summary = _reduce(batch, piece, points, calls) if finished else None
        keep = batch.keep or summary is None
        runs.append([_runs(call, time, keep=keep) for call, time in zip(calls, seconds, strict=True)])
        summaries.append(summary)
        if not finished:
            return BatchResult(runs, summaries, error)
    return BatchResult(runs, summaries)


class Points:
    """The inputs of a stream's samples, with each replicate set up once."""

    def __init__(self, source: Source, stream: Stream) -> None:
        self.source, self.stream = source, stream
        self._sequence = lru_cache(maxsize=1)(
            lambda replicate: source.sampler.sequence(stream.dimension, stream.replicate_seed(replicate))
        )

    def __call__(self, block: Block, begin: int, end: int) -> Floats:
        return self.source.transform(self.in_cube(block, begin, end))

    def in_cube(self, block: Block, begin: int, end: int) -> Floats:
        parts = [self._sequence(replicate)(start, count) for replicate, start, count in block.spans(begin, end)]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def weights(self, block: Block) -> Floats | None:
        if (weigh := self.source.weigh) is None:
            return None
        starts = range(0, block.size, self.rows)
        return np.concatenate([weigh(self.in_cube(block, at, min(at + self.rows, block.size))) for at in starts])

    @property
    def rows(self) -> int:
        """Few enough points to stay in the cache, yet enough for a vectorized model that loops over many inputs."""
        dimension = self.stream.dimension
        return min(2**16, max(2**18 // dimension, min(2**10, 2**22 // dimension), 1))


def _run_piece(piece: Piece, points: Points, calls: list[Calls], seconds: list[float]) -> None:
    def generator(position: int) -> np.random.Generator:
        replicate, index, _ = next(piece.block.spans(piece.begin + position, piece.end))
        return points.stream.generator(replicate, index)

    for begin in range(piece.begin, piece.end, points.rows):
        make = partial(points, piece.block, begin, min(begin + points.rows, piece.end))
        inputs = make()
        for position, call in enumerate(calls):
            # The last model may spoil the inputs, which saves copying them.
            last = call is calls[-1] and call.model.dimension is None
            started = perf_counter()
            try:
                call.evaluate(inputs[:, : call.model.dimension], generator, make if last else None)
            finally:
                seconds[position] += perf_counter() - started
            if call.stopped:
                return


def _reduce(batch: Batch, piece: Piece, points: Points, calls: list[Calls]) -> BlockMoments | None:
    if batch.reduction is None or piece.size < piece.block.size:
        return None
    outputs = [
        call.values for call in calls if call.values is not None and len(call.values) == len(batch.reduction.unit)
    ]
    if len(outputs) < len(calls):
        return None
    complete = not any(call.failures for call in calls)
    return batch.reduction(piece.block, outputs, complete=complete, weights=points.weights(piece.block))


def _runs(call: Calls, seconds: float, *, keep: bool) -> Evaluations:
    values = call.values[:, : call.done] if keep and call.values is not None else None
    return Evaluations(call.done, call.done * max(round(1e12 * seconds / max(call.done, 1)), 1), values, call.failures)
