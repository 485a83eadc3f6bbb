"""Child processes that take all their descendants with them, and that end when we do.

The watchdog runs this file as a script, so it imports nothing from the package.
"""

from __future__ import annotations

import os
import signal
import subprocess
import sys
import time
import uuid
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import psutil

_GRACE_SECONDS = 1.0

# The watchdog leads the tree's process group and waits on a pipe from us, which closes however we die.
_WATCHDOG = 'trap "" HUP INT TERM; read line; "$@" $$; kill -s KILL 0'


class ProcessTree:
    """One process and whatever it starts. Every tree must be closed."""

    def __init__(self) -> None:
        # An inherited variable identifies the descendants that leave the group and lose their parent.
        self._mark = f"UQFLOW_EVALUATION_{uuid.uuid4().hex}"
        self._root: subprocess.Popen[bytes] | None = None
        self._watchdog = subprocess.Popen(
            ["/bin/sh", "-c", _WATCHDOG, "uqflow-watchdog", sys.executable, "-P", __file__, self._mark],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )

    def start(self, arguments: Sequence[str], variables: Mapping[str, str], **options: Any) -> subprocess.Popen[bytes]:
        """Start the root, with further environment `variables` and options of `Popen`."""
        environment = {**os.environ, **variables, self._mark: "1"}
        self._root = subprocess.Popen(
            arguments, stdin=subprocess.DEVNULL, env=environment, process_group=self._watchdog.pid, **options
        )
        return self._root

    def stop(self) -> None:
        """End every process of the tree."""
        root = self._root
        _stop(self._watchdog.pid, self._mark, [psutil.Process(root.pid)] if root and root.poll() is None else [])
        if root:
            root.wait()

    def close(self) -> None:
        """Dismiss the watchdog."""
        with self._watchdog:
            self._watchdog.kill()

    def stragglers(self) -> list[psutil.Process] | None:
        """What outlasts a closed tree's root by more than a moment; `None` if it left nothing in its group."""
        try:
            os.killpg(self._watchdog.pid, 0)
        except (ProcessLookupError, PermissionError):
            return None
        return _outlasting(_family(self._watchdog.pid, self._mark))


def describe_exit(code: int) -> str:
    return f"exited with status {code}" if code >= 0 else f"was ended by signal {-code} ({signal.strsignal(-code)})"


def _stop(group: int, mark: str, known: Iterable[psutil.Process] = ()) -> None:
    """Ask first, so that launchers such as mpirun can end their remote processes; then kill."""
    family = _family(group, mark, known)
    try:
        _send(family, signal.SIGTERM)
        _outlasting(family)
    finally:
        # Suspended processes cannot fork, so the search comes to an end with all of them.
        suspended: set[psutil.Process] = set()
        while found := _family(group, mark, family | suspended) - suspended:
            _send(found, signal.SIGSTOP)
            suspended |= found
        _send(suspended, signal.SIGKILL)
        _outlasting(suspended)


def _family(group: int, mark: str, known: Iterable[psutil.Process] = ()) -> set[psutil.Process]:
    """The living processes that are `known`, in the group or marked, and their descendants; not the watchdog."""
    family = set(filter(_is_alive, known))
    others = []
    for pid in psutil.pids():
        with suppress(psutil.Error, OSError):
            process = psutil.Process(pid)
            if os.getpgid(pid) == group:
                family.add(process)
            else:
                others.append((process, process.ppid(), process.create_time()))
    began = float("inf")
    for process in family:
        with suppress(psutil.Error):
            began = min(began, process.create_time())
    younger = [(process, parent) for process, parent, created in others if created >= began]
    for process, _ in younger:
        with suppress(psutil.Error, OSError):
            if mark in process.environ():
                family.add(process)
    size = 0
    while size < len(family):
        size, parents = len(family), {process.pid for process in family}
        family.update(process for process, parent in younger if parent in parents)
    return {process for process in family if process.pid not in (group, os.getpid()) and _is_alive(process)}


def _send(processes: Iterable[psutil.Process], number: signal.Signals) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


def _outlasting(processes: Collection[psutil.Process]) -> list[psutil.Process]:
    """Wait a moment for processes to end, and return those that have not."""
    deadline = time.monotonic() + _GRACE_SECONDS
    while (alive := list(filter(_is_alive, processes))) and time.monotonic() < deadline:
        time.sleep(0.01)
    return alive


def _is_alive(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False


if __name__ == "__main__":
    _stop(group=int(sys.argv[2]), mark=sys.argv[1])
