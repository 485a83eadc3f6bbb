"""From the samples so far to the statistics and their errors.

A statistic is h(μ), with μ the truth's `(estimands, features)` means. `Inference.assess` takes these steps:

    1. guess μ, by default from the truth's own samples
    2. move any quantile to where the design's estimate puts it          `quantile_solver`
    3. linearize: h(μ') ≈ h(μ) + ∇h(μ)ᵀ (μ' - μ)                         `estimands`, `linearization`
    4. fit weights to those influences, and sum the groups to a new μ    `covariance`, `cross_fitting`
    5. unless h is linear, repeat 3 and 4 once at the new μ

The value is h(μ), and its variance that of the weighted influences. All this is done for the representatives, and
`fields` carries it to the other entries of a large field.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._util.types import Floats, Mask
from ..accumulators.accumulator import Accumulator
from ..accumulators.features import MEAN, VARIANCE
from ..accumulators.representatives import FieldSelection
from ..accumulators.scaling import OutputScaling
from ..allocation.design import Design, single
from ..statistics import Statistic
from .covariance import CovarianceEstimate, NestedGroups
from .cross_fitting import Combination, combine
from .estimands import Estimands, FeatureMeans, ModelScales
from .fields import FieldInference, OutputEstimates
from .linearization import Linearization
from .quantile_solver import locate, weighted_tails
from .reliability import Reliability, assess_reliability


@dataclass(frozen=True)
class Inference:
    """The samples in `nested_groups`, seen through the scaling's statistics or through one other `statistic`.

    `declared_means` has the models that serve through their exact means. With `rescales`, a cheap model of another sign
    or scale than the truth is first brought to the truth's, which lets one weight serve its mean and its variance.
    `surrogate` gives an accumulator less a fitted control variate, for the mean alone. `stopping_inflation` is as in
    `combine`. `widest` is the truth's accumulator with the most models, under any sampler.
    """

    scaling: OutputScaling
    nested_groups: Sequence[NestedGroups]
    widest: Accumulator
    replicated: bool
    self_similar: bool = False
    declared_means: Mapping[int, Floats] = field(default_factory=dict)
    rescales: bool = False
    surrogate: Callable[[Accumulator], Accumulator] | None = None
    stopping_inflation: float = 0
    statistic: Statistic | None = None

    @property
    def truth(self) -> int:
        return self.widest.members[-1]

    @cached_property
    def all_estimands(self) -> Estimands:
        return Estimands.of(self.scaling, self.truth, self.statistic)

    @cached_property
    def estimands(self) -> Estimands:
        """Those of the representatives, by which a study is planned."""
        return self.all_estimands.select(self.scaling.selection.representatives)

    @cached_property
    def selection(self) -> FieldSelection:
        """How `estimands` stand for `all_estimands`."""
        return self.scaling.selection.repeated(len(self.scaling.declared))

    def of(self, statistic: Statistic) -> Inference:
        """The same samples, for a statistic of the mean and the variance."""
        return replace(self, statistic=statistic)

    def unweighted(self) -> Inference:
        """The same samples, with every model taken as it is."""
        return replace(self, declared_means={}, rescales=False, surrogate=None, stopping_inflation=0)

    def from_pilot(self) -> PilotEstimate:
        at = self.rough_means()
        return PilotEstimate(self, self._covariances(self._gradient(at), self._views(at)), at)

    def rough_means(self) -> FeatureMeans:
        """From the truth's own samples alone."""
        at = FeatureMeans.unlocated(self.estimands.uncentred(self._of_widest.unbiased_means[..., -1]))
        if not self.estimands.tails.any():
            return at
        alone = self.widest, (self.truth,), np.ones((len(self.estimands), 1))
        return locate(weighted_tails(self.estimands, [alone]), at)

    def assess(
        self, design: Design, accumulators: Sequence[Accumulator], guess: FeatureMeans | None = None
    ) -> RunningEstimate:
        """Estimate the statistics, linearized at `guess` and then, unless they are linear, at that estimate."""
        guess = guess or self.rough_means()
        # Fitted weights change with a quantile, and so move it once more.
        for _ in range(1 + bool(design.directions)) if self.estimands.tails.any() else ():
            guess = self._relocated(design, accumulators, guess)
        first = self._assess(design, accumulators, guess, self._gradient(guess))
        if self.estimands.each(lambda statistic: statistic._linear).all():
            return first
        return self._assess(design, accumulators, first.at, self._gradient(first.at))

    def declared_offsets(self, design: Design) -> Floats:
        """`(outputs, pool)`: the means of the design's known models, measured from their centres; else zero."""
        offsets = np.zeros((len(self.scaling.unit), self.truth + 1))
        for model in design.known:
            offsets[:, model] = (self.declared_means[model] - self.scaling.centres[model]) / self.scaling.unit
        return offsets

    @property
    def of_truth(self) -> list[Accumulator]:
        """The last accumulator of each of the truth's streams."""
        return [nested[-1] for nested in self.nested_groups if nested[-1].members[-1] == self.truth]

    @cached_property
    def constant(self) -> Mask:
        """For each of `all_estimands`, whether the truth's output has never varied."""
        return np.all([accumulator.constant() for accumulator in self.of_truth], axis=0)

    @property
    def fixed(self) -> Mask:
        """Those among them of a field whose other entries vary, such as the nodes on its boundary."""
        return self.constant & ~self.selection.over_quantity(np.logical_and, self.constant)

    @cached_property
    def scales(self) -> ModelScales:
        scales = ModelScales.plain(self.estimands, self.truth + 1, tuple(self.declared_means))
        mixed = self.estimands.uses(MEAN) & self.estimands.uses(VARIANCE)
        if not self.rescales or not mixed.any():
            return scales
        root = self._of_widest.training_roots[-1]
        sizes = np.linalg.norm(root, axis=-2)
        ratios = np.divide(sizes[:, -1:], sizes, out=np.ones_like(sizes), where=sizes * sizes[:, -1:] > 0)
        signs = np.where((root * root[..., -1:]).sum(axis=-2) < 0, -1, 1)
        # Coarse steps keep the factors from depending on the samples they are applied to.
        return scales.rescaled(mixed, self.widest.members, signs * 4 ** np.round(np.log2(ratios) / 2))

    def _relocated(self, design: Design, accumulators: Sequence[Accumulator], guess: FeatureMeans) -> FeatureMeans:
        beyond = self._assess(design, accumulators, guess, self.estimands.of_tail_probability(self._gradient(guess)))
        # A known mean's weight is on its model's output, not on its event.
        shares = [
            (accumulator, term.members, term.weights * ~np.isin(term.members, design.known))
            for accumulator, term in zip(accumulators, beyond.combination.terms, strict=True)
        ]
        return locate(weighted_tails(self.estimands, shares), beyond.at, np.sqrt(beyond.variance))

    def _assess(
        self, design: Design, accumulators: Sequence[Accumulator], guess: FeatureMeans, gradient: Floats
    ) -> RunningEstimate:
        views = self._views(guess)
        covariances = self._covariances(gradient, views)
        declared = np.tile(
            self.declared_offsets(design)[self.scaling.selection.representatives], (len(self.scaling.declared), 1)
        )
        seen = [views[accumulator] for accumulator in accumulators]
        combination = combine(design, seen, covariances, declared, stopping_inflation=self.stopping_inflation)
        at = replace(guess, means=self.scales.means(self.estimands, combination.sums, gradient))
        return RunningEstimate(self, covariances, at, design, accumulators, combination)

    def _covariances(self, gradient: Floats, views: Mapping[Accumulator, Accumulator]) -> CovarianceEstimate:
        return CovarianceEstimate(
            [[views[accumulator] for accumulator in nested] for nested in self.nested_groups],
            self.scales.coefficients(gradient),
            self.estimands.counts_events(gradient),
            replicated=self.replicated,
            self_similar=self.self_similar,
        )

    def _views(self, at: FeatureMeans) -> dict[Accumulator, Accumulator]:
        """Each accumulator as the statistics take it: at their quantiles, less a surrogate, or as it is."""
        every = [accumulator for nested in self.nested_groups for accumulator in nested]
        if self.estimands.tails.any():
            return {accumulator: accumulator.at(at.quantile) for accumulator in every}
        views = {accumulator: accumulator for accumulator in every}
        if self.surrogate and self.replicated and self.estimands.each(lambda statistic: statistic._is_mean).all():
            views |= {nested[-1]: self.surrogate(nested[-1]) for nested in self.nested_groups}
        return views

    def _gradient(self, at: FeatureMeans) -> Floats:
        """Where noise has made the variance negative, or the statistic flat, the truth's own samples give it."""
        gradient, linear = self.estimands.gradient(at), self.estimands.each(lambda statistic: statistic._linear)
        lost = ~linear & ((at.means[:, VARIANCE] <= 0) | ~gradient.any(axis=1))
        return (
            np.where(lost[:, None], self.estimands.gradient(self.rough_means()), gradient) if lost.any() else gradient
        )

    @cached_property
    def _of_widest(self) -> Linearization:
        coefficients = np.zeros((len(self.estimands), self.estimands.count, self.truth + 1))
        coefficients[:, MEAN] = 1
        return Linearization(self.widest, coefficients)


