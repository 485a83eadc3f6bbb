"""From the last estimate of sampling to the statistics as the user sees them.

Arrays are `(parts, outputs)`. A variance v with the error or bias e gives, by the delta method,

    std = √v,   with the error min(e / (2 √v), √e)
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._util.types import Floats, Integers
from ...inference.estimate import Estimate
from ...inference.estimation import RunningEstimate
from ...statistics import Statistic
from .level_diagnostics import assess_levels, bias_of


def of_parts(current: RunningEstimate, *, open_ended: bool) -> Estimate:
    """`(parts, outputs)` in the record's units, for the parts of all its statistics."""
    found = current.outputs
    levels = assess_levels(current.inference) if open_ended else None
    stderr = np.where((found.at.tail_error >= 1) & ~current.inference.fixed, np.inf, np.sqrt(found.variance))
    stderr[np.isnan(found.value)] = np.nan
    shape = len(current.inference.scaling.declared), -1
    bias = bias_of(levels).size.reshape(shape) if levels else None
    return Estimate(found.value.reshape(shape), stderr.reshape(shape), found.freedom.reshape(shape), bias)


def in_users_units(parts: Estimate, unit: Floats) -> Estimate:
    unit = unit.reshape(parts.value.shape)
    with np.errstate(over="ignore", invalid="ignore"):
        bias = None if parts.bias is None else parts.bias * unit
        return replace(parts, value=parts.value * unit, stderr=parts.stderr * unit, bias=bias)


def rows_of(parts: Estimate, rows: int | slice | Integers) -> Estimate:
    bias = None if parts.bias is None else parts.bias[rows]
    return replace(parts, value=parts.value[rows], stderr=parts.stderr[rows], freedom=parts.freedom[rows], bias=bias)


def stacked(estimates: Sequence[Estimate]) -> Estimate:
    value, stderr, freedom, bias = (
        None if getattr(estimates[0], name) is None else np.concatenate([getattr(one, name) for one in estimates])
        for name in ("value", "stderr", "freedom", "bias")
    )
    return Estimate(value, stderr, freedom, bias)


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

    def carried(error: Floats) -> Floats:
        # Where the variance is lost in its error, the square root of that error is all that is known.
        return np.minimum(np.divide(error, 2 * std, out=np.full_like(std, np.inf), where=std > 0), np.sqrt(error))

    bias = None if variance.bias is None else carried(variance.bias)
    return Estimate(std, carried(variance.stderr), variance.freedom, bias)
