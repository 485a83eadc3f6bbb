"""Dataclasses as strict JSON, and back by their type annotations. Nothing in the data chooses a class."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import MISSING, Field, fields, is_dataclass
from types import NoneType, UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

Place = tuple[str | int, ...]
Gaps = dict[str, list[list[str | int]]]
"""For "nan", "inf" and "-inf", which JSON lacks: the keys and indices that lead to each `None` that stands for one."""


def _saved(kind: Any) -> list[Field[Any]]:
    return [field for field in fields(kind) if not field.name.startswith("_")]


def plain(value: Any, gaps: Gaps | None = None, place: Place = ()) -> Any:
    """Dicts, lists, numbers and strings. NaN and infinity become `None`, and are noted in `gaps`.

    A dataclass gives its public fields and, for readers other than `rebuilt`, what its `_derived()` returns.
    """
    gaps = {} if gaps is None else gaps
    if is_dataclass(value):
        own = {field.name: getattr(value, field.name) for field in _saved(value)}
        value = own | getattr(value, "_derived", dict)()
    if isinstance(value, np.ndarray) and value.ndim and value.dtype.kind == "f":
        for index in np.argwhere(np.isinf(value)).tolist():  # within an array, `None` is NaN unless noted
            plain(value[*index], gaps, (*place, *index))
        return np.where(np.isfinite(value), value.astype(object), np.array(None)).tolist()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(entry, gaps, (*place, key)) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry, gaps, (*place, index)) for index, entry in enumerate(value)]
    if isinstance(value, float) and not math.isfinite(value):
        gaps.setdefault(str(value), []).append(list(place))
        return None
    return "".join(value) if isinstance(value, str) else value  # a subclass of str becomes a plain one


def fill(data: Any, gaps: Gaps) -> None:
    """Put back the numbers that `plain` left out."""
    for number, places in gaps.items():
        for *way, last in places:
            holder = data
            for step in way:
                holder = holder[step]
            holder[last] = float(number)


def rebuilt(kind: Any, data: Any, place: Place = ()) -> Any:
    """The inverse of `plain`. Unknown keys are passed over, and a missing one takes its field's default.

    `Any` stands for a number or an array of numbers. Data that does not fit raises ValueError.
    """
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin in (Union, UnionType):
        others = [part for part in parts if part is not NoneType]
        absent = data is None and NoneType in parts
        return None if absent else rebuilt(others[0] if len(others) == 1 else Any, data, place)
    if is_dataclass(origin) and isinstance(origin, type) and isinstance(data, dict):
        hints, known = get_type_hints(origin), [field for field in _saved(origin) if field.init]
        for field in known:
            if field.name not in data and field.default is field.default_factory is MISSING:
                raise ValueError(f"{_named((*place, field.name))} is missing")
        given = [field.name for field in known if field.name in data]
        return origin(**{name: rebuilt(hints[name], data[name], (*place, name)) for name in given})
    if origin is dict and isinstance(data, dict):
        return {key: rebuilt(parts[1], entry, (*place, key)) for key, entry in data.items()}
    if origin in (list, tuple) and isinstance(data, list):
        kinds = parts[:1] * len(data) if origin is list or parts[-1] is ... else parts
        if len(kinds) == len(data):
            return origin(rebuilt(kinds[index], entry, (*place, index)) for index, entry in enumerate(data))
    if origin is float and type(data) in (int, float):
        return data
    if origin in (int, str, bool, NoneType) and type(data) is origin:
        return data
    if origin is Any and not isinstance(data, list | dict | str):
        return data
    if origin not in (dict, list, tuple, float, int, str, bool) and not is_dataclass(origin) and isinstance(data, list):
        array = np.array(data)
        if array.dtype.kind != "U":
            return array.astype(float) if array.dtype == object else array
    raise ValueError(f"{_named(place)} cannot be {data!r:.40}")


def _named(place: Place) -> str:
    return repr(".".join(map(str, place)))
