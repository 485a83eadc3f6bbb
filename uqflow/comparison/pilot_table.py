"""The outputs of a pilot study, from a file or from memory: a column per model, the truth last."""

from __future__ import annotations

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import per_output
from .._util.types import Floats, Mask
from ..errors import option
from ..tables.cells import is_number, unambiguous
from ..tables.limits import check_size
from ..tables.names import plain_name
from ..tables.reading import read_table
from ..tables.splitting import CellGrid
from ..tables.table import Table
from .partial_pilot import DAKOTA_MODEL, complete_runs

_COUNTER = re.compile(r"(?:(?:eval|run|sample|case|row)[ _-]?)?(?:id|index|number|n[or]\.?|#)|run|sample|case|row")
_CHEAP = re.compile(r"(?<![a-z])(?:coarse(?:st)?|low(?:est)?|lo-?fi|lf|cheap(?:est)?|surrogate)(?![a-z])")
_EXPORT = ["model", "revision", "sampler", "seed", "stream"]
_LEAST_TO_JUDGE, _DOMINANT = 20, 0.8


@dataclass(frozen=True, eq=False)
class PilotTable:
    """`values` is `(runs, models)`. `together` marks the pairs of models whose correlation the table shows."""

    models: tuple[str, ...]
    values: Floats
    costs: Floats
    together: Mask
    warnings: list[str]


def read_pilot(
    given: Any, costs: Any, columns: Sequence[str | int] | None, sheet: str | None, decimal: str | None
) -> PilotTable:
    """`costs` is a list in the order of the models' columns, or a dict or Series by their names."""
    labels = _labels_of(costs)
    prices = per_output("costs", costs if labels is None else [cost for _, cost in costs.items()], positive=True)
    wanted = [key for key in columns or labels or () if isinstance(key, str)]
    in_file = isinstance(given, str | os.PathLike)
    table = read_table(given, sheet=sheet, decimal=decimal, wanted=wanted) if in_file else _from_memory(given)
    if list(map(plain_name, table.names[: len(_EXPORT)])) == _EXPORT:
        raise ValueError(
            f"{table.source} is the export of a store, with a row for each run and not a column for each model; "
            "`uqflow compare --store` makes the comparison from the store itself"
        )
    chosen = None if columns is None else [table.find(key) for key in columns]
    if labels is not None and any(table.names):
        chosen, prices = _priced(table, chosen, dict(zip(labels, prices, strict=True)))
    guessed = chosen is None
    chosen = _model_columns(table, len(prices)) if chosen is None else chosen
    if len(chosen) != len(prices):
        raise ValueError(
            f"got {len(prices)} cost{'s' * (len(prices) != 1)} for {len(chosen)} column{'s' * (len(chosen) != 1)} of "
            f"{table.source} ({table.listing(chosen)}); give one cost for each model, and pick the models' "
            "columns with " + option("columns")
        )
    for key in wanted:
        table = table.respelled(key)
    names = tuple(table.title(column) for column in chosen)
    for position, name in enumerate(names):
        if name in names[:position]:
            raise ValueError(
                f"{name!r} is a duplicate among the columns {table.listing(chosen)} of {table.source}; give each "
                "model one column, with a name of its own"
            )
    samples, together = complete_runs(table, chosen, prices, by_name=any(map(table.matches, wanted)))
    values = samples.values
    if len(values) < 2:
        raise ValueError(f"{table.source} has only one run; a variance takes two, and a good plan 30 or more")
    if (values[:, -1] == values[0, -1]).all():
        raise ValueError(
            f"the truth, {table.label(chosen[-1])} of {table.source}, is constant, which shows no variance to plan "
            "for; check that its column comes last, or make more pilot runs"
        )
    warnings = [*samples.warnings, *_warnings(samples.table, chosen, values, prices)]
    present = {*table.filled, *(column for column, name in enumerate(table.names) if name)}
    if guessed and (others := sorted(present - {*chosen})):
        warnings.append(f"left out, as not the outputs of a model: column {table.listing(others)}")
    return PilotTable(names, values, prices, together, warnings)


