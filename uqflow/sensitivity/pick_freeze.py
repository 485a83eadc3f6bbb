"""Pick-freeze matrices, and the models' outputs on them.

A sample is a pair of independent points, A and B. A matrix is A with some columns swapped for those of B, and is named
by that *swap*: a flag for each input, and a last one for the random numbers of a stochastic model. All models share one
stream, each as far along it as it has been run, so their samples are nested.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from .._util.types import Floats, Mask
from ..accumulators.blocks import Outputs, cut
from ..execution.requests import EvaluationRequest
from ..methods.campaign import Campaign
from ..placement.streams import Source, Stream
from ..problem import Hierarchy, Inputs
from ..samplers import Sampler, Sobol
from ..samplers.base import Draw
from .reduction import Reduction

_BLOCK, _SCALAR_BLOCK, _KEPT_COORDINATES = 2**14, 2**10, 2**16
_VALUES_PER_BLOCK, _MOST_WHOLE_RUNS, _RUNS_FOR_AXES = 2**21, 256, 64
LEAST_CHANGES = 6


@dataclass(frozen=True, kw_only=True)
class Picked(Sampler):
    """One matrix. A takes the even coordinates of `base` and B the odd ones, so that early inputs get the best."""

    base: Sampler
    swapped: tuple[int, ...]

    @property
    def name(self) -> str:
        runs = [list(run) for _, run in groupby(enumerate(self.swapped), key=lambda pair: pair[1] - pair[0])]
        columns = " ".join(str(run[0][1]) + f"-{run[-1][1]}" * (len(run) > 1) for run in runs)
        return f"{self.base.name} A" + f" with {columns} of B" * bool(columns)

    @property
    def max_points(self) -> int:
        return self.base.max_points

    def _sequence(self, d: int, seed: int) -> Draw:
        columns = 2 * np.arange(d)
        columns[list(self.swapped)] += 1
        return lambda start, n: _drawn(self.base, 2 * d, seed, start, n).take(columns, axis=1)


def _drawn(sampler: Sampler, d: int, seed: int, start: int, n: int) -> Floats:
    """Not to be written to. All matrices share their points, and a few take less time to keep than to scramble."""
    few = type(sampler) is Sobol and n * d <= _KEPT_COORDINATES
    return (_kept if few else _kept.__wrapped__)(sampler, d, seed, start, n)


@lru_cache(maxsize=32)
def _kept(sampler: Sampler, d: int, seed: int, start: int, n: int) -> Floats:
    return sampler.sequence(d, seed)(start, n)


class _OtherNoise(Stream):
    """The points of the stream before it, with random numbers of its own for stochastic models."""

    def replicate_seed(self, replicate: int) -> int:
        return Stream.replicate_seed(replace(self, serial=self.serial - 1), replicate)

    def generator(self, replicate: int, index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.replicate_seed(replicate), spawn_key=(index, 2)))


def as_seen(hierarchy: Hierarchy, model: int, swaps: Mask) -> Mask:
    """The swaps without the columns that the model ignores. Matrices that are then alike are run only once."""
    inputs, described = hierarchy.inputs, hierarchy.pool[model]
    read = np.arange(inputs.dimension) < inputs._dimension_for(described.dimension)
    return swaps & np.append(read, described.stochastic)


def with_rare_values(inputs: Inputs) -> Mask:
    """The coordinates that can vary, yet mostly have one value."""
    ends = inputs.transform(np.outer([1e-12, 0.4, 0.6, 1 - 1e-12], np.ones(inputs.dimension)))[:, inputs._layout.random]
    return (ends[0] != ends[3]) & (ends[1] == ends[2])


class PickFreezeDesign:
    """Runs models on matrices, and keeps the outputs. Unless `paired` there is only A, straight from the sampler.

    If it `reduces`, a large field is kept as its scores, along axes that the truth's first runs settle.
    """

    def __init__(self, campaign: Campaign, sampler: Sampler, replicates: int, *, paired: bool, reduces: bool) -> None:
        self.campaign, self.sampler, self.replicates, self.paired = campaign, sampler, replicates, paired
        self.hierarchy, self._reduces = campaign.hierarchy, reduces
        self._truth = len(self.hierarchy.pool) - 1
        name, inputs = (campaign.seed, self._truth), self.hierarchy.inputs.dimension
        streams = Stream(*name, 0, inputs), _OtherNoise(*name, 1, inputs)
        self._streams = [campaign.store.follow(stream) if campaign.store else stream for stream in streams]
        self._sources: dict[bytes, Source] = {}
        self._outputs: dict[tuple[int, bytes], Floats] = {}
        self._reduction: Reduction | None = None
        self._remainder = np.zeros(0)

    @property
    def reduction(self) -> Reduction:
        return self._reduction or self._reduce()

    @property
    def remainder(self) -> Floats:
        """The mean square that the scores miss of each of the truth's outputs in A, in the units of its part."""
        in_a = next(values for (model, swap), values in self._outputs.items() if self._is_truth_in_a(model, swap))
        return self._remainder / max(int(np.isfinite(in_a[0]).sum()), 1)

    def runs_per_sample(self, model: int, swaps: Mask) -> int:
        return len(set(self._keys(model, swaps)))

    def lacking(self, model: int, swaps: Mask, size: int) -> int:
        """The runs that it would take to bring a model up to this size."""
        held = [self._held(model, swap) for swap in set(self._keys(model, swaps))]
        return self.replicates * sum(max(size - points, 0) for points in held)

    def keep_replicates(self, replicates: int) -> None:
        """Go on with fewer, or with any number if nothing has run."""
        self.replicates = replicates
        self._outputs = {key: values[:, :replicates] for key, values in self._outputs.items()}

    def run(self, sizes: Mapping[int, int], swaps: Mask) -> None:
        """Bring each model up to its size, in points per replicate, on all these matrices at once."""
        runs = sum(self.lacking(model, swaps, size) for model, size in sizes.items())
        if self._reduction is None and runs > _MOST_WHOLE_RUNS:
            points = max(_RUNS_FOR_AXES // (self.replicates * (1 + self.paired)), 1)
            self._run({self._truth: min(sizes[self._truth], points)}, swaps[:2])
            self._reduce()
        self._run(sizes, swaps)

    def _run(self, sizes: Mapping[int, int], swaps: Mask) -> None:
        lacking: dict[tuple[bytes, range], list[int]] = defaultdict(list)
        for model, size in sorted(sizes.items()):
            for swap in dict.fromkeys(self._keys(model, swaps)):
                if (held := self._held(model, swap)) < size:
                    lacking[swap, range(held, size)].append(model)
        requests = []
        arrivals: list[list[Outputs]] = [[] for _ in lacking]
        for ((swap, indices), members), arrived in zip(lacking.items(), arrivals, strict=True):
            blocks = cut(range(self.replicates), indices, self._block_size(members))
            source, stream, samples = self._source(swap), self._streams[swap[-1]], self.replicates * len(indices)
            receive = partial(self._receive, arrived, members, swap)
            requests.append(EvaluationRequest(source, stream, tuple(members), blocks, samples, None, receive))
        self.campaign.dispatcher.run(requests)
        if not self.campaign.dispatcher.outputs:
            raise self.campaign.too_many_failures(tuple(sizes))
        for ((swap, indices), members), arrived in zip(lacking.items(), arrivals, strict=True):
            for model, new in zip(members, self._joined(arrived, len(members), indices), strict=True):
                old = self._outputs.get((model, swap))
                self._outputs[model, swap] = new if old is None else np.concatenate([old, new], axis=-1)
            arrived.clear()

    def _block_size(self, members: list[int]) -> int:
        most = _BLOCK if all(self.hierarchy.pool[model].vectorized for model in members) else _SCALAR_BLOCK
        return min(most, max(_VALUES_PER_BLOCK // (self.campaign.dispatcher.outputs or 1), 1))

    def _receive(self, arrived: list[Outputs], members: list[int], swap: bytes, outputs: Any) -> None:
        if self._reduction and outputs.values.size:
            scores = [self._scores(model, swap, own) for model, own in zip(members, outputs.values, strict=True)]
            outputs = replace(outputs, values=np.array(scores))
        arrived.append(outputs)

    def _reduce(self) -> Reduction:
        """Settle the reduction by the truth's runs so far, and apply it to all that are held."""
        layout = self.campaign.layout
        held = [
            values.reshape(layout.size, -1).T for (model, _), values in self._outputs.items() if model == self._truth
        ]
        runs = np.vstack([rows[~np.isnan(rows[:, 0])] for rows in held])
        if not len(runs):
            raise self.campaign.too_many_failures((self._truth,))
        self._reduction = Reduction.of(layout, runs) if self._reduces else Reduction.none(layout.size)
        self._remainder = np.zeros(layout.size)
        for key, values in self._outputs.items():
            self._outputs[key] = self._scores(*key, values.reshape(layout.size, -1)).reshape(-1, *values.shape[1:])
        return self._reduction

    def _scores(self, model: int, swap: bytes, values: Floats) -> Floats:
        return self.reduction(values.T, self._remainder if self._is_truth_in_a(model, swap) else None).T

    def _is_truth_in_a(self, model: int, swap: bytes) -> bool:
        return model == self._truth and not any(swap)

    def values(self, model: int, swaps: Mask, output: int, size: int) -> Floats:
        """One score's `(matrices, replicates, size)`, with NaN where a run failed."""
        return np.array([self._outputs[model, swap][output, :, :size] for swap in self._keys(model, swaps)])

    def points(self, replicate: int, start: int, n: int) -> tuple[Floats, Floats]:
        """A and B in the unit cube."""
        stream = self._streams[0]
        points = _drawn(self.sampler, (1 + self.paired) * stream.dimension, stream.replicate_seed(replicate), start, n)
        return (points[:, ::2], points[:, 1::2]) if self.paired else (points, points)

    def independent_runs(self, model: int, size: int) -> tuple[Floats, Floats]:
        """The `(runs, width)` inputs and `(scores, runs)` values of the successful runs in A and B, earliest first."""
        none = np.zeros(self.hierarchy.inputs.dimension + 1, dtype=bool)
        values = np.array(
            [self._outputs[model, swap][..., :size] for swap in self._keys(model, np.array([none, ~none]))]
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
        return self._outputs[model, swap].shape[-1] if (model, swap) in self._outputs else 0

    def _keys(self, model: int, swaps: Mask) -> list[bytes]:
        seen = as_seen(self.hierarchy, model, swaps if self.paired else swaps[:1])
        return [swap.tobytes() for swap in seen]

    def _source(self, swap: bytes) -> Source:
        if swap not in self._sources:
            swapped = tuple(column for column, flag in enumerate(swap[:-1]) if flag)
            sampler = Picked(base=self.sampler, swapped=swapped) if self.paired else self.sampler
            self._sources[swap] = Source(sampler, self.hierarchy.inputs._transform)
        return self._sources[swap]

    def _joined(self, arrived: list[Outputs], models: int, indices: range) -> Floats:
        scores = self._reduction.size if self._reduction else self.campaign.dispatcher.outputs
        joined = np.full((models, scores, self.replicates, len(indices)), np.nan)
        for outputs in arrived:
            block, start = outputs.block, outputs.block.start - indices.start
            if outputs.values.size:  # a block that failed before any run succeeded has no outputs at all
                place = joined[:, :, block.first : block.first + block.replicates, start : start + block.length]
                place[...] = outputs.values.reshape(place.shape)
        return joined
