"""Letting finished runs follow their model when others are added, dropped or reordered.

A stream's points depend on a number that stands for its finest model: that model's place. Without a store it is the
model's position in the hierarchy. With one, a model stays in the place where it has its runs. No two models of a run
share a place, so distinct streams stay independent.
"""

from __future__ import annotations

import sqlite3
from collections import Counter
from collections.abc import Sequence


def assign_places(
    connection: sqlite3.Connection, call: str, seed: int, inputs: int, models: Sequence[tuple[int, Counter[int]]]
) -> list[int]:
    """The place of each model, given its key and, by place, its runs that are yet to be saved.

    A call keeps the places that it was first given. The finest model chooses first.
    """
    places = dict(connection.execute("SELECT position, place FROM places WHERE call = ?", (call,)))
    unplaced = [position for position in reversed(range(len(models))) if position not in places]
    for position in unplaced:
        key, unsaved = models[position]
        runs, held = _runs_by_place(connection, seed, inputs, key) | unsaved, _held(connection, seed, key)
        wishes = [position] * (position in held and position in runs)
        wishes += sorted(runs, key=lambda place: (-runs[place], place != position, place))
        wishes += sorted(held, key=lambda place: (place != position, place))
        if free := [place for place in wishes if place not in places.values()]:
            places[position] = free[0]
    (last,) = connection.execute("SELECT IFNULL(MAX(place), 0) FROM places WHERE seed = ?", (str(seed),)).fetchone()
    for position in unplaced:
        if position not in places:
            unused = max([last, len(models) - 1, *places.values()]) + 1
            places[position] = unused if position in places.values() else position
        values = (call, str(seed), position, models[position][0], places[position])
        connection.execute("INSERT INTO places VALUES (?,?,?,?,?)", values)
    return [places[position] for position in range(len(models))]


def _runs_by_place(connection: sqlite3.Connection, seed: int, inputs: int, model: int) -> Counter[int]:
    query = (
        "SELECT s.finest, SUM(o.count) FROM outputs o JOIN streams s ON s.id = o.stream "
        "WHERE o.model = ? AND s.seed = ? AND s.inputs = ? GROUP BY s.finest"
    )
    return Counter(dict(connection.execute(query, (model, str(seed), inputs))))


def _held(connection: sqlite3.Connection, seed: int, model: int) -> set[int]:
    """The places that it has had, also before an edit: the cheaper models have runs there."""
    query = (
        "SELECT place FROM places JOIN models ON models.id = model "
        "WHERE seed = ? AND name = (SELECT name FROM models WHERE id = ?)"
    )
    return {place for (place,) in connection.execute(query, (str(seed), model))}
