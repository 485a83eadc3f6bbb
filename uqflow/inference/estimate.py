"""A value with its error bar.

    interval = value ± (t stderr + bias)

where t is the (1 + confidence)/2 quantile of Student's distribution with `freedom` degrees of freedom. With
meshes it also holds the interval of the extrapolated value.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .. import schema
from .._util.checks import finite_number
from .._util.formatting import with_error
from .._util.json import plain, saved_as
from .._util.types import Floats
from .extrapolation import MeshError, Verdict

_FREEDOM_OF_A_MESH = 20


@saved_as(schema.EstimateForm)
@dataclass(frozen=True, eq=False)
class Estimate:
    """A value and its standard error: floats, or `(q,)` arrays for several outputs.

    `freedom` is the degrees of freedom of the Student distribution that `interval` uses. With mesh sizes or
    open-ended levels, `bias` is the size of the discretization error, by which `interval` is widened; else `None`. It
    is NaN if no coarser mesh has run. The interval of a probability is cut off at its `limits`.
    """

    value: Any
    stderr: Any
    freedom: Any
    bias: Any
    limits: tuple[float, float] | None = field(default=None, kw_only=True)
    mesh: MeshError | None = field(default=None, kw_only=True)

    @property
    def extrapolated(self) -> Extrapolated | None:
        """The statistic at a mesh size of zero. `None` without mesh sizes or open-ended levels."""
        if (mesh := self.mesh) is None:
            return None
        value = np.clip(self.value + mesh.shift, *self.limits or (-np.inf, np.inf))
        order = np.where(mesh.verdict == Verdict.STEADY, mesh.order, np.nan)
        stderr = np.hypot(self.stderr, mesh.stderr)
        with np.errstate(all="ignore"):  # as in Satterthwaite (1946)
            sampled = np.clip(np.nan_to_num(self.stderr / stderr, nan=1), 1e-3, 1) ** 4
            freedom = np.maximum(1 / (sampled / self.freedom + (1 - sampled) / _FREEDOM_OF_A_MESH), self.freedom)
        value, stderr, freedom, order = map(as_given, (value, stderr, freedom, order))
        return Extrapolated(value, stderr, freedom, None, order, limits=self.limits)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The `(low, high)` confidence interval."""
        checked_confidence(confidence)
        with np.errstate(over="ignore", invalid="ignore"):  # a variance can be beyond the range of a float
            half = special.stdtrit(self.freedom, (1 + confidence) / 2) * self.stderr
            half = half + (0 if self.bias is None else np.where(np.isnan(self.bias), 0, self.bias))
            low, high = np.clip([self.value - half, self.value + half], *self.limits or (-np.inf, np.inf))
        if limit := self.extrapolated:
            below, above = np.where(np.isnan(self.bias), [low, high], limit.interval(confidence))
            low, high = np.minimum(low, below), np.maximum(high, above)
        return (low, high) if low.ndim else (float(low), float(high))

    def to_dict(self) -> dict[str, Any]:
        return plain(self)

    def __repr__(self) -> str:
        return ", ".join(map(with_error, np.atleast_1d(self.value), np.atleast_1d(self.stderr)))


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolated(Estimate):
    """Its error has that of sampling and of the extrapolation. `order` is NaN unless the meshes show a steady one."""

    order: Any

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"order": plain(self.order)}


def with_mesh(estimate: Estimate, mesh: MeshError | None) -> Estimate:
    return estimate if mesh is None else replace(estimate, bias=mesh.bias, mesh=mesh)


def difference_of(first: Estimate, second: Estimate, stderr: Floats, freedom: Floats) -> Estimate:
    """With this standard error, which is less than theirs as far as they share it."""
    difference = Estimate(first.value - second.value, stderr, freedom, None)
    if first.mesh is None or second.mesh is None:
        return difference
    with np.errstate(invalid="ignore", divide="ignore"):
        share = np.nan_to_num(stderr / np.fmax(first.stderr, second.stderr), nan=1).clip(max=2)
    return with_mesh(difference, first.mesh.less(second.mesh, share))


def side_by_side(estimates: Sequence[Estimate], axis: int = -1) -> Estimate:
    """With their outputs in turn on the last axis."""
    join = partial(np.concatenate, axis=axis)
    value, stderr, freedom, bias = (
        None if getattr(estimates[0], name) is None else join([getattr(one, name) for one in estimates])
        for name in ("value", "stderr", "freedom", "bias")
    )
    meshes = [one.mesh for one in estimates if one.mesh]
    mesh = MeshError.joined(meshes, join) if meshes else None
    return Estimate(value, stderr, freedom, bias, limits=estimates[0].limits, mesh=mesh)


def as_given(values: Any) -> Any:
    """An array without axes is given to the user as a float."""
    return values if np.ndim(values) else float(values)


def checked_confidence(confidence: float) -> float:
    if not 0 < finite_number("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")
    return float(confidence)


def for_user(values: Floats) -> Any:
    """One output gives a float, and several an array."""
    return float(values[0]) if len(values) == 1 else values
