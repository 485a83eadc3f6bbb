"""A rod or a plate that cools, refined apart in space and in time."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._arguments import check_count
from ._exact import Exact

Values = NDArray[np.float64]

DIFFUSIVITY = 0.02, 0.12
PEAK, RIPPLE = (1.0, 0.2), (0.1, 0.3)  # each a mean and a standard deviation
FINEST_LEVEL = 14


def heat(*, directions: int = 2, max_level: int = 10) -> uq.Hierarchy:
    """The temperature in the middle of a unit rod at time 1, with its ends at zero; with 3 directions, of a plate.

    The equation is u_t = a u_xx + b u_yy, from u = (peak sin πx + ripple sin 3πx) sin πy. The index (i, k) or (i, j, k)
    has 2^(i + 2) cells in x, 2^(j + 2) in y, and 2^(k + 1) steps of the implicit Euler method. So the error is of
    second order in space and of first in time. A model costs its cells times its steps, in units of the coarsest.

    Examples
    --------
    >>> from uqflow_models import heat
    >>> heat(directions=3).max_level
    (10, 10, 10)
    """
    check_count("directions", directions, 2, 3)
    check_count("max_level", max_level, 0, FINEST_LEVEL)
    diffusivity = stats.uniform(DIFFUSIVITY[0], DIFFUSIVITY[1] - DIFFUSIVITY[0])
    marginals = {"peak": stats.norm(*PEAK), "ripple": stats.norm(*RIPPLE), "a": diffusivity}
    inputs = uq.Inputs(marginals | ({"b": diffusivity} if directions == 3 else {}))
    return uq.Hierarchy.from_levels(_model, inputs, max_level=(max_level,) * directions)


def heat_plate() -> uq.Hierarchy:
    """The temperature in the middle of a unit plate at time 1, refined apart in x, y and time."""
    return heat(directions=3)


def middle_temperature(x: Values, cells: tuple[int, ...], steps: int) -> Values:
    """Sines are eigenvectors of the central difference, so each step only scales them."""

    def left_of(mode: int) -> Values:
        rates = [(2 * n * np.sin(np.pi * k / (2 * n))) ** 2 for n, k in zip(cells, (mode, 1), strict=False)]
        return np.exp(-steps * np.log1p(x[:, 2:] @ rates / steps))

    return x[:, 0] * left_of(1) - x[:, 1] * left_of(3)


def _model(index: tuple[int, ...]) -> uq.Model:
    solve = partial(
        middle_temperature, cells=tuple(2 ** (level + 2) for level in index[:-1]), steps=2 ** (index[-1] + 1)
    )
    return uq.Model(solve, 2 ** sum(index), name=f"level {index}", vectorized=True)


def limit(directions: int) -> Exact:
    """That of the equation itself."""

    def decay(rate: float) -> float:
        """The mean of exp(-rate π² a)."""
        low, high = rate * np.pi**2 * np.array(DIFFUSIVITY)
        return float((np.exp(-low) - np.exp(-high)) / (high - low))

    mean = (PEAK[0] * decay(1) - RIPPLE[0] * decay(9)) * decay(1) ** (directions - 2)
    squares = np.hypot(*PEAK) ** 2 * decay(2) - 2 * PEAK[0] * RIPPLE[0] * decay(10) + np.hypot(*RIPPLE) ** 2 * decay(18)
    return Exact(mean, float(squares * decay(2) ** (directions - 2) - mean**2), bounded=False)
