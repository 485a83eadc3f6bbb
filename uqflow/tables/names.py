"""Matching the name of a column, however it was typed and saved."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence

# A file does not say which of these it is in. It is read as the first, and names are looked for in all.
CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 936, 949, 950, 850)]
WESTERN = {byte: bytes([byte]).decode(CODE_PAGES[0], errors="ignore") or chr(byte) for byte in range(0x80, 0xA0)}

_PREFIXED = r"[TGMkhdcmµμun]?(?:Pa|Hz|Nm|bar|rad|mol|[AW]h|eV|[Oo]hm|[NmsgJWVAKCLlΩ])"
_OTHER = (
    r"(?i:[kmp]s[if][ag]?|pcf|kips?|lb[fms]?|kgf|in|inch(?:es)?|ft|yd|mils?|oz|slugs?|tons?|hp|btu|gal|gpm|cfm|mph|kph|"
    r"knots?|rpm|deg(?:rees?)? ?[cf]?|atm|torr|mmhg|secs?|seconds|min|h|hrs?|hours|days?|yrs?|years?|cycles|pp[mb]|db|"
    r"percent|usd|eur|(?:kilo|milli|centi)?met(?:er|re)s?|newtons?|kelvin|celsius|volts?)|°[CFR]?|[t%‰$€£]|[µμ]ε"
)
_FACTOR = rf"(?:{_PREFIXED}|{_OTHER})(?:[²³]|(?:\^|\*\*)?-?[1-4]|⁻[¹²³])?"
UNIT = re.compile(rf"(?:in )?(?:\[.*\]|\(.*\)|[-–]|(?:1/)?{_FACTOR}(?:[-/·*. ]?\(?{_FACTOR}\)?){{0,3}})")


def plain_name(name: str) -> str:
    """What is left of a name without letter case, stray spaces and a spreadsheet's leading apostrophe."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removeprefix("'")


def spellings(name: str) -> list[str]:
    """A name, and what it reads as once it has been saved in a code page, which may lack some of its letters."""
    pages = () if name.isascii() else (*CODE_PAGES, "mac-roman", "utf-8")
    saved = sorted((name.encode(page, errors="replace") for page in pages), key=lambda data: data.count(b"?"))
    return list(dict.fromkeys([name, *(data.decode("latin-1").translate(WESTERN) for data in saved)]))


def holds_name(cells: Sequence[str], names: Iterable[str]) -> bool:
    """Whether one of the cells is one of the names."""
    return not {*map(plain_name, cells)}.isdisjoint(plain_name(one) for name in names for one in spellings(name))
