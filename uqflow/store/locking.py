"""One writer at a time. The file systems of clusters may have no locks, or locks that only one node sees.

So a writer takes a lock if it can, and always puts up a claim.
"""

from __future__ import annotations

import errno
import sqlite3
import sys
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from ..errors import StoreError
from .claims import claiming, in_use, live_claims

_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP, errno.ENOTSUP)


def has_locks(path: Path) -> bool:
    """Whether it has locks that hold against the present writer, if there is one."""
    return _grants_locks(path) and (all(claim.is_local for claim in live_claims(path)) or _is_locked(path))


def _grants_locks(path: Path) -> bool:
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
def sole_writer(path: Path) -> Iterator[bool]:
    """Gives whether the file system grants locks."""
    locks = _grants_locks(path)
    with _locked(path) if locks else nullcontext(), claiming(path):
        yield locks


def has_writer(path: Path, *, locks: bool) -> bool:
    return bool(live_claims(path)) or (locks and _is_locked(path))


def _is_locked(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{_beside(path, 'lock').as_uri()}?mode=ro", uri=True, timeout=0)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorname == "SQLITE_BUSY"
    return False


def _beside(path: Path, ending: str) -> Path:
    return path.with_name(f"{path.name}-{ending}")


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
                raise StoreError(in_use(path)) from None
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return
