"""The task that workers run, and the copies of a run's models that a worker keeps between tasks."""

from __future__ import annotations

import functools
import gc
import io
import os
import pickle
import sys
import threading
import time
import traceback
from collections import OrderedDict, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field

from .. import __version__
from ..introspection.pickling import Parcel, Unpacked, forget_shipped, pack, this_process, unpack
from ..placement.streams import Source
from ..problem import Model
from .isolation import CROWDED, LEAKED, leak
from .slots import Site, Slot
from .task import Batch, BatchResult, run_batch

# A parcel up to this size rides along with every task, which costs less than a worker's asking for it.
SMALL_PARCEL = 16_000
_MOST_PARCELS = 64
# The copies of a run whose driver has died without a word are dropped after this long.
_IDLE_SECONDS = 3600.0


class Parcels:
    """Packs each source and each model once."""

    def __init__(self) -> None:
        self._packed: dict[int, tuple[object, Parcel]] = {}

    def __bool__(self) -> bool:
        return bool(self._packed)

    def of(self, source: Source, models: Sequence[Model]) -> tuple[Parcel, ...]:
        described = [(source, "the inputs or the sampler"), *((model, f"model '{model.name}'") for model in models)]
        for thing, description in described:
            if id(thing) not in self._packed:
                self._packed[id(thing)] = thing, pack(thing, description)
        return tuple(self._packed[id(thing)][1] for thing, _ in described)


@dataclass(frozen=True)
class Job:
    """A batch, the tokens of its source and its models, and those of their parcels that are small enough to include.

    The models in `suspects` have been on workers that died. `driver` names the process that the job comes from.
    """

    run: str
    driver: tuple[str, int]
    batch: Batch
    tokens: tuple[str, ...]
    parcels: dict[str, bytes]
    suspects: frozenset[str] = frozenset()

    @classmethod
    def of(cls, run: str, batch: Batch, parcels: Sequence[Parcel], *, whole: bool = False) -> Job:
        """With the small parcels or, if `whole`, with all."""
        included = {parcel.token: parcel.data for parcel in parcels if whole or len(parcel.data) <= SMALL_PARCEL}
        return cls(run, this_process(), batch, tuple(parcel.token for parcel in parcels), included)

    def packed(self) -> bytes:
        """After the versions, which a worker can read whatever its own are."""
        return pickle.dumps(versions()) + pickle.dumps(self)


@dataclass(frozen=True)
class Host:
    """A worker's process, in which so many `threads` run models. Its `memory` is in bytes; a zero limit is none."""

    address: str
    threads: int = 1
    memory_limit: int = 0
    memory: Callable[[], int] = int


@dataclass(frozen=True)
class Missing:
    """The worker at `address` lacks a large parcel, and has run nothing."""

    address: str


@dataclass
class _Run:
    """What this process holds for one run, by token. `idle` has the slots that no thread is using."""

    site: Site
    memory_at_start: int
    sources: dict[str, Unpacked] = field(default_factory=dict)
    idle: defaultdict[str, list[tuple[Slot, Unpacked | None]]] = field(default_factory=lambda: defaultdict(list))
    isolated: set[str] = field(default_factory=set)
    busy: int = 0
    used: float = 0.0
    ended: bool = False


_parcels: OrderedDict[str, bytes] = OrderedDict()
_runs: dict[str, _Run] = {}
_lock = threading.RLock()


def versions() -> dict[str, str]:
    """What a driver and its workers must share. Code that is pickled under one Python can crash another."""
    return {"Python": "{}.{}".format(*sys.version_info[:2]), "uqflow": __version__}


def other_versions(address: str, here: dict[str, str], there: dict[str, str | None]) -> RuntimeError | None:
    for name, version in here.items():
        if there[name] != version:
            has = f"{name} {there[name]}" if there[name] else f"no {name}"
            return RuntimeError(
                f"the worker at {address} has {has}, but this process has {name} {version}; start the workers from "
                "the same environment, since a model can only be sent between equal versions"
            )
    return None


def work(packed: bytes, *large: tuple[str, bytes]) -> BatchResult | Missing:
    """On a Dask worker."""
    from distributed import Worker, get_worker

    worker = get_worker()
    threads = sum(one.state.nthreads for one in list(Worker._instances) if one.status.name != "closed")
    limit = int(worker.memory_manager.memory_limit or 0)
    return run_job(packed, large, Host(worker.address, max(threads, 1), limit, worker.monitor.get_process_memory))


def work_in_pool(packed: bytes, slots: int) -> BatchResult | Missing:
    """Outside the main thread, other slots may share the process."""
    is_alone = threading.current_thread() is threading.main_thread()
    return run_job(packed, (), Host(f"process {os.getpid()}", 1 if is_alone else max(slots, 2)))


