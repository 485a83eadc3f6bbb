"""Calling a model in a process of its own, where it can be stopped, and where it harms nothing else.

Dask's workers are daemons, which `multiprocessing` refuses to give children, so the child is a plain subprocess. It
lives for many calls, and talks over a pair of pipes.
"""

from __future__ import annotations

import math
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Container
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import psutil

from .._util.processes import ProcessTree, describe_exit
from .._util.types import Floats
from ..errors import ModelError
from ..introspection.opened_files import OpenedFiles
from ..introspection.pickling import unpack
from ..introspection.reachable import home_of, reachable
from ..problem import Model
from ..problem.misfit import Misfit
from ..problem.returned import Part
from .faults import ModelFault, describe_exception
from .slots import Site, Slot

_START = "import sys; sys.path[:] = sys.argv[3:]; from uqflow.execution.isolation import serve; serve()"
_POLL_SECONDS = 0.1
# Shares of a worker's memory limit. Dask pauses a worker at 0.8.
CROWDED, LEAKED = 0.7, 0.1


class _Reply(NamedTuple):
    """`outcome` is the outputs, or the exception to raise in their place."""

    outcome: Any
    opened: OpenedFiles | None
    findings: set[str]
    cold: bool


class Child:
    """A slot's process. A timeout, a crash or a leak ends it, and the next call starts another.

    Unless the user `asked` for it, it stands in for a worker, whose death Dask would answer with another attempt.
    """

    def __init__(self, model: Model, parcel: bytes, site: Site, *, asked: bool) -> None:
        self.name, self._parcel, self._site = model.name, parcel, site
        self.cold = True
        self.findings: set[str] = set()
        self._timeout = None if getattr(model.function, "enforces_timeout", False) else model.timeout
        self._forgives = not asked
        self._process: subprocess.Popen[bytes] | None = None
        self._started = False
        self._memory = self._memory_when_warm = 0
        self._measured = 0.0

    def start(self, opened: OpenedFiles | None) -> None:
        """Start the process and set the model up in it, unless that is done."""
        if self._process is not None and self._process.poll() is None:
            return
        self.stop()
        self._tree = ProcessTree()
        (their_in, our_out), (our_in, their_out) = os.pipe(), os.pipe()
        self._requests, self._replies = Connection(our_out, readable=False), Connection(our_in, writable=False)
        arguments = [sys.executable, "-c", _START, str(their_in), str(their_out), *map(str, sys.path)]
        try:
            self._process = self._tree.start(arguments, {}, pass_fds=(their_in, their_out))
        except BaseException:
            self._tree.close()
            raise
        finally:
            os.close(their_in)
            os.close(their_out)
        # A second process would replay the random numbers of the first, as one in another slot would.
        site = Site(among_others=self._site.among_others or self._started, in_driver=False)
        self._started = True
        try:
            self._exchange((self._parcel, site), opened, None)
        except ModelFault as fault:
            self.stop()
            raise RuntimeError(
                f"model '{self.name}' could not be loaded in a process of its own: {fault.reason}\n{fault.trace}"
            ) from None
        except BaseException:
            self.stop()
            raise

    def call(self, points: Floats, rng: np.random.Generator | None, opened: OpenedFiles | None) -> list[Part]:
        self.start(opened)
        try:
            parts: list[Part] = self._exchange((points, rng), opened, self._timeout)
        except ModelFault as fault:
            if fault.slow or self._process is not None or not self._forgives:
                raise
            self._forgives = False  # for good, if it crashes again
            parts, self._forgives = self.call(points, rng, opened), True
        self._end_if_leaking()
        return parts

    def _exchange(self, request: tuple[Any, ...], opened: OpenedFiles | None, timeout: float | None) -> Any:
        assert self._process is not None
        try:
            self._requests.send_bytes(pickle.dumps((*request, opened is not None)))
            reply = self._receive(timeout)
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            ending = describe_exit(self._process.returncode or 0)
            self.stop()
            raise ModelFault(f"its process crashed: it {ending}") from None
        except BaseException:
            self.stop()
            raise
        self.cold = reply.cold
        self.findings |= reply.findings
        if opened is not None and reply.opened is not None:
            opened.merge(reply.opened)
        if isinstance(reply.outcome, BaseException):
            raise reply.outcome
        return reply.outcome

    def _receive(self, timeout: float | None) -> _Reply:
        """Before its reply, the child may say that it begins or ends a wait for its turn, which stops the clock."""
        assert self._process is not None
        deadline, left = time.monotonic() + (timeout or math.inf), 0.0
        while True:
            if self._replies.poll(max(min(deadline - time.monotonic(), _POLL_SECONDS), 0)):
                message = self._replies.recv()
                if isinstance(message, _Reply):
                    return message
                deadline, left = (math.inf, deadline - time.monotonic()) if message else (time.monotonic() + left, 0)
            elif self._process.poll() is not None:  # a process that the model forked may hold the pipe open
                raise EOFError
            elif time.monotonic() >= deadline:
                raise ModelFault(f"it timed out, and was stopped after its timeout of {timeout:g} s", slow=True)
            else:
                self._measure()

    def _measure(self) -> None:
        limit, self._measured = self._site.memory_limit, time.monotonic()
        if not limit or self._process is None:
            return
        with suppress(psutil.Error):
            self._memory = psutil.Process(self._process.pid).memory_info().rss
        if self._memory > limit:
            self.findings.add(
                f"model '{self.name}' took more memory than a worker's limit of {limit / 1e6:,.0f} MB. It ran in a "
                "process of its own, which Dask does not limit; give the workers more memory"
            )

    def _end_if_leaking(self) -> None:
        limit = self._site.memory_limit
        if not limit or (self._memory_when_warm and time.monotonic() - self._measured < _POLL_SECONDS / 10):
            return
        self._measure()
        self._memory_when_warm = self._memory_when_warm or self._memory
        if self._memory > max(CROWDED * limit / self._site.threads, self._memory_when_warm + LEAKED * limit):
            self.findings.add(leak(self.name))
            self.stop()

    def stop(self) -> None:
        self.cold, self._memory, self._memory_when_warm = True, 0, 0
        if self._process is not None:
            self._process = None
            with closing(self._tree), self._requests, self._replies:
                self._tree.stop()


