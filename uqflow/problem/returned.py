"""Taking apart whatever a model returns, without losing a label. pandas and xarray are never imported."""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import schema
from .._util.checks import listing
from .._util.json import saved_as
from .._util.types import Floats, Integers

# Coordinates that went through single precision are still the same.
_COORDINATE_TOLERANCE = 1e-6


class Misfit(Exception):
    """What a model returned cannot serve as its outputs. The text says why."""

    def about(self, name: str) -> str:
        """The text, for data that came as the argument `name` and not from a model."""
        return str(self).replace("it returned", f"{name} is").replace("the output has", "it has")


class WrongRows(Misfit):
    """A vectorized model did not return one row for each point."""


@saved_as(schema.AxisForm)
@dataclass(frozen=True, eq=False)
class Axis:
    """One dimension of a field. It may have a `name`, and either numeric `coordinates` or text `labels`."""

    name: str = ""
    coordinates: Any = None
    labels: tuple[str, ...] = ()

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Axis)
            and (self.name, self.labels) == (other.name, other.labels)
            and np.array_equal(self.coordinates, other.coordinates)
        )

    def __hash__(self) -> int:
        return hash((self.name, self.labels))

    def positions_in(self, other: Axis, title: str) -> Integers | None:
        """Where each of this axis's places lies on another of the same length; `None` if in the same place."""
        own, given = self._places(), other._places()
        if own is None or given is None or _same_places(own, given):
            return None
        own_order, given_order = np.argsort(own, kind="stable"), np.argsort(given, kind="stable")
        if not _same_places(own[own_order], given[given_order]):
            along = f" along {self.name!r}" * bool(self.name)
            raise Misfit(f"{title} lies at {_span(given)}{along} instead of {_span(own)}")
        positions = np.empty(len(own), dtype=np.int64)
        positions[own_order] = given_order
        return positions

    def _places(self) -> Any:
        return np.array(self.labels) if self.labels else self.coordinates


def _same_places(own: Any, given: Any) -> bool:
    if np.array_equal(own, given):
        return True
    if "U" in (own.dtype.kind, given.dtype.kind):
        return False
    # Far from zero, as with clock times, the tolerance must still tell one place from the next.
    tolerance = min(_COORDINATE_TOLERANCE * np.abs(own).max(), 0.01 * np.ptp(own) / len(own))
    return bool(np.abs(own - given).max() <= tolerance)


def _span(places: Any) -> str:
    return np.array2string(places, threshold=6, edgeitems=2, separator=", ", max_line_width=10**6)


class Part(NamedTuple):
    """One output as it was returned. The first axis of `values` is that of the samples; `axes` describes the others.

    It is `labelled` if its name came with it, and was not given to it by its position.
    """

    name: str | None
    values: Floats
    axes: tuple[Axis, ...] = ()
    labelled: bool = False


class Parts(list[Part]):
    """Outputs that have been read before, such as those that a store or a table gives back."""


def is_labelled(data: Any) -> bool:
    return isinstance(data, Mapping | Parts) or _is_pandas(data) or _is_xarray(data) or _fields(data) is not None


def parts_of(returned: Any, names: Sequence[str] | None = None, rows: int | None = None) -> list[Part]:
    """The outputs in one return value. Raises `Misfit` if there are none to be had.

    `names` are those that the model declares: they pick from labelled data, and name the entries of other data.
    `rows` is the number of points that a vectorized model was given.
    """
    if isinstance(returned, Parts):
        return returned
    if rows is not None and type(returned) is list and len(returned) == rows and not _are_plain(returned):
        return _of_each_point(returned, names)
    if (members := _members(returned, names, rows)) is not None:
        return _of_members(members, names, rows)
    if rows is None and names and isinstance(returned, tuple | list) and len(returned) == len(names) > 1:
        return [_part(name, member, None) for name, member in zip(names, returned, strict=True)]
    part = _part(None, returned, rows)
    if part.axes and (named := _along_labels(returned, part, names)) is not None:
        return named
    if names is None:
        title = getattr(returned, "name", None) if _is_xarray(returned) or (part.axes and rows is None) else None
        return [part._replace(name=title, labelled=True) if isinstance(title, str) else part]
    if len(names) == 1:
        return [part._replace(name=names[0])]
    if part.values.ndim == 1 and np.isnan(part.values).all():  # one NaN says that all outputs have failed
        return [part._replace(name=name) for name in names]
    if part.values.shape[1:2] != (len(names),):
        raise Misfit(
            f"the output has the shape {part.values.shape[1:]}, but outputs= names {len(names)}: {listing(names)}"
        )
    return [_squeezed(Part(name, part.values[:, at], part.axes[1:])) for at, name in enumerate(names)]


