"""Describing a model's function, so that a change to it can be seen.

A fingerprint maps the path of each thing that the function can reach to a digest: its code, its defaults, closure and
globals, and so on through the user's own functions, classes and modules. Installed packages count by name, except the
one that the function itself comes from. Comments, docstrings and layout do not count. Files that it reads are left to
`data_files`.
"""

from __future__ import annotations

import dataclasses
import enum
import functools
import hashlib
import inspect
import os
import random
import re
import sys
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import PurePath
from types import (
    BuiltinFunctionType,
    CodeType,
    FunctionType,
    MappingProxyType,
    MethodType,
    MethodWrapperType,
    ModuleType,
)
from typing import Any

import numpy as np

from .code import compiled_file, form_of, names_in, outline, written_form
from .contents import contents_of
from .effects import Effects, effects_of
from .pickling import imported_by, own_modules

Fingerprint = dict[str, str]

# The starts of digests that say what kind of thing they describe, and that of paths into lazily imported modules.
NUMBERS, ITEMS, DECLARED, SETTING = "numbers:", "items:", "declared:", "setting "

_SUPPORT_POINTS = (
    type(None),
    bool,
    int,
    float,
    complex,
    str,
    bytes,
    range,
    slice,
    PurePath,
    np.generic,
    np.dtype,
    type(...),
)
# These differ from one process to the next. Every frozen distribution holds NumPy's global generator.
_AMBIENT = (np.random.RandomState, np.random.Generator, random.Random, type(os.environ))
_BOOKKEEPING = ("_abc_impl", "_is_protocol", "__repr__", "__replace__", "__annotate__", "__annotate_func__")
_CONSTRUCTORS = ("__init__", "__post_init__")
_MOST_ITEMIZED, _DEEPEST = 32, 60


def fingerprint(function: Any) -> Fingerprint:
    """As it stands in stored digests, which cannot be taken apart to compare."""
    return survey(function, by_state=True)[0]


@dataclasses.dataclass
class Reach:
    """What else is met on the way through a function."""

    effects: Effects = dataclasses.field(default_factory=Effects)
    texts: dict[str, str] = dataclasses.field(default_factory=dict)
    """Its strings and file paths, by their paths in the fingerprint."""
    packages: set[str] = dataclasses.field(default_factory=set)
    """The installed packages that it uses."""
    borrowed: list[str] = dataclasses.field(default_factory=list)
    """The paths of the objects that it has from those."""
    opaque: list[object] = dataclasses.field(default_factory=list)
    """The objects that do not show all of their state."""
    file: str | None = None
    """Where its code is written."""


def survey(
    function: Any, old_names: Mapping[str, str] | None = None, *, by_state: bool = False
) -> tuple[Fingerprint, Reach]:
    """`old_names` gives the fingerprint as it was before some functions, classes or globals were renamed.

    With `by_state`, no object goes by its `contents`, as in the stores of release ccf3ca2.
    """
    walk = _Walk({*own_modules(), "__main__"}, _package_of(function), old_names or {}, by_state)
    walk.later.append((function, "f"))
    while walk.later:
        while walk.later:
            thing, path = walk.later.popleft()
            walk.describe(thing, path)
        walk.enter_modules()
    walk.gather_effects()
    return walk.digests | walk.files, walk.reach


def _digest(content: object) -> str:
    data = content if isinstance(content, bytes) else ascii(content).encode()
    return hashlib.blake2b(data, digest_size=12).hexdigest()


BLANKS = {f"{ITEMS}0", _digest([]), *(_digest((type(value).__name__, value)) for value in (None, False, 0, 0.0))}
"""The digests of None, False, zero and empty containers."""


def _package_of(function: Any) -> str:
    while isinstance(function, functools.partial):
        function = function.func
    return str(getattr(function, "__module__", "")).partition(".")[0]


def _is_special(name: str) -> bool:
    return name.startswith("__") and name.endswith("__") and name != "__wrapped__"


