"""Taking apart whatever a model returns, without losing a label. pandas and xarray are never imported."""

from __future__ import annotations

import dataclasses
import reprlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._util.checks import listing
from .._util.frames import columns_of
from .._util.types import Floats
from .axes import Axis, axes_of, holds_names, indices_of, is_pandas, is_shuffled_count, is_xarray, labels_of
from .misfit import Misfit, WrongRows
from .units import Unit, split


class Part(NamedTuple):
    """One output as it was returned. The first axis of `values` is that of the samples; `axes` describes the others.

    It is `labelled` if its name came with it, and was not given to it by its position.
    """

    name: str | None
    values: Floats
    axes: tuple[Axis, ...] = ()
    labelled: bool = False
    unit: Unit | None = None


class Parts(list[Part]):
    """Outputs that have been read before, such as those that a store or a table gives back."""


def is_labelled(data: Any) -> bool:
    return isinstance(data, Mapping | Parts) or is_pandas(data) or is_xarray(data) or _fields(data) is not None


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
        title = getattr(returned, "name", None) if is_xarray(returned) or (part.axes and rows is None) else None
        return [part._replace(name=title, labelled=True) if isinstance(title, str) else part]
    if len(names) == 1:
        return [part._replace(name=names[0])]
    if part.values.ndim == 1 and np.isnan(part.values).all():  # one NaN says that all outputs have failed
        return [part._replace(name=name) for name in names]
    if part.values.shape[1:2] != (len(names),):
        raise Misfit(
            f"the output has the shape {part.values.shape[1:]}, but outputs= names {len(names)}: {listing(names)}"
        )
    return [_squeezed(Part(name, part.values[:, at], part.axes[1:], unit=part.unit)) for at, name in enumerate(names)]


def _are_plain(points: list[Any]) -> bool:
    """Whether a list with an entry for each point holds only numbers."""
    return set(map(type, points)) <= {float, int, np.float64}


def _fields(data: Any) -> dict[Any, Any] | None:
    """The members of a named tuple, a dataclass, a structured array or a frame without an index."""
    if isinstance(data, tuple) and hasattr(data, "_fields"):
        return dict(zip(data._fields, data, strict=True))
    if isinstance(data, np.ndarray | np.void):
        return {name: data[name] for name in data.dtype.names} if data.dtype.names else None
    if dataclasses.is_dataclass(data) and not isinstance(data, type) and not hasattr(data, "__array__"):
        return {field.name: getattr(data, field.name) for field in dataclasses.fields(data)}
    return columns_of(data)


def _members(returned: Any, names: Sequence[str] | None, rows: int | None) -> Mapping[Any, Any] | None:
    """What is held under names, if `returned` is a collection of outputs."""
    if isinstance(returned, Mapping):
        return returned
    fields = _fields(returned)
    if isinstance(returned, tuple) and fields and names and not fields.keys() & set(names):
        return None  # a named tuple is a tuple too
    if is_pandas(returned) and (returned.ndim == 2 or rows is None) and holds_names(returned.axes[-1]):
        labels = labels_of(returned.axes[-1])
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
    forms = [
        {name: (part.values.shape, [axis.name for axis in part.axes]) for name, part in own.items()} for own in each
    ]
    if any(form != forms[0] for form in forms):
        raise Misfit("the outputs differ in shape from point to point")
    return [
        first._replace(
            values=np.concatenate([aligned(own[name], first.axes, first.unit, "the output") for own in each])
        )
        for name, first in each[0].items()
    ]


def aligned(part: Part, axes: Sequence[Axis], unit: Unit | None, title: str) -> Floats:
    """The part's values in the order of these axes, which have its shape, and in this unit."""
    values = part.values
    for dimension, (axis, other) in enumerate(zip(axes, part.axes, strict=False)):
        if (positions := axis.positions_in(other, title)) is not None:
            values = values.take(positions, axis=1 + dimension)
    if unit and (line := unit.line_from(part.unit, title)) != (1, 0):
        values = line[0] * values + line[1]
    return values


def _along_labels(returned: Any, part: Part, names: Sequence[str] | None) -> list[Part] | None:
    """The outputs of an array that has their names along one axis."""
    for dimension, axis in enumerate(part.axes):
        is_only_axis = (
            len(part.axes) == 1
            and is_xarray(returned)
            and bool(axis.labels)
            and holds_names(returned.indexes[axis.name])
        )
        if axis.labels and (
            is_only_axis or set(names or ()) & set(axis.labels) or (len(names or ()) > 1 and not axis.kind)
        ):
            if lacking := [name for name in names or () if name not in axis.labels]:
                raise Misfit(f"output {lacking[0]!r} is missing among {listing(axis.labels)}")
            others = part.axes[:dimension] + part.axes[dimension + 1 :]
            by_label = np.moveaxis(part.values, 1 + dimension, 0)
            return [
                Part(name, by_label[axis.labels.index(name)], others, True, part.unit) for name in names or axis.labels
            ]
    return None


def _part(name: str | None, data: Any, rows: int | None) -> Part:
    bare, unit = split(data)
    values = _numbers(name, bare)
    indices = indices_of(data)
    for dimension, (_, index) in enumerate(indices):
        if is_shuffled_count(index):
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
    return _squeezed(Part(name, values, axes_of(data, indices), unit=unit))


def _squeezed(part: Part) -> Part:
    """An array of one value is a number."""
    return Part(part.name, part.values.reshape(-1), unit=part.unit) if part.values.size == len(part.values) else part


def _numbers(name: str | None, data: Any) -> Floats:
    try:
        masked = type(data) is not np.ndarray and hasattr(type(data), "filled")
        values = np.asarray(data.astype(float).filled(np.nan) if masked else data)
        if data is None or values.dtype.kind not in "biufO":
            raise TypeError
        values = values.astype(float, copy=False)
    except Exception as error:  # another library's array may raise anything
        why = f" ({type(error).__name__}: {error!s:.200})" * (hasattr(type(data), "__array__") and bool(str(error)))
        subject = "it returned" if name is None else f"output {name!r} is"
        raise Misfit(f"{subject} {' '.join(reprlib.repr(data).split())}, not real numbers in one array{why}") from None
    if not values.size:
        raise Misfit(f"{'the output' if name is None else f'output {name!r}'} is empty, with the shape {values.shape}")
    return values


def not_finite(parts: Sequence[Part]) -> str:
    """Why these outputs are those of a failed run, if they are."""
    for name, values, *_ in parts:
        if not (finite := np.isfinite(values)).all():
            kind = "NaN" if np.isnan(values).any() else "infinity"
            where = f" for output {name!r}" if name is not None else ""
            if values.size == 1:
                return f"it returned {kind} ({values.item()}){where}"
            if values.size <= 8:
                return f"it returned {kind} among {values.ravel().tolist()}{where}"
            return f"it returned {kind} in {values.size - finite.sum():,} of {values.size:,} values{where}"
    return ""
