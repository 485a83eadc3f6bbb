"""Sending models to workers that cannot import the user's files.

Code from the user's own files is pickled by value, with the state it has now. So are the modules that a model imports
only once it runs; those that are not loaded here, or cannot be pickled, go as source.
"""

from __future__ import annotations

import ast
import functools
import hashlib
import importlib.abc
import importlib.util
import io
import linecache
import os
import pickle
import sys
import threading
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle
import numpy as np

from ..problem import Model
from .lazy_state import caches_emptied
from .reachable import OURS, is_own_file, namespace_of

_CACHED_FUNCTION = type(functools.cache(len))
_INTERPRETER = uuid.uuid4().hex
_registry_lock = threading.Lock()


@dataclass(frozen=True)
class SourceFile:
    """`settings` is the pickled plain data of the loaded module, which the user may have changed since its import."""

    path: str
    text: str
    is_package: bool
    settings: bytes


@dataclass(frozen=True)
class Parcel:
    """A pickled object, named by a digest so that a worker loads it only once."""

    token: str
    data: bytes


@dataclass(frozen=True)
class Unpacked:
    """A parcel's object, and the files and modules that its import statements must find."""

    thing: Any
    files: dict[str, SourceFile]
    modules: dict[str, ModuleType]
    imports_late: bool
    """Whether any of the user's files is imported, and not copied."""

    def ready(self) -> Any:
        """The object, with its own imports in place of any that another parcel has brought since."""
        _SHIPPED.offer(self.files, self.modules)
        return self.thing


def pack(thing: object, description: str) -> Parcel:
    if isinstance(thing, Model) and thing.known_runs is not None:
        thing = copy(thing)
        object.__setattr__(thing, "known_runs", None)  # of no use to a worker
    own = own_modules()
    with suppress(Exception):
        return _by_value(thing, own)
    with caches_emptied(getattr(thing, "function", thing), lambda value: _can_be_pickled(value, own)):
        try:
            return _by_value(thing, own)
        except Exception as error:
            # A module may hold something that cannot be pickled, such as a lock. Its source can rebuild it.
            with suppress(Exception):
                pickled, pickler = _dump((thing, {}), {})
                return _parcel(pickled, _with_imports(pickler.imported | pickler.homes))
            raise TypeError(
                f"{description} cannot be sent to the workers ({type(error).__name__}: {error}); create open files, "
                "locks and connections inside the function, or build the solver with Model.from_factory"
            ) from error


def _by_value(thing: object, own: dict[str, ModuleType]) -> Parcel:
    pickled, pickler = _dump((thing, {}), own)
    files = _with_imports(pickler.imported)
    if loaded := {name: own[name] for name in files if name in own}:
        with suppress(Exception):
            pickled, _ = _dump((thing, loaded), own)
    return _parcel(pickled, files)


def _parcel(pickled: bytes, files: dict[str, SourceFile]) -> Parcel:
    data = pickle.dumps((this_process() if files else None, files, pickled))
    return Parcel(hashlib.blake2b(data, digest_size=16).hexdigest(), data)


def _can_be_pickled(thing: object, own: dict[str, ModuleType]) -> bool:
    try:
        _dump(thing, own)
    except Exception:
        return False
    return True


def unpack(data: bytes) -> Unpacked:
    origin, files, pickled = pickle.loads(data)
    if origin == this_process():  # a worker that is a thread of the user's process shares the user's modules
        return Unpacked(pickle.loads(pickled)[0], {}, {}, imports_late=True)
    _SHIPPED.offer(files, {})
    thing, modules = pickle.loads(pickled)
    return Unpacked(thing, files, modules, imports_late=bool(files))


def shipped_modules() -> list[ModuleType]:
    """The user's modules that parcels have brought to this process, as far as they are loaded."""
    return [sys.modules[name] for name in list(_SHIPPED.files) if name in sys.modules]


def forget_shipped() -> None:
    """Let the next model import the user's files afresh, without the state that an earlier one left in them."""
    for name in list(_SHIPPED.files):
        sys.modules.pop(name, None)
    _SHIPPED.files.clear()


def this_process() -> tuple[str, int]:
    return _INTERPRETER, os.getpid()


def own_modules() -> dict[str, ModuleType]:
    """The loaded modules that come from the user's files, as opposed to installed packages."""
    return {
        name: module
        for name, module in list(sys.modules.items())
        if isinstance(module, ModuleType)
        and isinstance(path := namespace_of(module).get("__file__"), str)
        and name.partition(".")[0] not in OURS
        and namespace_of(module).get("__name__") == name
        and is_own_file(path)
    }


