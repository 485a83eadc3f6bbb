"""Watching a cluster for whatever keeps a run from making progress: saying so, and mending it or giving up."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

from distributed import Client, LocalCluster

from .._util.telling import say
from .executor import Needs
from .worker import other_versions, versions

PATIENCE_SECONDS = 3.0
"""How long something may stand still before the user is told."""
GIVE_UP_SECONDS = 30.0
"""How long to wait for what nothing is going to mend."""
_ANSWER_SECONDS, _DEAD_SCHEDULER_SECONDS = 5.0, 300.0
_SILENT_WORKER_SECONDS = 15.0
_START_SECONDS = 120.0  # a worker may take this long to start on a busy machine
_OTHERS_BYTES = 2**20  # a worker that holds more data than this for others is not ours to restart
RESUME = "repeat the run, which continues where it stopped if it has a store"

_checked: WeakKeyDictionary[Client, set[str]] = WeakKeyDictionary()


class Loss(NamedTuple):
    """A worker that has gone, with the keys of the tasks that it had. It `died` unless it was retired."""

    keys: frozenset[str]
    died: bool
    moment: float

    @property
    def how(self) -> str:
        return "died, of a crash or of a limit on memory or time," if self.died else "reached the end of its lifetime"


class Supervisor:
    """`workers` is what the scheduler last said of each, by address. `used` are those that have run our batches."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.workers: dict[str, dict[str, Any]] = {}
        self.used: set[str] = set()
        self._since: dict[object, float] = {}
        self._said: set[object] = set()
        self._lost: set[str] = set()
        self._restarted: set[str | None] = set()  # by nanny
        self._last_loss: Loss | None = None  # of a worker that had tasks

    def look(self) -> None:
        """Ask the scheduler about its workers. Raises ConnectionError if it is lost, RuntimeError if they differ."""
        identity = self._ask(lambda scheduler: scheduler.identity())
        silence = self._lasted("scheduler", identity is None)
        if identity is None:
            self._say_once("scheduler", "the Dask scheduler does not answer; waiting for it")
            if silence > _DEAD_SCHEDULER_SECONDS:
                raise lost_scheduler(f"no answer for {silence:.0f} s")
            return
        self.workers = identity["workers"]
        self._check_versions()

    def slots_for(self, needs: Needs) -> int:
        return sum(
            min([worker["nthreads"], *(int(worker["resources"].get(name, 0) / amount) for name, amount in needs)])
            for worker in self.workers.values()
            if not _is_paused(worker)
        )

    def losses(self) -> list[Loss]:
        """The workers that have gone since the last call."""
        found = []
        for moment, event in self._ask(lambda scheduler: scheduler.events(topic="all")) or ():
            if isinstance(event, dict) and event.get("action") == "remove-worker" and event["worker"] not in self._lost:
                self._lost.add(event["worker"])
                found.append(Loss(frozenset(event["processing-tasks"]), not event.get("expected"), moment))
        self._last_loss = next((loss for loss in reversed(found) if loss.keys), self._last_loss)
        return found

    def paused_for_good(self) -> list[str]:
        """The workers that Dask has paused, and that run nothing which could free their memory by ending."""
        stuck = {address: _is_paused(worker) and not _is_executing(worker) for address, worker in self.workers.items()}
        return [address for address in stuck if self._lasted(("paused", address), stuck[address]) > PATIENCE_SECONDS]

    def tasks_on(self, addresses: list[str]) -> set[str]:
        processing = self._ask(lambda scheduler: scheduler.processing(workers=addresses)) if addresses else None
        return set().union(*(processing or {}).values())

    def restart(self, address: str) -> None:
        """Restart a paused worker that this run has filled. One paused before gets one try, if it is needed."""
        worker = self.workers[address]
        is_ours = address in self.used or not (self.slots_for(()) or worker.get("nanny") in self._restarted)
        may = is_ours and worker.get("nanny") and worker.get("metrics", {}).get("managed_bytes", 0) < _OTHERS_BYTES
        cause = f"Dask has paused the worker at {address}, since its memory is near the limit of {_limit(worker)}"
        if self._say_once(("paused", address), cause + ("; restarting it" if may else "")) and may:
            self._restarted.add(worker["nanny"])
            self._lost.add(address)  # its end is no news
            self._lasted("slots", False)
            self._ask(lambda _: self.client.restart_workers([address], raise_for_error=False))
            del self.workers[address]

    def attend(self, lacking: Iterable[Needs]) -> None:
        """Say what the batches that have no slot wait for. Raises RuntimeError if it is not going to come."""
        needs = next(iter(lacking), None)
        paused = list(filter(_is_paused, self.workers.values()))
        # A paused worker may well go on once it has finished its batch.
        waited = self._lasted("slots", needs is not None and not any(map(_is_executing, paused)))
        self._revive()
        if needs is None or waited < PATIENCE_SECONDS:
            return
        if paused:
            cause = f"they are paused, since their memory is near the limit of {_limit(paused[0])}"
            remedy = "restart them with more memory, or pass isolate=True to a model that leaks"
        else:
            cause, remedy = "the cluster has none", "start some"
            if self._last_loss is not None and not self.workers:
                cause = f"the last one {self._last_loss.how} before its work was done"
                remedy = "start some whose limits on memory and time allow one evaluation"
        self._say_once("slots", f"waiting for {workers_with(needs)}: {cause}")
        cluster = self._local_cluster()
        is_starting = cluster is not None and len(cluster.worker_spec) > len(self.workers)
        if waited > (_START_SECONDS if is_starting else GIVE_UP_SECONDS) and (paused or cluster is not None):
            raise RuntimeError(f"waited {waited:.0f} s for {workers_with(needs)}: {cause}; {remedy}, and {RESUME}")

    def point_out_silent_workers(self) -> None:
        for address, worker in self.workers.items():
            if self._since.setdefault(("seen", address), worker["last_seen"]) != worker["last_seen"]:
                self._since["seen", address] = worker["last_seen"]
                self._lasted(("silent", address), False)
            if self._lasted(("silent", address), True) > _SILENT_WORKER_SECONDS:
                self._say_once(
                    ("silent", address),
                    f"the worker at {address} has not been heard from for {_SILENT_WORKER_SECONDS:.0f} s. It is "
                    "frozen, or a model holds Python's lock, which isolate=True avoids; Dask replaces it after its "
                    "worker-ttl",
                )

    def _local_cluster(self) -> LocalCluster | None:
        """The client's own cluster, if that is on this machine and of a fixed size."""
        cluster = self.client.cluster
        return cluster if isinstance(cluster, LocalCluster) and not getattr(cluster, "_adaptive", None) else None

    def _revive(self) -> None:
        """A local cluster closes for good a worker that happens to be down some seconds after an earlier death."""
        cluster = self._local_cluster()
        is_wanted = self._last_loss is not None and (self._last_loss.died or not self.workers)
        is_short = cluster is not None and is_wanted and len(cluster.workers) < len(cluster.worker_spec)
        if self._lasted("short", is_short) > 1 and cluster is not None:
            del self._since["short"]
            cluster.scale(len(cluster.worker_spec))

    def _check_versions(self) -> None:
        """Before anything is sent. A worker that does not answer in time checks for itself, with every batch."""
        checked = _checked.setdefault(self.client, set())
        if not (new := sorted(self.workers.keys() - checked)):
            return
        question = {"op": "versions", "packages": ["uqflow"]}
        answers = self._ask(lambda scheduler: scheduler.broadcast(msg=question, workers=new, on_error="ignore"))
        for address, answer in (answers or {}).items():
            has = answer["packages"]
            there = {"Python": ".".join(has["python"].split(".")[:2]), "uqflow": has.get("uqflow")}
            if error := other_versions(address, versions(), there):
                raise error
        checked.update(new)

    def _ask(self, question: Callable[..., Any]) -> Any:
        """The scheduler's answer, or `None` if it takes too long."""
        try:
            if self.client.status != "running":
                raise OSError(self.client.status)
            with suppress(TimeoutError):
                return self.client.sync(question, self.client.scheduler, callback_timeout=_ANSWER_SECONDS)
        except (OSError, RuntimeError, AttributeError) as error:  # a client that is closing has no scheduler
            raise lost_scheduler(error) from None

    def _lasted(self, state: object, holds: bool) -> float:
        """For how many seconds a state has held without a break."""
        if holds:
            return time.monotonic() - self._since.setdefault(state, time.monotonic())
        self._since.pop(state, None)
        self._said.discard(state)
        return 0.0

    def _say_once(self, state: object, text: str) -> bool:
        if is_news := state not in self._said:
            self._said.add(state)
            say(text)
        return is_news


def workers_with(needs: Needs) -> str:
    return "workers" + (" with " + ", ".join(f"{name}={amount:g}" for name, amount in needs) if needs else "")


def _is_paused(worker: dict[str, Any]) -> bool:
    return worker.get("status") == "paused"


def _is_executing(worker: dict[str, Any]) -> bool:
    return bool(worker.get("metrics", {}).get("task_counts", {}).get("executing"))


def _limit(worker: dict[str, Any]) -> str:
    return f"{(worker.get('memory_limit') or 0) / 1e6:,.0f} MB"


def lost_scheduler(cause: object) -> ConnectionError:
    return ConnectionError(
        f"the Dask scheduler was lost, or it cancelled the run's tasks ({str(cause).strip() or type(cause).__name__}); "
        f"start it again and {RESUME}"
    )
