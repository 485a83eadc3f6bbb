"""A table's columns, by name or by number."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral

import numpy as np

from .._util.types import Floats
from .cells import Row, column_values, decimal_marks, is_value
from .names import plain_name, spellings
from .splitting import CellGrid

_SAMPLE, _MOST_LISTED = 1000, 20


@dataclass(frozen=True, eq=False)
class Table:
    """`names` has an entry for each column, empty where the header has none. Rows lack their empty last cells."""

    grid: CellGrid
    names: list[str]
    rows: list[Row]
    decimal: str | None = None

    @property
    def source(self) -> str:
        return self.grid.source

    def cells(self, column: int) -> list[str]:
        return [cells[column] if column < len(cells) else "" for _, cells in self.rows]

    def cell(self, position: int, column: int) -> str:
        cells = self.rows[position][1]
        return cells[column] if column < len(cells) else ""

    def counts_rows(self, column: int) -> bool:
        cells = self.cells(column)
        if not all(cell.removesuffix(".0").isdecimal() for cell in cells):
            return False
        return len(cells) > 2 and bool((np.diff(np.sort(list(map(float, cells)))) == 1).all())

    def title(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def label(self, column: int) -> str:
        return f"column {column + 1}" + (f" ({self.names[column]!r})" if self.names[column] else "")

    def where(self, position: int, column: int) -> str:
        return f"row {self.rows[position][0]}, {self.label(column)} of {self.source}"

    def listing(self, columns: Sequence[int]) -> str:
        shown = [f"{column + 1} {self.names[column]!r}".removesuffix(" ''") for column in columns[:_MOST_LISTED]]
        return ", ".join(shown) + ", ..." * (len(columns) > _MOST_LISTED)

    @cached_property
    def filled(self) -> list[int]:
        """The columns that hold anything."""
        return [column for column in range(len(self.names)) if any(self.cells(column))]

    @cached_property
    def numeric(self) -> list[int]:
        """The columns that hold any number, or any stand-in for one."""
        return [column for column in self.filled if any(map(is_value, self.cells(column)))]

    def matches(self, name: str) -> list[int]:
        """The columns of this name. Letter case counts only between names that differ in nothing else."""
        for tidy in (str.strip, plain_name):
            for spelling in map(tidy, spellings(name)):
                if found := [column for column, own in enumerate(self.names) if own and tidy(own) == spelling]:
                    return found
        return []

    def respelled(self, name: str) -> Table:
        """With `name` in place of what the wrong code page has made of it."""
        garbled = [column for column in self.matches(name) if plain_name(self.names[column]) != plain_name(name)]
        return replace(self, names=[name if column in garbled else own for column, own in enumerate(self.names)])

    def find(self, key: str | int) -> int:
        """The column with this name or, failing that, this number, counted from 1."""
        if isinstance(key, bool) or not isinstance(key, str | Integral):
            raise TypeError(f"a column is given by its name or by its number, counted from 1; got {key!r}")
        found = self.matches(key) if isinstance(key, str) else []
        if len(found) > 1:
            raise ValueError(
                f"{self.source} has the duplicate name {key!r}, in columns {self.listing(found)}; rename one of them"
            )
        if not found and str(key).strip().isdecimal() and 1 <= int(key) <= len(self.names):
            return int(key) - 1
        if not found:
            listing = self.listing(range(len(self.names)))
            raise ValueError(f"{self.source} has no column {key!r}; its columns, by number, are {listing}")
        return found[0]

    def numbers(self, column: int, positions: Sequence[int] | None = None) -> Floats:
        """The finite numbers of a column, in all rows or in those at `positions`."""
        cells = self.cells(column)
        chosen = range(len(cells)) if positions is None else positions
        cells = cells if positions is None else [cells[position] for position in positions]
        return column_values(
            cells, lambda at: self.where(chosen[at], column), lambda: self._likely_mark(cells), declared=self.decimal
        )

    def matrix(self, columns: Sequence[int]) -> Floats:
        """The `(rows, columns)` numbers of a table that has to be complete."""
        values = np.column_stack([self.numbers(column) for column in columns])
        # A cell that was left out, and not left empty, has moved those after it.
        for position, (number, _) in enumerate(self.rows):
            if (length := self.grid.lengths.get(number, len(self.names))) <= self.numeric[-1]:
                raise ValueError(f"{self.where(position, length)} is missing; give every row the same columns")
        return values

    def _likely_mark(self, cells: Sequence[str]) -> str:
        """The decimal mark of a column whose own cells allow both."""
        if shown := decimal_marks(cell for _, row in self.rows[:_SAMPLE] for cell in row):
            return shown.pop() if len(shown) == 1 else ""
        # Beside 987, a 1.234 may well be its neighbour in size.
        if self.grid.delimiter in ("\t", ";", "") and any(
            cell.lstrip("-+").isdigit() and len(cell) > 2 for cell in cells
        ):
            return ""
        return "," if self.grid.delimiter == ";" else "."
