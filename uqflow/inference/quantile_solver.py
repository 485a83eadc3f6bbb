"""Moving a quantile's threshold to where the estimated probability beyond it is the one asked for."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.types import Floats, Members
from ..accumulators.accumulator import Accumulator
from ..accumulators.scaling import OutputScaling
from ..statistics import Quantile
from ..statistics.events import EVENT, SLOPE, TAIL_ERROR, THRESHOLD, Tail

Share = tuple[Accumulator, Members, Floats]
"""An accumulator, the models of it that an estimate uses, and their `(outputs, models)` weights."""


def locate(scaling: OutputScaling, shares: Sequence[Share], primitives: Floats, errors: Floats | None = None) -> Floats:
    """The primitives with the threshold moved, and the slope there.

    They hold an estimate of the probability at the old threshold, with these standard `errors`. What it differs by from
    the plain weighted sum, through known means and weights fitted out of fold, is carried over. Without `errors`
    there is no such estimate, and the samples are those of one model.
    """
    assert isinstance(scaling.statistic, Quantile)
    wanted, unit = scaling.statistic.tail, scaling.unit
    scores, masses = [], []
    for accumulator, members, weights in shares:
        (values, own), event = accumulator.samples(), scaling.event(accumulator.members, np.zeros(1))
        for model, weight in zip(members, weights.T, strict=True):
            column = accumulator.members.index(model)
            scores.append(event.score(column, values[column]) / unit[:, None])
            masses.append((weight, own))
    moved = np.pad(primitives, [(0, 0), (0, TAIL_ERROR + 1 - primitives.shape[1])])
    for output, row in enumerate(moved):
        tail = Tail(
            np.concatenate([score[output] for score in scores]),
            np.concatenate([weight[output] * own for weight, own in masses]),
        )
        offset = 0 if errors is None else row[EVENT] - tail.above(row[THRESHOLD])
        error = max(tail.plain_error(wanted) if errors is None else errors[output], 1e-12 * wanted)
        old, row[THRESHOLD] = row[THRESHOLD], tail.quantile(wanted - offset)
        least = error**2 / wanted
        window = error * (1 if errors is None else _understatement(tail, old, wanted, offset, least))
        slope = tail.slope(wanted, window, offset=offset)
        row[SLOPE], row[TAIL_ERROR] = (
            slope * _understatement(tail, row[THRESHOLD], wanted, offset, least),
            error / wanted,
        )
    return moved


def _understatement(tail: Tail, threshold: float, wanted: float, offset: float, least: float) -> float:
    """Beyond a value that recurs, the event is rarer than was asked for, and its error is smaller by this factor."""
    if not tail.recurs(threshold):
        return 1
    found = min(max(tail.above(threshold) + offset, least), wanted)
    return float(np.sqrt(wanted * (1 - wanted) / (found * (1 - found))))
