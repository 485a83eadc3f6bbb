"""Everything known of one group's samples, in memory that stops growing with their number unless all are kept.

With x_i the `(estimands, features × models)` features of sample i, it holds

    moments        the count, mean and scatter of x in each part: a fold, or a replicate
    cell_sums      Σ x_i over each of up to 64 consecutive cells of a replicate, `(replicates, *x.shape, cells)`
    weight_sums    Σ w_i and Σ w_i², for samples with weights w

As a replicate doubles, neighbouring cells are merged. Random sampling has no cells.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Integers, Mask, Members
from .blocks import FOLDS, BlockMoments, BlockReducer, Outputs, joined
from .features import MEAN, VARIANCE, FeatureMap
from .field_sums import FieldSums
from .moments import Moments

_CELLS = 64
_ALL = 2**62


@dataclass(frozen=True)
class SampleSize:
    """`replicates` randomizations of `points` each. Random sampling has one replicate."""

    replicates: int = 0
    points: int = 0

    @property
    def samples(self) -> int:
        return self.replicates * self.points


class Accumulator:
    """The merged summaries of the models `members`, evaluated on one stream of points.

    Features are ordered by kind, then by model. The outputs of the first `most_kept` samples are kept, or of all if
    that is `None`. The first points of every replicate are a smaller sample of the same kind.
    """

    within_strata = False

    def __init__(self, members: Members, reducer: BlockReducer, *, replicated: bool, most_kept: int | None) -> None:
        self.members = members
        self.size = SampleSize()
        self.most_kept = most_kept
        self.reducer = replace(reducer, cell_width=1 if replicated else None)
        shape = reducer.followed_features.estimands, reducer.features.count * len(members)
        self.moments = Moments.empty(0 if replicated else FOLDS, *shape)
        self.cell_sums: Floats = np.zeros((0, *shape, 0))
        self.cell_counts = np.zeros((0, 0))
        self.field: FieldSums | None = None
        """The sums of every output, if only some are representatives."""
        self.weight_sums = np.zeros(2)
        self.corrected = False
        """Whether a surrogate was taken out of the means."""
        self._early: list[Outputs] = []
        self._kept: list[Outputs] = []

    @property
    def weighted(self) -> bool:
        """Whether the samples count unequally, so that their scatter is not the output's."""
        return self._early[0].weights is not None

    @property
    def replicated(self) -> bool:
        return self.reducer.cell_width is not None

    @property
    def count(self) -> int:
        """The samples that did not fail."""
        return int(self.moments.count.sum())

    @property
    def estimands(self) -> int:
        return self.moments.mean.shape[1]

    def part_means(self, feature: int) -> Floats:
        """The finest model's means of a feature in the parts that have samples, for every output's estimands."""
        present = self.moments.count > 0
        if self.field is None:
            return self.moments.mean[present, :, (feature + 1) * len(self.members) - 1]
        return self.field.sums[present, feature, -1].reshape(present.sum(), -1) / self.moments.count[present, None]

    def constant(self) -> Mask:
        """For every output's estimands: whether the finest model gave the same value at every sample."""
        return self.part_means(VARIANCE).sum(axis=0) == 0

    def extend(self, size: SampleSize, cells: int = _CELLS) -> None:
        """Make room for `size`, after which `reducer` is the one to summarize the new blocks with."""
        old, self.size = self.size, size
        self._limit_kept()
        if self.reducer.cell_width is None:
            return
        width = max(size.points // cells, 1)
        moments = Moments.empty(size.replicates, *self.moments.mean.shape[1:])
        sums = np.zeros((*moments.mean.shape, size.points // width))
        counts = np.zeros((size.replicates, size.points // width))
        if old.samples:
            edges = np.arange(0, self.cell_counts.shape[1], width // self.reducer.cell_width)
            moments[: old.replicates] = self.moments
            sums[: old.replicates, ..., : len(edges)] = np.add.reduceat(self.cell_sums, edges, axis=-1)
            counts[: old.replicates, : len(edges)] = np.add.reduceat(self.cell_counts, edges, axis=-1)
        self.moments, self.cell_sums, self.cell_counts = moments, sums, counts
        self.reducer = replace(self.reducer, cell_width=width)

    def add(self, summary: BlockMoments | Outputs) -> None:
        if isinstance(summary, Outputs):
            summary = self.reducer(summary.block, summary.values, complete=summary.complete, weights=summary.weights)
        self._early += filter(None, [summary.early])
        self._kept += filter(None, [summary.kept])
        self.weight_sums = self.weight_sums + summary.weight_sums
        block = summary.block
        if summary.field is not None:
            self.field = self._with(self.field, summary.field, block.first)
        if self.reducer.cell_width is None or summary.cell_sums is None or summary.cell_counts is None:
            self.moments += summary.moments
            return
        parts = slice(block.first, block.first + block.replicates)
        first = block.start // self.reducer.cell_width
        cells = slice(first, first + summary.cell_counts.shape[1])
        self.moments[parts] += summary.moments
        self.cell_sums[parts, ..., cells] += summary.cell_sums
        self.cell_counts[parts, cells] += summary.cell_counts

    def early(self) -> Outputs:
        """The representatives' earliest outputs, for diagnostics of their tails."""
        return joined(self._early, self.size.replicates, min(self.size.points, self.reducer.early_points))

    def early_features(self) -> Floats:
        """The `(estimands, features, models, samples)` features of the earliest samples that did not fail."""
        early = self.early()
        valid = early.valid
        weights = None if early.weights is None else early.weights[valid]
        return self.reducer.followed_features(early.values[..., valid], weights)

    def kept(self) -> Outputs | None:
        """The kept outputs as one block, if there are any. They stay so, which saves holding them twice."""
        if self._kept:
            self._kept = [joined(self._kept, self.size.replicates, min(self.size.points, self.reducer.kept_points))]
        return self._kept[0] if self._kept else None

    def samples(self, outputs: slice | None = None) -> tuple[Floats, Floats]:
        """The representatives' or these `(models, outputs, samples)` kept values that did not fail, with weights."""
        parts = [
            self.reducer.of_representatives(k.values) if outputs is None else k.values[:, outputs] for k in self._kept
        ]
        values = np.concatenate(parts, axis=-1)
        weights = np.concatenate([np.ones(k.block.size) if k.weights is None else k.weights for k in self._kept])
        valid = ~np.isnan(values).any(axis=(0, 1))
        return values[..., valid], weights[valid] / np.count_nonzero(valid)

    def at(self, quantiles: Floats) -> Accumulator:
        """The representatives' samples, all of which were kept, with the features that hang on these quantiles."""
        reducer = BlockReducer(self.reducer.followed_features.at(quantiles))
        other = Accumulator(self.members, reducer, replicated=self.replicated, most_kept=None)
        other.extend(self.size)
        for kept in self._kept:
            followed = replace(kept, values=np.asarray(self.reducer.of_representatives(kept.values)))
            features = reducer.features(followed.values, kept.weights)
            other.add(other.reducer.summarize(kept.block, features, None if kept.complete else followed.valid))
            other._kept.append(followed)
        other._early, other.weight_sums = self._early, self.weight_sums
        return other

    def field_sums(self, outputs: slice, features: FeatureMap) -> FieldSums:
        """The sums of other `features` of these outputs, all of which were kept."""
        reducer, total = replace(self.reducer, features=features), None
        for kept in self._kept:
            own = replace(kept, values=kept.values[:, outputs])
            sums = reducer.field_sums(kept.block, own.values, kept.weights, None if kept.complete else own.valid)
            total = self._with(total, sums, kept.block.first)
        assert total is not None
        return total

    def first_kept(self, samples: int) -> Floats | None:
        """Up to so many of the kept `(models, outputs, samples)` values."""
        parts = []
        for kept in self._kept:
            if samples > 0:
                parts.append(kept.values[..., :samples])
            samples -= kept.block.size
        return np.concatenate(parts, axis=-1) if parts else None

    def of_representatives(self, chosen: Integers) -> Accumulator:
        """A copy that has only these of the representatives for its outputs. There must be one statistic."""
        other, moments = copy.copy(self), self.moments
        other.reducer = replace(
            self.reducer, features=self.reducer.followed_features.select(chosen), representatives=None
        )
        other.moments = Moments(moments.count, moments.mean[:, chosen], moments.root[:, chosen])
        other.cell_sums, other.field, other._kept = self.cell_sums[:, chosen], None, []
        other._early = [replace(early, values=early.values[:, chosen]) for early in self._early]
        return other

    def less(self, corrections: Floats, everywhere: Floats | None = None) -> Accumulator:
        """A copy with `(replicates, estimands, models, cells)` sums taken from the outputs, but not their squares.

        `everywhere` has the `(replicates, models, outputs)` sums to take from every entry of a large field.
        """
        other, models = copy.copy(self), slice(len(self.members))
        other.cell_sums, other.corrected = self.cell_sums.copy(), bool(corrections.any())
        other.moments = Moments(self.moments.count, self.moments.mean.copy(), self.moments.root)
        other.cell_sums[:, :, models] -= corrections
        other.moments.mean[..., models] -= corrections.sum(axis=-1) / self.size.points
        if self.field is not None and everywhere is not None:
            other.field = FieldSums(self.field.sums.copy(), self.field.products)
            other.field.sums[:, MEAN] -= everywhere[:, :, None]
        return other

    def narrowed(self, members: Members) -> Accumulator:
        """A copy that holds only `members`, so that the same stream can continue without the other models."""
        models = [self.members.index(model) for model in members]
        width = len(self.members)
        features = [kind + model for kind in range(0, self.moments.mean.shape[-1], width) for model in models]
        other = copy.copy(self)
        other.members = members
        other.reducer = replace(self.reducer, features=self.reducer.features.of_models(models))
        other.moments = self.moments.select(features)
        other.cell_sums, other.cell_counts = self.cell_sums[:, :, features], self.cell_counts.copy()
        other.field = self.field and self.field.of_models(models)
        other._early = [replace(early, values=early.values[models]) for early in self._early]
        other._kept = [replace(kept, values=kept.values[models]) for kept in self._kept]
        return other

    def _with(self, total: FieldSums | None, sums: FieldSums, first_part: int) -> FieldSums:
        parts = len(self.moments.count)
        total = total.with_parts(parts) if total else FieldSums.empty(parts, *sums.sums.shape[1:])
        total.add(sums, first_part)
        return total

    def _limit_kept(self) -> None:
        points = _ALL if self.most_kept is None else self.most_kept // self.size.replicates
        if self.replicated and points:
            points = 2 ** (points.bit_length() - 1)
        if points < self.reducer.kept_points:
            self._kept = list(filter(None, (kept.before(points) for kept in self._kept)))
        self.reducer = replace(self.reducer, kept_points=points)
