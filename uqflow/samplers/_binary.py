"""Linear algebra over the field of two elements, on generating matrices held as ``(columns, d)`` fractions.

Entry [c, j] holds column c of C_j, with the first row in the leading digit, so adding columns is a XOR. For an
invertible ``(m, m)`` matrix M, the C_j M give the same 2^m points in another order. `balanced_order` tries a few M for

    clustering = Σ_j Σ_k 2^(p_jk - k)

where p_jk is the number of leading columns that the first k rows of C_j M need to be independent.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from .._util.types import Integers
from ._bits import DIGITS, PLACES, Words, random_words

_BASES_TRIED, _DIMENSIONS_JUDGED = 8, 16


def rows_of(columns: Words, count: int) -> list[int]:
    """The first ``count`` rows of each matrix in turn, as integers whose bit c is the entry in column c."""
    digits = (columns.T[:, None] >> PLACES[:count] & np.uint64(1)).astype(np.uint8)
    packed = np.packbits(digits.reshape(-1, len(columns)), axis=1, bitorder="little")
    return [int.from_bytes(row.tobytes(), "little") for row in packed]


def pivots(rows: Iterable[int]) -> Iterator[int]:
    """Eliminate row by row, yielding the first column that is left of each. Stop at a row that depends on others."""
    basis: dict[int, int] = {}
    for row in rows:
        while (lowest := row & -row) in basis:
            row ^= basis[lowest]
        if not row:
            return
        basis[lowest] = row
        yield lowest.bit_length() - 1


def independent_columns(columns: Words) -> Integers:
    """For each matrix, how many of its leading columns are linearly independent."""
    reduced = columns.copy()
    for c, column in enumerate(reduced):
        later = reduced[c + 1 :]
        later ^= column * (later & column & -column != 0)
    return np.logical_and.accumulate(reduced != 0).sum(axis=0)


def balanced_order(columns: Words) -> Words:
    """Return columns that span the same net, and whose first 2^k points are well spread for every k.

    A sequence has that already. In a net built for one size, such as a polynomial lattice, they may lie in a thin slab.
    """
    m = len(columns)
    judged, best = columns[:, :_DIMENSIONS_JUDGED], np.eye(m, dtype=bool)
    least = _clustering(judged) / 2  # the user's order may have merits that this measure misses
    for attempt in range(_BASES_TRIED):
        coins = (random_words(attempt, m, m) & np.uint64(1)).astype(int)
        mixing = (np.tril(coins, -1) + np.eye(m, dtype=int))[::-1] @ (np.tril(coins.T, -1) + np.eye(m, dtype=int)) % 2
        if (score := _clustering(_mixed(judged, mixing == 1))) < least:
            best, least = mixing == 1, score
    return _mixed(columns, best)


def _mixed(columns: Words, mixing: np.ndarray) -> Words:
    return np.array([np.bitwise_xor.reduce(columns[picked]) for picked in mixing])


def _clustering(columns: Words) -> float:
    """Add up, over the coordinates and k, how many times 2^k points it takes to visit all intervals of length 2^-k."""
    total = 0
    for matrix in columns.T:
        needed = np.maximum.accumulate([0, *pivots(rows_of(matrix[:, None], min(len(columns), DIGITS)))])[1:]
        total += sum(1 << int(last) - k for k, last in enumerate(needed))
    return total
