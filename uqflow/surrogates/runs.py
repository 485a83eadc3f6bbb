"""The runs of one model, in memory that grows little once a large field has shown its few shapes."""

from __future__ import annotations

import copy

import numpy as np

from .._util.types import Floats, Mask

_MOST_VALUES, _MOST_RUNS_FOR_AXES, _RANK = 2**23, 128, 24


def principal_axes(rows: Floats, most: int) -> tuple[Floats, Floats]:
    """The leading singular values of `(n, entries)` rows, and their `(rank, entries)` orthonormal right vectors."""
    if rows.shape[1] <= 4 * len(rows):
        _, sizes, axes = np.linalg.svd(rows, full_matrices=False)
        rank = min(np.count_nonzero(sizes > 1e-11 * sizes[0]), most)
        return sizes[:rank], axes[:rank]
    squares, vectors = np.linalg.eigh(rows @ rows.T)
    rank = min(np.count_nonzero(squares > 1e-12 * squares[-1]), most)
    sizes = np.sqrt(squares[::-1][:rank])
    return sizes, (vectors[:, ::-1][:, :rank] / sizes).T @ rows


class Runs:
    """`x` is `(n, width)`. The later runs of a cheap model may be kept only as their scores along the principal axes
    of its first ones. That makes it a slightly different cheap model, which brings no bias."""

    def __init__(self, width: int) -> None:
        self.x = np.zeros((0, width))
        self._whole: list[Floats] = []
        self._scores: list[Floats] = []
        self._axes: Floats | None = None

    def __len__(self) -> int:
        return len(self.x)

    @property
    def whole(self) -> Floats:
        """The `(n, outputs)` values that are kept as they are."""
        if len(self._whole) > 1:
            self._whole = [np.vstack(self._whole)]
        return self._whole[0]

    def make_room(self, runs: int) -> None:
        """Keep only the scores of further runs, if so many in all would take much memory."""
        outputs = self.whole.shape[1]
        if self._axes is None and outputs > 2 * _RANK and runs * outputs > _MOST_VALUES:
            first = self.whole[:_MOST_RUNS_FOR_AXES]
            self._centre = first.mean(axis=0)
            self._axes = principal_axes(first - self._centre, _RANK)[1]
            self._centre_scores = self._axes @ self._centre

    def compact(self, y: Floats) -> Floats:
        """What is to be kept of `(n, outputs)` values."""
        return np.ascontiguousarray(y) if self._axes is None else y @ self._axes.T - self._centre_scores

    def add(self, x: Floats, compacted: Floats) -> None:
        self.x = np.vstack([self.x, x])
        (self._whole if self._axes is None else self._scores).append(compacted)

    def lacks(self, x: Floats) -> Mask:
        """Which of these points it has no run at. Of equal ones, only the first counts."""
        seen = {point.tobytes() for point in self.x} if len(x) else set()
        lacking = np.zeros(len(x), dtype=bool)
        for row, point in enumerate(map(np.ndarray.tobytes, x)):
            lacking[row] = point not in seen
            seen.add(point)
        return lacking

    def extended(self, x: Floats, y: Floats) -> Runs:
        """A copy with these runs too, less those at points that it has."""
        if not (new := self.lacks(x)).any():
            return self
        other = copy.copy(self)
        other._whole, other._scores = list(self._whole), list(self._scores)
        other.add(x[new], self.compact(y[new]))
        return other

    def projected(self, entries: slice, centre: Floats, directions: Floats) -> Floats:
        """`(n, directions)`: these entries less `centre`, along `(directions, entries)`."""
        parts = [
            (rows[:, entries] - centre) @ directions.T
            for rows in np.array_split(self.whole, len(self.whole) // 256 + 1)
        ]
        if self._axes is not None and self._scores:
            rotation, shift = self._axes[:, entries] @ directions.T, (self._centre[entries] - centre) @ directions.T
            parts.append(np.vstack(self._scores) @ rotation + shift)
        return np.vstack(parts)
