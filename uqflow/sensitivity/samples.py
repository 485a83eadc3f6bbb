"""One model's runs for one output, and the surrogates fitted to them.

Replicates are dealt into folds. A fold's surrogate is fitted to the others, so that it is independent of its own runs.

With the centred and scaled outputs y of the independent runs, those in A and B, and the surrogate g of their fold,

    unexplained                    min(mean (y - g)² / var y, 1)
    runs that carry the variance   (Σ y²)² / Σ y⁴
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.types import Floats, Integers, Mask
from ..inference.folds import Folds
from ..surrogates.controls.basis import WIDTH, Basis, cells_of
from ..surrogates.controls.choice import Surrogate, cross_fitted
from ..surrogates.controls.regression import TrainingData
from .formulas import Formula
from .pick_freeze import PickFreezeMatrices

FOLDS = 3
_LEAST_FITTED, _VALUES_AT_ONCE = 8, 2**17
_MOST_FITTED, _MOST_FITTED_RUNS, _MOST_TABULATED = 1024, 2**13, 2**22


@dataclass(frozen=True)
class Samples:
    """`values` is `(matrices, replicates, points)`, less `centre` and over `scale`, on the matrices of `formula`.

    `valid` flags the `(replicates, points)` samples in which no run failed.
    """

    experiment: PickFreezeMatrices
    formula: Formula
    values: Floats
    valid: Mask
    centre: float
    scale: float
    surrogates: Sequence[Surrogate] = ()

    @classmethod
    def of_chain(
        cls, experiment: PickFreezeMatrices, sizes: Mapping[int, int], formula: Formula, output: int
    ) -> list[Samples]:
        """One for each model of `sizes`, the truth first. A sample that fails for one is left out for all."""
        values, valid = _gathered(experiment, sizes, formula, output)
        # All models are centred on the same samples, so that the errors of their centres cancel too.
        frames = [_frame(array[..., : valid[0].shape[1]][:, valid[0]]) for array in values]
        return [
            cls(experiment, formula, _framed(array, *frame), flags, *frame)
            for array, flags, frame in zip(values, valid, frames, strict=True)
        ]

    @staticmethod
    def alike(chain: list[Samples], sizes: Mapping[int, int], formula: Formula, output: int) -> list[Samples]:
        """The chain on other matrices of the same samples, with the centres, scales and surrogates that it has."""
        return [
            replace(old, formula=formula, values=_framed(array, old.centre, old.scale), valid=flags)
            for old, array, flags in zip(chain, *_gathered(chain[0].experiment, sizes, formula, output), strict=True)
        ]

    @property
    def constant(self) -> bool:
        return self.scale == np.inf

    def fitted(self, bases: Sequence[Basis]) -> Samples:
        """With a surrogate for each replicate, if there are samples enough."""
        if not bases or self.constant:
            return self
        folds = Folds(len(self.valid), min(FOLDS, len(self.valid)))
        swaps = self.formula.swaps[: min(2 + len(self.formula.sets), len(self.values)), :-1]
        share = folds.training[-1].mean()
        runs = training_runs(self.values[: len(swaps)], swaps, self.valid, self.experiment.points, folds, share=share)
        return replace(self, surrogates=cross_fitted(bases, runs, folds)) if runs else self

    @cached_property
    def exact(self) -> Floats:
        """`(replicates, terms)` means of the terms of each replicate's surrogate."""
        distinct = {id(one): one for one in self.surrogates}
        terms = {key: np.append(one.mean, self.formula.exact(one.closed)) for key, one in distinct.items()}
        exact = np.array([terms[id(one)] for one in self.surrogates])
        exact[:, 1] += np.square(exact[:, 0])
        return exact

    def chunks(self, most: int | None = None) -> Iterator[tuple[int, Integers]]:
        """A replicate and some of its valid samples, in pieces that are small enough to work on."""
        length = max(_VALUES_AT_ONCE // max(self.formula.size, self.formula.sets.shape[1], 32), 128)
        for replicate, valid in enumerate(self.valid[:, :most]):
            for start in range(0, len(valid), length):
                if len(kept := start + np.flatnonzero(valid[start : start + length])):
                    yield replicate, kept

    def cells(self, replicate: int, kept: Integers) -> tuple[Integers, Integers]:
        a, b = self.experiment.points(replicate, int(kept[0]), int(kept[-1] - kept[0]) + 1)
        return cells_of(a[kept - kept[0]]), cells_of(b[kept - kept[0]])

    def unexplained(self) -> float:
        """The share of the variance that the surrogates miss, on samples that they have not seen."""
        if not self.surrogates:
            return 0.0 if self.constant else 1.0
        swaps, pairs = self.formula.swaps[: min(len(self.values), 2), :-1], []
        for replicate, kept in self.chunks(_MOST_FITTED_RUNS if self.experiment.paired else None):
            predicted = self.surrogates[replicate](*self.cells(replicate, kept), swaps)
            pairs.append([self.values[:2, replicate, kept].ravel(), predicted.ravel()])
        truth, predicted = np.hstack(pairs)
        return min(float(np.mean(np.square(truth - predicted)) / (truth.var() or 1)), 1.0)

    def tails(self) -> tuple[float, int, float]:
        """How many of the independent runs carry the variance, of how many, and their median deviation over their
        standard one. For a normal output that is a third of them, and 0.67."""
        values = self.values[:2, self.valid]
        squares, typical = np.square(values), np.median(np.abs(values - np.median(values))) / (values.std() or 1)
        return float(squares.sum() ** 2 / (np.square(squares).sum() or 1)), squares.size, float(typical)


def training_runs(
    values: Floats,
    swaps: Mask,
    valid: Mask,
    points: Callable[[int, int, int], tuple[Floats, Floats]],
    folds: Folds,
    *,
    share: float,
) -> Callable[[Mask], TrainingData] | None:
    """A function from some replicates to their first runs, or `None` if those are too few to fit.

    `values` is `(matrices, replicates, ..., points)`. One fit takes this `share` of the replicates, at most.
    """
    most = min(max(_MOST_FITTED, _MOST_FITTED_RUNS // len(swaps)), _MOST_TABULATED // (WIDTH * swaps.shape[1]))
    head = min(valid.shape[1], max(int(most / (share * len(valid))), 1))
    if min(valid[rows, :head].sum() for rows in folds.training) < _LEAST_FITTED:
        return None
    cells = np.array([list(map(cells_of, points(replicate, 0, head))) for replicate in range(len(valid))])

    def runs(rows: Mask) -> TrainingData:
        kept = valid[rows, :head]
        a, b = np.ascontiguousarray(cells[rows].transpose(1, 2, 0, 3)[:, :, kept])
        own = np.moveaxis(values[..., :head][:, rows], 1, -2)[..., kept]
        return TrainingData(a, b, swaps, np.ascontiguousarray(own))

    return runs


def _gathered(
    experiment: PickFreezeMatrices, sizes: Mapping[int, int], formula: Formula, output: int
) -> tuple[list[Floats], list[Mask]]:
    values = [experiment.values(model, formula.swaps, output, size) for model, size in sizes.items()]
    valid = np.ones((experiment.replicates, max(sizes.values())), dtype=bool)
    for array in values:
        valid[:, : array.shape[-1]] &= ~np.isnan(array).any(axis=0)
    if np.count_nonzero(valid[:, : values[0].shape[-1]].any(axis=1)) < 2:
        raise experiment.record.counts.too_many_failures(tuple(sizes))
    return values, [valid[:, : array.shape[-1]] for array in values]


def _frame(values: Floats) -> tuple[float, float]:
    """The centre and the scale. What varies by rounding alone has an infinite scale, which turns it into zeros."""
    centre = float(values[:2].mean())
    if np.ptp(values) <= 8 * np.spacing(abs(centre)):
        return centre, np.inf
    reach = float(np.abs(values - centre).max())
    return centre, reach * float(np.std((values - centre) / reach))


def _framed(values: Floats, centre: float, scale: float) -> Floats:
    values -= centre
    values /= scale
    return values
