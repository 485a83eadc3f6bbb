"""Building and judging the generating vectors of lattice rules.

With product weights γ_j, the shift-averaged squared worst-case error of the rule {k z / n} in the unanchored Sobolev
space is

    e²(z) = −1 + (1/n) Σ_k Π_j (1 + γ_j B₂({k z_j / n})),        B₂(x) = x² − x + 1/6.

Up to sign, the numbers coprime to n are the powers of one number: of a primitive root if n is prime, and of 5 if n is a
power of two. Listed in that order, the sum over k for all candidates of one component is a cyclic correlation, which
an FFT takes in O(n log n) (Nuyens, Cools 2006; Cools, Kuo, Nuyens 2006).
"""

import itertools
import math
import os
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .._util.types import Floats, Integers
from ._bits import Words, is_power_of_two
from ._vectors import GeneratingVector, as_size, checked_vector
from .base import as_integer, check_flag

SMALLEST = 3  # an extensible vector is tuned from 2^3 points up
TIE = 1e-5  # regrets this close in ratio count as equal, so that rounding in the FFT does not pick the winner
_ROUNDING = 1e-14  # of a correlation, relative to the norms of its two sequences
_MOST_POINTS = 2**30
_KOROBOV_WORK, _KOROBOV_LEAST = 2**27, 32
_CHUNK_VALUES = 2**15


def default_weights(d: int) -> Floats:
    """γ_j = 4/j. Faster decay leaves later inputs so little weight that their components repeat one another."""
    return 4 / np.arange(1, d + 1)


def cbc(n: int, weights: ArrayLike, *, extensible: bool = False) -> GeneratingVector:
    """Build a generating vector component by component, in O(d n log n) time and O(n) memory.

    Each component is the one that adds least to `worst_case_error`, and the smallest among ties.

    Parameters
    ----------
    n
        The number of points: a prime or a power of two.
    weights
        The product weights γ_j ≥ 0, one for each dimension. A larger weight marks a more important input.
    extensible
        Make the vector good for every power of two from 8 to ``n``, which suits the estimators.

    Returns
    -------
    A tuple of integers with the attribute ``n``, ready for `Lattice`.

    Examples
    --------
    >>> from uqflow.samplers import cbc
    >>> cbc(89, [1, 1])
    GeneratingVector([1, 34], n=89)
    """
    n, weights = _search_size(n), _checked_weights(weights)
    check_flag("extensible", extensible)
    if not is_power_of_two(n):
        if extensible:
            raise ValueError(
                f"An extensible vector needs a power of two for n, such as {1 << n.bit_length()}, not {n}."
            )
        if not _is_prime(n):
            prime = next(filter(_is_prime, itertools.count(n)))
            raise ValueError(f"n must be a prime or a power of two, such as {prime} or {1 << n.bit_length()}, not {n}.")
    return GeneratingVector(_components(n, weights, extensible) if n > 4 else [1] * len(weights), n)


