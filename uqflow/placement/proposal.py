"""What all proposals share."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from .._util.types import Floats, Integers
from ..problem.marginals import INSIDE


class Proposal(Protocol):
    """Both methods take a sampler's `(n, d)` points, and may overwrite them."""

    def transform(self, points: Floats) -> Floats:
        """The inputs to run the model at."""

    def weigh(self, points: Floats) -> Floats:
        """The inputs' own density there, over the proposal's."""


@dataclass(frozen=True)
class TrialSample:
    """Independent samples of a proposal: the sampler's `points`, the truth's `(outputs, n)` values, and the weights."""

    points: Floats
    values: Floats
    weights: Floats


Explore = Callable[[Proposal], TrialSample | None]
"""Tries a proposal out, or returns `None` once the budget has no more to spare for that."""


def effective_count(weights: Floats) -> float:
    """Kish's (Σw)²/Σw²: the number of equal weights that would give as precise a mean."""
    scaled = weights / (weights.max(initial=0) or 1)
    return float(scaled.sum() ** 2 / ((scaled @ scaled) or 1))


def choose(points: Floats, shares: Floats) -> Integers:
    """Let each point's first coordinate choose one of several parts, and stretch what is left of it over (0, 1)."""
    starts = np.cumsum(shares) - shares
    parts = np.searchsorted(starts, points[:, 0], side="right") - 1
    points[:, 0] = np.clip((points[:, 0] - starts[parts]) / shares[parts], 2.0**-53, INSIDE[1])
    return parts
