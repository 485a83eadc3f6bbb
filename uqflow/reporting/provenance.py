"""What it takes to repeat a run."""

from __future__ import annotations

import platform
from dataclasses import MISSING, fields, is_dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from .. import __version__

FITS = "2"
"""The version of the surrogates' fits. Raise it whenever the same runs come to give another surrogate."""


def versions() -> dict[str, str]:
    """Of all that the numbers depend on. They do not depend on Dask."""
    python = platform.python_version()
    return {"uqflow": __version__, "fits": FITS, "python": python, "numpy": np.__version__, "scipy": scipy.__version__}


def call_text(function: str, *given: str, **options: Any) -> str:
    """A call as Python. `given` is written as it is, and options that are `None` are left out."""
    written = [f"{name}={source(value)}" for name, value in options.items() if value is not None]
    return f"{function}({', '.join([*given, *written])})"


def failure_options(on_failure: str, retries: int) -> dict[str, Any]:
    """For `call_text`: those that are not at their defaults."""
    return {"on_failure": None if on_failure == "raise" else on_failure, "retries": retries or None}


def source(value: Any) -> str:
    """Python that makes the value. What only the user's own code can make appears as a name in angle brackets."""
    if isinstance(value, np.ndarray | np.generic):
        return source(value.tolist()) if value.size <= 1000 else "<array>"
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if isinstance(value, list | tuple | range):
        return f"[{', '.join(map(source, value))}]"
    if isinstance(value, dict):
        return "{" + ", ".join(f"{source(key)}: {source(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, partial):
        return call_text(source(value.func), "hierarchy", **value.keywords)
    kind = value if isinstance(value, type) else type(value)
    name = f"uq.{kind.__name__}" if kind.__module__.startswith("uqflow.") else f"<{kind.__name__}>"
    if value is kind:
        return name
    if not (is_dataclass(value) and name.startswith("uq.")):
        return f"<{kind.__name__}>"
    options = {field.name: getattr(value, field.name) for field in fields(value) if field.init}
    if "source" in options:  # a wrapped sampler
        return source(options["source"])
    for field in fields(value):
        if (
            field.name in options
            and field.default is not MISSING
            and source(field.default) == source(options[field.name])
        ):
            del options[field.name]
    return call_text(name, *["hierarchy"] * (options.pop("hierarchy", None) is not None), **options)
