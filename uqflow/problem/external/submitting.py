"""A command such as `sbatch --wait`, whose job outlives whoever has submitted it.

The command runs under a small shell of its own, which outlives the driver too. That shell touches a file while it
waits, and then writes down the exit status. So a later process can tell a job that has finished from one that has
only begun to write its results.
"""

from __future__ import annotations

import os
import re
import signal
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from ..._util.context import setting

_CANCEL = {"sbatch": "scancel", "qsub": "qdel"}
_SUBMITTER = re.compile(rf"(?:^|[\s;&|(/])({'|'.join(_CANCEL)})(?=\s|$)")
_BEGUN, _WAITING, _STATUS = ".uqflow-begun", ".uqflow-waiting", ".uqflow-status"
_WAITER = f"""
(while kill -0 $$ 2>/dev/null; do touch {_WAITING}; sleep 5; done) >/dev/null 2>&1 &
touch {_WAITING}; "$@"; echo $? >{_WAITING}-; mv {_WAITING}- {_STATUS}; kill 0
"""
_LAPSE_SECONDS, _LONGEST_PAUSE = 90.0, 2.0

_REQUEST = ContextVar("request", default="")
_EARLIER_SECONDS = ContextVar("earlier_seconds", default=0.0)


def serving(name: str) -> AbstractContextManager[None]:
    """The evaluation in this block is the one that a store has under this name, if any."""
    return setting(_REQUEST, name)


def request() -> str:
    return _REQUEST.get()


def time_before_restart() -> float:
    """What the last evaluation had taken before this process joined it."""
    if seconds := _EARLIER_SECONDS.get():
        _EARLIER_SECONDS.set(0.0)
    return seconds


def is_submission(arguments: Sequence[str]) -> bool:
    """The first argument is a program, or a line for the shell."""
    return _SUBMITTER.search(arguments[0]) is not None


def has_begun(directory: Path) -> bool:
    return (directory / _WAITING).exists()


def submit(
    arguments: Sequence[str],
    directory: Path,
    variables: Mapping[str, str],
    logs: tuple[BinaryIO, BinaryIO],
    timeout: float | None,
) -> None:
    """Raises unless the job succeeds."""
    submitter = _SUBMITTER.search(" ".join(arguments))
    (directory / _BEGUN).write_text(_CANCEL[submitter[1]] if submitter else "")
    waiter = subprocess.Popen(
        ["/bin/sh", "-c", _WAITER, "uqflow-waiter", *arguments],
        cwd=directory,
        env={**os.environ, **variables, "PWD": str(directory)},
        stdin=subprocess.DEVNULL,
        stdout=logs[0],
        stderr=logs[1],
        start_new_session=True,
    )
    try:
        waiter.wait(timeout)
    except BaseException as error:
        is_late = isinstance(error, subprocess.TimeoutExpired)
        if is_late or not request():  # no store will ask for it again
            _cancel(directory)
            with suppress(ProcessLookupError):
                os.killpg(waiter.pid, signal.SIGKILL)
            waiter.wait()
        if is_late:
            raise _late(directory, timeout) from None
        raise
    _check_status(directory)


def rejoin(directory: Path, timeout: float | None) -> None:
    """Wait for the job that an earlier process has submitted here."""
    begun, joined = (directory / _BEGUN).stat().st_mtime, time.time()
    while _STATUS not in os.listdir(directory) and time.time() < _touched(directory / _WAITING) + _LAPSE_SECONDS:
        if timeout and time.time() > begun + timeout:
            _cancel(directory)
            raise _late(directory, timeout)
        time.sleep(min((time.time() - joined) / 10 + 0.05, _LONGEST_PAUSE))
    _check_status(directory)
    _EARLIER_SECONDS.set(max(min(joined, _touched(directory / _STATUS)) - begun, 0))


def _touched(path: Path) -> float:
    with path.open() as file:  # which makes NFS fetch its time anew
        return os.fstat(file.fileno()).st_mtime


def _check_status(directory: Path) -> None:
    try:
        status = int((directory / _STATUS).read_text())
    except FileNotFoundError:
        _cancel(directory)
        raise RuntimeError(
            f"the process that waited for {_job(directory)} was ended, so its results may be incomplete; "
            "uq.Queue needs no such process"
        ) from None
    if status:
        raise RuntimeError(f"{_job(directory)} was refused or has failed, with the status {status}")


def _late(directory: Path, timeout: float | None) -> TimeoutError:
    return TimeoutError(f"{_job(directory)} was cancelled at its timeout of {timeout:g} s")


def _job_id(directory: Path) -> str:
    with suppress(OSError):
        printed = (directory / "stdout.log").read_text(errors="replace")
        if found := re.search(r"^Submitted batch job (\d+)", printed, re.MULTILINE):
            return found[1]
        # Any other number that a command prints could be the id of another job.
        if found := re.fullmatch(r"(\d+(?:\.[a-zA-Z][\w.-]*)?)(?:;\w+)?\s*", printed):
            return found[1]
    return ""


def _job(directory: Path) -> str:
    return f"its job {_job_id(directory)}".rstrip()


def _cancel(directory: Path) -> None:
    if job := _job_id(directory):
        with suppress(OSError, subprocess.SubprocessError):
            subprocess.run([(directory / _BEGUN).read_text(), job], capture_output=True, timeout=30)
