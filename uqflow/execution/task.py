"""The work of one task: make the points, run the models and reduce the outputs. It knows nothing of Dask."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from .._util.types import Members
from ..accumulators.blocks import Block, BlockMoments, BlockReducer
from ..introspection.opened_files import OpenedFiles
from ..placement.streams import Placement, Source, Stream
from ..problem.external.submitting import serving
from ..problem.outputs import Conversion, OutputLayout
from ..record.evaluations import Evaluations, Piece
from .calling import Calls, FailurePolicy
from .slots import Slot

# glibc returns large freed arrays to the kernel, which must then fault their pages in again, until it has once seen a
# larger one freed. Showing it one, untouched, saves about half the run time of a cheap vectorized model.
np.empty(3 * 2**20)


@dataclass(frozen=True)
class Batch:
    """Pieces of one stream, to be run through the models `members`, whose outputs must fit any `layouts` given.

    Whole blocks are reduced by `reduction`, if there is one, after `conversions` have put the outputs in the run's
    order. Outputs come back when they are not reduced, or when `keep` asks for them. A batch that has a `request` is
    one run, which a store knows by that name.
    """

    stream: Stream
    members: Members
    pieces: tuple[Piece, ...]
    policy: FailurePolicy
    reduction: BlockReducer | None = None
    keep: bool = False
    layouts: dict[int, OutputLayout] = field(default_factory=dict)
    conversions: dict[int, Conversion] = field(default_factory=dict)
    request: str = ""

    @property
    def size(self) -> int:
        return sum(piece.size for piece in self.pieces)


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

    def moved_to(self, piece: Piece, model: int) -> BatchResult:
        """That of one run, for a request that numbers it otherwise."""
        return replace(self, finished=[Finished(piece, model, one.runs) for one in self.finished])


def run_batch(batch: Batch, source: Source, slots: Sequence[Slot]) -> BatchResult:
    """Failures come back in the outcome, beside whatever finished before them."""
    placement, outcome = Placement(source, batch.stream), BatchResult()
    for piece in batch.pieces:
        generator = partial(_generator, batch.stream, piece)
        calls = [
            Calls(slot, piece.size, batch.policy, generator, batch.layouts.get(model), _opened(batch))
            for model, slot in zip(batch.members, slots, strict=True)
        ]
        try:
            with serving(batch.request):
                _run_piece(piece, placement, calls)
        except (Exception, KeyboardInterrupt) as error:
            outcome.error = error
        ended_early = outcome.error is not None or any(call.stopped for call in calls)
        summary = None if ended_early else _reduce(batch, piece, placement, calls)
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


def _run_piece(piece: Piece, placement: Placement, calls: list[Calls]) -> None:
    for begin in range(piece.begin, piece.end, placement.rows):
        make = partial(placement.points, piece.block, begin, min(begin + placement.rows, piece.end))
        inputs = make()
        for call in calls:
            # The last model may spoil the inputs, which saves copying them.
            last = call is calls[-1] and call.model.dimension is None
            call.evaluate(inputs[:, : call.model.dimension], make if last else None)
            if call.stopped:
                return


def _reduce(batch: Batch, piece: Piece, placement: Placement, calls: list[Calls]) -> BlockMoments | None:
    if batch.reduction is None or piece.size < piece.block.size:
        return None
    outputs = [
        batch.conversions.get(model, Conversion())(call.values)
        for model, call in zip(batch.members, calls, strict=True)
        if call.values is not None
    ]
    if len(outputs) < len(calls):
        return None
    complete = not any(call.failures for call in calls)
    return batch.reduction(piece.block, outputs, complete=complete, weights=placement.weights(piece.block))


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