def _is_pandas(data: Any) -> bool:
    return hasattr(type(data), "iloc")


def _is_xarray(data: Any) -> bool:
    return hasattr(type(data), "isel")


def _are_plain(points: list[Any]) -> bool:
    """Whether a list with an entry for each point holds only numbers."""
    return set(map(type, points)) <= {float, int, np.float64}


def _fields(data: Any) -> dict[Any, Any] | None:
    """The members of a named tuple, a dataclass or a structured array."""
    if isinstance(data, tuple) and hasattr(data, "_fields"):
        return dict(zip(data._fields, data, strict=True))
    if isinstance(data, np.ndarray | np.void):
        return {name: data[name] for name in data.dtype.names} if data.dtype.names else None
    if dataclasses.is_dataclass(data) and not isinstance(data, type) and not hasattr(data, "__array__"):
        return {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}
    return None


def _members(returned: Any, names: Sequence[str] | None, rows: int | None) -> Mapping[Any, Any] | None:
    """What is held under names, if `returned` is a collection of outputs."""
    if isinstance(returned, Mapping):
        return returned
    fields = _fields(returned)
    if isinstance(returned, tuple) and fields and names and not fields.keys() & set(names):
        return None  # a named tuple is a tuple too
    if _is_pandas(returned) and (returned.ndim == 2 or rows is None) and _holds_names(returned.axes[-1]):
        labels = _labels(returned.axes[-1])
        if len(set(labels)) < len(labels):
            twice = next(label for label in labels if labels.count(label) > 1)
            raise Misfit(f"it returned two outputs called {twice!r}")
        return dict(zip(labels, (member for _, member in returned.items()), strict=True))
    return fields


def _of_members(members: Mapping[Any, Any], names: Sequence[str] | None, rows: int | None) -> list[Part]:
    flat = _flattened(members)
    if not flat:
        raise Misfit("it returned no outputs")
    if lacking := [name for name in names or () if name not in flat]:
        raise Misfit(f"output {lacking[0]!r} is missing among {listing(flat)}")
    return [_part(name, flat[name], rows)._replace(labelled=True) for name in names or flat]


