"""Groundwater flow through a random medium, after the benchmark of Cliffe, Giles, Scheichl and Teckentrup (2011)."""

from functools import cache, partial

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._arguments import check_count
from ._finite_volume import outflow, pressure
from ._karhunen_loeve import ExponentialField

LOG_PERMEABILITY = ExponentialField(modes=32, std=1.0, correlation_length=0.3)

# Measured milliseconds of CPU time for one evaluation, by the number of cells a side.
SOLVER_COSTS = {8: 0.38, 16: 0.8, 32: 2.5, 64: 11.5, 128: 80.0}
STREAM_TUBE_COSTS = {8: 0.05, 16: 0.055, 32: 0.072, 64: 0.12, 128: 0.3}


def darcy(*, levels: int = 4) -> uq.Hierarchy:
    """The flow across a unit square of lognormal permeability, under a unit drop in pressure.

    The log-permeability has the covariance exp(−‖Δx‖₁/0.3), and the inputs are its 32 standard normal coefficients,
    the most important first. The models are sparse finite-volume solves on 8, 16, 32, … cells a side, `levels` of them
    (at most 5). The low-fidelity ladder is a stream-tube approximation on the same meshes, which solves no linear
    system. Costs are in milliseconds.

    Examples
    --------
    >>> import numpy as np
    >>> from uqflow_models import darcy
    >>> solve = darcy(levels=2).truth.function
    >>> round(solve(np.zeros(32)), 6)  # an even permeability of 1
    1.0
    """
    check_count("levels", levels, 1, len(SOLVER_COSTS))
    meshes = list(SOLVER_COSTS)[:levels]
    return uq.Hierarchy(
        [uq.Model(partial(solver_outflow, cells=n), SOLVER_COSTS[n], name=f"darcy-{n}") for n in meshes],
        uq.Inputs({f"mode_{k + 1}": stats.norm() for k in range(LOG_PERMEABILITY.modes)}),
        low_fidelity=[
            uq.Model(partial(stream_tube_outflow, cells=n), STREAM_TUBE_COSTS[n], name=f"tubes-{n}") for n in meshes
        ],
    )


def solver_outflow(normals: NDArray[np.float64], cells: int) -> float:
    faces, centres = _bases(cells)
    k_x = np.exp(LOG_PERMEABILITY.values(normals, faces, centres))
    k_y = np.exp(LOG_PERMEABILITY.values(normals, centres, faces[1:-1]))
    return outflow(k_x, pressure(k_x, k_y))


def stream_tube_outflow(normals: NDArray[np.float64], cells: int) -> float:
    faces, centres = _bases(cells)
    lower, upper = outflow_bounds(np.exp(LOG_PERMEABILITY.values(normals, faces, centres)))
    return (lower * upper) ** 0.5


def outflow_bounds(k_x: NDArray[np.float64]) -> tuple[float, float]:
    """The outflow if nothing could flow along y, and if nothing resisted it (Cardwell and Parsons 1945)."""
    resistances = 1 / k_x
    slab_resistances = 1 / k_x.sum(axis=1)
    # The two boundary faces span half a cell each.
    resistances[0] /= 2
    resistances[-1] /= 2
    tubes_in_parallel = (1 / resistances.sum(axis=0)).sum()
    slabs_in_series = 1 / (slab_resistances.sum() - (slab_resistances[0] + slab_resistances[-1]) / 2)
    return float(tubes_in_parallel), float(slabs_in_series)


@cache
def _bases(cells: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    faces = np.arange(cells + 1) / cells
    return LOG_PERMEABILITY.basis(faces), LOG_PERMEABILITY.basis(faces[:-1] + 0.5 / cells)
