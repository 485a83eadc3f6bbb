"""Numbering the evaluations of a study, across the threads and processes of a machine.

Dakota's drivers take `(eval_id - 1) % n` as their share of a machine that runs n of them at once. So each evaluation
takes the first of n places that is free, and the next number that belongs to that place.
"""

from __future__ import annotations

import atexit
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any


@cache
def study_of(folder: str) -> str:
    """A name for the evaluations of all commands that this process makes in one folder."""
    study = uuid.uuid4().hex
    atexit.register(_path(study).unlink, missing_ok=True)
    return study


def _path(study: str) -> Path:
    """Workers may each have a temporary directory of their own, so /tmp comes first."""
    return Path("/tmp" if os.access("/tmp", os.W_OK) else tempfile.gettempdir(), f"uqflow-{study}.json")


@contextmanager
def evaluation_number(study: str) -> Iterator[int]:
    """A number from 1 on that no other evaluation of the study has on this machine."""
    import psutil  # slow to import

    with _record(study) as record:
        places = record["places"]
        free = (place for place, holder in enumerate(places) if not (holder and psutil.pid_exists(holder)))
        place = next(free, len(places))
        places[place : place + 1] = [os.getpid()]
        number = record["last"] = record["last"] + (place - record["last"]) % len(places) + 1
    try:
        yield number
    finally:
        with _record(study) as record:
            record["places"][place : place + 1] = [0]


@contextmanager
def _record(study: str) -> Iterator[dict[str, Any]]:
    """The last number and the process at each place, kept in a file that is locked meanwhile."""
    import fcntl  # only POSIX has it

    with open(os.open(_path(study), os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o600), "r+") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        record = json.loads(file.read() or '{"last": 0, "places": []}')
        yield record
        file.seek(0)
        file.write(json.dumps(record))
        file.truncate()
