"""Reading a correlation as users hold it: a matrix, a labelled table or pairs of names."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._util.types import Floats
from .layout import InputLayout

_FORMS = "a full matrix of numbers, a table labelled with the inputs' names, or pairs such as {('a', 'b'): 0.9}"
# Single precision leaves errors near 1e-7 on the diagonal and between the triangles, and half precision near 1e-3.
_SLACK = 1e-3

Entry = tuple[Any, Any, float]


def read_correlation(correlation: Any, layout: InputLayout, *, named: bool) -> Floats:
    """The matrix over the sampler's coordinates. Pairs that are not mentioned are uncorrelated.

    Without `named`, the inputs came as a list, and a table whose labels are not theirs is taken in its order.
    """
    labels = [layout.columns[column] for column in layout.random]
    if hasattr(correlation, "to_pandas"):
        correlation = correlation.to_pandas()
    if hasattr(correlation, "columns") and hasattr(correlation, "index"):
        matrix = _of_table(correlation, layout, labels, named=named)
    elif hasattr(correlation, "items"):
        matrix = _of_entries(_pairs(correlation), layout, labels)
    else:
        matrix = _in_order(_numbers(correlation), layout, labels)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)  # reports print only one triangle
    if not np.isfinite(matrix).all():
        raise ValueError("the correlation matrix holds NaN or infinity; give numbers between -1 and 1")
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=_SLACK):
        raise ValueError(
            "the correlation matrix must have ones on its diagonal; divide a covariance by the standard deviations"
        )
    for i, j in np.argwhere(np.abs(matrix - matrix.T) > 1.001 * _SLACK)[:1]:
        raise ValueError(
            f"the correlation is not symmetric: '{labels[i]}' and '{labels[j]}' have both {matrix[i, j]:g} and "
            f"{matrix[j, i]:g}; fill in both triangles alike"
        )
    for i, j in np.argwhere(np.abs(matrix) > 1 + _SLACK)[:1]:
        raise ValueError(
            f"the correlation of '{labels[i]}' and '{labels[j]}' is {matrix[i, j]:g}; give a number between -1 and 1"
        )
    # What is right to nine digits is left as it is, since the last bit decides the points of a seed.
    if np.abs(matrix - matrix.T).max() > 1e-9 or np.abs(np.diag(matrix) - 1).max() > 1e-9:
        matrix = np.clip((matrix + matrix.T) / 2, -1, 1)
        np.fill_diagonal(matrix, 1)
    return matrix


def _numbers(matrix: Any) -> Floats:
    try:
        return np.array(matrix, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"correlation must be {_FORMS}; got {repr(matrix)[:80]}") from None


def _in_order(matrix: Floats, layout: InputLayout, labels: list[str]) -> Floats:
    """A bare matrix has a row for each random number, or else for each column, or else for each input."""
    orders = {tuple(labels), layout.columns, tuple(slot.name for slot in layout.slots)}
    fitting = [order for order in orders if matrix.shape == (len(order), len(order))]
    if fitting == [tuple(labels)]:
        return matrix
    if len(fitting) == 1:
        return _of_entries(_cells(fitting[0], fitting[0], matrix), layout, labels)
    if fitting:
        raise ValueError(
            "with both constants and vectors it is not clear which input each row of the correlation matrix is for; "
            "label it, or give pairs such as {('a', 'b'): 0.9}"
        )
    raise ValueError(
        f"correlation has shape {matrix.shape}; {len(labels)} random inputs need {(len(labels), len(labels))}, "
        "or name the pairs that are correlated, as in {('a', 'b'): 0.9}"
    )


def _of_table(table: Any, layout: InputLayout, labels: list[str], *, named: bool) -> Floats:
    rows, columns, matrix = list(table.index), list(table.columns), _numbers(table)
    counted = list(range(len(rows)))
    if len(rows) == len(columns) and counted in (rows, columns):  # a side that has no labels follows the other
        rows = columns = columns if rows == counted else rows
    if set(map(str, rows)) <= set(layout.columns) or (named and rows != counted):
        return _of_entries(_cells(rows, columns, matrix), layout, labels)
    if not named and set(rows) == set(counted):
        return _of_entries(_cells(rows, columns, matrix), layout, labels)
    if set(rows) == set(columns):
        matrix = matrix[:, [columns.index(row) for row in rows]]
    return _in_order(matrix, layout, labels)


def _cells(rows: Sequence[Any], columns: Sequence[Any], matrix: Floats) -> Iterator[Entry]:
    for row, values in zip(rows, matrix.tolist(), strict=True):
        for column, value in zip(columns, values, strict=True):
            yield row, column, value


def _pairs(correlation: Mapping[Any, Any]) -> Iterator[Entry]:
    """From `{(a, b): value}` or `{a: {b: value}}`."""
    for key, entry in correlation.items():
        pairs = [((key, inner), value) for inner, value in entry.items()] if hasattr(entry, "items") else [(key, entry)]
        for pair, value in pairs:
            if not isinstance(pair, tuple | frozenset) or len(pair) != 2 or _numbers(value).ndim:
                raise TypeError(f"correlation must be {_FORMS}; got the entry {pair!r}: {value!r}")
            first, second = pair
            yield first, second, float(_numbers(value))


def _of_entries(entries: Iterator[Entry], layout: InputLayout, labels: list[str]) -> Floats:
    coordinates = {label: coordinate for coordinate, label in enumerate(labels)}
    slots = {slot.name: slot for slot in layout.slots}
    known = {*layout.columns, *slots}

    def name_of(label: Any) -> str:
        if str(label) in known:
            return str(label)
        if isinstance(label, int | np.integer) and 0 <= label < len(layout.columns):
            return layout.columns[label]
        near = get_close_matches(str(label), known, 1)
        hint = f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(labels):.200}"
        raise ValueError(f"correlation names {label!r}, which is not an input; {hint}")

    given: dict[tuple[int, int], float] = {}
    for first, second, value in entries:
        pair = name_of(first), name_of(second)
        if pair[0] in coordinates and pair[1] in coordinates:
            place = coordinates[pair[0]], coordinates[pair[1]]
            if abs(given.setdefault(place, value) - value) > 0:
                raise ValueError(f"the correlation of '{pair[0]}' and '{pair[1]}' is given twice; keep one")
        elif pair[0] != pair[1] and abs(value) > 1e-9:
            name = next(name for name in pair if name not in coordinates)
            if name in slots and slots[name].shape:
                raise ValueError(f"'{name}' is a vector; correlate its elements, such as '{slots[name].columns[0]}'")
            raise ValueError(f"'{name}' is a constant, which has no correlation; leave it out, or make it random")
    matrix = np.eye(len(labels))
    for (i, j), value in given.items():
        matrix[i, j], matrix[j, i] = value, given.get((j, i), value)
    return matrix
