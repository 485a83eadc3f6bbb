"""Where a command runs its models."""

from __future__ import annotations

import asyncio
import logging
import os
import signal
import sys
import threading
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from ..._util.checks import whole_number

_CONNECT_SECONDS = 10
_GRACE_SECONDS = 1


@contextmanager
def connected(options: Namespace) -> Iterator[Any]:
    """What a run takes as its `client`. Runs by hand need a store, so `options` gains one if it has none."""
    if options.by_hand is None:
        with _dask_client(options.scheduler, options.workers) as client:
            yield client
        return
    from ...manual.by_hand import ByHand

    folder = ByHand(options.by_hand).folder
    options.store = options.store or folder / "runs.uqdb"
    # The models that run beside those by hand are cheap, so they get a cluster only if one is asked for.
    with _dask_client(options.scheduler, options.workers or (None if options.scheduler else 0)) as client:
        yield ByHand(folder, client=client)


@contextmanager
def _dask_client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler, or of a new cluster on loopback that ends with the block; `None` for no workers."""
    if workers is not None and whole_number("--workers", workers, least=0) == 0:
        yield None
        return
    import dask
    from distributed import Client, LocalCluster

    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise OSError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}); check that it is running, "
                "or leave out --scheduler to start a local cluster"
            ) from None
        with client:
            yield client
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    # Sampling profiles cost the workers time, and nobody is there to look at them.
    with (
        _unwinding_on_terminate(),
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=workers or cores,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster) as client,
    ):
        try:
            yield client
        except BaseException:
            cluster.sync(_stop_workers, cluster)
            raise


async def _stop_workers(cluster: Any) -> None:
    """An orderly shutdown would wait several seconds for evaluations that nobody wants any more."""
    await asyncio.gather(*(nanny.close(_GRACE_SECONDS) for nanny in cluster.workers.values()), return_exceptions=True)


@contextmanager
def _unwinding_on_terminate() -> Iterator[None]:
    """Let `kill` and a batch system's time limit shut the workers down, as Ctrl-C does."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
