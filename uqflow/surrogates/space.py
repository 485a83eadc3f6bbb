"""The inputs as the surrogates see them, and whether points lie where the runs are."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._util.types import Floats, Mask
from ..problem import Inputs
from ..samplers import Sobol
from .chaos import Recurrence
from .coordinates import Coordinates

MOST_INPUTS = 128
"""Further inputs are taken for noise. Where there are so many, they usually come in falling importance."""
_REFERENCE_POINTS = 2**11
_MARGIN = 0.1
"""Fits are trusted this share of the runs' range beyond it."""


class Space:
    """Its coordinates suit the `inputs`, and also any `(n, width)` points of other studies that it `spans`."""

    def __init__(self, inputs: Inputs, spans: Floats | None = None) -> None:
        self.inputs, self.spans, self._codes = inputs, spans, dict[int, Floats]()
        sample = self.draw(_REFERENCE_POINTS, seed=0)
        self.width, self._typical = sample.shape[1], sample[0]
        if spans is not None:
            sample = np.vstack([sample, np.resize(self._as_fitted(spans), (len(sample) // 2, self.width))])
        self._coordinates = Coordinates.of(sample, inputs._categorical[: self.width])
        self.recurrence = Recurrence.of(self._coordinates(sample))

    def under(self, inputs: Inputs) -> Space:
        """The same coordinates, for points of other inputs. These may list the values of a choice otherwise."""
        other = copy.copy(self)
        vars(other).pop("reference", None)
        other.inputs, other._codes = inputs, {}
        for own, new in zip(self.inputs._layout.slots, inputs._layout.slots, strict=True):
            if own.choice and new.choice and own.coded:
                positions = {label: position for position, label in enumerate(own.choice._labels)}
                other._codes[own.start] = np.array([positions.get(label, -1) for label in new.choice._labels])
        return other

    @cached_property
    def reference(self) -> Floats:
        """The coordinates of a large sample of the inputs."""
        return self(self.draw(_REFERENCE_POINTS, seed=0))

    def draw(self, points: int, seed: int) -> Floats:
        return self.inputs._transform(Sobol().points(points, min(self.inputs.dimension, MOST_INPUTS), seed=seed))

    def __call__(self, x: Floats) -> Floats:
        """The coordinates of `(n, width)` inputs. Any last columns that are missing are those that a model ignores."""
        return self._coordinates(self._as_fitted(x))

    def recoded(self, x: Floats) -> Floats:
        """With the values of choices numbered as they are in the runs."""
        x = x.copy() if self._codes else x
        for column, codes in self._codes.items():
            if column < x.shape[1]:
                x[:, column] = codes[x[:, column].astype(int)]
        return x

    def of_columns(self, columns: Sequence[int]) -> Mask:
        """Which coordinates come from these columns of the inputs."""
        return np.isin(np.append(self._coordinates.numbers, self._coordinates.category_columns), columns)

    def reach(self, runs: Floats, columns: Sequence[int]) -> Floats:
        """The `(2, d)` range of the coordinates of these runs, with a margin. It is unbounded for other columns."""
        margin = _MARGIN * np.ptp(runs, axis=0)
        ends = np.array([runs.min(axis=0) - margin, runs.max(axis=0) + margin])
        return np.where(self.of_columns(columns), ends, [[-np.inf], [np.inf]])

    def outside(self, runs: Floats, x: Floats) -> Floats:
        """How far `(n, width)` inputs, numbered as in the runs, lie beyond the runs' reach, as shares of their range.

        It is infinite for a category that no run had, and for another value of what the runs never varied.
        """
        width, numbers = min(runs.shape[1], x.shape[1], self.width), self._coordinates.numbers
        distances = np.zeros((len(x), width))
        for column in range(width):
            if column not in numbers or not np.ptp(runs[:, column]):
                known = np.isclose(x[:, column, None], np.unique(runs[:, column]), rtol=1e-9, atol=0).any(axis=1)
                distances[~known, column] = np.inf
        own, others = (self._coordinates(self._completed(points))[:, : len(numbers)] for points in (runs, x))
        beyond = np.maximum(own.min(axis=0) - others, others - own.max(axis=0)) / (np.ptp(own, axis=0) + 1e-300)
        varied = np.flatnonzero((numbers < width) & (np.ptp(own, axis=0) > 0))
        distances[:, numbers[varied]] = np.maximum(beyond[:, varied] - _MARGIN, 0)
        return distances

    def _as_fitted(self, x: Floats) -> Floats:
        return self._completed(self.recoded(x))

    def _completed(self, x: Floats) -> Floats:
        lacking = np.broadcast_to(self._typical[x.shape[1] :], (len(x), max(self.width - x.shape[1], 0)))
        return np.hstack([x[:, : self.width], lacking])
