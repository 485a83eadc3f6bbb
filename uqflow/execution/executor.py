"""Where batches run."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from concurrent import futures
from typing import Any, Protocol

from ..placement.streams import Source
from ..problem import Model
from .slots import Site, Slot
from .task import Batch, BatchResult, run_batch

Needs = tuple[tuple[str, float], ...]
"""The Dask worker resources that a batch takes."""


def needs_of(models: Sequence[Model]) -> Needs:
    """A batch runs its models one after another, so it takes the most that any of them does."""
    needs: dict[str, float] = {}
    for model in models:
        for name, amount in (model.resources or {}).items():
            needs[name] = max(needs.get(name, 0), amount)
    return tuple(sorted(needs.items()))


class Executor(Protocol):
    @property
    def remote(self) -> bool:
        """Whether a batch has to travel, so that it pays to queue more than there are slots."""

    @property
    def waiting_for(self) -> str:
        """What keeps batches from starting, if anything."""

    def slots_for(self, needs: Needs) -> int:
        """How many batches with these needs can run at once just now."""

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None: ...

    def collect(self, *, wait: bool = True) -> list[tuple[Batch, BatchResult]]:
        """The batches that have ended. Waits a moment if there are none, and may still return none."""

    def close(self) -> None:
        """Abandon the batches in flight and free what was held for them."""


class InProcess:
    """Runs each batch as it is submitted."""

    remote = False
    waiting_for = ""

    def __init__(self) -> None:
        self._ended: list[tuple[Batch, BatchResult]] = []
        self._slots: dict[Model, Slot] = {}

    def slots_for(self, needs: Needs) -> int:
        return 1

    def submit(self, batch: Batch, source: Source, models: Sequence[Model], priority: int) -> None:
        self._slots.update((model, Slot.of(model, Site())) for model in models if model not in self._slots)
        self._ended.append((batch, run_batch(batch, source, [self._slots[model] for model in models])))

    def collect(self, *, wait: bool = True) -> list[tuple[Batch, BatchResult]]:
        ended, self._ended = self._ended, []
        return ended

    def close(self) -> None:
        self._ended = []
        while self._slots:
            self._slots.popitem()[1].close()


def executor_for(client: Any) -> Executor:
    """`None` means Dask's current client if the user has made one, and this process otherwise."""
    distributed = sys.modules.get("distributed")
    if client is None:
        try:
            client = distributed and distributed.Client.current()
        except ValueError:
            return InProcess()
        if client is None or client.status != "running":
            return InProcess()
    if isinstance(client, futures.Executor):
        from .pool import InPool

        return InPool(client)
    if distributed is None or not isinstance(client, distributed.Client):
        raise TypeError(
            f"client must be a distributed.Client, a concurrent.futures.Executor or a uq.Queue, got {client!r}; for "
            "Dask, connect with Client(address or cluster)"
        )
    from .cluster import OnCluster

    return OnCluster(client)
