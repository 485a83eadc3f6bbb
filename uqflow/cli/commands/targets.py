"""Finding the hierarchy that a command is about."""

from __future__ import annotations

import importlib.util
import os
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ...problem import Hierarchy

_PACKAGE = str(Path(__file__).parents[2]) + os.sep


def load_target(target: str) -> Hierarchy:
    """`file.py` (its `hierarchy`), `file.py:name`, or a shipped model. A name may be a function that makes one."""
    file, _, name = target.rpartition(":") if ".py:" in target else (target, "", "")
    if not file.endswith(".py"):
        from uqflow_models import HIERARCHIES

        if (shipped := target.lower().replace("_", "-")) in HIERARCHIES:
            return HIERARCHIES[shipped]()
        if os.path.isfile(meant := target.partition(":")[0] + ".py"):
            raise ValueError(f"{target!r} is not a shipped model; for your own file, write its name in full: {meant}")
        raise ValueError(
            f"{target!r} is neither a Python file nor a shipped model; give file.py, file.py:name, "
            f"or one of {', '.join(HIERARCHIES)}"
        )
    path, name = Path(file), name or "hierarchy"
    if not path.is_file():
        raise ValueError(f"the file {file} does not exist; check the path, which starts from the current directory")
    names = _reporting_faults(file, lambda: _execute(path))
    if name not in names:
        others = [key for key, value in names.items() if isinstance(value, Hierarchy)]
        remedy = (
            f"did you mean {file}:{others[0]}?" if others else f"assign a uq.Hierarchy to `{name}` at its top level"
        )
        raise ValueError(f"{file} defines no `{name}`; {remedy}")
    found = _reporting_faults(f"{file}:{name}", names[name]) if callable(names[name]) else names[name]
    if not isinstance(found, Hierarchy):
        raise TypeError(
            f"`{name}` in {file} is of type {type(found).__name__}; it must be a uq.Hierarchy(models, inputs)"
        )
    return found


def _execute(path: Path) -> dict[str, Any]:
    """Run the file as a module, so that its neighbours can be imported and its `__main__` block is left alone."""
    sys.path.insert(0, str(path.resolve().parent))
    name = path.stem if path.stem.isidentifier() and path.stem not in sys.modules else "_uqflow_target"
    spec = importlib.util.spec_from_file_location(name, path.resolve())
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    arguments, sys.argv = sys.argv, [str(path)]
    try:
        spec.loader.exec_module(module)
    finally:
        sys.argv = arguments
    return vars(module)


def _reporting_faults(what: str, action: Callable[[], Any]) -> Any:
    """Report a fault in the user's code with the user's lines alone."""
    try:
        return action()
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        theirs = [frame for frame in frames if not frame.filename.startswith((_PACKAGE, "<frozen", "<string>"))]
        lines = traceback.format_list(theirs) + traceback.format_exception_only(error)
        if isinstance(error, SystemExit):
            lines.append('Put what only a script should do under `if __name__ == "__main__":`.')
        raise ValueError(f"{what} could not be loaded:\n{''.join(lines).rstrip()}") from None
