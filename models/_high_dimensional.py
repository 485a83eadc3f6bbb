"""A problem with many inputs of falling importance: the concentration at a sensor beside a meandering plume."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._exact import Exact

# How far each eddy pushes the plume sideways, and where the sensor stands, in widths of the plume.
PUSHES = 0.45 / np.arange(1, 65) ** 0.8
SENSOR = 1.0


def high_dimensional() -> uq.Hierarchy:
    """exp(−d²/2), where the plume's distance d from the sensor is linear in 64 standard normal inputs.

    The cheap models resolve only the largest eddies, and widen the plume to make up for the rest.

    Examples
    --------
    >>> from uqflow_models import high_dimensional
    >>> high_dimensional().inputs.dimension
    64
    """
    models = [
        uq.Model(partial(_concentration, eddies=eddies, width=width), cost, name=f"eddies-{eddies}", vectorized=True)
        for eddies, width, cost in ((3, 1.5, 0.002), (10, 1.25, 0.02), (32, 1.1, 0.15), (len(PUSHES), 1.0, 1.0))
    ]
    return uq.Hierarchy(models, uq.Inputs({f"eddy_{j + 1}": stats.norm() for j in range(len(PUSHES))}))


def _concentration(x: NDArray[np.float64], eddies: int, width: float) -> NDArray[np.float64]:
    distance = SENSOR - np.einsum("nj,j->n", x[:, :eddies], PUSHES[:eddies])
    return np.exp(-((distance / width) ** 2) / 2) / width


def _moment(order: int) -> float:
    # The distance is normal, so this is a Gaussian integral.
    spread = 1 + order * PUSHES @ PUSHES
    return float(np.exp(-order * SENSOR**2 / (2 * spread)) / np.sqrt(spread))


HIGH_DIMENSIONAL = Exact(_moment(1), _moment(2) - _moment(1) ** 2, bounded=True)
