"""Cutting one group's blocks into batches, and putting what comes back together again in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import compress, pairwise

import numpy as np

from .._util.types import Integers, Members
from ..accumulators.blocks import Block, BlockMoments, BlockReducer, Outputs
from ..placement.streams import Source, Stream
from .calling import blank_outputs
from .task import Evaluations, Piece, Points

_MOST_WAITING_VALUES = 2**23


@dataclass(frozen=True)
class EvaluationRequest:
    """Evaluate `members` on these blocks, which hold `samples` in all, and `receive` each block in turn.

    Blocks arrive summarized by `reduction`, or as plain outputs if there is none.
    """

    source: Source
    stream: Stream
    members: Members
    blocks: Iterator[Block]
    samples: int
    reduction: BlockReducer | None
    receive: Callable[[BlockMoments | Outputs], None]


@dataclass
class _OpenBlock:
    lacking: int  # evaluations, over all models
    parts: list[tuple[int, int, Evaluations]] = field(default_factory=list)  # (model, first sample, runs)
    summary: BlockMoments | None = None


def stretches(values: np.ndarray) -> list[tuple[int, int]]:
    """(begin, end) of each stretch of equal entries, or equal columns."""
    if not values.size:
        return []
    changes = np.flatnonzero(np.atleast_2d(values[..., 1:] != values[..., :-1]).any(axis=0)) + 1
    return list(pairwise([0, *changes.tolist(), values.shape[-1]]))


class PendingRequest:
    """The progress of one order. `recall` is called on each block as it is opened, to `put` what is known of it."""

    def __init__(self, order: EvaluationRequest, recall: Callable[[PendingRequest, Block], None]) -> None:
        self.order = order
        self.unsent = order.samples
        self._recall = recall
        self._gaps: deque[tuple[Members, Piece]] = deque()
        self._open: dict[Block, _OpenBlock] = {}

    def take(self, samples: int) -> tuple[Members, tuple[Piece, ...]] | None:
        """About this many samples that lack the same models; whole blocks where they fit."""
        members: Members = ()
        pieces: list[Piece] = []
        while samples > 0 and self._find_gap():
            lacking, piece = self._gaps[0]
            if pieces and (lacking != members or piece.size > samples):
                break
            self._gaps.popleft()
            if piece.size > 1.5 * samples:
                self._gaps.appendleft((lacking, Piece(piece.block, piece.begin + samples, piece.end)))
                piece = Piece(piece.block, piece.begin, piece.begin + samples)
            members = lacking
            pieces.append(piece)
            samples -= piece.size
            self.unsent -= piece.size
        return (members, tuple(pieces)) if pieces else None

    def put(self, piece: Piece, model: int, runs: Evaluations) -> None:
        state = self._open[piece.block]
        state.lacking -= runs.done
        state.parts.append((model, piece.begin, runs))

    def summarize(self, block: Block, summary: BlockMoments) -> None:
        """Take the summary that a worker made of a whole block."""
        self._open[block].summary, self._open[block].parts = summary, []

    @property
    def crowded(self) -> bool:
        """Whether so much waits behind an unfinished block that no further one should be opened."""
        states = list(self._open.values())
        waiting = (runs.values for state in states if not state.lacking for _, _, runs in state.parts)
        is_held_up = bool(states and states[0].lacking)
        return is_held_up and sum(values.size for values in waiting if values is not None) > _MOST_WAITING_VALUES

    def drop_finished(self) -> None:
        self._open = {block: state for block, state in self._open.items() if state.lacking}

    def deliver(self, outputs: int, positions: Mapping[int, Integers]) -> None:
        """Hand over the finished blocks that no unfinished one precedes. `positions` reorder a model's outputs."""
        while self._open:
            block, state = next(iter(self._open.items()))
            if state.lacking:
                return
            del self._open[block]
            self.order.receive(state.summary or self._assemble(block, state, outputs, positions))

    def _find_gap(self) -> bool:
        members = self.order.members
        while not self._gaps and not self.crowded and (block := next(self.order.blocks, None)):
            state = self._open[block] = _OpenBlock(block.size * len(members))
            self._recall(self, block)
            if not state.lacking:
                self.unsent -= block.size
                continue
            if not state.parts:
                self._gaps.append((members, Piece(block, 0, block.size)))
                break
            missing = np.ones((len(members), block.size), dtype=bool)
            for model, begin, runs in state.parts:
                missing[members.index(model), begin : begin + runs.done] = False
            for begin, end in stretches(missing):
                if missing[:, begin].any():
                    self._gaps.append((tuple(compress(members, missing[:, begin])), Piece(block, begin, end)))
                else:
                    self.unsent -= end - begin
        return bool(self._gaps)

    def _assemble(
        self, block: Block, state: _OpenBlock, outputs: int, positions: Mapping[int, Integers]
    ) -> BlockMoments | Outputs:
        values = blank_outputs((len(self.order.members), outputs, block.size))
        complete = not any(runs.failures for _, _, runs in state.parts)
        while state.parts:  # each part is let go once it is copied
            model, begin, runs = state.parts.pop()
            part = np.nan if runs.values is None else runs.values[positions.get(model, slice(None))]
            values[self.order.members.index(model), :, begin : begin + runs.done] = part
        weights = Points(self.order.source, self.order.stream).weights(block)
        if self.order.reduction is None:
            return Outputs(block, values, complete, weights)
        return self.order.reduction(block, values, complete=complete, weights=weights)
