"""An input that takes one of a few values."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterable, Mapping
from enum import Enum
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.types import Floats

# Probabilities are often rounded to two decimals, as in three times 0.33.
_ROUNDING, _MOST_ROUNDING = 0.005, 0.03


class Choice:
    """An input that takes one of `values`: words, numbers or any other objects.

    A model that is called by keyword gets the value itself. In a model's array a number stands as itself, and anything
    else as its position in `values`.

    Parameters
    ----------
    values
        A list, or a dict or Series from each value to its probability. A value that is listed twice is twice as likely.
    p
        The probabilities, as a list in the same order or as a dict or Series by value. The default is equal ones.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Choice(["steel", "wood"], p=[0.2, 0.8])
    Choice(['steel', 'wood'], p=[0.2, 0.8])
    >>> uq.Inputs({"bolts": uq.Choice([4, 6, 10])}).transform([[0.1], [0.9]])
    array([[ 4.],
           [10.]])
    """

    def __init__(self, values: Iterable[Any], p: Any = None) -> None:
        if isinstance(values, str | bytes | set | frozenset) or not isinstance(values, Iterable):
            raise TypeError(f"Choice takes its values as a list, such as ['steel', 'wood'], got {values!r}")
        if p is None and _holds_probabilities(values):
            p = dict(values.items())  # type: ignore[attr-defined]
            values = list(p)
        listed = [value.item() if isinstance(value, np.generic) else value for value in values]
        if not listed:
            raise ValueError("Choice has no values; give at least one")
        if any(isinstance(value, float) and math.isnan(value) for value in listed):
            raise ValueError("one of the values of a Choice is missing (NaN); correct it or remove it")
        if any(hasattr(value, "ppf") or hasattr(value, "icdf") for value in listed):
            raise TypeError("a Choice takes fixed values; for one of several distributions, use stats.Mixture")

        self._numeric = all(_is_number(value) for value in listed)
        distinct: dict[Any, tuple[int, Any]] = {}
        positions = [distinct.setdefault(_identity(value), (len(distinct), value))[0] for value in listed]
        self.values = tuple(value for _, value in distinct.values())
        self.p = np.bincount(positions, _probabilities(p, listed)).astype(float)
        self.p.flags.writeable = False
        self._codes = np.array(self.values if self._numeric else range(len(distinct)), dtype=float)
        possible = [index for index in np.argsort(self._codes) if self.p[index] > 0]
        self._rising, self._masses = self._codes[possible], self.p[possible]
        self._steps = np.append(np.cumsum(self._masses)[:-1], 1.0)

    def ppf(self, q: ArrayLike) -> Floats:
        """The least number (or position) at which the distribution function reaches `q`; NaN outside [0, 1]."""
        levels = np.asarray(q, dtype=float)
        inside = (levels >= 0) & (levels <= 1)
        return np.where(inside, self._rising[np.searchsorted(self._steps, np.where(inside, levels, 0))], np.nan)[()]

    def cdf(self, x: ArrayLike) -> Floats:
        """The probability of a number (or position) of at most `x`."""
        return np.append(0.0, self._steps)[np.searchsorted(self._rising, np.asarray(x, dtype=float), side="right")]

    def pmf(self, x: ArrayLike) -> Floats:
        """The probability of the number (or position) `x`."""
        index = np.minimum(np.searchsorted(self._rising, np.asarray(x, dtype=float)), len(self._rising) - 1)
        return np.where(self._rising[index] == x, self._masses[index], 0.0)[()]

    @cached_property
    def _labels(self) -> tuple[str, ...]:
        """The values as a table shows them. Those that would read alike get their position."""
        labels = [_label(value) for value in self.values]
        uses = Counter(labels)
        return tuple(label if uses[label] == 1 else f"{label}[{k}]" for k, label in enumerate(labels))

    def __repr__(self) -> str:
        probabilities = f", p={self.p.round(6).tolist()}" if np.ptp(self.p) > 1e-12 else ""
        return f"Choice({list(self.values)}{probabilities})"


class Constant(Choice):
    """A choice of one value, which needs no coordinate of the sampler."""

    def __init__(self, value: Any) -> None:
        super().__init__([value])


def _is_number(value: Any) -> bool:
    """Whether it is a number that a float holds exactly."""
    return isinstance(value, float) or (isinstance(value, int) and abs(value) <= 2**53)


def _identity(value: Any) -> Any:
    """Only numbers and text are compared by value, since `==` on arrays has no plain answer."""
    return value if isinstance(value, Real | str) else (id(value),)


def _holds_probabilities(values: Any) -> bool:
    """Whether a dict or a Series has the values as its labels, as `value_counts(normalize=True)` gives them."""
    if isinstance(values, Mapping) or not hasattr(values, "items"):
        return isinstance(values, Mapping)
    labels, entries = zip(*values.items(), strict=True) if len(values) else ((), ())
    if labels == tuple(range(len(labels))) or not all(isinstance(entry, Real) for entry in entries):
        return False
    if abs(sum(entries) - 1) <= _MOST_ROUNDING:
        return True
    if getattr(values, "name", None) == "count" or any(isinstance(label, str) for label in labels):
        raise ValueError(
            "it is not clear whether the labels or the numbers of this Series are the values of the Choice; give "
            "list(series) for the numbers, or series / series.sum() for the labels with those probabilities"
        )
    return False


def _label(value: Any) -> str:
    if isinstance(value, os.PathLike):
        return str(os.fspath(value))
    if isinstance(value, Enum):
        return str(value.value) if isinstance(value, str) else value.name
    text = str(getattr(value, "__name__", value))
    return type(value).__name__ if " at 0x" in text else text


def _probabilities(p: Any, values: list[Any]) -> Floats:
    if p is None:
        return np.full(len(values), 1 / len(values))
    if hasattr(p, "keys"):
        by_value = dict(p.items())
        if len(by_value) == len(values) and all(value in by_value for value in values):
            p = [by_value[value] for value in values]
        elif isinstance(p, dict) or list(by_value) != list(range(len(values))):
            raise ValueError(f"p is labelled {list(by_value)}, but the values are {values}; use the same labels")
    try:
        shares = np.array(p, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"p takes a list of probabilities, got {p!r}; the values go in one list before it") from None
    if shares.shape != (len(values),):
        raise ValueError(f"Choice has {len(values)} values but p is {p!r}; give one probability for each value")
    if not (shares >= 0).all():
        raise ValueError(f"p holds a probability that is negative or NaN: {shares.tolist()}")
    if abs(shares.sum() - 1) > min(_ROUNDING * len(values), _MOST_ROUNDING) + 1e-12:
        raise ValueError(f"the probabilities p sum to {shares.sum():.6g}, not 1; divide them by their sum")
    return shares if abs(shares.sum() - 1) < 1e-12 else shares / shares.sum()
