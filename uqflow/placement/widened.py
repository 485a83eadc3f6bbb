"""The inputs' distribution with heavier tails, so that a few runs reach what happens once in a hundred.

Each of the d widened inputs has the normal score z with the density

    q(z) = (1 - ε) φ(z) + ε (φ((z - m)/s) + φ((z + m)/s))/(2 s)          ε = `TAIL_RUNS`/d · min(1, `MOST_WIDENED`/d)²

so that about `TAIL_RUNS` inputs of each point lie near ±m. An input with bounds has a part of that ε. A point's weight
is Π_j φ(z_j)/q(z_j). It is at most (1 - ε)^-d, which therefore bounds what the widening can add to the variance of any
average. Among many inputs a few runs cannot reach the tail of each, and the widening fades.

One rising map takes each coordinate of a net to its z. The first points of the net are thus a fair sample for any
count, and a study grows by taking more of them.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from .. import tuning
from .._util.types import Floats
from ..problem import Inputs
from ..problem.marginals import FARTHEST_SCORE, Transform

# A score of 2.6 is passed once in 200 draws, and few points go beyond 3.5, where a model may never have been tried.
_TAIL, _TAIL_SPREAD = 2.6, 0.45


@dataclass(frozen=True, eq=False)
class Widened:
    """`shares` has each coordinate's ε."""

    inputs: Transform
    shares: Floats

    @classmethod
    def of(cls, inputs: Inputs) -> Widened:
        ordered = ~inputs._categorical[inputs._layout.random]
        d = max(int(ordered.sum()), 2)
        share = tuning.TAIL_RUNS / d * min(1, tuning.MOST_WIDENED / d) ** 2
        shares = share * ordered * np.where(inputs._tailed, 1, tuning.TAIL_RUNS_IF_BOUNDED)
        for name, variable in inputs._design.items():  # the ends of a range matter as much as its middle
            shares[inputs._groups[name]] = 0 if variable.values else tuning.RUNS_AT_THE_ENDS
        return cls(inputs._transform, shares)

    def scores(self, points: Floats) -> Floats:
        scores, shares = special.ndtri(points), self.shares[: points.shape[1]]
        for share in np.unique(shares[shares > 0]):
            plain = scores[:, shares == share]
            scores[:, shares == share] = np.copysign(np.interp(np.abs(plain), *_rising_map(share)), plain)
        return scores

    def transform(self, points: Floats) -> Floats:
        return self.inputs.of_scores(self.scores(points))

    def log_ratio(self, scores: Floats) -> Floats:
        """The logarithm of this density over the inputs' own."""
        tails = sum(np.exp((scores**2 - np.square((scores - at) / _TAIL_SPREAD)) / 2) for at in (-_TAIL, _TAIL))
        return np.log(1 - self.shares + self.shares * tails / (2 * _TAIL_SPREAD)).sum(axis=1)

    @property
    def definition(self) -> dict[str, Any]:
        return {"proposal": "widened", "shares": self.shares, "tail": _TAIL, "spread": _TAIL_SPREAD}


@lru_cache(maxsize=8)
def _rising_map(share: float) -> tuple[Floats, Floats]:
    """Plain scores from zero up, and the widened ones that have the same probability beyond them."""
    z = np.linspace(0, FARTHEST_SCORE, 2**12)
    tails = sum(special.ndtr((at - z) / _TAIL_SPREAD) for at in (-_TAIL, _TAIL))
    return -special.ndtri((1 - share) * special.ndtr(-z) + share * tails / 2), z
