"""The models that a store holds: one for each revision of the code, its data files and its options."""

from __future__ import annotations

import json
import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass, replace

from .._util.checks import listing
from .._util.json import plain, rebuilt
from ..introspection.changes import scratch_of
from ..introspection.description import RELATIVE, VERSIONS, Description
from ..introspection.fingerprint import Fingerprint
from ..problem.misfit import Misfit
from ..problem.outputs import OutputLayout
from .database import insert, parsed


@dataclass(frozen=True)
class Revision:
    """One row of the table of models. Its runs are kept under `key`, which is not its own `row` if it is an alias."""

    row: int
    key: int
    name: str
    version: str | None
    fingerprint: Fingerprint
    scratch: dict[str, str]
    outputs: list[str] | None
    folder: str | None
    unseen: list[str] | None
    runs: int
    seconds: float


def revisions(connection: sqlite3.Connection) -> list[Revision]:
    """Newest first."""
    query = "SELECT model, SUM(count), TOTAL(1.0 * count * picoseconds) / 1e12 FROM outputs GROUP BY model"
    totals = {key: (runs, seconds) for key, runs, seconds in connection.execute(query)}
    rows = connection.execute(
        "SELECT m.id, holder.id, holder.name, m.version, m.fingerprint, m.scratch, holder.outputs, holder.folder, "
        "holder.unseen FROM models m JOIN models holder ON holder.id = IFNULL(m.alias_of, m.id) ORDER BY m.id DESC"
    )
    return [
        Revision(
            row,
            key,
            name,
            version,
            parsed(fingerprint),
            parsed(scratch),
            parsed(outputs or "null"),
            folder,
            parsed(unseen or "null"),
            *totals.get(key, (0, 0.0)),
        )
        for row, key, name, version, fingerprint, scratch, outputs, folder, unseen in rows
    ]


def add_revision(connection: sqlite3.Connection, now: Description, alias_of: int | None = None) -> int:
    columns = "name, first_name, version, dimension, fingerprint, scratch, alias_of"
    model = now.model
    values = (model.name, model.name, now.version, model.dimension, json.dumps(now.fingerprint), "{}", alias_of)
    return insert(connection, f"INSERT INTO models ({columns}) VALUES (?,?,?,?,?,?,?)", values)


def bring_up_to_date(connection: sqlite3.Connection, row: int, key: int, now: Description) -> None:
    """Record what may change while a model stays the same: its names and its folder."""
    outputs = now.model.outputs and json.dumps(now.model.outputs)
    values = (now.model.name, outputs, now.folder, key, key)
    connection.execute("UPDATE models SET name = ?, outputs = ?, folder = ? WHERE id = ? OR alias_of = ?", values)
    stored = parsed(connection.execute("SELECT fingerprint FROM models WHERE id = ?", (row,)).fetchone()[0])
    if VERSIONS in stored:
        stored[VERSIONS] = now.fingerprint[VERSIONS]
    for path, digest in now.fingerprint.items():
        if path.startswith(RELATIVE):
            absolute = path.removeprefix(RELATIVE)
            if stored.get(path) == digest or stored.get(absolute) == now.fingerprint[absolute]:
                stored |= {path: digest, absolute: now.fingerprint[absolute]}
    connection.execute("UPDATE models SET fingerprint = ? WHERE id = ?", (json.dumps(stored), row))


def note_scratch(connection: sqlite3.Connection, row: int, at_start: Description) -> None:
    """Remember what the function changed in itself during the run, which is no change of the model."""
    changed = scratch_of(at_start.fingerprint, Description.of(at_start.model).fingerprint)
    (known,) = connection.execute("SELECT scratch FROM models WHERE id = ?", (row,)).fetchone()
    connection.execute("UPDATE models SET scratch = ? WHERE id = ?", (json.dumps(parsed(known) | changed), row))


def read_layout(connection: sqlite3.Connection, key: int) -> OutputLayout | None:
    (text,) = connection.execute("SELECT layout FROM models WHERE id = ?", (key,)).fetchone()
    try:
        layout = rebuilt(OutputLayout, parsed(text)) if text else None
    except ValueError:
        raise sqlite3.DatabaseError("the description of a model's outputs is not valid") from None
    return layout


def write_layout(connection: sqlite3.Connection, key: int, layout: OutputLayout | None) -> None:
    connection.execute("UPDATE models SET layout = ? WHERE id = ?", (layout and json.dumps(plain(layout)), key))


def as_columns(layout: OutputLayout, names: Sequence[str]) -> OutputLayout:
    """The outputs of a table, which go by name: the same in another order, or the same places under other names."""
    if set(names) != set(layout.names):
        kept = set(names) & set(layout.names)
        if len(names) != len(layout.names) or any(names.index(name) != layout.names.index(name) for name in kept):
            raise Misfit(f"the outputs {listing(layout.names)} cannot be paired with {listing(names)}")
        layout = replace(layout, labelled=False).declared_as(names)
    return replace(layout, labelled=True)


def first_names(connection: sqlite3.Connection, key: int) -> list[tuple[str, str | None, int]]:
    """The name, the version and the revision with which the model, and then each alias, first entered the store."""
    return connection.execute(
        "SELECT first_name, version, (SELECT COUNT(*) FROM models WHERE first_name = m.first_name AND id <= m.id) "
        "FROM models m WHERE IFNULL(alias_of, id) = ? ORDER BY id",
        (key,),
    ).fetchall()
