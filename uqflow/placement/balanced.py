"""Points for a few runs: a net, rearranged so that its plain average is nearly exact for smooth functions.

A few dozen points of a net leave chance correlations between the inputs, and most of an estimate's error comes from
those. Here each input takes one value near the middle of each of n equal strata, moved to match its mean and its
variance. The values are then exchanged between the `(n, d)` unit-cube points u, to lower the kernel discrepancy

    D² = Σ_i Σ_k Π_j κ(u_ij, u_kj)/n² - 1
    κ(u, v) = 1 + weight · (Σ_{m=1..3} f^(m-1) p_m(u) p_m(v) + r (2 - 6 max(u, v) + 3u² + 3v²))

The p_m are orthonormal: Legendre's, or Hermite's in the normal score of a tailed input. f is `DESIGN_FADING`, r is
`DESIGN_ROUGHNESS`, and κ has a small positive floor. D² is the mean squared error for a random function whose
interactions fade with their order and their degree; compare Joseph, Gul and Ba (2015).
"""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from .. import tuning
from .._util.types import Floats, Integers, Mask

MOST_POINTS = 256
_MOST_STEPS, _MOST_SWEEPS, _LEAST_SWEEPS = 160, 12, 3
_LEAST_FACTOR = 0.05


def balanced(fixed: Floats, start: Floats, tailed: Mask, seed: int) -> Floats:
    """`(m, d)` unit-cube points that go well with the `fixed` ones, found from the `start` points of a net.

    Inputs that are `tailed` are balanced in their normal scores.
    """
    rng, ranks = np.random.default_rng(seed), np.argsort(np.argsort(start, axis=0), axis=0)
    values = [_values(column, len(start), long, rng) for column, long in zip(fixed.T, tailed, strict=True)]
    points = np.vstack([fixed, np.take_along_axis(np.transpose(values), ranks, axis=0)])
    d = points.shape[1]
    if d == 1 or len(start) == 1:
        return points[len(fixed) :]
    weight = min(tuning.DESIGN_INTERACTION / d, tuning.DESIGN_MOST_WEIGHT)
    factors = [_factor(column, long, weight) for column, long in zip(points.T, tailed, strict=True)]
    kernel = np.prod(factors, axis=0)
    for column in [*range(d)] * int(np.clip(_MOST_STEPS // d, _LEAST_SWEEPS, _MOST_SWEEPS)):
        others = kernel / factors[column]
        order = _exchanged(others, factors[column], len(fixed))
        points[:, column], factors[column] = points[order, column], factors[column][order][:, order]
        kernel = others * factors[column]
    return points[len(fixed) :]


def _values(fixed: Floats, count: int, tailed: bool, rng: np.random.Generator) -> Floats:
    """One input's new values in rising order: near the middles of the strata that the fixed values leave free."""
    n = len(fixed) + count
    middles = (np.arange(n) + 0.5 + tuning.DESIGN_JITTER * rng.uniform(-0.5, 0.5, n)) / n
    taken = optimize.linear_sum_assignment(np.square(fixed[:, None] - middles))[1]
    new = np.delete(middles, taken)
    old, plain = _standardized(fixed, tailed), _standardized(new, tailed)
    mean, square = -old.sum() / count, (n - old @ old) / count
    stretch = np.sqrt(max(square - mean**2, 0) / plain.var()) if count > 2 else 1.0
    exact = mean + (plain - plain.mean()) * np.clip(stretch, 0.8, 1.25)
    matched = special.ndtr(exact) if tailed else exact / 12**0.5 + 0.5
    # No value moves by more than a stratum, nor more than most of the way to an end.
    return np.clip(matched, np.maximum(new - 1 / n, new / 4), np.minimum(new + 1 / n, 1 - (1 - new) / 4))


def _standardized(u: Floats, tailed: bool) -> Floats:
    return special.ndtri(u) if tailed else 12**0.5 * (u - 0.5)


def _factor(u: Floats, tailed: bool, weight: float) -> Floats:
    """One input's `(n, n)` κ. But for the floor, its mean in either argument is one."""
    z = _standardized(u, tailed)
    if tailed:
        polynomials = [z, (z**2 - 1) / 2**0.5, (z**3 - 3 * z) / 6**0.5]
    else:
        polynomials = [z, 5**0.5 / 2 * (z**2 - 1), 7**0.5 / 2 / 3**0.5 * (5 / 3 * z**3 - 3 * z)]
    features = np.transpose(polynomials) * tuning.DESIGN_FADING ** (np.arange(3) / 2)
    rough = 2 - 6 * np.maximum.outer(u, u) + 3 * np.add.outer(u * u, u * u)  # that of a Brownian motion, centred
    return np.maximum(1 + weight * (features @ features.T + tuning.DESIGN_ROUGHNESS * rough), _LEAST_FACTOR)


def _exchanged(others: Floats, factor: Floats, fixed: int) -> Integers:
    """An order of one input's values that lowers the sum of `others * factor`, and keeps the first few in place."""
    n = len(factor)
    own, diagonal, apart = others.diagonal()[fixed:], factor.diagonal()[fixed:], others[fixed:].copy()
    np.fill_diagonal(apart[:, fixed:], 0)
    # The change in the sum from exchanging each pair alone.
    moved = apart @ factor[:, fixed:]
    moved += apart[:, fixed:] * (factor[fixed:, fixed:] - diagonal[:, None]) - moved.diagonal()[:, None]
    changes = 2 * (moved + moved.T) - np.subtract.outer(own, own) * np.subtract.outer(diagonal, diagonal)
    partners = changes.argmin(axis=1)
    gains = changes[np.arange(n - fixed), partners]
    pairs: list[tuple[int, int]] = []
    used: set[int] = set()
    for one in np.argsort(gains)[: max((n - fixed) // 3, 2)].tolist():
        if gains[one] < 0 and used.isdisjoint(pair := (fixed + one, fixed + int(partners[one]))):
            pairs.append(pair)
            used.update(pair)
    # Exchanges that are good alone may overshoot together, so their number is halved until they do not.
    best = np.arange(n)
    least = before = np.vdot(others, factor)
    while pairs:
        order, (i, j) = np.arange(n), np.transpose(pairs)
        order[i], order[j] = j, i
        total = np.vdot(others, factor[order][:, order])
        if total < least:
            best, least = order, total
        elif least < before:
            break
        pairs = pairs[: len(pairs) // 2]
    return best
