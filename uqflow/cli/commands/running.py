"""What the commands that run models share: the cluster, the warnings and the output."""

from __future__ import annotations

import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Any

from ..._util.text import printable
from ...errors import UQWarning, for_command_line
from ...store.writer import StoreNotice, started_by
from .connecting import connected
from .reports import check_report, command_line, show


def execute(options: Namespace, prepare: Callable[[], Callable[..., Any]]) -> None:
    """Print the outcome of the action that `prepare` returns, which is given the options that all runs share.

    `prepare` checks all that it can, so that a mistake is reported before a cluster starts.
    """
    check_report(options)
    with _stdout_to_stderr() if options.json else nullcontext():
        action = prepare()
        with connected(options) as client, warnings.catch_warnings(), started_by(command_line(options)):
            warnings.simplefilter("ignore", UQWarning)  # they are part of the outcome
            warnings.simplefilter("always", StoreNotice)
            warnings.showwarning = _show_warning
            passed = {name: getattr(options, name) for name in ("seed", "store", "retries", "on_failure")}
            outcome = action(**passed, client=client)
    show(outcome, options)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"uqflow: warning: {printable(for_command_line(message))}", file=sys.stderr)


@contextmanager
def _stdout_to_stderr() -> Iterator[None]:
    """Keep what models print, in this process or in its workers, out of the JSON."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)
