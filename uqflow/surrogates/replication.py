"""Balanced repeated replication (McCarthy 1969): an error bar for anything that is computed from a sample.

A sample of n points is cut into at most R = `REPLICATES` blocks, and replicate r gives block b the sign s_rb, from a
row of a Hadamard matrix. With the estimate θ_0 and its replicates θ_r, together `(1 + R, ...)`,

    variance = Σ_r (θ_r - θ_0)²/R          which is exactly Σ_b T_b² if θ_r = θ_0 + Σ_b s_rb T_b

A block is a stretch of a net, which is balanced itself, so the error bar shows most of what the net gains. The whole
net does better still, and `net_variance` credits it with as much again as its blocks gain over eighths of them. With
T_b the block's sum of w_i (y_i - mean), B = Σ T_b² over the R blocks, and E the same over their 8 R eighths,

    gain = clip(B/E, 1/64, 1)          variance of the net's mean = min(E gain², B)
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import hadamard

from .._util.types import Floats

REPLICATES = 32
_LARGEST_GAIN = 8.0**-2  # no variance falls faster than n^-3
_SIGNS = hadamard(REPLICATES).astype(float)


def signs(n: int, source: int) -> Floats:
    """`(1 + REPLICATES, n)`, with zeros first for the estimate itself. Each source of error has a number of its own."""
    rows = np.random.default_rng(source).permutation(REPLICATES)
    return np.vstack([np.zeros(n), _SIGNS[rows][:, np.arange(n) // block_width(n)]])


def block_width(n: int) -> int:
    return 2 ** ((max(n, 1) - 1) // REPLICATES).bit_length()


def mean_square_deviation(replicated: Floats) -> Floats:
    """Of the replicates from the estimate, which comes first on the first axis."""
    return np.mean(np.square(replicated[1:] - replicated[0]), axis=0)


def net_variance(values: Floats, weights: Floats) -> tuple[float, float]:
    """The variance of the mean of a whole net of 2^m points, and its ratio to what the replicates show."""
    terms = weights * (values - weights @ values)
    blocks, eighths = (np.square(terms.reshape(count, -1).sum(axis=1)).sum() for count in (REPLICATES, 8 * REPLICATES))
    gain = np.clip(blocks / (eighths or 1), _LARGEST_GAIN, 1)
    variance = min(eighths * gain * gain, blocks)
    return variance, variance / (blocks or 1)
