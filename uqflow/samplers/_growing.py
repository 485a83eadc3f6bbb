"""A sequence that stays a Latin hypercube as it doubles.

With φ₂ the radical inverse in base 2, coordinate j of point i is

    x_ij = scramble_j(φ₂(σ_j(i)))

where σ_j permutes the indices within each block [2^m, 2^(m+1)), and scramble_j is a nested scramble of the digits. The
first 2^m points of a scrambled van der Corput sequence are stratified, and σ_j only reorders them. Both maps are
hashes, with the ``(keys, d, 1)`` random words of the seed.
"""

from collections.abc import Callable
from functools import cache

import numpy as np

from .._util.types import Floats
from ._bits import DIGITS, GOLDEN, ONE, Words, mix, random_words, to_floats
from .base import Draw

_SHUFFLE_KEYS = 10  # a pair for the offsets, and a pair for each of four rounds
_SCRAMBLE_KEYS = 6  # a pair for each of three rounds
_CHUNK_VALUES = 2**14


def growing_design(d: int, seed: int) -> Draw:
    """Return the draw of one randomization."""
    # Work is laid out (d, n), so that NumPy's inner loops run along the points.
    keys = random_words(seed, d, _SHUFFLE_KEYS + _SCRAMBLE_KEYS)[:, :, None]
    keys[::2] |= 1  # multipliers alternate with addends, and must be odd

    def draw(start: int, n: int) -> Floats:
        points = np.empty((n, d))
        width = max(_CHUNK_VALUES // n, 1)
        for row in range(0, n, _CHUNK_VALUES):
            shuffle = _block_shuffle(start + row, start + min(row + _CHUNK_VALUES, n))
            for column in range(0, d, width):
                part = slice(column, column + width)
                values = _van_der_corput(shuffle(keys[:_SHUFFLE_KEYS, part]), keys[_SHUFFLE_KEYS:, part])
                points[row : row + _CHUNK_VALUES, part] = values.T
        return points

    return draw


def _block_shuffle(start: int, stop: int) -> Callable[[Words], Words]:
    """Return the map from ``(k, d, 1)`` keys to the ``(d, n)`` indices, permuted inside each block [2^m, 2^(m+1))."""
    # Only the low bits count, and narrow words multiply several times as fast.
    narrow = np.min_scalar_type(max(stop - 1, 2**8))
    indices = np.arange(start, stop, dtype=narrow)
    lengths = np.frexp(indices)[1]
    blocks = np.arange(lengths[0], lengths[-1] + 1, dtype=np.uint64)
    counts = [min(1 << length, stop) - max(1 << length >> 1, start) for length in blocks.tolist()]
    bits = np.maximum(lengths - 1, 0).astype(narrow)
    mask, half = (1 << bits) - 1, (bits + 1) >> 1
    leading_bit = indices & ~mask

    def shuffle(keys: Words) -> Words:
        # Each block starts from its own offset, which makes points of different blocks independent.
        words = mix(keys[0] + blocks * GOLDEN).astype(narrow).repeat(counts, axis=1)
        words += indices
        # An odd multiple plus a constant, and a XOR with the upper half, are both one-to-one on m bits.
        for multiplier, addend in zip(keys[2::2].astype(narrow), keys[3::2].astype(narrow), strict=True):
            words *= multiplier
            words += addend
            words &= mask
            words ^= words >> half
        words |= leading_bit
        return words.astype(np.uint64)

    return shuffle


def _van_der_corput(words: Words, keys: Words) -> Floats:
    """Return the van der Corput points of these indices under a nested scramble, overwriting ``words``.

    Carries run from low bits to high, so arithmetic on an index is a nested scramble of its mirror image (Laine,
    Karras 2011). One random odd multiple plus a constant already gives each pair of points the distribution that
    Owen's scramble does, and so the same variance. Further rounds thin the tails of the error.
    """
    for multiplier, addend in zip(keys[::2], keys[1::2], strict=True):
        words *= multiplier
        words += addend
        words ^= words * (GOLDEN + 1)  # an even factor, so that no bit feeds back on itself
    words = _mirror_table().take(words.view(np.uint16), mode="clip").view(np.uint64).byteswap(inplace=True)
    words >>= 64 - DIGITS
    words |= ONE
    return to_floats(words, centred=True)


@cache
def _mirror_table() -> np.ndarray:
    """Each pair of bytes with the bits of both reversed. Swapping a word's bytes completes its mirror image."""
    pairs = np.arange(2**16, dtype=np.uint16).view(np.uint8)
    return np.packbits(np.unpackbits(pairs), bitorder="little").view(np.uint16)
