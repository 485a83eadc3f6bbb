"""Running batches on a Dask cluster."""

from __future__ import annotations

import inspect
import pickle
import queue
import time
import uuid
import warnings
from collections.abc import Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

from distributed import Client, Future, KilledWorker

from ..problem import Model
from .executor import Needs, needs_of
from .pickling import Parcel, pack
from .streams import Source
from .task import Batch, BatchResult
from .worker import Job, Missing, work

# A parcel up to this size rides along with every task, which costs less than a worker's asking for it.
_SMALL_PARCEL = 16_000
_POLL_SECONDS = 0.2
_RECOUNT_SECONDS = 1.0
# Dask gives up on a task at its fourth dead worker, so this is a hundred in all.
_MOST_RELAUNCHES = 25


@dataclass(frozen=True)
class _Flight:
    batch: Batch
    parcels: tuple[Parcel, ...]
    needs: Needs
    priority: int
    relaunches: int = 0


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
        self._parcels: dict[int, tuple[object, Parcel]] = {}
        self._holders: dict[str, Future] = {}
        self._flights: dict[Future, _Flight] = {}
        self._boarding: list[_Flight] = []
        self._ended: queue.SimpleQueue[tuple[Future, Any]] = queue.SimpleQueue()
        self._crashing: set[int] = set()
        self._slots: dict[Needs, int] = {}
        self._counted = 0.0
        self.slots_for(())

    @property
    def waiting_for(self) -> str:
        lacking = [needs for needs, slots in list(self._slots.items()) if not slots]
        if not lacking:
            return ""
        return "workers" + (
            " with " + ", ".join(f"{name}={amount:g}" for name, amount in lacking[0]) if lacking[0] else ""
        )

    def slots_for(self, needs: Needs) -> int:
        if needs not in self._slots:
            self._count_slots([*self._slots, needs])
        return self._slots[needs]

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None:
        parcels = [self._parcel(source, "the inputs or the sampler")]
        parcels += [self._parcel(model, f"model '{model.name}'") for model in models]
        self._boarding.append(_Flight(batch, tuple(parcels), needs_of(models), priority))

    def collect(self, *, wait: bool = True) -> list[tuple[Batch, BatchResult]]:
        # Tasks go to the scheduler together, which costs it far less than taking them one by one.
        boarding, self._boarding = self._boarding, []
        for _, together in groupby(boarding if wait else (), key=lambda flight: (flight.needs, flight.priority)):
            self._launch(list(together))
        try:
            ended = [self._ended.get(block=wait, timeout=_POLL_SECONDS)]
        except queue.Empty:
            ended = []
        ended += [self._ended.get() for _ in range(self._ended.qsize())]
        outcomes = []
        for future, result in ended:
            flight = self._flights.pop(future)
            future.release()
            if (outcome := self._settle(flight, result)) is not None:
                outcomes.append((flight.batch, outcome))
        # A lost scheduler must not cost the outcomes in hand, so it is only asked when there are none, or seldom.
        if wait and time.monotonic() - self._counted >= _RECOUNT_SECONDS:
            try:
                self._count_slots(list(self._slots))
            except ConnectionError:
                if not outcomes:
                    raise
        return outcomes

    def close(self) -> None:
        for future in [*self._flights, *self._holders.values()]:
            future.release()
        self._flights, self._holders = {}, {}

    def _settle(self, flight: _Flight, result: Any) -> BatchResult | None:
        """The flight's outcome, or `None` if it has to fly again."""
        if isinstance(result, BatchResult):
            self._crashing.update(result.crashed)
            return result
        if self.client.status != "running" or isinstance(result, CancelledError | OSError):
            return BatchResult([], [], _lost_scheduler(result))
        if isinstance(result, Missing):
            return self._relaunch(flight, worker=result.address)
        if isinstance(result, KilledWorker) and flight.relaunches < _MOST_RELAUNCHES:
            # The workers may have died of this batch, of a neighbour or of their time limit. Isolation tells which.
            return self._relaunch(replace(flight, relaunches=flight.relaunches + 1))
        if isinstance(result, KilledWorker):
            problem = (
                "a hundred workers died while they ran one batch; check their logs, and that their time and memory "
                "limits allow one evaluation of every model"
            )
            return BatchResult([], [], RuntimeError(problem))
        return BatchResult([], [], result)

    def _relaunch(self, flight: _Flight, worker: str | None = None) -> BatchResult | None:
        try:
            self._launch([flight], worker)
        except ConnectionError as error:  # raising it here would lose the outcomes in hand
            return BatchResult([], [], error)
        return None

    def _parcel(self, thing: object, description: str) -> Parcel:
        if id(thing) not in self._parcels:
            self._parcels[id(thing)] = (thing, pack(thing, description))
        return self._parcels[id(thing)][1]

    def _launch(self, flights: list[_Flight], worker: str | None = None) -> None:
        """Submit flights of one priority and needs. Only a `worker` that reported a large parcel missing is sent it."""
        if self.client.status != "running":
            raise _lost_scheduler(self.client.status)
        first = flights[0]
        large = [[self._holder(parcel)] for parcel in first.parcels if worker and len(parcel.data) > _SMALL_PARCEL]
        placement: dict[str, Any] = {"resources": dict(first.needs)} if first.needs else {}
        if worker and not first.needs:  # allowing other workers would loosen the resources too
            placement = {"workers": [worker], "allow_other_workers": True}
        jobs, keys = [self._job(flight) for flight in flights], [f"uqflow-{uuid.uuid4().hex}" for _ in flights]
        futures = self.client.map(work, jobs, *large, key=keys, pure=False, priority=first.priority, **placement)
        assert self.client.loop is not None
        for future, flight in zip(futures, flights, strict=True):
            self._flights[future] = flight
            self.client.loop.add_callback(self._await, future)

    def _job(self, flight: _Flight) -> bytes:
        """Pickled here, since Dask would search through anything but bytes for futures."""
        small = {parcel.token: parcel.data for parcel in flight.parcels if len(parcel.data) <= _SMALL_PARCEL}
        members = flight.batch.members
        suspects = members if flight.relaunches else tuple(self._crashing.intersection(members))
        return pickle.dumps(
            Job(replace(flight.batch, isolate=suspects), tuple(parcel.token for parcel in flight.parcels), small)
        )

    def _holder(self, parcel: Parcel) -> Future:
        # A task's result, unlike scattered data, is made again when the workers that hold it are lost.
        # Dask gives up on it too, though, if it was queued on too many workers that died.
        if parcel.token not in self._holders or self._holders[parcel.token].status == "error":
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                key = f"parcel-{uuid.uuid4().hex}"
                self._holders[parcel.token] = self.client.submit(tuple, [parcel.token, parcel.data], key=key)
        return self._holders[parcel.token]

    async def _await(self, future: Future) -> None:
        try:
            self._ended.put((future, await future))
        except BaseException as error:  # cancellation included: the driver must hear of every ending
            self._ended.put((future, error))

    def _count_slots(self, kinds: list[Needs]) -> None:
        try:
            if self.client.status != "running":
                raise OSError(self.client.status)
            if any(kinds):
                everyone = (
                    {"n_workers": -1} if "n_workers" in inspect.signature(self.client.scheduler_info).parameters else {}
                )
                described = self.client.scheduler_info(**everyone)["workers"].values()
                workers = [(worker["nthreads"], worker["resources"]) for worker in described]
            else:
                workers = [(threads, {}) for threads in self.client.nthreads().values()]
        except (OSError, RuntimeError, AttributeError) as error:  # a client that is closing has no scheduler attribute
            raise _lost_scheduler(error) from None
        self._slots = {
            needs: sum(
                min([threads, *(int(has.get(name, 0) / amount) for name, amount in needs)]) for threads, has in workers
            )
            for needs in kinds
        }
        self._counted = time.monotonic()


def _lost_scheduler(cause: object) -> ConnectionError:
    return ConnectionError(
        f"the Dask scheduler was lost, or it cancelled the run's tasks ({str(cause).strip() or type(cause).__name__}); "
        "start it again and repeat the run, which continues where it stopped if it has a store"
    )
