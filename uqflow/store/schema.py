"""The tables of a store. A new store is an empty one of format 1, upgraded like any other."""

from __future__ import annotations

import json
import sqlite3
from contextlib import suppress

FORMAT_VERSION = 3
APPLICATION_ID = int.from_bytes(b"uqdb")

# Arrays are little-endian float64, a row per sample, and `crc` is their CRC-32. Lists and maps are JSON.
_FORMAT_1 = """
CREATE TABLE inputs (id INTEGER PRIMARY KEY, names TEXT NOT NULL, probe BLOB NOT NULL);
CREATE TABLE models (
    id INTEGER PRIMARY KEY, name TEXT NOT NULL, version TEXT, outputs TEXT, dimension INTEGER,
    fingerprint TEXT NOT NULL, scratch TEXT NOT NULL
);
CREATE TABLE streams (
    id INTEGER PRIMARY KEY, inputs INTEGER NOT NULL REFERENCES inputs, sampler TEXT NOT NULL,
    sampler_digest TEXT NOT NULL, seed TEXT NOT NULL, finest INTEGER NOT NULL, serial INTEGER NOT NULL,
    dimension INTEGER NOT NULL, longest INTEGER NOT NULL DEFAULT 0,
    UNIQUE (inputs, sampler_digest, seed, finest, serial, dimension)
);
CREATE TABLE points (
    stream INTEGER NOT NULL REFERENCES streams, replicate INTEGER NOT NULL, start INTEGER NOT NULL,
    count INTEGER NOT NULL, crc INTEGER NOT NULL, data BLOB NOT NULL
);
CREATE INDEX points_by_position ON points (stream, replicate, start);
CREATE TABLE outputs (
    stream INTEGER NOT NULL REFERENCES streams, model INTEGER NOT NULL REFERENCES models, replicate INTEGER NOT NULL,
    start INTEGER NOT NULL, count INTEGER NOT NULL, picoseconds INTEGER NOT NULL, crc INTEGER NOT NULL,
    data BLOB NOT NULL
);
CREATE INDEX outputs_by_position ON outputs (stream, model, replicate, start);
CREATE TABLE failures (
    stream INTEGER NOT NULL REFERENCES streams, model INTEGER NOT NULL REFERENCES models, replicate INTEGER NOT NULL,
    start INTEGER NOT NULL, picoseconds INTEGER NOT NULL, retries INTEGER NOT NULL, timeout REAL,
    input TEXT NOT NULL, reason TEXT NOT NULL, traceback TEXT NOT NULL,
    PRIMARY KEY (stream, model, replicate, start)
);
CREATE TABLE runs (
    id INTEGER PRIMARY KEY, title TEXT NOT NULL, seed TEXT NOT NULL, uqflow TEXT NOT NULL, started REAL NOT NULL,
    updated REAL NOT NULL, state TEXT NOT NULL, progress TEXT NOT NULL, command TEXT NOT NULL, verifies INTEGER NOT NULL
);
CREATE TABLE outcomes (
    run INTEGER PRIMARY KEY REFERENCES runs, kind TEXT NOT NULL, crc INTEGER NOT NULL, json TEXT NOT NULL
);
"""

_COLUMNS_OF_FORMAT_2 = {
    "inputs": {
        "kinds": "TEXT",  # the columns that hold "integers", and by column the "texts" that its codes stand for
    },
    "models": {
        "first_name": "TEXT",  # tables of runs by hand go by it; `name` follows a renaming
        "alias_of": "INTEGER REFERENCES models",  # the model that holds its runs, since their outputs are the same
        "folder": "TEXT",  # where its code lay
        "layout": "TEXT",  # the names, shapes and axes of its outputs, in the order in which they are stored
        "unseen": "TEXT",  # what it was seen to call whose own reading cannot be watched
        "vouched_for": "INTEGER",  # the last run whose outputs the user has declared to be still right
    },
    "outputs": {
        "run": "INTEGER NOT NULL DEFAULT 0",  # the run that made them
        "cold": "INTEGER NOT NULL DEFAULT 0",  # whether they were a first call, whose time includes any set-up
    },
    "failures": {
        "cold": "INTEGER NOT NULL DEFAULT 0",
    },
    "runs": {
        "call": "TEXT",  # a digest that is the same when a call is repeated or resumed
    },
}
_TABLES_OF_FORMAT_2 = """
CREATE INDEX outputs_by_model ON outputs (model, run, stream, replicate, start, count, picoseconds);
CREATE TABLE places (
    call TEXT, seed TEXT NOT NULL, position INTEGER NOT NULL, model INTEGER NOT NULL REFERENCES models,
    place INTEGER NOT NULL
);
CREATE INDEX places_by_call ON places (call);
CREATE TABLE files (
    model INTEGER NOT NULL REFERENCES models, path TEXT NOT NULL, digest TEXT NOT NULL, PRIMARY KEY (model, path)
);
"""

