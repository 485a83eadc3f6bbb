"""Calling a model in a process of its own, where it can be stopped and where its crash harms nothing else.

Dask's workers are daemons, which `multiprocessing` refuses to give children, so the child is a plain subprocess. It
lives for many calls, and talks over a pair of pipes.
"""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from multiprocessing.connection import Connection
from typing import Any
from weakref import WeakKeyDictionary

from ..problem import Model
from .faults import ModelFault, describe_exception
from .pickling import pack, unpack

_IDLE_SECONDS = 10.0
_START = "import sys; sys.path[:] = sys.argv[3:]; from uqflow.execution.isolation import serve; serve()"


received: WeakKeyDictionary[Model, bytes] = WeakKeyDictionary()
"""The parcels that a worker's models came in. A worker cannot pack them again, as it lacks the user's files."""


class Child:
    """Stands in for a model's function. A timeout or a crash ends the process, and the next call starts another."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.crashed = False
        self._parcel = received.get(model) or _packed(model)
        self._process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        from .._util.processes import ProcessTree  # psutil is slow to import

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
        try:
            self._exchange(self._parcel, None)
        except ModelFault as fault:
            self.stop()
            raise RuntimeError(
                f"model '{self.model.name}' could not be loaded in a process of its own: {fault.reason}\n{fault.trace}"
            ) from None

    def __call__(self, *arguments: Any) -> Any:
        self.start()
        return self._exchange(pickle.dumps(arguments), self.model.timeout)

    def _exchange(self, request: bytes, timeout: float | None) -> Any:
        from .._util.processes import describe_exit

        assert self._process is not None
        deadline = time.monotonic() + (timeout or float("inf"))
        try:
            self._requests.send_bytes(request)
            # A process that the model forked may hold the pipe open after the model's own has died.
            while not self._replies.poll(max(min(deadline - time.monotonic(), 1), 0)):
                if self._process.poll() is not None:
                    raise EOFError
                if time.monotonic() >= deadline:
                    raise ModelFault(f"it timed out, and was stopped after its timeout of {timeout:g} s", slow=True)
            reply = self._replies.recv()
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(1)
            ending, self.crashed = describe_exit(self._process.returncode or 0), True
            self.stop()
            raise ModelFault(f"its process crashed: it {ending}") from None
        except BaseException:
            self.stop()
            raise
        if isinstance(reply, ModelFault):
            raise reply
        return reply

    def stop(self) -> None:
        if self._process is not None:
            self._process = None
            with closing(self._tree), self._requests, self._replies:
                self._tree.stop()


def _packed(model: Model) -> bytes:
    try:
        return pack(model, "it").data
    except TypeError as error:
        raise TypeError(
            f"model '{model.name}' has a timeout, so it runs in a process of its own, but it cannot be sent there "
            f"({error.__cause__}); create open files, locks and connections inside the function"
        ) from None


_idle: dict[Child, threading.Timer] = {}
_lock = threading.Lock()


@contextmanager
def isolated(model: Model) -> Iterator[Child]:
    """Borrow a running child for `model`. One that nobody borrows again soon is stopped."""
    with _lock:
        child = next((child for child in _idle if child.model is model), None)
        if child is not None:
            _idle.pop(child).cancel()
    child = child or Child(model)
    try:
        child.start()
        yield child
    finally:
        with _lock:
            timer = _idle[child] = threading.Timer(_IDLE_SECONDS, stop_idle, [child])
            timer.daemon = True
            timer.start()


def stop_idle(only: Child | None = None) -> None:
    with _lock:
        children = [child for child in _idle if only in (None, child)]
        for child in children:
            _idle.pop(child).cancel()
    for child in children:
        child.stop()


def serve() -> None:
    """The child's main loop."""
    requests, replies = Connection(int(sys.argv[1]), writable=False), Connection(int(sys.argv[2]), readable=False)
    for connection in (requests, replies):
        os.set_inheritable(connection.fileno(), False)
    function = None
    with suppress(EOFError, BrokenPipeError):
        while True:
            request = requests.recv_bytes()
            try:
                if function is None:
                    function, reply = unpack(request).ready().function, pickle.dumps(None)
                else:
                    reply = pickle.dumps(function(*pickle.loads(request)))
            except (Exception, SystemExit) as error:
                reply = pickle.dumps(ModelFault(*describe_exception(error)))
            sys.stdout.flush()
            replies.send_bytes(reply)
