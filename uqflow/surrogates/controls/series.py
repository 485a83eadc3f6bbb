"""One orthonormal series for many outputs. They share its terms, so its partial covariances are exact too.

With products φ_t of orthonormal functions, `(outputs, terms)` coefficients c, and a set u of inputs,

    g = mean + Σ_t c_t φ_t          closed(u) = Σ_{t within u} c_t c_tᵀ
    (Φ Φᵀ + κ I) (mean, c)ᵀ = Φ yᵀ

where Φ is the `(1 + terms, runs)` constant and terms outside a fold, and y the `(outputs, runs)` values there. The
penalty κ is in proportion to the share of the variance that a first fit misses.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.types import Floats, Integers, Mask
from ...inference.folds import Folds
from .basis import Basis
from .expansion import Products, closed_terms
from .fitting import find_terms
from .regression import TrainingData

_GOOD_ENOUGH, _RUNS_PER_FOLD, _PENALTY = 1e-3, 1024, 30


@dataclass(frozen=True)
class Series:
    """`coefficients` is `(outputs, terms)`, and `terms` is as in an `Expansion`."""

    basis: Basis
    mean: Floats
    terms: Integers
    coefficients: Floats

    def __call__(self, a: Integers, b: Integers, swaps: Mask) -> Floats:
        """`(matrices, outputs, samples)`."""
        return Products.of(self.basis, self.terms, a, b).sums(self.coefficients, swaps) + self.mean[:, None]

    def closed(self, sets: Mask) -> Floats:
        """The `(sets, outputs, outputs)` covariance that each set explains, with the interactions inside it."""
        return np.array([self.coefficients * inside @ self.coefficients.T for inside in closed_terms(self.terms, sets)])

    def projection(self, cells: Integers, values: Floats) -> Series:
        """The series with these terms that `(outputs, samples)` values have, by their plain averages."""
        products = Products.of(self.basis, self.terms, cells, cells).in_a
        return Series(self.basis, values.mean(axis=1), self.terms, values @ products.T / values.shape[1])


def fit_series(bases: Sequence[Basis], runs: Callable[[Mask], TrainingData], folds: Folds) -> list[Series]:
    """For each replicate, a series fitted to the `runs` of the other folds, whose values have an axis for the outputs.

    A sum of the outputs has the terms of them all, so one search serves.
    """
    everything = runs(np.ones(folds.parts, dtype=bool))
    total = np.cos(np.arange(everything.values.shape[1])) @ everything.values
    summed = replace(everything, values=total / (total[:2].std() or 1))
    by_fold = [_plain(runs(~training)) for training in folds.training]
    tried = []
    for basis in bases:
        tried.append(_fitted(basis, find_terms(basis, summed), by_fold))
        if tried[-1][0] < _GOOD_ENOUGH:
            break
    series = min(tried, key=lambda pair: pair[0])[1]
    return [series[fold] for fold in folds.of_part]


def _plain(runs: TrainingData) -> tuple[Integers, Floats]:
    """The cells and the `(outputs, runs)` values. Mixtures of A and B count only where those are few."""
    swaps = runs.swaps[: max(_RUNS_PER_FOLD // max(runs.a.shape[1], 1), 2)]
    cells = np.hstack([np.where(swap[:, None], runs.b, runs.a) for swap in swaps])
    return cells, np.hstack(list(runs.values[: len(swaps)]))


def _fitted(basis: Basis, terms: Integers, by_fold: list[tuple[Integers, Floats]]) -> tuple[float, list[Series]]:
    """One for each fold, with the share of the variance that they miss on the runs that they have not seen."""
    designs = [np.vstack([np.ones(own.shape[1]), Products.of(basis, terms, own, own).in_a]) for own, _ in by_fold]
    pairs = [(design, values) for design, (_, values) in zip(designs, by_fold, strict=True)]
    folds, whole = Folds.leave_one_out(len(pairs)), sum(np.square(values).sum() for _, values in pairs) or 1
    grams = folds.training_sums(np.array([design @ design.T for design in designs]))
    moments = folds.training_sums(np.array([design @ values.T for design, values in pairs]))
    missed = 0.01
    for _ in range(2):  # the penalty follows the noise that a first fit shows
        fits = np.linalg.solve(grams + (_PENALTY * missed + 1e-9) * np.eye(len(terms) + 1), moments).mT
        missed = sum(np.square(y - fit @ design).sum() for fit, (design, y) in zip(fits, pairs, strict=True)) / whole
    return missed, [Series(basis, fit[:, 0], terms, fit[:, 1:]) for fit in fits]
