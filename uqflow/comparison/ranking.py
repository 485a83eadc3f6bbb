"""The rows of the forecasts: which one wins, and which others the pilot cannot tell from it.

Each forecast has an effort E, and a range that reaches the distances d below and u above it in the logarithm:

    for a tolerance   E = cost max(variance_over_allowed, 1)
    for a budget      E = max (errors / plain Monte Carlo's errors)²,  over the `(parts, named outputs)`
    speedup           E of plain Monte Carlo / E
    clearly_better    log(E_2 / E_1) > max(√(u_1² + d_2²), 0.05)
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats
from ..inference.estimate import for_user
from ..methods.forecast import Forecast
from ..record.record import Record
from .candidates import Candidates
from .pilot import Forecasts
from .rows import Row

_NEGLIGIBLE = 0.05


def ranked(
    forecasts: Forecasts,
    plain: Forecast,
    record: Record,
    candidates: Candidates,
    default: int | None,
    spent: float,
    by_index: Record | None = None,
) -> tuple[list[Row], int]:
    """The rows, and the index of the winner. The `default` has `spent` a part of its cost already.

    It wins unless another is clearly better than what remains of it. Estimators `by_index` have their own record.
    """
    own = [forecast for _, forecast in forecasts]
    efforts, of_plain = [_effort(one, plain, record) for one in own], _effort(plain, plain, record)

    def clearly_better(one: int, other: int, effort: float) -> bool:
        gap = np.hypot(_reach(own[one])[1], _reach(own[other])[0])
        return bool(efforts[one] * np.exp(max(gap, _NEGLIGIBLE)) < effort)

    contenders = list(range(len(own)))
    if default is not None:
        remaining = efforts[default] - spent * (plain.variance_over_allowed is not None)
        contenders = [one for one in contenders if clearly_better(one, default, remaining)] or [default]
    winner = min(contenders, key=lambda one: (efforts[one], own[one].variance_over_allowed or 0))
    rows = []
    for index, (estimator, one) in enumerate(forecasts):
        (low, high), errors = one.factors, one.errors[0]
        rows.append(
            Row(
                estimator.name,
                candidates.label(estimator.sampler),
                (by_index if by_index and estimator.hierarchy._indices else record).named(one.runs),
                one.cost,
                for_user(errors.copy()),
                of_plain / efforts[index] if efforts[index] and of_plain else 1.0,
                one.extrapolated,
                tied=index != winner and not clearly_better(winner, index, efforts[index]),
                cost_range=one.cost_range,
                stderr_range=None if one.meets_tolerance else (for_user(low * errors), for_user(high * errors)),
            )
        )
    return rows, winner


def _effort(one: Forecast, plain: Forecast, record: Record) -> float:
    if one.variance_over_allowed is not None:
        return one.cost_of_tolerance
    starts = [output.start for output in record.layout.outputs]
    errors, of_plain = (np.hypot.reduceat(own.errors, starts, axis=1) for own in (one, plain))
    return float(np.square(errors[of_plain > 0] / of_plain[of_plain > 0]).max(initial=0))


def _reach(one: Forecast) -> Floats:
    """d and u."""
    return np.abs(np.log(np.maximum(one.factors, 1e-100))) * (1 if one.meets_tolerance else 2)
