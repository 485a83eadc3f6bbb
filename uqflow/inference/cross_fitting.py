"""The weighted sum over groups, and its error.

Weights fitted to the samples they weigh bias the estimate and shrink its error bar. Here each fold is weighed by
weights fitted to the other folds, and the error is measured from those out-of-fold residuals.

For each estimand, group g has n_g samples with the `(models,)` influences x_i and their mean m_g. Its part p, a fold or
one of R replicates, has the share s_p of them, the mean m_gp, and the weights w_gp that were fitted without its fold.
Their average over the first group's parts is w_g, and those parts fill K folds.

    estimate = Σ_g (w_gᵀ m_g + Σ_p s_p (w_gp - w_g)ᵀ (m_gp - m_g))
    V_g      = Σ_p Σ_(i in p) (w_gpᵀ (x_i - m_g))² / ((n_g - 1) n_g)        random sampling
    V_g      = Σ_p s_p (w_gpᵀ (m_gp - m_g))² / (R - 1)                      replicates
    variance = Σ_g V_g + (K - 1) Σ_p s_p (Σ_g (w_gp - w_g)ᵀ m_g)²           the last is the weights' jackknife

Random sampling pools the squares, and their n - 1, over every stream that holds the group. V_g is then raised for
sample variances, understated residuals, stopping, replicates that agree by chance, and unseen events.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import tuning
from .._util.types import Floats, Members
from ..accumulators.accumulator import Accumulator
from ..accumulators.blocks import FOLDS
from ..accumulators.features import MEAN
from ..allocation.design import Design
from .covariance import CovarianceEstimate
from .folds import Folds
from .linearization import Linearization
from .qmc_rate import least_variance


@dataclass(frozen=True)
class Term:
    """One group's share: its `(estimands, models)` weights, and the variance it adds with its degrees of freedom.

    `fold_weights` are those fitted without each fold. `fold_scatter` is the squared relative error of the variance,
    judged by how it differs between folds. For the frequency of an event, `events` is about how many samples make up
    that variance; else it is zero.
    """

    linearization: Linearization
    members: Members
    weights: Floats
    fold_weights: Floats
    variance: Floats
    freedom: Floats | float
    fold_scatter: Floats | float = 0
    events: Floats | float = 0

    def share(self, gradient: Floats) -> Floats:
        """What the group adds to each estimand, to first order."""
        columns, features = (
            self.linearization.columns(self.members),
            self.linearization.accumulator.reducer.followed_features,
        )
        centres = np.tile(features.centre[columns] / features.unit, len(features.declared))
        means = np.einsum("qfm,qm->qf", self.linearization.unbiased_means[..., columns], self.weights)
        means[:, MEAN] += np.vecdot(centres.T, self.weights)
        return np.vecdot(means, gradient)

    def shape(self) -> tuple[Floats, Floats]:
        """The skewness and the kurtosis (3 for a normal) of the group's earliest samples; zero if they do not vary.

        The skewness is zero too if its tail ends in tied values, as an indicator's does, and is replicated: such a
        tail does not skew the mean of a balanced set of points.
        """
        values = np.einsum(
            "qnm,qm->qn", self.linearization.early[..., self.linearization.columns(self.members)], self.weights
        )
        centred = values - values.mean(axis=1, keepdims=True)
        spread = np.sqrt(np.mean(centred * centred, axis=1, keepdims=True))
        standard = np.divide(centred, spread, out=np.zeros_like(centred), where=spread > 0)
        squares = standard * standard
        skewness = np.mean(squares * standard, axis=1)
        if self.linearization.accumulator.replicated:
            top = np.sort(standard * np.sign(skewness)[:, None], axis=1)[:, -8:]
            skewness *= top[:, 0] < top[:, -1]
        return skewness, np.mean(squares * squares, axis=1)


@dataclass(frozen=True)
class Combination:
    """`sums` is `(estimands, features, pool)`: each model's estimates, weighted and summed over the groups."""

    sums: Floats
    terms: tuple[Term, ...]

    @property
    def variance(self) -> Floats:
        return np.sum([term.variance for term in self.terms], axis=0)


