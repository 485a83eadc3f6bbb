"""The runs of one model, in memory that grows little once a large field has shown its few shapes.

The first `(n, outputs)` values y of a field give its `(rank, outputs)` principal axes V, and later runs keep scores:

    y - centre ≈ U Σ V, a truncated SVD          scores = (y - centre) Vᵀ          y ≈ centre + scores V
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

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


@dataclass(frozen=True, eq=False)
class Projection:
    """The scores of a field along its `(rank, outputs)` principal `axes`, about a `centre`."""

    centre: Floats
    axes: Floats

    def scores(self, y: Floats) -> Floats:
        """`(n, rank)`, from `(n, outputs)`."""
        return y @ self.axes.T - self._of_centre

    @cached_property
    def _of_centre(self) -> Floats:
        return self.axes @ self.centre

    def __call__(self, model: int, values: Floats) -> Floats:
        """The same with the samples last, as a request compresses a block. A failed run stays NaN."""
        scores, worked = np.full((values.shape[1], len(self.axes)), np.nan), ~np.isnan(values[0])
        scores[worked] = self.scores(values.T if worked.all() else values.T[worked])
        return scores.T


@dataclass(frozen=True, eq=False)
class Runs:
    """The `(n, width)` inputs `x`, and the `(n, outputs)` values of the first of them, which are `whole`.

    The later runs of a cheap model may have only their `scores`, under a `projection` on the principal axes of its
    first ones. That makes it a slightly different cheap model, which brings no bias.
    """

    x: Floats
    whole: Floats
    scores: Floats | None = None
    projection: Projection | None = None

    @classmethod
    def none(cls, width: int, outputs: int) -> Runs:
        return cls(np.zeros((0, width)), np.zeros((0, outputs)))

    def __len__(self) -> int:
        return len(self.x)

    def with_room_for(self, runs: int) -> Runs:
        """With a projection for further runs, if so many in all would take much memory."""
        outputs = self.whole.shape[1]
        if self.projection or outputs <= 2 * _RANK or runs * outputs <= _MOST_VALUES:
            return self
        first = self.whole[:_MOST_RUNS_FOR_AXES]
        centre = first.mean(axis=0)
        return replace(self, projection=Projection(centre, principal_axes(first - centre, _RANK)[1]))

    def lacks(self, x: Floats) -> Mask:
        """Which of these points it has no run at. Of equal ones, only the first counts."""
        seen = {point.tobytes() for point in self.x} if len(x) else set()
        lacking = np.zeros(len(x), dtype=bool)
        for row, point in enumerate(map(np.ndarray.tobytes, x)):
            lacking[row] = point not in seen
            seen.add(point)
        return lacking

    def extended(self, x: Floats, y: Floats) -> Runs:
        """With these runs too, less those at points that it has."""
        if not (new := self.lacks(x)).any():
            return self
        longer = replace(self, x=np.vstack([self.x, x[new]]))
        if self.projection is None:
            return replace(longer, whole=np.vstack([self.whole, np.ascontiguousarray(y[new])]))
        held = [] if self.scores is None else [self.scores]
        return replace(longer, scores=np.vstack([*held, self.projection.scores(y[new])]))

    def projected(self, entries: slice, centre: Floats, directions: Floats) -> Floats:
        """`(n, directions)`: these entries less `centre`, along `(directions, entries)`."""
        parts = [
            (rows[:, entries] - centre) @ directions.T
            for rows in np.array_split(self.whole, len(self.whole) // 256 + 1)
        ]
        if self.projection is not None and self.scores is not None:
            rotation = self.projection.axes[:, entries] @ directions.T
            parts.append(self.scores @ rotation + (self.projection.centre[entries] - centre) @ directions.T)
        return np.vstack(parts)
