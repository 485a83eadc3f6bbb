"""What the samples so far say about the covariance of any group of models.

For each estimand, stream s has n_s samples, and S_s is the `(models, models)` scatter of the group's influences in it.
The mean of n random samples, with weights w, has

    variance = wᵀ C w/n + wᵀ (P + U) w/(n(n - 1))
    C        = Σ_s S_s / Σ_s (n_s - 1)              the denominator is its `freedom`
    P                                               `Linearization.pairwise_root`, if a statistic takes the variance
    U        = diag(unseen²)/models                 if the estimand counts events

Each is held as a root, and their rows are stacked to `(FOLDS + 1, estimands, rows, models)`: with C estimated without
each fold in turn, and last from all samples. Under a replicated sampler, `qmc_rate` gives the root and its decay.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import tuning
from .._util.linalg import triangular
from .._util.types import Floats, Mask, Members
from ..accumulators.accumulator import Accumulator, SampleSize
from ..accumulators.blocks import FOLDS
from ..accumulators.features import VARIANCE
from ..allocation.design import Design
from ..allocation.design_variance import OCTAVES, CovarianceFactor, DesignVariance
from . import qmc_rate
from .linearization import Linearization

_MANY = 1000

NestedGroups = Sequence[Accumulator]
"""The accumulators of one stream: the widest and earliest first, and each later one narrowed to fewer models."""


class CovarianceEstimate:
    """The covariances of groups under one sampler, for the influences that `coefficients` define.

    `counts_events` flags the estimands that are frequencies of events.

    Every stream that holds all of a group's models bears on it. Random sampling pools them, whichever sampler made
    them; a replicated sampler takes the stream with the most points.
    """

    def __init__(
        self,
        nested_groups: Sequence[NestedGroups],
        coefficients: Floats,
        counts_events: Mask,
        *,
        replicated: bool,
        self_similar: bool = False,
    ) -> None:
        self.nested_groups = nested_groups
        self.coefficients = coefficients
        self.replicated = replicated
        self.self_similar = self_similar
        self.pairwise = not replicated and bool(coefficients[:, VARIANCE].any())
        self.counts_events = counts_events
        self._linearizations: dict[Accumulator, Linearization] = {}
        self._sources: dict[Members, list[Linearization]] = {}
        self._expected: dict[Members, CovarianceFactor] = {}
        self._factors: dict[Members, tuple[CovarianceFactor, float]] = {}

    def linearization(self, accumulator: Accumulator) -> Linearization:
        if accumulator not in self._linearizations:
            self._linearizations[accumulator] = Linearization(accumulator, self.coefficients)
        return self._linearizations[accumulator]

    def sources(self, members: Members) -> list[Linearization]:
        """The latest accumulator of each stream that holds all of `members`."""
        if members not in self._sources:
            holding = (
                [accumulator for accumulator in nested if set(members) <= set(accumulator.members)]
                for nested in self.nested_groups
            )
            self._sources[members] = [self.linearization(accumulators[-1]) for accumulators in holding if accumulators]
        return self._sources[members]

    def sample_root(self, members: Members) -> Floats:
        """A root of the covariance of one sample's influences, `(estimands, models, models)`."""
        return self._pooled(members)[0][-1] if self.replicated else self._factor(members)[0].root[-1, :, : len(members)]

    def exact_fits(self, groups: Sequence[Members]) -> tuple[Floats, Mask]:
        """By `(groups, estimands)`: the spread of the finest model, and whether the others have left nothing of it."""
        roots = [self.sample_root(group) for group in groups]
        spreads = np.array([np.linalg.norm(root[..., -1], axis=-1) for root in roots])
        return spreads, np.array([np.abs(root[:, -1, -1]) for root in roots]) <= 1e-13 * spreads

    def root_at(self, members: Members, points: int) -> Floats:
        """Like `sample_root`, up to a factor, for the means of a replicate that has this many points."""
        factor = self._factor(members)[0]
        if factor.decay is None:
            return self.sample_root(members)
        return (factor.root[-1] * np.sqrt(factor.decay[..., points.bit_length() - 1, None]))[:, : len(members)]

    def unseen(self, members: Members) -> Floats:
        """`(estimands, models)`: what each model adds to the influence of one imagined sample with the event.

        An event, or a disagreement of two models about it, may be too rare for the samples to show. So the variance
        of a mean over n samples is raised by that of one more, which falls as 1/n², in the plan and in the error bar.
        """
        largest = self._largest(members)
        return largest.jumps[:, largest.columns(members)] * self.counts_events[:, None]

    def variance_by_curve(self, members: Members, weights: Floats, size: SampleSize) -> Floats:
        """The variance of a replicated group's weighted mean, by its curve of convergence."""
        factor = self._factor(members)[0]
        assert factor.decay is not None
        loads = np.square(factor.root[-1] @ weights[..., None])[..., 0]
        return (loads * factor.decay[..., size.points.bit_length() - 1]).sum(axis=-1) / size.replicates

    def samples(self, members: Members) -> int:
        """The samples that this group's estimated covariance rests on."""
        counts = [source.accumulator.size.samples for source in self.sources(members)]
        return max(counts) if self.replicated else sum(counts)

    def freedom(self, members: Members) -> float:
        """The degrees of freedom of this group's estimated covariance."""
        return self._factor(members)[1]

    def residual_inflation(self, members: Members) -> Floats:
        """Per estimand, the factor by which a regression on this group's samples probably understates its residual.

        The cheaper models are known from many more samples. If they vary there in ways that the group's few samples do
        not show, those have missed a tail, and the residual is taken to be understated as much.
        """
        cheaper, freedom = members[:-1], self.freedom(members)
        if self.replicated or len(cheaper) < 2 or not len(members) < freedom < min(self.freedom(cheaper) / 2, _MANY):
            return np.ones(len(self.coefficients))
        seen, wider = self.sample_root(members)[:, :-1, :-1], self.sample_root(cheaper)
        sizes = np.maximum(np.linalg.norm(wider, axis=-2, keepdims=True), 1e-300)
        excess = np.square(wider / sizes @ np.linalg.pinv(seen / sizes, rcond=1e-11)).sum(axis=(1, 2)) / len(cheaper)
        return np.clip(
            excess * (freedom - len(members)) / freedom / tuning.EXCESS_BY_CHANCE, 1, tuning.MOST_RESIDUAL_INFLATION
        )

    def training_system(self, design: Design) -> DesignVariance:
        """The design's variance as estimated without each fold in turn, and last from all samples."""
        return DesignVariance(design, [self._factor(group)[0] for group in design.groups])

    def planning_system(self, design: Design, *, finite_sample: bool = True) -> DesignVariance:
        """The design's variance as expected of fresh samples. `finite_sample=False` keeps the 1/n terms alone."""
        factors = [self._after_fit(group) if design.directions else self._factor(group)[0] for group in design.groups]
        return DesignVariance(
            design,
            [
                CovarianceFactor(
                    factor.root[-1, :, : None if finite_sample else len(group)],
                    factor.decay,
                    factor.pairwise * finite_sample,
                )
                for factor, group in zip(factors, design.groups, strict=True)
            ],
        )

    def _after_fit(self, members: Members) -> CovarianceFactor:
        if members not in self._expected:
            factor, freedom = self._factor(members)
            root = factor.root[-1:].copy()
            root[0, :, : len(members)] = _allowing_for_fit(root[0, :, : len(members)], freedom)
            root[0, :, len(members) - 1] *= np.sqrt(self.residual_inflation(members))[:, None]
            self._expected[members] = replace(factor, root=root)
        return self._expected[members]

    def _factor(self, members: Members) -> tuple[CovarianceFactor, float]:
        if members not in self._factors:
            factor, freedom = self._measure(members)
            self._factors[members] = self._with_unseen(factor, members) if self.counts_events.any() else factor, freedom
        return self._factors[members]

    def _with_unseen(self, factor: CovarianceFactor, members: Members) -> CovarianceFactor:
        rows = self.unseen(members)[..., None] * np.eye(len(members)) / np.sqrt(len(members))  # in any one of them
        root = np.concatenate([factor.root, np.broadcast_to(rows, (len(factor.root), *rows.shape))], axis=-2)
        if factor.decay is None:
            return CovarianceFactor(root, pairwise=factor.pairwise + len(members))
        decay = 0.25 ** np.arange(OCTAVES) / self._largest(members).accumulator.size.replicates
        return CovarianceFactor(
            root, np.concatenate([factor.decay, np.broadcast_to(decay, factor.decay.shape)], axis=1)
        )

    def _largest(self, members: Members) -> Linearization:
        return max(self.sources(members), key=lambda source: (source.accumulator.size.points, source.count))

    def _measure(self, members: Members) -> tuple[CovarianceFactor, float]:
        largest = self._largest(members)
        if self.replicated:
            return qmc_rate.measure(largest, largest.columns(members), self_similar=self.self_similar)
        root, freedom = self._pooled(members)
        if not self.pairwise:
            return CovarianceFactor(root), freedom
        pairwise = triangular(largest.pairwise_root[..., largest.columns(members)])
        both = np.concatenate([root, np.broadcast_to(pairwise, root.shape)], axis=-2)
        return CovarianceFactor(both, pairwise=len(members)), freedom

    def _pooled(self, members: Members) -> tuple[Floats, float]:
        sources = self.sources(members)
        rows = np.concatenate([source.training_roots[..., source.columns(members)] for source in sources], axis=-2)
        freedom = sum((source.training_freedom for source in sources[1:]), sources[0].training_freedom)
        return triangular(rows) / np.sqrt(np.maximum(freedom, 1))[:, None, None, None], float(freedom[-1])


def _allowing_for_fit(root: Floats, freedom: float) -> Floats:
    """Enlarge each model's innovation over the j models before it to what a regression would leave of new samples.

    The fitted residual is too small by (f - j)/f, and for normal outputs the error of the weights adds a share
    j/(f - j - 1), where f is without one fold. That share is doubled, as residuals are seldom normal.
    """
    before = np.arange(root.shape[-1])
    training = freedom * (FOLDS - 1) / FOLDS
    supported = (training - before - 1 > 1) | (before == 0)
    inflation = freedom / np.maximum(freedom - before, 1) * (1 + 2 * before / np.maximum(training - before - 1, 1))
    root = root * np.sqrt(inflation)[:, None]
    for model in before[~supported]:
        # With too few samples to fit any weight, the model is taken as unrelated to those before it.
        size = np.linalg.norm(root[..., model], axis=-1)
        root[:, model], root[:, :, model] = 0, 0
        root[:, model, model] = size
    return root
