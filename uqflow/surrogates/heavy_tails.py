"""Whether an output's tail is too heavy for its moments to be estimated.

If the distance D from the median passes t with a probability that falls as t^(-1/γ), the variance exists only for
γ < 1/2, and the mean for γ < 1. Over the distances past some high t, with their weights w, Hill (1975) estimates

    γ = Σ w log(D/t)/Σ w          to within about γ/√k, from k of them

That is taken of the surrogate's predictions, and of the runs, for a tail that the surrogate has not followed.
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats
from .chain import Chain

_NO_VARIANCE, _LEAST_BEYOND, _CHANCE = 0.5, 5, 1.5
_TAIL_OF_PREDICTIONS, _TAIL_OF_RUNS, _TAIL_OF_FEW_RUNS = 0.002, 0.05, 0.2
_FOLLOWED, _NOT_FOLLOWED = 0.01, 0.5  # shares of the variance that a fit leaves unexplained


def is_heavy_tailed(chain: Chain) -> bool:
    """Of the leading output."""
    runs = chain.levels[-1].runs
    of_predictions = _hill(chain.predictions[0, :, 0], chain.quadrature.weights, _TAIL_OF_PREDICTIONS)
    if chain.scatters and chain.levels[-1].unexplained < _FOLLOWED:  # the runs are of other designs too
        return of_predictions > _NO_VARIANCE
    # Where the fit shows nothing, few runs must speak for themselves, with more of them counted as the tail.
    few = len(runs.weights) * _TAIL_OF_RUNS < _LEAST_BEYOND and chain.levels[-1].unexplained > _NOT_FOLLOWED
    of_runs = _hill(runs.values[: len(runs.weights), 0], runs.weights, _TAIL_OF_FEW_RUNS if few else _TAIL_OF_RUNS)
    return max(of_predictions, of_runs) > _NO_VARIANCE


def _hill(values: Floats, weights: Floats, tail: float) -> float:
    """γ less what chance may add, from this share of the weight among the values that differ from the median."""
    distances = np.abs(values - np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
    if not (apart := distances > 0).any():
        return 0.0
    threshold = np.quantile(distances[apart], 1 - tail, weights=weights[apart], method="inverted_cdf")
    if (k := np.count_nonzero(beyond := distances > threshold)) < _LEAST_BEYOND:
        return 0.0
    return float(
        np.average(np.log(distances[beyond] / threshold), weights=weights[beyond]) / (1 + _CHANCE / np.sqrt(k))
    )
