"""A proposal that is a mixture of round normals, in the inputs' independent normal scores z.

With `(components, d)` centres c, spreads s and shares a, its density over the inputs' own is

    q(z)/p(z) = Σ_k a_k s_k^(-d) exp(|z|²/2 - |z - c_k|²/(2 s_k²))
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._util.types import Floats
from ..problem.marginals import Transform
from ..samplers import Sobol
from .proposal import choose

Component = tuple[Floats, float, float]
"""A centre, a spread and a share."""


@dataclass(frozen=True)
class Mixture:
    """`inputs` maps the scores to inputs."""

    inputs: Transform
    centres: Floats
    spreads: Floats
    shares: Floats

    @classmethod
    def of(cls, inputs: Transform, components: list[Component]) -> Mixture:
        centres, spreads, shares = map(np.array, zip(*components, strict=True))
        return cls(inputs, centres, spreads, shares / shares.sum())

    @classmethod
    def from_table(cls, inputs: Transform, table: Floats) -> Mixture:
        return cls(inputs, table[:, 2:], table[:, 1], table[:, 0])

    @property
    def table(self) -> Floats:
        """A row for each component: its share, its spread and its centre."""
        return np.column_stack([self.shares, self.spreads, self.centres])

    def quadrature(self, points: int, seed: int) -> tuple[Floats, Floats]:
        """`(points, d)` scores and their weights, which sum to one. Every fourth is of the inputs' own distribution."""
        d = self.centres.shape[1]
        plain = special.ndtri(Sobol().points(points // 4, d, seed=seed))
        own = self.scores(Sobol().points(points - len(plain), d, seed=seed + 1))
        scores = np.concatenate([plain[:, None], own.reshape(-1, 3, d)], axis=1).reshape(-1, d)
        weights = np.exp(-np.logaddexp(0, np.log(3) + self.log_ratio(scores)))
        return scores, weights / weights.sum()

    def scores(self, points: Floats) -> Floats:
        component = choose(points, self.shares)
        return self.centres[component] + self.spreads[component, None] * special.ndtri(points)

    def transform(self, points: Floats) -> Floats:
        return self.inputs.of_scores(self.scores(points))

    def weigh(self, points: Floats) -> Floats:
        return np.exp(-self.log_ratio(self.scores(points)))

    def log_ratio(self, scores: Floats) -> Floats:
        """The logarithm of this density over the inputs' own."""
        squares = np.square(scores).sum(axis=1, keepdims=True)
        distances = squares - 2 * scores @ self.centres.T + np.square(self.centres).sum(axis=1)
        logs = (
            (squares - distances / self.spreads**2) / 2 + np.log(self.shares) - scores.shape[1] * np.log(self.spreads)
        )
        return np.logaddexp.reduce(logs, axis=1)

    @property
    def definition(self) -> dict[str, Any]:
        return {"proposal": "mixture", "centres": self.centres, "spreads": self.spreads, "shares": self.shares}
