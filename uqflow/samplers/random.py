"""Independent uniform points."""

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ._bits import HALF_STEP
from .base import Draw, Sampler

_STREAM = int.from_bytes(b"cube")


@dataclass(frozen=True, kw_only=True)
class Random(Sampler):
    """Independent uniform points from NumPy's PCG64 generator, in any dimension.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Random().points(3, 2, seed=0).shape
    (3, 2)
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_randomization()

    @property
    def max_points(self) -> int:
        return 2**62

    @property
    def independent(self) -> bool:
        return True

    def _sequence(self, d: int, seed: int) -> Draw:
        # The spawn key keeps these points apart from a model's own default_rng(seed).
        entropy = np.random.SeedSequence(seed, spawn_key=(_STREAM,))

        # The generator that a draw left, by the index it stopped at. Taking it out keeps threads from sharing it.
        resting: dict[int, np.random.Generator] = {}

        def draw(start: int, n: int) -> Floats:
            generator = resting.pop(start, None) or np.random.Generator(np.random.PCG64(entropy).advance(start * d))
            points = generator.random((n, d))
            resting.clear()
            resting[start + n] = generator
            # One value in 2^53 is 0, so looking is cheaper than clipping, and cheapest among integers.
            if points.view(np.int64).min() == 0:
                points[points == 0] = HALF_STEP
            return points

        return draw
