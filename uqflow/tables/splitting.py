"""Cutting a text into rows and cells, by the delimiter under which it makes most sense."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from ..errors import option
from .cells import SPREADSHEET_ERROR, Row, is_number, is_value
from .limits import MOST_CELLS, check_size
from .names import UNIT, holds_name

SPACES, GAPS = " ", "  "
# In order of preference. Under GAPS it takes two spaces to end a cell, so that names may hold single ones.
_DELIMITERS = ("\t", ";", ",", "|", SPACES, GAPS)
_DECLARATION = re.compile(r"""\s*"?sep=(.)"?[,;\t ]*""", re.IGNORECASE)
_COMMENT = re.compile(r"""[ \t]*("?)(?:[#%!]+|//|```\w*$)""")
_MARKED_ID = re.compile(r"""[ \t]*"?#([\w-]+| [\w-]*\d)"?[,;|\t ].*\d""")
_WORD = re.compile(r""""[^"]*"(?![^ \t])|[^ \t]+""")
_GAP = re.compile(r"[ \t]{2,}|\t")
_PADDING = " \t\f\v\u00a0\u2009\u200b\u200e\u200f\u202f\u3000"
_SAMPLE, _WIDEST = 100, 20_000

Line = tuple[int, str]


@dataclass(frozen=True)
class CellGrid:
    """The rows that hold anything. `comments` are split too, without their mark, since one may be the header."""

    source: str
    rows: list[Row]
    comments: Sequence[Row] = ()
    delimiter: str = ""
    lengths: Mapping[int, int] = field(default_factory=dict)
    """The cells in each row of a text, empty ones included, by the row's number."""

    @property
    def spaced(self) -> bool:
        return self.delimiter in (SPACES, GAPS)


def trimmed(cells: Sequence[str]) -> list[str]:
    """Without spaces around the cells, and without empty cells at the end."""
    kept = [cell.strip(_PADDING) for cell in cells]
    while kept and not kept[-1]:
        kept.pop()
    return kept


def split_text(text: str, source: str, decimal: str | None, wanted: Sequence[str] = ()) -> CellGrid:
    check_size(source, rows=text.count("\n") - 1)
    lines = text.split("\n")
    if declared := _DECLARATION.fullmatch(lines[0]):
        del lines[0]  # a spreadsheet hides it, and numbers the rows after it
    remarks = _remarks(lines)
    lines = ["" if number in remarks or line.isspace() else line for number, line in enumerate(lines, 1)]
    filled = [(number, line) for number, line in enumerate(lines, 1) if line]
    # Of the comments, only the last one above the rows can be their header.
    heading = [(number, remark) for number, remark in remarks.items() if filled and number < filled[0][0]][-1:]
    sample = heading + filled[:_SAMPLE] + filled[_SAMPLE:][-_SAMPLE:]
    sample = [(number, line[:_WIDEST]) for number, line in sample]
    delimiter = declared[1] if declared else _of_commas(sample, source, decimal, wanted) or _detect(sample)
    if delimiter in (SPACES, GAPS):
        check_size(source, cells=sum(len(line.split(maxsplit=MOST_CELLS)) for _, line in filled))
    else:
        check_size(source, cells=text.count(delimiter) + len(filled))
    rows: list[Row] = []
    lengths = {}
    for number, row in _rows(lines, delimiter, source):
        lengths[number] = len(row)
        if (cells := trimmed(row)) or row == [""]:  # a lone pair of quotation marks is a missing value
            rows.append((number, cells))
    comments = [(number, trimmed(_split(remark[:_WIDEST], delimiter))) for number, remark in remarks.items()]
    return CellGrid(source, rows, comments, delimiter, lengths)


def _remarks(lines: Sequence[str]) -> dict[int, str]:
    """The comments by their line's number, without the rows that begin with an id such as #1.

    Beside plain ids, that is a row which was commented out. Other ids, such as #B2, count only if no row is without.
    """
    remarks = {number: remark for number, line in enumerate(lines, 1) if (remark := _remark(line)) is not None}
    if not (ids := {number: match[1] for number in remarks if (match := _MARKED_ID.match(lines[number - 1]))}):
        return remarks
    rows = [re.split(r'[,;|\s"]+', line.strip(' \t"')) for n, line in enumerate(lines, 1) if n not in remarks]
    if any(is_number(words[0]) for words in rows):
        return remarks
    unmarked = any(is_number(word) for words in rows for word in words)
    return {n: remark for n, remark in remarks.items() if n not in ids or (unmarked and not ids[n].isdigit())}


def _remark(line: str) -> str | None:
    """What a comment says, or `None` if the line is none. A first cell such as #N/A does not start one."""
    mark = _COMMENT.match(line)
    if mark is None or SPREADSHEET_ERROR.match(re.split(r"""[,;|\s"]""", line.lstrip(' \t"'), maxsplit=1)[0]):
        return None
    return mark[1] + line[mark.end() :]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == SPACES:
        return [word.strip('"') for word in _WORD.findall(line)]
    if delimiter == GAPS:
        return [word.strip('"') for word in _GAP.split(line.strip()) if word]
    if '"' not in line:
        return line.split(delimiter)
    return next(csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True))