@dataclass(frozen=True)
class PilotEstimate:
    """What a plan rests on: the means that the statistics are linearized at, and the covariances there."""

    inference: Inference
    covariances: CovarianceEstimate
    at: FeatureMeans

    @property
    def value(self) -> Floats:
        return self.inference.estimands.value(self.at)

    @property
    def plain_variance(self) -> Floats:
        """The variance that one sample of the truth gives each estimand."""
        return np.square(self.covariances.sample_root((self.inference.truth,))[:, 0, 0])

    @property
    def variance(self) -> Floats:
        """That of the truth's own samples, if they were random."""
        return self.plain_variance / (self.covariances.freedom((self.inference.truth,)) + 1)

    @cached_property
    def with_design(self) -> RunningEstimate:
        """Until a design is chosen, the truth's samples serve alone."""
        largest = max(self.inference.of_truth, key=lambda accumulator: accumulator.count)
        return self.inference.assess(single(self.inference.truth), [largest], self.at)

    def for_all_outputs(self, variances: Floats) -> Floats:
        """The variances of every output's estimands, if the representatives' were these."""
        if (selection := self.inference.selection).complete:
            return variances
        current = self.with_design
        factors = np.divide(variances, current.variance, out=np.ones_like(variances), where=current.variance > 0)
        return current.outputs.variance * factors[selection.nearest]