def _flattened(members: Mapping[Any, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, member in members.items():
        name = f"{prefix}{key}"
        flat |= _flattened(member, f"{name}.") if isinstance(member, Mapping) else {name: member}
    return flat


def _of_each_point(points: list[Any], names: Sequence[str] | None) -> list[Part]:
    """The outputs of a vectorized model that returns a list with one return value for each point."""
    each = [{part.name: part for part in parts_of(point, names)} for point in points]
    forms = [{name: (part.values.shape, part.axes) for name, part in parts.items()} for parts in each]
    if any(form != forms[0] for form in forms):
        raise Misfit("the outputs differ in shape from point to point")
    return [
        first._replace(values=np.concatenate([parts[name].values for parts in each])) for name, first in each[0].items()
    ]


def _along_labels(returned: Any, part: Part, names: Sequence[str] | None) -> list[Part] | None:
    """The outputs of an array that has their names along one axis."""
    for dimension, axis in enumerate(part.axes):
        is_only_axis = len(part.axes) == 1 and _is_xarray(returned) and returned[axis.name].dtype.kind in "OUST"
        if axis.labels and (is_only_axis or set(names or ()) & set(axis.labels) or len(names or ()) > 1):
            if lacking := [name for name in names or () if name not in axis.labels]:
                raise Misfit(f"output {lacking[0]!r} is missing among {listing(axis.labels)}")
            others = part.axes[:dimension] + part.axes[dimension + 1 :]
            by_label = np.moveaxis(part.values, 1 + dimension, 0)
            return [
                Part(name, by_label[axis.labels.index(name)], others, labelled=True) for name in names or axis.labels
            ]
    return None


def _part(name: str | None, data: Any, rows: int | None) -> Part:
    values = _numbers(name, data)
    indices = _indices(data)
    for dimension, (_, index) in enumerate(indices):
        if _is_shuffled_count(index):
            values = values.take(np.argsort(np.asarray(index)), axis=dimension)
    # A model that is given one point may well squeeze its output.
    squeezed = rows == 1 and values.shape[:1] != (1,) and (values.ndim < 2 or values.shape[-1] != 1)
    if rows is None or squeezed:
        values = values[None]
    elif values.shape[:1] == (rows,):
        indices = indices[1:]
    elif values.size == 1 and np.isnan(values).all():
        raise Misfit("it returned a lone NaN" + f" for output {name!r}" * (name is not None))
    else:
        title = "the output" if name is None else f"output {name!r}"
        raise WrongRows(f"{title} has the shape {values.shape} for {rows} point{'s' * (rows > 1)}")
    return _squeezed(Part(name, values, tuple(_axis(*index) for index in indices)))


def _squeezed(part: Part) -> Part:
    """An array of one value is a number."""
    return Part(part.name, part.values.reshape(-1)) if part.values.size == len(part.values) else part


def _numbers(name: str | None, data: Any) -> Floats:
    try:
        masked = type(data) is not np.ndarray and hasattr(type(data), "filled")
        values = np.asarray(data.astype(float).filled(np.nan) if masked else data)
        if data is None or values.dtype.kind not in "biufO":
            raise TypeError
        values = values.astype(float, copy=False)
    except Exception:  # another library's array may raise anything
        subject = "it returned" if name is None else f"output {name!r} is"
        raise Misfit(f"{subject} {' '.join(reprlib.repr(data).split())}, not real numbers in one array") from None
    if not values.size:
        raise Misfit(f"{'the output' if name is None else f'output {name!r}'} is empty, with the shape {values.shape}")
    return values


def _indices(data: Any) -> list[tuple[Any, Any]]:
    """The name and the index of each dimension of a pandas or xarray object."""
    if _is_pandas(data):
        return [(index.name, index) for index in data.axes]
    if _is_xarray(data):
        return [(name, data.indexes.get(name)) for name in data.dims]
    return []


def _is_count(index: Any) -> bool:
    """Whether an index only numbers its entries from zero, in whatever order."""
    if index is None or index.name is not None or index.dtype.kind not in "iu":
        return False
    return bool(np.array_equal(np.sort(np.asarray(index)), np.arange(len(index))))


def _is_shuffled_count(index: Any) -> bool:
    return index is not None and not index.is_monotonic_increasing and _is_count(index)


def _holds_names(index: Any) -> bool:
    return index.dtype.kind in "OUST" and index.inferred_type not in ("integer", "floating", "mixed-integer-float")


def _labels(index: Any) -> tuple[str, ...]:
    return tuple(".".join(map(str, label)) if isinstance(label, tuple) else str(label) for label in index)


def _axis(name: Any, index: Any) -> Axis:
    title = "" if name is None else str(name)
    if index is None or _is_count(index):
        return Axis(title)
    if index.dtype.kind == "m":
        return Axis(title, np.array(index.total_seconds(), dtype=float))
    if _holds_names(index) or index.dtype.kind == "M":
        return Axis(title, labels=_labels(index))
    return Axis(title, np.array(index, dtype=float))
