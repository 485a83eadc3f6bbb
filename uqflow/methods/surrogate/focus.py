"""Spending the runs where a rare event happens. The surrogate, which costs nothing, finds that region.

Let n_k of the `(n, d)` normal scores z come from the proposal q_k, which may be the inputs' own density p. All are
taken for one sample of the average proposal (Veach and Guibas 1995), so that no weight is large by chance:

    w_i ∝ 1/Σ_k n_k q_k(z_i)/p(z_i)          Σ_i w_i = 1

With N runs of the truth, an event of probability P is rare if

    min(P, 1 - P) < clip(`FEW_EVENTS`/N, `ALWAYS_RARE`, `NEVER_RARE`)
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count

import numpy as np
from scipy import special

from ... import tuning
from ..._util.types import Floats
from ...placement.mixture import Mixture
from ...placement.proposal import TrialSample
from ...problem import Inputs
from ...samplers import Sobol
from ...statistics import Statistic
from ...surrogates.distribution import SurrogateDistribution
from ...surrogates.hierarchy import Surrogates, WeightedPoints
from ...surrogates.surrogate import predicted
from ..importance.cross_entropy import CrossEntropy
from ..importance.guide import Guide

_POINTS_OF_EACH, _TRIAL_POINTS = 2**13, 1024


def towards(surrogates: Surrogates, inputs: Inputs, statistics: Sequence[Statistic], seed: int) -> Mixture:
    """A proposal for these events, by the cross-entropy method on trial runs of the surrogate."""
    fit, first = CrossEntropy(inputs._transform, inputs.dimension), None
    for number in count(1):
        if (trying := fit.trying) is None:
            break
        points = Sobol().points(_TRIAL_POINTS, inputs.dimension, seed=100 * seed + number)
        values = predicted(surrogates, trying.transform(points.copy())).T
        first = first or (Guide.of(statistics, values), values)
        fit.update(TrialSample(points, values, trying.weigh(points.copy())), *first)
    return fit.proposal


def rare_parts(distribution: SurrogateDistribution, statistics: Sequence[Statistic], runs: float) -> list[Statistic]:
    """Those whose event so many runs of the truth would seldom show, or seldom miss."""
    limit = np.clip(tuning.FEW_EVENTS / runs, tuning.ALWAYS_RARE, tuning.NEVER_RARE)
    rare = []
    for part in (part for statistic in statistics for part in statistic._parts() if part._of_event):
        probability = part._tail[1] if part._tail else distribution.assess(part, slice(None))[0].value
        if np.min(np.minimum(probability, 1 - probability)) < limit:
            rare.append(part)
    return rare


def mixture_weights(scores: Floats, counts: Sequence[tuple[Mixture | None, int]]) -> Floats:
    """Weights that sum to one, for points of which so many came from each proposal, or from the inputs themselves."""
    logs = [(own.log_ratio(scores) if own else np.zeros(len(scores))) + np.log(size) for own, size in counts if size]
    weights = np.exp(-np.logaddexp.reduce(logs))
    return weights / weights.sum()


def focused_quadrature(inputs: Inputs, proposal: Mixture, seed: int) -> WeightedPoints:
    """A net from the inputs' own distribution and one from the proposal, as one weighted sample."""
    plain = special.ndtri(Sobol().points(_POINTS_OF_EACH, inputs.dimension, seed=seed))
    focused = proposal.scores(Sobol().points(_POINTS_OF_EACH, inputs.dimension, seed=seed + 1))
    scores = np.stack([plain, focused], axis=1).reshape(-1, inputs.dimension)  # any stretch is like the whole
    weights = mixture_weights(scores, [(None, 1), (proposal, 1)])
    return WeightedPoints(inputs._transform.of_scores(scores), weights)
