"""A store in use by a run: saving evaluations as they arrive, and recalling them."""

from __future__ import annotations

import hashlib
import json
import sqlite3
import time
import warnings
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from .. import __version__
from .._util.text import printable
from .._util.types import Floats, Integers
from ..accumulators.blocks import Block
from ..errors import Failure, RunsNeeded, StoreError, UQWarning
from ..execution.calling import FailurePolicy
from ..execution.counters import Snapshot
from ..execution.executor import Executor
from ..execution.requests import EvaluationRequest, stretches
from ..execution.streams import Stream
from ..execution.task import Evaluations, Piece, Points
from ..problem import Inputs, Model
from .database import connect, decode, encode, explained, locate, parsed, sole_writer
from .earlier import EarlierRuns, earlier_runs
from .identities import StoredModel, agree, identify_inputs, identify_model, identify_stream, note_scratch
from .places import assign_places

_NUMBERS_PER_ROW = 2**20
_MOST_PICOSECONDS = 2**63 - 1
# A run that is killed never reaches its end, so what a model changes in itself is also noted on the way.
_SAVES_BETWEEN_LOOKS = (1, 16, 256, 4096)

_COMMAND = ContextVar("command", default="")
_VERIFYING = ContextVar("verifying", default=False)


def started_by(command: str) -> AbstractContextManager[None]:
    """The runs that begin in this block are recorded with this command line."""
    return _setting(_COMMAND, command)


def verifying() -> AbstractContextManager[None]:
    """The runs that begin in this block only check a comparison, and leave no outcome of their own."""
    return _setting(_VERIFYING, True)


@contextmanager
def _setting(variable: ContextVar[Any], value: object) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)


