"""Random digit scrambles in base 2.

Each flips digit x_k of a coordinate by a random function of the digits before it, which keeps a net a net. With random
bits L and Q, and the digital shift s that the caller adds, modulo 2,

    linear       y_k = x_k + s_k + Σ_(a < k) L_ka x_a
    quadratic    y_k = x_k + s_k + Σ_(a, b < k) Q_kab x_a x_b
    Owen's       y_k = x_k + f_k(x_1, …, x_(k−1))               f_k is drawn from all functions

A random polynomial of degree r takes independent values at any 2^(r+1) − 1 arguments, because the dual of its
Reed–Muller code has distance 2^(r+1). So any 3 points under the linear scramble, and any 7 under the quadratic one, are
distributed just as under Owen's, and an average over the points shares its first 3 or 7 moments.

Every coefficient is a hash of its position and of one key for each dimension, so only those in use need be made.
"""

import numpy as np

from ._bits import DIGITS, FRACTION, GOLDEN, PLACES, Words, mix

_CHUNK_VALUES = 2**17

# Entry [a, b] is about the coefficient of the product of digits a and b. It may flip any later digit, and a square
# (which is the digit itself) also carries that digit over.
_COUNTERS = np.arange(DIGITS**2, dtype=np.uint64).reshape(DIGITS, DIGITS) * GOLDEN
_LATER_DIGITS = (1 << np.minimum(PLACES, PLACES.T)) - 1
_IDENTITY = np.diag(1 << PLACES.ravel())


def linear_scramble(columns: Words, keys: Words) -> Words:
    """Multiply each dimension's generating matrix by a random unit lower-triangular one (Matoušek 1998).

    ``columns`` and the result are ``(m, d)``. A digital shift completes the scramble.
    """
    depth = _depth(columns)
    scrambled = np.empty_like(columns)
    for part in _chunks(len(keys), depth * len(columns)):
        triangle = mix(_COUNTERS[:depth, :1] + keys[part]) & _LATER_DIGITS[:depth, :1] | 1 << PLACES[:depth]
        scrambled[:, part] = np.bitwise_xor.reduce(_digits(columns[:, part], depth) * triangle[:, None])
    return scrambled


def quadratic_scramble(columns: Words, keys: Words) -> Words:
    """Return the scrambled point as a quadratic form in the bits of its index: ``(m, d)`` → ``(m, m, d)``.

    With digits x = C i and a random form Q in the digits, that is Cᵀ Q C. A digital shift completes the scramble.
    """
    m, depth = len(columns), _depth(columns)
    used = np.s_[:depth, None, :depth]
    form = np.empty((m, m, len(keys)), np.uint64)
    for part in _chunks(len(keys), m * depth * max(m, depth)):
        product = mix(_COUNTERS[used] + keys[part, None]) & _LATER_DIGITS[used] | _IDENTITY[used]
        # Multiplying by C picks rows and adds them. Where C has a 0, it picks an extra row of zeros.
        count = product.shape[1]
        picks = _digits(columns[:, part], depth).view(np.int64) * np.arange(1, depth * count + 1).reshape(-1, 1, count)
        for _ in range(2):
            rows = np.zeros((depth * count + 1, product.shape[2]), np.uint64)
            rows[1:].reshape(product.shape)[...] = product
            product = np.bitwise_xor.reduce(rows.take(picks, axis=0)).T
        form[:, :, part] = product.transpose(0, 2, 1)
    return form


def owen_scramble(points: Words, keys: Words) -> None:
    """Apply Owen's (1995) nested uniform scramble in place to ``(n, d)`` points.

    Digit k flips by bit k of a hash of the digits before k. Trailing zeros leave that prefix's value unchanged, so a
    single hash serves all the digits past the last one that any point uses.
    """
    depth = _depth(points)
    for part in _chunks(len(points), 8 * len(keys)):
        chunk = points[part]
        flips, salt = np.zeros_like(chunk), np.tile(keys, (len(chunk), 1))
        for digit in range(min(depth + 1, DIGITS)):
            rest = FRACTION >> digit
            coins = mix((chunk & ~rest) * GOLDEN + salt)
            coins &= rest if digit == depth else rest ^ rest >> 1
            flips |= coins
        chunk ^= flips


def _digits(columns: Words, depth: int) -> Words:
    """The leading digits of ``(m, d)`` fractions, as ``(depth, m, d)`` zeros and ones."""
    return np.right_shift(columns, PLACES[:depth, None]) & np.uint64(1)


def _depth(fractions: Words) -> int:
    """The position of the last digit that is 1 in any of the fractions."""
    used = int(np.bitwise_or.reduce(fractions, axis=None) & FRACTION)
    return DIGITS + 1 - (used & -used).bit_length() if used else 0


def _chunks(count: int, values_each: int) -> list[slice]:
    """Cut ``range(count)`` so that the temporary arrays stay small."""
    step = max(_CHUNK_VALUES // max(values_each, 1), 1)
    return [slice(first, first + step) for first in range(0, count, step)]