def _rows(lines: list[str], delimiter: str, source: str) -> Iterator[Row]:
    """A quoted cell may hold line breaks, and is one row all the same."""
    if delimiter in (SPACES, GAPS):
        yield from ((number, _split(line, delimiter)) for number, line in enumerate(lines, 1))
        return
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for row in reader:
            if any("\n" in cell and _swallows_rows(cell, delimiter) for cell in row):
                raise csv.Error
            yield number, [cell.replace("\n", " ") for cell in row]
            number += 1
    except csv.Error:
        raise ValueError(
            f"row {number} of {source} has a quotation mark that is not closed, or a huge cell; remove it"
        ) from None


def _swallows_rows(cell: str, delimiter: str) -> bool:
    """Whether a cell of several lines comes from a stray quotation mark, and holds the rows below it."""
    below = [trimmed(line.split(delimiter)) for line in cell.split("\n")[1:]]
    return any(any(map(is_number, row)) and (len(row) > 1 or len(below) > 1) for row in below)


def _of_commas(lines: Sequence[Line], source: str, decimal: str | None, wanted: Sequence[str]) -> str | None:
    """Where most lines read like 9,75: a tab if that is one number, or a comma if two. `None` for any other text."""
    texts = [line.strip() for _, line in lines]
    whole = [at for at, text in enumerate(texts) if is_number(text)]
    numeric = sum(any(map(is_number, re.split(r"[,;|\s]", text))) for text in texts)
    fractions = [at for at in whole if "," in texts[at]]
    if not fractions or 2 * len(whole) <= numeric or re.search(r"[;|\t]", "".join(texts[max(whole[0] - 1, 0) :])):
        return None
    if decimal:
        return "\t" if decimal == "," else ","
    if whole[0] and (columns := _has_columns(texts[whole[0] - 1], texts[whole[0] :], wanted)) is not None:
        return "," if columns else "\t"
    raise ValueError(
        f"row {lines[fractions[0]][0]} of {source} is ambiguous: {texts[fractions[0]]} may be one number or two "
        "columns; pass " + option("decimal", ",") + " for one, or " + option("decimal", ".") + " for two"
    )


def _has_columns(header: str, rows: Sequence[str], wanted: Sequence[str]) -> bool | None:
    """Whether the header's commas part columns, as in "day,cars", or words, as in "Last, kN". `None` if unclear."""
    names = trimmed(_split(header, ","))
    if len(names) == 1 or holds_name([header], wanted):
        return False
    if len(names) != 2 or holds_name(names[1:], wanted):
        return rows[0].count(",") == len(names) - 1 or None
    spaced, unit = ", " in header, len(names[1]) > 1 and bool(UNIT.fullmatch(names[1]))
    counted = [row.partition(",")[0] for row in rows[:3]] in (["1", "2", "3"], ["0", "1", "2"])
    if spaced and unit:
        return None if counted else False
    return counted or not (spaced or unit) or None


def _detect(lines: Sequence[Line]) -> str:
    merits = {
        delimiter: _merit([_split(line, delimiter) for _, line in lines])
        for delimiter in _DELIMITERS
        if delimiter in ("\t", SPACES) or any(delimiter in line for _, line in lines)
    }
    best = max(merits, key=merits.__getitem__)
    # Spaces also cut numbers out of text such as "grade 8", but then the rows do not fit their header.
    if best in (SPACES, GAPS) and not _is_regular(lines, best):
        return next((delimiter for delimiter in "\t;|," if _is_regular(lines, delimiter)), best)
    return best


def _is_regular(lines: Sequence[Line], delimiter: str) -> bool:
    """Whether a header and all lines below it have the same number of cells, several, some of which are numbers."""
    rows = [[cell.strip() for cell in _split(line, delimiter)] for _, line in lines]
    first = next((at for at, row in enumerate(rows) if any(map(is_number, row))), 0)
    return first > 0 and len(rows[first]) > 1 and len({len(row) for row in rows[first - 1 :]}) == 1


def _merit(split: Sequence[list[str]]) -> tuple[int, bool, int, bool]:
    """The digits that end up in numbers; whether a header fits; the rows of the usual width; whether it is above 1."""
    rows = [trimmed(row) for row in split]
    digits = [sum(sum(map(str.isdigit, cell)) for cell in row if is_number(cell)) for row in rows]
    data = [row for row, count in zip(rows, digits, strict=True) if count] or rows
    width, usual = Counter(map(len, data)).most_common(1)[0] if data else (0, 0)
    names = [row for row in rows if row and not any(map(is_value, row))]
    return sum(digits), any(len(row) == width for row in names[-2:]), usual, width > 1
