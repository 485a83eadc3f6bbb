"""What the slots of a cluster would share: a process's state among threads, and scratch files among processes.

Python's audit events show a model about to change either, in time to stop it or to make it wait.
"""

from __future__ import annotations

import errno
import fcntl
import functools
import hashlib
import os
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from types import FunctionType, ModuleType
from typing import Any

from .._util.telling import Remark
from .opened_files import is_users
from .pickling import lazy_imports
from .reachable import OURS, codes_in, home_of

# Any other library may keep a solver's state in globals, where copying the model does not part it.
_THREAD_SAFE = frozenset(
    {"numpy", "scipy", "pandas", "xarray", "dateutil", "pytz", "cloudpickle", "psutil", "umbridge", "requests"}
    | {"dask", "distributed", *OURS, *sys.stdlib_module_names}
) - {"ctypes", "_ctypes"}
_PROCESS_EVENTS = frozenset(("os.chdir", "os.putenv", "os.unsetenv", "ctypes.dlopen"))
_PROGRAM_EVENTS = frozenset(("subprocess.Popen", "os.system"))
_CLOCK_TICK_NS = 10**7  # files are stamped by a coarser clock than ours
_REFUSED_IN_WORKERS = ("daemonic processes are not allowed", "main thread", "no current event loop")


class NeedsProcess(BaseException):
    """Ends a call that has to be made again in a process of its own. A model's `except Exception` lets it pass."""


def is_refusal(text: str) -> bool:
    """Whether a traceback is that of something which only a main thread, or a process that is no daemon, may do."""
    return any(words in text for words in _REFUSED_IN_WORKERS)


def needs_process(held: Iterable[Any], *, threaded: bool) -> bool:
    """Whether the things that a model holds show that it cannot run in a worker's process."""
    modules: set[str] = set()
    names: set[str] = set()
    for thing in held:
        if issubclass(type(thing), FunctionType | ModuleType | type):
            home, is_own = home_of(thing)
            if not is_own:
                modules.add(home)
            elif isinstance(thing, FunctionType):
                modules.update(lazy_imports(thing))
                names.update(name for code in codes_in(thing.__code__) for name in code.co_names)
    packages = {module.partition(".")[0] for module in modules}
    if "distributed" in packages:  # it may need its worker
        return False
    if names & {"Pool", "Process", "ProcessPoolExecutor"} and packages & {"multiprocessing", "concurrent"}:
        return True
    # NumPy's global generator is one for all threads, and so are the work arrays of SciPy's older integrators.
    uses_globals = {"random", "seed"} <= names or bool(names & {"ode", "odeint", "solve_ivp"})
    return threaded and (uses_globals or not packages <= _THREAD_SAFE)


