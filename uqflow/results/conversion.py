"""A result as pandas and xarray objects. Neither package is imported until it is asked for."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from importlib import import_module
from itertools import repeat
from typing import Any

import numpy as np

from ..problem.axes import LEVELS, Axis, Coordinate
from ..problem.design import Design
from ..problem.outputs import Output, OutputLayout
from .answers import Answer

_OF_OTHER_UNITS = ("variance", "skewness", "kurtosis", "probability")


def data_frame(layout: OutputLayout, rows: Sequence[Answer], units: Mapping[str, str]) -> Any:
    pandas = _imported("pandas")
    columns: dict[str, Any] = {}
    for name, row in zip(_distinct_names(rows), rows, strict=True):
        columns |= {name: np.ravel(row.value), f"{name} stderr": np.ravel(row.stderr)}
    if len(layout.outputs) > 1 or not layout.outputs[0].is_field:
        index = pandas.Index(layout.labels, name="output")
    else:
        index = _product(pandas, _axes(layout.outputs[0]))
    frame = pandas.DataFrame(columns, index=index)
    frame.attrs |= {"units": dict(units)} if units else {}
    return frame


def _product(pandas: Any, axes: Sequence[tuple[str, Any, Axis]]) -> Any:
    """An index with a level for each axis, or for each level of one."""
    names, levels = [], []
    for (name, places, axis), along in zip(axes, np.indices([len(places) for _, places, _ in axes]), strict=True):
        own = [(one.name or None, _restored(one)) for one in axis.others] if axis.kind == LEVELS else [(name, places)]
        names += [title for title, _ in own]
        levels += [pandas.Index(values)[along.ravel()] for _, values in own]
    return pandas.MultiIndex.from_arrays(levels, names=names) if len(levels) > 1 else levels[0].rename(names[0])


def by_design(designs: Sequence[Design], frames: Sequence[Any]) -> Any:
    """With the design variables as the first levels of the index."""
    keys = [tuple(design.values()) for design in designs]
    return _imported("pandas").concat(frames, keys=keys, names=list(designs[0]))


def dataset(layout: OutputLayout, rows: Sequence[Answer], units: Mapping[str, str]) -> Any:
    xarray = _imported("xarray")
    values = np.array([np.ravel(row.value) for row in rows])
    errors = np.array([np.ravel(row.stderr) for row in rows])
    coordinates: dict[str, Any] = {"statistic": _distinct_names(rows)}
    variables, further, seen = {}, {}, dict[str, Axis]()
    # CF readers take "units" for those of every value.
    key = "units" if not any(row.name.startswith(_OF_OTHER_UNITS) for row in rows) else "units_of_the_output"
    for output in layout.outputs:
        renamed: dict[str, str] = {}
        for given, places, axis in _axes(output):
            name = given
            # Two outputs may each have a "time" of their own.
            while name in ("statistic", *renamed.values(), *layout.names) or (
                name in seen and (seen[name] != axis or len(coordinates[name]) != len(places))
            ):
                name = f"{output.name}_{name}"
            coordinates[name], seen[name], renamed[given + " " * (given in renamed)] = places, axis, name
        for axis, dimension in zip(output.axes, renamed.values(), strict=False):
            for one in (one for one in axis.others if one.name and renamed.keys() >= set(one.dims)):
                name = one.name if dimension == axis.name or not axis.name else f"{output.name}_{one.name}"
                further[name] = tuple(renamed[own] for own in one.dims) or (dimension,), _restored(one)
        error_name = f"{output.name}_stderr"
        while error_name in layout.names:
            error_name += "_"
        for name, table in ((output.name, values), (error_name, errors)):
            attributes = {key: units[output.name]} if output.name in units else {}
            variables[name] = (
                ["statistic", *renamed.values()],
                table[:, output.slice].reshape(len(rows), *output.shape),
                attributes,
            )
    return xarray.Dataset(
        variables, {name: own for name, own in further.items() if name not in variables} | coordinates
    )


def _axes(output: Output) -> list[tuple[str, Any, Axis]]:
    """With the name and the places of each, which are indices if the model gave none."""
    axes = []
    for dimension, (length, axis) in enumerate(zip(output.shape, output.axes or repeat(Axis()), strict=False)):
        places = np.arange(length) if axis.places is None else _restored(axis)
        axes.append((axis.name or f"{output.name}_dim_{dimension}", places, axis))
    return axes


def _restored(coordinate: Coordinate) -> Any:
    """As the model gave it."""
    (kind, _, detail), places = coordinate.kind.partition(" "), coordinate.places
    if kind == "integer":
        return places.astype(np.int64)
    if kind == "date":
        return np.array(list(map(date.fromisoformat, coordinate.labels)), dtype=object)
    if kind == "calendar":
        numbers = (re.findall(r"(?:^-)?\d+", text) for text in coordinate.labels)
        return _imported("xarray").CFTimeIndex(
            [_imported("cftime").datetime(*map(int, own), calendar=detail) for own in numbers]
        )
    if kind == "period":
        return _imported("pandas").PeriodIndex(places, freq=detail)
    if kind == "datetime":
        times = _imported("pandas").to_datetime(places, format="ISO8601", utc=bool(detail))
        with suppress(Exception):  # a zone that has no name stays as UTC
            return times.tz_convert(detail.removeprefix("UTC") or detail) if detail else times
        return times
    return places


def _distinct_names(rows: Sequence[Answer]) -> list[str]:
    seen: Counter[str] = Counter()
    names = []
    for row in rows:
        seen[row.name] += 1
        names.append(row.name + f" ({seen[row.name]})" * (seen[row.name] > 1))
    return names


def _imported(package: str) -> Any:
    try:
        return import_module(package)
    except ImportError:
        raise ImportError(f"to_{package}() needs {package}, which uqflow does not install; install it") from None
