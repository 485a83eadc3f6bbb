"""Linear algebra that NumPy lacks."""

from __future__ import annotations

from functools import cache

import numpy as np

from .types import Floats


def triangular(rows: Floats) -> Floats:
    """The square upper-triangular root of `rows' rows`, for `(..., rows, columns)`."""
    height, width = rows.shape[-2:]
    if width == 1:
        return np.sqrt(np.square(rows).sum(axis=-2, keepdims=True))
    if height < width:
        rows = np.concatenate([rows, np.zeros((*rows.shape[:-2], width - height, width))], axis=-2)
    return np.linalg.qr(rows, mode="raw")[0].mT[..., :width, :] * _upper(width)


@cache
def _upper(width: int) -> Floats:
    return np.triu(np.ones((width, width)))
