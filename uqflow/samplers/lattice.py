"""Rank-1 lattice rules and sequences."""

import math
import os
from dataclasses import KW_ONLY, dataclass, field
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
from numpy.typing import ArrayLike

from ._bits import DIGITS, FRACTION, ONE, PLACES, Words, is_power_of_two, random_words, to_floats
from ._doubling import fill_linear, in_blocks
from ._rules import Rule
from ._vectors import checked_vector
from .base import Draw, check_flag

_STRIDES_TRIED = 256


@dataclass(frozen=True)
class Lattice(Rule):
    """A rank-1 lattice with generating vector z, shifted by a Δ that is uniform on the cube.

    Point i is {φ₂(i) z + Δ}, with φ₂ the radical inverse, so the first 2^m points are the rule {i z / 2^m + Δ}.
    If ``n`` is no power of two, point i is {i z / n + Δ}.

    Parameters
    ----------
    vector
        The integers z, the result of `cbc` or `korobov`, or the path of a text file. The default is built for every
        size up to 2^20. Past a rule's size the error falls only as 1/√n. With more than n/4 inputs, some
        coordinates repeat others, and their interaction is integrated poorly. The default is
        ``cbc(2**20, 4 / np.arange(1, 4097), extensible=True)``, which ``python -m uqflow.samplers.rebuild`` writes.
    n
        The number of points that ``vector`` was built for. If neither it nor its file says so, the default is the
        least power of two above twice the largest component.
    tent
        Fold each coordinate by x → 1 − abs(2x − 1). On smooth integrands that are not periodic, this raises the rate
        of convergence from about 1/n towards 1/n².

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Lattice([1, 2], n=5, randomize=False).points(3, 2).tolist()
    [[0.0, 0.0], [0.2, 0.4], [0.4, 0.8]]
    """

    vector: ArrayLike | os.PathLike[str] | None = field(default=None, compare=False)
    _: KW_ONLY
    n: int | None = None
    tent: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        check_flag("tent", self.tent)
        if self.vector is not None:
            vector, n = checked_vector(self.vector, self.n)
            self._settle(vector, vector=vector.astype(np.int64), n=n)
        elif self.n is not None:
            raise ValueError("n is the size of your own vector. Build one for it with cbc(n, weights), or leave n out.")

    @property
    def _size(self) -> int | None:
        return self.n

    @property
    def _components(self) -> Words:
        return default_vector() if self.vector is None else np.asarray(self.vector).view(np.uint64)

    def check_dimension(self, d: int) -> None:
        super().check_dimension(d)
        if d > len(self._components):
            raise ValueError(
                f"{self.name} has a generating vector for {len(self._components):,} dimensions, not {d:,}. Build a "
                "longer one with cbc, or use Sobol (21,201 dimensions), or LatinHypercube or Random (no limit)."
            )

    def _randomized(self, d: int, seed: int, *, balanced: bool) -> Draw:
        modulus = self.n if self.n and not is_power_of_two(self.n) else None
        if modulus:
            generators = _multiples(tuple(self._components[:d].tolist()), modulus, balanced=balanced)
        else:
            # Bit c of the index adds z / 2^(c+1). What overflows the 52 digits is the integer part, and is dropped.
            generators = self._components[:d] << PLACES
        shift = random_words(seed, d, 1)[0] if self.randomize else np.zeros(d, np.uint64)

        def fill(block: Words, first: int) -> None:
            fill_linear(np.add, block, first, shift, generators)
            block &= FRACTION
            block |= ONE
            values = to_floats(block, centred=self.randomize)
            if modulus and not self.randomize:  # undo the rounding of the generators
                np.divide(np.rint(values * modulus), modulus, out=values)
            if self.tent:
                values -= 0.5
                np.abs(values, out=values)
                values *= -2
                values += 1

        return lambda start, n: in_blocks(fill, start, n, d)


@lru_cache(maxsize=16)
def _multiples(vector: tuple[int, ...], n: int, *, balanced: bool) -> Words:
    """What each bit c of the index adds to a point: {2^c z / n}, to 52 digits."""
    stride = _best_stride(vector, n) if balanced else 1
    residues = np.array([(stride << c) % n for c in range(n.bit_length())], np.uint64)[:, None]
    return np.rint(residues * np.array(vector, np.uint64) % np.uint64(n) / n * 2.0**DIGITS).astype(np.uint64)


def _best_stride(vector: tuple[int, ...], n: int) -> int:
    """Return a g such that any stretch of the points {i g z / n} is balanced. With g = 1 it lies in a thin slab.

    Over any stretch, the Fourier mode h sums to at most 1/|sin(π g h·z / n)|. The squares of these bounds are added up
    over the low modes of one and two coordinates, weighted as those of a smooth function.
    """
    modes = [(h * z % n, 1 / (j * h * h)) for j, z in enumerate(vector[:32], 1) for h in range(1, 65)]
    modes += [
        ((a * vector[j] + b * vector[k]) % n, 0.1 / ((j + 1) * (k + 1) * (a * b) ** 2))
        for k in range(min(len(vector), 8))
        for j in range(k)
        for a in range(1, 7)
        for b in range(-6, 7)
        if b
    ]
    frequencies, weights = zip(*[mode for mode in modes if mode[0]], strict=True)
    drawn = (random_words(0, _STRIDES_TRIED, 1)[0] % np.uint64(n)).tolist()
    strides = np.array(sorted({1} | {min(g, n - g) for g in drawn if math.gcd(g, n) == 1}), np.uint64)
    angles = strides[:, None] * np.array(frequencies, np.uint64) % np.uint64(n) * (np.pi / n)
    scores = (weights / np.sin(angles) ** 2).sum(axis=1)
    return int(strides[np.argmax(scores <= scores.min() * (1 + 1e-5))])  # so that rounding breaks no tie


@cache
def default_vector() -> Words:
    """The shipped generating vector."""
    with (files(__package__) / "data" / "lattice.txt").open(encoding="utf-8") as file:
        vector = np.loadtxt(file, dtype=np.uint64)
    vector.flags.writeable = False
    return vector
