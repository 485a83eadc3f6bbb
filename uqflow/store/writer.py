"""A store in use by a run: its models, its record of the run, and the evaluations that it saves and recalls."""

from __future__ import annotations

import hashlib
import json
import sqlite3
import time
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import asdict, replace
from pathlib import Path

from .. import __version__
from .._util.checks import listing
from .._util.context import setting
from .._util.types import Floats
from ..accumulators.blocks import Block
from ..errors import RunsNeeded, RunsPending, StoreError, UQWarning, warn_of
from ..execution.calling import FailurePolicy
from ..placement.streams import Placement, Stream
from ..problem import Hierarchy, Model
from ..problem.model import NoFunction
from ..problem.outputs import OutputLayout
from ..record.counts import Snapshot
from ..record.evaluations import Evaluations, Piece
from .claims import check_claim
from .database import appending, insert, locate, writing
from .earlier import earlier_placements, earlier_runs, extent, first_start, runs_of_studies
from .identities import identify_inputs, other_distributions
from .memory import Memory
from .models import note_scratch, read_layout, write_layout
from .places import assign_places
from .recognition import Recognizer, StoredModel
from .repeating import Repeat
from .requests import add_requests
from .samples import StoredStream

# A run that is killed never reaches its end, so what a model changes in itself is also noted on the way.
_SAVES_BETWEEN_LOOKS = (1, 16, 256, 4096)
_AUTO_WOULD = ", or use Auto, which learns from them"

_COMMAND = ContextVar("command", default="")
_VERIFYING = ContextVar("verifying", default=False)


def started_by(command: str) -> AbstractContextManager[None]:
    """The runs that begin in this block are recorded with this command line."""
    return setting(_COMMAND, command)


def verifying() -> AbstractContextManager[None]:
    """The runs that begin in this block only check a comparison, and leave no outcome of their own."""
    return setting(_VERIFYING, True)