def _components(n: int, weights: Floats, extensible: bool) -> Iterator[int]:
    from scipy import fft  # slow to import, and workers never need it

    if is_power_of_two(n):
        # Level m holds the points k/2^m with k odd, which the rule of 2^m points adds to the one before. Levels 0 and
        # 1 are the points 0 and 1/2. From level 2 on, an entry stands for both k and −k.
        powers = _powers(5, n // 4, n)
        sizes = [2**m for m in range(n.bit_length())]
        kernels = [_bernoulli(powers[: max(size // 4, 1)] % size / size) for size in sizes]
    else:
        powers = _powers(_primitive_root(n), n // 2, n)
        sizes, kernels = [n], [_bernoulli(powers / n)]
    candidates = np.minimum(powers, n - powers)
    # A prime's length may have large factors. Two periods of the kernel give the same sums at any longer length.
    lengths = [len(k) if is_power_of_two(len(k)) else fft.next_fast_len(2 * len(k), real=True) for k in kernels]
    spectra = [fft.rfft(np.tile(kernel, 2), length) for kernel, length in zip(kernels, lengths, strict=True)]
    # Each product is kept less 1, and the 1 is summed exactly where it matters: Σ_k B₂(k/n) = 1/(6n).
    excesses = [np.zeros_like(kernel) for kernel in kernels]

    for weight in weights:
        sums = [np.zeros(1)]
        for size, length, excess, kernel, spectrum in zip(sizes, lengths, excesses, kernels, spectra, strict=True):
            if size <= 4:
                correlation = excess * kernel
            else:
                correlation = fft.irfft(fft.rfft(excess, length).conj() * spectrum, length)[: len(excess)]
            sums.append(_repeated(sums[-1], len(excess)) + (2 if size > 2 else 1) * correlation)
        if extensible:
            regret = _regret(sums[1:])
            tied = np.flatnonzero(regret <= regret.min() * (1 + TIE))
        else:
            scale = np.abs(excesses[-1]).max() * np.abs(kernels[-1]).sum()
            tied = np.flatnonzero(sums[-1] <= sums[-1].min() + _ROUNDING * scale)
        best = tied[candidates[tied].argmin()]
        for excess, kernel in zip(excesses, kernels, strict=True):
            excess += weight * np.roll(kernel, -best) * (1 + excess)
        yield int(candidates[best])


def _regret(sums: list[Floats]) -> Floats:
    """Score the candidates over all sizes 2^m, given each size's correlation.

    A candidate's regret r_m is what it adds to e², divided by the least that any candidate adds. The score is
    Σ (r_m / m)². The square punishes one bad size, and 1/m favours the small sizes, which estimators use most.

    Cools, Kuo and Nuyens compare whole errors and take the worst size. In late dimensions the whole error is nearly
    all inherited, so that rule attends to one size alone; comparing what is added keeps every size in play.
    """
    regret = np.zeros(1)
    for m in range(SMALLEST, len(sums)):
        added = sums[m] + 1 / (6 * 2**m)
        regret = _repeated(regret, len(added)) + (added / added.min() / m) ** 2
    return regret


def worst_case_error(vector: ArrayLike | os.PathLike[str], weights: ArrayLike, *, n: int | None = None) -> float:
    """Return e, the root mean square over random shifts of the worst error on the unit ball of the weighted space.

    That is the unanchored Sobolev space with these product weights.
    ``vector`` and ``n`` are as for `Lattice`. There is one weight for each of the leading components that count.

    Examples
    --------
    >>> from uqflow.samplers import worst_case_error
    >>> worst_case_error([1, 34], [1, 1], n=89) < worst_case_error([1, 2], [1, 1], n=89)
    True
    """
    (components, n), weights = checked_vector(vector, n), _checked_weights(weights)
    if len(weights) > len(components):
        raise ValueError(f"There are {len(weights)} weights for {len(components)} components. Give at most one each.")
    return math.sqrt(max(_squared_errors(components[None, : len(weights)], weights, _search_size(n))[0], 0))


def korobov(n: int, d: int, multiplier: int | None = None, *, weights: ArrayLike | None = None) -> GeneratingVector:
    """Return the Korobov vector (1, a, a², …) modulo any ``n``, in ``d`` dimensions.

    Without a ``multiplier`` a, the one with the least `worst_case_error` is searched for, under ``weights`` or else
    γ_j = 4/j. The search is exhaustive while n²d is below 5·10^8, and otherwise over a fixed random sample.

    Examples
    --------
    >>> from uqflow.samplers import korobov
    >>> [int(component) for component in korobov(101, 3, 12)]
    [1, 12, 43]
    """
    n, d = as_size(n), as_integer("d", d, 1, "it is the number of components")
    if multiplier is None:
        weights = default_weights(d) if weights is None else _checked_weights(weights)
        if len(weights) != d:
            raise ValueError(f"There are {len(weights)} weights for {d} dimensions. Give one for each.")
        multiplier = _best_multiplier(_search_size(n), weights)
    elif weights is not None:
        raise ValueError("weights guide the search for a multiplier. Give one or the other.")
    multiplier = as_integer("multiplier", multiplier, 1, "its powers are the components")
    if (factor := math.gcd(multiplier, n)) > 1:
        raise ValueError(
            f"The multiplier {multiplier} shares the factor {factor} with n = {n:,}, so coordinates would repeat "
            "their values. Use one that is coprime to n."
        )
    return GeneratingVector((pow(multiplier, j, n) for j in range(d)), n)


def _best_multiplier(n: int, weights: Floats) -> int:
    most = max(2 * _KOROBOV_WORK // (n * len(weights)), _KOROBOV_LEAST)
    tried = np.arange(1, n // 2 + 1)
    tried = tried[np.gcd(tried, n) == 1]
    if len(tried) > most:
        tried = np.sort(np.random.default_rng(0).choice(tried, most, replace=False))
    errors = _squared_errors(np.array([_powers(int(a), len(weights), n) for a in tried], np.uint64), weights, n)
    return int(tried[np.argmax(errors <= errors.min() + 1e-9 * abs(errors.min()))])


def _squared_errors(vectors: Words, weights: Floats, n: int) -> Floats:
    """e² of each row. Points k and n − k contribute alike."""
    totals = np.zeros(len(vectors))
    for first in range(0, n // 2 + 1, _CHUNK_VALUES):
        k = np.arange(first, min(first + _CHUNK_VALUES, n // 2 + 1), dtype=np.uint64)
        counts, step = np.where(2 * k % n == 0, 1, 2), max(_CHUNK_VALUES // len(k), 1)
        for row in range(0, len(vectors), step):
            excess = np.zeros((len(vectors[row : row + step]), len(k)))
            for components, weight in zip(vectors[row : row + step].T, weights, strict=True):
                excess += weight * _bernoulli(components[:, None] * k % np.uint64(n) / n) * (1 + excess)
            totals[row : row + step] += (excess * counts).sum(axis=1)
    return totals / n


def _search_size(n: object) -> int:
    if (n := as_size(n)) > _MOST_POINTS:
        raise ValueError(f"This works through all n points, so n must be at most 2^30, not {n:,}. Pass a smaller n.")
    return n


def _checked_weights(given: ArrayLike) -> Floats:
    try:
        weights = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"weights must be a list of numbers, one for each dimension, not {given!r}.") from None
    if weights.ndim != 1 or not weights.size:
        raise ValueError(f"weights must list one number for each dimension, such as [1, 0.5, 0.25], not {given!r}.")
    if (bad := np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))).size:
        raise ValueError(f"weights must be finite and not negative, but weight {bad[0] + 1} is {weights[bad[0]]}.")
    if np.log1p(weights / 6).sum() > 600:
        raise ValueError("The weights are so large that the worst-case error overflows. Scale them down.")
    return weights


def _bernoulli(x: Floats) -> Floats:
    return x * (x - 1) + 1 / 6


def _repeated(values: Floats, length: int) -> Floats:
    return np.tile(values, length // len(values))


def _powers(base: int, count: int, n: int) -> Integers:
    """base^t modulo n, for t below ``count``."""
    powers = np.ones(1, np.int64)
    while len(powers) < count:
        powers = np.concatenate([powers, powers * pow(base, len(powers), n) % n])
    return powers[:count]


def _divisors(n: int) -> list[int]:
    small = [k for k in range(1, math.isqrt(n) + 1) if n % k == 0]
    return sorted({*small, *(n // k for k in small)})


def _is_prime(n: int) -> bool:
    return len(_divisors(n)) == 2


def _primitive_root(prime: int) -> int:
    orders = _divisors(prime - 1)[:-1]
    return next(g for g in range(2, prime) if all(pow(g, order, prime) != 1 for order in orders))
