"""Noticing rows of statistics or costs, which would pass for further samples.

A footer shows in its label, in how it is set apart from the rows above, or in its numbers.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from .._util.types import Floats
from .cells import is_number, last_place
from .table import Table

_WORDS = (
    r"(?:grand |sub)?(?:totals?|sum|summe|somme|suma|gesamt|mean|average|avg|mittelwert|moyenne|media|median|"
    r"std\.?|st(?:d|andard)?\.? ?dev\w*\.?|variance|min|max|minimum|maximum|count|costs?)"
)
_LABEL = re.compile(rf"{_WORDS}\W*", re.IGNORECASE)
# These may also name a specimen, or stand in a remark.
_WITHIN_LABEL = re.compile(
    rf"\b(?:{_WORDS}|c\.?o?\.?v|s\.?d|sem|rms|sigma|σ|range|percentile|quantile|fractile)\b", re.IGNORECASE
)
_LONGEST, _FEWEST_ABOVE, _RECENT, _FAR = 12, 3, 1000, 4
# The chances that samples would match statistics as closely, below which they are refused or warned of.
_REFUSED, _WARNED_OF, _REFUSED_IF_APART = 1e-5, 0.02, 0.05

# Ways to see the ids in a column as alike: S9 and S10, then A and B, then any two.
_FORMS: tuple[Callable[[str], object], ...] = (
    lambda cell: re.sub(r"\d+", "0", cell),
    lambda cell: re.sub(r"[^\W\d]", "a", re.sub(r"\d+", "0", cell)),
    bool,
)


def check_labels(table: Table) -> None:
    """Refuse a row that is called a total or the like."""
    for column in table.filled:
        cells = table.cells(column)
        labelled = [position for position, cell in enumerate(cells) if cell[:1].isalpha() and _LABEL.fullmatch(cell)]
        # A label that comes again and again is a kind of run.
        if labelled and len({cells[position] for position in labelled}) == len(labelled):
            raise _refusal(table, labelled[0], f"is labelled {cells[labelled[0]]!r} in {table.label(column)}")


@np.errstate(all="ignore")
def footer_warnings(table: Table, columns: Sequence[int], values: Floats, costs: Floats | None = None) -> list[str]:
    """Refuse the `(rows, columns)` values if they surely have a footer, and return a warning if they may."""
    if costs is not None:
        _check_costs(table, values, costs)
    starts = range(max(len(values) - _LONGEST, _FEWEST_ABOVE), len(values))
    apart = {start: sign for start, sign in _set_apart(table, columns, values) if start in starts}
    signs = dict(apart)
    for start in starts:
        matches = _statistics_among(values[start:], values[:start])
        for offset, (name, chance) in matches.items():
            sure = name in ("sum", "mean") and chance < _REFUSED
            if sure or (start in apart and chance < _REFUSED_IF_APART):
                where = f"rows {table.rows[0][0]} to {table.rows[start - 1][0]}"
                raise _refusal(table, start + offset, f"holds the {name} of {where} in {table.label(columns[-1])}")
        chances = [chance for _, chance in matches.values()]
        all_match = len(matches) == len(values) - start and np.prod(chances) * math.factorial(len(chances)) < _WARNED_OF
        if all_match or (0 in matches and chances[0] < _REFUSED):
            signs.setdefault(start, f"holds the {matches[0][0]} of the rows above it")
        spans, beyond = np.ptp(values[:start], axis=0), np.ptp(values[: start + 1], axis=0)
        if start >= len(values) - _FEWEST_ABOVE and ((beyond > _FAR * spans) & (spans > 0)).any():
            signs.setdefault(start, "lies far from all rows above it")
    return [
        f"row {table.rows[start][0]} of {table.source} {signs[start]}, but was taken as a sample"
        f"{', like all below it' * (start < len(values) - 1)}; if it is a footer of statistics or costs, delete it"
        for start in sorted(signs)[:1]
    ]


def _check_costs(table: Table, values: Floats, costs: Floats) -> None:
    """The first and the last rows may give the models' costs, in any unit."""
    ratios = values / costs
    alike = (ratios[:, 0] > 0) & (np.ptp(ratios, axis=1) <= 1e-3 * ratios[:, 0])
    if np.ptp(costs) and np.count_nonzero(alike) <= 2 < len(values):
        for position in np.flatnonzero(alike):
            if position == 0 or position >= len(values) - _LONGEST:
                raise _refusal(table, int(position), "is in proportion to the models' costs")


