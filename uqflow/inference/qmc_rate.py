"""How fast a group converges under a replicated sampler, measured from the points it already has.

Halve each replicate of N points again and again. V(n) is the covariance of a mean over n points, and the *detail* D_k
is half the difference between the means of two neighbouring blocks of N/2^k, `(replicates, outputs, pairs, models)`.

    V(N)     = the covariance between the replicates' means
    V(N/2^k) = V(N/2^(k-1)) + E[D_k D_kᵀ]
    V(N/2^k) ≈ level × 2^(rate k)               fitted to the logarithms, with a prior on the rate, and 1 ≤ rate ≤ 3

So a few replicates give the whole curve below their size, with twice the degrees of freedom at each halving if the
sampler is self-similar. The j-th doubling above N has the rate lasting + (rate - lasting) fading^j.

Each model's innovation over the cheaper ones has a curve of its own, because what a control variate leaves is often
rougher, and so slower, than the models themselves. The innovations come from a QR factorization of the details.
"""

from __future__ import annotations

import numpy as np

from .. import tuning
from .._util.linalg import triangular
from .._util.types import Floats
from ..allocation.design_variance import OCTAVES, CovarianceFactor
from .linearization import Linearization, training_masks

# A variance falls as n^-rate: 1 under random sampling, and 3 at best under a scrambled net.
_SLOWEST, _FASTEST = 1.0, 3.0


def measure(linearization: Linearization, columns: list[int], *, self_similar: bool) -> tuple[CovarianceFactor, float]:
    """The covariance of these models' means, for each training set, and the degrees of freedom behind its root."""
    means = linearization.cells[..., columns]
    replicates, outputs, _, width = means.shape
    masks = training_masks(replicates) * (linearization.counts > 0)
    present = masks.sum(axis=1)
    spread = (
        linearization.training_deviations[..., columns]
        * np.sqrt(present / np.maximum(present - 1, 1))[:, None, None, None]
    )
    details = _details(means, self_similar=self_similar)
    pairs = np.array([1, *(detail.shape[2] for detail in details)])
    depths = np.repeat(np.arange(len(pairs)), pairs)
    freedom = np.cumsum(pairs) * present[-1] - 1

    # The root rests on the coarsest halvings that give enough rows, since they are most like the whole.
    enough = min(int(np.searchsorted(freedom, 16 + 6 * width)), len(pairs) - 1)
    scales = 2 ** (-(tuning.TYPICAL_RATE * depths + 3 * np.maximum(depths - enough, 0)) / 2)
    rows = np.empty((len(masks), replicates, outputs, len(depths), width))
    rows[..., 0, :] = spread
    if details:
        rows[..., 1:, :] = np.concatenate(details, axis=2)
    rows *= masks[:, :, None, None, None] * scales[:, None]
    stacked = rows.transpose(0, 2, 1, 3, 4).reshape(len(masks), outputs, -1, width)
    padded = np.concatenate([stacked[-1], np.zeros((outputs, width, width))], axis=1)
    innovations, root = np.linalg.qr(padded)
    energies = np.square(innovations[:, :-width]).reshape(outputs, replicates, -1, width).sum(axis=1) / present[-1]
    by_depth = np.add.reduceat(energies / np.square(scales)[:, None], np.cumsum(pairs) - pairs, axis=1) / pairs[:, None]
    top = linearization.accumulator.size.points.bit_length() - 1
    decay = _tabulate(np.cumsum(by_depth.mT, axis=-1), freedom, top, self_similar=self_similar)
    roots = np.concatenate([triangular(stacked[:-1]), root[None]])
    return CovarianceFactor(roots, decay), float(freedom[enough])


def least_variance(linearization: Linearization, columns: list[int], weights: Floats, *, self_similar: bool) -> Floats:
    """Per output, the least variance of a replicate's weighted mean that its halvings make believable.

    A jump along one input lies in one stratum, so a replicate's error takes one of just two values, and a few
    replicates often all take the same. The halvings still show the jump, and no variance falls faster than n^-3.
    """
    means = linearization.cells[..., columns] @ weights[..., None]
    sizes = [np.square(detail).mean(axis=(0, 2, 3)) for detail in _details(means, self_similar=self_similar)]
    fall = 2**_FASTEST
    bounds = [size / (fall - 1) / fall**depth for depth, size in enumerate(sizes)]
    return tuning.BELIEVABLE_DROP * np.max([np.zeros(len(weights)), *bounds], axis=0)


def _details(means: Floats, *, self_similar: bool) -> list[Floats]:
    """Half the differences between neighbouring blocks of `(replicates, outputs, cells, models)`, the largest first."""
    details: list[Floats] = []
    while means.shape[2] > 1:
        left, right = means[:, :, 0::2], means[:, :, 1::2]
        # In other sequences only the first two blocks are as balanced as the sampler's own points.
        details.insert(0, (left - right)[:, :, : None if self_similar else 1] / 2)
        means = (left + right) / 2
    return details


def fit(variances: Floats, freedom: Floats) -> tuple[Floats, Floats]:
    """Fit a power law to `(..., depths)` variances, depth 0 being the whole. Returns its value there and its rate."""
    depths = np.arange(len(freedom))
    freedom = np.maximum(freedom, 1)
    logs = np.log(np.maximum(variances, 1e-6 * 8.0 ** -depths[::-1] * variances[..., -1:] + 1e-300)) + 1 / freedom
    weights = 1 / (2 / freedom + tuning.ROUGHNESS**2 + (tuning.BEND * depths**2) ** 2)
    weights_sum, offsets = weights.sum(), depths - weights @ depths / weights.sum()
    prior = (tuning.RATE_SPREAD * np.log(2)) ** -2
    slope = (logs @ (weights * offsets) + prior * tuning.TYPICAL_RATE * np.log(2)) / (weights @ offsets**2 + prior)
    rate = np.clip(slope / np.log(2), _SLOWEST, _FASTEST)
    return np.exp((logs - rate[..., None] * np.log(2) * depths) @ weights / weights_sum), rate


def _tabulate(variances: Floats, freedom: Floats, top: int, *, self_similar: bool) -> Floats:
    """The variance at every octave: measured well below the `top` one, fitted near it, and extrapolated above."""
    level, rate = fit(variances, freedom)
    above = np.arange(1, OCTAVES - top)
    # A middling rate is often the smoothest terms dying out, which does not last, least of all in a Latin hypercube;
    # a rate near the fastest is the function's own.
    speed = (rate - _SLOWEST) / (_FASTEST - _SLOWEST)
    at_slowest, rise = tuning.FADING_OF_NETS if self_similar else tuning.FADING_OF_OTHERS
    fading = np.minimum(at_slowest + rise * speed, 0.98)
    lasting = np.minimum(rate, tuning.LASTING_RATE if self_similar else _SLOWEST)
    rates = lasting[..., None] + (rate - lasting)[..., None] * fading[..., None] ** above
    below = np.arange(top + 1)
    measured = variances[..., np.minimum(below, len(freedom) - 1)] * 2.0 ** np.maximum(below - len(freedom) + 1, 0)
    fitted = level[..., None] * 2 ** (rate[..., None] * below)
    per_point = np.maximum.accumulate(np.where(below < 2, fitted, measured) / 2.0**below, axis=-1)
    return np.concatenate(
        [(per_point * 2.0**below)[..., ::-1], level[..., None] * 2 ** -rates.cumsum(axis=-1)], axis=-1
    )
