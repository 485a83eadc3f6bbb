"""Argument checks whose messages name the argument and what it takes."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from .types import Floats

_MOST_LISTED = 8


def finite_number(name: str, value: object) -> float:
    refuse_unit(name, value)
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {value!r}")
    try:
        number = float(value)
    except OverflowError:
        number = -math.inf if value < 0 else math.inf
    if not math.isfinite(number):
        raise ValueError(f"{name} must be finite, got {number}")
    return number


def positive_number(name: str, value: object) -> float:
    number = finite_number(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value!r}; give a number above zero")
    return number


def whole_number(name: str, value: object, *, least: int) -> int:
    """Accepts integers, and floats such as 1e6 that hold one."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        value = finite_number(name, value)
        if not value.is_integer():
            raise ValueError(f"{name} must be a whole number, got {value!r}")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value!r}")
    return int(value)


def per_output(name: str, value: object, *, positive: bool = False) -> Floats:
    """One number, or one number per output, as a 1-d array. Labels are refused, since they would be lost."""
    if (labelled := labels_of(value)) is not None:
        raise TypeError(
            f"{name} has the labels {listing(labelled)}, but there are no names here to match them with; "
            "give a list in the right order"
        )
    refuse_unit(name, value)
    check = positive_number if positive else finite_number
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    entries = list(value) if isinstance(value, list | tuple | range) else [value]
    if not entries:
        raise ValueError(f"{name} is empty; give one number, or one number per output")
    return np.array([check(name, entry) for entry in entries])


def is_quantity(value: Any) -> bool:
    """Whether it is a number or an array with a unit, as pint, astropy and unyt have them."""
    return any(hasattr(type(value), method) for method in ("to_base_units", "decompose", "in_mks"))


def refuse_unit(name: str, value: Any) -> None:
    """Where there is no unit to convert it to."""
    if is_quantity(value) or (isinstance(value, list | tuple) and any(map(is_quantity, value))):
        raise TypeError(f"{name} has a unit, which would be lost; give its magnitude, in the unit that the model uses")


def labels_of(value: Any) -> dict[str, Any] | None:
    """The entries by label of a dict, or of a Series or a DataArray with names along its axis; else `None`."""
    if hasattr(type(value), "to_series") and getattr(value, "ndim", 0) == 1 and hasattr(value, "dims"):
        value = value.to_series()
    is_series = hasattr(type(value), "iloc") and value.ndim == 1
    if not (isinstance(value, Mapping) or (is_series and value.index.dtype.kind not in "iuf")):
        return None
    entries = {str(label): entry for label, entry in value.items()}
    if len(entries) < len(value):
        raise ValueError(f"a label is used twice among {listing(list(map(str, value.keys())))}; give each once")
    return entries


def in_order(name: str, value: Any, labels: Sequence[str]) -> Any:
    """Labelled data as a list in the order of `labels`, which it must have exactly. Other data is returned as it is."""
    entries = labels_of(value)
    if entries is None:
        return value
    if entries.keys() != set(labels):
        raise ValueError(f"{name} is labelled {listing(entries)}; label it {listing(labels)}, in any order")
    return [entries[label] for label in labels]


def listing(names: Iterable[object]) -> str:
    """Names for a message, cut short if they are many."""
    listed = list(names)
    more = f" and {len(listed) - _MOST_LISTED:,} more" * (len(listed) > _MOST_LISTED)
    return ", ".join(map(repr, listed[:_MOST_LISTED])) + more


def have_moved(before: Sequence[str], now: Sequence[str]) -> bool:
    """Whether some name stands in another place than it did, so that these are not just new names."""
    kept = set(before) & set(now)
    return any(old != new and (old in kept or new in kept) for old, new in zip(before, now, strict=False))
