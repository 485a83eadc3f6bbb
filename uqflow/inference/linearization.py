"""One accumulator as a statistic sees it: one *influence* per model and sample.

To first order the error of a statistic is the error of a mean, that of its gradient times its features. So the
mathematics of allocating samples for a mean serves every statistic.

For each estimand and model, x_f are the features of a sample, m_f their `means` over n samples, and c_f the
`coefficients`. The last two are `(estimands, features, models)`. Up to a constant,

    influence         = Σ_f c_f x_f - 2 m_MEAN c_VARIANCE x_MEAN        as the variance is m_VARIANCE - m_MEAN²
    unbiased variance = m_VARIANCE - m_MEAN² + Var(m_MEAN)

Var(m_MEAN) is the mean square of x_MEAN - m_MEAN over n - 1 or, for replicates, is measured between their means.
"""

from __future__ import annotations

from functools import cache, cached_property

import numpy as np

from .._util.linalg import triangular
from .._util.types import Floats, Members
from ..accumulators.accumulator import Accumulator
from ..accumulators.blocks import FOLDS
from ..accumulators.features import DECLARED, MEAN, VARIANCE
from .folds import Folds


@cache
def training_masks(parts: int) -> Floats:
    """`(FOLDS + 1, parts)`: the parts outside each fold, and last all parts."""
    return np.vstack([Folds(parts, FOLDS).training, np.ones(parts)])


