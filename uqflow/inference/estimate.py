"""A value with its error bar.

    interval = value ± (t stderr + bias)

where t is the (1 + confidence)/2 quantile of Student's distribution with `freedom` degrees of freedom.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .. import schema
from .._util.checks import finite_number
from .._util.formatting import with_error
from .._util.json import plain, saved_as
from .._util.types import Floats


@saved_as(schema.EstimateForm)
@dataclass(frozen=True, eq=False)
class Estimate:
    """A value and its standard error: floats, or `(q,)` arrays for several outputs.

    `freedom` is the degrees of freedom of the Student distribution that `interval` uses. For an open-ended
    hierarchy `bias` is the estimated size of the discretization error, by which `interval` is widened; else `None`.
    The interval of a probability is cut off at its `limits`.
    """

    value: Any
    stderr: Any
    freedom: Any
    bias: Any
    limits: tuple[float, float] | None = field(default=None, kw_only=True)

    def interval(self, confidence: float = 0.95) -> tuple[Any, Any]:
        """The `(low, high)` confidence interval."""
        checked_confidence(confidence)
        with np.errstate(over="ignore", invalid="ignore"):  # a variance can be beyond the range of a float
            half = special.stdtrit(self.freedom, (1 + confidence) / 2) * self.stderr
            half = half + (0 if self.bias is None else self.bias)
            low, high = np.clip([self.value - half, self.value + half], *self.limits or (-np.inf, np.inf))
        return (low, high) if low.ndim else (float(low), float(high))

    def to_dict(self) -> dict[str, Any]:
        return plain(self)

    def __repr__(self) -> str:
        return ", ".join(map(with_error, np.atleast_1d(self.value), np.atleast_1d(self.stderr)))


def side_by_side(estimates: Sequence[Estimate]) -> Estimate:
    """With their outputs in turn on the last axis."""
    value, stderr, freedom, bias = (
        None if getattr(estimates[0], name) is None else np.concatenate([getattr(one, name) for one in estimates], -1)
        for name in ("value", "stderr", "freedom", "bias")
    )
    return Estimate(value, stderr, freedom, bias, limits=estimates[0].limits)


def checked_confidence(confidence: float) -> float:
    if not 0 < finite_number("confidence", confidence) < 1:
        raise ValueError(f"confidence must lie between 0 and 1, such as 0.95; got {confidence!r}")
    return float(confidence)


def for_user(values: Floats) -> Any:
    """One output gives a float, and several an array."""
    return float(values[0]) if len(values) == 1 else values
