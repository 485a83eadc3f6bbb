"""The statistics of some outputs, taken together as one vector-valued function of the features' means.

An estimand is h(μ), with μ its row of the truth's `(estimands, features)` means. With S the weighted sums over the
groups and a the `ModelScales.factors`, both `(estimands, features, pool)`,

    μ_f  = origin_f + Σ_m a_fm S_fm         origin is centre/unit for the mean, 0 for the variance, else the base
    c_fm = a_fm ∂h/∂μ_f                     the `coefficients` of model m's influence

A model of known mean is left out of that sum, and has c = 1 on its mean and 0 elsewhere. Its S_MEAN corrects h itself,
to first order: S_MEAN/(∂h/∂μ_f) is added to the first μ_f that h depends on.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.types import Floats, Integers, Mask, Members
from ..accumulators.features import DECLARED, MEAN, VARIANCE, Declared, Selection
from ..accumulators.scaling import OutputScaling
from ..statistics import Statistic
from ..statistics.base import Means, gradient_of, value_of


@dataclass(frozen=True)
class FeatureMeans:
    """The truth's `(estimands, features)` means, with the variance in place of the mean square.

    An estimand that hangs on a quantile also has that `quantile` of the output times its side, the `slope` by which it
    moves with the probability beyond it, and the relative error of that probability. For the others these are zero.
    """

    means: Floats
    quantile: Floats
    slope: Floats
    tail_error: Floats

    @classmethod
    def unlocated(cls, means: Floats) -> FeatureMeans:
        return cls(means, *np.zeros((3, len(means))))


@dataclass(frozen=True)
class Estimands:
    """Each `declared` statistic of each output. `count` is the number of features, and `centre` the truth's."""

    declared: tuple[Declared, ...]
    count: int
    centre: Floats
    output_unit: Floats

    @classmethod
    def of(cls, scaling: OutputScaling, truth: int, statistic: Statistic | None = None) -> Estimands:
        """Those of the scaling or, in the place of each of them, a `statistic` of the mean and the variance."""
        declared = scaling.declared
        count = max(own.count if statistic else len(own.base) for own in declared)
        if statistic:
            none = np.zeros((0, len(scaling.unit)))
            declared = (Declared(statistic, none, none, np.zeros(0, dtype=bool)),) * len(declared)
        return cls(declared, DECLARED.start + count, scaling.centres[truth], scaling.unit)

    def __len__(self) -> int:
        return len(self.declared) * len(self.centre)

    def __iter__(self) -> Iterator[tuple[slice, Declared]]:
        """Each statistic, after the positions of its estimands."""
        outputs = len(self.centre)
        return ((slice(index * outputs, (index + 1) * outputs), own) for index, own in enumerate(self.declared))

    def select(self, outputs: Selection) -> Estimands:
        declared = tuple(own.select(outputs) for own in self.declared)
        return Estimands(declared, self.count, self.centre[outputs], self.output_unit[outputs])

    def each(self, trait: Callable[[Statistic], Any]) -> np.ndarray:
        """A trait of its statistic, for each estimand."""
        return np.repeat([trait(own.statistic) for own in self.declared], len(self.centre))

    def of_outputs(self, values: np.ndarray) -> np.ndarray:
        """A value of its output, for each estimand."""
        return np.tile(values, len(self.declared))

    @property
    def unit(self) -> Floats:
        """The user's units of each estimand per unit used here."""
        with np.errstate(over="ignore", under="ignore"):
            return self.of_outputs(self.output_unit) ** self.each(lambda statistic: statistic._degree)

    @property
    def tails(self) -> Floats:
        """The probability beyond each estimand's quantile; zero if it hangs on none."""
        return self.each(lambda statistic: statistic._tail[1] if statistic._tail else 0.0)

    def uncentred(self, means: Floats) -> Floats:
        """The truth's means of the features, from those of their distances from the centre and the bases."""
        means = np.pad(means, [(0, 0), (0, self.count - means.shape[1])])
        means[:, MEAN] += self.of_outputs(self.centre / self.output_unit)
        for rows, own in self:
            means[rows, DECLARED][:, : len(own.base)] += own.base.T
        return means

    def value(self, at: FeatureMeans) -> Floats:
        return np.concatenate([value_of(own.statistic, _means(own, at, rows)) for rows, own in self])

    def gradient(self, at: FeatureMeans) -> Floats:
        """`(estimands, features)`."""
        gradient = np.zeros((len(self), self.count))
        for rows, own in self:
            means = _means(own, at, rows)
            spreads = means if own.statistic._central_moments else list(own.spread)
            gradient[rows, _columns(own)] = gradient_of(own.statistic, means, spreads)
        return gradient

    def of_tail_probability(self, gradient: Floats) -> Floats:
        """The gradient, but for an estimand that hangs on a quantile, that of the probability beyond it."""
        gradient = gradient.copy()
        for rows, own in self:
            if own.statistic._tail:
                gradient[rows] = own.statistic._tail[0] * (np.arange(self.count) == DECLARED.start)
        return gradient

    def counts_events(self, gradient: Floats) -> Mask:
        """The estimands whose error is that of the frequency of events alone."""
        events = np.zeros(gradient.shape, dtype=bool)
        for rows, own in self:
            events[rows, DECLARED][:, : len(own.events)] = own.events
        return np.asarray(gradient.any(axis=1) & ~(gradient * ~events).any(axis=1))

    def uses(self, feature: int) -> Mask:
        """The estimands that depend on the mean, or on the variance, as such."""

        def depends(statistic: Statistic) -> bool:
            ones = [np.ones(1)] * statistic._central_moments
            return feature < len(ones) and bool(gradient_of(statistic, ones, ones)[0, feature])

        return self.each(depends)