class Store:
    def __init__(
        self, home: Path | Memory, connection: sqlite3.Connection, hierarchy: Hierarchy, policy: FailurePolicy
    ) -> None:
        self.connection, self.inputs, self.policy = connection, hierarchy.inputs, policy
        self.path = home if isinstance(home, Path) else None
        self._memory = home if isinstance(home, Memory) else None
        self.models: dict[Model, StoredModel] = {}
        self.waiting: Callable[[Model, int], Counter[int]] = lambda model, seed: Counter()
        """By place, a model's runs for a seed that are finished but not yet saved."""
        self.handed_out: Callable[[Placement, Model], int] = lambda placement, model: 0
        """How many of the model's first runs there a folder of tables has asked for."""
        self.run = 0
        """The number of this call's row."""
        by_name = any(isinstance(model.function, NoFunction) for model in hierarchy.pool)
        self._inputs_key, self._inputs_notice = identify_inputs(connection, self.inputs, by_name=by_name)
        self._other_inputs = other_distributions(connection, self._inputs_key, self.inputs)
        self._layouts: dict[Model, OutputLayout | None] = {}
        self._saves: Counter[Model] = Counter()
        self._streams: dict[Placement, StoredStream] = {}
        self._places: list[int] = []
        self._call = ""
        self._snapshot: Callable[[], Snapshot] | None = None
        if not self._other_inputs:
            self.tell_of_unused_runs()

    def tell_of_unused_runs(self) -> None:
        """Say once if only other inputs have runs, unless this call has taken those up."""
        notice, self._inputs_notice = self._inputs_notice, ""
        if notice:
            notify(notice + _AUTO_WOULD * bool(self._other_inputs))

    # The run.

    def first_seed(self) -> int | None:
        """The seed of the store's first run, which serves every run that is given none."""
        row = self.connection.execute("SELECT seed FROM runs ORDER BY id LIMIT 1").fetchone()
        return row and int(row[0])

    def begin(
        self, title: str, seed: int, snapshot: Callable[[], Snapshot], options: str = "", shown: str = ""
    ) -> None:
        """Start a run of the recognized models. `options` tells it from other calls with the same title and seed.

        It is listed under its title, or as `shown`.
        """
        self._call, self._snapshot = self._digest(title, options, seed), snapshot
        now = time.time()
        values = (shown or title, str(seed), __version__, now, now, _COMMAND.get(), _VERIFYING.get(), self._call)
        self.run = insert(self.connection, "INSERT INTO runs VALUES (NULL,?,?,?,?,?,'running','',?,?,?)", values)
        self.commit()

    def set_goal(self, study: str, seed: int, goal: str) -> None:
        """Make this run's goal the latest of the study that has this description and seed."""
        self.connection.execute("REPLACE INTO goals VALUES (?,?,?)", (self._digest(study, "", seed), self.run, goal))
        self.commit()

    def resume(self, study: str, seed: int) -> str | None:
        """Take up a study's latest call, in order to answer from it. Returns its goal, if there is one."""
        query = "SELECT run * (state != 'finished'), call, goal FROM goals JOIN runs ON id = run WHERE study = ?"
        found = self.connection.execute(query, (self._digest(study, "", seed),)).fetchone()
        if found is None:  # leave no trace of what has changed, so that the next call says so again
            self.connection.rollback()
            self.models.clear()
            return None
        self.run, self._call, goal = found
        return goal

    def watch(self, snapshot: Callable[[], Snapshot]) -> None:
        """From now on, save the call's progress and its state."""
        self._snapshot = snapshot

    def _digest(self, title: str, options: str, seed: int) -> str:
        models = [(stored.key, model.cost) for model, stored in self.models.items()]
        call = ascii((title, options, seed, self._inputs_key, models))
        return hashlib.blake2b(call.encode(), digest_size=16).hexdigest()

    def commit(self, state: str = "running") -> None:
        check_claim(self.path)
        if self._snapshot:
            values = (time.time(), state, json.dumps(asdict(self._snapshot())), self.run)
            self.connection.execute("UPDATE runs SET updated = ?, state = ?, progress = ? WHERE id = ?", values)
        self.connection.commit()

    def end(self, state: str) -> None:
        check_claim(self.path)
        for stored in self.models.values():
            note_scratch(self.connection, stored.row, stored.at_start)
        self.commit(state)
        for model in self.models:
            self._warn_of_edits(model, ended=True)

    @property
    def keeps_outcome(self) -> bool:
        return bool(self.run) and self.path is not None and not _VERIFYING.get()

    def keep(self, kind: str, text: str) -> None:
        """Save the outcome of the run, which has ended. A failure to do so must not cost the caller the outcome."""
        assert self.path is not None
        try:
            with appending(self.path) as connection:
                values = (self.run, kind, zlib.crc32(text.encode()), text)
                connection.execute("INSERT OR REPLACE INTO outcomes VALUES (?,?,?,?)", values)
        except OSError as error:
            notify(f"the outcome is not kept for `uqflow report`, since {error}")

    # Its models.

    def recognize(
        self,
        pool: Sequence[Model],
        repeat: Repeat,
        by_hand: Collection[Model],
        as_jobs: Collection[Model],
        *,
        only_reads: bool,
    ) -> None:
        """Find the stored runs of the new models, before they run and so before they can change their own state."""
        # Where nothing is saved, a change loses the user nothing.
        tell = notify if self._has_room else lambda notice: None
        inputs = [self._inputs_key, *self._other_inputs]
        recognizer = Recognizer(self.connection, self.path, inputs, repeat, by_hand, as_jobs, tell)
        models, taken = pool[len(self.models) :], [stored.key for stored in self.models.values()]
        self.models.update(zip(models, recognizer.recognize(models, taken, only_reads=only_reads), strict=True))

    def layout_of(self, model: Model) -> OutputLayout | None:
        """That of its stored outputs. `None` if there are none, or if they were saved without one."""
        if self._layouts.get(model) is None:
            self._layouts[model] = read_layout(self.connection, self.models[model].key)
        return self._layouts[model]

    def follow(self, stream: Stream) -> Stream:
        """The stream under the name on which its finest model has its finished runs."""
        if len(self._places) < len(self.models):
            models = [(stored.key, self.waiting(model, stream.seed)) for model, stored in self.models.items()]
            self._places = assign_places(self.connection, self._call, stream.seed, self._inputs_key, models)
        return replace(stream, place=self._places[stream.model])

    # What earlier calls have left.

    def dimensions_of(self, seed: int, serial: int) -> set[int]:
        query = "SELECT dimension FROM streams WHERE (inputs, seed, serial) = (?,?,?)"
        return {found for (found,) in self.connection.execute(query, (self._inputs_key, str(seed), serial))}

    def earlier_placements(self, serials: range, beside: Sequence[Placement]) -> list[Placement]:
        found = earlier_placements(self.connection, self._inputs_key, beside[0].stream, serials, self._earlier_calls())
        taken = {self.stream(placement).key for placement in beside}
        return [placement for placement in found if placement.source.stored not in taken]

    def extent(self, placement: Placement, model: Model) -> int:
        stored = extent(self.connection, self.stream(placement).key, self.models[model].key, self._earlier_calls())
        # Before format 3, only a folder knew what had been handed out.
        return max(stored, self.handed_out(placement, model) if placement.source.stored else 0)

    def earlier_runs(
        self, model: Model, most: int, layout: OutputLayout | None = None, apart_from: Sequence[Placement] = ()
    ) -> tuple[Floats, Floats]:
        """Their outputs are in this `layout`, or else in the model's own."""
        return self._runs([self._inputs_key], model, most, layout, [self.stream(one).key for one in apart_from])

    def runs_of_other_inputs(
        self, model: Model, most: int, layout: OutputLayout | None = None
    ) -> tuple[Floats, Floats]:
        x, y = self._runs(self._other_inputs, model, most, layout, ())
        self._inputs_notice *= not len(x)
        return x, y

    def _runs(
        self, inputs: Sequence[int], model: Model, most: int, layout: OutputLayout | None, apart_from: Sequence[int]
    ) -> tuple[Floats, Floats]:
        key, calls = self.models[model].key, self._earlier_calls()
        x, y = earlier_runs(self.connection, inputs, key, model.dimension, calls, most, apart_from)
        if layout is None or not len(x):
            return x, y
        stored = self.layout_of(model) or OutputLayout.plain(len(y))
        return x, layout.conversion_from(stored, renamed=model.outputs is not None)(y)

    def runs_of_studies(self, model: Model, apart_from: str) -> tuple[int, float]:
        """Their number and their mean seconds, without those of calls whose title starts `apart_from`."""
        return runs_of_studies(self.connection, self._inputs_key, self.models[model].key, apart_from)

    def _earlier_calls(self) -> range:
        if _VERIFYING.get():  # the runs that check a comparison must not learn from each other
            return range(0)
        first = first_start(self.connection, self._call)
        return range(self._memory.first_call if self._memory else 0, first)

    # Its evaluations.

    def save_points(self, placement: Placement, piece: Piece) -> None:
        if self._take_room(piece.size * placement.stream.dimension):
            self.stream(placement).save_points(piece)

    def check_points(self, placement: Placement, block: Block) -> None:
        """Make sure that the stored outputs of a block belong to the points that this run would use."""
        if not self.stream(placement).points_agree(block):
            raise StoreError(
                f"the store {self.path or 'in memory'} holds outputs for other inputs than this run's, though the "
                "distributions look alike: one of them, or the sampler, has changed slightly. Use a new store"
            )

    def save(self, placement: Placement, piece: Piece, model: Model, runs: Evaluations) -> None:
        if not self._take_room(0 if runs.values is None else runs.values.size):
            return
        stored = self.models[model]
        self._saves[model] += 1
        if self._saves[model] in _SAVES_BETWEEN_LOOKS:
            note_scratch(self.connection, stored.row, stored.at_start)
        succeeded = runs.done > len(runs.failures)
        if succeeded and runs.layout is not None and runs.layout != self.layout_of(model):
            write_layout(self.connection, stored.key, runs.layout)
            self._layouts[model] = runs.layout
        self.stream(placement).save(piece, stored.key, runs, self.run, (self.policy.retries, model.timeout))
        if runs.opened is not None:
            stored.files.note(runs.opened)
            self._warn_of_edits(model, ended=False)

    def request(self, placement: Placement, piece: Piece, model: Model) -> str:
        if self.path is None:
            return ""
        stream, key = self.stream(placement), self.models[model].key
        replicate, index, _ = next(piece.block.spans(piece.begin, piece.end))
        self.save_points(placement, piece)
        # Another store has the same keys for other models and points, but was not begun at the same moment.
        (begun,) = self.connection.execute("SELECT started FROM runs ORDER BY id LIMIT 1").fetchone()
        name = hashlib.blake2b(ascii((begun, stream.key, key, replicate, index)).encode(), digest_size=8).hexdigest()
        add_requests(self.connection, self.run, stream.key, key, [(name, replicate, index)])
        self.connection.commit()
        return name

    def discard(self, placement: Placement, piece: Piece, model: Model) -> None:
        """Remove the outputs of these samples."""
        self.stream(placement).discard(piece, self.models[model].key)

    def recall(self, placement: Placement, block: Block, model: Model) -> Iterator[tuple[Piece, Evaluations]]:
        """The stretches of a block that this model has been through, in order.

        A run that stops at failures, or allows more attempts or time, tries the failed samples again.
        """
        stream, key = self.stream(placement), self.models[model].key
        found = list(stream.outputs(block, key, self.layout_of(model)))
        if self.policy.skip and (failures := list(stream.failures(block, key, model, self.policy.retries))):
            succeeded = {position for piece, _ in found for position in range(piece.begin, piece.end)}
            found += [(piece, runs) for piece, runs in failures if piece.begin not in succeeded]
        return iter(sorted(found, key=lambda pair: pair[0].begin))

    def spans(self, placement: Placement, model: Model, replicate: int) -> list[range]:
        """The indices that `recall` has runs for."""
        retries = self.policy.retries if self.policy.skip else None
        return self.stream(placement).spans(self.models[model].key, model, replicate, retries)

    def stream(self, placement: Placement) -> StoredStream:
        if placement not in self._streams:
            self._streams[placement] = StoredStream(
                self.connection, self._inputs_key, self._named(placement), self.inputs._transform.accuracy
            )
        return self._streams[placement]

    def _named(self, placement: Placement) -> Placement:
        """Inputs are known without their lists of designs, so a stream that draws from those is known by them."""
        if not self.inputs._design or placement.source.design:
            return placement
        lists = ascii({name: variable.values for name, variable in self.inputs._design.items()})
        return replace(placement, source=replace(placement.source, design=lists))

    @property
    def _has_room(self) -> bool:
        return self._memory is None or self._memory.room > 0

    def _take_room(self, values: int) -> bool:
        """Whether to save them."""
        check_claim(self.path)
        if (has_room := self._has_room) and self._memory:
            self._memory.room -= values
        return has_room

    def _warn_of_edits(self, model: Model, *, ended: bool) -> None:
        if edited := self.models[model].files.newly_edited(ended=ended):
            notify(
                f"model '{model.name}' has read two versions of {listing(edited)}, so this result mixes runs from "
                "before and after a change; run it again, and the model's stored runs will be made anew"
            )