def run_job(packed: bytes, large: Sequence[tuple[str, bytes]], worker: Host) -> BatchResult | Missing:
    """`large` has the tokens and the data of further parcels."""
    stream = io.BytesIO(packed)
    if error := other_versions(worker.address, pickle.load(stream), {**versions()}):
        return BatchResult(error=error)
    job: Job = pickle.load(stream)
    with _lock:
        _parcels.update(job.parcels | dict(large))
        if not _parcels.keys() >= set(job.tokens):
            return Missing(worker.address)
        for token in job.tokens:
            _parcels.move_to_end(token)
        parcels = {token: _parcels[token] for token in job.tokens}
        while len(_parcels) > _MOST_PARCELS:
            _parcels.popitem(last=False)
    with _using(job, worker) as run:
        try:
            source, borrowed = _borrow(run, job, parcels)
        except (Exception, SystemExit):
            problem = (
                f"a worker could not load the models or inputs:\n{traceback.format_exc()}"
                "Install the packages they use on the workers, in the versions that this process has."
            )
            return BatchResult(error=RuntimeError(problem))
        slots = [slot for slot, _ in borrowed]
        try:
            outcome = run_batch(job.batch, source.ready(), slots)
            outcome.worker = worker.address
            if _is_leaking(run, worker):
                outcome.findings.update(leak(slot.model.name) for slot in slots if slot.may_move)
                for slot in (slot for slot in slots if slot.may_move):
                    slot.isolate()
            return outcome
        finally:
            _give_back(run, job, borrowed)


@contextmanager
def _using(job: Job, worker: Host) -> Iterator[_Run]:
    with _lock:
        if job.run not in _runs:
            in_driver = job.driver == this_process()
            if not any(run.busy for run in _runs.values()) and not in_driver:
                forget_shipped()
            limit = 0 if in_driver else worker.memory_limit
            _runs[job.run] = _Run(Site(True, worker.threads, limit, in_driver), worker.memory())
            _start_sweeping()
        run = _runs[job.run]
        run.busy += 1
    try:
        yield run
    finally:
        with _lock:
            run.busy, run.used = run.busy - 1, time.monotonic()
        if run.ended:
            end_run(job.run)


def _borrow(run: _Run, job: Job, parcels: dict[str, bytes]) -> tuple[Unpacked, list[tuple[Slot, Unpacked | None]]]:
    """The source, and for each model an idle slot or a new one. Every slot unpickles a copy of its own."""
    with _lock:
        run.isolated |= job.suspects
        if (token := job.tokens[0]) not in run.sources:
            run.sources[token] = unpack(parcels[token])
        borrowed = []
        for token in job.tokens[1:]:
            if run.idle[token]:
                slot, unpacked = run.idle[token].pop()
            else:
                unpacked = unpack(parcels[token])
                slot = Slot.of(unpacked.ready(), run.site, parcels[token], unpacked)
            if token in run.isolated and slot.may_move:
                slot.isolate()
            if unpacked is not None:
                unpacked.ready()
            borrowed.append((slot, unpacked))
        return run.sources[job.tokens[0]], borrowed


def _give_back(run: _Run, job: Job, borrowed: list[tuple[Slot, Unpacked | None]]) -> None:
    """Once one copy of a model has needed a process, the others get theirs without finding out again."""
    moved = any(slot.child is not None and unpacked is not None for slot, unpacked in borrowed)
    with _lock:
        for token in reversed(job.tokens[1:]):
            slot, unpacked = borrowed.pop()
            run.idle[token].append((slot, None if slot.child else unpacked))
            if slot.child is not None:
                run.isolated.add(token)
    if moved:
        del unpacked
        gc.collect()  # a copy's functions and globals refer to each other


def _is_leaking(run: _Run, worker: Host) -> bool:
    """Whether the run has brought the worker close to where Dask would pause it."""
    if not (limit := run.site.memory_limit):
        return False
    return worker.memory() > max(CROWDED * limit, run.memory_at_start + LEAKED * limit)


def end_run(name: str) -> None:
    """Drop a run's copies and stop their processes, now or when its last batch here has ended."""
    with _lock:
        if (run := _runs.get(name)) is None:
            return
        run.ended = True
        slots = [slot for idle in run.idle.values() for slot, _ in idle]
        run.idle.clear()
        if not run.busy:
            del _runs[name]
    for slot in slots:
        slot.close()


@functools.cache
def _start_sweeping() -> None:
    def sweep() -> None:
        while True:
            time.sleep(_IDLE_SECONDS / 10)
            for name, run in list(_runs.items()):
                if not run.busy and time.monotonic() - run.used > _IDLE_SECONDS:
                    end_run(name)

    threading.Thread(target=sweep, name="uqflow-sweep", daemon=True).start()
