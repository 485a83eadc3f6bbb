"""The end of a log, for a message."""

from __future__ import annotations

import os
from pathlib import Path

from .encoding import plain_text

_TAIL_BYTES = 2000


def log_tail(path: Path, title: str, most_lines: int) -> str:
    """Its last lines under the title; empty if it has none, or cannot be read."""
    try:
        with path.open("rb") as log:
            log.seek(max(os.fstat(log.fileno()).st_size - _TAIL_BYTES, 0) // 4 * 4)
            lines = plain_text(log.read(_TAIL_BYTES + 4)).strip().split("\n")[-most_lines:]
    except OSError:
        return ""
    return "\n    ".join([f"{title} ends with:", *lines]) if any(lines) else ""
