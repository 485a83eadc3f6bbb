"""From a block of outputs to its mergeable summary. This runs where the block was evaluated.

    outputs `(models, outputs, samples)`  →  features `(estimands, features, models, samples)`  →  `Moments` by part

If only k of a block's n weighted samples did not fail, they stand for the inputs that work, and their weights become

    w_i k / max(n - Σ_failed w, k/4, 1)
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Integers, Mask
from .features import FeatureMap
from .field_sums import FieldSums, pieces
from .moments import Moments

FOLDS = 8
"""Samples are dealt into this many folds, so that no sample is weighed by weights fitted to itself."""

_EARLY_SAMPLES, _EARLY_POINTS_PER_REPLICATE = 2048, 256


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

    @property
    def valid(self) -> Mask:
        """The samples at which no model failed."""
        return np.asarray(~np.isnan(self.values).any(axis=(0, 1)))

    def part(self, block: Block) -> Outputs:
        """A block that lies within this one."""
        replicates = slice(block.first - self.block.first, block.first - self.block.first + block.replicates)
        indices = slice(block.start - self.block.start, block.start - self.block.start + block.length)

        def of(values: Floats) -> Floats:
            by_replicate = values.reshape(*values.shape[:-1], self.block.replicates, -1)
            return by_replicate[..., replicates, indices].reshape(*values.shape[:-1], -1)

        return Outputs(block, of(self.values), self.complete, None if self.weights is None else of(self.weights))

    def before(self, index: int) -> Outputs | None:
        """The samples below an index of their replicates, if there are any."""
        length = min(index - self.block.start, self.block.length)
        return self.part(replace(self.block, length=length)) if length > 0 else None


def joined(parts: Sequence[Outputs], replicates: int, points: int) -> Outputs:
    """The first `points` of each replicate as one block, from blocks that cover them."""
    shape = parts[0].values.shape[:2]
    if parts[0].block == (whole := Block(0, replicates, 0, points)):
        return parts[0]
    values = np.empty((*shape, replicates, points))
    weights = None if parts[0].weights is None else np.empty((replicates, points))
    for part in filter(None, (part.before(points) for part in parts)):
        block = part.block
        place = slice(block.first, block.first + block.replicates), slice(block.start, block.start + block.length)
        values[..., *place] = part.values.reshape(*shape, block.replicates, -1)
        if weights is not None and part.weights is not None:
            weights[place] = part.weights.reshape(block.replicates, -1)
    complete = all(part.complete for part in parts)
    return Outputs(whole, values.reshape(*shape, -1), complete, None if weights is None else weights.ravel())


@dataclass(frozen=True)
class BlockMoments:
    """A reduced block. The parts of `moments` are folds under random sampling, and replicates otherwise.

    For replicates, `cell_sums` `(replicates, estimands, features, cells)` and `cell_counts` `(replicates, cells)`
    follow the features along the sequence. All of these, and the `early` outputs, are the representatives'. `field`
    and the `kept` outputs are of all. `weight_sums` is the sum of any weights and that of their squares.
    """

    block: Block
    moments: Moments
    cell_sums: Floats | None = None
    cell_counts: Floats | None = None
    field: FieldSums | None = None
    early: Outputs | None = None
    kept: Outputs | None = None
    weight_sums: tuple[float, float] = (0, 0)


@dataclass(frozen=True)
class BlockReducer:
    """How to summarize one group.

    `representatives` are the outputs whose moments are followed in full, or `None` for all. `cell_width` is `None`
    under random sampling. The outputs at indices below `kept_points` are kept.
    """

    features: FeatureMap
    representatives: Integers | None = None
    cell_width: int | None = None
    kept_points: int = 0

    @property
    def unit(self) -> Floats:
        return self.features.unit

    @property
    def followed_features(self) -> FeatureMap:
        return self.features if self.representatives is None else self.features.select(self.representatives)

    @property
    def early_points(self) -> int:
        """The points of each replicate that diagnostics look at."""
        return _EARLY_SAMPLES if self.cell_width is None else _EARLY_POINTS_PER_REPLICATE

    def of_representatives(self, outputs: Sequence[Floats] | Floats) -> Sequence[Floats] | Floats:
        return (
            outputs if self.representatives is None else np.array([values[self.representatives] for values in outputs])
        )

    def __call__(
        self, block: Block, outputs: Sequence[Floats] | Floats, *, complete: bool, weights: Floats | None = None
    ) -> BlockMoments:
        """Summarize a block. Unless it is `complete`, a sample with a NaN in any model is left out of all."""
        followed = self.of_representatives(outputs)
        valid = None if complete else np.asarray(~np.isnan(followed).any(axis=(0, 1)))
        if weights is not None and valid is not None:
            # The rest stand for the inputs that work, whose probability is 1 less the failed samples' mean weight.
            weights = weights * valid.sum() / max(len(weights) - weights[~valid].sum(), valid.sum() / 4, 1)
        summary = self.summarize(block, self.followed_features(followed, weights), valid)
        if weights is not None:
            counted = weights if valid is None else weights[valid]
            summary = replace(summary, weight_sums=(float(counted.sum()), float(counted @ counted)))
        if self.representatives is not None:
            summary = replace(summary, field=self.field_sums(block, outputs, weights, valid))

        def before(index: int, values: Sequence[Floats] | Floats) -> Outputs | None:
            part = Outputs(block, np.asarray(values), complete, weights).before(index) if index > block.start else None
            return part and replace(part, values=part.values.copy(order="K"))  # a view would hold the whole block

        return replace(summary, early=before(self.early_points, followed), kept=before(self.kept_points, outputs))

    def summarize(self, block: Block, features: Floats, valid: Mask | None) -> BlockMoments:
        """The moments of a block's `features`, which may be overwritten."""
        flat = features.reshape(len(features), -1, block.size)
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

    def field_sums(
        self,
        block: Block,
        outputs: Sequence[Floats] | Floats,
        weights: Floats | None,
        valid: Mask | None,
        adjust: Callable[[Floats], Floats] = lambda features: features,
    ) -> FieldSums:
        """The sums of every output's features, as `adjust` leaves them, in the same parts as the moments."""
        membership = self._membership(block) * (1 if valid is None else valid)
        sizes = self.features.count, len(outputs), len(self.features.declared)
        sums = FieldSums.empty(len(membership), *sizes, len(self.unit))
        for piece in pieces(len(self.unit), block.size):
            features = self.features.select(piece)([values[piece] for values in outputs], weights, wide=True)
            if valid is not None:
                features[..., ~valid] = 0
            sums.fill(piece, adjust(features), membership)
        return sums

    def _membership(self, block: Block) -> Floats:
        """`(parts, samples)`: one where a sample is in a part."""
        if self.cell_width is not None:
            return np.repeat(np.eye(block.replicates), block.length, axis=1)
        depth, spare = divmod(block.size, FOLDS)
        folds = np.concatenate([(block.start + np.arange(spare)) % FOLDS, np.repeat(np.arange(FOLDS), depth)])
        return 1.0 * (folds == np.arange(FOLDS)[:, None])


def _by_folds(flat: Floats, valid: Mask | None, start: int) -> Moments:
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
