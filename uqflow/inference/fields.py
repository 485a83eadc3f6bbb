"""The estimate at every entry of a large field, from its plain sums and the weights of each entry's representative.

An entry's estimate is that of `cross_fitting`, with its own means and its representative's weights. Its error is
measured from its own samples. With n samples in group g, and φ the weighted sum of the models' influences,

    plain_g    = (mean(φ²) - mean(φ)²)/(n - 1)          from the `FieldSums`; for replicates, from their spread
    variance_g = plain_g × max(Σ_j stated_gj/t_j / Σ_j plain_gj/t_j, 1)

Both are `(groups, estimands)`, and `plain` includes any unseen event. The sums are over one statistic's representatives
j, and t_j = Σ_g (stated_gj + plain_gj). So what the full treatment of the representatives adds to the plain measure,
for fitted weights and for stopping, is added to every entry in proportion. Replicates also have a variance floor.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .._util.types import Floats, Integers, Mask, Members
from ..accumulators.accumulator import Accumulator
from ..accumulators.blocks import FOLDS
from ..accumulators.features import DECLARED, MEAN, VARIANCE
from ..accumulators.field_sums import FieldSums, pieces
from ..accumulators.representatives import FieldSelection
from .cross_fitting import Term, freedom_of_events
from .estimands import Estimands, FeatureMeans, ModelScales
from .folds import Folds
from .quantile_solver import locate, weighted_tails

_VALUES_AT_ONCE = 2**19


@dataclass(frozen=True)
class OutputEstimates:
    """The estimands of every output, in the record's units.

    `shares` and `variances` are `(groups, estimands)`: what each group adds to the value, to first order, and to its
    variance. `freedom` and `unreliable` are as in `Reliability`.
    """

    at: FeatureMeans
    value: Floats
    shares: Floats
    variances: Floats
    freedom: Floats
    unreliable: Mask

    @property
    def variance(self) -> Floats:
        return self.variances.sum(axis=0)

    def arrays(self) -> list[np.ndarray]:
        """All of its arrays, each with the estimands on its last axis."""
        at = self.at
        located = [at.means.T, at.quantile, at.slope, at.tail_error]
        return [*located, self.value, self.shares, self.variances, self.freedom, self.unreliable]

    def take(self, estimands: Integers) -> OutputEstimates:
        means, quantile, slope, tail_error, *others = (array[..., estimands] for array in self.arrays())
        return OutputEstimates(FeatureMeans(means.T, quantile, slope, tail_error), *others)

    def put(self, estimands: Integers, other: OutputEstimates) -> None:
        for array, values in zip(self.arrays(), other.arrays(), strict=True):
            array[..., estimands] = values


@dataclass(frozen=True)
class FieldInference:
    """`terms` are those of the representatives' estimate, and `accumulators` hold each one's samples of every output.

    `declared_means` is `(outputs, pool)`, as `combine` takes it for the representatives.
    """

    estimands: Estimands
    selection: FieldSelection
    scales: ModelScales
    terms: Sequence[Term]
    accumulators: Sequence[Accumulator]
    declared_means: Floats

    def everywhere(self, representatives: OutputEstimates) -> OutputEstimates:
        """Outputs outside the large fields keep the estimates that they have as `representatives`."""
        selection, statistics = self.selection.repeated(len(self.estimands.declared)), len(self.estimands.declared)
        found = representatives.take(selection.nearest)
        each = sum(len(one.members) * (one.count if self._hangs_on_quantiles else FOLDS) for one in self.accumulators)
        for outputs in pieces(self.selection.outputs, each * statistics, _VALUES_AT_ONCE):
            rows = (
                np.arange(outputs.start, outputs.stop) + self.selection.outputs * np.arange(statistics)[:, None]
            ).ravel()
            found.put(rows, self._estimate(outputs, selection.nearest[rows], found.take(rows)))
        found.variances[:] *= self._inflation(representatives, found.variances[:, selection.representatives])
        if any(one.replicated for one in self.accumulators):
            lift = self._lift_of_agreeing(found, representatives, selection)
            found.variances[:] *= lift
            found.freedom[lift > 1] = np.minimum(
                found.freedom[lift > 1], representatives.freedom.min()
            )  # a floor is a guess
        own = np.flatnonzero(~self.estimands.of_outputs(self.selection.represented))
        found.put(own, representatives.take(selection.nearest[own]))
        return found

    @property
    def _hangs_on_quantiles(self) -> bool:
        return bool(self.estimands.tails.any())

    def _estimate(self, outputs: slice, representatives: Integers, borrowed: OutputEstimates) -> OutputEstimates:
        estimands, scales = self.estimands.select(outputs), self.scales.select(representatives)
        shares = [
            (accumulator, term.members, term.weights[representatives] * ~np.isin(term.members, scales.known))
            for accumulator, term in zip(self.accumulators, self.terms, strict=True)
        ]
        tails = list(weighted_tails(estimands, shares, outputs)) if self._hangs_on_quantiles else []
        at = FeatureMeans.unlocated(np.zeros((len(estimands), estimands.count)))
        for rows, probability, tail in tails:
            at.quantile[rows] = tail.quantile(probability)
        groups = [
            _GroupSums(term, accumulator, self._sums(accumulator, outputs, at), representatives)
            for accumulator, term in zip(self.accumulators, self.terms, strict=True)
        ]
        sums, declared = (
            np.zeros_like(scales.factors),
            np.tile(self.declared_means[outputs], (len(estimands.declared), 1)),
        )
        for group in groups:
            sums[..., list(group.members)] += group.weighted_means()
            sums[:, MEAN, list(group.members)] -= group.weights.T * declared[:, list(group.members)]

        def linearized(gradient: Floats) -> tuple[FeatureMeans, Floats, Floats]:
            counting, coefficients = estimands.counts_events(gradient), scales.coefficients(gradient)
            unseen = np.array([group.unseen_variance(coefficients) * counting for group in groups])
            seen = np.array([group.variance(coefficients) for group in groups])
            return replace(at, means=scales.means(estimands, sums, gradient)), seen + unseen, unseen

        at = replace(at, means=scales.means(estimands, sums, np.zeros_like(at.means)))
        if tails:
            beyond, variances, _ = linearized(estimands.of_tail_probability(estimands.gradient(at)))
            moved = locate(iter(tails), beyond, np.sqrt(variances.sum(axis=0)))
            # Any other feature than the event belongs with the quantile that it was summed at.
            free = estimands.counts_events(estimands.gradient(replace(at, slope=np.ones(len(estimands)))))
            at = replace(moved, means=at.means, quantile=np.where(free, moved.quantile, at.quantile))
        gradient = estimands.gradient(at)
        at, variances, unseen = linearized(gradient)
        events = np.divide(
            variances.sum(axis=0),
            unseen.max(axis=0),
            out=np.full(len(representatives), np.inf),
            where=unseen.any(axis=0),
        )
        return replace(
            borrowed,
            at=at,
            value=estimands.value(at),
            shares=np.array([group.share(gradient, outputs) for group in groups]),
            variances=variances,
            freedom=np.minimum(borrowed.freedom, freedom_of_events(events)),
        )

    def _sums(self, accumulator: Accumulator, outputs: slice, at: FeatureMeans) -> FieldSums:
        if self._hangs_on_quantiles:
            return accumulator.field_sums(outputs, accumulator.reducer.features.select(outputs).at(at.quantile))
        assert accumulator.field is not None
        return accumulator.field.select(outputs)

    def _lift_of_agreeing(
        self, found: OutputEstimates, representatives: OutputEstimates, selection: FieldSelection
    ) -> Floats:
        """Replicates often agree by chance on a jump, and only a representative has the halvings that show it.

        So the error of an entry's mean, beside its spread, is kept above a share of its representative's. One far below
        the other representatives may be at its own variance floor already, and then counts in full.
        """
        spread = found.at.means[:, VARIANCE].clip(0) * self.estimands.each(lambda statistic: statistic._is_mean)
        relative = _ratio(representatives.variance, spread[selection.representatives])
        by_quantity = np.split(relative, selection.of_representatives().starts[1:])
        typical = np.concatenate([np.full(len(own), np.median(own)) for own in by_quantity])
        least = np.minimum(tuning.LEAST_SHARE_OF_A_REPRESENTATIVE * np.maximum(typical, relative), relative)
        return np.maximum(_ratio(least[selection.nearest] * spread, found.variance), 1)

    def _inflation(self, representatives: OutputEstimates, plain: Floats) -> Floats:
        """`(groups, estimands)`: the representatives' stated variances over their `plain` ones, by statistic."""
        by_statistic = len(plain), len(self.estimands.declared), -1
        scale = representatives.variance + plain.sum(axis=0)
        counted = self.estimands.of_outputs(self.selection.represented[self.selection.representatives]) & (scale > 0)
        stated, measured = (
            np.divide(variances, scale, out=np.zeros_like(plain), where=counted).reshape(by_statistic).sum(axis=-1)
            for variances in (representatives.variances, plain)
        )
        factors = np.divide(stated, measured, out=np.ones_like(stated), where=measured > 1e-9 * stated)
        return np.repeat(np.maximum(factors, 1), self.selection.outputs, axis=1)


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)


