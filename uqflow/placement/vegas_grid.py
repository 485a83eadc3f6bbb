"""A separable proposal: along each input, bins that the proposal finds equally likely.

With K bins between `(d, K + 1)` edges e, coordinate j of an `(n, d)` unit-cube point u falls in the bin b = ⌊K u_j⌋:

    w_j = e_{j,b+1} - e_{j,b}          placed_j = e_{j,b} + (K u_j - b) w_j          weight p/q = Π_j K w_j
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.types import Floats, Integers
from ..problem.marginals import INSIDE, Transform


@dataclass(frozen=True)
class VegasGrid:
    """`edges` lie in the unit cube that `inputs` maps to inputs."""

    inputs: Transform
    edges: Floats

    def bins(self, points: Floats) -> Integers:
        return np.minimum(points * (self.edges.shape[1] - 1), self.edges.shape[1] - 2).astype(int)

    def place(self, points: Floats) -> Floats:
        bins, columns = self.bins(points), np.arange(points.shape[1])
        within = points * (self.edges.shape[1] - 1) - bins
        return np.clip(self.edges[columns, bins] + within * np.diff(self.edges)[columns, bins], *INSIDE)

    def transform(self, points: Floats) -> Floats:
        return self.inputs(self.place(points))

    def weigh(self, points: Floats) -> Floats:
        logs = np.log(np.diff(self.edges) * (self.edges.shape[1] - 1))
        return np.exp(logs[np.arange(points.shape[1]), self.bins(points)].sum(axis=1))

    def moved(self, weights: Floats, bins: int) -> VegasGrid:
        """The grid whose bins hold equal shares, if the present ones hold these `(d, bins)` weights."""
        totals = np.pad(np.cumsum(weights, axis=1) / weights.sum(axis=1, keepdims=True), [(0, 0), (1, 0)])
        even = np.linspace(0, 1, bins + 1)
        edges = np.array([np.interp(even, total, edges) for total, edges in zip(totals, self.edges, strict=True)])
        edges[:, -1] = 1
        return VegasGrid(self.inputs, edges)

    @property
    def definition(self) -> dict[str, Any]:
        return {"proposal": "vegas", "edges": self.edges}
