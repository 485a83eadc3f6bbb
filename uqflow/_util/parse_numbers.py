"""Numbers as C and Fortran write them."""

from __future__ import annotations

import re

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[edq][-+]?\d+)?", re.ASCII | re.IGNORECASE)
# Fortran drops the letter to make room for a third digit.
_BARE_EXPONENT = re.compile(r"([-+]?\d?\.\d+)([-+]\d{3})", re.ASCII)
_EXPONENT_LETTERS = str.maketrans("dDqQ", "eeee")
NOT_FINITE = re.compile(r"[-+]?(?:[qs]?nan[qs]?(?:\(\w*\))?|inf|infinity|∞|1\.#\w+)", re.IGNORECASE)


def plain_number(text: str) -> float | None:
    """The value of a number as C or Fortran writes it, and `None` for any other text."""
    if bare := _BARE_EXPONENT.fullmatch(text):
        return float(f"{bare[1]}e{bare[2]}")
    return float(text.translate(_EXPONENT_LETTERS)) if _NUMBER.fullmatch(text) else None