class StoreNotice(UQWarning):
    """Stored runs cannot be used or cannot be checked, or an outcome cannot be kept."""


def notify(notice: str) -> None:
    """At once, and not with the result: the user may want to stop before days of work are repeated."""
    warn_of([notice], StoreNotice)


@contextmanager
def open_store(home: object, hierarchy: Hierarchy, policy: FailurePolicy) -> Iterator[Store]:
    """The store of a path, or of a `Memory`, for one call."""
    with _in_memory(home) if isinstance(home, Memory) else writing(home, create=True) as (located, connection):
        store = Store(located, connection, hierarchy, policy)
        try:
            yield store
        except sqlite3.Error:
            raise  # closing rolls back what was half written
        except BaseException as error:
            with suppress(sqlite3.Error):
                stopped = isinstance(error, KeyboardInterrupt | SystemExit)
                store.end(
                    "waiting" if isinstance(error, RunsNeeded | RunsPending) else "interrupted" if stopped else "failed"
                )
            raise
        store.end("finished")


@contextmanager
def _in_memory(memory: Memory) -> Iterator[tuple[Memory, sqlite3.Connection]]:
    with memory.lock:
        yield memory, memory.connection


@contextmanager
def amending(home: object) -> Iterator[sqlite3.Connection]:
    """One short transaction, for which other processes wait their turn. A run may be under way."""
    with ExitStack() as stack:
        if isinstance(home, Memory):
            connection = stack.enter_context(stack.enter_context(_in_memory(home))[1])
        else:
            connection = stack.enter_context(appending(locate(home, create=False)))
        connection.execute("BEGIN IMMEDIATE")
        yield connection
