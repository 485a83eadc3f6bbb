"""Spending the runs where an event is decided: where the surrogate is unsure on which side of it a point lies.

The surrogate has the margin m(x) inside the event, with the standard error σ(x). The cross-entropy method, run on
predictions plus their errors, gives a proposal that covers wherever the event may happen. On that proposal's
quadrature, with the weights w, the mass in doubt is

    U = Σ_j w_j Φ(-|m_j|/σ_j), or Σ_j w_j σ_j Φ(m_j/σ_j) for a CVaR, to which the whole tail matters

A run at c leaves σ_j² (1 - ρ_jc²), whatever its output, where ρ is the correlation of the errors. Each point of a batch
is the one that lowers U most, given those before it: stepwise uncertainty reduction, after Bect et al. (2012).
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import count

import numpy as np
from scipy import special

from ... import tuning
from ..._util.types import Floats, Integers
from ...placement.mixture import Mixture
from ...placement.proposal import TrialSample
from ...placement.stages import Focus
from ...samplers import Sobol
from ...statistics import CVaR, Statistic
from ...statistics.weighted_cdf import Tail
from ...surrogates.hierarchy import Surrogates
from ...surrogates.level import Level
from ...surrogates.surrogate import latent
from ..importance.cross_entropy import CrossEntropy
from ..importance.guide import Guide

_TRIAL_POINTS, _POINTS, _CANDIDATES = 1024, 2**14, 384
# The widened net shows a likelier event often enough.
_RARE = 0.02
_LEAST_BETWEEN = 3


def towards(surrogates: Surrogates, statistics: Sequence[Statistic], seed: int) -> Mixture:
    """A proposal for the events of these statistics."""
    inputs, rng = surrogates.space.inputs, np.random.default_rng(seed)
    fit, first = CrossEntropy(inputs._transform, inputs.dimension), None
    for number in count(1):
        if (trying := fit.trying) is None:
            break
        points = Sobol().points(_TRIAL_POINTS, inputs.dimension, seed=100 * seed + number)
        values, errors = latent(surrogates, trying.transform(points.copy()))
        values = (values + errors * rng.normal(size=(len(values), 1))).T
        first = first or (Guide.of(_events(statistics), values), values)
        fit.update(TrialSample(points, values, trying.weigh(points.copy())), *first)
    return fit.proposal


def next_focus(surrogates: Surrogates, statistics: Sequence[Statistic], runs: int, seed: int) -> Focus:
    """Where so many further runs of the truth go. The `surrogates` are focused on the statistics' events."""
    assert surrogates.focus is not None
    transform, rng = surrogates.space.inputs._transform, np.random.default_rng(seed)
    proposal = Mixture.from_table(transform, surrogates.focus)
    scores, weights = proposal.quadrature(_POINTS, seed)
    x = transform.of_scores(scores.copy())
    values, errors = latent(surrogates, x)
    ran = _truths_runs(surrogates)
    targets = list(_targets(_events(statistics), values, weights, ran))
    # Any other statistic is better served by the net.
    share = 1 if all(one._of_event for one in statistics) else 1 / 2
    batch = rng.permutation(np.resize(rng.permutation(len(targets)), min(int(share * runs), tuning.MOST_CHOSEN)))
    chosen = [np.zeros(0, dtype=int)]
    for (output, margins, of_runs, whole_tail), size in zip(
        targets, np.bincount(batch, minlength=len(targets)), strict=True
    ):
        doubts = weights * _doubt(margins, errors[:, output], whole_tail=whole_tail)
        doubts[np.concatenate(chosen)] = 0
        chain = surrogates.chain(next(surrogates.pieces(slice(output, output + 1)))[0])
        if size and not _at_a_limit(chain.levels[-1], of_runs) and len(rows := _drawn(doubts, rng)):
            points = surrogates.space(x[rows])
            correlations = chain.levels[-1].correlations(points, chain.cheaper(points))
            masses = np.maximum(doubts[rows], doubts.sum() / _CANDIDATES) * weights[rows] / doubts[rows]
            chosen.append(
                rows[_greedy(margins[rows], errors[rows, output], masses, correlations, size, whole_tail=whole_tail)]
            )
    rare = any(min(weights @ (margins > 0), weights @ (margins <= 0)) < _RARE for _, margins, _, _ in targets)
    return Focus(proposal, scores[np.concatenate(chosen)], near=share * rare)


def _events(statistics: Sequence[Statistic]) -> list[Statistic]:
    return [part for statistic in statistics for part in statistic._parts() if part._of_event]


def _truths_runs(surrogates: Surrogates) -> Floats:
    return np.vstack([part.values(part.scores[-1], slice(None)) for part in surrogates.components]).T


def _targets(
    events: Sequence[Statistic], values: Floats, weights: Floats, ran: Floats
) -> Iterator[tuple[int, Floats, Floats, bool]]:
    """For each event of each output: that output, the margins of the `values` and of those that the truth `ran` into,
    and whether the whole tail matters."""
    for event in events:
        if event._tail:
            side, probability = event._tail
            threshold = Tail(side * values.T, weights).quantile(probability)
            margins, of_runs = side * values - threshold, side * ran - threshold
        else:
            margins, of_runs = np.asarray(event._margin(values)), np.asarray(event._margin(ran))
        for output in range(values.shape[1]):
            yield output, margins[:, output], of_runs[:, output], isinstance(event, CVaR)


def _at_a_limit(level: Level, margins: Floats) -> bool:
    """Whether hardly any run lies between a floor or a cap and the event's boundary.

    Runs at the limit do not say how far away the boundary is. Only a fair sample then gives an honest answer.
    """
    values, inside = level.runs.values[:, 0], margins > 0
    free = inside[level.limits.free(values)]
    sides = (inside[values == limit] for limit in (level.limits.low, level.limits.high))
    return any(len(side) and np.count_nonzero(free == side[0]) < _LEAST_BETWEEN for side in sides)


def _doubt(margins: Floats, errors: Floats, *, whole_tail: bool) -> Floats:
    with np.errstate(all="ignore"):
        ratios = np.nan_to_num(margins / errors, nan=np.inf)
    return errors * special.ndtr(ratios) if whole_tail else special.ndtr(-np.abs(ratios))


def _drawn(masses: Floats, rng: np.random.Generator) -> Integers:
    """Distinct rows, in proportion to their masses, by systematic sampling."""
    if not masses.sum() > 0:
        return np.zeros(0, dtype=int)
    steps = (rng.random() + np.arange(_CANDIDATES)) / _CANDIDATES
    return np.unique(np.searchsorted(np.cumsum(masses) / masses.sum(), steps * (1 - 1e-12)))


def _greedy(
    margins: Floats, errors: Floats, masses: Floats, correlations: Floats, size: int, *, whole_tail: bool
) -> list[int]:
    """Up to `size` of the points, each the one that leaves the least mass in doubt."""
    left, chosen = correlations.copy(), list[int]()
    for _ in range(min(size, len(margins))):
        variances = np.maximum(left.diagonal(), 1e-12)
        after = np.sqrt(np.maximum(variances - np.square(left) / variances[:, None], 1e-12))
        doubts = _doubt(margins, errors * after, whole_tail=whole_tail) @ masses
        doubts[chosen] = np.inf
        chosen.append(best := int(np.argmin(doubts)))
        left -= np.outer(left[best], left[best]) / variances[best]
    return chosen
