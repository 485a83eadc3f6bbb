"""Text files of generating vectors and matrices, as they are published.

Lattices come as one component a line, as lines of index and component (Kuo), or in the ``lattice`` format of LDData
and LatNet Builder. Nets come as one matrix a line (Nuyens), bare or under the header of the ``dnet`` format.
"""

import os
import re
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//")  # a spreadsheet's #N/A or #REF! is a lost number
_SEPARATORS = re.compile(r"""[\s,;|"'\[\]()]+""")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?([eE][+-]?[0-9]{1,3})?")
_KEYWORD = re.compile(r"""\A[\s"]*#\s*(lattice|dnet\w*|plattice|sobol|soboljk)[\s,;"]*$""", re.MULTILINE)


class RuleLine(NamedTuple):
    number: int
    values: list[int]


class RuleFile:
    """The lines of numbers in a file. Comments, blank lines and headings above the first number are left out."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        from .._util.encoding import plain_text  # its package is slow to import

        self.path = path
        try:
            text = plain_text(Path(path).expanduser().read_bytes())
        except OSError as error:
            raise ValueError(f"The rule file {path} cannot be read: {error.strerror}. Check the path.") from None
        self.keyword = found[1] if (found := _KEYWORD.match(text.lower())) else ""
        if self.keyword in ("plattice", "sobol", "soboljk") or re.search("(?i)# *param.* polynomial lattice", text):
            raise self._error(None, "it holds polynomials. Export the rule as generating matrices, in the dnet format")
        self.lines: list[RuleLine] = []
        self.heading: int | None = None
        for number, line in enumerate(text.split("\n"), 1):
            words = [word for word in _SEPARATORS.split(_COMMENT.split(line, maxsplit=1)[0]) if word]
            if words and not self.lines and not any(map(_NUMBER.fullmatch, words)):
                self.heading = number
            elif words:
                self.lines.append(RuleLine(number, [self._integer(word, number) for word in words]))
        if not self.lines:
            raise self._error(None, "it holds no numbers. Give a text file of integers")

    @property
    def holds_lattice(self) -> bool:
        if self.keyword:
            return self.keyword == "lattice"
        return len(self.lines) == 1 or all(len(line.values) <= 2 for line in self.lines)

    def vector(self) -> tuple[list[int], int | None]:
        """The components, and the number of points if the file states it."""
        if not self.holds_lattice:
            raise self._error(None, "it holds a table, not a vector. Give one component a line, or use DigitalNet")
        rows = self._table(self.lines)
        if len(rows) > 1 and len(rows[0]) == 2:
            for index, line in enumerate(self.lines, min(rows[0][0], 1)):
                if line.values[0] != index:
                    problem = f"the first of two columns must count the dimensions, but {line.values[0]} is not {index}"
                    raise self._error(line.number, problem + ". Look for a missing or repeated line")
            return [component for _, component in rows], None
        values = [value for row in rows for value in row]
        # A vector starts with 1, which tells it from a header even where the keyword is missing.
        if self.keyword or (len(rows) > 2 and values[0] != 1 and values[2] == 1):
            self._check_count(values[0], len(values[2:]), "components")
            return values[2:], values[1]
        if len(values) > 3 and values == list(range(1, len(values) + 1)):
            raise self._error(None, "it only counts the dimensions. Add the column of components")
        if self.heading and values[0] != 1:
            raise self._error(self.heading, "this is not an integer. If it is a heading, start it with #")
        return values, None

    def matrices(self) -> tuple[list[list[int]], bool]:
        """One row of integers for each matrix, and whether they came under a ``dnet`` header."""
        if self.keyword == "lattice":
            raise self._error(None, "it holds a lattice's vector. Use Lattice")
        widths = [len(line.values) for line in self.lines[:5]]
        if not self.keyword and (widths[:4] != [1] * 4 or widths[-1] == 1):
            if self.holds_lattice and len(self.lines) > 1:
                raise self._error(None, "it holds a vector, not one matrix a line. Use Lattice")
            return self._table(self.lines), False
        if widths[:4] != [1] * 4 or len(widths) < 5:
            raise self._error(None, "a dnet file needs lines for the base, dimensions, columns and rows, then matrices")
        (base,), (dimensions,), (columns,), (digits,) = (line.values for line in self.lines[:4])
        if base != 2:
            raise self._error(self.lines[0].number, f"the base is {base}. Only nets in base 2 are supported")
        rows = self._table(self.lines[4:])
        self._check_count(dimensions, len(rows), "matrices")
        if columns not in (len(rows[0]), 2 ** len(rows[0])):  # published files give either the columns or the points
            problem = f"{columns} is neither the {len(rows[0])} columns that follow nor their points. Correct one"
            raise self._error(self.lines[2].number, problem)
        if (longest := max(map(max, rows)).bit_length()) != digits:
            problem = f"the header promises {digits} rows, but the longest integer has {longest} bits. Correct one"
            raise self._error(self.lines[3].number, problem)
        return rows, True

    def _table(self, lines: list[RuleLine]) -> list[list[int]]:
        for line in lines:
            if len(line.values) != len(lines[0].values):
                problem = f"it has {len(line.values)} numbers, but line {lines[0].number} has {len(lines[0].values)}"
                raise self._error(line.number, problem + ". Give each line as many, with no thousands separators")
        return [line.values for line in lines]

    def _check_count(self, promised: int, found: int, things: str) -> None:
        if promised != found or not found:
            raise self._error(None, f"its header promises {promised} {things}, but {found} follow. Get the whole file")

    def _integer(self, word: str, line: int) -> int:
        if word.isascii() and word.isdigit() and len(word) < 20:
            return int(word)
        if not _NUMBER.fullmatch(word) or (value := Decimal(word)) != int(value) or not 0 <= value < 2**64:
            problem = f"{word[:30]!r} is not a whole number from 0 to 2^64. Correct it, or start a comment with #"
            raise self._error(line, problem)
        if not word.isdigit() and (value.as_tuple().exponent > 0 or value >= 2**53):  # type: ignore[operator]
            raise self._error(line, f"{word!r} may have been rounded. Save the integers with all their digits")
        return int(value)

    def _error(self, line: int | None, problem: str) -> ValueError:
        return ValueError(f"The rule file {self.path}{f', line {line}' if line else ''}: {problem}.")
