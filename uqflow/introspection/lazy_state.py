"""The caches that a model fills at its first call. A trial call may have left something there that cannot be pickled.

The model builds such a thing again where it finds the cache empty, so it is sent without.
"""

from __future__ import annotations

import dis
import functools
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import pairwise, takewhile
from types import CellType, FunctionType, ModuleType
from typing import Any, NamedTuple

from .reachable import codes_in, home_of, reachable

_ABSENT: Any = object()
_LOOKS_FOR_ABSENCE = frozenset(("hasattr", "getattr", "globals", "vars", "NameError", "AttributeError"))


class _Place(NamedTuple):
    """A variable, an attribute or an entry that a call may fill. `empty` is what stands there before."""

    holder: Any
    key: Any
    empty: Any = None

    def get(self) -> Any:
        if isinstance(self.holder, CellType):
            return self.holder.cell_contents
        return vars(self.holder)[self.key] if isinstance(self.holder, type) else self.holder[self.key]

    def set(self, value: Any) -> None:
        if isinstance(self.holder, CellType):
            self.holder.cell_contents = value
        elif isinstance(self.holder, type) and value is _ABSENT:
            delattr(self.holder, self.key)
        elif isinstance(self.holder, type):
            setattr(self.holder, self.key, value)
        elif value is _ABSENT:
            del self.holder[self.key]
        else:
            self.holder[self.key] = value


@contextmanager
def caches_emptied(function: Any, can_be_pickled: Callable[[Any], bool]) -> Iterator[None]:
    """In this block, what the function's calls have stored and cannot be pickled is as it was before the first."""
    held = reachable(function)
    with ExitStack() as restore:

        def empty(place: _Place, value: Any) -> None:
            restore.callback(place.set, place.get())
            place.set(value)

        for called in _called(held):
            variables = list(_variables(called, held))
            spoilt = [place for place in [*variables, *_entries(called, held)] if not can_be_pickled(place.get())]
            # Whatever else it stores, and looks at to see whether the work is done, has to say that it is not.
            guards = _compared_with_none(called)
            for place in variables if spoilt else ():
                if not any(place is other for other in spoilt) and (place.get() is True or place.key in guards):
                    empty(place, False if place.get() is True and place.empty is None else place.empty)
            for place in spoilt:
                empty(place, place.empty)
        for place in list(_cached_properties(held)):
            if not can_be_pickled(place.get()):
                empty(place, place.empty)
        yield


def _is_own(thing: Any, kind: Any) -> bool:
    return issubclass(type(thing), kind) and home_of(thing)[1]


def _names(function: FunctionType) -> set[str]:
    return {name for code in codes_in(function.__code__) for name in code.co_names}


def _called(held: list[Any]) -> list[FunctionType]:
    """The user's functions that a call may run. A member of a class or a module counts only if one of them names it."""
    owners = [thing for thing in held if _is_own(thing, type | ModuleType)]
    members = {id(inner) for owner in owners for inner in _members(owner)}
    functions = [thing for thing in held if _is_own(thing, FunctionType)]
    members -= set(map(id, takewhile(lambda thing: not _is_own(thing, type | ModuleType), held)))  # the model itself
    called = [one for one in functions if id(one) not in members or one.__name__ == "__call__"]
    called = [one for one in called if one.__name__ != "__init__"]
    for function in called:
        names = _names(function) - {"__init__"}
        called += [one for one in functions if one.__name__ in names and one not in called]
    return called


def _members(owner: Any) -> Iterator[Any]:
    for member in vars(owner).values():
        yield member
        yield from (getattr(member, part) for part in ("fget", "fset", "__func__") if hasattr(type(member), part))


def _stored(function: FunctionType, operation: str) -> set[str]:
    steps = (step for code in codes_in(function.__code__) for step in dis.get_instructions(code))
    return {step.argval for step in steps if step.opname == operation}


def _compared_with_none(function: FunctionType) -> set[Any]:
    steps = dis.get_instructions(function)
    return {first.argval for first, second in pairwise(steps) if second.opname.endswith("_NONE")}


def _variables(function: FunctionType, held: list[Any]) -> Iterator[_Place]:
    """The globals, enclosed variables and attributes that a function assigns to."""
    looks_for_absence = bool(_names(function) & _LOOKS_FOR_ABSENCE)
    guards = _compared_with_none(function)

    def empty(name: str) -> Any:
        return _ABSENT if looks_for_absence and name not in guards else None

    for name in _stored(function, "STORE_GLOBAL") & function.__globals__.keys():
        yield _Place(function.__globals__, name, empty(name))
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if name in _stored(function, "STORE_DEREF"):
            yield _Place(cell, name)
    attributes = _stored(function, "STORE_ATTR")
    for thing in held if attributes else ():
        is_owner = _is_own(thing, type | FunctionType | ModuleType) or _is_own(type(thing), type)
        for name in attributes & getattr(thing, "__dict__", {}).keys() if is_owner else ():
            yield _Place(thing if isinstance(thing, type) else vars(thing), name, empty(name))


def _entries(function: FunctionType, held: list[Any]) -> Iterator[_Place]:
    """The entries of the dicts and lists that a function names, if it puts anything into one."""
    names = _names(function)
    if not (_stored(function, "STORE_SUBSCR") or names & {"setdefault", "append"}):
        return
    named = [function.__globals__.get(name) for name in names] + list(function.__defaults__ or ())
    named += [cell.cell_contents for cell in function.__closure__ or ()]
    owners = (thing for thing in held if _is_own(thing, type | ModuleType) or _is_own(type(thing), type))
    named += [getattr(owner, "__dict__", {}).get(name) for owner in owners for name in names]
    for container in {id(one): one for one in named}.values():
        if isinstance(container, dict):
            yield from (_Place(container, key, _ABSENT) for key in container)
        elif isinstance(container, list) and "append" in names:
            yield _Place(container, slice(None), [])


def _cached_properties(held: list[Any]) -> Iterator[_Place]:
    for thing in (thing for thing in held if _is_own(type(thing), type)):
        for name in getattr(thing, "__dict__", ()):
            if isinstance(getattr(type(thing), name, None), functools.cached_property):
                yield _Place(vars(thing), name, _ABSENT)
