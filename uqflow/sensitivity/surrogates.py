"""Choosing and fitting the function that stands in for a model."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from .basis import Basis
from .expansion import Expansion
from .fitting import fit_expansion
from .regression import TrainingData, contrasts, scatter
from .ridge import Ridge, fit_ridge

Surrogate = Expansion | Ridge

_GOOD_ENOUGH, _DISTRUST = 1e-3, 2


def cross_fitted(
    bases: Sequence[Basis], training: Sequence[TrainingData], first_fold: TrainingData
) -> tuple[Surrogate, ...]:
    """One for each fold, fitted to the `training` runs outside it. Their form is the best on the first fold."""
    forms: list[Callable[[TrainingData], Surrogate]] = [partial(fit_expansion, basis) for basis in bases]
    if len(first_fold.swaps) > 1:
        forms.insert(1, partial(fit_ridge, bases[-1]))
    tried = []
    for form in forms:
        surrogate = form(training[0])
        if (misfit := _misfit(surrogate, first_fold)) < _GOOD_ENOUGH:
            return (surrogate, *map(form, training[1:]))
        # Polynomials that do not fit closely are not to be trusted in the tails.
        tried.append((misfit * (_DISTRUST if form is forms[0] and len(bases) > 1 else 1), form, surrogate))
    _, form, surrogate = min(tried, key=lambda one: one[0])
    return (surrogate, *map(form, training[1:]))


def _misfit(surrogate: Surrogate, runs: TrainingData) -> float:
    """On runs that it has not seen. Variance that it claims and they do not show counts against it."""
    predicted = surrogate(runs.a, runs.b, runs.swaps)
    missed = scatter(contrasts(runs.values - predicted)).sum() / scatter(contrasts(runs.values)).sum()
    return float(missed * max(surrogate.closed(np.ones_like(runs.swaps[:1]))[0], 1))
