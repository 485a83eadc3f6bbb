"""Antithetic pairs."""

from dataclasses import dataclass, field

import numpy as np

from .._util.types import Floats
from .base import Draw, Sampler
from .random import Random


@dataclass(frozen=True)
class Antithetic(Sampler):
    """Each point u of the ``base`` sampler, followed by its mirror image 1 − u.

    A pair cancels the part of a model that is odd about the centre of the cube. That lowers the variance of a model
    that is monotone in each input, and doubles that of an even one.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Antithetic().points(2, 3, seed=0).sum(axis=0).tolist()
    [1.0, 1.0, 1.0]
    """

    base: Sampler = field(default_factory=Random)

    def __post_init__(self) -> None:
        from ._coerce import as_sampler  # which lists this class

        super().__post_init__()
        base = as_sampler(self.base)
        if isinstance(base, Antithetic):
            raise ValueError("The base sampler is antithetic already, so every point would come twice. Use it alone.")
        if base.randomize and not self.randomize:
            raise ValueError("Antithetic is as random as its base. Give randomize=False to the base sampler.")
        object.__setattr__(self, "base", base)
        object.__setattr__(self, "randomize", base.randomize)
        object.__setattr__(self, "replicates", self.replicates or base.replicates)

    @property
    def name(self) -> str:
        return "Antithetic" if isinstance(self.base, Random) else f"Antithetic {self.base.name}"

    @property
    def max_points(self) -> int:
        return min(2 * self.base.max_points, super().max_points)

    @property
    def self_similar(self) -> bool:
        return self.base.self_similar

    @property
    def identity(self) -> str:
        return f"antithetic {self.base.identity}"

    def check_estimable(self) -> None:
        self.base.check_estimable()

    def check_dimension(self, d: int) -> None:
        self.base.check_dimension(d)

    def _points(self, d: int, seed: int, start: int, n: int) -> Floats:
        return _paired(lambda first, count: self.base.points(count, d, seed=seed, start=first))(start, n)

    def _sequence(self, d: int, seed: int) -> Draw:
        return _paired(self.base.sequence(d, seed))


def _paired(singles: Draw) -> Draw:
    def draw(start: int, n: int) -> Floats:
        odd = start % 2
        base = singles(start // 2, (odd + n + 1) // 2)
        points = np.empty((n, base.shape[1]))
        points[odd::2] = base[odd:]
        mirrored = points[1 - odd :: 2]
        np.subtract(1, base[: len(mirrored)], out=mirrored)
        return points

    return draw