class _GroupSums:
    """One group's features. Here the estimands are on the last axis, where long rows are quick to work with."""

    def __init__(self, term: Term, accumulator: Accumulator, field: FieldSums, representatives: Integers) -> None:
        self.term, self.accumulator, self.representatives = term, accumulator, representatives
        self.members: Members = term.members
        columns, counts = term.linearization.columns(term.members), term.linearization.counts
        self.columns, self.count, self.parts = columns, term.linearization.count, term.linearization.parts
        self.shares = counts / self.count
        self.products = field.products.reshape(*field.products.shape[:4], -1)
        sums = field.sums.reshape(*field.sums.shape[:3], -1)[:, :, columns]
        self.means = sums.sum(axis=0) / self.count
        self.deviations = (sums / np.maximum(counts, 1)[:, None, None, None] - self.means) * (counts > 0)[
            :, None, None, None
        ]
        self.deviations[:, VARIANCE] -= 2 * self.means[MEAN] * self.deviations[:, MEAN]
        self.weights = term.weights[representatives].T
        self.held_out = Folds(len(counts), FOLDS).held_out(term.fold_weights[:, representatives]).transpose(0, 2, 1)

    def unbiased_means(self) -> Floats:
        means, squared_mean = self.means.copy(), np.square(self.means[MEAN])
        if self.accumulator.replicated:
            error_of_mean = np.tensordot(self.shares, np.square(self.deviations[:, MEAN]), 1) / (self.parts - 1)
        else:
            mean_square = (
                self.products[MEAN, -1, MEAN, -1] / self.count if self.accumulator.weighted else means[VARIANCE]
            )
            error_of_mean = (mean_square - squared_mean) / (self.count - 1)
        means[VARIANCE] += error_of_mean - squared_mean
        return means

    def weighted_means(self) -> Floats:
        """`(estimands, features, models)`, with each part weighed by the weights that were fitted without it."""
        excess = (self.held_out - self.weights) * self.shares[:, None, None]
        weighted = self.weights * self.unbiased_means() + np.einsum("pme,pfme->fme", excess, self.deviations)
        return weighted.transpose(2, 0, 1)

    def share(self, gradient: Floats, outputs: slice) -> Floats:
        features = self.accumulator.reducer.features
        centres = np.tile(features.centre[self.columns, outputs] / features.unit[outputs], len(features.declared))
        means = (self.unbiased_means() * self.weights).sum(axis=1)
        means[MEAN] += (centres * self.weights).sum(axis=0)
        return (means * gradient.T).sum(axis=0)

    def variance(self, coefficients: Floats) -> Floats:
        own = coefficients[..., list(self.members)].transpose(1, 2, 0)
        if self.accumulator.replicated:
            residuals = np.einsum("pfme,fme,pme->pe", self.deviations, own, self.held_out)
            return self.shares @ np.square(residuals) / (self.parts - 1)
        slopes = own * self.weights
        slopes[MEAN] -= 2 * self.means[MEAN] * slopes[VARIANCE]
        on_differences = np.zeros(self.products.shape[2:])
        on_differences[:, self.columns] = slopes
        on_differences[:, -1] = slopes.sum(axis=1)
        mean_square = np.einsum("fme,fmgne,gne->e", on_differences, self.products, on_differences) / self.count
        return np.maximum(mean_square - np.square((slopes * self.means).sum(axis=(0, 1))), 0) / (self.count - 1)

    def unseen_variance(self, coefficients: Floats) -> Floats:
        """That of one imagined event, as in `CovarianceEstimate.unseen`."""
        jumps = self.term.linearization.event_weights[self.representatives][..., self.columns]
        influence = np.abs(coefficients[:, DECLARED, list(self.members)] * jumps).max(axis=1, initial=0)
        return np.square(influence * self.weights.T / self.count).max(axis=1)
