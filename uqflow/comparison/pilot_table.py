"""The outputs of a pilot study, from a file or from memory: a column per model, the truth last."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.types import Floats
from ..tables.cells import unambiguous
from ..tables.limits import check_size
from ..tables.omissions import omissions
from ..tables.reading import read_table
from ..tables.splitting import CellGrid
from ..tables.table import Table, plain_name
from ..tables.totals import samples_of

_COUNTER = re.compile(r"(?:(?:eval|run|sample|case|row)[ _-]?)?(?:id|index|number|n[or]\.?|#)|run|sample|case|row")
_CHEAP = re.compile(r"(?<![a-z])(?:coarse(?:st)?|low(?:est)?|lo-?fi|lf|cheap(?:est)?|surrogate)(?![a-z])")
_EXPORT = ["model", "revision", "sampler", "seed", "stream"]
_LEAST_TO_JUDGE, _DOMINANT = 20, 0.8


@dataclass(frozen=True, eq=False)
class PilotTable:
    """`values` is `(runs, models)`. `doubts` are about the table and its numbers."""

    models: tuple[str, ...]
    values: Floats
    doubts: list[str]


def read_pilot(
    given: Any, costs: Floats, columns: Sequence[str | int] | None, sheet: str | None, decimal: str | None
) -> PilotTable:
    in_file = isinstance(given, str | os.PathLike)
    table = read_table(given, sheet=sheet, decimal=decimal) if in_file else _from_memory(given)
    if list(map(plain_name, table.names[: len(_EXPORT)])) == _EXPORT:
        raise ValueError(
            f"{table.source} is the export of a store, with a row for each run and not a column for each model; "
            "`uqflow compare --store` makes the comparison from the store itself"
        )
    chosen = _model_columns(table, len(costs)) if columns is None else [table.find(key) for key in columns]
    if len(chosen) != len(costs):
        raise ValueError(
            f"got {len(costs)} cost{'s' * (len(costs) != 1)} for {len(chosen)} column{'s' * (len(chosen) != 1)} of "
            f"{table.source} ({table.listing(chosen)}); give one cost for each model, and pick the models' "
            "columns with --columns or columns="
        )
    for key in (key for key in columns or () if isinstance(key, str)):
        table = table.respelled(key)
    names = tuple(table.title(column) for column in chosen)
    for position, name in enumerate(names):
        if name in names[:position]:
            raise ValueError(
                f"{name!r} is a duplicate among the columns {table.listing(chosen)} of {table.source}; give each "
                "model one column, with a name of its own"
            )
    values = samples_of(table, chosen)
    if len(values) < 2:
        raise ValueError(f"{table.source} has only one run; a variance takes two, and a good plan 30 or more")
    if (values[:, -1] == values[0, -1]).all():
        raise ValueError(
            f"the truth, {table.label(chosen[-1])} of {table.source}, is constant, which shows no variance to plan "
            "for; check that its column comes last, or make more pilot runs"
        )
    by_name = any(isinstance(key, str) and table.matches(key) for key in columns or ())
    doubts = [*omissions(table, by_name=by_name), *_doubts(table, chosen, values, costs)]
    present = {*table.filled, *(column for column, name in enumerate(table.names) if name)}
    if columns is None and (others := sorted(present - {*chosen})):
        doubts.append(f"left out, for counting the rows or holding no numbers: column {table.listing(others)}")
    return PilotTable(names, values, doubts)


def _from_memory(given: Any) -> Table:
    """An array, a dict of columns or a data frame goes through the same checks as a file."""
    named = isinstance(given, Mapping) or hasattr(given, "columns")
    if named and len({np.shape(column) for _, column in given.items()}) == 1:
        names = [str(name) if isinstance(name, str) else "" for name, _ in given.items()]
        cells = np.array([np.asarray(column, dtype=object) for _, column in given.items()]).T
    else:
        cells = np.ma.asarray([] if named else given, dtype=object).filled(np.nan)
        names = [""] * (cells.shape[1] if cells.ndim == 2 else 0)
    if cells.ndim != 2 or not cells.size:
        raise ValueError(
            "the pilot must be the path of a table, an array of shape (runs, models), or a dict or data frame with "
            "equally long columns"
        )
    check_size("the pilot", cells=cells.size)
    rows = [(number, [unambiguous(str(cell)) for cell in row]) for number, row in enumerate(cells.tolist(), 1)]
    return Table(CellGrid("the pilot", rows), names, rows)


def _counts_rows(table: Table, column: int) -> bool:
    cells = table.cells(column)
    if not all(cell.removesuffix(".0").isdecimal() for cell in cells):
        return False
    return len(cells) > 2 and bool((np.diff(np.sort(list(map(float, cells)))) == 1).all())


def _model_columns(table: Table, models: int) -> list[int]:
    """The columns of numbers, without those that only tell the rows apart."""
    columns = [column for column in table.numeric if not _COUNTER.fullmatch(plain_name(table.names[column]))]
    if len(columns) < models:  # a model's column may have been left empty, which is better said of that column
        empty = [column for column, name in enumerate(table.names) if name and column not in table.filled]
        columns = sorted(columns + empty)
    counters = [column for column in columns if _counts_rows(table, column)]
    if len(columns) > models or (any(table.names) and not any(table.names[column] for column in counters)):
        return [column for column in columns if column not in counters]
    return columns


def _doubts(table: Table, chosen: Sequence[int], values: Floats, costs: Floats) -> Iterator[str]:
    names = [repr(table.title(column)) for column in chosen]
    if costs[-1] < costs.max():
        yield f"the last column, {names[-1]}, is taken as the truth but is not the most expensive; check the order"
    elif _CHEAP.search(plain_name(names[-1])) and not all(_CHEAP.search(plain_name(name)) for name in names):
        yield f"the last column, {names[-1]}, is taken as the truth but is named like a cheap model; check the order"
    for model, (column, outputs) in enumerate(zip(chosen, values.T, strict=True)):
        if (outputs == outputs[0]).all():
            yield f"{names[model]} is constant, so it tells nothing about the truth"
            continue
        if _counts_rows(table, column):
            yield f"{names[model]} seems to count the rows, but was taken as a model; check the columns"
        for other in (other for other in range(model) if (values[:, other] == outputs).all()):
            yield f"{names[other]} and {names[model]} are identical; if one was copied by mistake, the plan is wrong"
        deviations = outputs - outputs.mean()
        shares = np.square(deviations / np.abs(deviations).max())
        if len(shares) >= _LEAST_TO_JUDGE and shares.max() > _DOMINANT * shares.sum():
            row = table.rows[int(shares.argmax())][0]
            yield f"row {row} alone makes most of the variance of {names[model]}; check it, or make more pilot runs"