def leak(model: str) -> str:
    return (
        f"model '{model}' filled most of a worker's memory, perhaps by a leak, so it ran in a process of its own, "
        "which is renewed when it has grown"
    )


def serve() -> None:
    """The child's main loop. The first request brings the model, and each later one a call."""
    requests, replies = Connection(int(sys.argv[1]), writable=False), Connection(int(sys.argv[2]), readable=False)
    for connection in (requests, replies):
        os.set_inheritable(connection.fileno(), False)
    slot: Slot | None = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            *request, watched = requests.recv()
            opened = OpenedFiles() if watched else None
            outcome: Any = None
            try:
                if slot is None:
                    slot = _loaded(request[0], request[1], replies)
                    with slot.entered(opened):
                        slot.set_up()
                else:
                    with slot.entered(opened):
                        outcome = slot.call(*request)
            except (Exception, SystemExit) as error:
                # A fault of the factory, or of the parameters that its function has, ends the run.
                is_fatal = slot is not None and slot.function is None and isinstance(error, ModelError | TypeError)
                is_ours = is_fatal or isinstance(error, Misfit)
                outcome = error if is_ours else ModelFault(*describe_exception(error))
            with suppress(OSError, ValueError):
                sys.stdout.flush()
            replies.send(_Reply(outcome, opened, slot.findings() if slot else set(), slot is None or slot.cold))


def _loaded(parcel: bytes, site: Site, replies: Connection) -> Slot:
    unpacked = unpack(parcel)
    model = unpacked.ready()
    _publish(model, imported_later=unpacked.files)
    slot = Slot(model, site)
    if slot.monitor is not None:
        slot.monitor.waiting = replies.send
    return slot


def _publish(model: Model, imported_later: Container[str]) -> None:
    """Put the user's functions and classes where `multiprocessing` looks for them, as it sends them by name."""
    for thing in reachable(model.function):
        if not issubclass(type(thing), FunctionType | type) or not thing.__qualname__.isidentifier():
            continue
        name, is_own = home_of(thing)
        if is_own and (name in sys.modules or name not in imported_later):
            module = sys.modules.setdefault(name, ModuleType(name))
            vars(module).setdefault(thing.__qualname__, thing)
            path = getattr(thing, "__globals__", {}).get("__file__")
            if path and os.path.exists(path) and not hasattr(module, "__file__"):  # a spawned process imports it
                module.__file__ = path
                sys.path.append(str(Path(path).parents[name.count(".")]))
