"""A smooth problem with real interactions: the free vibration of a damped spring, u″ + c u′ + k u = 0."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._exact import Exact

DURATION = 3.0


def smooth() -> uq.Hierarchy:
    """The displacement at time 3, from four uniform inputs.

    The truth is the closed-form solution. Two cheap models take time steps, and the cheapest also drops the damping.

    Examples
    --------
    >>> from uqflow_models import smooth
    >>> [model.cost for model in smooth().models]
    [0.005, 0.03, 0.12, 1.0]
    """
    inputs = uq.Inputs(
        {
            "stiffness": stats.uniform(1.0, 2.0),
            "damping": stats.uniform(0.1, 0.5),
            "displacement": stats.uniform(0.0, 1.0),
            "velocity": stats.uniform(0.0, 1.5),
        }
    )
    models = [
        uq.Model(partial(_stepped, steps=6, damped=False), 0.005, name="undamped", vectorized=True),
        uq.Model(partial(_stepped, steps=12, damped=True), 0.03, name="steps-12", vectorized=True),
        uq.Model(partial(_stepped, steps=48, damped=True), 0.12, name="steps-48", vectorized=True),
        uq.Model(_closed_form, 1.0, name="oscillator", vectorized=True),
    ]
    return uq.Hierarchy(models, inputs)


def _closed_form(x: NDArray[np.float64]) -> NDArray[np.float64]:
    stiffness, damping, displacement, velocity = x.T
    decay = damping / 2
    frequency = np.sqrt(stiffness - decay**2)
    phase = frequency * DURATION
    swing = displacement * np.cos(phase) + (velocity + decay * displacement) / frequency * np.sin(phase)
    return np.exp(-decay * DURATION) * swing


def _stepped(x: NDArray[np.float64], steps: int, damped: bool) -> NDArray[np.float64]:
    """The semi-implicit Euler method."""
    stiffness, damping, displacement, velocity = np.ascontiguousarray(x.T)
    step = DURATION / steps
    retained = 1 - step * damping if damped else 1
    restoring = step * stiffness
    for _ in range(steps):
        velocity = retained * velocity - restoring * displacement
        displacement = displacement + step * velocity
    return displacement


# By Gauss–Legendre quadrature, converged to rounding error.
SMOOTH = Exact(mean=-0.364777696172761, variance=0.049922828408672, bounded=True)
