"""What is too rare for the samples to have shown, and so for their scatter to measure.

With n samples, and Δ_u = f(A_u) - f(A) the change from swapping the set of inputs u,

    size           J = mean of Δ_u²/2 where it is not zero, over the sets that change the output only at times
    least_errors   0.7 J / n,  `(indices,)`; a pair takes the lesser of its two sets'

With a surrogate g and N independent runs, and g at M random points,

    beyond_the_runs = (the sum of the M/N largest (g - mean g)²) / Σ (g - mean g)²
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats
from ..surrogates.controls.basis import cells_of
from .pick_freeze import as_seen
from .samples import FOLDS, Samples

_FEW_CHANGES, _POINTS_COMPARED, _SURROGATE_POINTS = 10, 64, 2**13
# After no event in n samples, Jeffreys's prior leaves the expected number of events this standard deviation.
_UNSEEN_EVENTS = 0.7


def least_errors(chain: list[Samples]) -> Floats:
    """For each index, the error in its partial variance from an event that just failed to be drawn.

    Where an output is flat in places, an input that seldom changed it may be idle or only unlucky. Where it has few
    values, so may a cheap model that seldom disagreed.
    """
    last, formula = chain[-1], chain[-1].formula
    errors = np.zeros(len(formula.sets))
    for own in chain:
        n = int(own.valid.sum())
        if own is last or np.unique(own.values[:, own.valid]).size <= max(n // 2, 2):
            changes, size = _jumps(own)
            given = as_seen(own.experiment.hierarchy, formula.sets).any(axis=1)
            uncertain = given & ((changes < min(_FEW_CHANGES, n / 2)) | (own is not last))
            errors = np.maximum(errors, uncertain * _UNSEEN_EVENTS * size / n)
    return np.concatenate([errors, errors, np.minimum(*(errors[side] for side in formula.pairs))])


def _jumps(own: Samples) -> tuple[Floats, float]:
    """How often each set changed the output, and the mean total-index term of a change that does not always come."""
    sets, values, valid = own.formula.sets[:, :-1], own.values, own.valid
    differences = ((values[2 + k] - values[0])[valid] for k in range(len(sets)))
    changes, squares = np.array([(np.count_nonzero(one), one @ one) for one in differences]).T
    flat = (changes > 0) & (changes < valid.sum())
    if flat.any():  # unless it is only that a discrete input often keeps its value
        head = min(valid.shape[1], _POINTS_COMPARED)
        moved = np.array([own.experiment.moved(replicate, head) for replicate in range(len(valid))])
        still = values[2 : 2 + len(sets), :, :head] == values[0, :, :head]
        flat &= (still & np.moveaxis(moved @ sets.T, -1, 0)).any(axis=(1, 2))
    return changes, float(squares[flat].sum() / 2 / max(changes[flat].sum(), 1))


def beyond_the_runs(own: Samples) -> float:
    """The share of the surrogates' variance that lies where no more than one of the independent runs is expected."""
    inputs = own.experiment.hierarchy.inputs
    rarest = _SURROGATE_POINTS // own.values[:2, own.valid].size
    if not (rarest and own.surrogates and inputs._tailed.any()):
        return 0.0
    cells = cells_of(np.random.default_rng(0).random((_SURROGATE_POINTS, inputs.dimension)))
    values = np.array([surrogate(cells, cells, own.formula.swaps[:1, :-1])[0] for surrogate in own.surrogates[:FOLDS]])
    squares = np.sort(np.square(values - values.mean(axis=1, keepdims=True)), axis=1)
    return float(squares[:, -rarest:].sum() / (squares.sum() or 1))
