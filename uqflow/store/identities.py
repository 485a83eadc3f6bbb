"""Finding the stored inputs and streams that are the same as a run's, or entering new ones."""

from __future__ import annotations

import hashlib
import json
import sqlite3
from collections.abc import Mapping, Sequence

import numpy as np

from .._util.checks import have_moved, listing
from .._util.json import plain
from .._util.types import Floats
from ..accumulators.blocks import Block
from ..introspection.fingerprint import fingerprint
from ..placement.streams import OtherNoise, Placement
from ..problem import Inputs
from ..reporting.provenance import source
from .database import insert, parsed

_TAILS = 10.0 ** -np.arange(2, 10)
_PROBE = np.concatenate([(np.arange(47) + 0.5) / 47, _TAILS, 1 - _TAILS[::-1]])


def agree(stored: Floats, now: Floats, accuracy: float = 1e-10) -> bool:
    """Whether two arrays of inputs differ by no more than two machines' rounding."""
    if stored.shape != now.shape:
        return False
    finite = np.where(np.isfinite(now), now, 0)
    # Medians, so that a heavy tail does not hide a change in the bulk.
    distance = np.abs(finite - np.median(finite, axis=0))
    spread = distance + np.median(distance, axis=0) if len(now) > 1 else np.abs(finite)
    return bool(np.isclose(stored, now, rtol=1e-14, atol=accuracy * spread).all())


