"""Runs that are not part of a study's fair sample: which to keep, what they stand for, and whether to believe them.

All distances are between `(n, d)` coordinates. The `reference` is a large sample of the inputs' distribution.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import distance

from ..._util.types import Floats, Integers
from ...surrogates.base import detrended
from ...surrogates.blend import LEAST_RUNS
from ...surrogates.gaussian_process import MOST_RUNS
from ...surrogates.level import Level, ModelRuns
from ...surrogates.runs import principal_axes
from ...surrogates.space import Space

_MOST_KEPT, _POINTS_FOR_SPACING = 2 * MOST_RUNS, 256
_TWIN, _TWINS_BY_CHANCE = 0.1, 0.25
# In standard errors, of the typical run and of a line through all; then as shares of the output's spread.
_TYPICAL_MISFIT, _ALONG_A_LINE = 4, 5
_LEAST_MISFIT, _LARGE = 1e-4, 0.1
_LEAST_COMPARED = 3
# Kuiper's statistic of a fair sample passes this over √n once in 500 draws.
_BY_CHANCE, _LEAST_MISMATCH, _FAR = 2.2, 0.3, 2.0


def spread_out(held: Floats, offered: Floats, reference: Floats) -> Integers:
    """Which of the `offered` points to use beside those `held`, in an order in which the first few are like all.

    A run with a near twin is predicted by it, and would flatter cross-validation. So where more runs have one
    than chance explains, only one of each two is used.
    """
    order = np.random.default_rng(0).permutation(len(offered))[:_MOST_KEPT]
    points = np.vstack([held[:_MOST_KEPT], offered[order]])
    if not (len(order) and points.shape[1]):
        return order
    spacing = np.median(distance.cdist(reference[:_POINTS_FOR_SPACING], points).min(axis=1))
    close = np.tril(distance.cdist(points, points) < _TWIN * spacing, -1)[-len(order) :]
    of_held, of_offered = close[:, : -len(order)].any(axis=1), close[:, -len(order) :].any(axis=1)
    of_held &= of_held.sum() > _TWINS_BY_CHANCE * min(len(held), len(order))
    of_offered &= of_offered.mean() > _TWINS_BY_CHANCE
    return order[~(of_held | of_offered)]


def nearest_weights(points: Floats, reference: Floats) -> Floats:
    """Halfway between equal weights and the share of the inputs to which each point is the nearest."""
    nearest = distance.cdist(reference, points[:_MOST_KEPT]).argmin(axis=1) if points.shape[1] else np.zeros(1, int)
    return (np.bincount(nearest, minlength=len(points)) / len(nearest) + 1 / len(points)) / 2


def unlike_the_inputs(points: Floats, reference: Floats) -> bool:
    """Whether some range of an input holds far too many of the points or too few, or most inputs are far from all."""
    points, limit = points[:_MOST_KEPT], max(_BY_CHANCE / np.sqrt(len(points)), _LEAST_MISMATCH)
    for own, wanted in zip(np.sort(points, axis=0).T, np.sort(reference, axis=0).T, strict=True):
        both = np.append(own, wanted)
        if np.ptp(np.searchsorted(own, both) / len(own) - np.searchsorted(wanted, both) / len(wanted)) > limit:
            return True
    if not points.shape[1]:
        return False
    to_runs, to_as_many = (
        distance.cdist(reference[-_POINTS_FOR_SPACING:], own).min(axis=1).mean()
        for own in (points, reference[: len(points)])
    )
    return bool(to_runs > _FAR * to_as_many)


def contradict(space: Space, first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> bool:
    """Whether two sets of `(n, width)` inputs and `(n, outputs)` values cannot be of one model.

    A fit to a grid is too sure of itself between its levels. So it is not enough that one set mispredicts the other.
    Either each does so by far, or the errors follow a line in the output, as those of another unit or mesh do.
    """
    (x, y), (other_x, other_y) = sorted((first, second), key=lambda runs: -len(runs[0]))
    if min(len(y), 2 * len(other_y)) < LEAST_RUNS:
        return False
    scores = _leading_scores(np.vstack([y[:MOST_RUNS], other_y[:MOST_RUNS]]))[:, None]
    points = space(x[:MOST_RUNS]), space(other_x[:MOST_RUNS])
    larger, smaller = zip(points, np.split(scores, [len(points[0])]), strict=True)
    predicted, errors, stderr = _predicted(space, larger, smaller)
    if len(errors) < _LEAST_COMPARED:
        return False
    rest = detrended((np.hstack([np.ones_like(predicted), predicted]) / stderr)[None], errors / stderr)
    scatter, along = np.square(rest).sum() / (len(rest) - 2), np.square(errors / stderr - rest).sum()
    if along > _ALONG_A_LINE**2 * max(scatter, 1) and (scatter < _TYPICAL_MISFIT or along > 2 * len(rest) * scatter):
        return True
    return _by_far(errors, stderr) and (len(other_y) < LEAST_RUNS or _by_far(*_predicted(space, smaller, larger)[1:]))


def _predicted(
    space: Space, runs: tuple[Floats, Floats], others: tuple[Floats, Floats]
) -> tuple[Floats, Floats, Floats]:
    """Predictions of those `others` that lie near the range of the runs, their errors, and their standard errors."""
    (points, scores), n = runs, len(runs[0])
    outside = np.maximum(points.min(axis=0) - others[0], others[0] - points.max(axis=0))
    at, wanted = (own[(outside <= np.ptp(points, axis=0) / 4).all(axis=1)] for own in others)
    if not len(at):
        return wanted, wanted, wanted
    fitted = ModelRuns(points, scores, np.zeros((n, 1, 0)), np.full(n, 1 / n))
    level, none = Level(fitted, space.recurrence, most_runs=MOST_RUNS, thorough=False), np.zeros((len(at), 1, 0))
    predicted = level.limits.clipped(level(at, none, replicates=0)[0])
    return predicted, wanted - predicted, np.hypot(level.stderr(at, none), _LEAST_MISFIT)


def _by_far(errors: Floats, stderr: Floats) -> bool:
    return not len(errors) or bool(np.median(np.abs(errors) / np.maximum(_TYPICAL_MISFIT * stderr, _LARGE)) > 1)


def _leading_scores(values: Floats) -> Floats:
    """Those of the first principal component, of unit variance, with each output in its own range."""
    deviations = values - values[0]
    deviations /= np.abs(deviations).max(axis=0) + 1e-300
    deviations -= deviations.mean(axis=0)
    if not deviations.any():
        return deviations[:, 0]
    scores = deviations @ principal_axes(deviations, 1)[1][0]
    return scores / scores.std()