@dataclass(frozen=True)
class RunningEstimate(PilotEstimate):
    """A design's estimate of the representatives' estimands, in the record's units. `outputs` has every output's."""

    design: Design
    accumulators: Sequence[Accumulator]
    combination: Combination

    @property
    def variance(self) -> Floats:
        return self.combination.variance

    @property
    def with_design(self) -> RunningEstimate:
        return self

    @cached_property
    def reliability(self) -> Reliability:
        return assess_reliability(self.combination)

    @cached_property
    def outputs(self) -> OutputEstimates:
        inference, terms = self.inference, self.combination.terms
        gradient = self.covariances.coefficients[..., inference.truth]
        representatives = OutputEstimates(
            self.at,
            self.value,
            np.array([term.share(gradient) for term in terms]),
            np.array([term.variance for term in terms]),
            self.reliability.freedom,
            self.reliability.unreliable,
        )
        if inference.selection.complete:
            return representatives
        declared = inference.declared_offsets(self.design)
        selection = inference.scaling.selection
        seen = (term.linearization.accumulator for term in terms)
        sampled = [view if view.corrected else own for view, own in zip(seen, self.accumulators, strict=True)]
        entries = FieldInference(inference.all_estimands, selection, inference.scales, terms, sampled, declared)
        return entries.everywhere(representatives)
