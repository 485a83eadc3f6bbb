"""The task that Dask workers run, and the copies of a run's models that a worker keeps between tasks."""

from __future__ import annotations

import functools
import gc
import io
import pickle
import sys
import threading
import time
import traceback
from collections import OrderedDict, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from distributed import Worker, get_worker

from .. import __version__
from ..introspection.pickling import Unpacked, forget_shipped, this_process, unpack
from .isolation import CROWDED, LEAKED, leak
from .slots import Site, Slot
from .task import Batch, BatchResult, run_batch

_MOST_PARCELS = 64
# The copies of a run whose driver has died without a word are dropped after this long.
_IDLE_SECONDS = 3600.0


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
    suspects: frozenset[str]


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
    """Run a batch, given the driver's versions and the job, pickled one after the other."""
    worker, stream = get_worker(), io.BytesIO(packed)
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
def _using(job: Job, worker: Worker) -> Iterator[_Run]:
    with _lock:
        if job.run not in _runs:
            in_driver = job.driver == this_process()
            if not any(run.busy for run in _runs.values()) and not in_driver:
                forget_shipped()
            threads = sum(one.state.nthreads for one in list(Worker._instances) if one.status.name != "closed")
            limit = 0 if in_driver else int(worker.memory_manager.memory_limit or 0)
            _runs[job.run] = _Run(Site(True, max(threads, 1), limit, in_driver), worker.monitor.get_process_memory())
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


def _is_leaking(run: _Run, worker: Worker) -> bool:
    """Whether the run has brought the worker close to where Dask would pause it."""
    if not (limit := run.site.memory_limit):
        return False
    return bool(worker.monitor.get_process_memory() > max(CROWDED * limit, run.memory_at_start + LEAKED * limit))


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
