"""The cells of an xlsx workbook, as text."""

from __future__ import annotations

import io
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from xml.etree.ElementTree import Element, ParseError, iterparse

from .._util.encoding import encoding_of
from .cells import Row, unambiguous
from .limits import MOST_BYTES, check_size
from .splitting import CellGrid, trimmed

# The built-in formats of dates and times (ECMA-376, part 1, 18.8.30).
_DATE_FORMATS = {*range(14, 23), *range(27, 37), *range(45, 48), *range(50, 59)}
_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].|general|standard', re.IGNORECASE)
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")
_DAMAGE = (zipfile.BadZipFile, zlib.error, ParseError, LookupError, EOFError, RuntimeError, OverflowError)


def read_workbook(data: bytes, source: str) -> dict[str, CellGrid]:
    """Each sheet that holds anything, by name. Hidden rows count, and a formula has its last computed value."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _Workbook(archive, source).sheets()
    except _DAMAGE as error:
        raise ValueError(
            f"{source} is damaged, or is an archive but no xlsx workbook ({error}); save the table as xlsx or CSV"
        ) from None


def _tag(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _text(holder: Element) -> str:
    """A string, joined from its runs of differently formatted text."""
    parts = [*holder.findall("{*}t"), *holder.findall("{*}r/{*}t")]
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), "".join(part.text or "" for part in parts))


def _whole(text: str | None) -> int:
    if text is None or not (text.isascii() and text.isdigit() and len(text) < 12):
        raise ParseError(f"{text!r} is no index")
    return int(text)


class _Workbook:
    def __init__(self, archive: zipfile.ZipFile, source: str) -> None:
        self.archive, self.source = archive, source
        self.unpacked = self.cells = 0
        self.main = next(path for kind, path in self._links("").values() if kind == "officeDocument")
        self.links = self._links(self.main)
        parts = dict(self.links.values())
        self.strings = [_text(one) for one in self._elements(parts.get("sharedStrings"), "si")]
        self.dates = self._date_styles(parts.get("styles"))

    def sheets(self) -> dict[str, CellGrid]:
        found = {}
        for sheet in self._elements(self.main, "sheet"):
            kind, path = self.links[next((value for key, value in sheet.items() if key.endswith("}id")), "")]
            if kind == "worksheet" and (rows := list(self._rows(path))):
                found[sheet.get("name", "")] = rows
        return {
            name: CellGrid(f"sheet {name!r} of {self.source}" if len(found) > 1 else self.source, rows)
            for name, rows in found.items()
        }

    def _elements(self, path: str | None, *tags: str) -> Iterator[Element]:
        """The elements of one part that have these tags. Each is emptied once the next is asked for."""
        if path is None:
            return
        self.unpacked += self.archive.getinfo(path).file_size
        check_size(f"{self.source}, unpacked,", size=self.unpacked)
        with self.archive.open(path) as part:
            data = part.read(MOST_BYTES)  # the size that the archive states may be false
        if "<!DOCTYPE".encode(encoding_of(data[:400])) in data:  # its entities could expand without bound
            raise ParseError("it declares a document type")
        for count, (_, element) in enumerate(iterparse(io.BytesIO(data))):
            check_size(self.source, cells=count // 4)
            if _tag(element) in tags:
                yield element
                element.clear()

    def _links(self, path: str) -> dict[str, tuple[str, str]]:
        """The kind and the path of each part that the part at `path` refers to, by id."""
        folder, name = posixpath.split(path)
        return {
            link.attrib["Id"]: (
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, link.attrib["Target"])).lstrip("/"),
            )
            for link in self._elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship")
        }

    def _date_styles(self, path: str | None) -> set[int]:
        """A date is kept as a count of days, which only its style tells from a number."""
        formats, styles = set(_DATE_FORMATS), []
        for element in self._elements(path, "numFmt", "cellXfs"):
            if _tag(element) == "cellXfs":
                styles = [_whole(style.get("numFmtId", "0")) for style in element]
            elif re.search("[dmyhs]", _LITERALS.sub("", element.get("formatCode", "")), re.IGNORECASE):
                formats.add(_whole(element.get("numFmtId")))
        return {style for style, code in enumerate(styles) if code in formats}

    def _rows(self, path: str) -> Iterator[Row]:
        number = 0
        for row in self._elements(path, "row"):
            number = _whole(row.get("r", str(number + 1)))
            cells: dict[int, str] = {}
            column = 0
            for cell in row.iterfind("{*}c"):
                column = _column(cell.get("r", "")) or column + 1
                if text := self._cell(cell):
                    cells[column] = text
            self.cells += max(cells, default=0)
            check_size(self.source, rows=number, cells=self.cells)
            if filled := trimmed([cells.get(column + 1, "") for column in range(max(cells, default=0))]):
                yield number, filled

    def _cell(self, cell: Element) -> str:
        kind, value = cell.get("t", "n"), cell.findtext("{*}v", "")
        if kind == "inlineStr":
            return "".join(map(_text, cell.iterfind("{*}is")))
        if not value:
            return "a formula that was never computed" if kind == "n" and cell.find("{*}f") is not None else ""
        if kind == "s":
            return self.strings[_whole(value)]
        if kind == "b":
            return "TRUE" if value == "1" else "FALSE"
        if kind == "n" and _whole(cell.get("s", "0")) in self.dates:
            return "a date or time"
        return unambiguous(value) if kind == "n" else value


def _column(reference: str) -> int:
    """28 for AB7, and 0 for no reference."""
    number = 0
    for letter in reference.rstrip("0123456789")[:8]:
        number = 26 * number + ord(letter.upper()) - ord("A") + 1
    return number
