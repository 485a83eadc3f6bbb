"""Users' names and messages, made safe to print."""

from __future__ import annotations

import unicodedata

_JOINERS = "\u200c\u200d"  # part of the spelling of Persian, of Indic scripts and of emoji


def printable(text: str, *, lines: bool = False) -> str:
    """Spell out control characters, which a terminal would obey. With `lines`, line breaks and tabs stay."""
    kept = _JOINERS + "\n\t" * lines
    spelled = {
        ord(char): repr(char)[1:-1]
        for char in set(text)
        if not (char.isprintable() or char in kept or unicodedata.category(char) == "Zs")
    }
    return text.translate(spelled) if spelled else text
