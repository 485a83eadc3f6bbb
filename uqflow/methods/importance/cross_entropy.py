"""A proposal for a rare event, by the cross-entropy method (Rubinstein 1997).

Each round fits the proposal to the samples that came as close to the event as the best tenth of the last round, until
the event itself is common. The proposal is a mixture of normals in the inputs' normal scores, so that it can follow
several ways to the event at once. None is narrower than the inputs, which would give the weights a heavy tail. One is
centred on the inputs and reaches as far as the event in every direction, for the ways that the others have missed.

With the `(n, d)` scores z of all rounds, the inputs' density p, and the proposals q_t that were tried,

    weights    w = p(z) / mean_t q_t(z)
    elites     e = w for the samples that come close enough, and else 0; the largest are capped
    a cluster  c = Σ e z / Σ e,   s² = Σ e |z - c|² / (d Σ e),   with m = (Σ e)² / Σ e² effective samples
    centre     c_j max(1 - λ / (m c_j²), 0),  with the garrote's threshold λ
    spread     s if s² > 1 + 2 √(2 / (m d)), and else 1
    proposal   0.1 p + 0.9 (0.25 the broad normal + 0.75 the clusters' normals)
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._util.types import Floats
from ...placement.mixture import Component, Mixture
from ...placement.proposal import TrialSample, effective_count
from ...problem.marginals import Transform
from ...statistics import Statistic
from ...statistics.weighted_cdf import Tail
from ...statistics.weighted_sample import contributions
from .guide import Guide

_MOST_ROUNDS, _MOST_SPLITS = 16, 4
_ELITE_SHARE, _LEAST_ELITES = 0.1, 12
# This share of the final samples comes from the inputs themselves, so no weight is above its inverse.
_DEFENSIVE_SHARE = 0.1
_BROAD_SHARE = 0.25
# Once the event is common, rounds go on until the fit rests on this many effective samples, and as many per input.
_ENOUGH_TO_FIT, _ENOUGH_PER_INPUT, _MOST_FURTHER_ROUNDS = 40, 8, 3
_WIDENING, _WIDEST = 1.6, 4.1


class CrossEntropy:
    """Give `update` a trial of the proposal that it is `trying`, until that is `None` or no more can be spared."""

    def __init__(self, inputs: Transform, dimension: int) -> None:
        self._inputs, self._dimension = inputs, dimension
        self._own: Component = np.zeros(dimension), 1.0, _DEFENSIVE_SHARE
        self._fitted = Mixture.of(inputs, [self._own])
        self.trying: Mixture | None = self._fitted
        self._tried: list[tuple[Mixture, TrialSample]] = []
        self._further = _MOST_FURTHER_ROUNDS

    @property
    def proposal(self) -> Mixture:
        fitted = self._fitted
        parts = zip(fitted.centres, fitted.spreads, fitted.shares * (1 - _DEFENSIVE_SHARE), strict=True)
        return Mixture.of(self._inputs, [self._own, *parts])

    def update(self, trial: TrialSample, guide: Guide, first: Floats) -> None:
        """`first` has the `(outputs, n)` values of the very first trial."""
        assert self.trying is not None
        self._tried.append((self.trying, trial))
        pooled, flipped = _pooled(self._tried), [_mostly_happens(*pair) for pair in guide.each(first)]
        steps = [
            _elites(statistic, values, pooled.weights, len(trial.weights), flipped=flip)
            for (statistic, values), flip in zip(guide.each(pooled.values), flipped, strict=True)
        ]
        elites, arrived = zip(*steps, strict=True)
        found = [
            _components(pooled.points[weight > 0], weight[weight > 0])
            for weight in elites
            if np.count_nonzero(weight) > 1
        ]
        if found:
            self.trying = self._fitted = Mixture.of(self._inputs, [one for components in found for one in components])
        elif self.trying.spreads.max() * _WIDENING <= _WIDEST:  # the output is flat wherever the samples went
            self.trying = replace(self.trying, spreads=self.trying.spreads * _WIDENING)
        else:
            self.trying = None
        enough = min(map(effective_count, elites)) >= _ENOUGH_TO_FIT + _ENOUGH_PER_INPUT * self._dimension
        if len(self._tried) == _MOST_ROUNDS or (all(arrived) and (enough or not self._further)):
            self.trying = None
        self._further -= all(arrived)


def _pooled(tried: list[tuple[Mixture, TrialSample]]) -> TrialSample:
    """All rounds as one sample of the average proposal (Veach and Guibas 1995), with its points as normal scores."""
    scores = np.concatenate([mixture.scores(trial.points.copy()) for mixture, trial in tried])
    logs = np.logaddexp.reduce([mixture.log_ratio(scores) for mixture, _ in tried]) - np.log(len(tried))
    return TrialSample(scores, np.concatenate([trial.values for _, trial in tried], axis=1), np.exp(-logs))


def _mostly_happens(statistic: Statistic, values: Floats) -> bool:
    """Whether it is the event's absence that is rare."""
    margin = statistic._margin(values[:, None])
    return margin is not None and bool(np.mean(margin > 0) > 0.5)