def _columns(declared: Declared) -> slice:
    if moments := declared.statistic._central_moments:
        return slice(MEAN, MEAN + moments)
    return slice(DECLARED.start, DECLARED.start + len(declared.base))


def _means(declared: Declared, at: FeatureMeans, rows: slice) -> Means:
    located = [at.quantile[rows], at.slope[rows]] if declared.statistic._tail else []
    return [*at.means[rows, _columns(declared)].T, *located]


@dataclass(frozen=True)
class ModelScales:
    """How each model of the pool serves the truth's estimands.

    `factors` is `(estimands, features, pool)`, and makes a model's mean of a feature an estimate of the truth's. The
    `known` models serve instead by the distance of their output's mean from the declared one, whatever the statistic.
    """

    factors: Floats
    known: Members

    @classmethod
    def plain(cls, estimands: Estimands, models: int, known: Members) -> ModelScales:
        return cls(np.ones((len(estimands), estimands.count, models)), known)

    def rescaled(self, rows: Mask, models: Members, scales: Floats) -> ModelScales:
        """With the outputs of these models times the `(estimands, models)` scales, for these estimands."""
        factors = self.factors.copy()
        for feature, power in ((MEAN, 1), (VARIANCE, 2)):
            factors[:, feature, list(models)] = np.where(rows[:, None], scales**power, 1)
        return replace(self, factors=factors)

    def select(self, estimands: Integers) -> ModelScales:
        return replace(self, factors=self.factors[estimands])

    def coefficients(self, gradient: Floats) -> Floats:
        """`(estimands, features, pool)`: what each model's influence takes of each of its features."""
        coefficients = gradient[..., None] * self.factors
        coefficients[..., list(self.known)] = (np.arange(gradient.shape[1]) == MEAN)[:, None]
        return coefficients

    def means(self, estimands: Estimands, sums: Floats, gradient: Floats) -> Floats:
        """The truth's means, from each model's `(estimands, features, pool)` weighted sums over the groups."""
        sampled = ~np.isin(np.arange(sums.shape[-1]), self.known)
        # Every other model's weights sum to zero, so the truth's centre is the only one that matters.
        means = estimands.uncentred((sums * self.factors * sampled).sum(axis=-1))
        # Known means correct the statistic itself; that goes to the first feature which the statistic depends on.
        correction = sums[:, MEAN, list(self.known)].sum(axis=-1)
        first = np.arange(len(gradient)), np.argmax(gradient != 0, axis=1)
        means[first] += correction / np.where(gradient[first] != 0, gradient[first], np.inf)
        return means
