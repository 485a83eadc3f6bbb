"""A factor that takes the skew out of an output that grows multiplicatively, as one of lognormal inputs does.

A polynomial cannot follow such an output into its tail, where the error of a net is made. It can follow the output's
ratio to exp(h₁(x₁) + h₂(x₂) + …), and since that factor is a product, all means stay integrals in one variable.

For `(samples, inputs)` standardized inputs x, `(samples,)` values y and `(2, inputs)` slopes a and b,

    h_j(x) = a_j x + b_j (√(4 + x²) - 2)          factor G = Π_j exp(h_j(x_j))/E exp(h_j)
    log(±y - floor) ≈ constant + Σ_j h_j(x_j)     by least squares, with the sign of the skewness
    E[G Π_j f_j(x_j)] = Π_j Σ_k w_kj f_j(x_kj)    with the `(nodes, inputs)` nodes and weights of `quadrature`
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import NDArray

from ..._util.types import Floats

# The output's floor is sought this far below its least value, in units of the distance from that to the median.
_DEPTHS = 2.0 ** np.arange(-9, 2)
_LEAST_GAIN, _SAMPLES_PER_INPUT, _STEEPEST = 1.5, 8, 3.0
_NODES = 121


@dataclass(frozen=True)
class Growth:
    """The factor G, whose mean is one."""

    slopes: Floats
    tailed: NDArray[np.bool_]

    def __call__(self, x: Floats) -> Floats:
        return np.exp(_design(x) @ self.slopes.ravel() - np.log(self._weights().sum(axis=0)).sum())

    def quadrature(self) -> tuple[Floats, Floats]:
        """The nodes x_kj, and the weights w_kj, which sum to one for each input."""
        weights = self._weights()
        return _rule(self.tailed)[0], weights / weights.sum(axis=0)

    def _weights(self) -> Floats:
        nodes, weights = _rule(self.tailed)
        return weights * np.exp(self.slopes[0] * nodes + self.slopes[1] * _rounded(nodes))

    @classmethod
    def fit(cls, x: Floats, logs: Floats, tailed: NDArray[np.bool_]) -> Growth:
        slopes = _regress(_design(x), logs[:, None])[0].reshape(2, -1)
        # A steeper factor would owe its mean to tails that no sampler reaches.
        return cls(slopes / np.maximum(np.abs(slopes).sum(axis=0) / _STEEPEST, 1), tailed)


def logarithms(x: Floats, y: Floats) -> Floats | None:
    """The logarithms of the distances of `y` from a floor, if they are clearly more additive in `x` than `y` is.

    That is judged by likelihood, as Box and Cox (1964) do, and must hold for the errors in `y` itself too.
    """
    y = y - y.mean()
    y = y * np.sign(np.mean(y**3))
    y -= y.min()
    if len(y) < _SAMPLES_PER_INPUT * x.shape[1] or np.count_nonzero(y == 0) > 1:
        return None
    y /= np.median(y)
    logs = np.log(y[:, None] + _DEPTHS)
    residuals = _regress(_design(x), np.column_stack([logs, y]))[1]
    misfits = residuals.var(axis=0) * np.exp(2 * np.append(logs.mean(axis=0), 0))
    best = int(np.argmin(misfits[:-1]))
    in_y = np.var(y - np.exp(logs[:, best] - residuals[:, best]))
    return logs[:, best] if _LEAST_GAIN * max(misfits[best], in_y) < misfits[-1] else None


def _rounded(x: Floats) -> Floats:
    return np.sqrt(4 + x * x) - 2


def _design(x: Floats) -> Floats:
    return np.hstack([x, _rounded(x)])


def _regress(design: Floats, targets: Floats) -> tuple[Floats, Floats]:
    """The slopes and the residuals of each column of `targets`."""
    design, targets = design - design.mean(axis=0), targets - targets.mean(axis=0)
    slopes = np.linalg.solve(design.T @ design + 0.01 * np.eye(design.shape[1]), design.T @ targets)
    return slopes, targets - design @ slopes


def _rule(tailed: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    nodes, weights = _rules()[..., tailed.astype(int)]
    return nodes, weights


@cache
def _rules() -> Floats:
    """Gauss's rule for a uniform variable, and the trapezoidal one for a normal. Both are exact to rounding here."""
    (x, weights), z = np.polynomial.legendre.leggauss(_NODES), np.linspace(-12, 12, _NODES)
    density = np.exp(-z * z / 2)
    return np.array([[3**0.5 * x, z], [weights / 2, density / density.sum()]]).mT
