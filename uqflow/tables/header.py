"""Telling a table's header from the title above it and the data below."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from .cells import Row, is_number, is_value
from .names import UNIT, holds_name
from .splitting import CellGrid

_SAMPLE = 100
_RULE = re.compile(r"[-=+:_*~ ]*[-=_~]{3}[-=+:_*~ ]*")
_SPOILT = re.compile(
    r"[-+~<>≈$€£]*\s*[.,]?\d.*|err(?:or)?|missing|crash(?:ed)?|time[d ]*out|tbd|todo|xx+", re.IGNORECASE
)
_UNITS_LABEL = re.compile(r"\W*(?:units?|einheit(?:en)?|unit[ée]s?|unidad(?:es)?)\W*", re.IGNORECASE)
_WHOLE = re.compile(r"\d+")


def find_header(grid: CellGrid, wanted: Sequence[str] = ()) -> tuple[list[str], list[Row]]:
    """The names, of which there may be none, and the rows below them. A row that has a `wanted` name is preferred."""
    rows = grid.rows
    body = [cells for _, cells in rows[-_SAMPLE:] if any(map(is_value, cells))]
    numeric = _mostly(Counter(c for cells in body for c, cell in enumerate(cells) if is_value(cell)), len(body))
    used = _mostly(Counter(c for cells in body for c, cell in enumerate(cells) if cell), len(body))
    if not numeric:
        raise ValueError(f"{grid.source} has no column of numbers; check that it is the right file, and complete")

    def is_data(position: int) -> bool:
        cells = rows[position][1]
        held = [cells[column] for column in numeric if column < len(cells) and cells[column]]
        if len(cells) == 1 < len(used) and not any(map(is_value, rows[min(position + 1, len(rows) - 1)][1])):
            return False  # a title such as 2024
        return bool(held) and all(map(is_value, held)) and not (position and is_units(cells))

    first = next(filter(is_data, range(len(rows))), len(rows))
    above = [row for row in rows[:first] if not _RULE.fullmatch("".join(row[1]))]
    below = rows[first:]
    named = [row for row in above if _names_columns(row[1], used, below)]
    if named:
        number, names = _choose(named, used, numeric, wanted)
        under = [row for row in above if row[0] > number and not is_units(row[1])]
        return names, [row for row in under if row not in named or _is_sample(row[1], numeric)] + below
    # Text beside numbers is a bad cell in the first row of data, and no title.
    below = [row for row in above if any(map(is_number, row[1])) and len(row[1]) >= max(used) + 1] + below
    for number, names in reversed(grid.comments):
        if below and number < below[0][0] and len(names) == max(used) + 1 and _names_columns(names, used, below):
            return names, below
    return _numbers_as_names(grid, below)


def _choose(named: list[Row], used: Sequence[int], numeric: Sequence[int], wanted: Sequence[str]) -> Row:
    """The last of the rows that could be the header, unless it holds units or is a first run that went wrong."""
    if asked := [row for row in named if holds_name(row[1], wanted)]:
        return asked[-1]
    for upper, lower in reversed(list(pairwise(named))):
        spans = len(upper[1]) >= len(lower[1]) and len(upper[1]) > max(used)
        if not (spans and (is_units(lower[1]) or _is_sample(lower[1], numeric) or _has_holes(lower, upper, numeric))):
            return lower
    return named[0]


def _has_holes(lower: Row, upper: Row, numeric: Sequence[int]) -> bool:
    """Whether only the upper row has something over each column of numbers."""
    covers = [all(column < len(cells) and cells[column] for column in numeric) for _, cells in (lower, upper)]
    return covers == [False, True] and lower[0] == upper[0] + 1


def _mostly(counts: Counter[int], rows: int) -> list[int]:
    return [column for column, count in counts.items() if 2 * count >= rows]


def _names_columns(cells: Sequence[str], used: Sequence[int], below: Sequence[Row]) -> bool:
    """Whether a row could be the header. A name may be a whole number, such as a mesh size, above fractions."""
    filled = [column for column, cell in enumerate(cells) if cell]
    if len(filled) == 1 and len(used) > 1 and filled[0] <= min(used):
        return False
    return bool(filled) and all(
        not is_number(cells[column]) or _stands_out(cells[column], column, below) for column in filled
    )


def _stands_out(cell: str, column: int, below: Sequence[Row]) -> bool:
    others = [cells[column] for _, cells in below[:_SAMPLE] if column < len(cells)]
    return bool(_WHOLE.fullmatch(cell)) and len(others) > 2 and not any(map(_WHOLE.fullmatch, others))


def is_units(cells: Sequence[str]) -> bool:
    """The first cell may say so. Distinct single letters, such as A and C, are more likely names."""
    if len(cells) > 1 and _UNITS_LABEL.fullmatch(cells[0]):
        return not any(map(is_number, cells))
    filled = [cell for cell in cells if cell]
    telling = len(set(filled)) < len(cells) or any(len(cell) > 1 or cell in "%°" for cell in filled)
    return telling and all(map(UNIT.fullmatch, filled)) and any(cell not in "-–" for cell in filled)


def _is_sample(cells: Sequence[str], numeric: Sequence[int]) -> bool:
    """Whether a row without numbers is a sample all the same, whose values are missing or spoilt."""
    held = [cells[column] for column in numeric if column < len(cells) and cells[column]]
    return not held or len(set(held)) == 1 < len(held) or any(map(_SPOILT.fullmatch, held))


def _numbers_as_names(grid: CellGrid, rows: list[Row]) -> tuple[list[str], list[Row]]:
    number, cells = rows[0]
    filled = {column: cell for column, cell in enumerate(cells) if cell}
    if not all(_stands_out(cell, column, rows[1:]) for column, cell in filled.items()):
        return [], rows
    if list(filled.values()) == [str(count) for count in range(len(filled))] and len(cells) > 1:  # as pandas writes
        return [f"column {cell}" if cell else "" for cell in cells], rows[1:]
    if len(set(filled.values())) == len(filled) > 1:
        raise ValueError(
            f"row {number} of {grid.source} is ambiguous: it alone has whole numbers ({', '.join(filled.values())}), "
            "which may be names or data; put a letter in each name, or a row of names above the data"
        )
    return [], rows
