"""Partitions of the unit cube into boxes.

A cell has a low end and a width along each input j that is cut. For `(n, d)` unit-cube points u,

    placed_j = low_j + width_j u_j          the cell's share of the probability = Π_j width_j
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.types import Floats, Integers
from ..problem.marginals import INSIDE


@dataclass(frozen=True, eq=False)
class Grid:
    """The products of intervals. `edges` runs from 0 to 1, for each input that is cut."""

    edges: dict[int, Floats]

    @property
    def count(self) -> int:
        return math.prod(len(edges) - 1 for edges in self.edges.values())

    @property
    def intervals(self) -> int:
        """The most that one input is cut into."""
        return max((len(edges) - 1 for edges in self.edges.values()), default=1)

    @property
    def shares(self) -> Floats:
        """The probability of each cell."""
        shares: Floats = np.ones(1)
        for edges in self.edges.values():
            shares = np.outer(shares, np.diff(edges)).ravel()
        return shares

    @property
    def definition(self) -> dict[str, Any]:
        return {"columns": list(self.edges), "edges": list(self.edges.values())}

    def place(self, points: Floats, cells: Integers) -> Floats:
        """Move each point of the cube into its cell, in place."""
        for column, edges in reversed(self.edges.items()):
            cells, interval = np.divmod(cells, len(edges) - 1)
            points[:, column] = edges[interval] + np.diff(edges)[interval] * points[:, column]
        return np.clip(points, *INSIDE, out=points)


@dataclass(frozen=True, eq=False)
class Boxes:
    """`lows` and `widths` are `(cells, len(columns))`, for the inputs that are cut."""

    columns: Integers
    lows: Floats
    widths: Floats

    @property
    def count(self) -> int:
        return len(self.lows)

    @property
    def shares(self) -> Floats:
        return self.widths.prod(axis=1)

    @property
    def definition(self) -> dict[str, Any]:
        return {"columns": self.columns, "lows": self.lows, "widths": self.widths}

    def place(self, points: Floats, cells: Integers) -> Floats:
        points[:, self.columns] = self.lows[cells] + self.widths[cells] * points[:, self.columns]
        return np.clip(points, *INSIDE, out=points)


Cells = Grid | Boxes
