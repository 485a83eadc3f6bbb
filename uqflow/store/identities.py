"""Finding the stored inputs, models and streams that are the same as a run's, or entering new ones."""

from __future__ import annotations

import hashlib
import json
import sqlite3
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..execution.streams import Source, Stream
from ..problem import Inputs, Model
from .changes import same, scratch_of
from .database import parsed
from .fingerprint import Fingerprint, fingerprint

_TAILS = 10.0 ** -np.arange(2, 10)
_PROBE = np.concatenate([(np.arange(47) + 0.5) / 47, _TAILS, 1 - _TAILS[::-1]])


def agree(stored: Floats, now: Floats) -> bool:
    """Whether two arrays of inputs differ by no more than two machines' rounding."""
    if stored.shape != now.shape:
        return False
    finite = np.where(np.isfinite(now), now, 0)
    # Medians, so that a heavy tail does not hide a change in the bulk.
    distance = np.abs(finite - np.median(finite, axis=0))
    spread = distance + np.median(distance, axis=0) if len(now) > 1 else np.abs(finite)
    return bool(np.isclose(stored, now, rtol=1e-14, atol=1e-10 * spread).all())


def identify_inputs(connection: sqlite3.Connection, inputs: Inputs) -> tuple[int, bool]:
    """Inputs are known by what they make of fixed points. Returns their id, and whether only others were stored."""
    shifts = np.arange(inputs.dimension) * 11
    probe = inputs.transform(_PROBE[(np.arange(len(_PROBE))[:, None] + shifts + shifts // len(_PROBE)) % len(_PROBE)])
    # Measurements are known exactly, by digests that follow the numbers.
    digests = b"".join(marginal._digest() for marginal in inputs.marginals if hasattr(marginal, "_digest"))
    rows = connection.execute("SELECT id, probe FROM inputs").fetchall()
    for key, stored in rows:
        alike = len(stored) == probe.nbytes + len(digests) and stored.endswith(digests)
        if alike and agree(np.frombuffer(stored, "<f8", probe.size).reshape(probe.shape), probe):
            connection.execute("UPDATE inputs SET names = ? WHERE id = ?", (json.dumps(inputs.names), key))
            return key, False
    values = (json.dumps(inputs.names), probe.astype("<f8").tobytes() + digests)
    return _insert(connection, "INSERT INTO inputs (names, probe) VALUES (?, ?)", values), bool(rows)


@dataclass(frozen=True)
class StoredModel:
    """`change` says why the stored runs of a model of this name do not serve, if there are any."""

    key: int
    model: Model
    at_start: Fingerprint
    change: str = ""


def identify_model(connection: sqlite3.Connection, model: Model) -> StoredModel:
    now = _describe(model)
    version = None if model.version is None else str(model.version)
    outputs = model.outputs and json.dumps(model.outputs)
    rows = connection.execute(
        "SELECT id, version, fingerprint, scratch FROM models WHERE name = ? ORDER BY id DESC", (model.name,)
    ).fetchall()
    for key, stored_version, stored, scratch in rows:
        if stored_version == version and same(parsed(stored), parsed(scratch), now):
            connection.execute("UPDATE models SET outputs = ? WHERE id = ?", (outputs, key))
            return StoredModel(key, model, now)
    values = (model.name, model.name, version, outputs, model.dimension, json.dumps(now), "{}")
    columns = "name, first_name, version, outputs, dimension, fingerprint, scratch"
    key = _insert(connection, f"INSERT INTO models ({columns}) VALUES (?,?,?,?,?,?,?)", values)
    return StoredModel(key, model, now, "" if not rows else "code" if rows[0][1] == version else "version")


def note_scratch(connection: sqlite3.Connection, stored: StoredModel) -> None:
    """Remember what the function changed in itself during the run, which is no change of the model."""
    changed = scratch_of(stored.at_start, _describe(stored.model))
    (known,) = connection.execute("SELECT scratch FROM models WHERE id = ?", (stored.key,)).fetchone()
    scratch = parsed(known) | changed
    connection.execute("UPDATE models SET scratch = ? WHERE id = ?", (json.dumps(scratch), stored.key))


def _describe(model: Model) -> Fingerprint:
    return fingerprint(model.function) | {"stochastic": str(model.stochastic), "dimension": str(model.dimension)}


def identify_stream(connection: sqlite3.Connection, inputs: int, source: Source, stream: Stream) -> tuple[int, int]:
    """A sampler is known by its first points and its `identity`. Returns the stream's id and its longest row's size."""
    points = source.sampler.sequence(stream.dimension, stream.replicate_seed(0))(0, min(32, source.sampler.max_points))
    digest = hashlib.blake2b(points.astype("<f8").tobytes() + source.sampler.identity.encode(), digest_size=12)
    name = (inputs, digest.hexdigest(), str(stream.seed), stream.finest, stream.serial, stream.dimension)
    found = connection.execute(
        "SELECT id, longest FROM streams "
        "WHERE (inputs, sampler_digest, seed, finest, serial, dimension) = (?,?,?,?,?,?)",
        name,
    ).fetchone()
    insert = (
        "INSERT INTO streams (sampler, inputs, sampler_digest, seed, finest, serial, dimension) VALUES (?,?,?,?,?,?,?)"
    )
    return found or (_insert(connection, insert, (source.sampler.name, *name)), 0)


def _insert(connection: sqlite3.Connection, statement: str, values: tuple[object, ...]) -> int:
    key = connection.execute(statement, values).lastrowid
    assert key is not None
    return key