def combine(
    design: Design,
    accumulators: Sequence[Accumulator],
    covariances: CovarianceEstimate,
    declared: Floats,
    *,
    stopping_inflation: float = 0,
) -> Combination:
    """Combine one accumulator per group of the design. An accumulator may hold more models than its group uses.

    `declared` is `(estimands, pool)`: the exact means of the design's known models, measured from their centres, and
    zero for the others. If the sampling was steered by this very error bar, `stopping_inflation` is the least factor
    on a replicated group's variance.
    """
    linearizations = [covariances.linearization(accumulator) for accumulator in accumulators]
    counts = np.array(
        [accumulator.size.samples if covariances.replicated else accumulator.count for accumulator in accumulators],
        dtype=float,
    )
    outputs = len(covariances.coefficients)
    if design.directions:
        replicates = (
            np.array([accumulator.size.replicates for accumulator in accumulators]) if covariances.replicated else None
        )
        by_fold = covariances.training_system(design).weights(counts, replicates)[:FOLDS]
    else:
        by_fold = np.broadcast_to(design.space(counts)[:, -1], (FOLDS, outputs, len(design.slots)))
    lead = linearizations[0]
    overall = lead.average(_by_part(by_fold, lead)) if design.directions else by_fold[0]

    sums, jackknifed, terms = np.zeros_like(covariances.coefficients), np.zeros((FOLDS, outputs)), []
    for members, linearization, weights, folded in zip(
        design.groups, linearizations, design.split(overall), design.split(by_fold), strict=True
    ):
        columns = linearization.columns(members)
        means = linearization.unbiased_means[..., columns]
        means[:, MEAN] -= declared[:, list(members)]
        sums[..., list(members)] += weights[:, None] * means
        jackknifed += np.einsum("pqm,qfm->pq", folded - weights, means * linearization.coefficients[..., columns])
        if design.directions:
            # What remains of weighing each part by its own fold's weights, once the overall weights are applied.
            excess = (_by_part(folded, linearization) - weights) * linearization.shares[:, None, None]
            sums[..., list(members)] += np.einsum(
                "pqm,pqfm->qfm", excess, linearization.feature_deviations[..., columns]
            )
        measure: Callable[..., Any] = _replicated_error if covariances.replicated else _random_error
        term = Term(linearization, members, weights, folded, *measure(linearization, members, folded, covariances))
        if design.directions:
            term = replace(term, variance=term.variance * covariances.residual_inflation(members))
        if covariances.replicated:
            term = _inflated_for_stopping(term, covariances, stopping_inflation) if stopping_inflation else term
            least = (
                least_variance(linearization, columns, weights, self_similar=covariances.self_similar)
                / linearization.parts
            )
            term = replace(term, variance=np.maximum(term.variance, least))
        terms.append(_allowing_for_unseen(term, covariances) if covariances.counts_events.any() else term)
    # The jackknife's measure of how far the estimate moves with the weights. It is large when they were fitted to
    # samples unlike the rest, which those samples' own residuals cannot show.
    of_weights = (min(lead.parts, FOLDS) - 1) * lead.average(np.square(_by_part(jackknifed, lead)))
    return Combination(sums, (replace(terms[0], variance=terms[0].variance + of_weights), *terms[1:]))


def _by_part(by_fold: Floats, linearization: Linearization) -> Floats:
    return Folds(len(linearization.counts), FOLDS).held_out(by_fold)


def _part_residuals(linearization: Linearization, members: Members, by_fold: Floats) -> Floats:
    """Each part's weighted mean less the whole's, `(parts, estimands)`."""
    return (linearization.deviations[..., linearization.columns(members)] * _by_part(by_fold, linearization)).sum(
        axis=-1
    )


