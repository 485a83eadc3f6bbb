"""A claim is a file beside a store that names its writer, which renews it for as long as it writes."""

from __future__ import annotations

import json
import os
import socket
import sqlite3
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from .._util.telling import say
from ..errors import StoreError

_RENEWAL_SECONDS, _LAPSE_SECONDS = 3.0, 30.0
_own: dict[Path, Path] = {}


class ClaimLost(sqlite3.DatabaseError):
    """Like any error of the database, it ends a run with no further write."""


@dataclass(frozen=True)
class Claim:
    """`touched` is by the file system's clock. The claims of earlier releases were not `renewed`."""

    file: Path
    touched: float
    host: str
    pid: int
    started: float
    renewed: bool = False

    @property
    def is_local(self) -> bool:
        return self.host == socket.gethostname()

    def is_live(self, now: float) -> bool:
        import psutil

        if not self.is_local:
            return not self.renewed or now - self.touched < _LAPSE_SECONDS
        try:
            found = psutil.Process(self.pid)
            return abs(found.create_time() - self.started) < 60 and found.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False


def live_claims(path: Path) -> list[Claim]:
    return [claim for claim in _claims(path) if claim.is_live(time.time())]


def check_claim(path: Path | None) -> None:
    """Before a write, since a process that was suspended has not renewed its claim."""
    if path in _own and not _own[path].exists() and path.exists():
        raise ClaimLost


def in_use(path: Path) -> str:
    return (
        f"the store {path} is in use by another run, and takes only one writer; wait for that run to end "
        "(`uqflow status` shows it), or use another store"
    )


@contextmanager
def claiming(path: Path) -> Iterator[None]:
    """Go ahead only if no other claim is live. Of two processes that start together, one at least sees the other's."""
    import psutil

    process = {"host": socket.gethostname(), "pid": os.getpid(), "started": psutil.Process().create_time()}
    try:
        descriptor, name = tempfile.mkstemp(dir=path.parent, prefix=f"{path.name}-writer-")
    except OSError as error:
        raise StoreError(f"the store {path} cannot be written ({error.strerror}); check its directory") from None
    own, ended = Path(name), threading.Event()
    try:
        with os.fdopen(descriptor, "w") as file:
            json.dump(process | {"renewed": True}, file)
        own.chmod(0o644)
        _outlast_others(path, own)
        _own[path] = own
        threading.Thread(target=_renew, args=(own, ended), name="uqflow-claim", daemon=True).start()
        yield
    finally:
        ended.set()
        if _own.get(path) == own:
            del _own[path]
        own.unlink(missing_ok=True)


def _renew(claim: Path, ended: threading.Event) -> None:
    while not ended.wait(_RENEWAL_SECONDS):
        with suppress(OSError):
            os.utime(claim)


def _outlast_others(path: Path, own: Path) -> None:
    """A process on another machine cannot be asked, so its claim is watched until it is renewed or lapses."""
    first_seen: dict[Path, float] = {}
    while others := [claim for claim in _claims(path) if claim.file != own]:
        os.utime(own)
        for claim in others:
            if not claim.is_live(own.stat().st_mtime):
                claim.file.unlink(missing_ok=True)
            elif not (claim.is_local or claim.renewed):
                raise StoreError(
                    f"{in_use(path)}. Its file system has no locks, so a run that was killed on another machine still "
                    f"seems to go on; if the one named in {claim.file} has ended, delete that file"
                )
            elif claim.is_local or first_seen.get(claim.file, claim.touched) != claim.touched:
                raise StoreError(f"{in_use(path)}. That run is on {claim.host}")
            elif claim.file not in first_seen:
                first_seen[claim.file] = claim.touched
                say(f"a run on {claim.host} has just used the store; waiting to see if it still does")
        time.sleep(_RENEWAL_SECONDS / 10 * bool(first_seen))


def _claims(path: Path) -> list[Claim]:
    names, found = list[str](), list[Claim]()
    with suppress(OSError):
        names = os.listdir(path.parent)
    for file in (path.parent / name for name in names if name.startswith(f"{path.name}-writer-")):
        # It may be gone, or not yet written. Opening it makes NFS fetch its time anew.
        with suppress(OSError, ValueError, TypeError), file.open() as opened:
            found.append(Claim(file, os.fstat(opened.fileno()).st_mtime, **json.load(opened)))
    return found
