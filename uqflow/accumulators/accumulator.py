"""Everything known of one group's samples, in memory that does not grow with their number unless all are kept."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from .._util.types import Floats, Members
from ..statistics.events import Event
from .blocks import FOLDS, BlockMoments, BlockReducer, Outputs
from .moments import Moments

_CELLS = 64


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

    Features are ordered by kind, then by model. `kept` holds the earliest outputs, for diagnostics of their tails, or
    all of them for a quantile.
    """

    def __init__(self, members: Members, reduction: BlockReducer, *, replicated: bool) -> None:
        self.members = members
        self.size = SampleSize()
        self.reduction = replace(reduction, cell_width=1 if replicated else None)
        shape = len(reduction.unit), reduction.kinds * len(members)
        self.moments = Moments.empty(0 if replicated else FOLDS, *shape)
        self.cell_sums: Floats = np.zeros((0, *shape, 0))
        self.cell_counts = np.zeros((0, 0))
        self.kept: list[Outputs] = []
        self.weight_sums = np.zeros(2)
        self.corrected = False

    @property
    def weighted(self) -> bool:
        """Whether the samples count unequally, so that their scatter is not the output's."""
        return self.kept[0].weights is not None

    @property
    def within_strata(self) -> bool:
        return False

    @property
    def replicated(self) -> bool:
        return self.reduction.cell_width is not None

    @property
    def count(self) -> int:
        """The samples that did not fail."""
        return int(self.moments.count.sum())

    def never_left_centre(self) -> NDArray[np.bool_]:
        """`(outputs, models)`: whether every sample gave the same value."""
        return self.moments.mean[..., len(self.members) : 2 * len(self.members)].sum(axis=0) == 0

    def extend(self, size: SampleSize) -> None:
        """Make room for `size`, after which `reduction` is the one to summarize the new blocks with."""
        old, self.size = self.size, size
        if self.reduction.cell_width is None:
            return
        width = max(size.points // _CELLS, 1)
        moments = Moments.empty(size.replicates, *self.moments.mean.shape[1:])
        sums = np.zeros((*moments.mean.shape, size.points // width))
        counts = np.zeros((size.replicates, size.points // width))
        if old.samples:
            edges = np.arange(0, self.cell_counts.shape[1], width // self.reduction.cell_width)
            moments[: old.replicates] = self.moments
            sums[: old.replicates, ..., : len(edges)] = np.add.reduceat(self.cell_sums, edges, axis=-1)
            counts[: old.replicates, : len(edges)] = np.add.reduceat(self.cell_counts, edges, axis=-1)
        self.moments, self.cell_sums, self.cell_counts = moments, sums, counts
        self.reduction = replace(self.reduction, cell_width=width)

    def add(self, summary: BlockMoments | Outputs) -> None:
        if isinstance(summary, Outputs):
            summary = self.reduction(summary.block, summary.values, complete=summary.complete, weights=summary.weights)
        if summary.kept is not None:
            self.kept.append(summary.kept)
        self.weight_sums = self.weight_sums + summary.weight_sums
        if self.reduction.cell_width is None or summary.cell_sums is None or summary.cell_counts is None:
            self.moments += summary.moments
            return
        block = summary.block
        parts = slice(block.first, block.first + block.replicates)
        first = block.start // self.reduction.cell_width
        cells = slice(first, first + summary.cell_counts.shape[1])
        self.moments[parts] += summary.moments
        self.cell_sums[parts, ..., cells] += summary.cell_sums
        self.cell_counts[parts, cells] += summary.cell_counts

    def head(self) -> tuple[Floats, Floats | None]:
        """The earliest `(models, outputs, samples)` outputs, replicate by replicate and in order, and any weights."""
        shape, length = self.reduction.centre.shape, min(self.size.points, self.reduction.head)
        values, weights = np.empty((*shape, self.size.replicates, length)), np.ones((self.size.replicates, length))
        for kept in self.kept:
            block, room = kept.block, max(length - kept.block.start, 0)
            place = slice(block.first, block.first + block.replicates), slice(block.start, block.start + block.length)
            values[..., *place] = kept.values.reshape(*shape, block.replicates, -1)[..., :room]
            if kept.weights is not None:
                weights[place] = kept.weights.reshape(block.replicates, -1)[:, :room]
        return values.reshape(*shape, -1), weights.ravel() if self.weighted else None

    def head_features(self) -> Floats:
        """The `(outputs, features, models, samples)` features of the earliest samples that did not fail."""
        values, weights = self.head()
        valid = ~np.isnan(values).any(axis=(0, 1))
        return self.reduction.features(values[..., valid], weights if weights is None else weights[valid])

    def samples(self) -> tuple[Floats, Floats]:
        """The kept `(models, outputs, samples)` outputs that did not fail, and each one's weight in their mean."""
        values = np.concatenate([kept.values for kept in self.kept], axis=-1)
        weights = np.concatenate([np.ones(k.block.size) if k.weights is None else k.weights for k in self.kept])
        valid = ~np.isnan(values).any(axis=(0, 1))
        return values[..., valid], weights[valid] / np.count_nonzero(valid)

    def watching(self, event: Event) -> Accumulator:
        """The same samples, all of which were kept, with an event among their features."""
        other = Accumulator(self.members, replace(self.reduction, event=event), replicated=self.replicated)
        other.extend(self.size)
        for kept in self.kept:
            features = other.reduction.features(kept.values, kept.weights)
            other.add(other.reduction.summarize(kept.block, features, complete=kept.complete))
        other.kept, other.weight_sums = list(self.kept), self.weight_sums
        return other

    def less(self, corrections: Floats) -> Accumulator:
        """A copy with `(replicates, outputs, models, cells)` sums taken from the outputs, but not their squares."""
        other, models = copy.copy(self), slice(len(self.members))
        other.cell_sums, other.corrected = self.cell_sums.copy(), bool(corrections.any())
        other.moments = Moments(self.moments.count, self.moments.mean.copy(), self.moments.root)
        other.cell_sums[:, :, models] -= corrections
        other.moments.mean[..., models] -= corrections.sum(axis=-1) / self.size.points
        return other

    def narrowed(self, members: Members) -> Accumulator:
        """A copy that holds only `members`, so that the same stream can continue without the other models."""
        models = [self.members.index(model) for model in members]
        width = len(self.members)
        features = [kind + model for kind in range(0, self.moments.mean.shape[-1], width) for model in models]
        other, reduction = copy.copy(self), self.reduction
        other.members = members
        event = reduction.event and reduction.event.select(models)
        other.reduction = replace(reduction, centre=reduction.centre[models], event=event)
        other.moments = self.moments.select(features)
        other.cell_sums, other.cell_counts = self.cell_sums[:, :, features], self.cell_counts.copy()
        other.kept = [replace(kept, values=kept.values[models]) for kept in self.kept]
        return other
