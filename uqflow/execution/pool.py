"""Running batches on any executor of `concurrent.futures`."""

from __future__ import annotations

import queue
import uuid
from collections.abc import Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from dataclasses import dataclass

from ..introspection.pickling import Parcel
from ..placement.streams import Source
from ..problem import Model
from .executor import Needs
from .task import Batch, BatchResult
from .worker import Job, Missing, Parcels, end_run, work_in_pool

_POLL_SECONDS = 0.2
# The standard library's pools, loky's, mpi4py's and executorlib's say their size under these names.
_SIZES = ("_max_workers", "num_workers", "max_workers")
_SLOTS_IF_UNKNOWN = 64


@dataclass(frozen=True)
class _Flight:
    batch: Batch
    parcels: tuple[Parcel, ...]


class InPool:
    """The pool stays the user's, who shuts it down."""

    remote = True
    waiting_for = ""

    def __init__(self, pool: Executor) -> None:
        self._pool, self._name, self._parcels = pool, uuid.uuid4().hex, Parcels()
        sizes = (getattr(pool, name, None) for name in _SIZES)
        self._slots = next((size for size in sizes if isinstance(size, int) and size > 0), _SLOTS_IF_UNKNOWN)
        self._flights: dict[Future[BatchResult | Missing], _Flight] = {}
        self._ended: queue.SimpleQueue[Future[BatchResult | Missing]] = queue.SimpleQueue()

    def slots_for(self, needs: Needs) -> int:
        return self._slots

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None:
        self._launch(_Flight(batch, self._parcels.of(source, models)))

    def collect(self, *, wait: bool = True) -> list[tuple[Batch, BatchResult]]:
        try:
            ended = [self._ended.get(block=wait, timeout=_POLL_SECONDS)]
        except queue.Empty:
            return []
        outcomes = []
        for future in [*ended, *(self._ended.get() for _ in range(self._ended.qsize()))]:
            flight = self._flights.pop(future)
            try:
                if isinstance(outcome := future.result(), Missing):
                    self._launch(flight, whole=True)
                    continue
            except (Exception, CancelledError) as error:  # raising it here would lose the outcomes in hand
                outcome = BatchResult(error=self._explained(error))
            outcomes.append((flight.batch, outcome))
        return outcomes

    def close(self) -> None:
        for future in self._flights:
            future.cancel()
        end_run(self._name)  # for threads; other processes drop an idle run by themselves

    def _launch(self, flight: _Flight, *, whole: bool = False) -> None:
        packed = Job.of(self._name, flight.batch, flight.parcels, whole=whole).packed()
        try:
            future = self._pool.submit(work_in_pool, packed, self._slots)
        except RuntimeError as error:
            raise self._explained(error) from None
        self._flights[future] = flight
        future.add_done_callback(self._ended.put)

    def _explained(self, error: BaseException) -> RuntimeError:
        remedy = "make a new one and run again, which a store lets go on from the runs that have finished"
        if isinstance(error, BrokenExecutor):
            remedy += ". If a model can crash, give it isolate=True, so that a crash is a failure of that run alone"
        elif isinstance(error, ImportError):
            remedy = "start its workers from the same environment as this process"
        cause = f"{type(error).__name__}: {error}".rstrip(": .")
        return RuntimeError(f"the {type(self._pool).__name__} cannot run the models ({cause}); {remedy}")
