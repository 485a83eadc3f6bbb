"""How the differences between levels decay, and the discretization bias that this implies.

Y_l are the `(levels, outputs)` means of the level differences, with the standard errors e_l, and L is the last level.
The rate r is fitted by weighted least squares:

    log2 |Y_l| ≈ a - r l            with the variance (e_l/(|Y_l| ln 2))² + (LEVEL_MISFIT × 1.5^(L - l))²
    size  = max_(k = 0, 1, 2) |Y_(L-k)| 2^(-r k)/(2^r - 1)
    least = the same, of max(|Y_l| - 2 e_l, 0)

The bias takes the cautious r: its posterior mean under a normal prior, less half its standard deviation.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import tuning
from .._util.types import Floats

_SLOWEST, _FASTEST = 0.05, 4.0
_LEVELS_EXTRAPOLATED = 3


def decay_rate(values: Floats, errors: Floats | None = None, *, cautious: bool = False) -> Floats:
    """The rate r in |values[l]| ~ 2^(-r l), per column of `(levels, outputs)`; NaN if fewer than two are above zero.

    A `cautious` rate is drawn towards the usual one, lowered by half its own error, and always defined.
    """
    sizes, levels = np.abs(values), np.arange(len(values))[:, None]
    usable = sizes > 0
    safe = np.where(usable, sizes, 1)
    log_errors = 0 if errors is None else np.minimum(errors / safe, 1e6) / np.log(2)
    weights = usable / (np.square(log_errors) + np.square(tuning.LEVEL_MISFIT * 1.5 ** levels[::-1]))
    offsets = levels - (weights * levels).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    score, precision = -(weights * offsets * np.log2(safe)).sum(axis=0), (weights * offsets**2).sum(axis=0)
    if not cautious:
        return np.divide(score, precision, out=np.full_like(score, np.nan), where=usable.sum(axis=0) > 1)
    precision += tuning.LEVEL_RATE_SPREAD**-2
    rate = (score + tuning.LEVEL_RATE * tuning.LEVEL_RATE_SPREAD**-2) / precision
    return np.clip(rate - 0.5 / np.sqrt(precision), _SLOWEST, _FASTEST)


@dataclass(frozen=True)
class Bias:
    """Per output: the estimated size of the bias, and the least it is likely to be.

    `errors` is `(levels, outputs)`: the standard error that each of the last few differences gives it.
    """

    size: Floats
    least: Floats
    errors: Floats


def remaining_bias(differences: Floats, errors: Floats) -> Bias:
    """The sum of the differences beyond the last of `(levels, outputs)`, if they go on decaying geometrically.

    The last difference may be small by chance or by a change of sign, so the ones before it are extrapolated too,
    as Giles (2008) does.
    """
    if not len(differences):
        unknown = np.full(differences.shape[1], np.inf)
        return Bias(unknown, unknown, differences)
    ratio = 2 ** decay_rate(differences, errors, cautious=True)
    sizes, errors = np.abs(differences[-_LEVELS_EXTRAPOLATED:]), errors[-_LEVELS_EXTRAPOLATED:]
    factors = ratio ** -np.arange(len(sizes))[::-1, None] / (ratio - 1)
    size, least = ((values * factors).max(axis=0) for values in (sizes, np.maximum(sizes - 2 * errors, 0)))
    return Bias(size, least, errors * factors)
