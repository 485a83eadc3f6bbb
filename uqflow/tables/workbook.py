"""The cells of an xlsx workbook, as text.

Calamine reads them. It gives an error as an empty cell, and a formula as whatever was saved with it, so such cells are
first turned into text that says what they are.
"""

from __future__ import annotations

import io
import re
import zipfile
import zlib
from datetime import date, time, timedelta
from typing import Any

from .cells import NEVER_COMPUTED, Row, unambiguous
from .limits import MOST_BYTES, check_size
from .splitting import CellGrid, trimmed

_CELL = re.compile(rb"<((?:\w+:)?)c(\s[^<>]*)?(?<!/)>(.*?)</\1c>", re.DOTALL)
_PLACE = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)""")
_TYPE = re.compile(rb"""\st=["'](\w*)["']""")
_VALUE = re.compile(rb"<(?:\w+:)?v(?:\s[^<>]*)?>([^<]+)")
_FORMULA = re.compile(rb"""<(?:\w+:)?f\b(?:[^<>]*\bref=["']([A-Z]+)(\d+):([A-Z]+)(\d+))?""")
# Libraries that write formulas save a 0 with each, and ask the spreadsheet to compute them on opening.
_TO_BE_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)|calcOnSave=["'](?:0|false)""")


def read_workbook(data: bytes, source: str) -> dict[str, CellGrid]:
    """Each sheet that holds anything, by name. Hidden rows count, and a formula has its last computed value."""
    import python_calamine as calamine

    try:
        book = calamine.CalamineWorkbook.from_filelike(_with_faults_as_text(data, source))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == calamine.SheetTypeEnum.WorkSheet]
        sheets = ((name, book.get_sheet_by_name(name, load_merged_cells=False)) for name in names)
        found = {name: rows for name, sheet in sheets if (rows := _rows(sheet))}
    except BaseException as error:
        damage = calamine.CalamineError | zipfile.BadZipFile | zlib.error | OSError | EOFError | RuntimeError
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise ValueError(
            f"{source} is damaged, or is an archive but no xlsx workbook ({error}); save the table as xlsx or CSV"
        ) from None
    return {
        name: CellGrid(f"sheet {name!r} of {source}" if len(found) > 1 else source, rows)
        for name, rows in found.items()
    }


def _rows(sheet: Any) -> list[Row]:
    top, left = sheet.start or (0, 0)
    rows = enumerate((trimmed([""] * left + list(map(_text, row))) for row in sheet.to_python()), top + 1)
    return [(number, cells) for number, cells in rows if cells]


def _text(value: object) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, date | time | timedelta):
        return "a date or time"
    return unambiguous(repr(value).removesuffix(".0")) if isinstance(value, float) else str(value)


def _with_faults_as_text(data: bytes, source: str) -> io.BytesIO:
    """A copy of the archive's XML parts. Pictures and the like stay behind, and so do formats that hide faults."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        entries = [entry for entry in archive.infolist() if entry.filename.lower().endswith((".xml", ".rels"))]
        check_size(f"{source}, unpacked,", size=sum(entry.file_size for entry in entries))
        parts = {entry.filename: archive.open(entry).read(MOST_BYTES) for entry in entries}
    if not any(b"sheetData" in part for part in parts.values()):
        raise zipfile.BadZipFile("it has no sheet")
    stale = any(_TO_BE_COMPUTED.search(part) for name, part in parts.items() if "workbook" in name.lower())
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, _marked(part, source, stale=stale) if b"sheetData" in part else part)
    copy.seek(0)
    return copy


def _marked(sheet: bytes, source: str, *, stale: bool) -> bytes:
    """In a `stale` workbook, a formula's 0 stands for no value."""
    rows, columns = {0}, {0}
    arrays: list[tuple[range, range]] = []  # only the first cell of an array formula holds the formula

    def mark(cell: re.Match[bytes]) -> bytes:
        prefix, attributes, content = cell.groups(b"")
        place, kind, value = _PLACE.search(attributes), _TYPE.search(attributes), _VALUE.search(content)
        row, column = (int(place[2][:12]), _column(place[1])) if place else (0, 0)
        if content:
            rows.add(row)
            columns.add(column)
        formula = _FORMULA.search(content)
        computed = formula or any(row in down and column in across for down, across in arrays)
        if kind and kind[1] == b"e":
            text = value[1] if value else b"#N/A"
        elif computed and (stale and value[1] == b"0" if value else not kind or kind[1] == b"n"):
            text = NEVER_COMPUTED.encode()
            if formula and formula[1] and b"array" in content:
                arrays.append((range(row, int(formula[4]) + 1), range(column, _column(formula[3]) + 1)))
        else:
            return cell[0]
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (
            prefix,
            _TYPE.sub(b"", attributes),
            prefix,
            text,
            prefix,
            prefix,
        )

    marked = _CELL.sub(mark, sheet)
    # Calamine takes memory for the whole rectangle that the cells span.
    check_size(source, rows=max(rows), cells=(max(rows) + 1 - min(rows - {0}, default=1)) * max(columns))
    return marked


def _column(letters: bytes) -> int:
    """28 for AB."""
    number = 0
    for letter in letters.upper()[:8]:
        number = 26 * number + letter - ord("A") + 1
    return number
