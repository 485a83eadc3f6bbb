"""Watching which files a model reads, so that a store can tell when its runs are out of date.

Python's audit events show every file that Python code opens, and every program, server or C function that it calls.
What those read in turn cannot be seen.
"""

from __future__ import annotations

import functools
import hashlib
import os
import site
import stat
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from types import FrameType
from typing import Any

OWN = "own"
"""In place of a digest: a scratch or output file, which the model writes itself."""
TOUCHED = "touched"
"""In place of a digest: a file that changed while the model ran, by a program that it started or by someone else."""

_SYSTEM = ("/proc", "/sys", "/dev", "/etc", "/bin", "/lib", "/usr/bin", "/usr/lib", "/usr/share", "/System")
_READERS_OF_CODE = ("importlib._bootstrap_external", "zipimport", "tokenize")
# A file that is written twice within one tick of its clock may keep its time, and some clocks tick slowly.
_SLOWEST_TICK_NS = 2 * 10**9

Stamp = tuple[int, ...]


@dataclass
class OpenedFiles:
    """`files` maps paths to the digests of their contents, or to `OWN` or `TOUCHED`.

    A path is relative if the model's was. `unseen` names what it called that may have read more, such as "a server".
    """

    files: dict[str, str] = field(default_factory=dict)
    unseen: set[str] = field(default_factory=set)

    def merge(self, other: OpenedFiles) -> None:
        self.files.update((path, digest) for path, digest in other.files.items() if self.files.get(path) != OWN)
        self.unseen |= other.unseen


@contextmanager
def watching(opened: OpenedFiles | None) -> Iterator[None]:
    """Add what this thread does in the block to `opened`, if there is one."""
    if opened is None:
        yield
        return
    _install_hook()
    outer, watch = _thread.watch, _Watch()
    _thread.watch = watch
    try:
        yield
    finally:
        _thread.watch = None
        opened.merge(watch.finish())
        _thread.watch = outer


def stamp_of(path: str) -> Stamp | None:
    """Something that changes whenever the file is written. `None` if it is no regular file."""
    try:
        found = os.stat(path)
    except (OSError, ValueError):
        return None
    return (found.st_ctime_ns, found.st_mtime_ns, found.st_size, found.st_ino) if stat.S_ISREG(found.st_mode) else None


def digest_of(path: str) -> str | None:
    """Of the file's contents. `None` if it cannot be read."""
    if (stamp := stamp_of(path)) is None:
        return None
    settled = time.time_ns() - stamp[0] > _SLOWEST_TICK_NS
    try:
        return (_digest if settled else _digest.__wrapped__)(path, stamp)
    except OSError:
        return None


@functools.lru_cache(maxsize=2**14)
def _digest(path: str, stamp: Stamp) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def is_users(path: str) -> bool:
    """Whether a file is the user's, and not part of the system, an installed package or a package's cache."""
    return not path.startswith(_foreign_folders()) and "/site-packages/" not in path


@functools.cache
def _foreign_folders() -> tuple[str, ...]:
    python = [os.path.dirname(os.__file__), os.path.dirname(sys.executable), *site.getsitepackages()]
    caches = [os.path.expanduser(f"~/{name}") for name in (".cache", ".config", "Library/Caches")]
    ours = os.path.dirname(os.path.dirname(__file__))
    return tuple(os.path.join(folder, "") for folder in (*_SYSTEM, *python, *caches, ours))


class _Watch:
    def __init__(self) -> None:
        self.started, self.folder = time.time_ns(), _working_directory()
        self.names: dict[str, str] = {}  # by absolute path, what to call the file
        self.stamps: dict[str, Stamp | None] = {}  # when it was first read; None for a file that the model writes
        self.unseen: set[str] = set()

    def note(self, given: Any, *, written: bool = False) -> None:
        if not isinstance(given, str | bytes | os.PathLike):
            return
        name = os.fsdecode(given)
        path = os.path.abspath(name)
        if (path in self.stamps and not written) or not is_users(path):
            return
        self.names[path] = os.path.normpath(name) if _working_directory() == self.folder else path
        self.stamps[path] = None if written else stamp_of(path)

    def on_open(self, path: Any, mode: str | None, flags: int) -> None:
        if sys._getframe(2).f_globals.get("__name__") not in _READERS_OF_CODE:
            self.note(path, written=bool(flags & (os.O_WRONLY | os.O_TRUNC | os.O_APPEND)))

    def lose_sight(self, what: str) -> None:
        if what not in self.unseen and not _imports_a_package():
            self.unseen.add(what)

    def on_listing(self, folder: Any) -> None:
        """A file that is added to the folder would go unnoticed."""
        by_model = sys._getframe(2).f_globals.get("__name__") not in _READERS_OF_CODE
        if by_model and not isinstance(folder, int) and is_users(os.path.abspath(os.fsdecode(folder or ".")) + os.sep):
            self.lose_sight("the list of a folder's files")

    def on_program(self, words: Iterable[Any], folder: Any = None) -> None:
        """The files that a command line names are taken as read: a script, say, and its input deck."""
        self.lose_sight("another program")
        for word in map(os.fsdecode, words):
            for part in {word, *word.replace("=", " ").split()}:
                path = os.path.join(os.fsdecode(folder or ""), part.strip("'\"<;"))
                if stamp_of(path):
                    self.note(path)

    def finish(self) -> OpenedFiles:
        # A quick program's output may be dated a little before the start.
        files, since = {}, self.started - _SLOWEST_TICK_NS * bool(self.unseen)
        for path, stamp in self.stamps.items():
            if (now := stamp_of(path)) is None:
                continue
            if stamp is None:
                files[self.names[path]] = OWN
            elif stamp != now or now[0] > since:
                files[self.names[path]] = TOUCHED
            elif digest := digest_of(path):
                files[self.names[path]] = digest
        return OpenedFiles(files, self.unseen)


def _imports_a_package() -> bool:
    """Packages look about as they load, which says nothing of the model."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and (caller := frame.f_back) is not None:
        if frame.f_code.co_name == "<module>" and caller.f_globals.get("__name__") == "importlib._bootstrap":
            return not is_users(frame.f_code.co_filename)
        frame = caller
    return False


def _working_directory() -> str:
    with suppress(OSError):  # a model may have removed it
        return os.getcwd()
    return ""


_EVENTS: dict[str, Callable[..., None]] = {
    "open": _Watch.on_open,
    "os.listdir": _Watch.on_listing,
    "os.scandir": _Watch.on_listing,
    "sqlite3.connect": _Watch.note,
    "os.rename": lambda watch, source, target, *_: watch.note(target, written=True),
    "subprocess.Popen": lambda watch, program, words, folder, _: watch.on_program(words, folder),
    "os.system": lambda watch, line: watch.on_program([line]),
    "os.posix_spawn": lambda watch, *_: watch.lose_sight("another program"),
    "os.fork": lambda watch: watch.lose_sight("another process"),
    "socket.connect": lambda watch, *_: watch.lose_sight("a server"),
    "ctypes.dlsym": lambda watch, *_: watch.lose_sight("compiled code"),
}


class _Thread(threading.local):
    watch: _Watch | None = None


_thread = _Thread()


@functools.cache
def _install_hook() -> None:
    """A hook cannot be removed, so only a process that has served a store gets one."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event in _EVENTS and (watch := _thread.watch) is not None:
            with suppress(OSError, TypeError, ValueError):  # an error here would become the model's
                _EVENTS[event](watch, *arguments)

    sys.addaudithook(hook)
