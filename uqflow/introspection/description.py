"""A model as it is now, in the terms in which a store compares it with those that it holds."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from ..problem import Model
from ..problem.external.program import Program
from .fingerprint import Fingerprint, Reach, survey
from .opened_files import is_users

RELATIVE = "relative "
"""The start of the entry that gives an absolute file path as seen from the model's folder, which may be moved."""
VERSIONS = "versions"
"""The entry that has those of the packages whose objects it holds. They are no part of the model."""

# These read data only when they are plainly told to, and mostly through Python's `open`, where it shows.
_WATCHED_PACKAGES = {"dask", "distributed", "matplotlib", "numba", "numpy", "pandas", "psutil", "scipy", "xarray"}
_WATCHED_PACKAGES |= {"uqflow", "uqflow_models", *sys.stdlib_module_names}
_UNWATCHED = {
    "ctypes": "compiled code",
    "_ctypes": "compiled code",
    "concurrent": "another thread or process",
    "subprocess": "another program",
    **dict.fromkeys(["socket", "_socket", "http", "urllib", "xmlrpc"], "a server"),
}
_LONGEST_PATH = 1024


@dataclass(frozen=True, eq=False)
class Description:
    model: Model
    fingerprint: Fingerprint
    reach: Reach
    folder: str

    @classmethod
    def of(cls, model: Model, old_names: Mapping[str, str] | None = None, *, by_state: bool = False) -> Description:
        digests, reach = survey(model._code, old_names, by_state=by_state)
        if not by_state:
            packages = sorted(reach.packages) if reach.borrowed else []
            digests[VERSIONS] = json.dumps(
                {name: str(getattr(sys.modules.get(name), "__version__", "")) for name in packages}
            )
        folder = os.path.realpath(os.path.dirname(reach.file) if reach.file else os.curdir)
        digests |= {"stochastic": str(model.stochastic), "dimension": str(model.dimension)}
        if model._inputs is not None:  # the names decide which argument gets which input
            digests["keywords"] = ascii([(slot.name, slot.shape, slot.integer) for slot in model._inputs.slots])
        for path, text in reach.texts.items():
            if os.path.isabs(text) and text.isprintable():
                digests[RELATIVE + path] = os.path.relpath(os.path.realpath(text), folder)
            elif folder in text and folder != os.sep:
                digests[RELATIVE + path] = text.replace(folder, os.curdir)
        return cls(model, digests, reach, folder)

    @cached_property
    def by_state(self) -> Description:
        """As release ccf3ca2 described it."""
        return Description.of(self.model, by_state=True)

    @property
    def version(self) -> str | None:
        return None if self.model.version is None else str(self.model.version)

    @cached_property
    def unseen(self) -> set[str]:
        """What it uses that may read files out of sight."""
        packages = self.reach.packages
        unseen = {f"the package {name}" for name in packages - _WATCHED_PACKAGES}
        unseen |= {_UNWATCHED[name] for name in packages & _UNWATCHED.keys()}
        if any(callable(thing) for thing in self.reach.opaque):
            unseen.add("compiled code")
        if isinstance(self.model.function, Program):
            unseen.add("another program")
        return unseen

    def named_files(self) -> list[str]:
        """Where its strings would lie if they were the names of files. Empty unless it may read files unseen."""
        if not (self.unseen or self.reach.effects.reads_files):
            return []
        texts = {*self.reach.texts.values(), *self.reach.effects.texts}
        names = [text for text in texts if len(text) < _LONGEST_PATH and text.isprintable()]
        paths = sorted({path for name in names for path in (name, os.path.join(self.folder, name))}, key=len)
        distinct = {os.path.abspath(path): path for path in reversed(paths)}
        return [path for absolute, path in distinct.items() if is_users(absolute)]
