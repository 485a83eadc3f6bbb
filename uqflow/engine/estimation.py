"""From a campaign's samples to a statistic and its error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.checks import per_output
from .._util.types import Floats, Members
from ..accumulators.accumulator import Accumulator
from ..allocation.design import Design
from ..inference.covariance import CovarianceEstimate
from ..inference.cross_fitting import Combination, combine
from ..inference.linearization import Linearization
from ..inference.quantile_solver import locate
from ..samplers import Sampler
from ..statistics import Mean, Probability, Quantile, Statistic
from ..statistics.events import EVENT, MEAN, SLOPE, TAIL_ERROR, THRESHOLD, VARIANCE
from .campaign import Campaign
from .surrogate_control import smoothed


@dataclass(frozen=True)
class RunningEstimate:
    """An estimate in the campaign's units, with the covariances that it rests on."""

    design: Design
    accumulators: Sequence[Accumulator]
    covariances: CovarianceEstimate
    combination: Combination
    primitives: Floats
    value: Floats

    @property
    def variance(self) -> Floats:
        return self.combination.variance


@dataclass(frozen=True)
class Inference:
    """A campaign seen through one statistic and one sampler.

    The models in `known` serve through their declared means. With `align`, a cheap model of another sign or scale
    than the truth is first brought to the truth's, which lets one weight serve both its mean and its variance. With
    `smooth`, the mean under a replicated sampler also takes a polynomial in the inputs as a control variate.
    `stopping_inflation` is as in `combine`.
    """

    campaign: Campaign
    sampler: Sampler
    statistic: Statistic
    known: Members = ()
    align: bool = False
    smooth: bool = False
    stopping_inflation: float = 0

    @property
    def unit(self) -> Floats:
        """The user's units of the statistic per unit used here."""
        with np.errstate(over="ignore", under="ignore"):
            return self.campaign.unit**self.statistic.degree

    @property
    def truth(self) -> int:
        return len(self.campaign.hierarchy.pool) - 1

    def rough_primitives(self) -> Floats:
        """The primitives from the truth's own samples alone."""
        linearization = self._truth_linearization()
        primitives = self._uncentred(linearization.primitives[..., -1].copy())
        if not isinstance(self.statistic, Quantile):
            return primitives
        return locate(
            self.campaign.scaling,
            [(linearization.accumulator, (self.truth,), np.ones((len(primitives), 1)))],
            primitives,
        )

    def covariances(self, primitives: Floats) -> CovarianceEstimate:
        return self._covariances(self._gradient(primitives), self._mix(), self._views(primitives))

    def assess(self, design: Design, accumulators: Sequence[Accumulator], guess: Floats) -> RunningEstimate:
        """Estimate the statistic, linearized at `guess` and then, unless it is linear, at that estimate."""
        if isinstance(self.statistic, Quantile):
            # Fitted weights change with the threshold, and so move it once more.
            for _ in range(1 + bool(design.directions)):
                guess = self._relocated(design, accumulators, guess)
        first = self._assess(design, accumulators, guess)
        return first if self.statistic.linear else self._assess(design, accumulators, first.primitives)

    def of(self, statistic: Statistic) -> Inference:
        return replace(self, statistic=statistic)

    def declared_offset(self, model: int) -> Floats:
        """A model's declared mean, measured from its centre."""
        described = self.campaign.hierarchy.pool[model]
        means = per_output("mean", described.mean)
        if len(means) != len(self.campaign.unit):
            raise ValueError(
                f"model '{described.name}' has {len(self.campaign.unit)} outputs but {len(means)} declared "
                "mean(s); give one mean per output"
            )
        return (means - self.campaign.centres[model]) / self.campaign.unit

    def _relocated(self, design: Design, accumulators: Sequence[Accumulator], guess: Floats) -> Floats:
        # At a slope of one, the quantile's error is that of the probability beyond its threshold.
        current = self._assess(design, accumulators, np.where(np.arange(guess.shape[1]) == SLOPE, 1, guess))
        # A known mean's weight is on its model's output, not on its event.
        shares = [
            (accumulator, term.members, term.weights * ~np.isin(term.members, design.known))
            for accumulator, term in zip(accumulators, current.combination.terms, strict=True)
        ]
        return locate(self.campaign.scaling, shares, current.primitives, np.sqrt(current.variance))

    def _assess(self, design: Design, accumulators: Sequence[Accumulator], guess: Floats) -> RunningEstimate:
        gradient, mix, views = self._gradient(guess), self._mix(), self._views(guess)
        covariances = self._covariances(gradient, mix, views)
        declared = np.zeros((len(gradient), self.truth + 1))
        for model in design.known:
            declared[:, model] = self.declared_offset(model)
        combination = combine(
            design,
            [views[accumulator] for accumulator in accumulators],
            covariances,
            declared,
            stopping_inflation=self.stopping_inflation,
        )
        mix[..., list(self.known)] = 0
        # Every other model's weights sum to zero, so the truth's centre is the only one that matters.
        primitives = self._uncentred((combination.sums * mix).sum(axis=-1))
        # Known means correct the statistic itself; that goes to the first primitive which the statistic depends on.
        correction = combination.sums[:, MEAN, list(design.known)].sum(axis=-1)
        entries = np.arange(len(gradient)), np.argmax(gradient != 0, axis=1)
        primitives[entries] += correction / np.where(gradient[entries] != 0, gradient[entries], np.inf)
        if isinstance(self.statistic, Quantile):
            primitives = np.hstack([primitives, guess[:, THRESHOLD : TAIL_ERROR + 1]])
        return RunningEstimate(
            design, accumulators, covariances, combination, primitives, self.statistic.value(primitives)
        )

    def _uncentred(self, primitives: Floats) -> Floats:
        primitives[:, MEAN] += self.campaign.centres[self.truth] / self.campaign.unit
        primitives[:, EVENT:] += self.campaign.scaling.base[:, None]
        return primitives

    def _covariances(
        self, gradient: Floats, mix: Floats, views: Mapping[Accumulator, Accumulator]
    ) -> CovarianceEstimate:
        coefficients = gradient[..., None] * mix
        for model in self.known:
            coefficients[..., model] = np.arange(gradient.shape[1]) == MEAN
        replicated = not self.sampler.independent
        sample_sets = [
            sample_set
            for sample_set in self.campaign.sample_sets
            if sample_set.source.sampler is self.sampler or not replicated
        ]
        lineages = [[views[accumulator] for accumulator in sample_set.accumulators] for sample_set in sample_sets]
        return CovarianceEstimate(lineages, coefficients, replicated=replicated, self_similar=self.sampler.self_similar)

    def _views(self, guess: Floats) -> dict[Accumulator, Accumulator]:
        """Each accumulator as this statistic takes it: at a quantile's threshold, less a polynomial, or as it is."""
        campaign = self.campaign
        views = {
            accumulator: accumulator for sample_set in campaign.sample_sets for accumulator in sample_set.accumulators
        }
        if isinstance(self.statistic, Quantile):
            threshold = guess[:, THRESHOLD] * campaign.unit
            return {
                accumulator: accumulator.watching(campaign.scaling.event(accumulator.members, threshold))
                for accumulator in views
            }
        if self.smooth and self.statistic == Mean() and not self.sampler.independent:
            own = [sample_set for sample_set in campaign.sample_sets if sample_set.source.sampler is self.sampler]
            views |= {
                sample_set.accumulators[-1]: smoothed(sample_set, campaign.hierarchy.inputs) for sample_set in own
            }
        return views

    @property
    def _kinds(self) -> int:
        """The number of features of one output."""
        return 2 + (isinstance(self.statistic, Quantile) or isinstance(self.campaign.scaling.statistic, Probability))

    def _gradient(self, primitives: Floats) -> Floats:
        negative = primitives[:, VARIANCE] <= 0
        if negative.any() and not self.statistic.linear:
            primitives = np.where(negative[:, None], self.rough_primitives(), primitives)
        return self.statistic.gradient(primitives)[:, : self._kinds]

    def _mix(self) -> Floats:
        """`(outputs, primitives, pool)`: the factor that makes each model's primitive an estimate of the truth's."""
        mix = np.ones((len(self.campaign.unit), self._kinds, self.truth + 1))
        if self.align and self.statistic.gradient(np.ones((1, TAIL_ERROR + 1)))[:, :2].all():
            linearization = self._truth_linearization()
            root = linearization.training_roots[-1]
            sizes = np.linalg.norm(root, axis=-2)
            ratios = np.divide(sizes[:, -1:], sizes, out=np.ones_like(sizes), where=sizes * sizes[:, -1:] > 0)
            # Coarse steps keep the factors from depending on the samples they are applied to.
            scales = 4 ** np.round(np.log2(ratios) / 2) * np.where((root * root[..., -1:]).sum(axis=-2) < 0, -1, 1)
            mix[..., list(linearization.accumulator.members)] = np.stack([scales, scales**2], axis=1)
        return mix

    def _truth_linearization(self) -> Linearization:
        """The truth's widest accumulator, for the mean."""
        accumulators = [
            accumulator
            for sample_set in self.campaign.sample_sets
            for accumulator in sample_set.accumulators
            if accumulator.members[-1] == self.truth
        ]
        coefficients = np.zeros((len(self.campaign.unit), self._kinds, self.truth + 1))
        coefficients[:, MEAN] = 1
        return Linearization(
            max(accumulators, key=lambda accumulator: (len(accumulator.members), accumulator.count)), coefficients
        )
