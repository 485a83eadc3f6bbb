"""The store's file: its format, and opening it safely."""

from __future__ import annotations

import json
import os
import sqlite3
import zlib
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._util.types import Floats
from ..errors import StoreError
from .schema import APPLICATION_ID, FORMAT_VERSION, show_as_current, upgrade

_BUSY_SECONDS = 120
_SMALLEST_PAGE = 512


def encode(values: Floats) -> tuple[int, bytes]:
    data = np.ascontiguousarray(values, dtype="<f8").tobytes()
    return zlib.crc32(data), data


def decode(rows: Sequence[tuple[int, bytes]], samples: int) -> Floats:
    """Join (crc, data) rows that hold this many samples in all."""
    if any(not isinstance(data, bytes) or zlib.crc32(data) != crc for crc, data in rows):
        raise sqlite3.DatabaseError("stored numbers do not match their checksum")
    values = np.frombuffer(b"".join(data for _, data in rows), dtype="<f8")
    if not samples or len(values) % samples:
        raise sqlite3.DatabaseError("stored numbers do not match their count")
    return values.reshape(samples, -1)


def parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (TypeError, ValueError):
        raise sqlite3.DatabaseError("a stored description is not valid JSON") from None


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn SQLite's errors into ones that name the cause and the remedy."""
    try:
        yield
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


def connect(path: Path, *, create: bool) -> sqlite3.Connection:
    """Open a store after checking that it is one. It uses a rollback journal, since WAL fails on network disks.

    `create` is for the sole writer, which makes the store or brings it up to date. Readers leave its format alone.
    """
    # Readers too open for writing where they may, to roll back what a killed writer left half done.
    mode = "rwc" if create else "rw" if os.access(path, os.W_OK) else "ro"
    size = path.stat().st_size if path.exists() else 0
    connection = sqlite3.connect(f"{path.as_uri()}?mode={mode}", uri=True, timeout=_BUSY_SECONDS)
    try:
        application, version, pages = (
            connection.execute(f"PRAGMA {name}").fetchone()[0]
            for name in ("application_id", "user_version", "page_count")
        )
        # SQLite takes a file of one byte for an empty database.
        if create and not pages and size != 1:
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
        elif create and (verdict := connection.execute("PRAGMA integrity_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict.splitlines()[-1])
        if create:
            connection.execute("PRAGMA journal_mode = DELETE")  # a database browser may have switched it
            upgrade(connection, version)
        elif version < FORMAT_VERSION:
            show_as_current(connection)
    except UnicodeDecodeError:  # SQLite's message quotes the damage
        connection.close()
        raise sqlite3.DatabaseError("its schema is unreadable") from None
    except BaseException:
        connection.close()
        raise
    return connection


@contextmanager
def reading(path: object) -> Iterator[tuple[Path, sqlite3.Connection]]:
    located = locate(path, create=False)
    with explained(located), closing(connect(located, create=False)) as connection:
        yield located, connection


def _lock_path(path: Path) -> Path:
    return path.with_name(path.name + "-lock")


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold an empty database beside the store locked. The system frees the lock however its holder dies."""
    lock = _lock_path(path)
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
                raise StoreError(
                    f"the store {path} is in use by another run, and takes only one writer; wait for that run to end "
                    "(`uqflow status` shows it), or use another store"
                ) from None
            try:
                yield
            finally:
                with suppress(OSError):
                    lock.unlink()
            return


def has_writer(path: Path) -> bool:
    try:
        with closing(sqlite3.connect(f"{_lock_path(path).as_uri()}?mode=ro", uri=True, timeout=0)) as connection:
            connection.execute("PRAGMA schema_version")
    except sqlite3.OperationalError as error:
        return error.sqlite_errorname == "SQLITE_BUSY"
    return False
