"""What uneven sampling has gained, and whether its weights can be trusted.

With `(n,)` weights w, an estimand's linearized terms t, its first feature y, and its stated variance v from N runs,

    gain                σ² / (N v),   σ² = Σ w (t - μ)² / Σ w,   μ = Σ w t / Σ w
    effective_samples   max((Σ w)² / Σ w², (Σ w y)² / Σ (w y)²)
    tail index          k = mean over i < m of log(w_(i) / w_(m)),  for the m = 2 √n largest weights, falling (Hill)

Weights are `degenerate` if the effective samples are few, or if k > 0.7 and the largest hold much of Σ |w t|. A
proposal is `too_narrow` if, at a distance u from a face of the unit cube, w grows faster than u^(-1/2).
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._util.types import Floats, Integers, Mask
from ...accumulators.features import DECLARED, VARIANCE
from ...inference.estimation import RunningEstimate
from ...inference.linearization import Linearization
from ...record.record import Record

_LEAST_EFFECTIVE, _HEAVIEST_TAIL, _DOMINANCE = 20, 0.7, 4
_MOST_INPUTS_PROBED = 256
_FAR, _FARTHER = 1e-9, 1e-12


def gain(current: RunningEstimate, runs: int) -> Floats:
    """At the representative entries: the variance of plain Monte Carlo with so many runs, over this estimate's."""
    estimands, linearization = current.inference.estimands, current.combination.terms[0].linearization
    accumulator = linearization.accumulator
    if accumulator.within_strata:
        values, weights = accumulator.samples()
    else:
        early = accumulator.early()
        assert early.weights is not None
        values, weights = early.values[..., early.valid], early.weights[early.valid]
    terms, weights = (
        linearization.of(accumulator.reducer.followed_features(values))[..., 0],
        weights / (weights.sum() or 1),
    )
    plain = np.square(terms - (terms @ weights)[:, None]) @ weights
    # For a mean and for an event, the estimate itself tells that variance better.
    is_mean = estimands.each(lambda statistic: statistic._is_mean)
    plain = np.where(is_mean, np.maximum(current.at.means[:, VARIANCE], 0), plain)
    if (of_event := current.covariances.counts_events & estimands.each(lambda statistic: statistic._of_event)).any():
        share = np.where(estimands.tails > 0, estimands.tails, current.at.means[:, DECLARED.start].clip(0, 1))
        plain = np.where(
            of_event, share * (1 - share) * np.square(linearization.coefficients[:, DECLARED.start, 0]), plain
        )
    return np.divide(plain / runs, current.variance, out=np.where(plain > 0, np.inf, 1), where=current.variance > 0)


def effective_samples(current: RunningEstimate) -> Floats:
    """Kish's count of the weights, or of the weighted terms if that is more.

    A proposal for a rare event gives huge weights to samples that count for nothing, and those do no harm.
    """
    linearization = current.combination.terms[0].linearization
    total, squares = linearization.accumulator.weight_sums
    used = np.argmax(linearization.coefficients[..., 0] != 0, axis=1)
    means, mean_squares = (x[np.arange(len(used)), used, 0] for x in (linearization.means, linearization.mean_squares))
    of_terms = linearization.count * np.divide(means**2, mean_squares, out=np.zeros_like(means), where=mean_squares > 0)
    return np.maximum(total**2 / (squares or 1), of_terms)


def degenerate(current: RunningEstimate) -> Mask:
    """The representative entries' estimands that a few weights make up. Their error bar is probably too small."""
    linearization = current.combination.terms[0].linearization
    if not linearization.accumulator.weighted or linearization.accumulator.within_strata:
        return np.zeros(len(current.variance), dtype=bool)
    few = effective_samples(current) < min(_LEAST_EFFECTIVE, linearization.count / 5)
    weights, sizes = _early_weights(linearization), _sizes(linearization)
    dominant = sizes[:, _first_percent(-weights)].mean(axis=1) > _DOMINANCE * sizes.mean(axis=1)
    return few | (dominant & (_tail_index(weights) > _HEAVIEST_TAIL))


def too_narrow(record: Record, current: RunningEstimate) -> Iterator[str]:
    """The inputs towards an end of which the weights have no finite variance, while the terms do not fade."""
    linearization, sample_set = current.combination.terms[0].linearization, record.sample_sets[0]
    if sample_set.placement.source.weigh is None:
        return
    accumulator, dimension = linearization.accumulator, sample_set.placement.stream.dimension
    probed = min(dimension, _MOST_INPUTS_PROBED)
    probe = np.full((probed, 4, dimension), 0.5)
    probe[np.arange(probed), :, np.arange(probed)] = _FAR, _FARTHER, 1 - _FAR, 1 - _FARTHER
    logs = np.log(np.clip(sample_set.placement.source.weigh(probe.reshape(-1, dimension)), 1e-300, 1e300)).reshape(
        probed, 2, 2
    )
    columns, sides = np.nonzero(np.diff(logs)[..., 0] > 0.5 * np.log(_FAR / _FARTHER))
    if not columns.size:
        return
    early, sizes = accumulator.early(), _sizes(linearization)
    points = sample_set.placement.in_cube(early.block)[early.valid]
    narrow = [
        column
        for column, side in zip(columns, sides, strict=True)
        if (2 * sizes[:, _first_percent(points[:, column] * (1 - 2 * side))].mean(axis=1) > sizes.mean(axis=1)).any()
    ]
    yield from (record.hierarchy.inputs._coordinates[column] for column in dict.fromkeys(narrow))


def _first_percent(keys: Floats) -> Integers:
    return np.argsort(keys)[: max(len(keys) // 100, 3)]


def _early_weights(linearization: Linearization) -> Floats:
    early = linearization.accumulator.early()
    assert early.weights is not None
    return early.weights[early.valid]


def _sizes(linearization: Linearization) -> Floats:
    return np.abs(linearization.early[..., 0])


def _tail_index(sizes: Floats) -> float:
    """Hill's estimate of k, for a tail in which the largest of n grows as n^k. Above 1/2 there is no variance."""
    top = np.sort(sizes[sizes > 0])[-int(2 * np.sqrt(len(sizes))) :]
    return float(np.log(top[1:] / top[0]).mean()) if len(top) > 10 else 0.0
