"""A skewed problem: the travel time through a layered column whose slowness is a lognormal field."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._exact import Exact

# The standard deviations of the coefficients of cos(jπt), j = 0, 1, …, in the log-slowness at depth t.
AMPLITUDES = np.array([0.5, 0.75, 0.5, 0.35, 0.25, 0.2])
LAYERS = 16


def skewed() -> uq.Hierarchy:
    """The average slowness of 16 layers, from six standard normal inputs.

    Two cheap models resolve fewer layers. The cheapest linearizes the exponential, and so has no tail at all.

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import skewed
    >>> result = uq.MC(skewed(), sampler="sobol").run(budget=4096, seed=0)
    >>> result.estimate("median").value < result.mean.value
    True
    """
    models = [
        uq.Model(partial(_linearized, loadings=_loadings(2)), 0.001, name="linearized", vectorized=True),
        uq.Model(partial(_travel_time, loadings=_loadings(2)), 0.02, name="layers-2", vectorized=True),
        uq.Model(partial(_travel_time, loadings=_loadings(4)), 0.1, name="layers-4", vectorized=True),
        uq.Model(partial(_travel_time, loadings=_loadings(LAYERS)), 1.0, name=f"layers-{LAYERS}", vectorized=True),
    ]
    return uq.Hierarchy(models, uq.Inputs({f"mode_{j}": stats.norm() for j in range(len(AMPLITUDES))}))


def _loadings(layers: int) -> NDArray[np.float64]:
    """The `(layers, inputs)` matrix that gives the log-slowness at the middle of each layer."""
    depths = (np.arange(layers) + 0.5) / layers
    return AMPLITUDES * np.cos(np.pi * np.outer(depths, np.arange(len(AMPLITUDES))))


def _travel_time(x: NDArray[np.float64], loadings: NDArray[np.float64]) -> NDArray[np.float64]:
    # Unlike a matrix product, einsum starts no threads to compete with other workers.
    return np.exp(np.einsum("lj,jn->ln", loadings, np.ascontiguousarray(x.T))).mean(axis=0)


def _linearized(x: NDArray[np.float64], loadings: NDArray[np.float64]) -> NDArray[np.float64]:
    return 1 + np.einsum("nj,j->n", x, loadings.mean(axis=0))


def _exact() -> Exact:
    loadings = _loadings(LAYERS)
    log_covariance = loadings @ loadings.T
    means = np.exp(np.diag(log_covariance) / 2)
    return Exact(float(means.mean()), float(means @ np.expm1(log_covariance) @ means) / LAYERS**2, bounded=False)


SKEWED = _exact()
