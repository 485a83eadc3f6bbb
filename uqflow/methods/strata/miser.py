"""Recursive stratification, after MISER (Press and Farrar 1990): halve each box where that evens it out most.

With `(n, d)` points in the unit cube, `(outputs, n)` terms scaled to equal variance, and `(boxes, d)` widths h,

    spread   σ(B)² = Σ_outputs the weighted variance of the terms in box B
    score    (σ(lower half) + σ(upper half)) (1 - 0.02 h_j / max h),  for a cut across axis j

Each pass halves the boxes across their axes of least score, those of the largest σ(B) volume(B) first.
"""

from __future__ import annotations

import numpy as np

from ..._util.types import Floats, Integers
from ...placement.cells import Boxes

_LEAST_PER_HALF, _MOST_DEPTH = 4, 40
# Among cuts that do about as well, a wide side is preferred: a symmetric function shows no gain until its second cut.
_FAVOUR_FOR_WIDTH = 0.02


def bisect(points: Floats, terms: Floats, weights: Floats, most: int) -> tuple[Boxes, Integers]:
    """At most `most` boxes for weighted `(n, d)` points with `(outputs, n)` terms, and the box of each point."""
    centred = terms - (terms @ weights / weights.sum())[:, None]
    terms = centred / np.maximum(np.sqrt(np.square(centred) @ weights), 1e-300)[:, None]
    lows, widths = np.zeros((1, points.shape[1])), np.ones((1, points.shape[1]))
    boxes = np.zeros(len(points), dtype=int)
    for _ in range(_MOST_DEPTH):
        upper = points >= (lows + widths / 2)[boxes]
        whole = _spreads(boxes, terms, weights, len(lows))
        halves = np.array([_spreads(2 * boxes + side, terms, weights, 2 * len(lows)) for side in upper.T])
        scores = (halves[:, 0::2] + halves[:, 1::2]).T * (1 - _FAVOUR_FOR_WIDTH * widths / widths.max(axis=1)[:, None])
        cut = np.flatnonzero(np.isfinite(scores.min(axis=1)) & (whole > 1e-7 * np.abs(terms).max()))
        cut = cut[np.argsort(-(whole * widths.prod(axis=1))[cut], kind="stable")][: most - len(lows)]
        if not cut.size:
            break
        axes, new = scores.argmin(axis=1), np.full(len(lows), -1)
        new[cut] = len(lows) + np.arange(len(cut))
        boxes = np.where((new[boxes] >= 0) & upper[np.arange(len(points)), axes[boxes]], new[boxes], boxes)
        widths[cut, axes[cut]] /= 2
        lows, widths = np.vstack([lows, lows[cut]]), np.vstack([widths, widths[cut]])
        lows[new[cut], axes[cut]] += widths[cut, axes[cut]]
    columns = np.flatnonzero((widths < 1).any(axis=0))
    return Boxes(columns, lows[:, columns], widths[:, columns]), boxes


def _spreads(boxes: Integers, terms: Floats, weights: Floats, count: int) -> Floats:
    """The standard deviation of the terms in each box; infinite where there are too few to tell."""
    box_weights = np.maximum(np.bincount(boxes, weights, count), 1e-300)
    squares = np.bincount(boxes, weights * np.square(terms).sum(axis=0), count) / box_weights
    variances = squares - sum(np.square(np.bincount(boxes, weights * row, count) / box_weights) for row in terms)
    return np.where(np.bincount(boxes, minlength=count) >= _LEAST_PER_HALF, np.sqrt(np.maximum(variances, 0)), np.inf)