class SharedStateMonitor:
    """Watches one slot's calls. A call that writes a file has it to itself until the call ends.

    In a `threaded` process, a call that would disturb the other threads raises `NeedsProcess` first. `waiting` is told
    when a wait for a file begins and ends. `findings` are for the user.
    """

    def __init__(self, name: str, *, threaded: bool) -> None:
        self.name, self.threaded = name, threaded
        self.waiting: Callable[[bool], None] = lambda _: None
        self.findings: set[str] = set()
        self.busy = False
        """Whether the call that is under way has anything to `release`."""
        self._held: list[int] = []
        self._launched = 0  # when this call first started a program
        self._left_by_program: list[set[str]] = [set(), set()]  # in the last call, and in this one
        self._programs_scratch: set[str] = set()

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install_hook()
        outer, _thread.monitor = _thread.monitor, self
        try:
            yield
        finally:
            _thread.monitor = outer
            self.release()

    def release(self) -> None:
        """End a call."""
        if self.busy:
            self.busy, self._launched, self._left_by_program = False, 0, [self._left_by_program[1], set()]
        while self._held:
            place = self._held.pop()
            with suppress(OSError):
                fcntl.lockf(_lock_file(), fcntl.LOCK_UN, 1, place)
            del _holders[place]

    def notice(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event in _PROCESS_EVENTS:
            if self.threaded and not _is_importing():
                raise NeedsProcess
        elif event in _PROGRAM_EVENTS:
            for path in sorted(self._programs_scratch):
                self._take(path)
            self.busy, self._launched = True, self._launched or time.time_ns()
        elif isinstance(arguments[0], str | bytes | os.PathLike) and (self._launched or _overwrites(arguments[2])):
            path = os.path.abspath(os.fsdecode(arguments[0]))
            if is_users(path) and not path.endswith(".log") and not _is_importing():
                if _overwrites(arguments[2]):
                    self._take(path)
                else:
                    self._check_origin(path, arguments[2])

    def _check_origin(self, path: str, flags: int) -> None:
        """What another program writes cannot be seen beforehand, only when it is read."""
        if flags & (os.O_WRONLY | os.O_RDWR) or os.stat(path).st_mtime_ns < self._launched - _CLOCK_TICK_NS:
            return
        self._left_by_program[1].add(path)
        if path in self._left_by_program[0] and not self._held:
            self._programs_scratch.add(path)
            self.findings.add(
                f"model '{self.name}' starts a program that writes {path} at every call. The calls now take turns, "
                "but the first ones may have read each other's output, which makes the result wrong; run the program "
                "in a tempfile.TemporaryDirectory() or through uq.Command, and give the model a new version="
            )

    def _take(self, path: str) -> None:
        # One byte of one file stands for each path. The kernel frees it if we die, and sees deadlocks coming.
        place = int.from_bytes(hashlib.blake2b(os.fsencode(path), digest_size=7).digest())
        if place in self._held:
            return
        if _holders.setdefault(place, self) is not self:  # such a lock does not part the threads of one process
            raise NeedsProcess
        self.busy = True
        self._held.append(place)
        try:
            fcntl.lockf(_lock_file(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, place)
        except (BlockingIOError, PermissionError):
            if not self.findings:
                self.findings.add(
                    Remark(
                        f"model '{self.name}' writes {path} in several calls, so those take turns; to run them side by "
                        "side, give each a tempfile.TemporaryDirectory(), or pass isolate=False if nothing reads it"
                    )
                )
            self._wait_for(place, path)

    def _wait_for(self, place: int, path: str) -> None:
        self.waiting(True)
        try:
            fcntl.lockf(_lock_file(), fcntl.LOCK_EX, 1, place)
        except OSError as error:
            if error.errno == errno.EDEADLK:
                raise RuntimeError(
                    f"another call of the model is writing {path}; give each call files of its own, with tempfile"
                ) from None
        finally:
            self.waiting(False)


def _overwrites(flags: int) -> bool:
    """Appending harms no other call, and a file that must be new is nobody else's."""
    return bool(flags & os.O_TRUNC) and not flags & os.O_EXCL


def _is_importing() -> bool:
    frame: Any = sys._getframe()
    while frame is not None and not frame.f_code.co_filename.startswith("<frozen importlib"):
        frame = frame.f_back
    return frame is not None


@functools.cache
def _lock_file() -> int:
    """Never closed, since that would free the locks of all threads."""
    path = os.path.join(tempfile.gettempdir(), f"uqflow-{os.getuid()}.lock")
    return os.open(path, os.O_RDWR | os.O_APPEND | os.O_CREAT | os.O_NOFOLLOW, 0o600)


class _Thread(threading.local):
    monitor: SharedStateMonitor | None = None


_thread = _Thread()
_holders: dict[int, SharedStateMonitor] = {}


def _forget_monitor() -> None:
    """A solver's own processes share its turn."""
    _thread.monitor = None


os.register_at_fork(after_in_child=_forget_monitor)


@functools.cache
def _install_hook() -> None:
    """A hook cannot be removed, so only workers and their children get one."""
    events = _PROCESS_EVENTS | _PROGRAM_EVENTS | {"open"}

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in events and (monitor := _thread.monitor) is not None:
            _thread.monitor = None
            try:
                with suppress(OSError):  # without locks, a model runs as it would without us
                    monitor.notice(event, arguments)
            finally:
                _thread.monitor = monitor

    sys.addaudithook(hook)