class Linearization:
    """`coefficients` is `(estimands, features, pool)`: what each model's influence takes of each of its features."""

    def __init__(self, accumulator: Accumulator, coefficients: Floats) -> None:
        self.accumulator = accumulator
        self.coefficients = coefficients[:, : accumulator.reducer.features.count, list(accumulator.members)]
        moments = accumulator.moments
        self.counts = moments.count
        self.count = int(self.counts.sum())
        self.parts = int(np.count_nonzero(self.counts))
        self.shares = self.counts / self.count
        self.training_freedom = np.maximum(training_masks(len(self.counts)) @ self.counts - 1, 0)
        part_means = self._by_kind(moments.mean)
        self.means = self.average(part_means)
        self.feature_deviations = self._centred(part_means - self.means) * (self.counts > 0)[:, None, None, None]
        self.deviations = (self.feature_deviations * self.coefficients).sum(axis=-2)

    def average(self, by_part: Floats) -> Floats:
        """The mean over the first axis, each part weighed by its samples."""
        return (self.shares @ by_part.reshape(len(by_part), -1)).reshape(by_part.shape[1:])

    def columns(self, members: Members) -> list[int]:
        return [self.accumulator.members.index(model) for model in members]

    @cached_property
    def unbiased_means(self) -> Floats:
        """Each model's unbiased estimates, `(estimands, features, models)`; its mean is measured from its centre."""
        if self.accumulator.replicated:
            spread = np.square(self.feature_deviations[:, :, MEAN])
            error_of_mean = self.average(spread) / max(self.parts - 1, 1)
        else:
            error_of_mean = self.plain_variances / max(self.count - 1, 1)
        means = self.means.copy()
        weighted = self.means[:, VARIANCE] - np.square(self.means[:, MEAN])
        means[:, VARIANCE] = (weighted if self.accumulator.weighted else self.plain_variances) + error_of_mean
        return means

    @cached_property
    def plain_variances(self) -> Floats:
        """The mean squared distance of each model's samples from their own mean, `(estimands, models)`."""
        within = np.square(self._by_kind(self.accumulator.moments.root)[..., MEAN, :]).sum(axis=(0, 2))
        return within / self.count + self.average(np.square(self.feature_deviations[:, :, MEAN]))

    @cached_property
    def rows(self) -> Floats:
        """The root of the influences' scatter within each part, `(parts, estimands, rows, models)`."""
        return self._project(self.accumulator.moments.root)

    @cached_property
    def training_roots(self) -> Floats:
        """The root of the scatter without each fold, and last with all: `(FOLDS + 1, estimands, models, models)`."""
        masks = training_masks(len(self.counts))
        within = masks[..., None, None, None] * self.rows
        between = self.training_deviations * np.sqrt(masks * self.counts)[..., None, None]
        rows = np.concatenate([within, between[..., None, :]], axis=-2).transpose(0, 2, 1, 3, 4)
        return triangular(rows.reshape(*rows.shape[:2], -1, rows.shape[-1]))

    @cached_property
    def training_deviations(self) -> Floats:
        """Each part's mean less that of the parts outside each fold, `(FOLDS + 1, parts, estimands, models)`."""
        counts = training_masks(len(self.counts)) * self.counts
        means = np.einsum("fp,p...->f...", counts / np.maximum(counts.sum(axis=1, keepdims=True), 1), self.deviations)
        return self.deviations - means[:, None]

    @cached_property
    def pairwise_root(self) -> Floats:
        """A root of 2 Cov(a, b)², the term of Cov(s²_a, s²_b) that falls as 1/(n(n - 1))."""
        within = self._by_kind(self.accumulator.moments.root)[..., MEAN, :].transpose(1, 0, 2, 3)
        between = (self.feature_deviations[:, :, MEAN] * np.sqrt(self.counts)[:, None, None]).transpose(1, 0, 2)
        root = triangular(np.concatenate([within.reshape(len(within), -1, within.shape[-1]), between], axis=1))
        products = (root[:, :, None] * root[:, None]).reshape(len(root), -1, root.shape[-1])
        return triangular(np.sqrt(2) / max(self.count - 1, 1) * products * self.coefficients[:, None, VARIANCE])

    @cached_property
    def cells(self) -> Floats:
        """The mean influence in consecutive cells of each replicate, `(replicates, estimands, cells, models)`."""
        counts = self.accumulator.cell_counts[:, None, :, None]
        means = np.where(
            counts > 0, self.accumulator.cell_sums.mT / np.maximum(counts, 1), self.accumulator.moments.mean[:, :, None]
        )
        return self._project(means)

    @cached_property
    def early(self) -> Floats:
        """The influences of the earliest samples, `(estimands, samples, models)`."""
        return self.of(self.accumulator.early_features())

    def of(self, features: Floats) -> Floats:
        """`(estimands, samples, models)` influences, up to a constant, from what a `FeatureMap` gives."""
        return self._project(features.reshape(len(features), -1, features.shape[-1]).mT)

    @cached_property
    def jumps(self) -> Floats:
        """By how much one sample's influence changes if it has an event, `(estimands, models)`."""
        return np.abs(self.coefficients[:, DECLARED] * self.event_weights).max(axis=1, initial=0)

    @cached_property
    def event_weights(self) -> Floats:
        """For each declared feature, the typical weight of the samples that have it or, if none do, of all."""
        mean, (total, squares) = np.abs(self.means[:, DECLARED]), self.accumulator.weight_sums
        if not self.accumulator.weighted:
            return np.ones_like(mean)
        unseen = np.full_like(mean, squares / total if total else self.count)
        return np.divide(self.weighted_squares[:, DECLARED], mean, out=unseen, where=mean > 0)

    @cached_property
    def weighted_squares(self) -> Floats:
        """The mean square of each feature times its sample's weight, `(estimands, features, models)`."""
        if not self.accumulator.within_strata:
            return self.mean_squares
        values, weights = self.accumulator.samples()
        return self.count * np.square(self.accumulator.reducer.followed_features(values)) @ np.square(weights)

    @cached_property
    def mean_squares(self) -> Floats:
        """The mean square of each feature, `(estimands, features, models)`."""
        moments = self.accumulator.moments
        return self._by_kind(np.square(moments.root).sum(axis=(0, 2)) / self.count + self.average(moments.mean**2))

    def _by_kind(self, features: Floats) -> Floats:
        return features.reshape(*features.shape[:-1], -1, len(self.accumulator.members))

    def _centred(self, deviations: Floats) -> Floats:
        """Move the squares from the fixed centre to the sample's own mean: (a - m)² = a² - 2ma + m²."""
        deviations[..., VARIANCE, :] -= 2 * self.means[:, MEAN] * deviations[..., MEAN, :]
        return deviations

    def _project(self, rows: Floats) -> Floats:
        """`(..., estimands, rows, features)` to `(..., estimands, rows, models)`, up to a constant."""
        slopes = self.coefficients.copy()
        slopes[:, MEAN] -= 2 * self.means[:, MEAN] * slopes[:, VARIANCE]
        return np.einsum("...qrfm,qfm->...qrm", self._by_kind(rows), slopes)
