"""A problem with an oblique kink: the contact force on a stack of parts, which is zero until they close a gap."""

from itertools import product
from math import factorial, prod

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._exact import Exact

# Each part's excess length is uniform from 0 to its tolerance.
TOLERANCES = (1.0, 0.8, 0.6, 0.4)
GAP = 1.3
STIFFNESS_RANGE = (0.7, 1.3)


def kinked() -> uq.Hierarchy:
    """stiffness × max(0, sum of four lengths − gap), from five uniform inputs.

    One cheap model rounds the kink off, as a penalty method does. The other misplaces it, and ignores the smallest
    part and the stiffness.

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import kinked
    >>> round(uq.MC(kinked(), statistic="P(>0)", sampler="sobol").run(budget=8192, seed=0).value, 1)
    0.6
    """
    softest, stiffest = STIFFNESS_RANGE
    marginals = {f"length_{k + 1}": stats.uniform(0, tolerance) for k, tolerance in enumerate(TOLERANCES)}
    models = [
        uq.Model(_nominal, 0.005, name="nominal", vectorized=True),
        uq.Model(_penalty, 0.05, name="penalty", vectorized=True),
        uq.Model(_contact, 1.0, name="contact", vectorized=True),
    ]
    return uq.Hierarchy(models, uq.Inputs(marginals | {"stiffness": stats.uniform(softest, stiffest - softest)}))


def _contact(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return x[:, 4] * np.maximum(x[:, 0] + x[:, 1] + x[:, 2] + x[:, 3] - GAP, 0)


def _penalty(x: NDArray[np.float64]) -> NDArray[np.float64]:
    overlap = x[:, 0] + x[:, 1] + x[:, 2] + x[:, 3] - GAP
    return x[:, 4] * (overlap + np.sqrt(overlap**2 + 0.4**2)) / 2


def _nominal(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return np.maximum(x[:, 0] + x[:, 1] + x[:, 2] - 0.95, 0)


def _overlap_moment(order: int) -> float:
    """E[max(0, sum − gap)^order]. Integrating over each length in turn leaves a signed sum over the box's corners."""
    parts = len(TOLERANCES)
    total = sum(
        (-1) ** corner.count(0.0) * max(sum(corner) - GAP, 0) ** (order + parts)
        for corner in product(*((0.0, tolerance) for tolerance in TOLERANCES))
    )
    return total * factorial(order) / factorial(order + parts) / prod(TOLERANCES)


def _exact() -> Exact:
    low, high = STIFFNESS_RANGE
    mean = (low + high) / 2 * _overlap_moment(1)
    mean_square = (low**2 + low * high + high**2) / 3 * _overlap_moment(2)
    return Exact(mean, mean_square - mean**2, bounded=True)


KINKED = _exact()
