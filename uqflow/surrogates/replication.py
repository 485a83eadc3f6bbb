"""Balanced repeated replication (McCarthy 1969): an error bar for anything that is computed from a sample.

A sample is cut into blocks, and each replicate gives every block a sign, from a row of a Hadamard matrix. For a sum,
the replicates' mean squared deviation is exactly the sum of the blocks' squares. A block is a stretch of a net, which
is balanced itself, so the error bar shows most of what the net gains.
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
    """The variance of the mean of a whole net of 2^m points, and its ratio to what the replicates show.

    The whole net does better than its blocks. It is credited with as much again as those gain over eighths of them.
    """
    terms = weights * (values - weights @ values)
    blocks, eighths = (np.square(terms.reshape(count, -1).sum(axis=1)).sum() for count in (REPLICATES, 8 * REPLICATES))
    gain = np.clip(blocks / (eighths or 1), _LARGEST_GAIN, 1)
    variance = min(eighths * gain * gain, blocks)
    return variance, variance / (blocks or 1)
