"""Latin hypercubes: whole designs of any size, and designs that stay Latin as they double.

With a random permutation π_j of 0, …, n − 1 for each coordinate, the ``(n, d)`` points of a whole design are

    x_ij = (π_j(i) + u_ij)/n                u is uniform, or 1/2 if centred

The plain sequence is that of `_growing`. The optimized one repeats a ``(64, d)`` tile T of strata. Point 64 t + i is

    x_j = (s + v_tsj)/64                    s = (T_ij + r_tj) mod 64

with random whole turns r, and v_tsj point t of a growing sequence that has a coordinate for each s and j.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._util.types import Floats, Integers
from ._bits import GOLDEN, HALF_STEP, child_seed, mix, padded_rows, random_words
from ._exchange import MAXIMIN, WRAPPED_DISCREPANCY, WRAPPED_MAXIMIN, improve
from ._growing import growing_design
from .base import Draw, Sampler, check_choice, check_flag, fresh_or
from .quality import as_points

Criterion = Literal["maximin", "discrepancy"]

_MOST_OPTIMIZED = 4096  # the search works on all pairs of points
_CHUNK_VALUES = 2**15
_TILE_BITS = 6
_TILE = 2**_TILE_BITS


@dataclass(frozen=True, kw_only=True)
class LatinHypercube(Sampler):
    """Latin hypercube sampling (McKay, Beckman, Conover 1979), in any dimension.

    `points` gives one whole design of any size, with one point in each of the n equal strata of every coordinate.
    Estimators do not know their sizes in advance, so they use `sequence`, whose first 2^m points are a Latin hypercube
    for every m. The two give different points for one seed.

    Parameters
    ----------
    centred
        Put each point in the middle of its strata. Such a design is biased, so estimators refuse it.
    optimize
        Exchange coordinates between points, to raise the least distance ("maximin") or to lower the centred
        discrepancy ("discrepancy") of up to 4,096 points. That makes some places likelier than others. So `sequence`
        optimizes the wrap-around form of the criterion, over each 64 points, and shifts them at random, which removes
        the bias.

    Examples
    --------
    >>> import uqflow as uq
    >>> sorted(uq.LatinHypercube(centred=True).points(4, 2, seed=0)[:, 0].tolist())
    [0.125, 0.375, 0.625, 0.875]
    """

    centred: bool = False
    optimize: Criterion | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_randomization()
        check_flag("centred", self.centred)
        if self.optimize is not None:
            check_choice("optimize", self.optimize, Criterion, " For neither, pass None.")

    @property
    def identity(self) -> str:
        return self.optimize or ""

    def check_estimable(self) -> None:
        if self.centred:
            raise ValueError(
                "LatinHypercube(centred=True) samples only the middles of its strata, so an estimate would have a bias "
                "that no error bar shows; leave centred at False"
            )

    def _points(self, d: int, seed: int, start: int, n: int) -> Floats:
        self._require_whole(start)
        if self.optimize and n > _MOST_OPTIMIZED:
            raise ValueError(
                f"An optimized Latin hypercube holds at most {_MOST_OPTIMIZED:,} points, not {n:,}, since its search "
                "compares all pairs. Use Sobol for a large, even design."
            )
        rng = np.random.Generator(np.random.PCG64(seed))
        if self.optimize == "discrepancy":
            from scipy.stats import qmc  # slow to import

            engine = qmc.LatinHypercube(d, scramble=not self.centred, optimization="random-cd", rng=rng)
            return np.ascontiguousarray(engine.random(n).clip(HALF_STEP, 1 - HALF_STEP))
        strata = padded_rows(d, n)
        strata[:] = (np.arange(n) + 0.5) / n if self.centred else np.arange(n, dtype=np.float64)
        rng.permuted(strata, axis=1, out=strata)
        points = strata.T.copy() if self.centred else _jittered(strata.T, n, rng)
        return improve(points, MAXIMIN, rng) if self.optimize else points

    def _sequence(self, d: int, seed: int) -> Draw:
        if self.centred:
            raise ValueError("A centred Latin hypercube cannot grow, since its middles would move. Use .points(n, d).")
        return _tiled(_tile(d, self.optimize), seed) if self.optimize else growing_design(d, seed)


def double_latin(points: ArrayLike, *, seed: int | None = None) -> Floats:
    """Return a Latin hypercube of 2n points whose first n are the given ``(n, d)`` one.

    Each stratum is halved, and the new points fill the empty halves in a random order.

    Examples
    --------
    >>> from uqflow.samplers import double_latin
    >>> points = double_latin([[0.1], [0.6]], seed=0)
    >>> sorted((4 * points[:, 0]).astype(int).tolist())
    [0, 1, 2, 3]
    """
    points = as_points(points)
    n = len(points)
    halves = np.minimum(points * (2 * n), 2 * n - 1).astype(int)
    if not (latin := (np.sort(halves // 2, axis=0) == np.arange(n)[:, None]).all(axis=0)).all():
        raise ValueError(
            f"These points are not a Latin hypercube: coordinate {latin.argmin() + 1} does not have one in each of "
            f"its {n} strata. Pass a whole design, in the unit cube."
        )
    # The size enters the seed, so that one seed serves a design and all its doublings.
    rng = np.random.default_rng(child_seed(fresh_or(seed), n))
    return np.concatenate([points, _jittered(rng.permuted(halves ^ 1, axis=0), 2 * n, rng)])


def _jittered(strata: np.ndarray, count: int, rng: np.random.Generator) -> Floats:
    # The margin outweighs rounding, which could otherwise put a point on the edge of its stratum or of the cube.
    margin = count * 2.0**-50
    points = np.empty(strata.shape)
    rows = max(_CHUNK_VALUES // strata.shape[1], 16)
    for row in range(0, len(points), rows):
        chunk = rng.random(out=points[row : row + rows])
        chunk *= 1 - margin - margin
        chunk += margin
        chunk += strata[row : row + rows]
        chunk /= count
    return points


@lru_cache(maxsize=16)
def _tile(d: int, criterion: Criterion) -> Integers:
    """The strata of a design optimized on the torus. Its first 2^m points are equally spaced in each coordinate."""
    rng = np.random.default_rng(0)
    octaves = np.frexp(np.arange(_TILE))[1]
    mirrored = np.array([int(f"{index:0{_TILE_BITS}b}"[::-1], 2) for index in range(_TILE)])
    strata = mirrored[np.argsort(octaves[:, None] + rng.random((_TILE, d)), axis=0)]
    energy = WRAPPED_MAXIMIN if criterion == "maximin" else WRAPPED_DISCREPANCY
    return np.rint(improve(strata / _TILE, energy, rng, kinds=octaves) * _TILE).astype(np.int64)


def _tiled(tile: Integers, seed: int) -> Draw:
    """Repeat the tile, each time rotated by random whole strata, which makes every point uniform.

    Each stratum is visited once by each tile, and a growing sequence of its own places those visits within it.
    """
    d = tile.shape[1]
    keys, within = random_words(child_seed(seed, 0), d, 1), growing_design(_TILE * d, seed)

    def draw(start: int, n: int) -> Floats:
        first, stop = start // _TILE, (start + n - 1) // _TILE + 1
        counters = np.arange(first, stop, dtype=np.uint64)[:, None] * GOLDEN
        turns = mix(np.add(keys, counters)) >> np.uint64(64 - _TILE_BITS)
        strata = (tile + turns.view(np.int64)[:, None]) & _TILE - 1
        points = np.take_along_axis(within(first, stop - first).reshape(-1, _TILE, d), strata, axis=1)
        points += strata
        points /= _TILE
        return points.reshape(-1, d)[start % _TILE :][:n].clip(HALF_STEP, 1 - HALF_STEP)

    return draw
