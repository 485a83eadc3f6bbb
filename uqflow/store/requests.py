"""The runs that have been handed out, and what is told of them later.

A request is committed before anyone sees its id. It is pending until the store has an output or a failure in its place.
"""

from __future__ import annotations

import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..errors import Failure
from ..problem import Model
from ..problem.model import NoFunction
from ..problem.outputs import OutputLayout
from .database import parsed
from .models import read_layout, write_layout
from .rows import insert_failure, insert_outputs, outputs_of, points_at, remove_failures, remove_outputs

# A failure that was told is final, however many retries a later call allows.
_ANY_RETRIES = 2**31


@dataclass(frozen=True)
class StoredRequest:
    """One run of the model that is kept under `key`. `run` is the call that asked for it."""

    connection: sqlite3.Connection
    run: int
    stream: int
    key: int
    replicate: int
    index: int

    @classmethod
    def find(cls, connection: sqlite3.Connection, name: str) -> StoredRequest | None:
        query = "SELECT run, stream, model, replicate, start FROM requests WHERE id = ?"
        row = connection.execute(query, (name,)).fetchone()
        return row and cls(connection, *row)

    @property
    def model(self) -> Model:
        return self._described(self.key)

    @property
    def peers(self) -> dict[int, Model]:
        """By key, the models of the call that asked for it, cheapest first."""
        query = "SELECT model FROM places JOIN runs USING (call) WHERE runs.id = ? ORDER BY position"
        return {key: self._described(key) for (key,) in self.connection.execute(query, (self.run,)).fetchall()}

    @property
    def outputs(self) -> Floats | None:
        """Those that the store has for it, in the model's layout."""
        rows = list(outputs_of(self.connection, self.stream, self.key, Block(self.replicate, 1, self.index, 1)))
        return rows[0].values[0] if rows else None

    @property
    def has_failed(self) -> bool:
        query = "SELECT 1 FROM failures WHERE (stream, model, replicate, start) = (?,?,?,?)"
        return bool(self.connection.execute(query, (*self._sequence, self.index)).fetchone())

    def layout(self, key: int | None = None) -> OutputLayout | None:
        """That of the stored outputs of its model, or of a peer; `None` if there are none."""
        key = self.key if key is None else key
        row = self.connection.execute("SELECT LENGTH(data) / 8 / count FROM outputs WHERE model = ?", (key,)).fetchone()
        return row and (read_layout(self.connection, key) or OutputLayout.plain(row[0], self._described(key).outputs))

    def discard(self) -> None:
        remove_outputs(self.connection, self._sequence, self.index, 1)
        if self.layout() is None:
            write_layout(self.connection, self.key, None)

    def save(self, values: Floats, layout: OutputLayout) -> None:
        """They count as made by the latest call, so that they change the course of no call that is under way."""
        (latest,) = self.connection.execute("SELECT MAX(id) FROM runs").fetchone()
        if self.layout() is None:
            write_layout(self.connection, self.key, layout)
        insert_outputs(self.connection, self._sequence, self.index, values[None], (0, latest, False))
        remove_failures(self.connection, self._sequence, self.index, 1)

    def save_failure(self, reason: str) -> None:
        model = self.model
        point = points_at(self.connection, self.stream, self.replicate, self.index, 1)[0, : model.dimension]
        failure = Failure(model.name, tuple(point.tolist()), reason)
        insert_failure(self.connection, self._sequence, self.index, failure, (0, False), (_ANY_RETRIES, None))

    def withdraw_outcomes(self) -> None:
        """After a correction, the answers of this model's calls with this seed are out of date."""
        calls = "SELECT call FROM places JOIN streams USING (seed) WHERE streams.id = ? AND model = ?"
        self.connection.execute(
            f"UPDATE runs SET state = 'corrected' WHERE state = 'finished' AND id >= ? AND call IN ({calls})",
            (self.run, self.stream, self.key),
        )
        self.connection.execute("DELETE FROM outcomes WHERE run IN (SELECT id FROM runs WHERE state = 'corrected')")

    @property
    def _sequence(self) -> tuple[int, int, int]:
        return self.stream, self.key, self.replicate

    def _described(self, key: int) -> Model:
        """Its name, and what it declares. Telling needs no more, so the user's code is not looked at."""
        query = "SELECT name, outputs, dimension FROM models WHERE id = ?"
        name, outputs, dimension = self.connection.execute(query, (key,)).fetchone()
        return Model(NoFunction(), 1, name=name, outputs=parsed(outputs or "null"), dimension=dimension)


def add_requests(
    connection: sqlite3.Connection, run: int, stream: int, key: int, requests: Iterable[tuple[str, int, int]]
) -> None:
    """Each has an id, a replicate and an index. One that the store has already stays as it is."""
    rows = ((name, run, stream, key, replicate, index) for name, replicate, index in requests)
    connection.executemany("INSERT OR IGNORE INTO requests VALUES (?,?,?,?,?,?)", rows)


def note_estimate(connection: sqlite3.Connection, run: int, estimate: str) -> None:
    """What a call that waits for its runs has to show so far."""
    connection.execute("UPDATE runs SET progress = json_set(progress, '$.estimate', ?) WHERE id = ?", (estimate, run))


def pending_runs(connection: sqlite3.Connection) -> dict[str, int]:
    """By the model's name."""
    same = "(stream, model, replicate) = (r.stream, r.model, r.replicate)"
    query = (
        "SELECT name, COUNT(*) FROM (SELECT DISTINCT stream, model, replicate, start FROM requests) r "
        "JOIN models ON models.id = r.model "
        f"WHERE NOT EXISTS (SELECT 1 FROM failures WHERE {same} AND start = r.start) "
        f"AND NOT IFNULL((SELECT start + count > r.start FROM outputs WHERE {same} AND start <= r.start "
        "ORDER BY start DESC LIMIT 1), 0) GROUP BY name ORDER BY MIN(r.model)"
    )
    return dict(connection.execute(query))
