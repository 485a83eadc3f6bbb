"""The two multifidelity problems of Gorodetsky, Geraci, Eldred and Jakeman (2020), whose covariances are known."""

from functools import partial
from math import cos, pi, sin, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._exact import Exact

MONOMIAL_COSTS = {1: 1e-4, 2: 1e-3, 3: 1e-2, 4: 1e-1, 5: 1.0}

# Degree, angle and cost.
TUNABLE_MODELS = ((1, pi / 6, 0.01), (3, pi / 3, 0.1), (5, pi / 2, 1.0))


def monomial() -> uq.Hierarchy:
    """x, x², …, x⁵ of one input uniform on (0, 1), each ten times as costly as the last.

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import EXACT, monomial
    >>> result = uq.MLMC(monomial(), sampler="sobol").run(budget=500, seed=0)
    >>> abs(result.value - EXACT["monomial"].mean) < 4 * result.stderr
    True
    """
    models = [
        uq.Model(partial(_monomial, degree=degree), cost, name=f"x^{degree}", vectorized=True)
        for degree, cost in MONOMIAL_COSTS.items()
    ]
    return uq.Hierarchy(models, uq.Inputs({"x": stats.uniform()}))


def tunable() -> uq.Hierarchy:
    """√(2p + 1)(x^p cos θ + y^p sin θ) for p = 1, 3, 5, of two inputs uniform on (−1, 1).

    Examples
    --------
    >>> from uqflow_models import EXACT, tunable
    >>> tunable().inputs.dimension, len(EXACT["tunable"].covariance)  # between its three models
    (2, 3)
    """
    models = [
        uq.Model(partial(_tunable, degree=degree, angle=angle), cost, name=f"degree-{degree}", vectorized=True)
        for degree, angle, cost in TUNABLE_MODELS
    ]
    return uq.Hierarchy(models, uq.Inputs({"x": stats.uniform(-1, 2), "y": stats.uniform(-1, 2)}))


def _monomial(x: NDArray[np.float64], degree: int) -> NDArray[np.float64]:
    return x[:, 0] ** degree


def _tunable(x: NDArray[np.float64], degree: int, angle: float) -> NDArray[np.float64]:
    # The power of a negative number takes a slow path in NumPy; the degree is odd, so it can be avoided.
    powers = x * (x * x) ** (degree // 2)
    return sqrt(2 * degree + 1) * (cos(angle) * powers[:, 0] + sin(angle) * powers[:, 1])


MONOMIAL = Exact(
    mean=1 / 6,
    variance=1 / 11 - 1 / 36,
    bounded=True,
    covariance=tuple(tuple(1 / (i + j + 1) - 1 / ((i + 1) * (j + 1)) for j in MONOMIAL_COSTS) for i in MONOMIAL_COSTS),
)

TUNABLE = Exact(
    mean=0.0,
    variance=1.0,
    bounded=True,
    covariance=tuple(
        tuple(sqrt((2 * p + 1) * (2 * q + 1)) / (p + q + 1) * cos(a - b) for q, b, _ in TUNABLE_MODELS)
        for p, a, _ in TUNABLE_MODELS
    ),
)