def _random_error(
    own: Linearization, members: Members, by_fold: Floats, covariances: CovarianceEstimate
) -> tuple[Floats, float, Floats]:
    sources = covariances.sources(members)
    scatter = np.zeros(by_fold.shape[:2])
    for source in sources:
        within = source.rows[..., source.columns(members)] @ _by_part(by_fold, source)[..., None]
        folds = Folds(len(source.counts), FOLDS).of_part  # a comparison also takes replicates for a random sample
        np.add.at(scatter, folds, np.square(within).sum(axis=(2, 3)))
        np.add.at(scatter, folds, source.counts[:, None] * np.square(_part_residuals(source, members, by_fold)))
    n, freedom = own.count, sum(source.count - 1 for source in sources)
    total = scatter.sum(axis=0)
    variance, fold_scatter = total / freedom / n, FOLDS * (scatter / np.where(total > 0, total, 1)).var(axis=0, ddof=1)
    if covariances.pairwise:
        largest = max(sources, key=lambda source: source.count)
        pairwise = largest.pairwise_root[..., largest.columns(members)] @ by_fold.mean(axis=0)[..., None]
        variance += np.square(pairwise).sum(axis=(1, 2)) / (n * (n - 1))
    return variance, freedom, fold_scatter


def _replicated_error(
    own: Linearization, members: Members, by_fold: Floats, covariances: CovarianceEstimate
) -> tuple[Floats, float]:
    freedom = own.parts - 1
    variance = own.shares @ np.square(_part_residuals(own, members, by_fold)) / freedom
    weights = by_fold.mean(axis=0)
    plain = np.square(covariances.sample_root(members) @ weights[..., None]).sum(axis=(1, 2))
    for output in np.flatnonzero(variance < 1e-20 * plain):
        # Outputs with few values can tie in all replicates by chance. The next point might break the tie.
        values = own.early[output][:, own.columns(members)] @ weights[output]
        if 2 * len(np.unique(values)) <= len(values):
            variance[output] = (np.ptp(values) / own.count) ** 2
    return variance, freedom


def _inflated_for_stopping(term: Term, covariances: CovarianceEstimate, stopping_inflation: float) -> Term:
    """A study that stops on the spread of a few replicates tends to stop when they happen to agree.

    The curve of convergence rests on many more differences and shares little of that chance, so a spread below it is
    raised halfway towards it. A skewed output also tends to stop before its tail is seen, which adds to the error.
    The curve can itself be far too high, which is why the raise is limited.
    """
    expected = covariances.variance_by_curve(term.members, term.weights, term.linearization.accumulator.size)
    raised = np.maximum((term.variance + expected) / 2, term.variance) * (
        stopping_inflation + tuning.INFLATION_PER_SKEWNESS * abs(term.shape()[0])
    )
    raised = np.minimum(raised, tuning.MOST_INFLATION * term.variance)
    return replace(term, variance=raised)


def _allowing_for_unseen(term: Term, covariances: CovarianceEstimate) -> Term:
    """Add the variance of one imagined event, and take the degrees of freedom from the number of events."""
    n, one = term.linearization.count, np.square(covariances.unseen(term.members) * term.weights).max(axis=1)
    seen = n * np.square(covariances.sample_root(term.members) @ term.weights[..., None]).sum(axis=(1, 2))
    events = 1 + np.divide(seen, one, out=np.full_like(one, n), where=one > 0)
    freedom = np.minimum(term.freedom, np.where(covariances.counts_events, freedom_of_events(events), np.inf))
    return replace(
        term, variance=term.variance + one / n**2, freedom=freedom, events=events * covariances.counts_events
    )


def freedom_of_events(events: Floats) -> Floats:
    """With k events, the imagined one included, Student's interval at max(k, 3) degrees is close to Poisson's.

    With none seen, it ends near the 3/n of the rule of three. A quantile's slope is known to about 4 sqrt(k) degrees.
    """
    return np.maximum(np.minimum(events, 4 * np.sqrt(events)), 3)
