"""Where a group's points come from."""

from __future__ import annotations

import hashlib
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..samplers import Sampler


@dataclass(frozen=True)
class Source:
    """A sampler, and the map from its points to inputs.

    If those do not have the inputs' distribution, `weigh` maps the sampler's points to their weights. Both maps may
    overwrite the points. `first_serial` then keeps its streams apart from the inputs' own.
    """

    sampler: Sampler
    transform: Callable[[Floats], Floats]
    weigh: Callable[[Floats], Floats] | None = None
    first_serial: int = 0


@dataclass(frozen=True)
class Stream:
    """An endless supply of points: a point depends only on its stream, its replicate and its index.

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
