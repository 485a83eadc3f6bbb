"""The inputs as the surrogates see them, and whether points lie where the runs are."""

from __future__ import annotations

import copy
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
_GAP = 0.15
"""And this share of it away from the nearest value that a run has."""
_THIN = 0.4
"""A combination of coordinates with less variance than this is one that dependent inputs hardly vary."""


@dataclass(frozen=True)
class Trusted:
    """The `(2, k)` least and largest values at which a fit is trusted, along the `(d, k)` unit `axes`."""

    ends: Floats
    axes: Floats
    least_half_range: Floats

    def excess(self, coordinates: Floats) -> Floats:
        """`(n, k)`: how far each point lies beyond the ends."""
        along = coordinates @ self.axes
        return along - np.clip(along, *self.ends)

    @property
    def half_range(self) -> Floats:
        return np.maximum((self.ends[1] - self.ends[0]) / 2, self.least_half_range)


class Space:
    """Its coordinates suit the `inputs`, and also any `(n, width)` points of other studies that it `spans`."""

    def __init__(self, inputs: Inputs, spans: Floats | None = None) -> None:
        self.inputs, self.spans, self._codes = inputs, spans, dict[int, Floats]()
        sample = self.draw(_REFERENCE_POINTS, seed=0)
        self.width, self._typical = sample.shape[1], sample[0]
        if spans is not None:
            sample = np.vstack([sample, np.resize(self._as_fitted(spans), (len(sample) // 2, self.width))])
        self._coordinates = Coordinates.of(sample, inputs._categorical[: self.width])
        coordinates = self._coordinates(sample)
        self.recurrence = Recurrence.of(coordinates)
        self._thin_spreads, self._thin_axes = _thin_axes(coordinates, len(self._coordinates.numbers))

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

    def reach(self, runs: Floats, columns: Sequence[int]) -> Trusted:
        """That of runs at these coordinates, along these columns and the thin axes in which they take part."""
        own = self.of_columns(columns)
        thin = np.square(self._thin_axes[own]).sum(axis=0) > _MARGIN**2
        axes = np.hstack([np.eye(len(own))[:, own], self._thin_axes[:, thin]])
        along = runs @ axes
        ends = np.array([along.min(axis=0), along.max(axis=0)]) + np.outer([-_MARGIN, _MARGIN], np.ptp(along, axis=0))
        return Trusted(ends, axes, np.append(np.ones(own.sum()), self._thin_spreads[thin]))

    def across(self, runs: Floats, x: Floats) -> Iterator[tuple[list[str], Floats]]:
        """For each thin axis, the inputs that make it up, and how far points lie beyond the runs as in `outside`."""
        own, others = (self._coordinates(self._completed(points)) @ self._thin_axes for points in (runs, x))
        names, beyond = np.array(self.inputs._columns)[self._coordinates.numbers], _beyond(own, others)
        for axis, distances in zip(np.abs(self._thin_axes[: len(names)].T), beyond.T, strict=True):
            yield names[axis > axis.max() / 3].tolist(), distances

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
        varied = np.flatnonzero((numbers < width) & (np.ptp(own, axis=0) > 0))
        distances[:, numbers[varied]] = _beyond(own[:, varied], others[:, varied])
        for at in varied:  # few values leave gaps, in which anything may happen
            if len(values := np.unique(own[:, at])) < len(own) / 2:
                gaps = np.abs(others[:, at, None] - values).min(axis=1) / np.ptp(values) - _GAP
                distances[:, numbers[at]] = np.maximum(distances[:, numbers[at]], gaps)
        return distances

    def _as_fitted(self, x: Floats) -> Floats:
        return self._completed(self.recoded(x))

    def _completed(self, x: Floats) -> Floats:
        lacking = np.broadcast_to(self._typical[x.shape[1] :], (len(x), max(self.width - x.shape[1], 0)))
        return np.hstack([x[:, : self.width], lacking])


def _thin_axes(coordinates: Floats, numbers: int) -> tuple[Floats, Floats]:
    """The spreads along the `(d, k)` principal axes of little variance. Only the first coordinates are `numbers`."""
    variances, axes = np.linalg.eigh(coordinates[:, :numbers].T @ coordinates[:, :numbers] / len(coordinates))
    thin = variances < _THIN
    return np.sqrt(variances[thin].clip(1e-6)), np.pad(axes[:, thin], [(0, coordinates.shape[1] - numbers), (0, 0)])


def _beyond(runs: Floats, points: Floats) -> Floats:
    beyond = np.maximum(runs.min(axis=0) - points, points - runs.max(axis=0)) / (np.ptp(runs, axis=0) + 1e-6)
    return np.maximum(beyond - _MARGIN, 0)