def identify_inputs(connection: sqlite3.Connection, inputs: Inputs, *, by_name: bool) -> tuple[int, str]:
    """Inputs are known by what they make of fixed points. Returns their id, and a notice if only others have runs.

    They go `by_name` too for a model without a function, whose fingerprint cannot show that names have changed places.
    """
    shifts = np.arange(inputs.dimension) * 11
    probe = inputs.transform(_PROBE[(np.arange(len(_PROBE))[:, None] + shifts + shifts // len(_PROBE)) % len(_PROBE)])
    # A list of designs may grow, and its runs stay.
    lists = [name for name, variable in inputs._design.items() if variable.values]
    probe[:, [inputs._columns.index(name) for name in lists]] = 0
    digests, texts = _digests(inputs), _texts(inputs)
    integers = [column for slot in inputs._layout.slots if slot.integer and not slot.coded for column in slot.columns]
    labels = json.dumps(inputs._columns), json.dumps({"integers": integers, "texts": texts})
    query = "SELECT id, names, kinds, probe FROM inputs ORDER BY names != ?, id"
    for key, names, kinds, stored in connection.execute(query, labels[:1]).fetchall():
        if by_name and have_moved(parsed(names), inputs._columns):
            continue
        old = parsed(kinds or "{}")
        if lists and not _same_codes(old.get("texts", {}), texts):
            continue
        alike = len(stored) == probe.nbytes + len(digests) and stored.endswith(digests)
        if alike and agree(
            np.frombuffer(stored, "<f8", probe.size).reshape(probe.shape), probe, inputs._transform.accuracy
        ):
            if lists:  # its stored runs may have further values
                longest = {name: max(list(own), old["texts"][name], key=len) for name, own in texts.items()}
                whole = [name for name in integers if name not in lists or name in old["integers"]]
                labels = labels[0], json.dumps({"integers": whole, "texts": longest})
            connection.execute("UPDATE inputs SET names = ?, kinds = ? WHERE id = ?", (*labels, key))
            return key, ""
    notice = _changed_inputs(connection, inputs._columns, texts, probe)
    values = (*labels, probe.astype("<f8").tobytes() + digests)
    return insert(connection, "INSERT INTO inputs (names, kinds, probe) VALUES (?,?,?)", values), notice


def other_distributions(connection: sqlite3.Connection, key: int, inputs: Inputs) -> list[int]:
    """The other stored inputs whose points mean the same to a model."""
    slots = [slot for slot in inputs._layout.slots if slot.choice and slot.coded]
    # The label of an object does not tell what it holds.
    of_objects = any(not isinstance(value, str | int | float | None) for one in slots for value in one.choice.values)  # type: ignore[union-attr]
    ending, query = _digests(inputs) * of_objects, "SELECT id, kinds, probe FROM inputs WHERE names = ? AND id != ?"
    return [
        other
        for other, kinds, probe in connection.execute(query, (json.dumps(inputs._columns), key))
        if _same_codes(parsed(kinds or "{}").get("texts", {}), _texts(inputs)) and probe.endswith(ending)
    ]


def _digests(inputs: Inputs) -> bytes:
    """Measurements and choices are known exactly, by digests that follow the numbers."""
    return inputs._digest(lambda value: sorted(fingerprint(value).items()))


def _texts(inputs: Inputs) -> dict[str, Sequence[str]]:
    return {slot.name: slot.choice._labels for slot in inputs._layout.slots if slot.choice and slot.coded}


def _same_codes(old: Mapping[str, Sequence[str]], new: Mapping[str, Sequence[str]]) -> bool:
    """Whether each position that both have stands for the same value."""
    pairs = (pair for name in new for pair in zip(old[name], new[name], strict=False))
    return old.keys() == new.keys() and all(one == other for one, other in pairs)


def _changed_inputs(
    connection: sqlite3.Connection, names: Sequence[str], texts: Mapping[str, Sequence[str]], probe: Floats
) -> str:
    """What differs from the inputs of the latest runs, if there are any."""
    latest = connection.execute(
        "SELECT i.names, i.kinds, i.probe, SUM(o.count) FROM outputs o JOIN streams s ON s.id = o.stream "
        "JOIN inputs i ON i.id = s.inputs GROUP BY i.id ORDER BY MAX(o.run) DESC, i.id DESC"
    ).fetchone()
    if latest is None:
        return ""
    old_names, old_texts, runs = parsed(latest[0]), parsed(latest[1] or "{}").get("texts", {}), latest[3]
    if added := [name for name in names if name not in old_names]:
        what = f"new: {listing(added)}"
    elif dropped := [name for name in old_names if name not in names]:
        what = f"dropped: {listing(dropped)}"
    elif old_names != list(names):
        what = "their order"
    elif len(latest[2]) < probe.nbytes:
        raise sqlite3.DatabaseError("a description of inputs is cut off")
    else:
        old = np.frombuffer(latest[2], "<f8", probe.size).reshape(probe.shape)
        # A column's order among the probes follows the columns before it, but its values are its own.
        old, new = np.sort(old, axis=0), np.sort(probe, axis=0)
        changed = [
            name
            for at, name in enumerate(names)
            if not agree(old[:, [at]], new[:, [at]]) or old_texts.get(name, []) != list(texts.get(name, []))
        ]
        what = listing(changed) or "their measurements, choices or correlation"
    return (
        f"the inputs have changed ({what}), so the {runs:,} stored runs of the earlier ones are kept but not used; "
        "undo the change to use them again"
    )


def identify_stream(connection: sqlite3.Connection, inputs: int, placement: Placement) -> tuple[int, int]:
    """A sampler is known by its first points and its `identity`. Returns the stream's id and its longest row's size."""
    if placement.source.stored is not None:
        return connection.execute("SELECT id, longest FROM streams WHERE id = ?", (placement.source.stored,)).fetchone()
    sampler, stream = placement.source.sampler, placement.stream
    points = placement.in_cube(Block(0, 1, 0, min(32, sampler.max_points)))
    identity = sampler.identity + placement.source.design
    digest = hashlib.blake2b(points.astype("<f8").tobytes() + identity.encode(), digest_size=12)
    name = (inputs, digest.hexdigest(), str(stream.seed), stream.finest, stream.serial, stream.dimension)
    columns, described = "inputs, sampler_digest, seed, finest, serial, dimension", _described(placement)
    query = f"SELECT id, longest, kind, definition FROM streams WHERE ({columns}) = (?,?,?,?,?,?)"
    if (found := connection.execute(query, name).fetchone()) is None:
        statement = f"INSERT INTO streams ({columns}, sampler, kind, definition) VALUES (?,?,?,?,?,?,?,?,?)"
        return insert(connection, statement, (*name, sampler.name, *described)), 0
    if found[2:] != described:  # an earlier format kept no definition
        connection.execute("UPDATE streams SET kind = ?, definition = ? WHERE id = ?", (*described, found[0]))
    return found[0], found[1]


def _described(placement: Placement) -> tuple[str, str]:
    """Its kind, and its definition as JSON."""
    definition = {"sampler": placement.source.sampler, **placement.source.definition}
    definition["sampler"] = source(definition["sampler"])
    if placement.source.design:
        definition["design"] = placement.source.design
    if isinstance(placement.stream, OtherNoise):
        definition["other_noise"] = True
    return placement.source.kind, json.dumps(plain(definition))