def _labels_of(costs: Any) -> list[Any] | None:
    """A Series that merely counts its entries has none."""
    labels = [label for label, _ in costs.items()] if hasattr(costs, "items") else None
    return None if labels == list(range(len(labels or ()))) else labels


def _priced(table: Table, chosen: list[int] | None, costs: dict[Any, float]) -> tuple[list[int], Floats]:
    """The models' columns, which unless chosen are those that have a cost, and their costs."""
    found = {label: table.matches(str(label)) for label in costs}
    by_column = {column: costs[label] for label, columns in found.items() for column in columns}
    unknown = [label for label, columns in found.items() if not columns]
    if unknown and (chosen is None or not by_column.keys() >= {*chosen}):
        raise ValueError(
            f"costs names {unknown[0]!r}, which is no column of {table.source} ({table.listing(table.numeric)}); "
            "use the columns' names, or give a list in their order"
        )
    if chosen is None:
        chosen = sorted(by_column)
    if lacking := [column for column in chosen if column not in by_column]:
        raise ValueError(f"costs has nothing for {table.label(lacking[0])} of {table.source}; add its cost")
    return chosen, np.array([by_column[column] for column in chosen])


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
    rows = [
        (number, ["" if cell is None or str(cell) in ("nan", "<NA>") else unambiguous(str(cell)) for cell in row])
        for number, row in enumerate(cells.tolist(), 1)
    ]
    return Table(CellGrid("the pilot", rows), names, rows)


def _model_columns(table: Table, models: int) -> list[int]:
    """The columns of numbers, without those that only tell the rows apart."""
    responses = [column for column in table.numeric if DAKOTA_MODEL.fullmatch(table.names[column])]
    responses = [column for column in responses if any(map(is_number, table.cells(column)))]
    if table.matches("eval_id") and len(responses) >= models:
        return responses
    columns = [column for column in table.numeric if not _COUNTER.fullmatch(plain_name(table.names[column]))]
    if len(columns) < models:  # a model's column may have been left empty, which is better said of that column
        empty = [column for column, name in enumerate(table.names) if name and column not in table.filled]
        columns = sorted(columns + empty)
    counters = [column for column in columns if table.counts_rows(column)]
    if len(columns) > models or (any(table.names) and not any(table.names[column] for column in counters)):
        return [column for column in columns if column not in counters]
    return columns


def _warnings(table: Table, chosen: Sequence[int], values: Floats, costs: Floats) -> Iterator[str]:
    names = [repr(table.title(column)) for column in chosen]
    if costs[-1] < costs.max():
        yield f"the last column, {names[-1]}, is taken as the truth but is not the most expensive; check the order"
    elif _CHEAP.search(plain_name(names[-1])) and not all(_CHEAP.search(plain_name(name)) for name in names):
        yield f"the last column, {names[-1]}, is taken as the truth but is named like a cheap model; check the order"
    for model, (column, outputs) in enumerate(zip(chosen, values.T, strict=True)):
        if (outputs == outputs[0]).all():
            yield f"{names[model]} is constant, so it tells nothing about the truth"
            continue
        if table.counts_rows(column):
            yield f"{names[model]} seems to count the rows, but was taken as a model; check the columns"
        for other in (other for other in range(model) if (values[:, other] == outputs).all()):
            yield f"{names[other]} and {names[model]} are identical; if one was copied by mistake, the plan is wrong"
        deviations = outputs - outputs.mean()
        shares = np.square(deviations / np.abs(deviations).max())
        if len(shares) >= _LEAST_TO_JUDGE and shares.max() > _DOMINANT * shares.sum():
            row = table.rows[int(shares.argmax())][0]
            yield f"row {row} alone makes most of the variance of {names[model]}; check it, or make more pilot runs"
