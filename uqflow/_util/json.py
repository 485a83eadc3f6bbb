"""Dataclasses as strict JSON and back, in the forms that `schema` gives them. Nothing in the data names a class."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, is_dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, NotRequired, TypeVar, Union, get_args, get_origin

import numpy as np

from .packing import can_pack, packed

Place = tuple[str | int, ...]
Gaps = dict[str, list[list[str | int]]]
"""For "nan", "inf" and "-inf", which JSON lacks: the keys and indices that lead to each `None` that stands for one."""

LONGEST_LIST = 10_000
"""A saved array with more entries is packed."""
BULK = "bulk"
"""Marks a key that no person reads, so that all of its arrays are packed."""
DERIVED = "derived"
"""Marks a key that is written for other readers, from the object's `_derived()`, and is not read back."""

Class = TypeVar("Class", bound=type)


class _Key(NamedTuple):
    """A key of a form, the `kind` of value under it, and the attribute that holds that."""

    name: str
    kind: Any
    attribute: str
    required: bool
    bulk: bool


class _Form(NamedTuple):
    holder: type
    keys: list[_Key]
    derived: list[str]


# By the dataclass, and also by the `TypedDict` of the schema.
_FORMS: dict[Any, _Form] = {}


def saved_as(form: Any, **attributes: str) -> Callable[[Class], Class]:
    """Ties a dataclass to its form. `attributes` has, by key, the fields that have other names than their keys."""
    keys, derived = [], []
    for name, hint in form.__annotations__.items():
        required = get_origin(hint) is not NotRequired
        hint = hint if required else get_args(hint)[0]
        kind, mark = get_args(hint) if get_origin(hint) is Annotated else (hint, None)
        if mark == DERIVED:
            derived.append(name)
        else:
            keys.append(_Key(name, kind, attributes.get(name, name), required, mark == BULK))

    def tie(holder: Class) -> Class:
        own = {one.name for one in fields(holder) if not one.name.startswith("_")}
        if unmatched := own ^ {key.attribute for key in keys}:
            raise TypeError(
                f"{holder.__name__} and its saved form differ in {sorted(unmatched)}; name a renamed field in "
                "saved_as, and add a new one to uqflow/schema.py"
            )
        _FORMS[holder] = _FORMS[form] = _Form(holder, keys, derived)
        return holder

    return tie


def _form_of(value: Any) -> _Form:
    for kind in type(value).__mro__:
        if kind in _FORMS:
            return _FORMS[kind]
    raise TypeError(f"{type(value).__name__} has no saved form; give it one in uqflow/schema.py")


def plain(value: Any) -> Any:
    """Dicts, lists, numbers and strings. NaN and infinity become `None`."""
    return Encoder().encode(value, longest=math.inf)


@dataclass
class Encoder:
    """Makes values plain, and collects what JSON cannot hold in their place.

    A number that is not finite becomes `None`, and is noted in `gaps`. A long array becomes its shape and an index
    into `arrays`, where equal numbers are kept once. The fields that are `listed` stay lists however long they are.
    The keys that are `DERIVED` are left out if it is to be `terse`.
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
        form = _form_of(value)
        entries = {key.name: getattr(value, key.attribute) for key in form.keys}
        if form.derived and not self.terse:
            derived = value._derived()
            entries |= {name: derived[name] for name in form.derived if name in derived}
        limits: dict[str, float] = {key.name: -1 for key in form.keys if key.bulk and longest < math.inf}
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
        return sum(array_bytes(getattr(value, key.attribute)) for key in _form_of(value).keys)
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
    if origin in _FORMS:
        if isinstance(data, dict):
            return _instance(_FORMS[origin], data, place, arrays)
    elif origin is dict:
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


def _instance(form: _Form, data: dict[str, Any], place: Place, arrays: Sequence[np.ndarray]) -> Any:
    for key in form.keys:
        if key.required and key.name not in data:
            raise ValueError(f"{_named((*place, key.name))} is missing")
    given = [key for key in form.keys if key.name in data]
    return form.holder(
        **{key.attribute: rebuilt(key.kind, data[key.name], (*place, key.name), arrays) for key in given}
    )


def _one_of(kinds: Sequence[Any], data: Any, place: Place, arrays: Sequence[np.ndarray]) -> Any:
    """The first kind that fits. Of several forms, it is the one whose keys are nearest to the data's."""
    if data is None and NoneType in kinds:
        return None
    forms = [_FORMS[kind] for kind in kinds if kind in _FORMS]
    if forms and isinstance(data, dict):
        nearest = min(forms, key=lambda form: len(data.keys() ^ {key.name for key in form.keys}))
        return _instance(nearest, data, place, arrays)
    *others, last = (kind for kind in kinds if kind is not NoneType)
    for kind in others:
        try:
            return rebuilt(kind, data, place, arrays)
        except ValueError:
            continue
    return rebuilt(last, data, place, arrays)


def _named(place: Place) -> str:
    return repr(".".join(map(str, place)))
