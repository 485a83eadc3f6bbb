"""Functions of one weighted sum of the inputs, with means of exactly zero.

With many inputs, a model's interactions are too many for a polynomial to list, but they often come from a nonlinear
response to a single such sum. Waves in that sum are bounded, and their means are its characteristic function.

For `(samples, inputs)` standardized inputs x, a unit `direction` w, and ω_k = 2πk/14 with k = 1, …, `WAVES`,

    waves = cos(ω_k x w) - χ(ω_k) and sin(ω_k x w)          χ(ω) = Π_j χ_j(ω w_j)
    χ_j(t) = exp(-t²/2) for a normal input, and sin(√3 t)/(√3 t) for a uniform one
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import special

from ..._util.types import Floats

WAVES = 8
# The longest wave spans this many standard deviations of the sum, so the samples see less than one period of it.
_PERIOD = 14.0
_FREQUENCIES = 2 * np.pi / _PERIOD * np.arange(1, WAVES + 1)
VARIANCES = np.tile(np.arange(1.0, WAVES + 1) ** -4, 2)
"""The prior variance of each wave's coefficient, for an output of variance one."""
_HALF_WIDTH = 3**0.5


def standardize(points: Floats, tailed: NDArray[np.bool_]) -> Floats:
    """Unit-cube points as uniform or, where `tailed`, normal variables of mean zero and variance one."""
    x = (2 * points - 1) * _HALF_WIDTH
    x[:, tailed] = special.ndtri(points[:, tailed])
    return x


def waves(x: Floats, direction: Floats, tailed: NDArray[np.bool_]) -> Floats:
    """`(2 WAVES, samples)`, the cosines first."""
    turns = _turns(x @ direction)
    return np.vstack([turns.real - _means(direction, tailed)[:, None], turns.imag])


def means_under(nodes: Floats, weights: Floats, direction: Floats, tailed: NDArray[np.bool_]) -> Floats:
    """The means of `waves` if the inputs are independent and take these `(nodes, inputs)` values."""
    turns = (np.exp(1j * _FREQUENCIES[:, None, None] * (nodes * direction)) * weights).sum(axis=1).prod(axis=1)
    return np.concatenate([turns.real - _means(direction, tailed), turns.imag])


def _means(direction: Floats, tailed: NDArray[np.bool_]) -> Floats:
    steps = np.outer(_FREQUENCIES, direction)
    return np.where(tailed, np.exp(-steps * steps / 2), np.sinc(steps * _HALF_WIDTH / np.pi)).prod(axis=1)


def find_direction(x: Floats, y: Floats) -> Floats:
    """The unit vector along which `y`, of variance one, changes most: its slope, then one Gauss-Newton step."""
    y, identity = y - y.mean(), np.eye(x.shape[1])
    direction = _unit(np.linalg.solve(x.T @ x + identity, y @ x))
    turns = _turns(x @ direction)
    basis = np.vstack([turns.real, turns.imag])
    basis -= basis.mean(axis=1, keepdims=True)
    fitted = np.linalg.solve(basis @ basis.T + np.diag(0.01 / VARIANCES), basis @ y)
    cosines, sines = fitted.reshape(2, -1) * _FREQUENCIES
    jacobian = x * (sines @ turns.real - cosines @ turns.imag)[:, None]
    return _unit(direction + np.linalg.solve(jacobian.T @ jacobian + identity, (y - fitted @ basis) @ jacobian))


def _turns(sums: Floats) -> NDArray[np.complex128]:
    return np.cumprod(np.broadcast_to(np.exp(1j * _FREQUENCIES[0] * sums), (WAVES, len(sums))), axis=0)


def _unit(vector: Floats) -> Floats:
    return vector / (np.linalg.norm(vector) or 1)
