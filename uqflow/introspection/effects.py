"""What code may do beside returning its outputs, as far as its instructions show."""

from __future__ import annotations

import dis
import functools
from collections import defaultdict
from dataclasses import dataclass, field
from types import CodeType

from .code import as_tuple, nested

_ASSIGNING = ("STORE_GLOBAL", "STORE_ATTR", "STORE_DEREF")
_LOADING = ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_DEREF", "LOAD_ATTR", "LOAD_METHOD", "LOAD_FAST", "LOAD_FAST_BORROW")
_FILLING = ("STORE_SUBSCR", "STORE_SLICE", "add", "append", "extend", "setdefault", "update")
_READING = {"fromfile", "genfromtxt", "loadmat", "loadtxt", "popen", "read", "readline", "readlines", "DictReader"}
_READING |= {"load_dataset", "open_dataarray", "open_dataset"}
# An engineer's model has loads and systems of its own, so these count only with their modules.
_READING_IN = {"load": ("json", "np", "numpy", "pickle", "tomllib"), "reader": ("csv",), "system": ("os",)}


@dataclass
class Effects:
    assigns: set[str] = field(default_factory=set)
    """The globals, attributes and named entries that it sets."""
    fills: set[str] = field(default_factory=set)
    """The arrays and containers in which it may set any entry."""
    imports: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    reads_files: bool = False

    def add(self, other: Effects) -> None:
        self.assigns |= other.assigns
        self.fills |= other.fills
        self.imports |= other.imports
        self.texts |= other.texts
        self.reads_files |= other.reads_files


@functools.lru_cache(maxsize=4096)
def effects_of(code: CodeType) -> Effects:
    """Not to be changed."""
    effects = Effects()
    for part in nested(code):
        effects.add(_own_effects(part))
    return effects


def _own_effects(code: CodeType) -> Effects:
    # In `self.memo[key] = value`, the names `self` and `memo` start where the target does, and a key ends just before.
    effects = Effects()
    names_at: dict[tuple[int | None, int | None], list[tuple[str, tuple[int, int]]]] = defaultdict(list)
    text_ending_at: dict[tuple[int, int], str] = {}
    for step in dis.get_instructions(code):
        at = step.positions or dis.Positions()
        start, end = (at.lineno, at.col_offset), (at.end_lineno or 0, at.end_col_offset or 0)
        name = step.argval if step.opname in _LOADING else step.opname
        owner = [earlier for earlier, stop in names_at[start] if stop < end][-1:]
        if step.opname in _ASSIGNING:
            effects.assigns.add(step.argval)
        elif name == "STORE_SUBSCR" and (key := text_ending_at.get((end[0], end[1] - 1))):
            effects.assigns.add(key)
        elif name in _FILLING:
            effects.fills.update(owner)
        elif step.opname in _LOADING:
            names_at[start].append((name, end))
            by_module = any(module in _READING_IN.get(name, ()) for module in owner)
            effects.reads_files |= by_module or name in _READING or name.startswith("read_")
        elif step.opname == "IMPORT_NAME":
            effects.imports.add(step.argval)
        elif step.opcode in dis.hasconst:
            effects.texts.update(text for text in as_tuple(step.argval) if isinstance(text, str))
            if isinstance(step.argval, str):
                text_ending_at[end] = step.argval
    return effects
