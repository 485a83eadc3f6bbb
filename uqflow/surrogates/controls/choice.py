"""Choosing and fitting the surrogate of a model.

Each form g is fitted outside the first fold, and judged by that fold's `(matrices, samples)` values y, of about unit
variance. With s_m the `scatter` of contrast m,

    misfit = Σ_m s_m(y - g)/Σ_m s_m(y) · max(Var g, 1)

The first form whose misfit is good enough is taken, or else that of the least.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from ..._util.types import Mask
from ...inference.folds import Folds
from .basis import Basis
from .expansion import Expansion
from .fitting import fit_expansion
from .regression import TrainingData, contrasts, scatter
from .ridge import Ridge, fit_ridge

Surrogate = Expansion | Ridge

_GOOD_ENOUGH, _DISTRUST = 1e-3, 2


def cross_fitted(bases: Sequence[Basis], runs: Callable[[Mask], TrainingData], folds: Folds) -> list[Surrogate]:
    """One for each replicate, fitted to the `runs` of the other folds. Their form is the best on the first fold."""
    training, first_fold = runs(folds.training[0]), runs(~folds.training[0])
    first_fold = first_fold if first_fold.a.size else training
    forms: list[Callable[[TrainingData], Surrogate]] = [partial(fit_expansion, basis) for basis in bases]
    if len(first_fold.swaps) > 1:
        forms.insert(1, partial(fit_ridge, bases[-1]))
    tried = []
    for form in forms:
        misfit = _misfit(surrogate := form(training), first_fold)
        # Polynomials that do not fit closely are not to be trusted in the tails.
        distrusted = form is forms[0] and len(bases) > 1 and misfit >= _GOOD_ENOUGH
        tried.append((misfit * (_DISTRUST if distrusted else 1), form, surrogate))
        if misfit < _GOOD_ENOUGH:
            break
    _, form, surrogate = min(tried, key=lambda one: one[0])
    return folds.fit(lambda outside: form(runs(outside)) if outside[0] else surrogate)


def _misfit(surrogate: Surrogate, runs: TrainingData) -> float:
    """On runs that it has not seen. Variance that it claims and they do not show counts against it."""
    predicted = surrogate(runs.a, runs.b, runs.swaps)
    missed = scatter(contrasts(runs.values - predicted)).sum() / scatter(contrasts(runs.values)).sum()
    return float(missed * max(surrogate.closed(np.ones_like(runs.swaps[:1]))[0], 1))
