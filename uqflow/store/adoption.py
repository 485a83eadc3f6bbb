"""Letting a changed or renamed model keep its stored runs, on the user's word that its outputs are the same."""

from __future__ import annotations

import sqlite3

from .._util.checks import listing
from ..errors import StoreError
from .database import writing
from .models import Revision, first_names, read_layout, revisions, write_layout
from .rows import remove_outputs


def adopt(path: object, name: str, old_name: str | None = None) -> tuple[int, str]:
    """Give the newest model of this name the runs of the one before it, or of `old_name`.

    Returns how many there were, and the name that they had.
    """
    with writing(path, create=False) as (_, connection), connection:
        stored = revisions(connection)
        if old_name and not any(one.name == name for one in stored):
            connection.execute("UPDATE models SET name = ? WHERE name = ?", (name, _newest(stored, old_name).name))
            return _newest(stored, old_name).runs, old_name
        new = _newest(stored, name)
        earlier = [one for one in stored if one.key != new.key and one.runs]
        first_name = first_names(connection, new.key)[0][0]
        if first_name != name and old_name in (None, first_name) and not any(one.name == name for one in earlier):
            return new.runs, first_name  # the runs have followed it already
        old = _newest(earlier, old_name) if old_name else _predecessor(connection, earlier, new)
        _merge(connection, new, old)
        return old.runs, old.name


def _newest(stored: list[Revision], name: str) -> Revision:
    for revision in stored:
        if revision.name == name:
            return revision
    raise StoreError(
        f"the store has no model {name!r}; it has {', '.join(dict.fromkeys(one.name for one in reversed(stored)))}. "
        "If it is one of these under a new name, say which with --from NAME"
    )


def _predecessor(connection: sqlite3.Connection, earlier: list[Revision], new: Revision) -> Revision:
    """The revision before, or else the only model that has never been in one hierarchy with this one."""
    if namesakes := [one for one in earlier if one.name == new.name]:
        return namesakes[0]
    query = "SELECT other.model FROM places own JOIN places other ON other.call = own.call WHERE own.model = ?"
    beside = {key for (key,) in connection.execute(query, (new.key,))}
    names = {one.name for one in earlier if one.key < new.key} - {one.name for one in earlier if one.key in beside}
    if len(names) == 1:
        return _newest(earlier, names.pop())
    if names:
        raise StoreError(f"model {new.name!r} may have been {listing(sorted(names))}; say which with --from NAME")
    raise StoreError(
        f"the store has seen no change of model {new.name!r}; start a run with the changed model first, "
        "and stop it once it has warned of the change"
    )


def _merge(connection: sqlite3.Connection, new: Revision, old: Revision) -> None:
    """The new model becomes an alias of the old, so that a resumed run finds all as it left it."""
    keys = {"new": new.key, "old": old.key, "name": new.name}
    _join_layouts(connection, new, old)
    query = "SELECT stream, replicate, start, count FROM outputs WHERE model = :old"
    for stream, replicate, start, count in connection.execute(query, keys).fetchall() if new.runs else ():
        remove_outputs(connection, (stream, new.key, replicate), start, count)
    for statement in (
        "UPDATE models SET vouched_for = (SELECT MAX(run) FROM outputs WHERE model = :old) WHERE id = :old",
        "UPDATE outputs SET model = :old WHERE model = :new",
        "DELETE FROM failures WHERE model IN (:old, :new)",
        "DELETE FROM files WHERE model = :old",
        "UPDATE files SET model = :old WHERE model = :new",
        "UPDATE requests SET model = :old WHERE model = :new",
        "UPDATE places SET model = :old WHERE model = :new",
        "UPDATE models SET (folder, outputs) = (SELECT folder, outputs FROM models WHERE id = :new) WHERE id = :old",
        "UPDATE models SET alias_of = :old WHERE :new IN (id, alias_of)",
        "UPDATE models SET name = :name WHERE :old IN (id, alias_of)",
    ):
        connection.execute(statement, keys)


def _join_layouts(connection: sqlite3.Connection, new: Revision, old: Revision) -> None:
    """Outputs may have been renamed, but those of both models must lie in the same places."""
    before, now = read_layout(connection, old.key), read_layout(connection, new.key)
    query = "SELECT COUNT(DISTINCT LENGTH(data) / count) FROM outputs WHERE model IN (?, ?)"
    (widths,) = connection.execute(query, (old.key, new.key)).fetchone()
    moved = before and now and any(before[name].slice != now[name].slice for name in {*before.names} & {*now.names})
    if widths > 1 or moved:
        raise StoreError(
            f"model {new.name!r} has other outputs than before, or the same in another order, so it cannot take the "
            "earlier runs; return them as they were"
        )
    if now or old.outputs != new.outputs:
        write_layout(connection, old.key, now)
