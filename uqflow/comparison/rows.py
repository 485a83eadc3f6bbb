"""The rows of a comparison or a plan, and the order in which they rank."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from .. import schema
from .._util.json import plain, saved_as


@saved_as(schema.RowForm)
@dataclass(frozen=True, eq=False)
class Row:
    """The prediction for one estimator under one sampler.

    `cost` and `evaluations` include the estimator's own pilot. `speedup` is the cost of plain Monte Carlo over this
    one's for a tolerance, and its variance over this one's for a budget. `extrapolated` says that it rests on a
    convergence beyond what the pilot measured. A row is `tied` if the pilot cannot tell it from the best. With
    `verify`, `observed_cost` is the mean cost of the real studies and `observed_stderr` the standard deviation of their
    values.

    Nine studies in ten end within the range. That is the `cost_range` if the row is to meet a tolerance, and else the
    `stderr_range`. The rows of a plan have neither.
    """

    estimator: str
    sampler: str
    evaluations: dict[str, int]
    cost: float
    stderr: Any
    speedup: float
    extrapolated: bool
    observed_cost: float | None = None
    observed_stderr: Any = None
    tied: bool = False
    cost_range: tuple[float, float] | None = None
    stderr_range: tuple[Any, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        return plain(self)


def leading_rows(rows: Sequence[Row], best: Row) -> list[Row]:
    """The best row of each estimator: the winner, and then the others by their speed-up."""
    leaders = {best.estimator: best}
    for row in sorted(rows, key=lambda row: -row.speedup):
        leaders.setdefault(row.estimator, row)
    return list(leaders.values())