class _Walk:
    """`later` holds what is described apart from whatever refers to it: classes and modules' members."""

    def __init__(self, own: set[str], package: str, old_names: Mapping[str, str], by_state: bool) -> None:
        self.own, self.package, self.old_names, self.by_state = own, package, old_names, by_state
        self.reach = Reach()
        self.digests: Fingerprint = {}
        self.files: Fingerprint = {}
        self.later: deque[tuple[Any, str]] = deque()
        self._deep: deque[tuple[Any, str]] = deque()  # too far down a chain for recursion
        self._seen: dict[int, tuple[object, str]] = {}
        self._arrays: dict[int, tuple[object, str]] = {}
        self._classes: dict[type, str] = {}
        self._modules: dict[str, ModuleType] = {}
        self._literals: dict[str, dict[str, Any]] = {}  # of each lazily imported module
        self._names: set[str] = set()  # a module may be handed around, so any code may take these from it
        self._entered: set[str] = set()
        self._code: list[tuple[CodeType, bool]] = []  # with whether it is reached through a class
        self._depth, self._summarizing = 0, False

    def _is_own(self, module: str | None) -> bool:
        return module is None or module in self.own or module.partition(".")[0] == self.package

    def gather_effects(self) -> None:
        """Of the code that an evaluation may run. What only constructors and uncalled methods set is a setting."""
        for code, is_method in self._code:
            effects, name = effects_of(code), code.co_name
            if name in _CONSTRUCTORS or (is_method and not _is_special(name) and name not in self._names):
                effects = dataclasses.replace(effects, assigns=set(), fills=set())
            self.reach.effects.add(effects)
        for module in self.reach.effects.imports:
            if not any(file.endswith((f" {module}", f".{module}")) for file in self.files):
                self._meet(module)

    def _meet(self, module: str | None) -> None:
        if module and not self._is_own(module):
            self.reach.packages.add(module.partition(".")[0])

    def _old(self, name: str) -> str:
        return ".".join(self.old_names.get(part, part) for part in name.split("."))

    def describe(self, thing: Any, path: str) -> None:
        if isinstance(thing, type) and self._classes.get(thing) == path:
            self._class(thing, path)
        else:
            self.visit(thing, path)
        self._finish_deep()

    def _finish_deep(self) -> None:
        while self._deep:
            self.visit(*self._deep.popleft())

    def visit(self, thing: Any, path: str) -> None:
        if isinstance(thing, _SUPPORT_POINTS):
            self._atom(thing, path)
        elif isinstance(thing, ModuleType):
            self.digests[path] = _digest(thing.__name__)
            if self._is_own(thing.__name__) or _is_folder(thing):
                self._modules[thing.__name__] = thing
            else:
                self._meet(thing.__name__)
        elif isinstance(thing, type):
            self.digests[path] = _digest(self._class_name(thing))
        elif isinstance(thing, np.ndarray) and type(thing) in (np.ndarray, np.memmap) and not thing.dtype.hasobject:
            if id(thing) not in self._arrays:
                self._arrays[id(thing)] = thing, _digest((thing.dtype.descr, thing.shape, _digest(thing.tobytes())))
            self.digests[path] = NUMBERS + self._arrays[id(thing)][1]
        elif id(thing) in self._seen:
            self.digests[path] = _digest(self._seen[id(thing)][1])
        elif self._depth > _DEEPEST:
            self._deep.append((thing, _digest((path, len(self._deep)))))
        else:
            if not isinstance(thing, tuple | frozenset):  # equal ones may or may not be one object
                self._seen[id(thing)] = (thing, path)
            self._depth += 1
            self._compound(thing, path)
            self._depth -= 1

    def _atom(self, thing: Any, path: str) -> None:
        value = thing.item() if isinstance(thing, np.generic) else thing
        if isinstance(value, str) and value.isidentifier():  # it may be given to getattr
            self._names.add(value)
        if isinstance(value, str | PurePath) and not self._summarizing:
            self.reach.texts[path] = str(value)
        # A float that starts at zero and changes is a running total.
        kind = NUMBERS if isinstance(value, float) and value else ""
        self.digests[path] = kind + _digest((type(thing).__name__, value))

    def _compound(self, thing: Any, path: str) -> None:
        if isinstance(thing, list | tuple | set | frozenset | dict | MappingProxyType):
            self._container(thing, path)
        elif isinstance(thing, FunctionType) and self._is_own(_home(thing)):
            self._function(thing, path)
        elif isinstance(thing, FunctionType | BuiltinFunctionType | MethodWrapperType | np.ufunc):
            home = None if isinstance(thing, np.ufunc) else getattr(thing, "__module__", None)
            self.digests[path] = _digest((home, thing.__name__))
            self._meet(home)
            if isinstance(thing, FunctionType):  # a library's wrapper may hold the user's function or numbers
                self._closure(thing, path)
            elif not isinstance(owner := getattr(thing, "__self__", None), ModuleType):
                self.visit(owner, f"{path}:self")
        elif isinstance(thing, MethodType):
            self._items([thing.__func__, thing.__self__], path)
        elif isinstance(thing, enum.Enum):
            self._items([type(thing), thing.name, thing.value, _public(thing)], path)
        elif type(thing) is functools.partial:
            self._items([thing.func, thing.args, thing.keywords], path)
        elif isinstance(thing, property | functools.cached_property | staticmethod | classmethod):
            if isinstance(thing, functools.cached_property):
                self.reach.effects.assigns.add(str(thing.attrname))
            self._items([getattr(thing, part, None) for part in ("fget", "fset", "func", "__func__")], path)
        elif callable(getattr(type(thing), "fingerprint", None)) and type(thing).__module__.startswith("uqflow."):
            self.digests[path] = DECLARED + thing.fingerprint(fingerprint)
        elif type(thing).__module__.startswith("numba.") and hasattr(thing, "py_func"):
            self.visit(thing.py_func, path)  # its own state holds a random name
        else:
            self._instance(thing, path)

    def _container(self, thing: Any, path: str) -> None:
        if isinstance(thing, list | tuple):
            self._items(list(thing), path)
        elif isinstance(thing, set | frozenset):
            self.digests[path] = _digest(sorted(self._whole([item], path) for item in thing))
        else:
            self._mapping(thing, path)
        if type(thing).__module__ != "builtins":
            extras = [getattr(thing, name) for name in ("__dict__", "default_factory") if name in dir(thing)]
            self._items([type(thing), *(extra for extra in extras if extra is not thing)], f"{path}:kind")

    def _items(self, items: list[Any], path: str) -> None:
        if len(items) > _MOST_ITEMIZED:
            self.digests[path] = ITEMS + self._whole(items, path)
            return
        self.digests[path] = f"{ITEMS}{len(items)}"
        for index, item in enumerate(items):
            self.visit(item, f"{path}[{index}]")

    def _mapping(self, mapping: Mapping[Any, Any], path: str) -> None:
        if len(mapping) > 8 * _MOST_ITEMIZED or not all(isinstance(key, str | int) for key in mapping):
            self.digests[path] = self._whole(list(mapping.items()), path)
            return
        # A dict made from a set has another order in each process, so order counts only where code may depend on it.
        self.digests[path] = _digest(list(mapping) if "values" in self._names else sorted(map(ascii, mapping)))
        for key in sorted(mapping, key=ascii):
            self.visit(mapping[key], f"{path}.{key!a}")

    def _whole(self, items: list[Any], path: str) -> str:
        """One digest for many items. They may be a cache, so what else refers to them is described again."""
        if all(type(item) in (float, int, str) for item in items):
            return _digest(items)
        outer = self.digests, self._seen, self._deep, self._depth, self._summarizing
        outermost, self.digests = not self._summarizing, {}
        if outermost:
            self._seen, self._deep, self._depth, self._summarizing = dict(self._seen), deque(), 0, True
        for index, item in enumerate(items):
            self.visit(item, f"{path}[{index}]")
        if outermost:
            self._finish_deep()
        digest = _digest(sorted(self.digests.items()))
        self.digests, self._seen, self._deep, self._depth, self._summarizing = outer
        return digest

    def _function(self, function: FunctionType, path: str) -> None:
        code = function.__code__
        read, mentioned = names_in(code)
        self._names |= mentioned
        self._code.append((code, path.startswith("class ")))
        self.reach.file = self.reach.file or function.__globals__.get("__file__")
        form = form_of(code, code.co_filename)
        for new, old in self.old_names.items():
            form = re.sub(rf"(?<=\('id', '){new}(?=')|(?<=\('attr', '){new}(?=')", old, form)
        self.digests[path] = DECLARED + _digest(form)
        for name, file in imported_by(function, self._literals).items():
            form, names, self._literals[name] = outline(file.text)
            self._names |= names
            self._code += [(whole, False)] if (whole := compiled_file(file.text)) else []
            self.files[f"file {name}"] = DECLARED + _digest(form)
        self._closure(function, path)
        for name in sorted(read & function.__globals__.keys(), key=self._old):
            if not _is_special(name):
                self.visit(function.__globals__[name], f"{path}:{self._old(name)}")
        self.visit(_attributes(function), f"{path}:attributes()")

    def _closure(self, function: FunctionType, path: str) -> None:
        self.visit((function.__defaults__, function.__kwdefaults__), f"{path}:defaults()")
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            try:
                contents = cell.cell_contents
            except ValueError:  # not yet assigned
                contents = None
            self.visit(contents, f"{path}:{name}()")

    def enter_modules(self) -> None:
        """Queue the members of the user's modules that any code seen so far may take from them."""
        for name, module in sorted(self._modules.items()):
            self._queue(f"module {name}", vars(module), self._wanted(module))
        for name in sorted(self._literals.keys() & sys.modules.keys()):
            members = vars(sys.modules[name])
            changed = [key for key in self._wanted(sys.modules[name]) if not self._as_written(name, key, members[key])]
            self._queue(SETTING + name, members, changed)

    def _wanted(self, module: ModuleType) -> list[str]:
        everything = not self._names.isdisjoint(("vars", "__dict__"))
        return [name for name in vars(module) if (everything or name in self._names) and not _is_special(name)]

    def _queue(self, prefix: str, members: Mapping[str, Any], names: Iterable[str]) -> None:
        for name in sorted(names, key=self._old):
            if (path := f"{prefix}.{self._old(name)}") not in self._entered:
                self._entered.add(path)
                self.later.append((members[name], path))

    def _as_written(self, module: str, name: str, value: Any) -> bool:
        """Whether a lazily imported module's source accounts for a member, so that it need not be loaded to match."""
        if name in self._literals[module]:
            literal = self._literals[module][name]
            return type(value) is type(literal) and ascii(value) == ascii(literal)
        value = getattr(value, "__wrapped__", value) if callable(value) else value
        if isinstance(value, FunctionType) and self._is_own(_home(value)):
            code = value.__code__
            return _home(value) in self._literals and code.co_qualname == name and written_form(code) is not None
        return isinstance(value, ModuleType) or (inspect.isroutine(value) and getattr(value, "__name__", "") == name)

    def _class_name(self, kind: type) -> object:
        if not self._is_own(kind.__module__):
            self._meet(kind.__module__)
            return kind.__module__.partition(".")[0], kind.__name__
        if kind not in self._classes:
            path = f"class {self._old(kind.__qualname__)}"
            while path in self._classes.values():
                path += "'"
            self._classes[kind] = path
            self.later.append((kind, path))
        return self._classes[kind]

    def _class(self, kind: type, path: str) -> None:
        members = {name: value for name, value in sorted(vars(kind).items()) if _counts(name, value)}
        # What the standard library adds to these kinds of class differs between versions of Python.
        if issubclass(kind, enum.Enum):
            members = {name: value for name, value in members.items() if not re.fullmatch(r"_[a-z0-9_]*[a-z]_", name)}
            members |= kind.__members__
        elif issubclass(kind, tuple):
            members = {name: value for name, value in members.items() if name not in getattr(kind, "_fields", ())}
        elif dataclasses.is_dataclass(kind):
            fields = [(field.name, field.default, field.default_factory) for field in dataclasses.fields(kind)]
            members["__fields__"] = [[None if part is dataclasses.MISSING else part for part in f] for f in fields]
        self._mapping(members, path)
        self.visit(kind.__bases__, f"{path}:bases")

    def _instance(self, thing: Any, path: str) -> None:
        """An object is its class and the state that pickling would save; nothing is pickled."""
        self.digests[path] = ""
        self.visit(type(thing), f"{path}:class")
        if isinstance(thing, _AMBIENT):
            return
        if not self.by_state and (contents := contents_of(thing)) is not None:
            self.visit(contents, f"{path}:state")
            return
        if not self._is_own(type(thing).__module__):
            self.reach.borrowed.append(path)
        try:
            recipe = thing.__reduce_ex__(4)
        except Exception:
            recipe = ""
            self.reach.opaque.append(thing)
        if isinstance(recipe, str):
            self.visit((recipe, _attributes(thing), _exposed_arrays(thing)), f"{path}:state")
            return
        arguments, state, items, pairs = (*recipe[1:], None, None, None)[:4]
        # An object without attributes has the state None, and may gain some as it runs.
        self.visit((arguments, {} if state is None else state, list(items or ()), list(pairs or ())), f"{path}:state")


