"""Tables of any library by the names of their columns. No such library is imported."""

from __future__ import annotations

from collections.abc import Collection
from typing import Any

import numpy as np


def columns_of(data: Any) -> dict[str, Any] | None:
    """Those of a frame without an index, as Polars and Arrow have. `None` for any other data, or for made-up names."""
    kind = type(data)
    if hasattr(kind, "iloc") or not hasattr(kind, "__getitem__") or not hasattr(kind, "columns"):
        return None
    names = list(getattr(data, "column_names", None) or data.columns)
    if not all(isinstance(name, str) for name in names) or names == [f"column_{at}" for at in range(len(names))]:
        return None
    return {name: np.asarray(data[name]) for name in names}


def by_name(data: Any, names: Collection[str]) -> Any:
    """As a dict, if it is such a frame, a named tuple or an xarray array with some of these names. Else as it is."""
    columns = columns_of(data) or (data._asdict() if isinstance(data, tuple) and hasattr(data, "_asdict") else {})
    for dimension in data.dims if hasattr(type(data), "isel") and not hasattr(data, "keys") else ():
        if (index := data.indexes.get(dimension)) is not None and any(label in names for label in index):
            columns = dict(
                zip(map(str, index), np.moveaxis(np.asarray(data), data.dims.index(dimension), 0), strict=True)
            )
    return columns if any(name in names for name in columns) else data
