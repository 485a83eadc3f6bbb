"""Digital sequences in base 2, from any generating matrices.

With b the bits of the index i, lowest first, and C_j the ``(52, m)`` generating matrix of coordinate j,

    digits of x_ij = scramble_j(C_j b) ⊕ shift_j            modulo 2

Owen's scramble needs no shift, and a randomized point lies in the middle of its cell of width 2^-52. Gray-code order
takes the bits of i ⊕ (i >> 1), which is the natural order of the columns C[c] ⊕ C[c - 1].
"""

from typing import Literal

import numpy as np

from .._util.types import Floats
from ._bits import FRACTION, ONE, Words, random_words, to_floats
from ._doubling import fill_linear, fill_quadratic, in_blocks
from ._scramble import linear_scramble, owen_scramble, quadratic_scramble
from .base import Draw

Scramble = Literal["quadratic", "linear", "owen", "shift"]


def gray_order(columns: Words) -> Words:
    """Return the columns whose natural order is the Gray-code order of ``columns``."""
    return np.concatenate([columns[:1], columns[1:] ^ columns[:-1]])


def net_sequence(columns: Words, scramble: Scramble | None, seed: int) -> Draw:
    """Return the draw of a digital sequence in natural order.

    ``columns[c, j]`` is column c of dimension j's generating matrix, as a 52-digit binary fraction.
    """
    d = columns.shape[1]
    keys, shift = random_words(seed, d, 2)
    # XOR leaves the exponent bits alone, so setting them in the origin saves a pass over the points.
    origin = shift & FRACTION | ONE if scramble not in (None, "owen") else np.full(d, ONE)

    def draw(start: int, n: int) -> Floats:
        terms = columns[: (start + n - 1).bit_length()]
        if scramble == "quadratic":
            terms = quadratic_scramble(terms, keys)
        elif scramble == "linear":
            terms = linear_scramble(terms, keys)

        def fill(block: Words, first: int) -> None:
            if scramble == "quadratic":
                fill_quadratic(block, first, origin, terms)
            else:
                fill_linear(np.bitwise_xor, block, first, origin, terms)
            if scramble == "owen":
                owen_scramble(block, keys)
            to_floats(block, centred=scramble is not None)

        return in_blocks(fill, start, n, d)

    return draw
