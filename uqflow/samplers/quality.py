"""How evenly a point set fills the cube."""

import math
import re

import numpy as np
from numpy.typing import ArrayLike

from .._util.types import Floats
from ._binary import pivots, rows_of
from ._bits import DIGITS
from .base import check_flag
from .digital_net import DigitalNet, Net
from .sobol import Sobol, direction_numbers

_METHODS = {"centred": "CD", "centered": "CD", "cd": "CD", "wraparound": "WD", "wd": "WD", "l2star": "L2-star"}
_MOST_COLUMNS = 4096


def discrepancy(points: ArrayLike, kind: str = "centred") -> float:
    """Return the "centred", "wrap-around" or "l2-star" discrepancy of ``(n, d)`` points, in O(n² d) time.

    All three are L2 norms. `scipy.stats.qmc.discrepancy`, which does the work, returns the first two squared.

    Examples
    --------
    >>> from uqflow.samplers import discrepancy
    >>> round(discrepancy([[0.5]], "l2-star") ** -2)
    12
    """
    from scipy.stats import qmc  # slow to import

    method = _METHODS.get(re.sub("[-_ ]", "", str(kind).lower()))
    if method is None:
        raise ValueError(f"kind must be 'centred', 'wrap-around' or 'l2-star', not {kind!r}.")
    value = float(qmc.discrepancy(as_points(points), method=method))
    if not (math.isfinite(value) and value > 0):
        raise ValueError(
            f"The {kind} discrepancy of these points is lost to rounding or overflow. Use fewer points or coordinates."
        )
    return value if method == "L2-star" else math.sqrt(value)


def has_property_a(net: Sobol | DigitalNet, d: int, *, prime: bool = False) -> bool:
    """Whether the first ``d`` coordinates have Sobol's property A, or A′ if ``prime``.

    A: with every axis cut in halves, each aligned block of 2^d points has one in each cell. A′: the same for quarters
    and 4^d points. They hold when the leading rows of the generating matrices are independent, so no point is made.
    Scrambling and the order change neither.

    Examples
    --------
    >>> from uqflow.samplers import Sobol, has_property_a
    >>> has_property_a(Sobol(), 10)
    True
    """
    if not isinstance(net, Net):
        raise TypeError(f"Properties A and A′ are those of a Sobol() or a DigitalNet(…), not of {net!r}.")
    check_flag("prime", prime)
    net.check_dimension(d)
    digits = 2 if prime else 1
    count, held = digits * int(d), _MOST_COLUMNS if isinstance(net, Sobol) else len(net._columns(d))
    if count > held:
        raise ValueError(
            f"Property A{'′' * prime} in {d} dimensions is about 2^{count} points, but {net.name} can be checked up to "
            f"2^{held}. Check at most {held // digits} dimensions."
        )
    columns = direction_numbers(d, max(count, DIGITS)) if isinstance(net, Sobol) else net._columns(d)
    return len(list(pivots(rows_of(columns[:count], digits)))) == count


def as_points(given: ArrayLike) -> Floats:
    try:
        points = np.array(given, dtype=np.float64, order="C")
    except (TypeError, ValueError):
        raise TypeError(f"points must be an (n, d) array of numbers, not a {type(given).__name__}.") from None
    if points.ndim != 2 or not points.size:
        raise ValueError(f"points must have shape (n, d), with a row for each point, not {points.shape}.")
    if not (points.min() >= 0 and points.max() <= 1):
        raise ValueError(
            f"points must lie in the unit cube, but they range from {points.min()} to {points.max()}. "
            "Pass a sampler's points, before Inputs transforms them."
        )
    return points
