"""The columns of a table in which every row is a sample, with a warning for each row that is in doubt."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise, takewhile
from typing import NamedTuple

from .._util.types import Floats
from ..errors import option
from .cells import AmbiguousMark, Row, is_number, is_value
from .footers import check_labels, footer_warnings
from .header import is_units
from .splitting import trimmed
from .table import Table

_MOST_LISTED = 5


class SampleTable(NamedTuple):
    """`values` is `(rows, columns)`, and `table` has just those rows."""

    table: Table
    values: Floats
    warnings: list[str]


def samples_of(
    table: Table,
    columns: Sequence[int],
    *,
    by_name: bool = False,
    costs: Floats | None = None,
    positions: Sequence[int] | None = None,
) -> SampleTable:
    """Of all rows, or of those at `positions`.

    Columns that were found `by_name` leave no doubt about the header. `costs` are those of the columns' models.
    """
    check_labels(table)
    warnings = list(_omissions(table, by_name=by_name))
    if len(columns) == 1 and not by_name:
        warnings += _decimal_commas(table)
    if positions is not None:
        table = replace(table, rows=[table.rows[position] for position in positions])
    filled = (
        position for position in range(len(table.rows)) if all(table.cell(position, at).strip("-–") for at in columns)
    )
    # Between spaces, a cell that is left out moves those after it.
    if not table.grid.spaced and (first := next(filled, 0)):
        late = listed([number for number, _ in table.rows[:first]])
        warnings.append(f"{table.source} begins with rows that have no value, which were left out: {late}")
        table = replace(table, rows=table.rows[first:])
    try:
        values = table.matrix(columns)
    except AmbiguousMark as error:
        raise ValueError(f"{error}, or declare the decimal mark with " + option("decimal")) from None
    return SampleTable(table, values, warnings + footer_warnings(table, columns, values, costs))


def _decimal_commas(table: Table) -> Iterator[str]:
    """Under a header such as "a,b", two columns of whole numbers may as well be one of fractions."""
    if table.grid.delimiter == "," and table.decimal is None and len(table.filled) == 2 and not table.counts_rows(0):
        joined = [",".join(cells) for _, cells in table.rows]
        if all(map(is_number, joined)):
            yield (
                f"row {table.rows[0][0]} of {table.source}, {joined[0]}, was read as two columns, like all below it; "
                "if these are decimal commas, pass " + option("decimal", ",")
            )


def _omissions(table: Table, *, by_name: bool) -> Iterator[str]:
    """The rows that the reader passed over, but that may have been meant as samples."""
    above = list(takewhile(lambda row: row[0] < table.rows[0][0], table.grid.rows))
    if commented := [number for number, cells in table.grid.comments if _fits(cells, table)]:
        yield f"comments that look like data were left out of {table.source}: {listed(commented)}"
    if len(table.filled) == 1 and (empty := _gaps(table, above)):
        yield (
            f"empty rows were left out of {table.label(table.filled[0])} of {table.source}: {listed(empty)}; "
            "if they are missing values, fill them in"
        )
    under_header = list(takewhile(lambda row: row[1] != trimmed(table.names), reversed(above)))
    if any(table.names) and len(under_header) < len(above):
        for number, cells in under_header:
            if not is_units(cells) and any(map(str.isalpha, "".join(cells))):
                yield (
                    f"row {number} of {table.source} has no numbers, and was taken as part of the header; "
                    "if it is a sample that went wrong, correct it or delete it"
                )
    if by_name:
        return
    for (earlier, title), (number, names) in pairwise(above):
        if names == trimmed(table.names) and (earlier + 1, len(title)) == (number, len(names)) and all(title):
            yield (
                f"row {number} of {table.source} was taken as the header, and row {earlier} as a title; "
                f"if row {number} is a sample that went wrong, correct it or delete it"
            )
    if above and table.grid.spaced and not any(table.names) and len(above[-1][1]) > len(table.names):
        yield (
            f"row {above[-1][0]} of {table.source} has more words than there are columns, and was taken as a title; "
            "if it is the header, put quotation marks around the names that hold spaces"
        )


def _fits(cells: Sequence[str], table: Table) -> bool:
    return any(map(is_number, cells)) and all(
        column < len(cells) and is_value(cells[column]) for column in table.numeric
    )


def _gaps(table: Table, above: Sequence[Row]) -> list[int]:
    """With one column, an empty row and an empty cell are the same. Double spacing is neither."""
    numbers = [number for number, _ in table.grid.rows[max(len(above) - any(table.names), 0) :]]
    if len(numbers) > 2 and len({later - number for number, later in pairwise(numbers)}) == 1:
        return []
    return sorted({*range(numbers[0], numbers[-1])} - {*numbers, *(number for number, _ in table.grid.comments)})


def listed(rows: Sequence[int]) -> str:
    more = f" and {len(rows) - _MOST_LISTED:,} more" * (len(rows) > _MOST_LISTED)
    return f"row{'s' * (len(rows) > 1)} {', '.join(map(str, rows[:_MOST_LISTED]))}{more}"
