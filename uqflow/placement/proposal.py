"""What all proposals share.

A proposal q takes the place of the inputs' own density p, and its `(n,)` weights w = p/q correct for that:

    E_p y = E_q[w y]          effective count = (Σ w)²/Σ w²
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._util.types import Floats, Integers
from ..problem.marginals import INSIDE
from ..samplers import Random, Sampler
from .streams import Source, serial_of


class Proposal(Protocol):
    """Both methods take a sampler's `(n, d)` points, and may overwrite them."""

    def transform(self, points: Floats) -> Floats:
        """The inputs to run the model at."""

    def weigh(self, points: Floats) -> Floats:
        """The inputs' own density there, over the proposal's."""

    @property
    def definition(self) -> dict[str, Any]:
        """What a store keeps of it."""


@dataclass(frozen=True)
class TrialSample:
    """Independent samples of a proposal: the sampler's `points`, the truth's `(outputs, n)` values, and the weights."""

    points: Floats
    values: Floats
    weights: Floats


def source_of(proposal: Proposal, sampler: Sampler, dimension: int) -> Source:
    """Each proposal has streams of its own, named by what it does to fixed points, so a store tells them apart."""
    logs = np.log(np.maximum(proposal.weigh(Random().points(16, dimension, seed=0)), 1e-300))
    serial = serial_of(logs.round(5))
    return Source(sampler, proposal.transform, proposal.weigh, serial, "weighted", proposal.definition)


def effective_count(weights: Floats) -> float:
    """Kish's count: the number of equal weights that would give as precise a mean."""
    scaled = weights / (weights.max(initial=0) or 1)
    return float(scaled.sum() ** 2 / ((scaled @ scaled) or 1))


def choose(points: Floats, shares: Floats) -> Integers:
    """Let each point's first coordinate choose one of several parts, and stretch what is left of it over (0, 1)."""
    starts = np.cumsum(shares) - shares
    parts = np.searchsorted(starts, points[:, 0], side="right") - 1
    points[:, 0] = np.clip((points[:, 0] - starts[parts]) / shares[parts], 2.0**-53, INSIDE[1])
    return parts
