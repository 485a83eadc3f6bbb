"""A nearly additive problem: the efficiency of eight stages in series, each of which loses a little."""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._exact import Exact

# At a load x between 0 and 1, a stage loses the share `loss × x^exponent`.
LOSSES = np.array([0.24, 0.22, 0.20, 0.18, 0.16, 0.14, 0.12, 0.10])
EXPONENTS = np.array([2.0, 1.0, 3.0, 1.5, 4.0, 2.0, 1.0, 3.0])


def additive() -> uq.Hierarchy:
    """Π (1 − loss × load^exponent), from eight loads uniform on (0, 1).

    One cheap model takes every loss to be quadratic. The other adds up linear losses, of the first six stages only.

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import additive
    >>> result = uq.MC(additive(), sampler="lhs").run(budget=1024, seed=0)  # a Latin hypercube suits it
    >>> round(result.value, 2)
    0.61
    """
    models = [
        uq.Model(_linear, 0.002, name="linear", vectorized=True),
        uq.Model(_quadratic, 0.05, name="quadratic", vectorized=True),
        uq.Model(_stages, 1.0, name="stages", vectorized=True),
    ]
    return uq.Hierarchy(models, uq.Inputs({f"load_{k + 1}": stats.uniform() for k in range(len(LOSSES))}))


def _stages(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return (1 - LOSSES * x**EXPONENTS).prod(axis=1)


def _quadratic(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return (1 - LOSSES * x**2).prod(axis=1)


def _linear(x: NDArray[np.float64]) -> NDArray[np.float64]:
    return 1 - np.einsum("nj,j->n", x[:, :6], LOSSES[:6])


def _exact() -> Exact:
    mean = float(np.prod(1 - LOSSES / (EXPONENTS + 1)))
    mean_square = float(np.prod(1 - 2 * LOSSES / (EXPONENTS + 1) + LOSSES**2 / (2 * EXPONENTS + 1)))
    return Exact(mean, mean_square - mean**2, bounded=True)


ADDITIVE = _exact()
