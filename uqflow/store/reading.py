"""Looking into a store, also while a run writes to it."""

from __future__ import annotations

import sqlite3
import zlib
from dataclasses import dataclass

from .database import parsed, reading
from .locking import has_locks, has_writer
from .requests import pending_runs


@dataclass(frozen=True)
class ModelStatus:
    """`revision` counts the changes of the model of this name, from 1."""

    key: int
    name: str
    revision: int
    version: str | None
    evaluations: int
    failures: int
    seconds: float


@dataclass(frozen=True)
class RunStatus:
    """`state` is "running", "finished", "waiting" (for runs by hand), "corrected" (since it finished), "failed",
    "interrupted" or "killed".

    `progress` is the last `Snapshot`.

    `command` is the command line that started it, if any, and `verifies` whether it only checks a comparison.
    """

    number: int
    title: str
    seed: int
    state: str
    started: float
    updated: float
    progress: dict
    command: str
    verifies: bool


@dataclass(frozen=True)
class Status:
    path: str
    models: list[ModelStatus]
    runs: list[RunStatus]
    pending: dict[str, int]
    """By model, the runs that were handed out and have not been told."""


def stored_models(connection: sqlite3.Connection) -> list[ModelStatus]:
    """The models that have any runs."""
    totals = "SELECT model, SUM(count), TOTAL(1.0 * count * picoseconds) FROM outputs GROUP BY model"
    done = {key: (count, picoseconds / 1e12) for key, count, picoseconds in connection.execute(totals)}
    failed = dict(connection.execute("SELECT model, COUNT(*) FROM failures GROUP BY model"))
    models: list[ModelStatus] = []
    for key, name, version in connection.execute("SELECT id, name, version FROM models ORDER BY id").fetchall():
        if key in done or key in failed:
            count, seconds = done.get(key, (0, 0.0))
            revision = 1 + sum(model.name == name for model in models)
            models.append(ModelStatus(key, name, revision, version, count, failed.get(key, 0), seconds))
    return models


def read_status(path: object) -> Status:
    with reading(path) as (located, connection):
        live = has_writer(located, locks=has_locks(located))
        rows = connection.execute(
            "SELECT title, seed, state, started, updated, progress, command, verifies FROM runs ORDER BY id"
        ).fetchall()
        runs = []
        for number, (title, seed, state, started, updated, progress, command, verifies) in enumerate(rows, start=1):
            state = "killed" if state == "running" and not (live and number == len(rows)) else state
            runs.append(
                RunStatus(number, title, int(seed), state, started, updated, parsed(progress), command, bool(verifies))
            )
        return Status(str(path), stored_models(connection), runs, pending_runs(connection))


def read_outcomes(path: object, run: int | None = None) -> dict[int, bytes]:
    """JSON by the run's number: this run's outcome, or else the latest of each kind, newest first."""
    wanted = "SELECT MAX(run) FROM outcomes GROUP BY kind" if run is None else f"{run:d}"
    with reading(path) as (_, connection):
        query = f"SELECT run, crc, CAST(json AS BLOB) FROM outcomes WHERE run IN ({wanted}) ORDER BY run DESC"
        rows = connection.execute(query).fetchall()
        if any(not isinstance(text, bytes) or zlib.crc32(text) != crc for _, crc, text in rows):
            raise sqlite3.DatabaseError("a stored outcome does not match its checksum")
    return {number: text for number, _, text in rows}
