"""The covariance matrix of the outputs, from the kept samples and the weights that suit their variances.

Sample k has the weight p_k, and d_mik is output i of model m there, less its weighted mean. With w the
`(outputs, models)` weights, each of B parts b, a replicate or a batch, adds to the `(outputs, outputs)` share

    S_bij = Σ_m (w_im + w_jm)/2 × (u Σ_(k in b) p_k d_mik d_mjk + c t_bmi t_bmj)        t_bmi = Σ_(k in b) p_k d_mik
    S     = Σ_b S_b             variance = B/(B - 1) Σ_b (S_b - S n_b/n)², entry by entry

where part b has n_b of the n samples. Two factors remove the bias of centring: u = 1/(1 - Σ p²/(Σ p)²) and c = 0 under
random sampling, and u = 1 and c = B/(B - 1) for replicates.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.types import Floats

MOST_BATCHES = 64


def weighted_covariance(
    values: Floats, point_weights: Floats, weights: Floats, replicates: int
) -> tuple[Floats, Floats]:
    """One group's share of the covariance matrix, and the variance of each of its entries.

    `values` is `(models, outputs, samples)`, and the `(samples,)` `point_weights` are zero where a model failed. An
    entry takes the mean of its two outputs' `weights`, which leaves it unbiased.
    """
    valid = point_weights > 0
    deviations = np.where(valid, values - values[..., [np.argmax(valid)]], 0)
    deviations -= (deviations @ point_weights / point_weights.sum())[..., None]
    parts = _parts(len(point_weights), replicates)
    # Deviations from the sample's own mean lack the error of that mean, which the parts' means show.
    correction = len(parts) / (len(parts) - 1) if replicates > 1 else 0
    unbiasing = 1 if replicates > 1 else 1 / (1 - np.square(point_weights / point_weights.sum()).sum())

    def share(part: slice) -> Floats:
        own, weighted = deviations[..., part], deviations[..., part] * point_weights[part]
        sums = weighted.sum(axis=-1, keepdims=True)
        products = unbiasing * weighted @ own.mT + correction * sums * sums.mT
        one_sided = np.einsum("im,mij->ij", weights, products)
        return (one_sided + one_sided.T) / 2

    total = sum((share(part) for part in parts[1:]), share(parts[0]))
    scatter = np.zeros_like(total)
    for part in parts:
        scatter += np.square(share(part) - total * len(point_weights[part]) / len(point_weights))
    return total, scatter * len(parts) / (len(parts) - 1)


def _parts(samples: int, replicates: int) -> Sequence[slice]:
    if replicates > 1:
        return [slice(start, start + samples // replicates) for start in range(0, samples, samples // replicates)]
    batches = min(samples, MOST_BATCHES)
    return [slice(samples * batch // batches, samples * (batch + 1) // batches) for batch in range(batches)]
