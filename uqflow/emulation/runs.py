"""The runs of one model, in memory that grows little once a large field has shown its few shapes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._util.types import Floats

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


@dataclass
class Runs:
    """`x` is `(n, width)`. The outputs of the first runs are kept `whole`, and of later ones only their `scores` along
    the principal `axes` of those first. That makes a cheap model a slightly different one, which does no harm."""

    x: Floats
    whole: Floats
    scores: Floats = field(default_factory=lambda: np.zeros((0, 0)))
    axes: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @classmethod
    def empty(cls, width: int, outputs: int) -> Runs:
        return cls(np.zeros((0, width)), np.zeros((0, outputs)))

    def __len__(self) -> int:
        return len(self.x)

    def add(self, x: Floats, y: Floats, *, reduce: bool) -> None:
        """Add the `(n, outputs)` values. If they may be reduced, which ones are depends only on their order."""
        outputs = self.whole.shape[1]
        most = max(_MOST_VALUES // outputs, _LEAST_WHOLE_RUNS) if reduce and outputs > _MOST_WHOLE_RUNS else np.inf
        room = int(min(most - len(self.whole), len(y)))
        self.x = np.vstack([self.x, x])
        if room:
            self.whole = np.vstack([self.whole, y[:room]])
        if room < len(y):
            if not len(self.scores):
                first = self.whole[:_MOST_WHOLE_RUNS]
                self._centre = first.mean(axis=0)
                self.axes = principal_axes(first - self._centre, _RANK)[1]
                self.scores = np.zeros((0, len(self.axes)))
            self.scores = np.vstack([self.scores, (y[room:] - self._centre) @ self.axes.T])

    def projected(self, entries: slice, centre: Floats, directions: Floats) -> Floats:
        """`(n, directions)`: these entries less `centre`, along `(directions, entries)`."""
        if not len(self.scores):
            return (self.whole[:, entries] - centre) @ directions.T
        reduced = self.scores @ (self.axes[:, entries] @ directions.T) + (self._centre[entries] - centre) @ directions.T
        whole = (self.whole[:, entries] - centre) @ directions.T
        return np.vstack([whole, reduced])
