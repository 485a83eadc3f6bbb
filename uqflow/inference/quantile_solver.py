"""Moving a quantile to where the estimated probability beyond it is the one asked for.

For each estimand, p is that probability, and `side` is 1 for an upper tail and -1 for a lower. Model m has the weight
w_gm in group g, and at sample i, of weight u_i, the output y_gmi on the truth's scale. Those make up a `Tail`:

    T(x)   = Σ_g Σ_m w_gm Σ_i u_i [side × y_gmi > x]
    offset = P - T(old)             P is the full estimate of the probability beyond the old quantile
    T(new) = p - offset             slope = -d(new)/dp

The quantile's standard error is the slope times that of P.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._util.types import Floats, Members
from ..accumulators.accumulator import Accumulator
from ..accumulators.features import DECLARED
from ..statistics.weighted_cdf import Tail
from .estimands import Estimands, FeatureMeans

Share = tuple[Accumulator, Members, Floats]
"""An accumulator, the models of it that an estimate uses, and their `(estimands, models)` weights."""

Tails = Iterator[tuple[slice, float, Tail]]
"""For each statistic that hangs on a quantile: its estimands, the probability beyond it, and the weighted samples."""


def weighted_tails(estimands: Estimands, shares: Sequence[Share], outputs: slice | None = None) -> Tails:
    """The estimands are those of the representatives, or of these `outputs`."""
    scores, point_weights = [], []
    for accumulator, members, weights in shares:
        values, own = accumulator.samples(outputs)
        reducer = accumulator.reducer
        features = reducer.followed_features if outputs is None else reducer.features.select(outputs)
        for model, weight in zip(members, weights.T, strict=True):
            column = accumulator.members.index(model)
            scores.append(features.aligned(column, values[column]) / features.unit[:, None])
            point_weights.append((weight, own))
    for rows, declared in estimands:
        if declared.statistic._tail:
            side, probability = declared.statistic._tail
            by_output = np.hstack([weight[rows, None] * own for weight, own in point_weights])
            yield rows, probability, Tail(side * np.hstack(scores), by_output)


def locate(tails: Tails, at: FeatureMeans, errors: Floats | None = None) -> FeatureMeans:
    """The same means with each quantile moved, and the slope there.

    They hold an estimate of the probability at the old quantile, with these standard `errors`. What it differs by from
    the plain weighted sum, through known means and weights fitted out of fold, is carried over. Without `errors`
    there is no such estimate, and the samples are taken for those of one model.
    """
    moved = FeatureMeans.unlocated(at.means)
    for rows, wanted, tail in tails:
        old = at.quantile[rows]
        if errors is None:
            offset, error = np.zeros_like(old), np.maximum(tail.plain_error(wanted), 1e-12 * wanted)
            window = error
        else:
            offset, error = at.means[rows, DECLARED.start] - tail.above(old), np.maximum(errors[rows], 1e-12 * wanted)
            window = error * _understatement(tail, old, wanted, offset, error)
        new = moved.quantile[rows] = tail.quantile(wanted - offset)
        slope = tail.slope(wanted, window, offset=offset)
        moved.slope[rows] = slope * _understatement(tail, new, wanted, offset, error)
        moved.tail_error[rows] = error / wanted
    return moved


def _understatement(tail: Tail, quantile: Floats, wanted: float, offset: Floats, error: Floats) -> Floats:
    """Beyond a value that recurs, the event is rarer than was asked for, and its error is smaller by this factor."""
    found = np.minimum(np.maximum(tail.above(quantile) + offset, error**2 / wanted), wanted)
    return np.where(tail.recurs(quantile), np.sqrt(wanted * (1 - wanted) / (found * (1 - found))), 1)