@dataclass(frozen=True, eq=False)
class Call:
    """Unpickles as the result of a call, made once however often it is referred to."""

    function: Any
    arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return self.function, self.arguments


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that the pickled code names, and copies the user's modules and cached functions.

    A copied module and its functions share one namespace, as they do here, so that a global set through either is
    seen by both. Left to itself, cloudpickle gives them one each.
    """

    def __init__(self, file: io.BytesIO, by_value: dict[str, ModuleType]) -> None:
        super().__init__(file)
        self.by_value = by_value
        self.imported: set[str] = set()
        self.homes: set[str] = set()
        self.blanks = {name: _blank_copy(module) for name, module in by_value.items()}
        if by_value and not isinstance(getattr(self, "globals_ref", None), dict):
            raise RuntimeError(
                f"cloudpickle {cloudpickle.__version__} cannot copy your modules to workers; install cloudpickle 3.1"
            )
        for name, module in by_value.items():
            self.globals_ref[id(namespace_of(module))] = Call(vars, (self.blanks[name],))

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, ModuleType):
            self.homes.add(thing.__name__)
            if self.by_value.get(thing.__name__) is thing:
                return _copied_module(thing, self.blanks[thing.__name__])
            if self.by_value and getattr(thing, "__file__", "") is None and _own_spec(thing.__name__):
                return _copied_module(thing, _blank_copy(thing))  # a folder without __init__.py
        elif isinstance(thing, FunctionType | type | _CACHED_FUNCTION):
            self.homes.add(thing.__module__)
            if thing.__module__ in self.by_value or thing.__module__ == "__main__":
                if isinstance(thing, FunctionType):
                    self.imported.update(lazy_imports(thing))
                elif isinstance(thing, _CACHED_FUNCTION):
                    return _cached, (thing.__wrapped__, thing.cache_parameters())
        elif type(thing) is functools.cached_property:  # before Python 3.12 it holds a lock
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        elif type(thing) is threading.local:  # another thread finds it empty too
            return threading.local, ()
        recipe = super().reducer_override(thing)
        return _untracked(recipe) if isinstance(thing, type) and recipe is not NotImplemented else recipe


def _untracked(recipe: tuple[Any, ...]) -> tuple[Any, ...]:
    """The recipe for a class, without the id by which cloudpickle would make all its copies in a process one class."""
    make, arguments, *state = recipe
    if make.__name__ not in ("_make_skeleton_class", "_make_skeleton_enum"):
        return recipe
    return make, (*arguments[:-2], None, arguments[-1]), *state


def _blank_copy(module: ModuleType) -> Call:
    names = namespace_of(module)
    identity = {key: names.get(key) for key in ("__name__", "__package__", "__file__")}
    return Call(_blank_module, (identity | ({"__path__": list(names["__path__"])} if "__path__" in names else {}),))


def _blank_module(identity: dict[str, Any]) -> ModuleType:
    module = ModuleType(identity["__name__"])
    vars(module).update(identity)
    module.__spec__ = ModuleSpec(module.__name__, None, origin=module.__file__)
    module.__spec__.submodule_search_locations = identity.get("__path__")
    return module


def _copied_module(module: ModuleType, blank: Call) -> tuple[Any, ...]:
    """The contents follow the blank module as its state, so that modules may import each other."""
    machinery = ("__builtins__", "__loader__", "__spec__", "__path__", "__warningregistry__")
    return _same, (blank,), {key: value for key, value in vars(module).items() if key not in machinery}


def _same(module: ModuleType) -> ModuleType:
    return module


def _cached(function: FunctionType, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dump(thing: object, by_value: dict[str, ModuleType]) -> tuple[bytes, _Pickler]:
    file = io.BytesIO()
    pickler = _Pickler(file, by_value)
    with _registry_lock:
        added = [module for name, module in by_value.items() if name not in cloudpickle.list_registry_pickle_by_value()]
        for module in added:
            cloudpickle.register_pickle_by_value(module)
        try:
            pickler.dump(thing)
        finally:
            for module in added:
                cloudpickle.unregister_pickle_by_value(module)
    return file.getvalue(), pickler


def imported_by(function: FunctionType, known: Iterable[str]) -> dict[str, SourceFile]:
    """The user's files that import statements inside a function may load, and theirs in turn, beyond those `known`."""
    return _with_imports(set(lazy_imports(function)), known)


def lazy_imports(function: FunctionType) -> Iterator[str]:
    """The modules that import statements inside a function may load."""
    return _lazy_imports(function.__code__, function.__globals__.get("__package__"))


def _lazy_imports(code: CodeType, package: str | None) -> Iterator[str]:
    import dis

    recent: list[Any] = [0, None]
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            yield from _named(instruction.argval, recent[-2], recent[-1] or (), package)
        if instruction.opname != "EXTENDED_ARG":
            recent = [recent[-1], instruction.argval]
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _lazy_imports(constant, package)
        elif isinstance(constant, str) and "import_module" in code.co_names:
            yield constant


