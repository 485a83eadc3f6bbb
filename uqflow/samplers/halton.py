"""The Halton sequence, and the Hammersley sets made from it.

With b the j-th prime, D the most digits for which b^D ≤ 2^52, and the index i = Σ_k a_k b^k, the ``(n, d)`` points are

    x_ij = Σ_(k < D) π_jk(a_k) b^-(k+1) + b^-D/2

where π_jk is a random permutation of the b digits. Without randomization it is the identity, and the last term is left
out. A Hammersley set puts {i/n + Δ} in front, with a uniform shift Δ. Its sequence puts {i/2^m + Δ_m} there, for
2^m ≤ i < 2^(m+1).
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._util.types import Floats, Integers
from ._bits import DIGITS, FRACTION, GOLDEN, ONE, Words, child_seed, mix, padded_rows, random_words, to_floats
from .base import Draw, Sampler

MAX_DIMENSION = 100_000
_ROUNDS = 3
_CHUNK_VALUES, _CHUNK_DIMENSIONS = 2**19, 16


@dataclass(frozen=True, kw_only=True)
class Halton(Sampler):
    """The Halton sequence: coordinate j of point i mirrors the digits of i in the j-th prime base.

    Each digit of each coordinate is scrambled by a random permutation of its own (Owen 2017), which also breaks up
    the correlation between neighbouring large bases. Any number of consecutive points is balanced.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Halton(randomize=False).points(1, 2, start=17).tolist() == [[17 / 32, 25 / 27]]
    True
    """

    @property
    def self_similar(self) -> bool:
        return True

    def check_dimension(self, d: int) -> None:
        super().check_dimension(d)
        _check_bases(self.name, d)

    def _sequence(self, d: int, seed: int) -> Draw:
        keys = random_words(seed, d, 1)[0] if self.randomize else None
        return lambda start, n: _fill(np.empty((n, d)), start, keys)


@dataclass(frozen=True, kw_only=True)
class Hammersley(Sampler):
    """Hammersley sets: point i of n is i/n, followed by `Halton` point i. The first coordinate is randomly shifted.

    `points` gives one whole set of any size. Estimators use `sequence`, in which the points from 2^m to 2^(m+1) are a
    Hammersley set for every m.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Hammersley(randomize=False).points(4, 2).tolist()
    [[0.0, 0.0], [0.25, 0.5], [0.5, 0.25], [0.75, 0.75]]
    """

    def check_dimension(self, d: int) -> None:
        super().check_dimension(d)
        _check_bases(self.name, d)

    def _points(self, d: int, seed: int, start: int, n: int) -> Floats:
        self._require_whole(start)
        return self._with_first(np.arange(n) / n, self._shifts(seed)[:1], d, seed, 0)

    def _sequence(self, d: int, seed: int) -> Draw:
        shifts = self._shifts(seed)

        def draw(start: int, n: int) -> Floats:
            mantissas, lengths = np.frexp(np.arange(start, start + n))
            return self._with_first(2 * mantissas % 1, shifts[lengths], d, seed, start)

        return draw

    def _shifts(self, seed: int) -> Words:
        return random_words(child_seed(seed, 0), 1, DIGITS + 1)[:, 0]

    def _with_first(self, first: Floats, shifts: Words, d: int, seed: int, start: int) -> Floats:
        points = np.empty((len(first), d))
        if self.randomize:
            first = to_floats((first * 2.0**DIGITS).astype(np.uint64) + shifts & FRACTION | ONE, centred=True)
        points[:, 0] = first
        if d > 1:
            _fill(points[:, 1:], start, random_words(seed, d - 1, 1)[0] if self.randomize else None)
        return points


def _check_bases(name: str, d: int) -> None:
    if d > MAX_DIMENSION:
        raise ValueError(
            f"{name} has bases for {MAX_DIMENSION:,} dimensions, not {d:,}. "
            "Use fewer inputs, or LatinHypercube or Random, which have no limit."
        )


def _fill(points: Floats, start: int, keys: Words | None) -> Floats:
    """Write Halton points from index ``start`` on, a few coordinates at a time so that the work stays in the cache."""
    n, d = points.shape
    bases, rows = _primes(d), _CHUNK_VALUES // _CHUNK_DIMENSIONS
    width = max(_CHUNK_VALUES // max(n, 2**10) // 8, _CHUNK_DIMENSIONS)
    for row in range(0, n, rows):
        for column in range(0, d, width):
            part = slice(column, column + width)
            chunk = points[row : row + rows, part]
            _radical_inverses(chunk, bases[part], start + row, None if keys is None else keys[part])
    return points


def _radical_inverses(points: Floats, bases: Integers, start: int, keys: Words | None) -> None:
    """A coordinate is an integer of D digits over b^D ≤ 2^52. Sums are then exact, whatever range they are part of.

    Digit k is constant over runs of b^k indices. So the sums are built from the highest digit down, each spread over
    b times as many runs as the one before, and only the last pass touches every point.
    """
    n = len(points)
    depths = (DIGITS / np.log2(bases) + 1e-9).astype(int)
    dimension = np.repeat(np.arange(len(bases)), depths)  # these arrays have an entry for each digit of each coordinate
    firsts = np.cumsum(depths) - depths
    place, base = np.arange(len(dimension)) - firsts[dimension], bases[dimension]
    run = base**place
    leading, runs = start // run % base, (start + n - 1) // run - start // run + 1

    # The table lists what each digit adds: for all b values in order, or else for just those that occur.
    counts = np.minimum(runs, base)
    offsets = np.cumsum(counts) - counts
    moduli = np.repeat(base, counts)
    digits = np.arange(len(moduli)) - np.repeat(offsets - np.where(runs < base, leading, 0), counts)
    digits -= moduli * (digits >= moduli)
    if keys is not None:
        digits = _permuted(digits, base, counts, keys[dimension] + place.astype(np.uint64) * GOLDEN)
    table = digits * np.repeat((base ** (depths[dimension] - 1 - place)).astype(float), counts)

    constants = np.add.reduceat(table[offsets] * (runs == 1), firsts) + (0 if keys is None else 0.5)
    varying = np.add.reduceat(runs > 1, firsts).tolist()
    steps = list(zip(offsets.tolist(), leading.tolist(), runs.tolist(), strict=True))
    values = padded_rows(len(bases), n)
    for j, (b, first, depth) in enumerate(zip(bases.tolist(), firsts.tolist(), depths.tolist(), strict=True)):
        sums = constants[j : j + 1]
        for offset, lead, count in reversed(steps[first : first + varying[j]]):
            if len(sums) == 1 and lead + count > b:  # the index carries into a digit past the last
                sums = sums.repeat((lead + count - 1) // b + 1)
            if count >= b:
                sums = (sums[:, None] + table[offset : offset + b]).ravel()[lead : lead + count]
            elif len(sums) == 1:
                sums = sums + table[offset : offset + count]
            else:
                sums = sums.repeat([b - lead, lead + count - b]) + table[offset : offset + count]
        np.divide(sums, b**depth, out=values[j])
    points[...] = values.T


def _permuted(digits: Integers, bases: Integers, counts: Integers, keys: Words) -> Integers:
    """Permute each group of ``counts`` digits modulo its prime base, without ever listing a whole permutation.

    One random affine map sends any two digits where a uniform permutation would, and so gives the same variance
    (Matoušek 1998). Further rounds, with a swap of digits between them, thin the tails of the error.
    """
    words = (mix(mix(keys) + np.arange(2 * _ROUNDS, dtype=np.uint64)[:, None] * GOLDEN) >> np.uint64(1)).view(np.int64)
    kind = np.uint32 if bases[-1] < 2**16 else np.uint64  # narrow words divide faster
    columns = [bases, (np.frexp(bases)[1] + 1) // 2, *(words[::2] % (bases - 1) + 1), *(words[1::2] % bases)]
    moduli, half, *maps = np.repeat(np.array(columns, kind), counts, axis=1)
    values: np.ndarray = digits.astype(kind)
    for turn, (multiplier, addend) in enumerate(zip(maps[:_ROUNDS], maps[_ROUNDS:], strict=True)):
        if turn:
            flips = values >> half
            values ^= flips * (values ^ flips < moduli)
        values *= multiplier
        values += addend
        values %= moduli
    return values.astype(np.int64)


@lru_cache(maxsize=16)
def _primes(count: int) -> Integers:
    # From the sixth on, prime k is below k (ln k + ln ln k) (Rosser 1941).
    k = max(count, 6)
    sieve = np.ones(int(k * math.log(k * math.log(k))) + 1, bool)
    sieve[:2] = False
    for factor in range(2, math.isqrt(len(sieve)) + 1):
        sieve[factor * factor :: factor] = False
    return np.flatnonzero(sieve)[:count]
