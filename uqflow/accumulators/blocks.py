"""From a block of outputs to its mergeable summary. This runs where the block was evaluated."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats
from ..statistics.events import EVENT, MEAN, VARIANCE, Event
from .moments import Moments

FOLDS = 8
"""Samples are dealt into this many folds, so that no sample is weighed by weights fitted to itself."""

_HEAD_SAMPLES, _HEAD_POINTS_PER_REPLICATE = 2048, 256


@dataclass(frozen=True)
class Block:
    """Indices `start` to `start + length` of each of `replicates` randomizations, from the `first` on.

    Outputs are reduced block by block and merged in order. Blocks do not depend on how the work is batched, which
    is why a seed gives the same answer on any cluster. A block's samples are numbered replicate by replicate.
    """

    first: int
    replicates: int
    start: int
    length: int

    @property
    def size(self) -> int:
        return self.replicates * self.length

    def spans(self, begin: int, end: int) -> Iterator[tuple[int, int, int]]:
        """Samples `begin` to `end` of the block as (replicate, first index, count)."""
        while begin < end:
            replicate, offset = divmod(begin, self.length)
            count = min(end - begin, self.length - offset)
            yield self.first + replicate, self.start + offset, count
            begin += count


def cut(replicates: range, indices: range, most: int) -> Iterator[Block]:
    """Cover replicates × indices with blocks of at most `most` samples."""
    if not indices:
        return
    together = max(most // len(indices), 1)
    for first in replicates[::together]:
        start = indices.start
        while start < indices.stop:
            stop = min((start // most + 1) * most, indices.stop)
            yield Block(first, min(together, replicates.stop - first), start, stop - start)
            start = stop


@dataclass(frozen=True)
class Outputs:
    """A block as it was evaluated: `values` is `(models, outputs, samples)`, with NaN where a model failed.

    Samples from another distribution than the inputs' have `weights`, the ratio of the two densities.
    """

    block: Block
    values: Floats
    complete: bool
    weights: Floats | None = None


@dataclass(frozen=True)
class BlockMoments:
    """A reduced block. The parts of `moments` are folds under random sampling, and replicates otherwise.

    For replicates, `cell_sums` `(replicates, outputs, features, cells)` and `cell_counts` `(replicates, cells)` follow
    the features along the sequence. `kept` holds the outputs that are kept, and `weight_sums` the sum of any weights
    and that of their squares.
    """

    block: Block
    moments: Moments
    cell_sums: Floats | None = None
    cell_counts: Floats | None = None
    kept: Outputs | None = None
    weight_sums: tuple[float, float] = (0, 0)


@dataclass(frozen=True)
class BlockReducer:
    """How to summarize one group.

    The features of an output y are a = (y - centre)/unit, a², and the indicator of any `event`; each times the sample's
    weight, if it has one. `centre` is `(models, outputs)` and `unit` `(outputs,)`. `cell_width` is `None` under random
    sampling. The outputs at indices below `head` are kept, or all of them.
    """

    centre: Floats
    unit: Floats
    event: Event | None = None
    cell_width: int | None = None
    keeps_all: bool = False

    @property
    def kinds(self) -> int:
        """The number of features of one output."""
        return 2 if self.event is None else 3

    @property
    def head(self) -> int:
        return _HEAD_SAMPLES if self.cell_width is None else _HEAD_POINTS_PER_REPLICATE

    def features(self, outputs: Sequence[Floats] | Floats, weights: Floats | None = None) -> Floats:
        """`(outputs, features, models, samples)` from one `(outputs, samples)` array per model."""
        features = np.empty((len(self.unit), self.kinds, len(outputs), outputs[0].shape[-1]))
        for model, values in enumerate(outputs):
            np.subtract(values, self.centre[model, :, None], out=features[:, MEAN, model])
            if self.event is not None:
                features[:, EVENT, model] = self.event.feature(model, values)
        if (self.unit != 1).any():
            features[:, MEAN] /= self.unit[:, None, None]
        np.square(features[:, MEAN], out=features[:, VARIANCE])
        if weights is not None:
            features *= weights
        return features

    def __call__(
        self, block: Block, outputs: Sequence[Floats] | Floats, *, complete: bool, weights: Floats | None = None
    ) -> BlockMoments:
        """Summarize a block. Unless it is `complete`, a sample with a NaN in any model is left out of all."""
        counted = weights
        if weights is not None and not complete:
            # The rest stand for the inputs that work, whose probability is 1 less the failed samples' mean weight.
            valid = ~np.isnan(outputs).any(axis=(0, 1))
            weights = weights * valid.sum() / max(len(weights) - weights[~valid].sum(), valid.sum() / 4, 1)
            counted = weights[valid]
        summary = self.summarize(block, self.features(outputs, weights), complete=complete)
        if counted is not None:
            summary = replace(summary, weight_sums=(float(counted.sum()), float(counted @ counted)))
        length = block.length if self.keeps_all else min(self.head - block.start, block.length)
        if length <= 0:
            return summary

        def first(values: Floats) -> Floats:
            return values.reshape(*values.shape[:-1], block.replicates, -1)[..., :length].reshape(
                *values.shape[:-1], -1
            )

        values, weights = (
            np.array([first(values) for values in outputs]),
            weights if weights is None else first(weights),
        )
        return replace(summary, kept=Outputs(replace(block, length=length), values, complete, weights))

    def summarize(self, block: Block, features: Floats, *, complete: bool) -> BlockMoments:
        """The moments of a block's `features`, which may be overwritten."""
        flat = features.reshape(len(self.unit), -1, block.size)
        valid = None if complete else np.asarray(~np.isnan(flat).any(axis=(0, 1)))
        if valid is not None:
            flat[..., ~valid] = 0
        if self.cell_width is None:
            return BlockMoments(block, _by_folds(flat, valid, block.start))
        parts = flat.reshape(*flat.shape[:2], block.replicates, -1).transpose(2, 0, 1, 3)
        present = None if valid is None else valid.reshape(block.replicates, -1)
        edges = np.maximum(np.arange(-(block.start % self.cell_width), block.length, self.cell_width), 0)
        sums = np.add.reduceat(parts, edges, axis=-1)
        if present is None:
            counts = np.tile(np.diff(edges, append=block.length).astype(float), (block.replicates, 1))
        else:
            counts = np.add.reduceat(present.astype(float), edges, axis=-1)
        return BlockMoments(block, Moments.of(parts, present), sums, counts)


def _by_folds(flat: Floats, valid: np.ndarray | None, start: int) -> Moments:
    """Each fold gets as many samples as dealing the indices in turn would give it."""
    size = flat.shape[-1]
    if size % FOLDS == 0:
        parts = flat.reshape(*flat.shape[:2], FOLDS, -1).transpose(2, 0, 1, 3)
        return Moments.of(parts, None if valid is None else valid.reshape(FOLDS, -1))
    depth, spare = divmod(size, FOLDS)
    parts = np.zeros((FOLDS, *flat.shape[:2], depth + 1))
    present = np.zeros((FOLDS, depth + 1), dtype=bool)
    folds = (start + np.arange(spare)) % FOLDS
    valid = np.ones(size, dtype=bool) if valid is None else valid
    parts[..., :depth] = flat[..., spare:].reshape(*flat.shape[:2], FOLDS, depth).transpose(2, 0, 1, 3)
    present[:, :depth] = valid[spare:].reshape(FOLDS, depth)
    parts[folds, ..., depth], present[folds, depth] = flat[..., :spare].transpose(2, 0, 1), valid[:spare]
    return Moments.of(parts, present)
