"""Statistics of weighted outputs, and what each sample contributes to them.

For `(outputs, n)` values y, `(n,)` weights w and the statistic's features f_k,

    m_k = Σ_i w_i f_k(y_i)          statistic = value(m)          contribution_i = Σ_k ∂value/∂m_k f_k(y_i)
    covariance = Σ_i w_i (y_i - mean) (y_i - mean)ᵀ, without its negative eigenvalues

As the statistic asks, y is first measured from its weighted mean or from its quantile, in a `_unit` of each output.
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats
from .base import Means, Statistic, features_of, gradient_of, value_of
from .moments import nearest_semidefinite
from .weighted_cdf import Tail


def of_sample(statistic: Statistic, values: Floats, weights: Floats) -> Floats:
    """The statistic of `(outputs, n)` values, whose `(n,)` weights sum to one and may be negative.

    It is `(outputs,)`, with a first axis for a list of probabilities, and `(outputs, outputs)` for a covariance.
    """
    unit = _unit(values)
    if statistic._between_outputs:
        centred = (values - _mean(values, weights)[:, None]) / unit[:, None]
        covariance = (centred * weights) @ centred.T
        return nearest_semidefinite((covariance + covariance.T) / 2) * np.outer(unit, unit)
    tails: dict[int, Tail] = {}
    parts = [value_of(part, _features(part, values, weights, tails)[1]) for part in statistic._parts()]
    with np.errstate(over="ignore"):
        return statistic._joined(np.array(parts) * unit**statistic._degree)


def contributions(statistic: Statistic, values: Floats, weights: Floats) -> Floats:
    """A function of the `(outputs, n)` values whose mean has, up to a factor, the error of a statistic of one part.

    The `weights` are ratios of densities, whose mean is about one. This guides where to sample.
    """
    if statistic._is_mean:
        return values / _unit(values)[:, None]
    # The total weight of a rare event is known better than that of all samples.
    point_weights = weights / (len(weights) if statistic._of_event else weights.sum() or 1)
    features, means = _features(statistic, values, point_weights, {})
    gradient = gradient_of(statistic, means, [feature.std(axis=1) for feature in features])
    if statistic._tail and len(features) == 1:  # the sample at the quantile counts as beyond it
        return (statistic._tail[0] * values / _unit(values)[:, None] >= means[1][:, None]).astype(float)
    return np.einsum("qf,fqn->qn", gradient, np.nan_to_num(features, posinf=0, neginf=0))


def _features(
    statistic: Statistic, values: Floats, weights: Floats, tails: dict[int, Tail]
) -> tuple[list[Floats], Means]:
    """The features, and what the statistic's `value` takes. `tails` keeps the sorted values, by side."""
    unit = _unit(values)[:, None]
    located: list[Floats] = []
    if statistic._central_moments:
        mean = _mean(values / unit, weights)
        centred = values / unit - mean[:, None]
        features = [centred, np.square(centred)][: statistic._central_moments]
        return features, [mean, *(feature @ weights for feature in features[1:])]
    if statistic._tail:
        side, probability = statistic._tail
        values = side * values / unit
        if side not in tails:
            tails[side] = Tail(values, weights)
        quantile = tails[side].quantile(probability)
        values, located = values - quantile[:, None], [quantile, np.ones_like(quantile)]
    elif statistic._argument == "deviation":
        values = (values - _mean(values, weights)[:, None]) / unit
    features = [np.asarray(feature, dtype=float) for feature in features_of(statistic, values)]
    return features, [*(feature @ weights for feature in features), *located]


def _mean(values: Floats, weights: Floats) -> Floats:
    """Exactly the value of a constant output, whatever the weights' rounding."""
    return values[:, 0] + (values - values[:, :1]) @ weights


def _unit(values: Floats) -> Floats:
    """A power of two for each output, in which no power of it leaves the range of a float."""
    return 2.0 ** np.minimum(np.frexp(np.abs(values).max(axis=1))[1], 1023)
