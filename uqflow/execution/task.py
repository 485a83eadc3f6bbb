"""The work of one task: make the points, run the models and reduce the outputs. It knows nothing of Dask."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._util.types import Floats, Integers, Members
from ..accumulators.blocks import Block, BlockMoments, BlockReducer
from ..errors import Failure
from ..introspection.opened_files import OpenedFiles
from ..placement.streams import Source, Stream
from ..problem.outputs import OutputLayout
from .calling import Calls, FailurePolicy
from .slots import Slot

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
    """Pieces of one stream, to be run through the models `members`, whose outputs must fit any `layouts` given.

    Whole blocks are reduced by `reduction`, if there is one, after `positions` have put a model's outputs in the run's
    order. Outputs come back when they are not reduced, or when `keep` asks for them.
    """

    stream: Stream
    members: Members
    pieces: tuple[Piece, ...]
    policy: FailurePolicy
    reduction: BlockReducer | None = None
    keep: bool = False
    layouts: dict[int, OutputLayout] = field(default_factory=dict)
    positions: dict[int, Integers] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)


@dataclass(frozen=True)
class Evaluations:
    """One model on the first `done` samples of a piece. `values` is `(outputs, done)`, with NaN at `failures`.

    Each sample's time is a whole number of picoseconds, so that sums do not depend on how they were grouped. If
    `cold`, the samples were a slot's first call, and their time includes any set-up. `layout` is that of the values,
    which is the model's own. `misfits` are those failures in which the model returned something else than its outputs.
    """

    done: int
    picoseconds: int
    values: Floats | None
    failures: dict[int, Failure]
    cold: bool = False
    layout: OutputLayout | None = None
    opened: OpenedFiles | None = None
    misfits: frozenset[int] = frozenset()


class Finished(NamedTuple):
    """What one model has made of a piece."""

    piece: Piece
    model: int
    runs: Evaluations


@dataclass
class BatchResult:
    """What was evaluated, and the summaries of whole blocks. `error` is what ended the batch early.

    `findings` are things about the models that the user should be told. `worker` is the address of any worker.
    """

    finished: list[Finished] = field(default_factory=list)
    summaries: dict[Block, BlockMoments] = field(default_factory=dict)
    error: BaseException | None = None
    findings: set[str] = field(default_factory=set)
    worker: str = ""


def run_batch(batch: Batch, source: Source, slots: Sequence[Slot]) -> BatchResult:
    """Failures come back in the outcome, beside whatever finished before them."""
    points, outcome = Points(source, batch.stream), BatchResult()
    for piece in batch.pieces:
        generator = partial(_generator, batch.stream, piece)
        calls = [
            Calls(slot, piece.size, batch.policy, generator, batch.layouts.get(model), _opened(batch))
            for model, slot in zip(batch.members, slots, strict=True)
        ]
        try:
            _run_piece(piece, points, calls)
        except (Exception, KeyboardInterrupt) as error:
            outcome.error = error
        ended_early = outcome.error is not None or any(call.stopped for call in calls)
        summary = None if ended_early else _reduce(batch, piece, points, calls)
        if summary is not None:
            outcome.summaries[piece.block] = summary
        for model, call in zip(batch.members, calls, strict=True):
            outcome.finished += _finished(piece, model, call, keep=batch.keep or summary is None)
        if ended_early:
            break
    outcome.findings.update(*(slot.findings() for slot in slots))
    return outcome


def _opened(batch: Batch) -> OpenedFiles | None:
    return OpenedFiles() if batch.keep else None


def _generator(stream: Stream, piece: Piece, position: int) -> np.random.Generator:
    replicate, index, _ = next(piece.block.spans(piece.begin + position, piece.end))
    return stream.generator(replicate, index)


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


def _run_piece(piece: Piece, points: Points, calls: list[Calls]) -> None:
    for begin in range(piece.begin, piece.end, points.rows):
        make = partial(points, piece.block, begin, min(begin + points.rows, piece.end))
        inputs = make()
        for call in calls:
            # The last model may spoil the inputs, which saves copying them.
            last = call is calls[-1] and call.model.dimension is None
            call.evaluate(inputs[:, : call.model.dimension], make if last else None)
            if call.stopped:
                return


def _reduce(batch: Batch, piece: Piece, points: Points, calls: list[Calls]) -> BlockMoments | None:
    if batch.reduction is None or piece.size < piece.block.size:
        return None
    outputs = [
        call.values[batch.positions.get(model, slice(None))]
        for model, call in zip(batch.members, calls, strict=True)
        if call.values is not None
    ]
    if len(outputs) < len(calls):
        return None
    complete = not any(call.failures for call in calls)
    return batch.reduction(piece.block, outputs, complete=complete, weights=points.weights(piece.block))


def _finished(piece: Piece, model: int, call: Calls, *, keep: bool) -> Iterator[Finished]:
    begin = 0
    for stretch in call.stretches:
        end = min(stretch.end, call.done)
        runs = Evaluations(
            end - begin,
            (end - begin) * max(round(1e12 * stretch.seconds / (end - begin)), 1),
            call.values[:, begin:end] if keep and call.values is not None else None,
            {at - begin: failure for at, failure in call.failures.items() if begin <= at < end},
            stretch.cold,
            call.layout,
            call.opened,
            frozenset(at - begin for at in call.misfits if begin <= at < end),
        )
        yield Finished(Piece(piece.block, piece.begin + begin, piece.begin + end), model, runs)
        begin = end
