"""Where a command runs its models."""

from __future__ import annotations

import asyncio
import json
import logging
import os
import re
import signal
import sys
import threading
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from multiprocessing import resource_tracker
from pathlib import Path
from typing import Any

from ..._util.checks import whole_number
from ..._util.telling import say

_CONNECT_SECONDS = 10
_GRACE_SECONDS = 1


@contextmanager
def connected(options: Namespace) -> Iterator[Any]:
    """What a run takes as its `client`. Runs by hand or in a queue need a store, so `options` may gain one."""
    scheduler = options.scheduler if options.scheduler_file is None else _address_in(options.scheduler_file)
    if (around := _elsewhere(options)) is None:
        with _dask_client(scheduler, options.workers) as client:
            yield client
        return
    options.store = options.store or around().folder / "runs.uqdb"
    # The models that run beside those are cheap, so they get a cluster only if one is asked for.
    with _dask_client(scheduler, options.workers or (None if scheduler else 0)) as client:
        yield around(client=client)


def _elsewhere(options: Namespace) -> Callable[..., Any] | None:
    """What makes the `ByHand` or the `Queue` that is asked for, given the client of the other models."""
    from ...execution.queue import Queue
    from ...manual.by_hand import ByHand

    if options.queue is None:
        for name in ("jobs", "job_options", "job_model", "max_jobs", "no_wait"):
            if getattr(options, name):
                raise ValueError(f"--{name.replace('_', '-')} is for a queue; add --queue slurm, or --queue pbs")
        return None if options.by_hand is None else partial(ByHand, options.by_hand)
    if options.by_hand is not None:
        raise ValueError("--queue and --by-hand are two ways to have the runs made; give one of them")
    parts = [[*re.split(r":\s*(?=-)", one, maxsplit=1), ""] for one in options.job_model or ()]
    given: dict[str, Any] = {"models": {name: flags for name, flags, *_ in parts} or None, "wait": not options.no_wait}
    given |= {} if options.max_jobs is None else {"max_jobs": options.max_jobs}
    return partial(Queue, options.queue, options.jobs or "jobs", options.job_options or "", **given)


def _address_in(file: str) -> str:
    """A job script may start the scheduler and the run together, so the file is given a moment to appear."""
    deadline, told = time.monotonic() + _CONNECT_SECONDS, False
    while True:
        try:
            return str(json.loads(Path(file).expanduser().read_text())["address"])
        except FileNotFoundError:
            problem = "does not exist"
        except (OSError, ValueError, KeyError, TypeError):
            problem = "holds no scheduler's address"
        if time.monotonic() > deadline:
            raise ValueError(f"{file} {problem}; start a scheduler with `dask scheduler --scheduler-file {file}`")
        if not told:
            say(f"waiting for a scheduler to write {file}")
        told = True
        time.sleep(0.1)


@contextmanager
def _dask_client(scheduler: str | None, workers: int | None) -> Iterator[Any]:
    """A client of the scheduler, or of a new cluster on loopback that ends with the block; `None` for no workers."""
    if workers is not None and whole_number("--workers", workers, least=0) == 0:
        yield None
        return
    from distributed import Client

    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS)
        except (OSError, ValueError) as error:
            raise OSError(
                f"cannot reach a Dask scheduler at {scheduler} ({error}); check that it is running, "
                "or leave out --scheduler and --scheduler-file to start a local cluster"
            ) from None
        with client:
            yield client
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    with _local_client(workers or cores or 1) as client:
        yield client


@contextmanager
def _local_client(workers: int) -> Iterator[Any]:
    import dask
    from distributed import Client, LocalCluster

    settings = {
        "distributed.worker.profile.enabled": False,  # profiles cost the workers time, and nobody looks at them
        "distributed.deploy.lost-worker-timeout": "365d",  # a worker that is restarting is not lost
    }
    with ExitStack() as stack:
        stack.enter_context(_unwinding_on_terminate())
        stack.enter_context(dask.config.set(settings))
        interruptible = stack.enter_context(_holding_interrupts())
        cluster = stack.enter_context(
            LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        )
        client = stack.enter_context(Client(cluster))
        try:
            with interruptible():
                yield client
        except BaseException:
            cluster.sync(_stop_workers, cluster)
            raise


async def _stop_workers(cluster: Any) -> None:
    """An orderly shutdown would wait several seconds for evaluations that nobody wants any more."""
    import psutil

    programs = []
    for nanny in (nanny for nanny in cluster.workers.values() if nanny.pid):
        with suppress(psutil.Error):
            programs += psutil.Process(nanny.pid).children(recursive=True)
    await asyncio.gather(*(nanny.close(_GRACE_SECONDS) for nanny in cluster.workers.values()), return_exceptions=True)
    for program in programs:  # those that the models started, and that Ctrl-C has not reached
        with suppress(psutil.Error):
            program.terminate()


@contextmanager
def _holding_interrupts() -> Iterator[Callable[[], AbstractContextManager[None]]]:
    """Ctrl-C takes effect only within the context that this gives, and then once, so that no shutdown is cut short.

    The threads and processes that start outside that context never hear of it. A terminal sends it to workers too,
    and each would print a traceback.
    """
    if threading.current_thread() is not threading.main_thread() or not callable(signal.getsignal(signal.SIGINT)):
        yield nullcontext
        return
    heard: list[int] = []

    def interrupt(*_: Any) -> None:
        signal.signal(signal.SIGINT, lambda *_: None)
        raise KeyboardInterrupt

    @contextmanager
    def interruptible() -> Iterator[None]:
        signal.signal(signal.SIGINT, interrupt)
        try:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
            if heard:
                interrupt()
            yield
        finally:
            signal.signal(signal.SIGINT, lambda *_: None)

    resource_tracker.ensure_running()  # it unblocks the signal in whichever thread starts it
    earlier = signal.signal(signal.SIGINT, lambda number, _: heard.append(number))
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield interruptible
    finally:
        signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        signal.signal(signal.SIGINT, earlier)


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