_COLUMNS_OF_FORMAT_3 = {
    "streams": {
        "kind": "TEXT",  # "sample", "weighted", "chosen" or "mixed"; see `placement.streams.Kind`
        "definition": "TEXT",  # the sampler, and any proposal, strata or swapped columns
    },
}
# A request is one run that was handed out by the call `run`. It is pending until it has an output or a failure.
# A goal is the latest of its `study`, which is a digest of the estimator, the problem and the seed.
_TABLES_OF_FORMAT_3 = """
CREATE {temporary} TABLE requests (
    id TEXT PRIMARY KEY, run INTEGER NOT NULL REFERENCES runs, stream INTEGER NOT NULL REFERENCES streams,
    model INTEGER NOT NULL REFERENCES models, replicate INTEGER NOT NULL, start INTEGER NOT NULL
);
CREATE {temporary} TABLE goals (study TEXT PRIMARY KEY, run INTEGER NOT NULL REFERENCES runs, goal TEXT NOT NULL);
"""
# Format 2 told a stream's kind by its serial number and the name of its sampler.
_KINDS_OF_FORMAT_2 = """
UPDATE streams SET kind = CASE
    WHEN sampler LIKE '% of B' THEN 'mixed'
    WHEN serial < 2048 THEN 'sample'
    WHEN sampler LIKE '%, balanced' THEN 'chosen'
    ELSE 'weighted'
END;
UPDATE streams SET definition = '{"other_noise": true}' WHERE serial = 1 AND (sampler LIKE '% A' OR kind = 'mixed');
"""
# Auto placed its points otherwise then. So the same call does not replay such a one, but goes on from its runs.
_CALLS_OF_FORMAT_2 = "UPDATE runs SET call = NULL;"


def upgrade(connection: sqlite3.Connection, version: int) -> None:
    """From this version, which is 0 for an empty file. It is one transaction, so a crash leaves the old format."""
    if version == FORMAT_VERSION:
        return
    steps = [
        f"PRAGMA application_id = {APPLICATION_ID}; {_FORMAT_1}",
        _added(_COLUMNS_OF_FORMAT_2) + _TABLES_OF_FORMAT_2,
        _added(_COLUMNS_OF_FORMAT_3)
        + _TABLES_OF_FORMAT_3.format(temporary="")
        + _KINDS_OF_FORMAT_2
        + _CALLS_OF_FORMAT_2,
    ]
    with connection:
        connection.executescript(f"BEGIN; {' '.join(steps[version:])}")
        if version < 2:
            connection.execute("UPDATE models SET first_name = name")
            _place_by_position(connection)
        connection.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _added(columns: dict[str, dict[str, str]]) -> str:
    return "".join(
        f"ALTER TABLE {table} ADD COLUMN {name} {kind};"
        for table, added in columns.items()
        for name, kind in added.items()
    )


def _place_by_position(connection: sqlite3.Connection) -> None:
    """In format 1 a model's streams went by its position, which the progress of each run shows."""
    held = set()
    for seed, progress in connection.execute("SELECT seed, progress FROM runs").fetchall():
        with suppress(ValueError, TypeError, LookupError):
            held |= {(seed, position, model[0]) for position, model in enumerate(json.loads(progress)["models"])}
    connection.executemany(
        "INSERT INTO places SELECT NULL, ?, ?, id, ? FROM models WHERE name = ?",
        [(seed, position, position, name) for seed, position, name in sorted(held)],
    )


def show_as_current(connection: sqlite3.Connection, version: int) -> None:
    """Let a reader of an earlier format find the later columns and tables, empty, without a write to the file."""
    connection.execute("PRAGMA temp_store = MEMORY")
    for table, added in (_COLUMNS_OF_FORMAT_3 | (_COLUMNS_OF_FORMAT_2 if version < 2 else {})).items():
        empty = ", ".join(f"NULL AS {name}" for name in added)
        connection.execute(f"CREATE TEMP VIEW {table} AS SELECT rowid AS rowid, *, {empty} FROM main.{table}")
    connection.executescript(_TABLES_OF_FORMAT_3.format(temporary="TEMP"))
