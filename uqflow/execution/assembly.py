"""Cutting a request's blocks into batches, and putting what comes back together again in order."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import compress, pairwise

import numpy as np

from .._util.types import Members
from ..accumulators.blocks import Block, BlockMoments, Outputs
from ..problem.outputs import Conversion
from ..record.evaluations import Evaluations, Piece
from ..record.record import Record
from ..record.request import Request
from .calling import blank_outputs

_MOST_WAITING_VALUES = 2**23


@dataclass
class _OpenBlock:
    lacking: int  # evaluations, over all models
    parts: list[tuple[int, int, Evaluations]] = field(default_factory=list)  # (model, first sample, runs)
    summary: BlockMoments | None = None
    coming: list[tuple[int, int]] = field(default_factory=list)  # (model, sample)


def stretches(values: np.ndarray) -> list[tuple[int, int]]:
    """(begin, end) of each stretch of equal entries, or equal columns."""
    if not values.size:
        return []
    changes = np.flatnonzero(np.atleast_2d(values[..., 1:] != values[..., :-1]).any(axis=0)) + 1
    return list(pairwise([0, *changes.tolist(), values.shape[-1]]))


class OpenRequest:
    """The progress of a request. `recall` is called on each block as it is opened, to `put` what is known of it."""

    def __init__(self, request: Request, recall: Callable[[OpenRequest, Block], None]) -> None:
        self.request = request
        self.unsent = request.samples
        self._recall, self._blocks = recall, iter(request.blocks)
        self._gaps: deque[tuple[Members, Piece]] = deque()
        self._open: dict[Block, _OpenBlock] = {}

    def lacking(self) -> Members:
        """The models that the next samples lack; none if there is nothing to send just now."""
        return self._gaps[0][0] if self._find_gap() else ()

    def part_models(self) -> Members:
        """Let each model that the next sample lacks run apart. Returns the first."""
        members, piece = self._gaps.popleft()
        if piece.size > 1:
            self._gaps.appendleft((members, Piece(piece.block, piece.begin + 1, piece.end)))
        self._gaps.extendleft(((model,), Piece(piece.block, piece.begin, piece.begin + 1)) for model in members[::-1])
        self.unsent += len(members) - 1
        return members[:1]

    def take(self, samples: int) -> tuple[Piece, ...]:
        """About this many samples that lack those models; whole blocks where they fit."""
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
        return tuple(pieces)

    def put(self, piece: Piece, model: int, runs: Evaluations) -> None:
        state = self._open[piece.block]
        state.lacking -= runs.done
        state.parts.append((model, piece.begin, runs))

    def expect(self, piece: Piece, model: int) -> None:
        """This one run is on its way already."""
        self._open[piece.block].coming.append((model, piece.begin))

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

    def deliver(self, record: Record) -> None:
        """Hand over the finished blocks that no unfinished one precedes."""
        while self._open:
            block, state = next(iter(self._open.items()))
            if state.lacking:
                return
            del self._open[block]
            record.add(self.request, state.summary or self._assemble(block, state, record))

    def _find_gap(self) -> bool:
        members = self.request.models
        while not self._gaps and not self.crowded and (block := next(self._blocks, None)):
            state = self._open[block] = _OpenBlock(block.size * len(members))
            self._recall(self, block)
            if not state.lacking:
                self.unsent -= block.size
                continue
            if not state.parts and not state.coming:
                self._gaps.append((members, Piece(block, 0, block.size)))
                break
            missing = np.ones((len(members), block.size), dtype=bool)
            for model, begin, runs in state.parts:
                missing[members.index(model), begin : begin + runs.done] = False
            for model, sample in state.coming:
                missing[members.index(model), sample] = False
            for begin, end in stretches(missing):
                if missing[:, begin].any():
                    self._gaps.append((tuple(compress(members, missing[:, begin])), Piece(block, begin, end)))
                else:
                    self.unsent -= end - begin
        return bool(self._gaps)

    def _assemble(self, block: Block, state: _OpenBlock, record: Record) -> BlockMoments | Outputs:
        outputs, conversions = record.output_count, record.layouts.conversions
        values = blank_outputs((len(self.request.models), outputs, block.size))
        complete = not any(runs.failures for _, _, runs in state.parts)
        while state.parts:  # each part is let go once it is copied
            model, begin, runs = state.parts.pop()
            part = np.nan if runs.values is None else conversions.get(model, Conversion())(runs.values)
            values[self.request.models.index(model), :, begin : begin + runs.done] = part
        weights = self.request.placement.weights(block)
        if self.request.reducer is None:
            return Outputs(block, values, complete, weights)
        return self.request.reducer(block, values, complete=complete, weights=weights)
