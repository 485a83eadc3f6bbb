"""Keeps the attributes and the calling convention that the first statistics were released with."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Kind = TypeVar("Kind", bound=type)


def as_released(*, first_column: int = 0) -> Callable[[Kind], Kind]:
    """Let `value` and `gradient` also take one `(outputs, columns)` array, whose means start at `first_column`."""

    def decorate(kind: Any) -> Any:
        own_value, own_gradient = kind.value, kind.gradient

        def is_table(means: Any) -> bool:
            return isinstance(means, np.ndarray) and means.ndim == 2

        def value(self: Any, primitives: Any) -> Any:
            return own_value(self, primitives.T[first_column:] if is_table(primitives) else primitives)

        def gradient(self: Any, primitives: Any) -> Any:
            if not is_table(primitives):
                return own_gradient(self, primitives)
            table = np.zeros_like(primitives)
            for column, slope in enumerate(own_gradient(self, primitives.T[first_column:]), start=first_column):
                table[:, column] = slope
            return table

        kind.value, kind.gradient, kind.degree, kind.linear = value, gradient, kind._degree, kind._linear
        return kind

    return decorate
