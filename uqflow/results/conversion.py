"""A result as pandas and xarray objects. Neither package is imported until it is asked for."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import numpy as np

from ..problem.design import Design
from ..problem.outputs import Output, OutputLayout
from .answers import Answer


def data_frame(layout: OutputLayout, rows: Sequence[Answer]) -> Any:
    pandas = _imported("pandas")
    columns: dict[str, Any] = {}
    for name, row in zip(_distinct_names(rows), rows, strict=True):
        columns |= {name: np.ravel(row.value), f"{name} stderr": np.ravel(row.stderr)}
    if len(layout.outputs) > 1 or not layout.outputs[0].is_field:
        return pandas.DataFrame(columns, index=pandas.Index(layout.labels, name="output"))
    names, places = zip(*_axes(layout.outputs[0]), strict=True)
    index = pandas.MultiIndex.from_product(places, names=names)
    return pandas.DataFrame(columns, index=index if len(names) > 1 else index.get_level_values(0))


def by_design(designs: Sequence[Design], frames: Sequence[Any]) -> Any:
    """With the design variables as the first levels of the index."""
    keys = [tuple(design.values()) for design in designs]
    return _imported("pandas").concat(frames, keys=keys, names=list(designs[0]))


def dataset(layout: OutputLayout, rows: Sequence[Answer]) -> Any:
    xarray = _imported("xarray")
    values = np.array([np.ravel(row.value) for row in rows])
    errors = np.array([np.ravel(row.stderr) for row in rows])
    coordinates: dict[str, Any] = {"statistic": _distinct_names(rows)}
    variables = {}
    for output in layout.outputs:
        dimensions = ["statistic"]
        for name, places in _axes(output):
            # Two outputs may each have a "time" of their own.
            while name in (*dimensions, *layout.names) or not np.array_equal(coordinates.get(name, places), places):
                name = f"{output.name}_{name}"
            coordinates[name] = places
            dimensions.append(name)
        error_name = f"{output.name}_stderr"
        while error_name in layout.names:
            error_name += "_"
        for name, table in ((output.name, values), (error_name, errors)):
            variables[name] = dimensions, table[:, output.slice].reshape(len(rows), *output.shape)
    return xarray.Dataset(variables, coordinates)


def _axes(output: Output) -> list[tuple[str, Any]]:
    """The name and the places of each, which are indices if the model gave none."""
    axes = []
    for dimension, length in enumerate(output.shape):
        name, places = f"{output.name}_dim_{dimension}", np.arange(length)
        if output.axes:
            axis = output.axes[dimension]
            name = axis.name or name
            places = np.array(axis.labels) if axis.labels else places if axis.coordinates is None else axis.coordinates
        axes.append((name, places))
    return axes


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
