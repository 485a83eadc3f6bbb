"""Running batches on a Dask cluster."""

from __future__ import annotations

import asyncio
import pickle
import queue
import time
import uuid
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import Any

from distributed import Client, Future, KilledWorker

from .._util.checks import listing
from .._util.formatting import duration
from .._util.telling import Remark, say
from .._util.types import Members
from ..introspection.pickling import Call, Parcel
from ..placement.streams import Source
from ..problem import Model
from .executor import Needs, needs_of
from .supervision import RESUME, Loss, Supervisor, lost_scheduler, workers_with
from .task import Batch, BatchResult
from .worker import SMALL_PARCEL, Job, Missing, Parcels, end_run, work

_POLL_SECONDS = 0.2
# The scheduler is asked about its workers every second, or less often if they are hundreds.
_LOOK_SECONDS, _LOOK_SECONDS_PER_WORKER = 1.0, 0.01
# One death may be chance. After two, a batch's models run in processes of their own, where a crash is traced.
_DEATHS_TO_ISOLATE = 2
_DIED = "workers died, of a crash or of a limit on memory or time,"
# A batch is given up when it has lost this many workers while no other like it has ended. Retired ones count twice.
_MOST_LOSSES = 6
# A silence is pointed out when it is this many times the longest so far; the least, and the first, are in seconds.
_ODD_SILENCE, _LEAST_SILENCE, _FIRST_SILENCE = 10, 10.0, 60.0


@dataclass(eq=False)
class _Flight:
    """A batch on its way. `parcels` are those of its source and its models."""

    batch: Batch
    models: Sequence[Model]
    parcels: tuple[Parcel, ...]
    needs: Needs
    priority: int
    isolated: bool = False
    bound_to: str | None = None
    deaths: int = 0
    losses: list[Loss] = field(default_factory=list)

    @property
    def title(self) -> str:
        return f"model{'s' * (len(self.models) > 1)} {listing(model.name for model in self.models)}"


