"""Running a program so that neither it nor its descendants outlive their evaluation."""

from __future__ import annotations

import errno
import os
import subprocess
import time
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, BinaryIO

import psutil

from ..._util.processes import ProcessTree, describe_exit

_BUSY_SECONDS = 5.0


def run(
    arguments: Sequence[str],
    directory: Path,
    variables: Mapping[str, str],
    logs: tuple[BinaryIO, BinaryIO],
    timeout: float | None,
    results: str,
) -> None:
    """Run a program with further environment `variables`. Raises unless it succeeds and closes `results`."""
    with closing(ProcessTree()) as tree:
        try:
            variables = {**variables, "PWD": str(directory)}
            status = _start(tree, arguments, variables, cwd=directory, stdout=logs[0], stderr=logs[1]).wait(timeout)
        except BaseException as error:
            tree.stop()
            if isinstance(error, subprocess.TimeoutExpired):
                raise TimeoutError(f"it was stopped at its timeout of {timeout:g} s") from None
            raise
    unfinished = _clear_stragglers(tree, directory / results)
    if status:
        raise RuntimeError(f"it {describe_exit(status)}")
    if unfinished:
        raise RuntimeError(
            f"it exited while a process it had started still had {results} open, so the results may be incomplete; "
            "make it wait for its background jobs, or redirect their output"
        )


def _start(
    tree: ProcessTree, arguments: Sequence[str], variables: Mapping[str, str], **options: Any
) -> subprocess.Popen[bytes]:
    deadline = time.monotonic() + _BUSY_SECONDS
    while True:
        try:
            return tree.start(arguments, variables, **options)
        except OSError as error:
            if error.errno == errno.ENOEXEC and _is_text(arguments[0], variables, options["cwd"]):
                arguments = ["/bin/sh", "-c", 'exec "$0" "$@"', *arguments]  # a shell runs a script that has no #! line
                continue
            # Another thread's child may briefly hold the descriptor through which we wrote the executable.
            if error.errno == errno.ETXTBSY and time.monotonic() < deadline:
                time.sleep(0.01)
                continue
            raise RuntimeError(
                f"{arguments[0]} could not be started on {os.uname().nodename} ({error.strerror}); install it there "
                "or list it in files=, and if it is a script, check that its #! line names an installed interpreter "
                "and has no Windows line ending"
            ) from None


def _is_text(program: str, variables: Mapping[str, str], directory: Path) -> bool:
    """Whether a program that the system cannot run is a script, and not one built for another machine."""
    folders = [""] if os.sep in program else os.get_exec_path({**os.environ, **variables})
    found = (path for folder in folders if (path := directory / folder / program).is_file())
    with suppress(OSError, StopIteration), next(found).open("rb") as file:
        return b"\0" not in file.read(512)
    return False


def _clear_stragglers(tree: ProcessTree, results: Path) -> bool:
    """Stop what a program left running in its group, and say whether any of it had `results` open."""
    path, unfinished = os.path.realpath(results), False
    stragglers: list[psutil.Process] | None = []
    try:
        # A filter such as tee ends by itself, a moment after the program.
        for process in (stragglers := tree.stragglers()) or ():
            with suppress(psutil.Error):
                unfinished |= any(file.path == path for file in process.open_files())
        return unfinished
    finally:
        if stragglers is not None:
            tree.stop()
