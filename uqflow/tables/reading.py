"""The one reader of users' tables: from a file, however it was saved, to a `Table`."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path

from .._util.encoding import encoding_of, plain_text
from ..errors import option
from .cells import Row, is_number, is_value
from .header import find_header
from .limits import MOST_BYTES, check_size
from .names import WESTERN, plain_name
from .splitting import CellGrid, split_text
from .table import Table
from .workbook import read_workbook

_ZIP, _OLD_OFFICE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_table(
    path: str | os.PathLike[str], *, sheet: str | None = None, decimal: str | None = None, wanted: Sequence[str] = ()
) -> Table:
    """The table in a file. `sheet` is needed only if several sheets of a workbook hold numbers.

    The names of columns that are `wanted` help to tell the header from the rows around it.
    """
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', got {decimal!r}")
    grids = read_grids(path, decimal, wanted)
    if sheet is not None:
        chosen = [name for name in grids if plain_name(name) == plain_name(str(sheet))]
    else:
        chosen = [name for name, grid in grids.items() if len(grids) == 1 or _holds_numbers(grid)]
    if not any(grid.rows for grid in grids.values()):
        raise ValueError(f"{path} is empty; check that it is the right file, and that it was saved")
    if len(chosen) != 1:
        problem = f"{len(chosen)} sheets with numbers" if sheet is None else f"no sheet {sheet!r}"
        remedy = (
            "it is no workbook" if "" in grids else f"pick one of {', '.join(map(repr, grids))} with " + option("sheet")
        )
        raise ValueError(f"{path} has {problem}; " + remedy)
    grid = grids[chosen[0]]
    names, rows = find_header(grid, wanted)
    if grid.spaced and len(names) > max((len(cells) for _, cells in rows), default=len(names)):
        names = []  # some of them hold spaces, and there is no telling which
    return tabulate(grid, names, rows, decimal)


def read_grids(
    path: str | os.PathLike[str], decimal: str | None = None, wanted: Sequence[str] = ()
) -> dict[str, CellGrid]:
    """The cells of each sheet, by its name. A text file is one sheet without a name."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"a table is given by the path of its file, got {path!r}")
    file, source = Path(path).expanduser(), os.fspath(path)
    if file.is_dir() or not file.exists():
        problem = "is a directory" if file.is_dir() else "does not exist"
        raise ValueError(f"the table {source} {problem}; check the path, which starts from the current directory")
    check_size(source, size=file.stat().st_size)
    with file.open("rb") as stream:
        data = stream.read(MOST_BYTES + 1)  # a pipe has no size to ask for
    check_size(source, size=len(data))
    if data.startswith(_ZIP):
        return read_workbook(data, source)
    if data.startswith(_OLD_OFFICE):
        raise ValueError(f"{source} is an old or a password-protected workbook; save it as plain xlsx, or as CSV")
    text = plain_text(data)
    if "\0" in text:
        raise ValueError(f"{source} is binary, or damaged; save the table as CSV or xlsx")
    text = text.translate(WESTERN) if encoding_of(data) == "latin-1" else text
    return {"": split_text(text, source, decimal, wanted)}


def _holds_numbers(grid: CellGrid) -> bool:
    return sum(any(map(is_number, cells)) for _, cells in grid.rows) > 1


def _ends_in_unit(cells: list[str]) -> bool:
    return is_number(cells[-2]) and not is_value(cells[-1])


def tabulate(grid: CellGrid, names: list[str], rows: list[Row], decimal: str | None = None) -> Table:
    """Put rows under their header, which they must fit. Where files were joined, the header comes again."""
    rows = [row for row in rows if not names or row[1] != names]
    if not rows:
        raise ValueError(f"{grid.source} has a header, but no rows below it; check that it is complete")
    counted = enumerate((cells for _, cells in rows), 0 if rows[0][1][:1] == ["0"] else 1)
    if names and all(len(cells) == len(names) + 1 and cells[0] == str(n) for n, cells in counted):
        names = ["", *names]  # R and pandas leave their row numbers without a name
    width = len(names) or len(rows[0][1])
    for number, cells in rows if grid.delimiter else ():
        # A remark may stand beside a row. A number there means that the cells before it may have moved.
        if extra := [column for column in range(width, len(cells)) if is_number(cells[column])]:
            commas = ", and quote or replace decimal commas" * (grid.delimiter == ",")
            raise ValueError(
                f"row {number} of {grid.source} has a number in column {extra[0] + 1}, but "
                f"{'the header' if names else f'row {rows[0][0]}'} ends at column {width}; give every row the same "
                f"columns and each of them a name{commas}"
            )
        if grid.spaced and len(cells) > max(len(names), 1) and _ends_in_unit(cells):
            raise ValueError(
                f"row {number} of {grid.source} has {' '.join(cells[-2:])!r} in column {len(cells) - 1}, which is not "
                f"a number; write a plain number, without a unit, or give column {len(cells)} a name"
            )
    width = max(len(names), *(len(cells) for _, cells in rows))
    check_size(grid.source, cells=width * len(rows))
    return Table(grid, [*names, *[""] * (width - len(names))], rows, decimal)
