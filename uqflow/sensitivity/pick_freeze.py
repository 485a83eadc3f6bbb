"""Pick-freeze matrices, and the models' outputs on them.

A sample is a pair of independent points, A and B. A matrix is A with some columns swapped for those of B, and is named
by that *swap*: a flag for each input, and a last one for the random numbers of a stochastic model. All models share one
stream, each as far along it as it has been run, so their samples are nested.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from functools import partial

import numpy as np

from .._util.types import Floats, Mask
from ..accumulators.accumulator import SampleSize
from ..placement.matrices import matrix_source, shared_points
from ..placement.streams import OtherNoise, Placement, Source, Stream
from ..problem import Hierarchy, Inputs
from ..record.record import Record
from ..record.request import Request, Rounds
from ..samplers import Sampler
from .reduction import Reduction

_BLOCK, _SCALAR_BLOCK = 2**14, 2**10
_VALUES_PER_BLOCK, _MOST_WHOLE_RUNS, _RUNS_FOR_AXES = 2**21, 256, 64
LEAST_CHANGES = 6


def as_seen(hierarchy: Hierarchy, swaps: Mask, model: int | None = None) -> Mask:
    """The swaps without the columns that a model, or else the truth, ignores. Matrices then alike are run once."""
    inputs, described = hierarchy.inputs, hierarchy.truth if model is None else hierarchy.pool[model]
    read = np.arange(inputs.dimension) < inputs._dimension_for(described.dimension)
    return swaps & np.append(read, described.stochastic)


def with_rare_values(inputs: Inputs) -> Mask:
    """The coordinates that can vary, yet mostly have one value."""
    ends = inputs.transform(np.outer([1e-12, 0.4, 0.6, 1 - 1e-12], np.ones(inputs.dimension)))[:, inputs._layout.random]
    return (ends[0] != ends[3]) & (ends[1] == ends[2])


class PickFreezeMatrices:
    """Asks for the models' runs on matrices, and reads them from the record.

    Unless `paired` there is only A, straight from the sampler. If it `reduces`, a large field is kept as its scores,
    along axes that the truth's first runs settle.
    """

    def __init__(self, record: Record, sampler: Sampler, replicates: int, *, paired: bool, reduces: bool) -> None:
        self.record, self.sampler, self.replicates, self.paired = record, sampler, replicates, paired
        self.hierarchy, self._reduces = record.hierarchy, reduces
        self._truth = record.truth
        name, inputs = (record.seed, self._truth), self.hierarchy.inputs.dimension
        streams = Stream(*name, 0, inputs), OtherNoise(*name, 1, inputs)
        self._streams = list(map(record.follow, streams))
        self._placements: dict[bytes, Placement] = {}
        self._reduction: Reduction | None = None
        self._remainder = np.zeros(0)

    @property
    def reduction(self) -> Reduction:
        return self._reduction or self._reduce()

    @property
    def remainder(self) -> Floats:
        """The mean square that the scores miss of each of the truth's outputs in A, in the units of its part."""
        in_a = self._outputs(self._truth, bytes(self.hierarchy.inputs.dimension + 1), slice(1))
        return self._remainder / max(int(np.isfinite(in_a[0]).sum()), 1)

    def runs_per_sample(self, model: int, swaps: Mask) -> int:
        return len(set(self._keys(model, swaps)))

    def lacking(self, model: int, swaps: Mask, size: int) -> int:
        """The runs that it would take to bring a model up to this size."""
        held = [self._held(model, swap) for swap in set(self._keys(model, swaps))]
        return self.replicates * sum(max(size - points, 0) for points in held)

    def run(self, sizes: Mapping[int, int], swaps: Mask) -> Rounds[None]:
        """Bring each model up to its size, in points per replicate, on all these matrices at once."""
        runs = sum(self.lacking(model, swaps, size) for model, size in sizes.items())
        if self._reduction is None and runs > _MOST_WHOLE_RUNS:
            points = max(_RUNS_FOR_AXES // (self.replicates * (1 + self.paired)), 1)
            yield from self._run({self._truth: min(sizes[self._truth], points)}, swaps[:2])
            self._reduce()
        yield from self._run(sizes, swaps)

    def _run(self, sizes: Mapping[int, int], swaps: Mask) -> Rounds[None]:
        lacking: dict[tuple[bytes, range], list[int]] = defaultdict(list)
        for model, size in sorted(sizes.items()):
            for swap in dict.fromkeys(self._keys(model, swaps)):
                if (held := self._held(model, swap)) < size:
                    lacking[swap, range(held, size)].append(model)
        yield [
            Request.of(
                self._placement(swap),
                tuple(members),
                indices,
                self._block_size(members),
                replicates=self.replicates,
                compress=partial(self._scores, swap) if self._reduction else None,
            )
            for (swap, indices), members in lacking.items()
        ]
        if not self.record.output_count:
            raise self.record.counts.too_many_failures(tuple(sizes))

    def _block_size(self, members: list[int]) -> int:
        most = _BLOCK if all(self.hierarchy.pool[model].vectorized for model in members) else _SCALAR_BLOCK
        return min(most, max(_VALUES_PER_BLOCK // (self.record.output_count or 1), 1))

    def _reduce(self) -> Reduction:
        """Settle the reduction by the truth's runs so far, and apply it to all that are held."""
        layout = self.record.layout
        held = [self._outputs(self._truth, swap).reshape(layout.size, -1).T for swap in self._placements]
        runs = np.vstack([rows[~np.isnan(rows[:, 0])] for rows in held])
        if not len(runs):
            raise self.record.counts.too_many_failures((self._truth,))
        self._reduction = Reduction.of(layout, runs) if self._reduces else Reduction.none(layout.size)
        self._remainder = np.zeros(layout.size)
        for swap, placement in self._placements.items():
            self.record.compress(placement, partial(self._scores, swap))
        return self._reduction

    def _scores(self, swap: bytes, model: int, values: Floats) -> Floats:
        is_truth_in_a = model == self._truth and not any(swap)
        return self.reduction(values.T, self._remainder if is_truth_in_a else None).T

    def _outputs(self, model: int, swap: bytes, scores: slice = slice(None), size: int | None = None) -> Floats:
        """`(scores, replicates, size)`; by default as far as the model has been run on this matrix."""
        points = self._held(model, swap) if size is None else size
        return self.record.outputs(self._placements[swap], model, SampleSize(self.replicates, points), scores)

    def values(self, model: int, swaps: Mask, output: int, size: int) -> Floats:
        """One score's `(matrices, replicates, size)`, with NaN where a run failed."""
        return np.array(
            [self._outputs(model, swap, slice(output, output + 1), size)[0] for swap in self._keys(model, swaps)]
        )

    def points(self, replicate: int, start: int, n: int) -> tuple[Floats, Floats]:
        """A and B in the unit cube."""
        stream = self._streams[0]
        points = shared_points(
            self.sampler, (1 + self.paired) * stream.dimension, stream.replicate_seed(replicate), start, n
        )
        return (points[:, ::2], points[:, 1::2]) if self.paired else (points, points)

    def independent_runs(self, model: int, size: int) -> tuple[Floats, Floats]:
        """The `(runs, width)` inputs and `(scores, runs)` values of the successful runs in A and B, earliest first."""
        none = np.zeros(self.hierarchy.inputs.dimension + 1, dtype=bool)
        values = np.array(
            [self._outputs(model, swap, size=size) for swap in self._keys(model, np.array([none, ~none]))]
        )
        cube = np.array([self.points(replicate, 0, size) for replicate in range(self.replicates)])
        y = values.transpose(1, 3, 2, 0).reshape(values.shape[1], -1)
        x = self.hierarchy.inputs.transform(cube.transpose(2, 0, 1, 3).reshape(y.shape[1], -1))
        valid = ~np.isnan(y[0])
        return x[valid], y[:, valid]

    def moved(self, replicate: int, n: int) -> Mask:
        """`(n, coordinates)`: where the inputs differ between A and B."""
        inputs = self.hierarchy.inputs
        return np.not_equal(*map(inputs.transform, self.points(replicate, 0, n)))[:, inputs._layout.random]

    def seldom_changed(self, size: int) -> Mask:
        """The coordinates that differ between A and B in hardly any sample."""
        inputs, size = self.hierarchy.inputs, min(size, 2**20 // self.hierarchy.inputs.dimension)
        if not (suspects := with_rare_values(inputs)).any():
            return suspects
        changes = sum(self.moved(replicate, size).sum(axis=0) for replicate in range(self.replicates))
        return suspects & (changes < LEAST_CHANGES)

    def _held(self, model: int, swap: bytes) -> int:
        return self.record.reached(self._placements[swap], model) if swap in self._placements else 0

    def _keys(self, model: int, swaps: Mask) -> list[bytes]:
        seen = as_seen(self.hierarchy, swaps if self.paired else swaps[:1], model)
        return [swap.tobytes() for swap in seen]

    def _placement(self, swap: bytes) -> Placement:
        if swap not in self._placements:
            swapped, inputs = tuple(column for column, flag in enumerate(swap[:-1]) if flag), self.hierarchy.inputs
            source = (
                matrix_source(self.sampler, inputs._transform, swapped)
                if self.paired
                else Source(self.sampler, inputs._transform)
            )
            self._placements[swap] = Placement(source, self._streams[swap[-1]])
        return self._placements[swap]
