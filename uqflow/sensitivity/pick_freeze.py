"""Pick-freeze matrices, and the models' outputs on them.

A sample is a pair of independent points, A and B. A matrix is A with some columns swapped for those of B, and is named
by that *swap*: a flag for each input, and a last one for the random numbers of a stochastic model. All models share one
stream, each as far along it as it has been run, so their samples are nested.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby
from typing import Any

import numpy as np

from .._util.types import Floats, Mask
from ..accumulators.blocks import Outputs, cut
from ..engine.campaign import Campaign
from ..execution.requests import EvaluationRequest
from ..execution.streams import Source, Stream
from ..problem import Model
from ..samplers import Sampler, Sobol
from ..samplers.base import Draw

_BLOCK, _SCALAR_BLOCK, _KEPT_COORDINATES = 2**14, 2**10, 2**16
_LEAST_CHANGES = 6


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


def as_seen(model: Model, swaps: Mask) -> Mask:
    """The swaps without the columns that the model ignores. Matrices that are then alike are run only once."""
    inputs = swaps.shape[1] - 1
    return swaps & np.append(np.arange(inputs) < (model.dimension or inputs), model.stochastic)


class PickFreezeDesign:
    """Runs models on matrices, and keeps the outputs. Unless `paired` there is only A, straight from the sampler."""

    def __init__(self, campaign: Campaign, sampler: Sampler, replicates: int, *, paired: bool = True) -> None:
        self.campaign, self.sampler, self.replicates, self.paired = campaign, sampler, replicates, paired
        self.hierarchy = campaign.hierarchy
        name = (campaign.seed, len(self.hierarchy.pool) - 1)
        inputs = self.hierarchy.inputs.dimension
        self._streams = Stream(*name, 0, inputs), _OtherNoise(*name, 1, inputs)
        self._sources: dict[bytes, Source] = {}
        self._outputs: dict[tuple[int, bytes], Floats] = {}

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
        pool = self.hierarchy.pool
        lacking: dict[tuple[bytes, range], list[int]] = defaultdict(list)
        for model, size in sorted(sizes.items()):
            for swap in dict.fromkeys(self._keys(model, swaps)):
                if (held := self._held(model, swap)) < size:
                    lacking[swap, range(held, size)].append(model)
        orders = []
        arrivals: list[list[Any]] = [[] for _ in lacking]
        for ((swap, indices), members), arrived in zip(lacking.items(), arrivals, strict=True):
            most = _BLOCK if all(pool[model].vectorized for model in members) else _SCALAR_BLOCK
            blocks, samples = cut(range(self.replicates), indices, most), self.replicates * len(indices)
            source, stream = self._source(swap), self._streams[swap[-1]]
            orders.append(EvaluationRequest(source, stream, tuple(members), blocks, samples, None, arrived.append))
        self.campaign.dispatcher.run(orders)
        if not self.campaign.dispatcher.outputs:
            raise self.campaign.too_many_failures(tuple(sizes))
        for ((swap, indices), members), arrived in zip(lacking.items(), arrivals, strict=True):
            for model, new in zip(members, self._joined(arrived, len(members), indices), strict=True):
                old = self._outputs.get((model, swap))
                self._outputs[model, swap] = new if old is None else np.concatenate([old, new], axis=-1)
            arrived.clear()

    def values(self, model: int, swaps: Mask, output: int, size: int) -> Floats:
        """`(matrices, replicates, size)`, with NaN where a run failed."""
        return np.array([self._outputs[model, swap][output, :, :size] for swap in self._keys(model, swaps)])

    def points(self, replicate: int, start: int, n: int) -> tuple[Floats, Floats]:
        """A and B in the unit cube."""
        stream = self._streams[0]
        points = _drawn(self.sampler, (1 + self.paired) * stream.dimension, stream.replicate_seed(replicate), start, n)
        return (points[:, ::2], points[:, 1::2]) if self.paired else (points, points)

    def seldom_changed(self, size: int) -> list[int]:
        """The inputs that can vary, yet differ between A and B in hardly any sample: those with a rare value."""
        inputs, size = self.hierarchy.inputs, min(size, 2**20 // self.hierarchy.inputs.dimension)
        ends = inputs.transform(np.outer([1e-12, 0.4, 0.6, 1 - 1e-12], np.ones(inputs.dimension)))
        suspects = (ends[0] != ends[3]) & (ends[1] == ends[2])
        if not suspects.any():
            return []
        pairs = (map(inputs.transform, self.points(replicate, 0, size)) for replicate in range(self.replicates))
        changes = sum(np.not_equal(*pair).sum(axis=0) for pair in pairs)
        return np.flatnonzero(suspects & (changes < _LEAST_CHANGES)).tolist()

    def _held(self, model: int, swap: bytes) -> int:
        return self._outputs[model, swap].shape[-1] if (model, swap) in self._outputs else 0

    def _keys(self, model: int, swaps: Mask) -> list[bytes]:
        seen = as_seen(self.hierarchy.pool[model], swaps if self.paired else swaps[:1])
        return [swap.tobytes() for swap in seen]

    def _source(self, swap: bytes) -> Source:
        if swap not in self._sources:
            swapped = tuple(column for column, flag in enumerate(swap[:-1]) if flag)
            sampler = Picked(base=self.sampler, swapped=swapped) if self.paired else self.sampler
            self._sources[swap] = Source(sampler, self.hierarchy.inputs._transform)
        return self._sources[swap]

    def _joined(self, arrived: list[Outputs], models: int, indices: range) -> Floats:
        joined = np.full((models, self.campaign.dispatcher.outputs, self.replicates, len(indices)), np.nan)
        for outputs in arrived:
            block, start = outputs.block, outputs.block.start - indices.start
            if outputs.values.size:  # a block that failed before any run succeeded has no outputs at all
                place = joined[:, :, block.first : block.first + block.replicates, start : start + block.length]
                place[...] = outputs.values.reshape(place.shape)
        return joined
