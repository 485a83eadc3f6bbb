"""What a model holds: the objects among which its generators, libraries and caches are found."""

from __future__ import annotations

import functools
import gc
import site
import sys
import sysconfig
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

OURS = ("uqflow", "uqflow_models")

_MOST_OBJECTS = 200_000
_SUPPORT_POINTS = frozenset((type(None), bool, int, float, complex, str, bytes, CodeType, np.float64))


@functools.cache
def _installed_roots() -> tuple[str, ...]:
    paths = [sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")]
    return tuple(f"{Path(path).resolve()}/" for path in [*paths, *site.getsitepackages(), site.getusersitepackages()])


@functools.cache
def is_own_file(path: str) -> bool:
    """Whether a Python file is the user's, as opposed to part of an installed package."""
    resolved = Path(path).resolve()
    installed = {"site-packages", "dist-packages"}.intersection(resolved.parts)
    return path.endswith(".py") and not installed and not f"{resolved}".startswith(_installed_roots())


def namespace_of(module: ModuleType) -> dict[str, Any]:
    return object.__getattribute__(module, "__dict__")  # `vars` would wake a module that loads lazily


def home_of(thing: Any) -> tuple[str, bool]:
    """The name of the module that a function, a class or a module belongs to, and whether that is the user's own."""
    if isinstance(thing, FunctionType):
        names = thing.__globals__
    elif isinstance(thing, ModuleType):
        names = namespace_of(thing)
    elif isinstance(module := sys.modules.get(name := str(thing.__module__)), ModuleType):
        names = namespace_of(module)
    else:  # a class that was sent by value; compiled classes may name a module that does not exist
        return name, any(isinstance(member, FunctionType) and home_of(member)[1] for member in vars(thing).values())
    name, path = str(names.get("__name__")), names.get("__file__")
    is_own = is_own_file(path) if isinstance(path, str) else name not in sys.modules or name == "__main__"
    return name, name == "__main__" or (is_own and name.partition(".")[0] not in OURS)


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """A function's code, and that of the functions inside it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from codes_in(constant)


def reachable(*roots: Any) -> list[Any]:
    """The objects that these hold or that their code names, nearest first. Installed code is not entered."""
    found, seen = list(roots), set(map(id, roots))
    for thing in found:
        for other in _held_by(thing):
            if type(other) not in _SUPPORT_POINTS and id(other) not in seen:
                seen.add(id(other))
                found.append(other)
        if len(found) > _MOST_OBJECTS:
            break
    return found


def _held_by(thing: Any) -> Iterable[Any]:
    kind = type(thing)
    if kind is FunctionType:
        held = [*(thing.__closure__ or ()), thing.__defaults__, thing.__kwdefaults__, vars(thing)]
        if home_of(thing)[1]:
            names = (name for code in codes_in(thing.__code__) for name in code.co_names)
            held += [thing.__globals__[name] for name in names if name in thing.__globals__]
        return held
    if issubclass(kind, ModuleType):
        members = namespace_of(thing).items() if home_of(thing)[1] else ()
        return [member for name, member in members if not name.startswith("__")]
    if issubclass(kind, type):
        return [*vars(thing).values(), *thing.__bases__] if home_of(thing)[1] else ()
    if kind.__name__ in ("frame", "Logger", "Client", "Worker"):  # these lead to everything in the process
        return [kind]
    return [kind, *gc.get_referents(thing)]
