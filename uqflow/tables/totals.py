"""Noticing a row that sums up the others, and would pass for one more sample."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._util.types import Floats
from .cells import AmbiguousMark, last_place
from .table import Table

_LABEL = re.compile(
    r"(?:grand |sub)?(?:totals?|sum|summe|somme|suma|gesamt|mean|average|avg|mittelwert|moyenne|media|median|"
    r"std\.?|st(?:d|andard)?\.? ?dev\w*\.?|variance|min|max|minimum|maximum|count|costs?)\W*",
    re.IGNORECASE,
)
_LAST_ROWS, _FEWEST_ABOVE, _CHANCE = 6, 3, 1e-5


def samples_of(table: Table, columns: Sequence[int]) -> Floats:
    """The `(rows, columns)` numbers of a table in which every row has to be a sample."""
    for column in table.filled:
        cells = table.cells(column)
        labelled = [position for position, cell in enumerate(cells) if cell[:1].isalpha() and _LABEL.fullmatch(cell)]
        # A label that comes again and again is a kind of run.
        if labelled and len({cells[position] for position in labelled}) == len(labelled):
            _refuse(table, labelled[0], f"is labelled {cells[labelled[0]]!r} in {table.label(column)}")
    try:
        values = table.matrix(columns)
    except AmbiguousMark as error:
        raise ValueError(f"{error}, or declare the decimal mark with --decimal or decimal=") from None
    scales = np.abs(values).max(axis=0) + np.finfo(float).tiny
    for position in range(max(len(values) - _LAST_ROWS, _FEWEST_ABOVE), len(values)):
        row, above = values[position] / scales, values[:position] / scales
        places = np.maximum([min(last_place(value), 1) for value in values[position]] / scales, 1e-13)
        spread = np.maximum(above.std(axis=0), places)
        for name, summary in (("sum", above.sum(axis=0)), ("mean", above.mean(axis=0))):
            # The chance that a sample would match as closely, which is nil far from the other samples.
            distance = np.abs(row - above.mean(axis=0)) / spread
            chance = np.prod(places / spread * np.where(distance > 10, _CHANCE / position, 1))
            if (np.abs(row - summary) <= places).all() and chance < _CHANCE:
                _refuse(table, position, f"holds the {name} of the rows above it in {table.label(columns[-1])}")
    return values


def _refuse(table: Table, position: int, sign: str) -> None:
    raise ValueError(
        f"row {table.rows[position][0]} of {table.source} {sign}, so it seems to be a row of totals or the like, "
        "and no sample; delete it"
    )
