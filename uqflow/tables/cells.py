"""The numbers in cells, as people, spreadsheets and solvers write them. What can be read in two ways is refused."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal

import numpy as np

from .._util.parse_numbers import NOT_FINITE, plain_number
from .._util.types import Floats

Row = tuple[int, list[str]]
"""A row's number, as a spreadsheet shows it, and its cells."""

NEVER_COMPUTED = "a formula that was never computed"
SPREADSHEET_ERROR = re.compile(r"#(?:N/[ADV]|NV|NULL!|[A-ZÄÖÜ¡¿]{3,}(?:/0!|[!?])|#+$)")
FAILED = re.compile(rf"fail(?:ed|ure)?|{NOT_FINITE.pattern}", re.IGNORECASE)

_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a little over one, or over a thousand
_NO_VALUE = re.compile(r"n/a|n\.a\.|na|null|none|[-–—?.]|\*{3,}", re.IGNORECASE)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,'’ \u00a0\u2009\u202f])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_SIMPLE = re.compile(r"[-+.\deE]*", re.ASCII)
_TO_ASCII = str.maketrans("\u2212－＋．０１２３４５６７８９", "--+.0123456789")
_MARKS = {".": "point", ",": "comma"}


class AmbiguousMark(ValueError):
    """A point or a comma may be the decimal mark or a thousands mark."""


def _tidy(text: str) -> str:
    """An apostrophe is how a spreadsheet keeps a number as text."""
    return (text if text.isascii() else text.translate(_TO_ASCII)).removeprefix("'")


def _read(text: str) -> tuple[float, str, bool] | None:
    """The value, the decimal mark that the text shows or implies, and whether it has thousands marks.

    A single point or comma is taken for the decimal mark.
    """
    text = _tidy(text)
    if (value := plain_number(text.replace(",", "."))) is not None:
        return value, "," if "," in text else "." * ("." in text), False
    if grouped := _GROUPED.fullmatch(text):
        mark = grouped[2] or {".": ",", ",": "."}.get(grouped[1], "")
        return float(text.replace(grouped[1], "").replace(",", ".")), mark, True
    return None


def is_number(text: str) -> bool:
    return _read(text) is not None


def is_value(text: str) -> bool:
    """Whether a cell stands for a number, if only for a missing one."""
    if is_number(text) or text == NEVER_COMPUTED:
        return True
    return bool(FAILED.fullmatch(text) or _NO_VALUE.fullmatch(text) or SPREADSHEET_ERROR.match(text))


def unambiguous(number: str) -> str:
    """A number that is known to have a decimal point, written so that it shows."""
    return number + "0" * bool("." in number and _EITHER_WAY.fullmatch(number))


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that these cells leave in no doubt."""
    return {read[1] for cell in cells if (read := _read(cell)) and read[1] and not _EITHER_WAY.fullmatch(_tidy(cell))}


def last_place(value: float) -> float:
    """The unit of a number's last digit, without trailing zeros."""
    return 10.0 ** int(Decimal(repr(float(value))).normalize().as_tuple().exponent)


def is_rounding(shown: float, exact: float) -> bool:
    """Whether `shown` is `exact`, written to fewer digits or kept in single precision."""
    # The zeros that end a whole number may be digits, unless it is close.
    place = last_place(shown) if abs(shown - exact) <= 0.01 * abs(exact) else min(last_place(shown), 1)
    single = abs(exact) < 1e38 and np.float32(exact) == np.float32(min(max(shown, -1e38), 1e38))
    return bool(single) or abs(shown - exact) <= place / 2 + 1e-14 * abs(exact)


def column_values(
    cells: Sequence[str],
    where: Callable[[int], str],
    likely: Callable[[], str],
    *,
    declared: str | None = None,
) -> Floats:
    """The finite numbers of one column. `where` names a cell by its position.

    Unless the decimal mark is `declared`, the column's own cells show it. If they do not, `likely` gives the mark that
    the rest of the table suggests, if any.
    """
    values = None if declared == "," else _simple_values(cells)
    if values is None:
        values = _careful_values(cells, where, likely, declared)
    for position in np.flatnonzero(~np.isfinite(values))[:1]:
        raise ValueError(f"{where(position)} holds {cells[position]}, too large for double precision; rescale it")
    return values


def _simple_values(cells: Sequence[str]) -> Floats | None:
    """The fast way, for a column with only decimal points, some of which cannot be thousands marks."""
    if _SIMPLE.fullmatch("".join(cells)) and any("." in cell and not _EITHER_WAY.fullmatch(cell) for cell in cells):
        try:
            return np.array(list(map(float, cells)))
        except ValueError:
            pass
    return None


def _careful_values(
    cells: Sequence[str], where: Callable[[int], str], likely: Callable[[], str], declared: str | None
) -> Floats:
    values, ambiguous = np.empty(len(cells)), []
    mark, witness, grouped = declared, "it was declared", declared is not None
    for position, cell in enumerate(cells):
        if (read := _read(cell)) is None:
            raise ValueError(f"{where(position)} {_complaint(cell)}")
        values[position], its_mark, its_groups = read
        if _EITHER_WAY.fullmatch(_tidy(cell)):
            ambiguous.append((position, its_mark))
        elif its_mark and not mark:
            mark, witness = its_mark, f"{where(position)} has {cell}"
        elif its_mark and its_mark != mark:
            raise ValueError(
                f"{where(position)} has {cell}, but the decimal mark is a {_MARKS[mark or '.']}, as {witness}; "
                "use one decimal mark throughout a column"
            )
        grouped |= its_groups
    if ambiguous and not mark:
        mark = likely()
    for position, its_mark in ambiguous:
        if its_mark == mark:
            continue
        if not (grouped and mark):
            cell = cells[position]
            raise AmbiguousMark(
                f"{where(position)} has {cell}, which is ambiguous: it may be {values[position]:g} or "
                f"{1000 * values[position]:.0f}; write the numbers without thousands marks and with more than three "
                "decimals"
            )
        values[position] = round(1000 * values[position])
    return values


def _complaint(cell: str) -> str:
    if cell == NEVER_COMPUTED:
        return f"holds {cell}; open the workbook in a spreadsheet, recalculate it and save it"
    if not cell or _NO_VALUE.fullmatch(cell):
        return f"{f'holds {cell!r}' if cell else 'is empty'} (a missing value); fill it in, or delete the row"
    if NOT_FINITE.fullmatch(cell):
        return f"holds {cell}, which is not a finite number; correct it, or delete the row"
    shown = cell[:60] + "..." * (len(cell) > 60)
    return f"holds {shown!r}, which is not a number; write it plainly, like -1.5, with no unit, or delete the row"
