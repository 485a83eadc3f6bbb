"""How closely the cheap models of the shipped problems follow their truths. The circuit needs ngspice.

python -m studies.shipped_models
"""

from __future__ import annotations

import numpy as np

import uqflow as uq
from studies.common import PROBLEMS, print_header, print_row
from uqflow_models import HIERARCHIES, circuit, darcy


def voltage(points: np.ndarray, time: float = 1e-3) -> np.ndarray:
    """The circuit's closed form."""
    resistance, inductance, capacitance = points.T
    decay = resistance / (2 * inductance)
    frequency = np.sqrt(1 / (inductance * capacitance) - decay**2)
    return 1 - np.exp(-decay * time) * (np.cos(frequency * time) + decay / frequency * np.sin(frequency * time))


def points_of(hierarchy: uq.Hierarchy, count: int) -> np.ndarray:
    return hierarchy.inputs.transform(uq.Sobol().points(count, hierarchy.inputs.dimension, seed=0))


def outputs(model: uq.Model, points: np.ndarray) -> np.ndarray:
    return np.ravel(model.function(points) if model.vectorized else [model.function(point) for point in points])


def darcy_levels() -> None:
    hierarchy = darcy()
    points = points_of(hierarchy, 2048)
    solvers, tubes = (
        np.diff([outputs(model, points) for model in models], axis=0, prepend=0)
        for models in (hierarchy.models, hierarchy.low_fidelity)
    )
    print_header("level", "variance of the solver's difference", "its correlation with the tubes'")
    for model, solver, tube in zip(hierarchy.models, solvers, tubes, strict=True):
        print_row(model.name, f"{solver.var():.1e}", f"{np.corrcoef(solver, tube)[0, 1]:.3f}")


def circuit_levels() -> None:
    hierarchy = circuit(levels=5)
    points = points_of(hierarchy, 32)
    print_header("level", "error, V")
    for model in hierarchy.models:
        print_row(model.name, f"{np.sqrt(np.mean(np.square(outputs(model, points) - voltage(points)))):.1e}")


def cheap_models() -> None:
    print_header("problem", "cheap model", "correlation with the truth")
    for name in PROBLEMS:
        hierarchy = HIERARCHIES[name]()
        points = points_of(hierarchy, 2**16)
        *correlations, _ = np.corrcoef([outputs(model, points) for model in hierarchy.pool])[-1]
        for model, correlation in zip(hierarchy.pool[:-1], correlations, strict=True):
            print_row(name, model.name, f"{correlation:.3f}")


if __name__ == "__main__":
    for table in (darcy_levels, circuit_levels, cheap_models):
        table()
        print()
