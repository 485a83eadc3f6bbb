"""The outputs that the user has put into a folder's tables, checked against what was asked for."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from pathlib import Path

import numpy as np

from .._util.encoding import plain_text
from ..tables.cells import FAILED, is_number, is_rounding, last_place
from ..tables.escaping import as_choice_cell, as_text_cell
from ..tables.limits import MOST_BYTES
from ..tables.names import plain_name, spellings
from ..tables.reading import read_grids, tabulate
from ..tables.splitting import CellGrid
from ..tables.table import Table
from .requests import ID, MODEL, RECORD, RequestedRun

_TABLES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".prn", ".out", ".xlsx", ".xlsm")
_UNREADABLE = (".xls", ".xlsb", ".ods", ".numbers")
_AN_ID = re.compile(r"\br[a-z2-7]{12}\b")
# Inputs that are rounded by more than this share of their spread are no longer the sample's.
_COARSE = 0.02
_SORTED_APART = "the columns may have been sorted or pasted apart; put each id back beside its own inputs and outputs"


@dataclass(frozen=True)
class ReturnedRun:
    """`values` is `None` for a run that is marked as failed."""

    values: tuple[float, ...] | None
    where: str


def agree(one: Sequence[float], other: Sequence[float]) -> bool:
    """Whether outputs are the same but for the digits that a spreadsheet drops, which leaves six or more."""

    def saved_again(short: float, long: float) -> bool:
        return abs(short - long) <= 5e-6 * abs(long) and is_rounding(short, long)

    return len(one) == len(other) and all(
        a == b or saved_again(a, b) or saved_again(b, a) for a, b in zip(one, other, strict=True)
    )


@dataclass
class Answers:
    """`given` is by id. `blank` has the ids without outputs in each file, and `notes` what the user should know."""

    requests: Mapping[str, RequestedRun]
    given: dict[str, ReturnedRun] = field(default_factory=dict)
    blank: dict[Path, set[str]] = field(default_factory=dict)
    unread: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def read_folder(self, folder: Path) -> None:
        for path in sorted(folder.iterdir()):
            if not path.is_file() or path.name.startswith((".", "~")):  # editors' locks and drafts
                continue
            if path.suffix.lower() in _UNREADABLE:
                raise ValueError(f"{path} cannot be read; save it as xlsx or CSV, and move it out of the folder")
            if not (path.suffix.lower() in _TABLES and self._read_file(path)) and not _is_ours(path):
                self.unread.append(path.name)

    def _read_file(self, path: Path) -> bool:
        """Returns whether it is a table of runs. The folder may hold a solver's files too."""
        try:
            grids = read_grids(path)
        except ValueError:
            if path.suffix.lower().startswith(".xls") or self._mentions_runs(path):
                raise
            return False
        tables = [table for grid in grids.values() if (table := self._table(grid))]
        for table in tables:
            self.blank.setdefault(path, set()).update(self._read_table(table))
        return bool(tables)

    def _mentions_runs(self, path: Path) -> bool:
        with path.open("rb") as file:
            return any(word in self.requests for word in _AN_ID.findall(plain_text(file.read(MOST_BYTES // 100))))

    def _table(self, grid: CellGrid) -> Table | None:
        for number, cells in sorted([*grid.comments, *grid.rows[:100]]):
            if len(cells) > 1 and ID in map(plain_name, cells):
                below = [row for row in grid.rows if row[0] > number]
                if any(row[1] != cells and self._has_id(row[1]) for row in grid.rows if row[0] < number):
                    break
                if below and self._is_units(below[0][1]):
                    del below[0]
                return tabulate(grid, cells, below) if below else None
        for number, cells in grid.rows:
            if self._has_id(cells) and len(cells) > 1:
                raise ValueError(
                    f"row {number} of {grid.source} has the id of a run, but no header above it names a column "
                    f"{ID!r}; keep the header of the table of runs, or move the file out of the folder"
                )
        return None

    def _is_units(self, cells: Sequence[str]) -> bool:
        """Or any other row under the header that cannot be a run, since it has neither an id nor an output."""
        return not self._has_id(cells) and not any(is_number(cell) or FAILED.fullmatch(cell) for cell in cells)

    def _has_id(self, cells: Sequence[str]) -> bool:
        return any(plain_name(cell) in self.requests for cell in cells)

    def _read_table(self, table: Table) -> Iterator[str]:
        """Take a table's outputs. Yields the ids that it leaves without any."""
        column = table.find(ID)
        asked = []
        for position, cell in enumerate(table.cells(column)):
            if plain_name(cell) not in self.requests:
                problem = f"has the id {cell!r}, which was not asked for in this folder" if cell else "has no id"
                raise ValueError(
                    f"{table.where(position, column)} {problem} (see {RECORD}); correct the id, delete the row or, if "
                    "the file belongs to another study, move it out of the folder"
                )
            asked.append((position, self.requests[plain_name(cell)]))

        def form(row: tuple[int, RequestedRun]) -> tuple[str, list[tuple[str, bool]], Sequence[str]]:
            given = [(name, isinstance(value, str)) for name, value in row[1].given.items()]
            return row[1].model, given, row[1].outputs

        for _, alike in groupby(sorted(asked, key=form), key=form):
            yield from self._read_rows(table, dict(alike))

    def _read_rows(self, table: Table, asked: Mapping[int, RequestedRun]) -> Iterator[str]:
        """The same, for the rows of one model, by position."""
        columns = [table.find(name) for name in next(iter(asked.values())).outputs]
        typed = list(zip(*map(table.cells, columns), strict=True))
        yield from (request.id for position, request in asked.items() if not any(typed[position]))
        asked = {position: request for position, request in asked.items() if any(typed[position])}
        if not asked:
            return
        self._check_rows(table, asked)
        good = [position for position in asked if not any(map(FAILED.fullmatch, typed[position]))]
        values = dict(
            zip(good, zip(*(table.numbers(column, good).tolist() for column in columns), strict=True), strict=True)
        )
        for position, request in asked.items():
            self._take(request.id, ReturnedRun(values.get(position), table.where(position, columns[0])))

    def _check_rows(self, table: Table, asked: Mapping[int, RequestedRun]) -> None:
        """The model and the inputs may be left out. Those that are there must be the id's, rounded or not."""
        first = next(iter(asked.values()))
        for column in table.matches(MODEL):
            cells, names = table.cells(column), {plain_name(name) for name in spellings(as_text_cell(first.model))}
            for position, request in asked.items():
                if cells[position] and plain_name(cells[position]) not in names:
                    raise ValueError(
                        f"{table.where(position, column)} has {cells[position]!r}, but the id {request.id} is a run "
                        f"of {first.model!r}; {_SORTED_APART}"
                    )
        for name, column in [(given, column) for given in first.given for column in table.matches(given)]:
            cells = table.cells(column)
            positions = [position for position in asked if cells[position]]
            if isinstance(first.given[name], str):
                self._check_choices(table, column, name, {position: asked[position] for position in positions})
                continue
            exact, shown = np.array([asked[at].given[name] for at in positions]), table.numbers(column, positions)
            for at in np.flatnonzero(shown != exact):
                if not is_rounding(shown[at], exact[at]):
                    raise ValueError(
                        f"{table.where(positions[at], column)} has {cells[positions[at]]}, but the id "
                        f"{asked[positions[at]].id} stands for the input {float(exact[at])!r}; {_SORTED_APART}"
                    )
            if len(exact) > 2 and np.abs(shown - exact).max() > _COARSE * exact.std() > 0:
                self.notes.append(
                    f"{table.label(column)} of {table.source} is coarsely rounded; if the models were run at these "
                    "values, and not at the exact ones, the result is biased"
                )

    def _check_choices(self, table: Table, column: int, name: str, asked: Mapping[int, RequestedRun]) -> None:
        """A spreadsheet rewrites text such as 007 or 1/2. That passes, unless it has become another choice."""
        cells, choices = table.cells(column), {request.given.get(name) for request in self.requests.values()}
        for position, request in asked.items():
            cell, text = cells[position], str(request.given[name])
            spelled = {plain_name(spelling) for form in (text, as_choice_cell(text)) for spelling in spellings(form)}
            recognizable = plain_name(cell) in spelled or as_text_cell(text) != text
            if cell != text.strip() and (cell in choices or not recognizable):
                raise ValueError(
                    f"{table.where(position, column)} has {cell!r}, but the id {request.id} stands for the input "
                    f"{text!r}; {_SORTED_APART}"
                )

    def _take(self, key: str, answer: ReturnedRun) -> None:
        """A run may be given twice. A success stands over a failure, which it has put right."""
        earlier = self.given.get(key)
        if earlier is None or earlier.values is None:
            self.given[key] = answer
        elif answer.values is not None:
            if not agree(earlier.values, answer.values):
                raise ValueError(
                    f"the run {key} has different outputs: {list(earlier.values)} in {earlier.where}, and "
                    f"{list(answer.values)} in {answer.where}; clear the wrong one"
                )
            if sum(map(last_place, answer.values)) < sum(map(last_place, earlier.values)):
                self.given[key] = answer


def _is_ours(path: Path) -> bool:
    return path.name == RECORD or ".uqdb" in path.name
