"""Telling the user at once why a study waits or has stopped, with or without a terminal."""

from __future__ import annotations

import sys
from contextlib import suppress
from types import TracebackType

from .text import printable


class Remark(str):
    """A finding that is said at once, but is no warning about the result."""


def say(text: str) -> None:
    with suppress(AttributeError, OSError, ValueError):  # standard error may be absent or closed
        sys.stderr.write(f"uqflow: {printable(text)}\n")
        sys.stderr.flush()


def interrupt_quietly(error: BaseException, *, saved: bool) -> None:
    """If this Ctrl-C goes on to end the program, let it print one line in place of a traceback through our code."""
    if not isinstance(error, KeyboardInterrupt) or hasattr(error, "__notes__"):
        return
    earlier, words = sys.excepthook, "interrupted" + "; the finished runs are saved, so run it again to go on" * saved
    error.add_note(f"uqflow: {words}")

    def hook(kind: type[BaseException], raised: BaseException, trace: TracebackType | None) -> None:
        notes = [note for note in getattr(raised, "__notes__", ()) if note.startswith("uqflow: interrupted")]
        if notes and isinstance(raised, KeyboardInterrupt):
            say(notes[-1].removeprefix("uqflow: "))
        else:
            earlier(kind, raised, trace)

    if getattr(earlier, "__module__", "") != __name__:
        sys.excepthook = hook
