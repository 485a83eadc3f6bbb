"""One line of a solver's output, as words and numbers. Whatever could be read in two ways is refused."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from functools import cached_property

from ..._util.parse_numbers import NOT_FINITE, plain_number

_COMMENT = re.compile(r"(?:^|\s)(?:[#!%]|//).*")
_PLAIN = r"""[^\s=:;,|"'()\[\]{}]"""
# A word keeps its digits and subscripts, as in f1, u(2) and v[3].
_TOKEN = re.compile(rf"[^\W\d](?:{_PLAIN}|\([^()\s=]*\)|\[[^\[\]\s=]*\])*|{_PLAIN}+")
_NUMBER_LIKE = re.compile(r"(?![^\W\d]).*\d.*|[ed][-+]\d+|.*\*\*\*.*|\*\*", re.IGNORECASE)
_RECIPROCAL_UNIT = re.compile(r"1/[^\W\d]\S*")
_SPLIT_NUMBER = re.compile(
    r"""(?<![\w.])(?<![\d.][edq][-+])(?:
        (?:\d+|[1-9]\d{0,2}(?:\.\d{3})+),\d+(?![\d.])     # 1,5 and 1.234,5
      | \d{1,3}[,'\u00a0\u2009\u202f]\d{3}(?!\d)          # 1,234.5
      | (?<![^\s=:+-]),\d+(?![\d.])                       # ,5
      | \d+:\d+                                           # a time of day
    )""",
    re.VERBOSE | re.IGNORECASE,
)


@dataclass(frozen=True)
class Token:
    text: str
    start: int
    end: int

    @property
    def is_numeric(self) -> bool:
        """Whether it stands for a number, readable or not."""
        numeric = _NUMBER_LIKE.fullmatch(self.text) or NOT_FINITE.fullmatch(self.text)
        return bool(numeric) and not _RECIPROCAL_UNIT.fullmatch(self.text)

    @property
    def is_whole(self) -> bool:
        return self.text.isdigit()


class Line:
    """`text` is the line without its comment."""

    def __init__(self, source: str, number: int, original: str) -> None:
        self.source, self.number, self.original = source, number, original
        self.text = _COMMENT.sub("", original).replace("\u2212", "-")

    @cached_property
    def tokens(self) -> list[Token]:
        return [Token(match[0], *match.span()) for match in _TOKEN.finditer(self.text)]

    def __str__(self) -> str:
        shown = self.original.strip()
        return f"line {self.number} of {self.source} ({shown[:100] + '...' * (len(shown) > 100)!r})"

    def value(self, token: Token) -> float:
        if "**" in token.text:
            raise ValueError(
                f"{self} has stars, which Fortran writes when a number overflows its field; widen the format, "
                "or, if they are decoration, pick the values with labels="
            )
        if NOT_FINITE.fullmatch(token.text):
            raise ValueError(f"{self} holds {token.text}, which is not a finite number; see why the solver broke down")
        for split in _SPLIT_NUMBER.finditer(self.text):
            if split.start() < token.end and token.start < split.end():
                raise ValueError(
                    f"{self} has {split[0]!r}, which may be one number or two; write a decimal point and no "
                    "thousands separators (LC_ALL=C), put a space after a comma between values, or give a parser="
                )
        if self.text[: token.start].rstrip().endswith(("-", "–")):
            raise ValueError(f"{self} has a dash that may be the sign of {token.text}; join them, or give a parser=")
        if self.text[: token.start].endswith("(") and self.text[token.end :].startswith(")"):
            raise ValueError(
                f"{self} has ({token.text}), which may mean a negative; drop the brackets, or give a parser="
            )
        if (value := plain_number(token.text)) is None:
            raise ValueError(
                f"{self} has {token.text!r}, which is not a plain number; check that the output is complete, "
                "set values apart from units and from each other, or pick them with labels= or a parser="
            )
        if not math.isfinite(value):
            raise ValueError(f"{self} holds {token.text}, which is too large for double precision; rescale it")
        return value


def split_lines(text: str, source: str) -> list[Line]:
    lines = [Line(source, number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    for line in lines:
        if "\0" in line.original or "\ufffd" in line.original[-1:]:
            raise ValueError(f"{line} is binary or cut short; have the program write its results as text, in full")
    return lines
