"""The Sobol' sequence.

Column k of a coordinate's generating matrix is its direction number v_k = m_k / 2^k. For the primitive polynomial
x^s + a_1 x^(s-1) + … + a_s, the first s come from the table, and then

    v_k = a_1 v_(k-1) ⊕ … ⊕ a_s v_(k-s) ⊕ v_(k-s) / 2^s

Before scrambling, point i is the XOR of the v_k for the set bits k of i, or of its Gray code, counted from 1.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np

from ._bits import DIGITS, Words
from .digital_net import Net, Order

MAX_DIMENSION = 21_201


@dataclass(frozen=True, kw_only=True)
class Sobol(Net):
    """The Sobol' sequence in Gray-code order, with Joe and Kuo's (2008) direction numbers for 21,201 dimensions.

    It takes the ``scramble`` and ``order`` of a `DigitalNet`.

    Examples
    --------
    >>> import uqflow as uq
    >>> uq.Sobol(randomize=False).points(4, 2).tolist()
    [[0.0, 0.0], [0.5, 0.5], [0.75, 0.25], [0.25, 0.75]]
    """

    order: Order = "gray"

    def check_dimension(self, d: int) -> None:
        super().check_dimension(d)
        if d > MAX_DIMENSION:
            raise ValueError(
                f"Sobol has direction numbers for {MAX_DIMENSION:,} dimensions, not {d:,}. "
                "Use fewer inputs, or LatinHypercube or Random, which have no limit."
            )

    def _columns(self, d: int) -> Words:
        return _usual_numbers(d)


@lru_cache(maxsize=16)
def _usual_numbers(d: int) -> Words:
    return direction_numbers(d, DIGITS)


def direction_numbers(d: int, count: int) -> Words:
    """Return ``(count, d)`` direction numbers, cut to 52 digits. ``count`` is at least 52."""
    polynomials, initial = (array[..., :d].astype(np.uint64) for array in _table())
    degrees = np.count_nonzero(initial, axis=0)
    shifts = degrees.astype(np.uint64)
    lags = np.arange(1, degrees.max() + 1)[:, None]
    coefficients = (polynomials >> np.maximum(degrees - lags, 0).astype(np.uint64) & 1) * (lags <= degrees)

    numbers = np.zeros((count, d), np.uint64)
    numbers[: len(initial)] = initial << DIGITS - np.arange(1, len(initial) + 1, dtype=np.uint64)[:, None]
    for k in range(1, count):
        earlier = numbers[k - 1 :: -1][: len(lags)]
        recurred = np.bitwise_xor.reduce(earlier * coefficients[: len(earlier)])
        recurred ^= numbers[k - degrees, np.arange(d)] >> shifts
        np.copyto(numbers[k], recurred, where=k >= degrees)
    # The first dimension is van der Corput's sequence, which has no polynomial.
    numbers[:, 0] = [1 << DIGITS - 1 >> k for k in range(count)]
    return numbers


@cache
def _table() -> tuple[np.ndarray, np.ndarray]:
    with (files(__package__) / "data" / "joe_kuo.npz").open("rb") as file, np.load(file) as table:
        return table["polynomials"], table["initial"]
