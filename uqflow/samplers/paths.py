"""Brownian paths from standard normals.

Each construction here maps ``(samples, columns)`` normals z to ``(steps, samples)`` increments Δ on [0, 1]. Time comes
first so that array operations run along the long axis. With m steps, and i and k counted from 1,

    steps     Δ_i = Σ z_k / sqrt(columns)           over the columns/m normals of step i
    bridge    the whole increment is z_1; then each Δ, over a time a + b, is split with the next z into
              Δ_a = Δ a/(a + b) + z sqrt(a b/(a + b))   and   Δ_b = Δ − Δ_a
    pca       Δ_i = 2/sqrt(m (2m + 1)) Σ_(k ≤ m) z_k cos(π (2i − 1)(2k − 1)/(2 (2m + 1)))

Another duration multiplies them by its square root.
"""

from collections import deque
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import positive_number
from .._util.types import Floats
from .base import as_integer, check_choice, check_flag

Construction = Literal["bridge", "pca", "steps"]


def brownian_path(
    normals: ArrayLike,
    steps: int | None = None,
    *,
    construction: Construction = "bridge",
    duration: float = 1.0,
    increments: bool = False,
) -> Floats:
    """Return standard Brownian motion at the ends of ``steps`` equal time steps, without the 0 at its start.

    Parameters
    ----------
    normals
        Independent standard normals, ``(samples, columns)`` or ``(columns,)``. The result has ``steps`` columns.
    steps
        The default is one for each column.
    construction
        "bridge": the first column sets the end point, and later ones bisect. "pca": column k drives the k-th
        principal component. Both read only the first ``steps`` columns, so levels share their leading inputs.
        "steps": each column drives one step of the finest path, so every path reads them all. Under "bridge" and
        "steps" a path is exactly the one of twice the steps at every other time; under "pca" it is close to it.
    duration
        The time at the end of the last step.
    increments
        Return the change over each step in place of their running sum.

    Examples
    --------
    >>> from uqflow.samplers import brownian_path
    >>> brownian_path([1.0, 0.0, 0.0, 0.0]).tolist()
    [0.25, 0.5, 0.75, 1.0]
    """
    check_choice("construction", construction, Construction)
    check_flag("increments", increments)
    duration = positive_number("duration", duration)
    normals = np.asarray(normals, dtype=np.float64)
    if normals.ndim not in (1, 2) or not normals.shape[-1]:
        raise ValueError(f"normals must have shape (samples, columns) or (columns,), not {normals.shape}.")
    columns = normals.shape[-1]
    steps = columns if steps is None else as_integer("steps", steps, 1, "it is the number of time steps")
    if steps > columns:
        raise ValueError(f"A path of {steps} steps needs as many normals, but there are {columns}. Add inputs.")
    if construction == "steps" and columns % steps:
        raise ValueError(
            f"construction='steps' shares out all {columns} normals, so steps must divide that, not {steps}."
        )
    changes = {"bridge": _bridge, "pca": _principal, "steps": _stepwise}[construction](np.atleast_2d(normals), steps)
    if duration != 1:
        changes *= np.sqrt(duration)
    path = (changes if increments else changes.cumsum(axis=0)).T
    return path if normals.ndim == 2 else path[0]


def _stepwise(normals: Floats, steps: int) -> Floats:
    samples, finest = normals.shape
    return np.einsum("nsk->sn", normals.reshape(samples, steps, finest // steps), order="C") / np.sqrt(finest)


def _bridge(normals: Floats, steps: int) -> Floats:
    increments = _uneven_bridge(normals, steps // (steps & -steps))
    while (count := len(increments)) < steps:
        # Given an increment over a time h, its first half has half of it for mean, and variance h/4.
        deviations = np.multiply(normals[:, count : 2 * count].T, 0.5 / np.sqrt(count), order="C")
        halves = increments / 2
        increments = np.empty((2 * count, len(normals)))
        np.add(halves, deviations, out=increments[0::2])
        np.subtract(halves, deviations, out=increments[1::2])
    return increments


def _uneven_bridge(normals: Floats, steps: int) -> Floats:
    """Split an odd number of steps as evenly as it goes. An interval's increment is kept at its first step."""
    increments = np.empty((steps, len(normals)))
    increments[0] = normals[:, 0]
    intervals = deque([(0, steps)])
    for column in range(1, steps):
        first, length = intervals.popleft()
        left, right = length // 2, length - length // 2
        part = increments[first] * (left / length) + normals[:, column] * np.sqrt(left * right / length / steps)
        increments[first + left], increments[first] = increments[first] - part, part
        intervals.extend(interval for interval in ((first, left), (first + left, right)) if interval[1] > 1)
    return increments


def _principal(normals: Floats, steps: int) -> Floats:
    """The eigenvectors of min(s, t) on the grid are sines, so their increments are a cosine transform."""
    from scipy import fft  # slow to import

    length = 2 * steps + 1
    return np.divide(fft.dct(normals[:, :steps], n=length)[:, 1::2].T, np.sqrt(steps * length), order="C")
