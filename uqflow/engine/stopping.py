"""From the user's goal to what a plan aims at, and whether it has been reached."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.types import Floats
from ..allocation.target import VarianceTarget
from ..inference.covariance import CovarianceEstimate
from ..inference.reliability import assess_reliability
from ..statistics import Quantile, Statistic
from ..statistics.events import MEAN, MOST_TAIL_ERROR, SLOPE
from .estimation import Inference, RunningEstimate
from .goal import Goal


def aim(
    goal: Goal,
    inference: Inference,
    covariances: CovarianceEstimate,
    primitives: Floats,
    current: RunningEstimate | None,
) -> VarianceTarget:
    """The goal in the campaign's units. A budget alone weighs each output by its variance under plain sampling."""
    plain = np.square(covariances.sample_root((inference.truth,))[:, 0, 0])
    if not goal.seeks_accuracy:
        return VarianceTarget(np.where(plain > 0, plain, 1), goal.budget)
    variance = current.variance if current else plain / (covariances.freedom((inference.truth,)) + 1)
    value = np.abs(inference.statistic.value(primitives))
    # A value that is lost in its error may be as large as that error, and more samples will tell.
    size = np.maximum(value, np.sqrt(variance) / 2)
    allowed = goal.allowed_error(size * inference.unit) / inference.unit
    if isinstance(inference.statistic, Quantile):  # however loose the tolerance, the samples must reach past it
        resolved = MOST_TAIL_ERROR * inference.statistic.tail * primitives[:, SLOPE]
        allowed = np.minimum(allowed, np.where(resolved > 0, resolved, np.inf))
    return VarianceTarget(np.where(allowed > 0, np.maximum(allowed, 1e-140) ** 2, 1), goal.budget, sufficient=True)


def blind_samples(goal: Goal, statistic: Statistic, primitives: Floats) -> float:
    """How many samples to take of outputs that have not varied, which is no proof that they never will."""
    if not goal.seeks_accuracy:
        return np.inf
    if isinstance(statistic, Quantile):
        return max(1024, 2 / MOST_TAIL_ERROR**2 / statistic.tail)
    if goal.tolerance is None or not np.isin(primitives[:, MEAN], (0, 1)).all():
        return 1024
    # They look like indicators. An event not seen in n samples has a probability below 3/n, at 95% confidence.
    return float(np.clip(3 / goal.tolerance.min(), 1024, 2**17))


def tightened(target: VarianceTarget, margin: Floats | float) -> VarianceTarget:
    return replace(target, variances=target.variances * margin)


def reached(target: VarianceTarget, current: RunningEstimate) -> bool:
    """The plan's own measure must agree with the error bar, or a run would stop on a lucky estimate of its error."""
    return bool(
        target.ratio(np.maximum(current.variance, _expected_variances(current) * _stopping_margin(current))) <= 1
    )


def allowance(target: VarianceTarget, current: RunningEstimate, *, missed: bool) -> Floats:
    """The share of the target to plan for, so that `reached` is likely to hold afterwards."""
    # The caution c fades as the samples grow by a factor x, to 1 + (c - 1)/x; so x solves x = r (1 + (c - 1)/x).
    ratios = np.maximum(current.variance / target.variances, 1e-6)
    share = 2 / (1 + np.sqrt(1 + 4 * (_stopping_margin(current) - 1) / ratios))
    if missed:
        share *= np.clip(target.ratio(_expected_variances(current)) / (target.ratio(current.variance) or 1), 0.5, 0.98)
    return np.maximum(share, 0.25)


def _stopping_margin(current: RunningEstimate) -> Floats:
    return (
        np.ones_like(current.variance)
        if current.covariances.replicated
        else assess_reliability(current.combination).stopping_margin
    )


def _expected_variances(current: RunningEstimate) -> Floats:
    counts = np.array(
        [
            accumulator.size.samples if accumulator.replicated else accumulator.count
            for accumulator in current.accumulators
        ],
        dtype=float,
    )
    replicates = np.array([accumulator.size.replicates for accumulator in current.accumulators])
    return current.covariances.planning_system(current.design).variances(counts, replicates)
