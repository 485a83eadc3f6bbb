"""What common objects of the scientific libraries hold, by their public attributes.

Their private state changes from one version of a library to the next, which is no change of a model.
"""

from __future__ import annotations

from typing import Any

import numpy as np

_BITS_OF_A_FIT = 36
"""Coefficients that were solved for may differ in their last digits."""
_OF_INTERPOLATORS = ("x", "y", "t", "c", "k", "grid", "values", "axis", "extrapolate", "method", "_kind")
_BEYOND_THE_DATA = ("bounds_error", "fill_value")
_INTERPOLATORS = {"PPoly", "BPoly", "BSpline", "interp1d", "RegularGridInterpolator"}


def contents_of(thing: Any) -> dict[str, Any] | None:
    """`None` for any other object, and for one of a class that the user has derived."""
    package, kinds = type(thing).__module__.partition(".")[0], {kind.__name__ for kind in type(thing).__mro__}
    if package == "pandas":
        return _of_pandas(thing, kinds)
    if package == "xarray" and "DataArray" in kinds and isinstance(thing.variable._data, np.ndarray):
        coordinates = {str(name): (own.dims, _plain(own.values)) for name, own in thing.coords.items()}
        return {"values": _plain(thing.values), "dims": thing.dims, "coords": coordinates, "attrs": thing.attrs}
    if package != "scipy":
        return None
    if "rv_frozen" in kinds:
        from scipy import stats

        is_standard = type(thing.dist) is type(getattr(stats, thing.dist.name, None))
        return {"family": thing.dist.name, "args": thing.args, "kwds": thing.kwds} if is_standard else None
    if "multivariate_normal_frozen" in kinds:
        return {"mean": thing.mean, "cov": thing.cov}
    if kinds & _INTERPOLATORS:
        found = {name: getattr(thing, name, None) for name in (*_OF_INTERPOLATORS, *_BEYOND_THE_DATA)}
        return found | {"c": None if found["c"] is None else _rounded(found["c"])}
    if "_spbase" in kinds and thing.format in ("csr", "csc", "coo"):
        rows = thing.tocsr(copy=True)
        rows.sum_duplicates()
        return {
            "shape": rows.shape,
            "data": rows.data,
            "at": [own.astype(np.int64) for own in (rows.indices, rows.indptr)],
        }
    return None


def _of_pandas(thing: Any, kinds: set[str]) -> dict[str, Any] | None:
    if "Index" in kinds:
        return {"names": list(thing.names), "values": _plain(thing)}
    if "Series" in kinds:
        return {"name": thing.name, "index": thing.index, "values": _plain(thing), "attrs": thing.attrs}
    if "DataFrame" in kinds:
        columns = [_plain(column) for _, column in thing.items()]
        return {"index": thing.index, "columns": thing.columns, "values": columns, "attrs": thing.attrs}
    return None


def _plain(data: Any) -> Any:
    """Numbers as an array, times as text, and anything else as a list, whatever types the library now holds them in."""
    values = np.asarray(data)
    if values.dtype.kind in "mM":
        return values.astype(f"{values.dtype.kind}8[ns]").astype(np.int64)
    if values.dtype.kind in "biufc":
        return values
    return [str(one) if type(one).__module__.startswith("pandas") else one for one in values.ravel().tolist()]


def _rounded(numbers: Any) -> Any:
    numbers = np.asarray(numbers)
    size = (
        np.abs(numbers).max(axis=tuple(range(1, numbers.ndim)), keepdims=True, initial=0)
        if numbers.ndim > 1
        else np.abs(numbers)
    )
    step = 2.0 ** (np.frexp(size)[1] - _BITS_OF_A_FIT)
    return np.rint(numbers / step) * step + 0.0
