"""One call on a study: its executor, its store and its record, which are open only while it lasts."""

from __future__ import annotations

import secrets
import time
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from .._util.checks import whole_number
from .._util.telling import interrupt_quietly
from ..errors import NoAnswer, option, warn_of
from ..execution.calling import FailurePolicy
from ..execution.dispatch import Dispatcher
from ..execution.executor import InProcess, executor_for
from ..execution.queue import Queue
from ..execution.task import Batch
from ..manual.by_hand import ByHand
from ..placement.streams import Source
from ..problem import Hierarchy, Model
from ..record.counts import Snapshot
from ..record.record import Record
from ..record.request import Rounds
from ..reporting.provenance import call_text, failure_options
from ..reporting.reportable import Reportable
from ..statistics import Mean, Statistic
from ..store.memory import Memory
from ..store.writer import open_store
from .desk import Desk
from .loop import loop
from .progress import showing_progress

Found = TypeVar("Found")
Outcome = TypeVar("Outcome", bound=Reportable)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """The options that every call shares, as `Estimator.run` describes them. The `store` may be a `Memory`.

    A call that `asks` hands out the runs of the `models` that are named. One that is `closed` runs nothing,
    and one that `only_reads` has no budget for any run.
    """

    seed: int | None = None
    client: Any = None
    store: Any = None
    on_failure: str = "raise"
    retries: int = 0
    progress: bool | None = None
    asks: bool = False
    models: Sequence[str] | None = None
    closed: bool = False
    only_reads: bool = False

    def __post_init__(self) -> None:
        if self.on_failure not in ("raise", "skip"):
            raise ValueError(f"on_failure must be 'raise' or 'skip', got {self.on_failure!r}")
        if self.progress not in (None, True, False):
            raise TypeError(
                f"progress must be True, False, or None to show it on a terminal only; got {self.progress!r}"
            )
        if isinstance(self.client, ByHand | Queue) and not self.on_disk:
            runs = "runs by hand" if isinstance(self.client, ByHand) else "runs in a queue"
            raise ValueError(
                f"{runs} need a store, which carries the seed and the finished runs from one round to the next; "
                "pass " + option("store", str(self.client.folder / "runs.uqdb"))
            )

    @property
    def on_disk(self) -> bool:
        return not isinstance(self.store, Memory | None)


class Session:
    """Use it in a `with` block, and `publish` the outcome after that."""

    def __init__(self, hierarchy: Hierarchy, settings: Settings, statistics: Sequence[Statistic] = (Mean(),)) -> None:
        self._hierarchy, self._settings, self._statistics = hierarchy, settings, statistics
        self._policy = FailurePolicy(settings.on_failure == "skip", whole_number("retries", settings.retries, least=0))
        self._seed = None if settings.seed is None else whole_number("seed", settings.seed, least=0)
        self._started = time.perf_counter()

    def __enter__(self) -> Self:
        settings = self._settings
        by_hand = settings.client if isinstance(settings.client, ByHand) else None
        with ExitStack() as stack:
            stack.push(self._explain_interrupt)
            client = settings.client.client if isinstance(settings.client, ByHand | Queue) else settings.client
            executor, jobs = NoRuns() if settings.closed else executor_for(client), None
            stack.callback(executor.close)
            if isinstance(settings.client, Queue):
                jobs = settings.client._jobs(self._hierarchy)
                stack.callback(jobs.close)
            self.store, seed = None, self._seed
            if settings.store is not None:
                self.store = stack.enter_context(open_store(settings.store, self._hierarchy, self._policy))
                seed = self.store.first_seed() if seed is None else seed
            seed = secrets.randbits(32) if seed is None else seed
            self.record = Record(self._hierarchy, seed, self._statistics, self.store, closed=settings.closed)
            self._dispatcher = Dispatcher(self.record, executor, self._policy, self.store, jobs)
            self.record.remote_slots = self._dispatcher.slots_of_truth
            named, folder = (by_hand.models, by_hand.folder) if by_hand else (settings.models, None)
            self._desk = (
                Desk(
                    self._dispatcher,
                    self.store,
                    named,
                    asks=settings.asks,
                    folder=folder,
                    only_reads=settings.only_reads or settings.closed,
                )
                if self.store
                else None
            )
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def begin(self, title: str, options: str = "", shown: str = "") -> None:
        """Enter the call in the store, and show its progress under its title, or as `shown`.

        `options` tells apart, for the store, calls that have the same title.
        """
        if self.store:
            self.store.begin(title, self.record.seed, self.snapshot, options, shown)
        self._stack.enter_context(showing_progress(shown or title, self.snapshot, self._settings.progress))

    def run(self, rounds: Rounds[Found]) -> Found:
        return loop(rounds, self._dispatcher, self._desk)

    def snapshot(self) -> Snapshot:
        return self.record.snapshot(self._dispatcher.waiting_for)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    def call(self, function: str, *given: str, **asked: Any) -> str:
        """The Python that repeats it."""
        failures = failure_options(self._settings.on_failure, self._settings.retries)
        return call_text(function, *given, **asked, seed=self.record.seed, **failures)

    def keep(self, outcome: Reportable) -> None:
        """Save the outcome in a store on disk, for `uqflow report`."""
        if self.store and self.store.keeps_outcome:
            self.store.keep(outcome._kind, outcome._json())

    def publish(self, outcome: Outcome) -> Outcome:
        """Keep it, and give its warnings."""
        self.keep(outcome)
        warn_of(getattr(outcome, "warnings", ()))
        return outcome

    def _explain_interrupt(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None:
            interrupt_quietly(error, saved=self._settings.on_disk)


class NoRuns(InProcess):
    """The executor of a closed record."""

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None:
        raise NoAnswer