def _counts(name: str, member: Any) -> bool:
    """Whether a member of a class is the user's, and not something that Python adds."""
    if name in _BOOKKEEPING or not _is_special(name):
        return name not in _BOOKKEEPING
    if isinstance(member, FunctionType):
        return "__create_fn__" not in member.__code__.co_qualname  # a dataclass's
    return callable(member) or isinstance(member, classmethod | functools.partialmethod)


def _attributes(thing: Any) -> dict[str, Any]:
    return {name: value for name, value in getattr(thing, "__dict__", {}).items() if not _is_special(str(name))}


def _public(thing: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(thing).items() if not name.endswith("_")}


def _exposed_arrays(thing: Any) -> dict[str, Any]:
    """The numbers in a compiled object that cannot be pickled, such as a sparse factorization."""
    arrays = {}
    for name, member in vars(type(thing)).items():
        if inspect.isgetsetdescriptor(member) and not name.startswith("_"):
            with suppress(Exception):
                value = getattr(thing, name)
                if isinstance(value, np.ndarray) or hasattr(value, "indptr"):
                    arrays[name] = value if isinstance(value, np.ndarray) else (value.data, value.indices, value.indptr)
    return arrays


def _is_folder(module: ModuleType) -> bool:
    return vars(module).get("__file__", "") is None and "__path__" in vars(module)


def _home(function: FunctionType) -> str | None:
    """The module whose code this is. A wrapper's `__module__` may be that of the function it wraps."""
    return function.__globals__.get("__name__") if "__file__" in function.__globals__ else function.__module__
