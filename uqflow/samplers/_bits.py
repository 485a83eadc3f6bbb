"""Coordinates as binary fractions held in unsigned integers."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from .._util.types import Floats

Words = NDArray[np.uint64]

DIGITS = 52
"""A coordinate x is held as the integer x·2^52, which is just the mantissa of the float 1 + x."""

FRACTION = np.uint64(2**DIGITS - 1)
ONE = np.float64(1).view(np.uint64)
HALF_STEP = 2.0 ** -(DIGITS + 1)

PLACES = np.arange(DIGITS - 1, -1, -1, dtype=np.uint64)[:, None]
"""The bit that holds each digit, first digit first, as a column."""

GOLDEN = np.uint64(0x9E3779B97F4A7C15)
"""2^64 over the golden ratio. Multiplying by it spreads small numbers over a word, as `mix` needs."""


def is_power_of_two(n: int) -> bool:
    return n & (n - 1) == 0


def random_words(seed: int, d: int, count: int) -> Words:
    """Return ``(count, d)`` random 64-bit words. A dimension's words do not depend on ``d``."""
    # For so few words, a hash is ten times as fast as seeding one of NumPy's generators.
    stream = hashlib.shake_128(b"%x" % seed).digest(8 * d * count)
    return np.frombuffer(stream, "<u8").reshape(d, count).T.astype(np.uint64, order="C")


def child_seed(seed: int, number: int) -> int:
    """The seed of a randomization that is independent of ``seed``'s and of every other number's."""
    return int.from_bytes(hashlib.shake_128(b"%x/%x" % (seed, number)).digest(16))


def to_floats(words: Words, *, centred: bool) -> Floats:
    """Turn fractions that already carry the exponent bits `ONE` into floats, in place.

    ``centred`` takes the middle of each cell of width 2^-52, which is exact and is never 0 or 1.
    """
    values = words.view(np.float64)
    values -= 1 - HALF_STEP if centred else 1.0
    return values


def padded_rows(rows: int, length: int) -> Floats:
    """An empty array that is quick to transpose. Rows a power of two apart would evict one another from the cache."""
    return np.empty((rows, length | 8))[:, :length]


def mix(words: Words) -> Words:
    """Hash each word in place, with the finalizer of SplitMix64 (Steele, Lea, Flood 2014; Stafford's constants)."""
    words ^= words >> 30
    words *= 0xBF58476D1CE4E5B9
    words ^= words >> 27
    words *= 0x94D049BB133111EB
    words ^= words >> 31
    return words
