"""Live progress on standard error. A thread of its own draws it, so it moves even while a model runs."""

from __future__ import annotations

import contextvars
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .._util.formatting import count
from .._util.text import printable
from ..record.counts import Snapshot
from ..reporting.document import Document, TextTable, as_html, as_text

_QUIET_SECONDS = 1.0
_REDRAW_SECONDS, _LOG_SECONDS = 0.25, 10.0


@contextmanager
def showing_progress(title: str, snapshot: Callable[[], Snapshot], wanted: bool | None) -> Iterator[None]:
    """`wanted=None` shows progress only on a terminal or in a notebook, and only once the run has taken a while."""
    view = _update_cell if _in_notebook() else _draw if _is_terminal() else _log
    if not (view is not _log if wanted is None else wanted):
        yield
        return
    stop, started = threading.Event(), time.monotonic()

    def show() -> None:
        if wanted or not stop.wait(_QUIET_SECONDS):
            view(title, snapshot, started, stop)

    thread = threading.Thread(target=contextvars.copy_context().run, args=(show,), name="uqflow-progress", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _is_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # absent, closed, or a logger's stand-in
        return False


def _in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def _log(title: str, snapshot: Callable[[], Snapshot], started: float, stop: threading.Event) -> None:
    print(title, file=sys.stderr, flush=True)
    wait, ended = _QUIET_SECONDS, False
    while not ended:
        ended, wait, now = stop.wait(wait), _LOG_SECONDS, snapshot()
        runs = ", ".join(
            f"{printable(name)} {count(done)}/{count(ordered)}" for name, done, ordered, _ in now.models if ordered
        )
        print(f"{runs}; {now.summary(time.monotonic() - started)}", file=sys.stderr, flush=True)


def _draw(title: str, snapshot: Callable[[], Snapshot], started: float, stop: threading.Event) -> None:
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar
    from rich.table import Table as Grid
    from rich.text import Text

    def frame() -> Any:
        now, table = snapshot(), Grid.grid(padding=(0, 2))
        for name, done, ordered, failed in now.models:
            if ordered:
                runs = f"{count(done)} of {count(ordered)}" + (f", {count(failed)} failed" if failed else "")
                table.add_row(Text(printable(name)), ProgressBar(ordered, done, width=24), Text(runs))
        return Group(Text(title, style="bold"), table, Text(now.summary(time.monotonic() - started)))

    with Live(frame(), console=Console(stderr=True), transient=True, auto_refresh=False, redirect_stdout=False) as live:
        live.refresh()
        while not stop.wait(_REDRAW_SECONDS):
            live.update(frame(), refresh=True)


def _update_cell(title: str, snapshot: Callable[[], Snapshot], started: float, stop: threading.Event) -> None:
    from IPython.display import display

    output = display({"text/plain": title}, raw=True, display_id=True)
    while not stop.wait(2 * _REDRAW_SECONDS):
        now = snapshot()
        rows = [[name, *map(count, counts)] for name, *counts in now.models if counts[1]]
        table = TextTable(["model", "done", "ordered", "failed"], rows)
        document: Document = [[title], table, [now.summary(time.monotonic() - started)]]
        output.update({"text/plain": as_text(document), "text/html": as_html(document)}, raw=True)
    output.update({"text/plain": "", "text/html": ""}, raw=True)
