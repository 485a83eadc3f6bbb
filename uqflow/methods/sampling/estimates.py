"""From the last estimate of sampling to the statistics as the user sees them.

Arrays are `(parts, outputs)`. A variance v with the error or bias e gives, by the delta method,

    std = √v,   with the error min(e / (2 √v), √e)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.types import Floats, Integers
from ...inference.estimate import Estimate, side_by_side, with_mesh
from ...inference.estimation import RunningEstimate
from ...inference.meshes import Meshes
from ...statistics import Statistic


def of_parts(current: RunningEstimate, meshes: Meshes | None) -> Estimate:
    """`(parts, outputs)` in the record's units, for the parts of all its statistics."""
    found = current.outputs
    stderr = np.where((found.at.tail_error >= 1) & ~current.inference.fixed, np.inf, np.sqrt(found.variance))
    stderr[np.isnan(found.value)] = np.nan
    shape = len(current.inference.scaling.declared), -1
    estimate = Estimate(found.value.reshape(shape), stderr.reshape(shape), found.freedom.reshape(shape), None)
    error = meshes.error(current.inference) if meshes else None
    return with_mesh(estimate, error and error.changed(lambda values: values.reshape(shape)))


def in_users_units(parts: Estimate, unit: Floats) -> Estimate:
    unit = unit.reshape(parts.value.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = replace(parts, value=parts.value * unit, stderr=parts.stderr * unit)
        return with_mesh(scaled, parts.mesh and parts.mesh.scaled(unit))


def rows_of(parts: Estimate, rows: int | slice | Integers) -> Estimate:
    chosen = replace(parts, value=parts.value[rows], stderr=parts.stderr[rows], freedom=parts.freedom[rows])
    return with_mesh(chosen, parts.mesh and parts.mesh.changed(lambda values: values[rows]))


def stacked(estimates: Sequence[Estimate]) -> Estimate:
    return side_by_side(estimates, axis=0)


def by_statistic(statistics: Sequence[Statistic], parts: Estimate) -> list[Estimate]:
    estimates, first = [], 0
    for statistic in statistics:
        rows = slice(first, first + len(statistic._parts()))
        value = statistic._joined(parts.value[rows])
        estimates.append(
            replace(rows_of(parts, rows if value.ndim > 1 else first), value=value, limits=statistic._limits)
        )
        first = rows.stop
    return estimates


def square_root(variance: Estimate) -> Estimate:
    std = np.sqrt(np.maximum(variance.value, 0))

    def slope(error: Floats) -> Floats:
        # Where the variance is lost in its error, the square root of that error is all that is known.
        return 1 / np.clip(np.fmax(2 * std, np.sqrt(error)), 1e-300, 1e300)

    estimate = Estimate(std, variance.stderr * slope(variance.stderr), variance.freedom, None)
    return with_mesh(estimate, variance.mesh and variance.mesh.scaled(slope(variance.mesh.size)))