def _elites(
    statistic: Statistic, values: Floats, weights: Floats, latest: int, *, flipped: bool
) -> tuple[Floats, bool]:
    """Each sample's weight in the next fit, and whether those are the statistic's own rather than a step towards it.

    The last `latest` samples are the last round's.
    """
    enough = min(max(int(_ELITE_SHARE * latest), _LEAST_ELITES), latest // 3)
    wanted: np.ndarray
    if (margin := statistic._margin(values[:, None])) is not None:
        closeness, wanted = (-margin[:, 0], margin[:, 0] <= 0) if flipped else (margin[:, 0], margin[:, 0] > 0)
    elif statistic._tail:
        side, probability = statistic._tail
        closeness = side * values
        wanted = closeness >= Tail(closeness[None], weights / len(weights)).quantile(probability)
    else:
        closeness = wanted = np.abs(
            values if statistic._central_moments else contributions(statistic, values[None], weights)[0]
        )
    if effective_count(wanted.astype(float)) >= enough:
        return weights * wanted, True
    return weights * (closeness > np.sort(closeness[-latest:])[-enough - 1]), False


def _components(scores: Floats, weights: Floats) -> list[Component]:
    """Normals for weighted samples. Half of the mixture is shared equally, lest a way that looks minor be lost."""
    # A few huge weights would otherwise decide the fit.
    weights = weights / weights.max()
    weights = np.minimum(weights, np.quantile(weights, 1 - len(weights) ** -0.5))
    clusters = _split(scores, weights, _MOST_SPLITS)
    share, reach = (1 - _BROAD_SHARE) / 2, np.sqrt(weights @ np.square(scores).mean(axis=1) / weights.sum())
    return [
        (np.zeros(scores.shape[1]), max(reach, 1.0), _BROAD_SHARE),
        *(
            (centre, spread, share * (weight / weights.sum() + 1 / len(clusters)))
            for centre, spread, weight in clusters
        ),
    ]


def _split(scores: Floats, weights: Floats, splits: int) -> list[Component]:
    """Halve a cluster along its longest axis, for as long as that is wider than chance makes a standard normal's."""
    count, dimension = effective_count(weights), scores.shape[1]
    shares = weights / weights.sum()
    centre = shares @ scores
    _, lengths, axes = np.linalg.svd((scores - centre) * np.sqrt(shares)[:, None], full_matrices=False)
    side = (scores - centre) @ axes[0] > 0
    if splits and lengths[0] > 1.05 + np.sqrt(dimension / count) and 2 <= side.sum() <= len(side) - 2:
        return [cluster for part in (side, ~side) for cluster in _split(scores[part], weights[part], splits - 1)]
    variance = np.square(lengths).sum() / dimension
    spread = np.sqrt(variance) if variance > 1 + 2 * np.sqrt(2 / count / dimension) else 1.0
    return [(_denoised(centre * np.sqrt(count)) / np.sqrt(count), spread, weights.sum())]


def _denoised(estimates: Floats) -> Floats:
    """Shrink estimates of unit variance by the garrote whose threshold has the least Stein's unbiased risk.

    The variance of the weights grows exponentially with the squared error of a centre, summed over all inputs.
    """
    squares, cuts = np.maximum(np.square(estimates), 1e-300), np.array([0, 1, 2, 4, 8, 16.0])[:, None]
    risks = np.where(squares > cuts, 2 + cuts * (cuts + 2) / np.maximum(squares, cuts), squares).sum(axis=1)
    cut = cuts[np.argmin(risks), 0]
    return estimates * (1 - cut / np.maximum(squares, cut))
