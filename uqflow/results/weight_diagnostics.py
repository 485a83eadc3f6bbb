"""What uneven sampling has gained, and whether its weights can be trusted."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from .._util.types import Floats, Integers
from ..accumulators.accumulator import Accumulator
from ..accumulators.blocks import Block
from ..engine.estimation import Inference, RunningEstimate
from ..execution.task import Points
from ..inference.linearization import Linearization
from ..statistics import Mean, Probability, Quantile
from ..statistics.events import SLOPE, VARIANCE

_LEAST_EFFECTIVE, _HEAVIEST_TAIL, _DOMINANCE = 20, 0.7, 4
_MOST_INPUTS_PROBED = 256
_FAR, _FARTHER = 1e-9, 1e-12


def gain(inference: Inference, current: RunningEstimate) -> Floats:
    """The variance of plain Monte Carlo at the same cost, over this estimate's."""
    statistic, linearization = inference.statistic, current.combination.terms[0].linearization
    if isinstance(statistic, Probability):
        plain = current.value * (1 - current.value)
    elif isinstance(statistic, Quantile):
        plain = statistic.tail * (1 - statistic.tail) * np.square(current.primitives[:, SLOPE])
    elif statistic == Mean():
        plain = np.maximum(current.primitives[:, VARIANCE], 0)
    else:
        values, masses = linearization.accumulator.samples()
        terms = linearization.of(linearization.accumulator.reduction.features(values))[..., 0]
        masses = masses / (masses.sum() or 1)
        plain = np.square(terms - (terms @ masses)[:, None]) @ masses
    plain = plain / inference.campaign.counters.evaluations[inference.truth]
    return np.divide(plain, current.variance, out=np.where(plain > 0, np.inf, 1), where=current.variance > 0)


def effective_samples(current: RunningEstimate) -> Floats:
    """Kish's (Σw)²/Σw² of the weights, or of the weighted terms if that is more.

    A proposal for a rare event gives huge weights to samples that count for nothing, and those do no harm.
    """
    linearization = current.combination.terms[0].linearization
    total, squares = linearization.accumulator.weight_sums
    used = np.argmax(linearization.coefficients[..., 0] != 0, axis=1)
    means, mean_squares = (x[np.arange(len(used)), used, 0] for x in (linearization.means, linearization.mean_squares))
    of_terms = linearization.count * np.divide(means**2, mean_squares, out=np.zeros_like(means), where=mean_squares > 0)
    return np.maximum(total**2 / (squares or 1), of_terms)


def degenerate(current: RunningEstimate) -> NDArray[np.bool_]:
    """Per output, whether a few weights make up the estimate, so that its error bar is probably too small."""
    linearization = current.combination.terms[0].linearization
    if not linearization.accumulator.weighted or linearization.accumulator.within_strata:
        return np.zeros(len(current.value), dtype=bool)
    few = effective_samples(current) < min(_LEAST_EFFECTIVE, linearization.count / 5)
    weights, sizes = _head_weights(linearization.accumulator), _sizes(linearization)
    dominant = sizes[:, _first_percent(-weights)].mean(axis=1) > _DOMINANCE * sizes.mean(axis=1)
    return few | (dominant & (_tail_index(weights) > _HEAVIEST_TAIL))


def too_narrow(inference: Inference, current: RunningEstimate) -> Iterator[str]:
    """The inputs towards an end of which the weights have no finite variance, while the terms do not fade."""
    linearization, sample_set = current.combination.terms[0].linearization, inference.campaign.sample_sets[0]
    if sample_set.source.weigh is None:
        return
    accumulator, dimension = linearization.accumulator, sample_set.stream.dimension
    block = Block(0, accumulator.size.replicates, 0, min(accumulator.size.points, accumulator.reduction.head))
    probed = min(dimension, _MOST_INPUTS_PROBED)
    probe = np.full((probed, 4, dimension), 0.5)
    probe[np.arange(probed), :, np.arange(probed)] = _FAR, _FARTHER, 1 - _FAR, 1 - _FARTHER
    logs = np.log(np.clip(sample_set.source.weigh(probe.reshape(-1, dimension)), 1e-300, 1e300)).reshape(probed, 2, 2)
    columns, sides = np.nonzero(np.diff(logs)[..., 0] > 0.5 * np.log(_FAR / _FARTHER))
    if not columns.size:
        return
    valid = ~np.isnan(accumulator.head()[0]).any(axis=(0, 1))
    points, sizes = (
        Points(sample_set.source, sample_set.stream).in_cube(block, 0, block.size)[valid],
        _sizes(linearization),
    )
    narrow = [
        column
        for column, side in zip(columns, sides, strict=True)
        if (2 * sizes[:, _first_percent(points[:, column] * (1 - 2 * side))].mean(axis=1) > sizes.mean(axis=1)).any()
    ]
    yield from (inference.campaign.hierarchy.inputs.names[column] for column in dict.fromkeys(narrow))


def _first_percent(keys: Floats) -> Integers:
    return np.argsort(keys)[: max(len(keys) // 100, 3)]


def _head_weights(accumulator: Accumulator) -> Floats:
    values, weights = accumulator.head()
    assert weights is not None
    return weights[~np.isnan(values).any(axis=(0, 1))]


def _sizes(linearization: Linearization) -> Floats:
    return np.abs(linearization.head[..., 0])


def _tail_index(sizes: Floats) -> float:
    """Hill's estimate of k, for a tail in which the largest of n grows as n^k. Above 1/2 there is no variance."""
    top = np.sort(sizes[sizes > 0])[-int(2 * np.sqrt(len(sizes))) :]
    return float(np.log(top[1:] / top[0]).mean()) if len(top) > 10 else 0.0