class Store:
    def __init__(self, path: Path, connection: sqlite3.Connection, inputs: Inputs, policy: FailurePolicy) -> None:
        self.path, self.connection, self.policy = path, connection, policy
        self._inputs, changed = identify_inputs(connection, inputs)
        self._models: dict[Model, StoredModel] = {}
        self._saves: Counter[Model] = Counter()
        self._streams: dict[tuple[int, Stream], tuple[int, int]] = {}
        self._run: tuple[int | None, Callable[[], Snapshot]] | None = None
        self._call = ""
        self._places: list[int] = []
        if changed:
            self._notify("the inputs have changed since the store's runs, so those are kept but not used")

    def first_seed(self) -> int | None:
        """The seed of the store's first run, which serves every run that is given none."""
        row = self.connection.execute("SELECT seed FROM runs ORDER BY id LIMIT 1").fetchone()
        return row and int(row[0])

    def begin(self, title: str, seed: int, snapshot: Callable[[], Snapshot], options: str = "") -> None:
        """Start a run of the registered models. `options` tells it from other calls with the same title and seed."""
        models = [(stored.key, model.cost) for model, stored in self._models.items()]
        self._call = hashlib.blake2b(ascii((title, options, seed, self._inputs, models)).encode()).hexdigest()[:32]
        now = time.time()
        values = (title, str(seed), __version__, now, now, _COMMAND.get(), _VERIFYING.get(), self._call)
        insert = "INSERT INTO runs VALUES (NULL,?,?,?,?,?,'running','',?,?,?)"
        self._run = self.connection.execute(insert, values).lastrowid, snapshot
        self.commit()

    def follow(self, stream: Stream) -> Stream:
        """The stream under the name on which its finest model has its finished runs."""
        if len(self._places) < len(self._models):
            keys = [stored.key for stored in self._models.values()]
            self._places = assign_places(self.connection, self._call, stream.seed, self._inputs, keys)
        return replace(stream, place=self._places[stream.model])

    def earlier_runs(self, model: Model, most: int) -> EarlierRuns:
        """Up to `most` distinct runs of the model that the store held before this same call first started."""
        (first,) = self.connection.execute("SELECT MIN(id) FROM runs WHERE call = ?", (self._call,)).fetchone()
        return earlier_runs(self.connection, self._inputs, self._models[model].key, model.dimension, first, most)

    def recognize(self, models: Sequence[Model], executor: Executor, by_hand: Collection[Model]) -> None:
        for model in models:
            self.register(model)

    def register(self, model: Model) -> None:
        """Identify a model before it runs, and so before it can change its own state."""
        stored = self._models[model] = identify_model(self.connection, model)
        if stored.change:
            notice = (
                f"the {stored.change} of model '{model.name}' has changed, so its stored runs are kept but not used"
            )
            adopt = "; if its outputs are as before, stop now and see `uqflow adopt --help`"
            self._notify(notice + adopt * (stored.change == "code"))

    def commit(self, state: str = "running") -> None:
        if self._run is not None:
            values = (time.time(), state, json.dumps(asdict(self._run[1]())), self._run[0])
            self.connection.execute("UPDATE runs SET updated = ?, state = ?, progress = ? WHERE id = ?", values)
        self.connection.commit()

    def end(self, state: str) -> None:
        for stored in self._models.values():
            note_scratch(self.connection, stored)
        self.commit(state)

    def keep(self, kind: str, text: str) -> None:
        """Save the outcome of the run, which has ended. A failure to do so must not cost the caller the outcome."""
        if self._run is None or _VERIFYING.get():
            return
        try:
            with explained(self.path), closing(connect(self.path, create=False)) as connection, connection:
                values = (self._run[0], kind, zlib.crc32(text.encode()), text)
                connection.execute("INSERT OR REPLACE INTO outcomes VALUES (?,?,?,?)", values)
        except OSError as error:
            self._notify(f"the outcome is not kept for `uqflow report`, since {error}")

    def save_points(self, order: EvaluationRequest, piece: Piece) -> None:
        stream, points = self._stream(order, writing=piece.size), Points(order.source, order.stream)
        rows = max(_NUMBERS_PER_ROW // order.stream.dimension, 1)
        for begin in range(piece.begin, piece.end, rows):
            inputs, offset = points(piece.block, begin, min(begin + rows, piece.end)), 0
            for replicate, start, count in piece.block.spans(begin, begin + len(inputs)):
                values = (stream, replicate, start, count, *encode(inputs[offset : offset + count]))
                self.connection.execute("INSERT INTO points VALUES (?,?,?,?,?,?)", values)
                offset += count

    def save(self, order: EvaluationRequest, piece: Piece, model: Model, runs: Evaluations) -> None:
        keys = (self._stream(order, writing=runs.done), self._models[model].key)
        each = min(runs.picoseconds // max(runs.done, 1), _MOST_PICOSECONDS)
        self._saves[model] += 1
        if self._saves[model] in _SAVES_BETWEEN_LOOKS:
            note_scratch(self.connection, self._models[model])
        succeeded = np.ones(runs.done, dtype=bool)
        for position, failure in runs.failures.items():
            succeeded[position] = False
            replicate, index, _ = next(piece.block.spans(piece.begin + position, piece.end))
            texts = (
                json.dumps(failure.input),
                *(text.encode(errors="backslashreplace").decode() for text in (failure.reason, failure.traceback)),
            )
            values = (*keys, replicate, index, each, self.policy.retries, model.timeout, *texts)
            self.connection.execute("INSERT OR REPLACE INTO failures VALUES (?,?,?,?,?,?,?,?,?,?)", values)
        for begin, end in stretches(succeeded):
            if not succeeded[begin] or runs.values is None:
                continue
            for replicate, start, count in piece.block.spans(piece.begin + begin, piece.begin + end):
                data = encode(runs.values[:, begin : begin + count].T)
                self.connection.execute(
                    "INSERT INTO outputs VALUES (?,?,?,?,?,?,?,?,?)",
                    (*keys, replicate, start, count, each, *data, self._run and self._run[0]),
                )
                self.connection.execute(
                    "DELETE FROM failures WHERE (stream, model, replicate) = (?,?,?) AND start >= ? AND start < ?",
                    (*keys, replicate, start, start + count),
                )
                begin += count

    def recall(self, order: EvaluationRequest, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]:
        """The stretches of a block that this model has been through."""
        where = f"stream = {self._stream(order)} AND model = {self._models[model].key}"
        positions, times, values = self._read(order, block, f"picoseconds, crc, data FROM outputs WHERE {where}")
        failures = self._failures(block, model, where)
        if not len(positions) and not failures:
            return
        known, picoseconds = np.zeros(block.size, dtype=bool), np.zeros(block.size, dtype=np.int64)
        outputs = np.full((values.shape[1], block.size), np.nan)
        known[positions], picoseconds[positions], outputs[:, positions] = True, times, values.T
        for position, (spent, _) in failures.items():
            known[position], picoseconds[position] = True, spent
        for begin, end in stretches(known):
            if known[begin]:
                failed = {
                    position - begin: failure for position, (_, failure) in failures.items() if begin <= position < end
                }
                part = outputs[:, begin:end] if len(positions) else None
                yield (
                    Piece(block, begin, end),
                    Evaluations(end - begin, _exact_sum(picoseconds[begin:end]), part, failed),
                )

    def check_points(self, order: EvaluationRequest, block: Block) -> None:
        """Make sure that the stored outputs of a block belong to the points that this run would use."""
        points, rows = Points(order.source, order.stream), max(_NUMBERS_PER_ROW // order.stream.dimension, 1)
        positions, _, stored = self._read(
            order, block, f"0, crc, data FROM points WHERE stream = {self._stream(order)}"
        )
        for begin in range(0, block.size, rows):
            among = (positions >= begin) & (positions < begin + rows)
            now = points(block, begin, min(begin + rows, block.size))[positions[among] - begin] if among.any() else None
            if now is not None and not agree(stored[among], now):
                raise StoreError(
                    f"the store {self.path} holds outputs for other inputs than this run's, though the distributions "
                    "look alike: one of them, or the sampler, has changed slightly. Use a new store"
                )

    def _read(self, order: EvaluationRequest, block: Block, selection: str) -> tuple[Integers, Integers, Floats]:
        """The positions in the block of the stored samples, with their time and their `(samples, columns)` data."""
        longest = self._streams[id(order.source), order.stream][1]
        replicates = ",".join(map(str, range(block.first, block.first + block.replicates)))
        rows = self.connection.execute(
            f"SELECT replicate, start, count, {selection} AND replicate IN ({replicates}) "
            "AND start > ? AND start < ? AND start + count > ?",
            (block.start - longest, block.start + block.length, block.start),
        ).fetchall()
        if not rows:
            return np.zeros(0, dtype=int), np.zeros(0, dtype=int), np.zeros((0, 0))
        replicate, start, count, times = np.array([row[:4] for row in rows]).T
        values = decode([row[4:] for row in rows], int(count.sum()))
        offsets = np.arange(len(values)) + np.repeat(start - block.start - (np.cumsum(count) - count), count)
        inside = (offsets >= 0) & (offsets < block.length)
        positions = np.repeat(replicate - block.first, count) * block.length + offsets
        return positions[inside], np.repeat(times, count)[inside], values[inside]

    def _failures(self, block: Block, model: Model, where: str) -> dict[int, tuple[int, Failure]]:
        """The failures that stand. A run that stops at failures, or allows more attempts or time, tries them again."""
        if not self.policy.skip:
            return {}
        rows = self.connection.execute(
            f"SELECT replicate, start, picoseconds, input, reason, traceback FROM failures WHERE {where} AND replicate "
            "BETWEEN ? AND ? AND start >= ? AND start < ? AND retries >= ? AND (timeout IS NULL OR timeout >= ?)",
            (
                block.first,
                block.first + block.replicates - 1,
                block.start,
                block.start + block.length,
                self.policy.retries,
                model.timeout or np.inf,
            ),
        )
        return {
            (replicate - block.first) * block.length + index - block.start: (
                spent,
                Failure(model.name, tuple(parsed(point)), *texts),
            )
            for replicate, index, spent, point, *texts in rows
        }

    def _stream(self, order: EvaluationRequest, *, writing: int = 0) -> int:
        """The stream's id. Knowing its longest row lets a look-up by position stop early."""
        name = id(order.source), order.stream
        if name not in self._streams:
            self._streams[name] = identify_stream(self.connection, self._inputs, order.source, order.stream)
        key, longest = self._streams[name]
        if writing > longest:
            self._streams[name] = key, writing
            self.connection.execute("UPDATE streams SET longest = ? WHERE id = ?", (writing, key))
        return key

    def _notify(self, notice: str) -> None:
        # At once, and not with the result: the user may want to stop before days of work are repeated.
        warnings.warn(printable(notice), StoreNotice, stacklevel=2)


class StoreNotice(UQWarning):
    """Stored runs cannot be used, or an outcome cannot be kept."""


def _exact_sum(values: Integers) -> int:
    """The sum as a Python integer, which cannot overflow."""
    return (int((values >> 32).sum()) << 32) + int((values & 0xFFFFFFFF).sum())


@contextmanager
def open_store(path: object, inputs: Inputs, policy: FailurePolicy) -> Iterator[Store]:
    located = locate(path, create=True)
    with explained(located), sole_writer(located), closing(connect(located, create=True)) as connection:
        store = Store(located, connection, inputs, policy)
        try:
            yield store
        except sqlite3.Error:
            raise  # closing rolls back what was half written
        except BaseException as error:
            with suppress(sqlite3.Error):
                stopped = isinstance(error, KeyboardInterrupt | SystemExit)
                store.end("waiting" if isinstance(error, RunsNeeded) else "interrupted" if stopped else "failed")
            raise
        store.end("finished")
