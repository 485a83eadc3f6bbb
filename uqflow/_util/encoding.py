"""The encodings in which people and solvers save text."""

from __future__ import annotations

import re

_TERMINAL_CODES = re.compile(r"\x1b\[[0-9;?]*[A-Za-z]")


def encoding_of(data: bytes) -> str:
    """The codec that decodes `data` and encodes it back unchanged, byte-order mark included."""
    for encoding in ("utf-32-le", "utf-32-be", "utf-16-le", "utf-16-be"):
        if data.startswith("\ufeff".encode(encoding)):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each Latin character.
    even, odd = data[0:400:2], data[1:400:2]
    for encoding, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 2 and 0 not in low:
            return encoding
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return "latin-1"  # digits and signs are the same in every legacy code page
    return "utf-8"


def plain_text(data: bytes) -> str:
    """Decoded text with Unix line ends, and without byte-order marks or terminal colours."""
    text = data.decode(encoding_of(data), errors="replace").replace("\ufeff", "").rstrip("\x1a")
    return _TERMINAL_CODES.sub("", text).replace("\r\n", "\n").replace("\r", "\n")
