"""Placing runs where the surrogates are least sure, among points that stand for the inputs.

With the points' weights w and the covariance C of the truth's errors there, a run at point c lowers the mean squared
error by Σ_j w_j C_jc²/C_cc, whatever its output (Cohn 1996). Each run of a batch lowers it most, given those before it.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._util.types import Floats
from ...placement.stages import Focus
from ...placement.widened import Widened
from ...samplers import Sobol
from ...surrogates.chain import Chain
from ...surrogates.hierarchy import Surrogates

CANDIDATES = 512
_MOST_CHAINS, _MOST_CHOSEN = 4, 128


def least_known(chains: Sequence[Chain], coordinates: Floats, weights: Floats, runs: int) -> list[int]:
    """The rows of so many of the points. Each chain counts by its errors' share of its output's spread."""
    covariances, chosen = [], list[int]()
    for chain in chains[:_MOST_CHAINS]:
        level, cheaper = chain.levels[-1], chain.cheaper(coordinates)
        stderr = level.stderr(coordinates, cheaper)[:, 0] + 1e-60
        covariances.append(level.correlations(coordinates, cheaper) * np.outer(stderr, stderr))
    floors = [1e-12 * covariance.diagonal().max() for covariance in covariances]
    for _ in range(min(runs, len(weights), _MOST_CHOSEN)):
        variances = [np.maximum(left.diagonal(), floor) for left, floor in zip(covariances, floors, strict=True)]
        gains = np.sum([np.square(left) @ weights / own for left, own in zip(covariances, variances, strict=True)], 0)
        gains[chosen] = -1
        chosen.append(best := int(np.argmax(gains)))
        for left, own in zip(covariances, variances, strict=True):
            left -= np.outer(left[best], left[best]) / own[best]
    return chosen


def widened_scores(widened: Widened, points: int, seed: int) -> tuple[Floats, Floats]:
    """The normal scores of a widened net, and their weights."""
    scores = widened.scores(Sobol().points(points, len(widened.shares), seed=seed))
    weights = np.exp(-widened.log_ratio(scores))
    return scores, weights / weights.sum()


def filling_gaps(surrogates: Surrogates, widened: Widened, runs: int, seed: int) -> Focus:
    """Where the runs so far do not reach."""
    scores, weights = widened_scores(widened, CANDIDATES, seed)
    coordinates = surrogates.space(widened.inputs.of_scores(scores.copy()))
    chains = [surrogates.chain(index) for index in range(min(len(surrogates.components), _MOST_CHAINS))]
    return Focus(None, scores[least_known(chains, coordinates, weights, runs)], label="chosen where earlier runs lack")
