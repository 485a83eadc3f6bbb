"""A placement: the source of some points, and the stream that names them.

A point depends only on its stream, its replicate and its index. So a seed gives one answer on any cluster, and a
restart knows just what is missing.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache, partial
from typing import Any, Literal

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block
from ..samplers import Random, Sampler
from ..samplers.base import Draw

Kind = Literal["sample", "weighted", "chosen", "mixed"]
"""What points stand for: a sample of the inputs' distribution, a sample of another one, points that were chosen for a
surrogate, or a pick-freeze matrix that shares most of its coordinates with another."""


@dataclass(frozen=True, eq=False)
class Source:
    """A sampler, and the map from its points to inputs.

    If those do not have the inputs' distribution, `weigh` may map the sampler's points to their weights. Both maps may
    overwrite the points. `first_serial` then keeps its streams apart from the inputs' own. A store keeps the `kind`,
    and the `definition`: the samplers, numbers and arrays that tell how the points were placed.
    """

    sampler: Sampler
    transform: Callable[[Floats], Floats]
    weigh: Callable[[Floats], Floats] | None = None
    first_serial: int = 0
    kind: Kind = "sample"
    definition: Mapping[str, Any] = field(default_factory=dict)
    stored: int | None = None
    """The store's key of a stream that is taken up as it stands there."""
    design: str = ""
    """If it sets the design variables, to what. Sources that differ only in this share their other inputs."""

    @classmethod
    def at(cls, x: Floats) -> Source:
        """Inputs that are given as `(n, width)`, to be taken all at once."""
        return cls(Random(), partial(_given, x))

    @classmethod
    def of_stored(cls, key: int, sampler: str, x: Floats) -> Source:
        return cls(Numbered(label=sampler), partial(_by_number, x), kind="chosen", stored=key)


@dataclass(frozen=True, kw_only=True)
class Numbered(Sampler):
    """Stands for the sampler, named `label`, of some stored points. Each of its points holds just its own index."""

    label: str

    @property
    def name(self) -> str:
        return self.label

    def _sequence(self, d: int, seed: int) -> Draw:
        return lambda start, n: np.arange(start, start + n, dtype=float)[:, None]


def _by_number(x: Floats, points: Floats) -> Floats:
    return x[points[:, 0].astype(int)]


def _given(x: Floats, points: Floats) -> Floats:
    return x[: len(points)].copy()


def serial_of(description: Floats) -> int:
    """A `first_serial` that is the same for equal descriptions, and leaves room for 4,096 streams."""
    signed_alike = (description + 0.0).astype("<f8")  # -0.0 becomes 0.0
    return int.from_bytes(hashlib.blake2b(signed_alike.tobytes(), digest_size=6).digest()) << 12


@dataclass(frozen=True)
class Stream:
    """The name of an endless supply of points.

    A stream is named after the finest model it serves, and a serial number among that model's streams. Different
    estimators with one seed thus evaluate a model at the same points, and can reuse each other's stored runs.

    The name holds the model's position in the hierarchy. If the model has moved, a store puts its earlier `place`
    there, so that its finished runs follow it.
    """

    seed: int
    model: int
    serial: int
    dimension: int
    place: int | None = None

    @property
    def finest(self) -> int:
        """The number that stands for the model in the stream's name."""
        return self.model if self.place is None else self.place

    def replicate_seed(self, replicate: int) -> int:
        name = f"{self.seed} {self.finest} {self.serial} {replicate}"
        return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=16).digest())

    def generator(self, replicate: int, index: int) -> np.random.Generator:
        """The random numbers of a stochastic model at one sample."""
        return np.random.default_rng(np.random.SeedSequence(self.replicate_seed(replicate), spawn_key=(index, 1)))


class OtherNoise(Stream):
    """The points of the stream before it, with random numbers of its own for stochastic models."""

    def replicate_seed(self, replicate: int) -> int:
        return Stream.replicate_seed(replace(self, serial=self.serial - 1), replicate)

    def generator(self, replicate: int, index: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self.replicate_seed(replicate), spawn_key=(index, 2)))


@dataclass(frozen=True, eq=False)
class Placement:
    """Where points go. `begin` and `end` pick some of a block's samples; the default is all."""

    source: Source
    stream: Stream

    def points(self, block: Block, begin: int = 0, end: int | None = None) -> Floats:
        """The `(n, width)` inputs."""
        return self.source.transform(self.in_cube(block, begin, end))

    def in_cube(self, block: Block, begin: int = 0, end: int | None = None) -> Floats:
        """The sampler's `(n, dimension)` points."""
        spans = block.spans(begin, block.size if end is None else end)
        parts = [self._sequence(replicate)(start, count) for replicate, start, count in spans]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def weights(self, block: Block) -> Floats | None:
        """The inputs' own density over that of the points, if the source weighs them."""
        if (weigh := self.source.weigh) is None:
            return None
        starts = range(0, block.size, self.rows)
        return np.concatenate([weigh(self.in_cube(block, at, min(at + self.rows, block.size))) for at in starts])

    @property
    def rows(self) -> int:
        """Few enough points to stay in the cache, yet enough for a vectorized model that loops over many inputs."""
        dimension = self.stream.dimension
        return min(2**16, max(2**18 // dimension, min(2**10, 2**22 // dimension), 1))

    @cached_property
    def _sequence(self) -> Callable[[int], Draw]:
        """Each replicate is set up once while its points are taken in order."""
        sampler, stream = self.source.sampler, self.stream
        return lru_cache(maxsize=1)(lambda number: sampler.sequence(stream.dimension, stream.replicate_seed(number)))
