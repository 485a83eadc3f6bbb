"""Text as the cell of a table that a spreadsheet will open."""

from __future__ import annotations

import re

_FORMULA = re.compile(r"\s*[=+@-]")
_MONTHS = "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?|oct(ober)?|(sept|nov|dec)(ember)?"
_NOT_TEXT = re.compile(rf"true|false|({_MONTHS})[-/., ]*\d[-/., \d]*", re.IGNORECASE)


def as_choice_cell(text: str) -> str:
    """A choice stands as its own text, unless a spreadsheet would run that as a formula."""
    risky = not text.isprintable() or any(map(_FORMULA.match, text.split(";")))
    return as_text_cell(text) if risky else text


def as_text_cell(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula, number, date or truth value."""
    name = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)
    name = re.sub(r";(?=[\s\"]*[=+@-])", ";'", name)  # in many countries a semicolon starts a new cell
    plain = (name[:1].isalpha() or name[:1] == "_") and not _NOT_TEXT.fullmatch(name.strip())
    return name if plain else f"'{name}"
