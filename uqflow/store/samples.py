"""The points, outputs and failures of one stream in a store, by their positions in a run's blocks."""

from __future__ import annotations

import sqlite3
from collections.abc import Iterator

import numpy as np

from ..accumulators.blocks import Block
from ..errors import Failure
from ..execution.assembly import stretches
from ..placement.streams import Placement
from ..problem import Model
from ..problem.outputs import OutputLayout
from ..record.evaluations import Evaluations, Piece
from .database import encode, parsed
from .identities import agree, identify_stream
from .rows import (
    NUMBERS_PER_ROW,
    Stretch,
    insert_failure,
    insert_outputs,
    outputs_of,
    points_held,
    points_of,
    remove_failures,
    remove_outputs,
)

_MOST_PICOSECONDS = 2**63 - 1
_AS_THOROUGH = "retries >= ? AND (timeout IS NULL OR timeout >= ?)"


class StoredStream:
    def __init__(self, connection: sqlite3.Connection, inputs: int, placement: Placement, accuracy: float) -> None:
        self._connection, self._points, self._accuracy = connection, placement.points, accuracy
        self.key, self._longest = identify_stream(connection, inputs, placement)
        self._points_at_once = max(NUMBERS_PER_ROW // placement.stream.dimension, 1)

    def save_points(self, piece: Piece) -> None:
        """Those that the store lacks."""
        block, lacking = piece.block, np.ones(piece.size, dtype=bool)
        offset = 0
        for replicate, start, count in block.spans(piece.begin, piece.end):
            for first, length in points_held(self._connection, self.key, replicate, start, count):
                lacking[offset + max(first - start, 0) : offset + min(first + length - start, count)] = False
            offset += count
        for begin, end in stretches(lacking):
            for at in range(begin, end, self._points_at_once) if lacking[begin] else ():
                self._insert_points(Piece(block, piece.begin + at, piece.begin + min(at + self._points_at_once, end)))

    def _insert_points(self, piece: Piece) -> None:
        points = self._points(piece.block, piece.begin, piece.end)
        for replicate, start, count in piece.block.spans(piece.begin, piece.end):
            self._note_length(count)
            values = (self.key, replicate, start, count, *encode(points[:count]))
            self._connection.execute("INSERT INTO points VALUES (?,?,?,?,?,?)", values)
            points = points[count:]

    def points_agree(self, block: Block) -> bool:
        """Whether the stored points are this run's. Short rows are compared together, which is quicker."""
        together: list[Stretch] = []
        for stretch in points_of(self._connection, self.key, block):
            if together and stretch.position + len(stretch.values) > together[0].position + self._points_at_once:
                if not self._agree(block, together):
                    return False
                together = []
            together.append(stretch)
        return not together or self._agree(block, together)

    def _agree(self, block: Block, stored: list[Stretch]) -> bool:
        positions = np.concatenate([one.position + np.arange(len(one.values)) for one in stored])
        first, values = int(positions[0]), np.concatenate([one.values for one in stored])
        now = self._points(block, first, int(positions.max()) + 1)[positions - first]
        return np.array_equal(values, now) or agree(values, now, self._accuracy)

    def save(self, piece: Piece, model: int, runs: Evaluations, run: int, allowed: tuple[int, float | None]) -> None:
        """`allowed` are the retries and the timeout that the failures had."""
        each = min(runs.picoseconds // max(runs.done, 1), _MOST_PICOSECONDS)
        succeeded = np.ones(runs.done, dtype=bool)
        for position, failure in runs.failures.items():
            succeeded[position] = False
            replicate, index, _ = next(piece.block.spans(piece.begin + position, piece.end))
            timing = each, runs.cold
            insert_failure(self._connection, (self.key, model, replicate), index, failure, timing, allowed)
        for begin, end in stretches(succeeded):
            if not succeeded[begin] or runs.values is None:
                continue
            for replicate, start, count in piece.block.spans(piece.begin + begin, piece.begin + end):
                sequence, outputs = (self.key, model, replicate), runs.values[:, begin : begin + count].T
                self._note_length(count)
                insert_outputs(self._connection, sequence, start, outputs, (each, run, runs.cold))
                remove_failures(self._connection, sequence, start, count)
                begin += count

    def discard(self, piece: Piece, model: int) -> None:
        for replicate, start, count in piece.block.spans(piece.begin, piece.end):
            remove_outputs(self._connection, (self.key, model, replicate), start, count)

    def outputs(self, block: Block, model: int, layout: OutputLayout | None) -> Iterator[tuple[Piece, Evaluations]]:
        """The successful runs in the block, each once."""
        reached = 0
        for position, values, (each, cold) in outputs_of(self._connection, self.key, model, block):
            if layout is not None and layout.size != values.shape[1]:
                raise sqlite3.DatabaseError("stored outputs do not match their description")
            begin, end = max(position, reached), position + len(values)
            if begin < end:
                runs = Evaluations(
                    end - begin, (end - begin) * each, values[begin - position :].T, {}, bool(cold), layout
                )
                yield Piece(block, begin, end), runs
                reached = end

    def failures(self, block: Block, key: int, model: Model, retries: int) -> Iterator[tuple[Piece, Evaluations]]:
        """Those in the block that had as many attempts, and as much time, as they would have now."""
        rows = self._connection.execute(
            "SELECT replicate, start, picoseconds, cold, input, reason, traceback FROM failures "
            "WHERE (stream, model) = (?,?) AND replicate >= ? AND replicate < ? AND start >= ? AND start < ? "
            f"AND {_AS_THOROUGH}",
            (
                *(self.key, key, block.first, block.first + block.replicates),
                *(block.start, block.start + block.length, retries, model.timeout or np.inf),
            ),
        )
        for replicate, index, picoseconds, cold, point, *texts in rows.fetchall():
            position = (replicate - block.first) * block.length + index - block.start
            failure = Failure(model.name, tuple(parsed(point)), *texts)
            yield Piece(block, position, position + 1), Evaluations(1, picoseconds, None, {0: failure}, bool(cold))

    def spans(self, key: int, model: Model, replicate: int, retries: int | None) -> list[range]:
        """The indices that have outputs or, unless `retries` is `None`, `failures`."""
        own, sequence = "WHERE (stream, model, replicate) = (?,?,?)", (self.key, key, replicate)
        rows = self._connection.execute(f"SELECT start, count FROM outputs {own}", sequence).fetchall()
        if retries is not None:
            query = f"SELECT start, 1 FROM failures {own} AND {_AS_THOROUGH}"
            rows += self._connection.execute(query, (*sequence, retries, model.timeout or np.inf)).fetchall()
        spans: list[range] = []
        for start, count in sorted(rows):
            if spans and start <= spans[-1].stop:
                spans[-1] = range(spans[-1].start, max(spans[-1].stop, start + count))
            else:
                spans.append(range(start, start + count))
        return spans

    def _note_length(self, count: int) -> None:
        """Knowing the longest row lets a look-up by position stop early."""
        if count > self._longest:
            self._longest = count
            self._connection.execute("UPDATE streams SET longest = MAX(longest, ?) WHERE id = ?", (count, self.key))
