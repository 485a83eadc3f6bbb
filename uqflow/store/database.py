"""Opening a store's file safely, and the encoding of its numbers."""

from __future__ import annotations

import json
import os
import shutil
import sqlite3
import tempfile
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from .._util.types import Floats
from ..errors import StoreError
from .claims import ClaimLost
from .locking import has_locks, has_writer, sole_writer
from .schema import APPLICATION_ID, FORMAT_VERSION, show_as_current, upgrade

_BUSY_SECONDS = 120
_SMALLEST_PAGE = 512
_HEADER = 100  # bytes, among them a counter of the writes
_COPYING_ATTEMPTS = 100


def encode(values: Floats) -> tuple[int, bytes]:
    data = np.ascontiguousarray(values, dtype="<f8").tobytes()
    return zlib.crc32(data), data


def decode(crc: int, data: bytes, samples: int) -> Floats:
    """The `(samples, columns)` values of a row. They cannot be written to."""
    if not isinstance(data, bytes) or zlib.crc32(data) != crc:
        raise sqlite3.DatabaseError("stored numbers do not match their checksum")
    if not isinstance(samples, int) or samples < 1 or len(data) % (8 * samples):
        raise sqlite3.DatabaseError("stored numbers do not match their count")
    return np.frombuffer(data, dtype="<f8").reshape(samples, -1)


def parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (TypeError, ValueError):
        raise sqlite3.DatabaseError("a stored description is not valid JSON") from None


def insert(connection: sqlite3.Connection, statement: str, values: Sequence[object]) -> int:
    """Returns the id of the new row."""
    key = connection.execute(statement, values).lastrowid
    assert key is not None
    return key


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the cause and the remedy."""
    try:
        yield
    except ClaimLost:
        raise StoreError(
            f"the store {path} was taken over by a run on another machine while this one was suspended; this one has "
            "stopped, and all that it had saved is intact"
        ) from None
    except sqlite3.DatabaseError as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith("SQLITE_NOTADB"):
            raise _foreign(path) from None
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
            problem = (
                f"could not be written ({error}): the disk is probably full, or over its quota. All that was saved "
                "before is intact; free some space and run again to continue"
            )
        elif code.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            problem = "is locked by another program; close that program and run again"
        elif code.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY", "SQLITE_PERM")):
            problem = f"cannot be opened or written ({error}); check the permissions of the file and of its directory"
        else:
            problem = (
                f"is damaged ({error}), and was left as it is. Restore it from a copy, salvage it with the sqlite3 "
                "program's .recover command, or use a new store"
            )
        raise StoreError(f"the store {path} {problem}") from None


def _foreign(path: Path) -> StoreError:
    return StoreError(
        f"{path} is not a uqflow store, or its start is damaged; it was left as it is. Choose another path"
    )


def locate(path: object, *, create: bool) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"store must be the path of a file, such as 'runs.uqdb'; got {path!r}")
    located = Path(path).expanduser().resolve()
    if located.is_dir():
        raise StoreError(
            f"the store {located} is a directory; give the path of a file, such as {located / 'runs.uqdb'}"
        )
    if not (located.parent if create else located).exists():
        missing = f"the directory of the store {located}" if create else f"the store {located}"
        raise StoreError(f"{missing} does not exist; check the path")
    return located


def connect(path: Path, mode: str, *, writer: bool, locks: bool) -> sqlite3.Connection:
    """Open a store after checking that it is one. It uses a rollback journal, since WAL fails on network disks.

    The sole `writer` makes the store or brings it up to date. Readers leave its format alone.
    """
    size = path.stat().st_size if path.exists() else 0
    connection = sqlite3.connect(f"{path.as_uri()}?mode={mode}&nolock={not locks:d}", uri=True, timeout=_BUSY_SECONDS)
    try:
        application, version, pages = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
        # SQLite takes a file of one byte for an empty database.
        if mode == "rwc" and not pages and size != 1:
            version = 0
        elif application != APPLICATION_ID or version < 1:
            raise _foreign(path)
        elif version > FORMAT_VERSION:
            raise StoreError(
                f"the store {path} has the format version {version}, newer than the {FORMAT_VERSION} that this uqflow "
                "reads; it was left as it is. Upgrade uqflow"
            )
        elif path.stat().st_size % _SMALLEST_PAGE:
            raise sqlite3.DatabaseError("its end is cut off")
        # The full check compares the indexes with the rows, and so finds outputs that have moved to another sample.
        elif writer and (verdict := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        if writer:
            connection.execute("PRAGMA journal_mode = DELETE")  # a database browser may have switched it
            upgrade(connection, version)
        elif version < FORMAT_VERSION:
            show_as_current(connection, version)
    except UnicodeDecodeError:  # SQLite's message quotes the damage
        connection.close()
        raise sqlite3.DatabaseError("its schema is unreadable") from None
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def writing(path: object, *, create: bool) -> Iterator[tuple[Path, sqlite3.Connection]]:
    located = locate(path, create=create)
    with (
        explained(located),
        sole_writer(located) as locks,
        closing(connect(located, "rwc" if create else "rw", writer=True, locks=locks)) as connection,
    ):
        yield located, connection


@contextmanager
def appending(path: Path) -> Iterator[sqlite3.Connection]:
    """For one short write outside a run. Where there are locks, a run may be under way."""
    locks = has_locks(path)
    with (
        explained(path),
        nullcontext() if locks else sole_writer(path),
        closing(connect(path, "rw", writer=False, locks=locks)) as connection,
        connection,
    ):
        yield connection


@contextmanager
def reading(path: object) -> Iterator[tuple[Path, sqlite3.Connection]]:
    located = locate(path, create=False)
    locks, writable = has_locks(located), os.access(located, os.W_OK)
    with explained(located), ExitStack() as stack:
        # Readers too open for writing where they may, to roll back what a killed writer left half done.
        file, mode = located, "rw" if writable and locks else "ro"
        if not locks and has_writer(located, locks=False):
            file = _still_copy(located, Path(stack.enter_context(tempfile.TemporaryDirectory())))
        elif not locks and writable and _journal(located).exists():
            stack.enter_context(sole_writer(located))
            mode = "rw"
        yield located, stack.enter_context(closing(connect(file, mode, writer=False, locks=locks)))


def _journal(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def _still_copy(path: Path, folder: Path) -> Path:
    """Without locks a reader could meet a write half done, so it reads a copy that was made between two writes."""

    def changes() -> bytes:
        with path.open("rb") as file:
            return file.read(_HEADER)

    for _ in range(_COPYING_ATTEMPTS):
        before = changes()
        if not _journal(path).exists():
            copy = shutil.copyfile(path, folder / path.name)
            if not _journal(path).exists() and changes() == before:
                return copy
        time.sleep(0.05)
    raise StoreError(
        f"the store {path} is on a file system without locks, and a run writes to it too often for it to be read; "
        "try again, or wait for the run to end"
    )
