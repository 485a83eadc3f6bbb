"""Taking a fitted polynomial out of a sample set's samples, where that is seen to lower their error.

With the `(replicates, points, inputs)` points x, and g_r fitted to a model f on the replicates other than r,

    mean_r = (1/n) Σ_i (f(x_ri) - g_r(x_ri) + E g_r)

over the replicate's n points. E g_r is exact and g_r is independent of those points, so the correction has a mean of
zero. The `corrections` are its `(replicates, outputs, models, cells)` sums. An output keeps them if they divide its
`_error` by more than `_LEAST_GAIN`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._util.types import Floats
from ...accumulators.accumulator import Accumulator
from ...accumulators.features import MEAN
from ...inference import qmc_rate
from ...inference.linearization import Linearization
from ...problem import Inputs
from ...record.record import SampleSet
from ...samplers.base import Draw
from ...surrogates.controls.smooth import SmoothControl, fit_smooth
from ...surrogates.controls.terms import MOST_TERMS, RUNS_PER_TERM

_LEAST_SAMPLES, _MOST_OUTPUTS = 48, 8
# The driver evaluates the polynomial at every point. This many values take it about a third of a second, so a
# larger group gets fewer terms.
_MOST_VALUES, _LEAST_TERMS = 2**25, 12
_POINTS_AT_ONCE = 2**10
# Once a surrogate with a growth factor has gained this much, one without is not tried.
_LEAST_GAIN, _AMPLE_GAIN = 1.15, 15


def smoothed(sample_set: SampleSet, inputs: Inputs) -> Accumulator:
    """The set's last accumulator, with the polynomial taken out of its means if that helps; for the mean alone."""
    accumulator = sample_set.accumulators[-1]
    if sample_set.smoothed is None or (sample_set.smoothed.members, sample_set.smoothed.size) != (
        accumulator.members,
        accumulator.size,
    ):
        sample_set.smoothed = _smooth(sample_set, accumulator, inputs)
    return sample_set.smoothed if sample_set.smoothed.corrected else accumulator


def _smooth(sample_set: SampleSet, accumulator: Accumulator, inputs: Inputs) -> Accumulator:
    size, dimension, outputs = accumulator.size, sample_set.placement.stream.dimension, accumulator.estimands
    kept = min(size.points, accumulator.reducer.early_points)
    affordable = _MOST_VALUES // (size.samples * outputs) - dimension // 2
    terms = min(MOST_TERMS, size.replicates * kept // RUNS_PER_TERM, affordable)
    corrections = np.zeros((size.replicates, outputs, len(accumulator.members), accumulator.cell_counts.shape[1]))
    # Where samples were skipped, the polynomial's mean over the rest is no longer zero.
    if (
        size.samples < _LEAST_SAMPLES
        or terms < _LEAST_TERMS
        or outputs > _MOST_OUTPUTS
        or accumulator.count < size.samples
    ):
        return accumulator.less(corrections)
    draws = [
        sample_set.sampler.sequence(dimension, sample_set.placement.stream.replicate_seed(r))
        for r in range(size.replicates)
    ]
    points = np.array([draw(0, kept) for draw in draws])
    values = accumulator.early_features()[:, MEAN].reshape(outputs, -1, size.replicates, kept)
    self_similar, cell = sample_set.sampler.self_similar, size.points // corrections.shape[-1]
    plain = _error(accumulator, self_similar)
    least = plain / _LEAST_GAIN
    for grows in (True, False):
        fits = [
            fit_smooth(points, output, inputs._tailed[:dimension], terms, grows=grows) if worth_trying else []
            for output, worth_trying in zip(values, least > plain / _AMPLE_GAIN, strict=True)
        ]
        if any(fits):
            sums = _sums(fits, draws, points, np.zeros_like(corrections), cell)
            errors = _error(accumulator.less(sums), self_similar)
            corrections[:, errors < least] = sums[:, errors < least]
            least = np.minimum(least, errors)
    return accumulator.less(corrections)


def _sums(fits: Sequence[list[SmoothControl]], draws: Sequence[Draw], first: Floats, sums: Floats, cell: int) -> Floats:
    """Add each output's centred control to its `sums` over cells. `first` holds each replicate's earliest points."""
    count = cell * sums.shape[-1]
    step = min(count, _POINTS_AT_ONCE)
    for replicate, draw in enumerate(draws):
        for start in range(0, count, step):
            block = first[replicate] if step == first.shape[1] else draw(start, step)
            for output, fitted in enumerate(fits):
                if fitted:
                    centred = fitted[replicate](block) - fitted[replicate].mean[:, None]
                    own = centred.reshape(len(centred), -1, min(cell, step)).sum(axis=-1)
                    sums[replicate, output, :, start // cell :][:, : own.shape[1]] += own
    return sums


def _error(accumulator: Accumulator, self_similar: bool) -> Floats:
    """The variance of what the cheaper models leave of the finest, by the curve rather than by a few replicates."""
    coefficients = np.zeros((accumulator.estimands, accumulator.reducer.features.count, accumulator.members[-1] + 1))
    coefficients[:, MEAN] = 1
    columns = list(range(len(accumulator.members)))
    factor, _ = qmc_rate.measure(Linearization(accumulator, coefficients), columns, self_similar=self_similar)
    assert factor.decay is not None
    return factor.root[-1, :, -1, -1] ** 2 * factor.decay[:, -1, accumulator.size.points.bit_length() - 1]
