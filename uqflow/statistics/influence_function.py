"""What single samples contribute to a statistic, from weighted outputs alone. It guides where to sample."""

from __future__ import annotations

import numpy as np

from .._util.types import Floats
from .base import MEAN, VARIANCE, Mean, Statistic
from .events import Probability, Quantile
from .weighted_cdf import Tail


def contributions(statistic: Statistic, values: Floats, weights: Floats) -> Floats:
    """A function of the `(outputs, n)` values whose mean has, up to a factor, the error of the statistic."""
    if isinstance(statistic, Probability):
        return (statistic.sign * (values - statistic.thresholds[:, None]) > 0).astype(float)
    if isinstance(statistic, Quantile):
        scores = statistic.sign * values
        return np.array([1.0 * (row >= Tail(row, weights / len(row)).quantile(statistic.tail)) for row in scores])
    size = np.abs(values).max(axis=1, keepdims=True)
    values = values / 2.0 ** np.frexp(size)[1]
    if statistic == Mean():
        return values
    shares = weights / (weights.sum() or 1)
    centred = values - (values @ shares)[:, None]
    gradient = statistic.gradient(np.column_stack([values @ shares, np.square(centred) @ shares]))
    return gradient[:, MEAN, None] * centred + gradient[:, VARIANCE, None] * np.square(centred)
