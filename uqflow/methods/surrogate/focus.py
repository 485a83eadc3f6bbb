"""Spending the runs where a rare event happens. The surrogate, which costs nothing, finds that region."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
from scipy import special

from ... import tuning
from ..._util.types import Floats
from ...problem import Inputs
from ...samplers import Sobol
from ...statistics import Statistic
from ...surrogates.distribution import EmulatedDistribution
from ...surrogates.emulator import WeightedPoints

_POINTS_OF_EACH = 2**13


class ScoreProposal(Protocol):
    """A distribution of the inputs' independent normal scores."""

    def scores(self, points: Floats) -> Floats:
        """From unit-cube points, which it may overwrite."""

    def log_ratio(self, scores: Floats) -> Floats:
        """The logarithm of its density over the standard normal one."""


FitProposal = Callable[[Callable[[Floats], Floats], Sequence[Statistic], int], ScoreProposal]
"""Takes a function from `(n, width)` inputs to `(outputs, n)` values, the statistics of its events, and a seed."""


def rare_parts(distribution: EmulatedDistribution, statistics: Sequence[Statistic], runs: float) -> list[Statistic]:
    """Those whose event so many runs of the truth would seldom show, or seldom miss."""
    limit = np.clip(tuning.FEW_EVENTS / runs, tuning.ALWAYS_RARE, tuning.NEVER_RARE)
    rare = []
    for part in (part for statistic in statistics for part in statistic._parts() if part._of_event):
        probability = part._tail[1] if part._tail else distribution.assess(part, slice(None))[0].value
        if np.min(np.minimum(probability, 1 - probability)) < limit:
            rare.append(part)
    return rare


def mixture_weights(scores: Floats, counts: Sequence[tuple[ScoreProposal | None, int]]) -> Floats:
    """Weights that sum to one, for points of which so many came from each proposal, or from the inputs themselves.

    All are taken for one sample of the average proposal (Veach and Guibas 1995), so no weight is large by chance.
    """
    logs = [(own.log_ratio(scores) if own else np.zeros(len(scores))) + np.log(count) for own, count in counts if count]
    weights = np.exp(-np.logaddexp.reduce(logs))
    return weights / weights.sum()


def focused_quadrature(inputs: Inputs, proposal: ScoreProposal, seed: int) -> WeightedPoints:
    """A net from the inputs' own distribution and one from the proposal, as one weighted sample."""
    plain = special.ndtri(Sobol().points(_POINTS_OF_EACH, inputs.dimension, seed=seed))
    focused = proposal.scores(Sobol().points(_POINTS_OF_EACH, inputs.dimension, seed=seed + 1))
    scores = np.stack([plain, focused], axis=1).reshape(-1, inputs.dimension)  # any stretch is like the whole
    weights = mixture_weights(scores, [(None, 1), (proposal, 1)])
    return WeightedPoints(inputs._transform.of_scores(scores), weights)
