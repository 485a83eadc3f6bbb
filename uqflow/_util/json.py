"""Dataclasses as strict JSON, and back by their type annotations. Nothing in the data names a class."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import MISSING, Field, dataclass, field, fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from .packing import can_pack, packed

Place = tuple[str | int, ...]
Gaps = dict[str, list[list[str | int]]]
"""For "nan", "inf" and "-inf", which JSON lacks: the keys and indices that lead to each `None` that stands for one."""

LONGEST_LIST = 10_000
"""A saved array with more entries is packed."""
BULK = {"bulk": True}
"""The metadata of a field that no person reads, so that all of its arrays are packed."""

_hints = cache(get_type_hints)


def _saved(kind: Any) -> list[Field[Any]]:
    return [one for one in fields(kind) if not one.name.startswith("_")]


def plain(value: Any) -> Any:
    """Dicts, lists, numbers and strings. NaN and infinity become `None`."""
    return Encoder().encode(value, longest=math.inf)


@dataclass
class Encoder:
    """Makes values plain, and collects what JSON cannot hold in their place.

    A number that is not finite becomes `None`, and is noted in `gaps`. A long array becomes its shape and an index
    into `arrays`, where equal numbers are kept once. The fields that are `listed` stay lists however long they are.
    A dataclass's `_derived()` gives further keys for readers other than `rebuilt`, unless it is to be `terse`.
    """

    listed: tuple[str, ...] = ()
    terse: bool = False
    gaps: Gaps = field(default_factory=dict)
    arrays: list[dict[str, Any]] = field(default_factory=list)

    def encode(self, value: Any, place: Place = (), longest: float = LONGEST_LIST) -> Any:
        """Arrays of more than `longest` entries are packed."""
        if is_dataclass(value):
            return self._fields(value, place, longest)
        if isinstance(value, np.ndarray) and value.ndim:
            if value.size > longest and can_pack(value):
                return self._pack(value)
            if value.dtype.kind == "f":
                return self._listed(value, place)
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, Mapping):
            return {key: self.encode(entry, (*place, key), longest) for key, entry in value.items()}
        if isinstance(value, list | tuple):
            return [self.encode(entry, (*place, index), longest) for index, entry in enumerate(value)]
        if isinstance(value, float) and not math.isfinite(value):
            self.gaps.setdefault(str(value), []).append(list(place))
            return None
        return "".join(value) if isinstance(value, str) else value  # a subclass of str becomes a plain one

    def _fields(self, value: Any, place: Place, longest: float) -> dict[str, Any]:
        entries = {one.name: getattr(value, one.name) for one in _saved(value)}
        if hasattr(value, "_derived") and not self.terse:
            entries |= value._derived()
        limits: dict[str, float] = {
            one.name: -1 for one in _saved(value) if one.metadata == BULK and longest < math.inf
        }
        if not place:
            limits |= dict.fromkeys(self.listed, math.inf)
        return {key: self.encode(entry, (*place, key), limits.get(key, longest)) for key, entry in entries.items()}

    def _listed(self, array: np.ndarray, place: Place) -> Any:
        for index in np.argwhere(np.isinf(array)).tolist():  # within an array, `None` is NaN unless noted
            self.encode(array[*index], (*place, *index))
        return np.where(np.isfinite(array), array.astype(object), np.array(None)).tolist()

    def _pack(self, array: np.ndarray) -> dict[str, Any]:
        entry = packed(array)
        if entry not in self.arrays:
            self.arrays.append(entry)
        return {"array": self.arrays.index(entry), "shape": list(array.shape)}


def array_bytes(value: Any) -> int:
    """The size of the arrays that saving `value` would write."""
    if is_dataclass(value):
        return sum(array_bytes(getattr(value, one.name)) for one in _saved(value))
    if isinstance(value, Mapping | list | tuple):
        return sum(map(array_bytes, value.values() if isinstance(value, Mapping) else value))
    return value.nbytes if isinstance(value, np.ndarray) else 0


def as_json(data: Any) -> str:
    """Plain data as strict JSON, with a line for each key and for each list of numbers."""
    pieces: list[str] = []

    def write(value: Any, margin: str) -> None:
        is_dict = isinstance(value, dict)
        if not (value and (is_dict or (isinstance(value, list) and isinstance(value[0], dict)))):
            pieces.append(json.dumps(value, allow_nan=False))
            return
        pieces.append("{" if is_dict else "[")
        for index, (key, entry) in enumerate(value.items() if is_dict else enumerate(value)):
            pieces.append("," * (index > 0) + f"\n{margin}  " + (f"{json.dumps(str(key))}: " if is_dict else ""))
            write(entry, margin + "  ")
        pieces.append(f"\n{margin}" + ("}" if is_dict else "]"))

    write(data, "")
    return "".join([*pieces, "\n"])


def fill(data: Any, gaps: Gaps) -> None:
    """Put back the numbers that were left out."""
    for number, places in gaps.items():
        for *way, last in places:
            holder = data
            for step in way:
                holder = holder[step]
            holder[last] = float(number)


def rebuilt(kind: Any, data: Any, place: Place = (), arrays: Sequence[np.ndarray] = ()) -> Any:
    """The inverse of `plain` and `Encoder`. Unknown keys are passed over, and a missing one takes its field's default.

    `Any` stands for a number or an array of numbers. Data that does not fit raises ValueError.
    """
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        return _one_of(parts, data, place, arrays)
    if is_dataclass(origin):
        if isinstance(data, dict):
            return _dataclass(origin, data, place, arrays)
    elif origin in (dict, Mapping):
        if isinstance(data, dict):
            return {key: rebuilt(parts[1], entry, (*place, key), arrays) for key, entry in data.items()}
    elif origin in (list, tuple):
        if isinstance(data, list):
            kinds = parts[:1] * len(data) if origin is list or parts[-1] is ... else parts
            if len(kinds) == len(data):
                return origin(rebuilt(kinds[index], one, (*place, index), arrays) for index, one in enumerate(data))
    elif origin in (float, int, str, bool, NoneType):
        if type(data) is origin or (origin is float and type(data) is int):
            return data
    elif origin is Literal:
        if data in parts:
            return data
    elif isinstance(data, dict):
        if data.get("array") in range(len(arrays)):
            return arrays[data["array"]].reshape(data["shape"])
    elif isinstance(data, list):
        array = np.array(data)
        if array.dtype.kind != "U":
            return array.astype(float) if array.dtype == object else array
    elif origin is Any and not isinstance(data, str):
        return data
    raise ValueError(f"{_named(place)} cannot be {data!r:.40}")


def _dataclass(kind: Any, data: dict[str, Any], place: Place, arrays: Sequence[np.ndarray]) -> Any:
    known = [one for one in _saved(kind) if one.init]
    for one in known:
        if one.name not in data and one.default is one.default_factory is MISSING:
            raise ValueError(f"{_named((*place, one.name))} is missing")
    given = [one.name for one in known if one.name in data]
    return kind(**{name: rebuilt(_hints(kind)[name], data[name], (*place, name), arrays) for name in given})


def _one_of(kinds: Sequence[Any], data: Any, place: Place, arrays: Sequence[np.ndarray]) -> Any:
    """The first kind that fits. Of several dataclasses, it is the one whose fields are nearest to the keys."""
    if data is None and NoneType in kinds:
        return None
    classes = [kind for kind in kinds if is_dataclass(kind)]
    if classes and isinstance(data, dict):
        nearest = min(classes, key=lambda kind: len(data.keys() ^ {one.name for one in _saved(kind)}))
        return _dataclass(nearest, data, place, arrays)
    *others, last = (kind for kind in kinds if kind is not NoneType)
    for kind in others:
        try:
            return rebuilt(kind, data, place, arrays)
        except ValueError:
            continue
    return rebuilt(last, data, place, arrays)


def _named(place: Place) -> str:
    return repr(".".join(map(str, place)))
