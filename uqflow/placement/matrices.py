"""Pick-freeze matrices: the points A, with some of their columns swapped for those of independent points B.

From `(n, 2d)` points u of one sampler, with columns counted from zero, the `(n, d)` matrices are

    A_j = u_{2j}          B_j = u_{2j+1}          picked_j = B_j if j is `swapped`, and else A_j

They alternate so that early inputs get the sampler's best coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby

import numpy as np

from .._util.types import Floats
from ..problem.marginals import Transform
from ..samplers import Sampler, Sobol
from ..samplers.base import Draw
from .streams import Source

_KEPT_COORDINATES = 2**16


@dataclass(frozen=True, kw_only=True)
class Picked(Sampler):
    """One matrix, from the points of `base`."""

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
        return lambda start, n: shared_points(self.base, 2 * d, seed, start, n).take(columns, axis=1)


def shared_points(sampler: Sampler, d: int, seed: int, start: int, n: int) -> Floats:
    """Not to be written to. All matrices share their points, and a few take less time to keep than to scramble."""
    few = type(sampler) is Sobol and n * d <= _KEPT_COORDINATES
    return (_kept if few else _kept.__wrapped__)(sampler, d, seed, start, n)


@lru_cache(maxsize=32)
def _kept(sampler: Sampler, d: int, seed: int, start: int, n: int) -> Floats:
    return sampler.sequence(d, seed)(start, n)


def matrix_source(base: Sampler, inputs: Transform, swapped: tuple[int, ...]) -> Source:
    definition = {"sampler": base, "swapped": swapped}
    return Source(
        Picked(base=base, swapped=swapped), inputs, kind="mixed" if swapped else "sample", definition=definition
    )
