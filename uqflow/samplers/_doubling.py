"""Fast enumeration of nets and lattices.

With i_c bit c of the index, ``(bits, d)`` generators g or a ``(bits, bits, d)`` form F, and ⊕ a XOR in a net and
wrapping addition in a lattice, the ``(d,)`` points are

    linear       x_i = origin ⊕ ⨁_c i_c g_c                 x_(i + 2^c) = x_i ⊕ g_c
    quadratic    x_i = origin ⊕ ⨁_c ⨁_e i_c i_e F_ce        x_(i + 2^c) = x_i ⊕ F_cc ⊕ ⨁_e i_e (F_ce ⊕ F_ec)

The recurrences hold for i < 2^c, so points 2^c to 2^(c+1) follow from those before in one pass, or two.
"""

from collections.abc import Callable

import numpy as np

from .._util.types import Floats
from ._bits import Words

_FEW_VALUES = 2**13  # below this, a NumPy call costs more than its arithmetic
_MANY_VALUES = 2**19  # above this, a block falls out of the cache
_WIDE_ROW = 32  # NumPy pays for each row that it broadcasts over, so shorter rows are joined
_SHARED_BITS = 6


def in_blocks(fill: Callable[[Words, int], object], start: int, n: int, d: int) -> Floats:
    """Assemble points ``start`` to ``start + n - 1`` from aligned blocks of 2^m points.

    ``fill(block, first)`` writes the points from index ``first`` into a ``(2^m, d)`` array, as the bits of floats.
    """
    bits = (n - 1).bit_length()
    if (start | n) % (1 << bits) and n * d > _FEW_VALUES:
        bits = max(bits - 2, 0)  # the blocks at the ends are made whole and then cut, so keep them small
    size = 1 << min(bits, max((_MANY_VALUES // d).bit_length() - 1, _SHARED_BITS))

    points = np.empty((n, d), np.uint64)
    for row in range(-(start % size), n, size):
        if 0 <= row <= n - size:
            fill(points[row : row + size], start + row)
        else:
            block = np.empty((size, d), np.uint64)
            fill(block, start + row)
            points[max(row, 0) : row + size] = block[max(-row, 0) : n - row]
    return points.view(np.float64)


def fill_linear(combine: np.ufunc, block: Words, first: int, origin: Words, generators: Words) -> None:
    """Fill the aligned block that starts at index ``first``, with ``combine`` for ⊕."""
    block[0] = combine(origin, combine.reduce(generators[_set_bits(first)])) if first else origin
    _double(combine, block, 0, generators)


def fill_quadratic(block: Words, first: int, origin: Words, form: Words) -> None:
    """Fill the aligned block that starts at index ``first``.

    Setting bit c changes a point by a step that is linear in the lower bits. So the steps fill by doubling too, and
    the whole takes only one more pass than a linear net.
    """
    bits = len(block).bit_length() - 1
    cross = form ^ form.transpose(1, 0, 2)
    shared = min(bits, _SHARED_BITS)
    steps = np.empty((1 << shared, bits, len(origin)), np.uint64)  # steps[i, c] leads from point i to point i + 2^c
    block[0], steps[0] = origin, form.diagonal().T[:bits]
    if first:
        high = _set_bits(first)
        block[0] ^= np.bitwise_xor.reduce(form[high][:, high], axis=(0, 1))
        steps[0] ^= np.bitwise_xor.reduce(cross[high, :bits])

    for c in range(shared):
        np.bitwise_xor(block[: 1 << c], steps[: 1 << c, c], out=block[1 << c : 2 << c])
        np.bitwise_xor(steps[: 1 << c], cross[c, :bits], out=steps[1 << c : 2 << c])
    for c in range(shared, bits):
        upper = block[1 << c : 2 << c]
        upper[: 1 << shared] = steps[:, c]
        _double(np.bitwise_xor, upper, shared, cross[c])
        upper ^= block[: 1 << c]


def _double(combine: np.ufunc, block: Words, done: int, generators: Words) -> None:
    """Complete a block of which the first 2^done rows are filled."""
    bits, d = len(block).bit_length() - 1, block.shape[1]
    joined = (_WIDE_ROW // d).bit_length() - 1
    if d > 1 and joined > 0 and block.size > _FEW_VALUES:
        _double(combine, block[: 1 << joined], done, generators)
        wide = np.tile(generators[joined:bits], 1 << joined)
        _double(combine, block.reshape(-1, d << joined), max(done - joined, 0), wide)
    else:
        for c in range(done, bits):
            combine(block[: 1 << c], generators[c], out=block[1 << c : 2 << c])


def _set_bits(index: int) -> list[int]:
    return [bit for bit in range(index.bit_length()) if index >> bit & 1]
