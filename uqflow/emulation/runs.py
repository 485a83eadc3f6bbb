"""The runs of one model, in memory that grows little once a large field has shown its few shapes."""

from __future__ import annotations

import copy

import numpy as np

from .._util.types import Floats, Mask

_MOST_VALUES, _LEAST_WHOLE_RUNS, _MOST_WHOLE_RUNS, _RANK = 2**22, 32, 256, 24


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
    """`x` is `(n, width)`. If the outputs are many and `reducible`, only the first runs are kept whole, and later ones
    as their scores along the principal axes of those. That makes a cheap model a slightly different one, which does no
    harm."""

    def __init__(self, width: int, *, reducible: bool) -> None:
        self.x, self.reducible = np.zeros((0, width)), reducible
        self._whole: list[Floats] = []
        self._scores: list[Floats] = []

    def __len__(self) -> int:
        return len(self.x)

    @property
    def whole(self) -> Floats:
        """The `(n, outputs)` values that are kept as they are."""
        if len(self._whole) > 1:
            self._whole = [np.vstack(self._whole)]
        return self._whole[0]

    def add(self, x: Floats, y: Floats) -> None:
        """Add `(n, outputs)` values. Which are reduced depends only on their order."""
        room = len(y)
        if self.reducible and y.shape[1] > _MOST_WHOLE_RUNS:
            room = min(max(_MOST_VALUES // y.shape[1], _LEAST_WHOLE_RUNS) - sum(map(len, self._whole)), room)
        self.x = np.vstack([self.x, x])
        if room:
            self._whole.append(np.array(y[:room], order="C"))
        if room < len(y):
            if not self._scores:
                first = self.whole[:_MOST_WHOLE_RUNS]
                self._centre = first.mean(axis=0)
                self._axes = principal_axes(first - self._centre, _RANK)[1]
            self._scores.append((y[room:] - self._centre) @ self._axes.T)

    def lacks(self, x: Floats) -> Mask:
        """Which of these points it has no run at. Of equal ones, only the first counts."""
        seen, lacking = {point.tobytes() for point in self.x} if len(x) else set(), np.zeros(len(x), dtype=bool)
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
        other.add(x[new], y[new])
        return other

    def projected(self, entries: slice, centre: Floats, directions: Floats) -> Floats:
        """`(n, directions)`: these entries less `centre`, along `(directions, entries)`."""
        parts = [
            (rows[:, entries] - centre) @ directions.T
            for rows in np.array_split(self.whole, len(self.whole) // 256 + 1)
        ]
        if self._scores:
            rotation, shift = self._axes[:, entries] @ directions.T, (self._centre[entries] - centre) @ directions.T
            parts.append(np.vstack(self._scores) @ rotation + shift)
        return np.vstack(parts)
