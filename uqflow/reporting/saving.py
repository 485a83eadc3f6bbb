"""Reading back what `Reportable.save` and `--json` wrote."""

from __future__ import annotations

import json
import os
from importlib import import_module
from pathlib import Path
from typing import Any

from .._util.json import fill, rebuilt
from .._util.packing import unpacked
from ..schema import FORMAT_VERSION
from .reportable import CLASSES, Reportable

HOMES = {
    "result": "results.result",
    "comparison": "comparison",
    "sobol_indices": "sensitivity.result",
    "effective_dimension": "sensitivity.dimension_result",
    "plan": "comparison",
}
"""The module that defines each kind of outcome. A file can name nothing else."""

_REMEDY = "uqflow loads what `.save(path)` or a command's --json wrote"


def load(path: str | os.PathLike[str]) -> Any:
    """The result, comparison or other outcome that `.save(path)` or a command's `--json` wrote.

    The file is only ever read as data. One that is foreign, damaged or from a newer uqflow raises ValueError.

    Parameters
    ----------
    path : str or path
        A file of this or of any earlier version of uqflow.

    Returns
    -------
    outcome
        An object of the class that was saved. A loaded `Result` answers the same questions as before.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import uqflow as uq
    >>> from uqflow_models import ishigami
    >>> result = uq.MC(ishigami()).run(samples=1000, seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     result.save(pathlib.Path(folder, "result.json"))
    ...     loaded = uq.load(pathlib.Path(folder, "result.json"))
    >>> loaded.estimate("median").value == result.estimate("median").value
    True
    """
    with Path(path).expanduser().open("rb") as file:
        start = file.read(64)
        if start.startswith(b"SQLite"):
            raise ValueError(f"{path} is a store, not a saved result; `uqflow report` shows what it holds")
        if not looks_like_json(start):
            raise ValueError(f"{path} is {'not JSON' if start else 'empty'}; {_REMEDY}")
        return from_json(start + file.read(), str(path))


def looks_like_json(start: bytes) -> bool:
    """In any of the encodings that a shell's redirection may have chosen."""
    return start.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{")


def from_json(text: str | bytes, name: str) -> Reportable:
    try:
        data = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{name} is damaged or cut short: it is not valid JSON ({error}); save it again") from None
    version, kind = map(data.get, ("format_version", "outcome")) if isinstance(data, dict) else (None, None)
    if type(version) is int and version > FORMAT_VERSION:
        raise ValueError(
            f"{name} has the format version {version}, newer than the {FORMAT_VERSION} that this uqflow reads; "
            "upgrade uqflow"
        )
    if type(version) is not int or version < 1 or not isinstance(kind, str):
        raise ValueError(f"{name} is not a saved uqflow result: it lacks a valid format_version or outcome; {_REMEDY}")
    if kind not in HOMES:
        raise ValueError(f"{name} holds a {kind!r:.40}, which this uqflow does not know; upgrade uqflow")
    import_module(f"..{HOMES[kind]}", __package__)
    try:
        fill(data, data.get("non_finite", {}))
        arrays = [unpacked(entry) for entry in data.get("arrays", [])]
        outcome: Reportable = rebuilt(CLASSES[kind], CLASSES[kind]._migrated(data, version), arrays=arrays)
        # These use the fields together, and so find arrays that do not fit one another.
        _ = outcome._document(), outcome._answer(), outcome._advice()
    except (ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError) as error:
        raise ValueError(f"{name} is damaged ({error}); save it again") from None
    return outcome._loaded()