def _set_apart(table: Table, columns: Sequence[int], values: Floats) -> Iterator[tuple[int, str]]:
    """The positions from which on the rows differ from all above, and how."""
    held = {number for number, _ in table.grid.rows}
    gaps = [position for position, (number, _) in enumerate(table.rows) if position and number - 1 not in held]
    for earlier, gap in pairwise([0, *gaps]):
        if not earlier or gap - earlier > 2 * (len(values) - gap) + 1:  # else it is one more batch of the same kind
            yield gap, "is set apart from the rows above"
    fractional = np.flatnonzero((values % 1 != 0).any(axis=1))
    if len(columns) > 1 and 0 < len(fractional) == fractional[-1] + 1:
        yield len(fractional), "has whole numbers, unlike the rows above"
    for column in (column for column in table.filled if column not in columns):
        cells = table.cells(column)
        start = _end_of_ids(cells) if column == table.filled[0] or not cells[0] else len(cells)
        named = (at for at in range(max(len(cells) - _LONGEST, 0), len(cells)) if _WITHIN_LABEL.search(cells[at]))
        if start == len(cells) and not any(map(_WITHIN_LABEL.search, cells[:_FEWEST_ABOVE])):
            start = next(named, start)
        if start < len(cells):
            shown = repr(cells[start]) if cells[start] else "nothing"
            yield start, f"has {shown} in {table.label(column)}, unlike the rows above"


def _end_of_ids(cells: Sequence[str]) -> int:
    """Where a column stops being written as it began, for good. Measurements, which may end early, are no ids."""
    head = cells[:_FEWEST_ABOVE]
    if any(is_number(cell) and not cell.isdigit() for cell in head):
        return next((at for at, cell in enumerate(cells) if cell[:1].isalpha() and not is_number(cell)), len(cells))
    for form in _FORMS if len(set(head)) == len(head) else _FORMS[-1:]:
        usual = form(cells[0])
        start = next((at for at, cell in enumerate(cells) if form(cell) != usual), len(cells))
        rest = [form(cell) for cell in cells[start : start + _LONGEST + 1] if cell]
        if _FEWEST_ABOVE <= start < len(cells) and usual not in rest and (form is bool or len(set(rest)) == len(rest)):
            return start
    return len(cells)


def _statistics(above: Floats, scales: Floats) -> tuple[list[str], Floats]:
    """What a footer may say of the rows above. The rows and the statistics are in units of `scales`."""
    count, mean, spread = len(above), above.mean(axis=0), above.std(axis=0)
    least, median, greatest = np.quantile(above, [0, 0.5, 1], axis=0)
    found = [("sum", count * mean), ("mean", mean), ("count", count / scales)]
    for deviation in (spread * np.sqrt(count / (count - 1)), spread):
        found += [("standard deviation", deviation), ("variance", deviation**2 * scales)]
        found += [("coefficient of variation", unit * deviation / mean / scales) for unit in (1, 100)]
        found += [("standard error", deviation / np.sqrt(count))]
    found += [("range", greatest - least), ("median", median), ("least", least), ("greatest", greatest)]
    return [name for name, _ in found], np.array([value for _, value in found])


def _statistics_among(rows: Floats, above: Floats) -> dict[int, tuple[str, float]]:
    """For each row that holds a statistic of those above: its name, and the chance of so unlikely a match."""
    scales = np.abs(np.vstack([above, rows])).max(axis=0) + np.finfo(float).tiny
    scaled = above / scales
    (names, statistics), mean, spread = _statistics(scaled, scales), scaled.mean(axis=0), scaled.std(axis=0)
    repeats = 1 - len(np.unique(above[-_RECENT:], axis=0)) / len(above[-_RECENT:])
    found = {}
    for offset, row in enumerate(rows):
        places = np.maximum([min(last_place(value), 1) for value in row] / scales, 1e-13)
        if (matched := np.flatnonzero((np.abs(row / scales - statistics) <= 0.51 * places).all(axis=1))).size:
            # The samples are taken to have heavy tails, and to repeat each other as often as they have so far.
            width = np.maximum(spread, places)
            chances = np.prod(places / width / (1 + np.square((statistics - mean) / width / 2)) ** 2, axis=1)
            chance = chances[chances <= chances[matched[0]]].sum() + repeats * (row == above).all(axis=1).mean()
            found[offset] = names[matched[0]], min(chance, 1.0)
    return found


def _refusal(table: Table, position: int, sign: str) -> ValueError:
    return ValueError(
        f"row {table.rows[position][0]} of {table.source} {sign}, so it seems to be a row of statistics or costs, "
        "and no sample; delete it"
    )