class OnCluster:
    remote = True

    def __init__(self, client: Client) -> None:
        if client.status != "running":
            raise ValueError(f"the Dask client is {client.status}; pass one that is connected to a scheduler")
        if client.asynchronous:
            raise TypeError(
                "a run blocks until it ends, so it cannot share the event loop of an asynchronous client; "
                "use an ordinary Client, or start the run with asyncio.to_thread"
            )
        self.client = client
        self._name = uuid.uuid4().hex
        self._supervisor = Supervisor(client)
        self._parcels = Parcels()
        self._holders: dict[str, Future] = {}
        self._flights: dict[Future, _Flight] = {}
        self._boarding: list[_Flight] = []
        self._ended: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
        self._suspects: set[str] = set()
        self._findings: set[str] = set()
        self._warm_workers: dict[int, str | None] = {}  # by model, a worker to time it on; None once that is done
        self._slots: dict[Needs, int] = {}
        self._longest: defaultdict[Members, float] = defaultdict(float)
        self._supervisor.look()
        self._looked = self._heard = time.monotonic()
        self._hurried = False

    @property
    def waiting_for(self) -> str:
        return next((workers_with(needs) for needs, slots in list(self._slots.items()) if not slots), "")

    def slots_for(self, needs: Needs) -> int:
        if needs not in self._slots:
            self._slots[needs] = self._supervisor.slots_for(needs)
        return self._slots[needs]

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None:
        parcels = self._parcels.of(source, models)
        if not self._flights and not self._boarding:
            self._heard = time.monotonic()
        self._boarding.append(_Flight(batch, models, parcels, needs_of(models), priority))

    def collect(self, *, wait: bool = True) -> list[tuple[Batch, BatchResult]]:
        self._take_off(wait)
        try:
            ended = [self._ended.get(block=wait, timeout=_POLL_SECONDS)]
        except queue.Empty:
            ended = []
        ended += [self._ended.get() for _ in range(self._ended.qsize())]
        outcomes = []
        for future, result in ended:
            if (flight := self._flights.pop(future, None)) is not None:
                future.release()
                if (outcome := self._settle(flight, result)) is not None:
                    outcomes.append((flight.batch, outcome))
        interval = max(_LOOK_SECONDS, _LOOK_SECONDS_PER_WORKER * len(self._supervisor.workers))
        if wait and time.monotonic() - self._looked >= interval:
            try:
                self._supervise(quiet=not outcomes)
            except (ConnectionError, RuntimeError):
                if not outcomes:  # trouble must not cost the outcomes in hand, and it will be met again
                    raise
        return outcomes

    def close(self) -> None:
        for future in [*self._flights, *self._holders.values()]:
            future.release()
        self._flights, self._holders = {}, {}
        if self._parcels and self.client.status == "running" and self.client.loop is not None:
            self.client.loop.add_callback(self._end_on_workers)

    async def _end_on_workers(self) -> None:
        with suppress(Exception):  # the client may be closing, and workers forget an idle run by themselves
            await self.client.run(_end_run, self._name, on_error="ignore")

    def _take_off(self, wanted: bool) -> None:
        """Tasks go to the scheduler together, which costs it far less than taking them one by one."""
        boarding, self._boarding = self._boarding, []
        placed = [(flight, self._warm_worker(flight)) for flight in boarding if wanted]
        for (*_, worker), together in groupby(placed, key=lambda pair: (pair[0].needs, pair[0].priority, pair[1])):
            self._launch([flight for flight, _ in together], worker)

    def _warm_worker(self, flight: _Flight) -> str | None:
        """The next batch of a timed model follows its first to the same worker, so that a run is timed alone."""
        workers = [self._warm_workers.get(model) for model in flight.batch.members]
        self._warm_workers.update((model, None) for model in flight.batch.members if model in self._warm_workers)
        return next(filter(None, reversed(workers)), None)

    def _settle(self, flight: _Flight, result: Any) -> BatchResult | None:
        """The flight's outcome, or `None` if it has to fly again."""
        if isinstance(result, BatchResult):
            self._note_progress(flight, result)
            return result
        if self.client.status != "running" or isinstance(result, CancelledError | OSError):
            return BatchResult(error=lost_scheduler(result))
        if isinstance(result, ImportError):
            remedy = "start the workers from the same environment as this process"
            return BatchResult(error=RuntimeError(f"a worker cannot import uqflow ({result}); {remedy}"))
        try:
            if isinstance(result, Missing):
                self._launch([flight], result.address, with_parcels=True)
            elif isinstance(result, KilledWorker):  # Dask has given up before we saw the deaths
                self._count_losses({result.task: flight})
                self._isolate(flight, _DIED)
                self._launch([flight])
            else:
                return BatchResult(error=result)
        except (ConnectionError, RuntimeError) as error:  # raising it here would lose the outcomes in hand
            return BatchResult(error=error)
        return None

    def _note_progress(self, flight: _Flight, result: BatchResult) -> None:
        members, now = flight.batch.members, time.monotonic()
        self._longest[members] = max(self._longest[members], now - self._heard)
        self._heard, self._hurried = now, False
        self._supervisor.used.add(result.worker)
        self._tell(result.findings)
        result.findings = {finding for finding in self._findings if not isinstance(finding, Remark)}
        for index, model in zip(members, flight.models, strict=True):
            if model.cost is None:
                self._warm_workers.setdefault(index, result.worker)
        self._warm_workers.update((model, None) for _, model, runs in result.finished if not runs.cold)
        for other in self._flights.values():
            if other.losses and other.batch.members == members:
                other.losses.clear()

    def _supervise(self, *, quiet: bool) -> None:
        supervisor, before = self._supervisor, set(self._supervisor.workers)
        supervisor.look()
        self._slots = {needs: supervisor.slots_for(needs) for needs in self._slots}
        if quiet or before != set(supervisor.workers):
            self._count_losses({})
        paused = supervisor.paused_for_good()
        stuck, known = supervisor.tasks_on(paused), supervisor.workers
        for future, flight in self._flights.items():
            if flight.deaths >= _DEATHS_TO_ISOLATE:
                self._isolate(flight, _DIED)
            elif supervisor.used.intersection(paused) and (future.key in stuck or not self.slots_for(flight.needs)):
                self._isolate(flight, "a worker ran short of memory")
        for future, flight in list(self._flights.items()):
            # Dask would repeat the task as it is. One that may be running by now is only replaced if it kills workers.
            is_replaceable = flight.deaths >= _DEATHS_TO_ISOLATE or not self.slots_for(flight.needs)
            is_stranded = flight.bound_to is not None and (flight.bound_to in paused or flight.bound_to not in known)
            if (
                is_stranded
                or future.key in stuck
                or (is_replaceable and not flight.isolated and self._is_suspect(flight))
            ):
                del self._flights[future]
                future.release()
                self._launch([flight])
        for address in paused:
            supervisor.restart(address)
        supervisor.attend(flight.needs for flight in self._flights.values() if not self.slots_for(flight.needs))
        supervisor.point_out_silent_workers()
        self._point_out_silence()
        self._looked = time.monotonic()

    def _count_losses(self, others: dict[Any, _Flight]) -> None:
        """Charge each lost worker to the batches that it had. Raises RuntimeError if one of them keeps losing them."""
        flights = {future.key: flight for future, flight in self._flights.items()} | others
        for loss in self._supervisor.losses():
            for flight in (flights[key] for key in loss.keys if key in flights):
                flight.deaths += loss.died
                # When many workers end together, a batch may be passed from one to the next without having begun.
                if not flight.losses or loss.moment - flight.losses[-1].moment > 1:
                    flight.losses.append(loss)
        worst = max(flights.values(), key=lambda flight: (_weight_of_losses(flight), flight.priority), default=None)
        if worst is None or not worst.losses:
            return
        cause = f"a worker {worst.losses[-1].how} before it could finish an evaluation of {worst.title}"
        if _weight_of_losses(worst) >= _MOST_LOSSES:
            raise RuntimeError(
                f"{len(worst.losses)} times in a row, {cause}; see the workers' logs, give them a lifetime, a wall "
                f"time and memory that allow one evaluation, and {RESUME}"
            )
        self._tell([Remark(f"{cause}; that is being run again")])

    def _tell(self, findings: Iterable[str]) -> None:
        for finding in sorted(set(findings) - self._findings):
            self._findings.add(finding)
            say(finding)

    def _isolate(self, flight: _Flight, what: str) -> None:
        """Let the flight's models run in processes of their own from now on, and say what has happened."""
        if not self._is_suspect(flight):
            self._suspects.update(parcel.token for parcel in flight.parcels[1:])
            moved = any(model.isolate is None for model in flight.models)
            self._tell([f"{what} while running {flight.title}" + ", which then ran as with isolate=True" * moved])

    def _is_suspect(self, flight: _Flight) -> bool:
        return all(parcel.token in self._suspects for parcel in flight.parcels[1:])

    def _point_out_silence(self) -> None:
        running = [flight for flight in self._flights.values() if self.slots_for(flight.needs)]
        if not running:
            self._heard = time.monotonic()
        if self._hurried or not running:
            return
        flight, silence = max(running, key=lambda flight: flight.priority), time.monotonic() - self._heard
        longest = self._longest[flight.batch.members]
        if silence > (max(_ODD_SILENCE * longest, _LEAST_SILENCE) if longest else _FIRST_SILENCE):
            self._hurried = True
            say(
                f"no evaluation has ended for {duration(silence)}; waiting for {flight.title}, or for workers that are "
                "busy with other tasks. If a model can hang, give it a timeout="
            )

    def _launch(self, flights: list[_Flight], worker: str | None = None, *, with_parcels: bool = False) -> None:
        """Submit flights of one priority and needs, to any `worker` named. Large parcels go only when asked for."""
        if self.client.status != "running":
            raise lost_scheduler(self.client.status)
        first = flights[0]
        large = [[self._holder(parcel)] for parcel in _large(first.parcels) if with_parcels]
        placement: dict[str, Any] = {"resources": dict(first.needs)} if first.needs else {}
        if worker and not with_parcels:  # an idle worker must not take it over
            placement["workers"] = [worker]
        elif worker and not first.needs:  # allowing other workers would loosen the resources too
            placement = {"workers": [worker], "allow_other_workers": True}
        jobs, keys = [self._job(flight) for flight in flights], [f"uqflow-{uuid.uuid4().hex}" for _ in flights]
        # A worker dies of a task whose function it cannot import. Within the task, that is only an error.
        task, jobs = (work, jobs) if large else (pickle.loads, [pickle.dumps(Call(work, (job,))) for job in jobs])
        with _however_large():
            futures = self.client.map(task, jobs, *large, key=keys, pure=False, priority=first.priority, **placement)
        assert self.client.loop is not None
        for future, flight in zip(futures, flights, strict=True):
            self._flights[future], flight.bound_to = flight, None if with_parcels else worker
            self.client.loop.add_callback(self._await, future)

    def _job(self, flight: _Flight) -> bytes:
        """Pickled here, since Dask would search through anything but bytes for futures."""
        flight.isolated = self._is_suspect(flight)
        return replace(Job.of(self._name, flight.batch, flight.parcels), suspects=frozenset(self._suspects)).packed()

    def _holder(self, parcel: Parcel) -> Future:
        # A task's result, unlike scattered data, is made again when the workers that hold it are lost.
        # Dask gives up on it too, though, if it was queued on too many workers that died.
        if parcel.token not in self._holders or self._holders[parcel.token].status == "error":
            with _however_large():
                key = f"parcel-{uuid.uuid4().hex}"
                self._holders[parcel.token] = self.client.submit(tuple, [parcel.token, parcel.data], key=key)
        return self._holders[parcel.token]

    async def _await(self, future: Future) -> None:
        try:
            self._ended.put((future, await future))
        except BaseException as error:  # cancellation included: the driver must hear of every ending
            self._ended.put((future, error))


@contextmanager
def _however_large() -> Iterator[None]:
    """Dask warns of a large model, and of the tasks for a thousand slots. The user can do nothing about either."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        yield


def _large(parcels: Iterable[Parcel]) -> list[Parcel]:
    return [parcel for parcel in parcels if len(parcel.data) > SMALL_PARCEL]


def _weight_of_losses(flight: _Flight) -> int:
    return sum(1 if loss.died else 2 for loss in flight.losses)


async def _end_run(name: str) -> None:
    """Stopping processes takes a moment, which the worker's event loop should not wait for."""
    await asyncio.to_thread(end_run, name)
