"""Argument checks whose messages name the argument and what it takes."""

from __future__ import annotations

import math
from numbers import Real

import numpy as np

from .types import Floats


def finite_number(name: str, value: object) -> float:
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
    """One number, or one number per output, as a 1-d array."""
    check = positive_number if positive else finite_number
    if hasattr(value, "__array__"):
        value = np.asarray(value).tolist()
    entries = list(value) if isinstance(value, list | tuple | range) else [value]
    if not entries:
        raise ValueError(f"{name} is empty; give one number, or one number per output")
    return np.array([check(name, entry) for entry in entries])