def _named(module: str, level: int, members: Sequence[str], package: str | None) -> list[str]:
    try:
        name = importlib.util.resolve_name("." * level + module, package)
    except ImportError:
        return []
    return [name, *(f"{name}.{member}" for member in members)]


def _with_imports(names: set[str], known: Iterable[str] = ()) -> dict[str, SourceFile]:
    """The source of those of these modules that are the user's own, and of their own imports in turn."""
    files: dict[str, SourceFile] = {}
    waiting, seen = sorted(names), {"__main__", *known}
    while waiting:
        name = waiting.pop()
        if name in seen or (spec := _own_spec(name)) is None:
            continue
        seen.add(name)
        try:
            text = importlib.util.decode_source(Path(spec.origin).read_bytes()) if spec.origin else ""
        except (OSError, SyntaxError, UnicodeError):
            continue
        is_package = spec.submodule_search_locations is not None
        files[name] = SourceFile(spec.origin or name, text, is_package, _settings(name))
        waiting += [name.rpartition(".")[0], *_imports(text, spec.parent)]
    return dict(sorted(files.items()))


def _imports(text: str, package: str | None) -> Iterator[str]:
    try:
        tree = ast.parse(text)
    except SyntaxError:  # an error only if a model does import the file, as it is in this process
        return
    for node in ast.walk(tree):
        match node:
            case ast.Import(names=names):
                yield from (alias.name for alias in names)
            case ast.ImportFrom(module=module, level=level, names=names):
                yield from _named(module or "", level, [alias.name for alias in names], package)
            case ast.Call(
                func=ast.Name(id="import_module") | ast.Attribute(attr="import_module"),
                args=[ast.Constant(value=str(name)), *_],
            ):
                yield name


def _settings(name: str) -> bytes:
    names = namespace_of(sys.modules[name]) if name in sys.modules else {}
    return pickle.dumps({key: value for key, value in names.items() if not key.startswith("__") and _is_plain(value)})


def _is_plain(value: Any, depth: int = 8) -> bool:
    if type(value) in (list, tuple, set, dict):
        entries = value.items() if type(value) is dict else value
        return depth > 0 and all(_is_plain(entry, depth - 1) for entry in entries)
    if type(value) is np.ndarray or isinstance(value, np.generic):
        return not value.dtype.hasobject
    return value is None or type(value) in (bool, int, float, complex, str, bytes, type(Path()))


def _own_spec(name: str) -> ModuleSpec | None:
    """Find one of the user's modules without importing anything."""
    parent = name.rpartition(".")[0]
    if not all(name.split(".")) or name.partition(".")[0] in OURS:
        return None
    if name in sys.modules:
        spec = getattr(sys.modules[name], "__spec__", None)
    elif not parent:
        spec = importlib.util.find_spec(name)
    elif (outer := _own_spec(parent)) and outer.submodule_search_locations:
        spec = importlib.machinery.PathFinder.find_spec(name, list(outer.submodule_search_locations))
    else:
        return None
    if spec is None:
        return None
    folders = [f"{folder}/__init__.py" for folder in spec.submodule_search_locations or ()]
    return spec if any(is_own_file(path) for path in ([spec.origin] if spec.origin else folders)) else None


class _ShippedFiles(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Serves the shipped source on a worker, ahead of any other file of the same name that the worker may have."""

    def __init__(self) -> None:
        self.files: dict[str, SourceFile] = {}

    def offer(self, files: dict[str, SourceFile], modules: dict[str, ModuleType]) -> None:
        if not files:
            return
        if self not in sys.meta_path:
            sys.meta_path.insert(0, self)
        if any(self.files.get(name, file) != file for name, file in files.items()):
            # The user has edited a file since the last study, and whatever imported it is stale too.
            for name in self.files:
                if self._served(name):
                    del sys.modules[name]
        self.files.update(files)
        for name in files.keys() - modules.keys():
            if not self._served(name):
                sys.modules.pop(name, None)
        sys.modules.update(modules)

    def _served(self, name: str) -> bool:
        return getattr(sys.modules.get(name), "__loader__", None) is self

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self.files:
            return None
        file = self.files[name]
        spec = ModuleSpec(name, self, origin=file.path, is_package=file.is_package)
        spec.has_location = True
        if file.is_package:
            spec.submodule_search_locations = [str(Path(file.path).parent)]
        return spec

    def exec_module(self, module: ModuleType) -> None:
        file = self.files[module.__name__]
        linecache.cache[file.path] = (len(file.text), None, file.text.splitlines(keepends=True), file.path)
        exec(compile(file.text, file.path, "exec", dont_inherit=True), vars(module))
        vars(module).update(pickle.loads(file.settings))


_SHIPPED = _ShippedFiles()
