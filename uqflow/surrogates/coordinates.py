"""The coordinates in which a model is likely to be smooth, found from a large sample of its inputs.

Of `(n, width)` inputs, each column x that varies gives one of

    (x - median)/width              as a rule; `width` is the interquartile range
    log(x/median)                   if `logarithmic`: x is positive, skewed, and far more symmetric in logarithms
    asinh((x - median)/width)       if `softened`: x has heavy tails
    1[x = c] for each category c    if it is categorical

The `(n, d)` coordinates are these, less their `centre` and over their `spread`, so of mean zero and variance one.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats, Integers, Mask

# An input whose extremes lie this many interquartile ranges apart has its tails drawn in.
_HEAVY_TAILS = 15
_CLEARLY_SKEWED = 0.05


@dataclass(frozen=True)
class Coordinates:
    """`numbers` and `category_columns` are columns of the inputs. The masks are over `numbers`."""

    numbers: Integers
    logarithmic: Mask
    softened: Mask
    median: Floats
    width: Floats
    category_columns: Integers
    categories: Floats
    centre: Floats | float = 0.0
    spread: Floats | float = 1.0

    @classmethod
    def of(cls, sample: Floats, categorical: Mask) -> Coordinates:
        """From `(n, width)` inputs, of which the `categorical` columns hold codes without an order."""
        varies = np.ptp(sample, axis=0) > 0
        numbers = np.flatnonzero(varies & ~categorical)
        low, lower, median, upper, high = np.quantile(sample[:, numbers], [0, 0.25, 0.5, 0.75, 1], axis=0)
        width = np.where(upper > lower, upper - lower, high - low)
        logarithmic = _more_symmetric_in_logarithms(sample[:, numbers])
        softened = ~logarithmic & (high - low > _HEAVY_TAILS * width)
        codes = [
            (column, code) for column in np.flatnonzero(varies & categorical) for code in np.unique(sample[:, column])
        ]
        columns, categories = np.reshape(codes, (-1, 2)).T
        shape = numbers, logarithmic, softened, median, width, columns.astype(int), categories
        unscaled = cls(*shape)(sample)
        return cls(*shape, unscaled.mean(axis=0), unscaled.std(axis=0))

    def __call__(self, inputs: Floats) -> Floats:
        numbers = (inputs[:, self.numbers] - self.median) / self.width
        ratios = inputs[:, self.numbers[self.logarithmic]] / self.median[self.logarithmic]
        numbers[:, self.logarithmic] = np.log(np.maximum(ratios, 1e-30))
        numbers[:, self.softened] = np.arcsinh(numbers[:, self.softened])
        indicators = inputs[:, self.category_columns] == self.categories
        return (np.hstack([numbers, indicators]) - self.centre) / self.spread


def _more_symmetric_in_logarithms(sample: Floats) -> Mask:
    positive = sample.min(axis=0) > 0
    plain, logarithmic = _asymmetry(sample), _asymmetry(np.log(np.where(positive, sample, 1)))
    return positive & (plain > _CLEARLY_SKEWED) & (np.abs(logarithmic) < plain / 2)


def _asymmetry(sample: Floats) -> Floats:
    low, median, high = np.quantile(sample, [0.01, 0.5, 0.99], axis=0)
    return (high + low - 2 * median) / np.maximum(high - low, 1e-300)
