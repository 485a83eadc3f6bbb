"""One writer at a time, also on a file system that has no locks, as some of those of clusters have none."""

from __future__ import annotations

import errno
import json
import os
import socket
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from ..errors import StoreError

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)


def has_locks(path: Path) -> bool:
    """Tried on a file beside the store, since closing the store itself would free this process's locks on it."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name[:100]}-") as trial:
            fcntl.lockf(trial, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno in _NO_LOCKS:
            return False
        if error.errno in (errno.EACCES, errno.EROFS):  # this process is no writer there, and so holds no lock
            try:
                with path.open("rb") as file:
                    fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except OSError as reading_error:
                return reading_error.errno not in _NO_LOCKS
    return True


@contextmanager
def sole_writer(path: Path, *, locks: bool) -> Iterator[None]:
    """A machine with locks and one without may share a folder, so the first also heeds the claims of the second."""
    if locks and (claim := _live_claim(path)):
        raise _claimed(path, claim)
    with _locked(path) if locks else _claiming(path):
        yield


def has_writer(path: Path, *, locks: bool) -> bool:
    if _live_claim(path):
        return True
    if not locks:
        return False
    try:
        with closing(sqlite3.connect(f"{_beside(path, 'lock').as_uri()}?mode=ro", uri=True, timeout=0)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorname == "SQLITE_BUSY"
    return False


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}-{ending}")


def _in_use(path: Path) -> str:
    return (
        f"the store {path} is in use by another run, and takes only one writer; wait for that run to end "
        "(`uqflow status` shows it), or use another store"
    )


@contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Hold an empty database beside the store locked. The system frees the lock however its holder dies."""
    lock = _beside(path, "lock")
    while True:
        with closing(sqlite3.connect(lock, timeout=1)) as connection:
            try:
                opened = lock.stat().st_ino
                connection.execute("PRAGMA journal_mode = OFF")
                connection.execute("BEGIN EXCLUSIVE")
                if lock.stat().st_ino != opened:
                    continue
            except FileNotFoundError:  # the last writer has just left, and removed the file
                continue
            except sqlite3.OperationalError as error:
                if error.sqlite_errorname != "SQLITE_BUSY":
                    raise
                raise StoreError(_in_use(path)) from None
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


@contextmanager
def _claiming(path: Path) -> Iterator[None]:
    """Put up a file that names this process, and go ahead only if no other live process has done the same.

    Of two that start together, at least one sees the other's file.
    """
    import psutil

    process = {"host": socket.gethostname(), "pid": os.getpid(), "started": psutil.Process().create_time()}
    try:
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f"{path.name}-writer-")
    except OSError as error:
        raise StoreError(f"the store {path} cannot be written ({error.strerror}); check its directory") from None
    own = Path(name)
    try:
        with os.fdopen(descriptor, "w") as file:
            json.dump(process, file)
        own.chmod(0o644)
        if claim := _live_claim(path, own):
            raise _claimed(path, claim)
        yield
    finally:
        own.unlink(missing_ok=True)


def _live_claim(path: Path, own: Path | None = None) -> Path | None:
    """Claims of dead processes are cleared away. A process on another machine cannot be asked, and counts as live."""
    prefix = f"{path.name}-writer-"
    for claim in (path.parent / name for name in _names_in(path.parent) if name.startswith(prefix)):
        with suppress(OSError, ValueError, LookupError, TypeError):  # it is gone, or is not yet written
            if claim != own and _is_live(json.loads(claim.read_text())):
                return claim
            if claim != own:
                claim.unlink()
    return None


def _names_in(folder: Path) -> list[str]:
    with suppress(OSError):
        return os.listdir(folder)
    return []


def _is_live(process: dict) -> bool:
    import psutil

    if process["host"] != socket.gethostname():
        return True
    try:
        found = psutil.Process(process["pid"])
        return abs(found.create_time() - process["started"]) < 60 and found.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _claimed(path: Path, claim: Path) -> StoreError:
    return StoreError(
        f"{_in_use(path)}. Its file system has no locks, so a run that was killed on another machine still seems to "
        f"go on; if the one named in {claim} has ended, delete that file"
    )
