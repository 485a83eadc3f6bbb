"""Which prediction wins, and which others the pilot cannot tell from it.

Each prediction has an effort E, and the standard deviation s of log E:

    for a tolerance   E = cost max(variance_over_allowed, 1)
    for a budget      E = max (errors / plain Monte Carlo's errors)²,  over the `(parts, named outputs)`
    speedup           E of plain Monte Carlo / E
    clearly_better    log(E_2 / E_1) > max(1.645 √(s_1² + s_2²), 0.05)

s is the prediction's `log_sd`, over `_TYPICAL_RATE` if E is an extrapolated cost.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..methods.goal import Goal
from .prediction import Prediction
from .rows import Row, cost_of_tolerance

# Two rows differ if the gap is this many standard deviations, and at least this large, in the logarithm.
_SIGNIFICANT, _NEGLIGIBLE = 1.645, 0.05
# Under a net a variance typically falls as this power of the cost, so a cost is known better than a variance.
_TYPICAL_RATE = 1.5


def ranked(
    predictions: Sequence[Prediction], plain: Prediction, goal: Goal, default: Prediction | None, spent: float
) -> tuple[list[Row], int]:
    """The finished rows, and the index of the winner. The `default` has `spent` a part of its cost already.

    It wins unless another is clearly better than what remains of it. A row whose sampler was not tried on the models
    themselves never displaces it.
    """
    efforts = {one: _effort(one, plain, goal) for one in predictions}

    def clearly_better(one: Prediction, other: Prediction, effort: float) -> bool:
        log_sd = np.hypot(_log_sd(one, goal), _log_sd(other, goal))
        return bool(efforts[one] * np.exp(max(_SIGNIFICANT * log_sd, _NEGLIGIBLE)) < effort)

    contenders = [one for one in predictions if one.measured] or list(predictions)
    if default:
        remaining = efforts[default] - spent * goal.seeks_accuracy
        contenders = [one for one in contenders if clearly_better(one, default, remaining)] or [default]
    winner = min(contenders, key=lambda one: (efforts[one], one.variance_over_allowed))
    of_plain = _effort(plain, plain, goal)
    rows = [
        replace(
            one.row,
            speedup=of_plain / efforts[one] if efforts[one] and of_plain else 1.0,
            tied=one is not winner and not clearly_better(winner, one, efforts[one]),
        )
        for one in predictions
    ]
    return rows, predictions.index(winner)


def _effort(one: Prediction, plain: Prediction, goal: Goal) -> float:
    """The cost of a tolerance or, for a budget alone, the largest variance of any output relative to plain sampling."""
    if goal.seeks_accuracy:
        return cost_of_tolerance(one.row.cost, one.variance_over_allowed)
    varies = plain.errors > 0
    return float(np.square(one.errors[varies] / plain.errors[varies]).max(initial=0))


def _log_sd(one: Prediction, goal: Goal) -> float:
    return one.log_sd / (_TYPICAL_RATE if goal.seeks_accuracy and one.row.extrapolated else 1)
