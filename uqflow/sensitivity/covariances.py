"""Partial covariances between several outputs, from which those of any weighted sum of them follow.

One series that is fitted to all the outputs is their control variate, so that many take little longer than one.

Let M(f) be the `ReplicateMoments` of outputs f: the means μ and the formula's squares, with outer products in place of
products. With the series g_m of model f_m, which has n_m samples, and weights α, β from the other replicates,

    moments       M_m(n) = M(f_m) - β (M(g_m) - E M(g_m)),  on the first n samples
    of_chain      C_m = M_m(n_m) - α (M_{m+1}(n_m) - C_{m+1}),  from the cheapest model up to the truth
    covariances   the squares of C_0, less (2 μ_r - μ) μᵀ in each row that holds a squared mean

where μ_r is replicate r's mean and μ that of all. From A alone, with δ the projection of f - g on the series' terms,
the squares are E M(g + δ) - E M(δ), and the variance also gets the mean of (f - g)(f - g)ᵀ.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from .. import tuning
from .._util.types import Floats, Integers, Mask
from ..inference.folds import Folds
from ..surrogates.controls.basis import Basis, cells_of
from ..surrogates.controls.series import Series, fit_series
from .formulas import Formula
from .samples import training_runs
from .table import chunks

_FOLDS, _MOST_COMPARED = 4, 2**10


@dataclass(frozen=True)
class ReplicateMoments:
    """Each replicate's `(outputs,)` means, and `(1 + indices, outputs, outputs)` means of the formula's squares."""

    means: Floats
    squares: Floats

    def __sub__(self, other: ReplicateMoments) -> ReplicateMoments:
        return ReplicateMoments(self.means - other.means, self.squares - other.squares)

    def corrected(self, control: ReplicateMoments, low: float, high: float) -> ReplicateMoments:
        """Less a `control` of mean zero, times a weight within these bounds that the other replicates suggest."""
        own, other = (one.squares[:, 1:].reshape(len(one.squares), -1) for one in (self, control))

        def weight(training: Mask) -> float:
            x, y = (rows[training] - rows[training].mean(axis=0) for rows in (other, own))
            return float(np.clip(np.vdot(x, y) / (np.vdot(x, x) + 1e-300), low, high))

        weights = np.array(Folds.leave_one_out(len(own)).fit(weight))[:, None]
        return self - ReplicateMoments(weights * control.means, weights[..., None, None] * control.squares)

    def covariances(self, formula: Formula) -> Floats:
        """`(replicates, 1 + indices, outputs, outputs)`, about the mean."""
        centre, about_the_mean = self.means.mean(axis=0), self.squares.copy()
        squared = (2 * self.means - centre)[:, None, :, None] * centre
        about_the_mean[:, : 1 + len(formula.sets) * formula.original] -= squared
        return about_the_mean


@dataclass(frozen=True)
class Matrices:
    """One model's `(matrices, replicates, outputs, points)` values, nearly centred, and its `valid` samples.

    `points(replicate, start, n)` gives A and B in the unit cube. `series` has one for each replicate.
    """

    formula: Formula
    values: Floats
    valid: Mask
    points: Callable[[int, int, int], tuple[Floats, Floats]]
    series: Sequence[Series] = ()

    def fitted(self, bases: Sequence[Basis]) -> Matrices:
        """With its series, if there are samples enough."""
        folds = Folds(len(self.valid), min(_FOLDS, len(self.valid)))
        swaps = self._swaps[: min(2 + len(self.formula.sets), len(self.values))]
        runs = training_runs(self.values[: len(swaps)], swaps, self.valid, self.points, folds, share=1)
        return replace(self, series=fit_series(bases, runs, folds)) if bases and runs else self

    def moments(self, size: int | None = None, *, most_weight: float = 1) -> ReplicateMoments:
        """From the first points of each replicate, corrected by the series."""
        if len(self.values) == 1:
            return self._from_series()
        plain = self._averaged(size, lambda replicate, kept, _: self.values[:, replicate][..., kept])
        if not self.series:
            return plain
        fitted = self._averaged(size, lambda replicate, _, cells: self.series[replicate](*cells, self._swaps))
        return plain.corrected(fitted - self._exact(), 0, most_weight)

    def residual_covariance(self) -> Floats:
        """Of what the series miss in A, or without any, of the values themselves."""
        total = np.zeros((self.values.shape[2],) * 2)
        for replicate, kept, cells in self._pieces(_MOST_COMPARED):
            rest = self._residuals(replicate, kept, cells)
            total += rest @ rest.T
        return total / self.valid[:, :_MOST_COMPARED].sum()

    @property
    def _swaps(self) -> Mask:
        return self.formula.swaps[:, :-1]

    def _residuals(self, replicate: int, kept: Integers, cells: Sequence[Integers]) -> Floats:
        values = self.values[0, replicate][:, kept]
        return values - self.series[replicate](cells[0], cells[0], self._swaps[:1])[0] if self.series else values

    def _pieces(self, size: int | None) -> Iterator[tuple[int, Integers, tuple[Integers, Integers]]]:
        """A replicate, some of its valid samples, and their cells in A and B."""
        values_each = max(self.formula.size * self.values.shape[2], self.formula.sets.shape[1], 512)
        for replicate, valid in enumerate(self.valid[:, :size]):
            for rows in chunks(slice(0, len(valid)), values_each):
                if len(kept := np.flatnonzero(valid[rows])):
                    a, b = self.points(replicate, rows.start, rows.stop - rows.start)
                    yield replicate, rows.start + kept, (cells_of(a[kept]), cells_of(b[kept]))

    def _zeros(self) -> ReplicateMoments:
        replicates, outputs = self.values.shape[1:3]
        return ReplicateMoments(
            np.zeros((replicates, outputs)), np.zeros((replicates, self.formula.size - 1, outputs, outputs))
        )

    def _averaged(
        self, size: int | None, values_of: Callable[[int, Integers, tuple[Integers, Integers]], Floats]
    ) -> ReplicateMoments:
        sums = self._zeros()
        for replicate, kept, cells in self._pieces(size):
            values = values_of(replicate, kept, cells)
            sums.means[replicate] += values[:2].mean(axis=0).sum(axis=-1)
            sums.squares[replicate] += self.formula.squares(values, summed_products)
        return _over_counts(sums, self.valid[:, :size].sum(axis=1))

    def _exact(self) -> ReplicateMoments:
        squares = [self._squares_of(one) for one in self.series[:_FOLDS]]
        by_replicate = np.array(squares)[np.arange(len(self.series)) % len(squares)]
        return ReplicateMoments(np.array([one.mean for one in self.series]), by_replicate)

    def _squares_of(self, series: Series) -> Floats:
        squares = self.formula.exact(series.closed)
        squares[0] += np.outer(series.mean, series.mean)
        return squares

    def _from_series(self) -> ReplicateMoments:
        """From A alone: the series' own covariances, moved to first order by the residuals' share in its terms."""
        sums = self._zeros()
        for replicate, kept, cells in self._pieces(None) if self.series else ():
            series, rest = self.series[replicate], self._residuals(replicate, kept, cells)
            step = series.projection(cells[0], rest)
            moved = replace(series, mean=series.mean + step.mean, coefficients=series.coefficients + step.coefficients)
            sums.means[replicate] += len(kept) * moved.mean
            sums.squares[replicate] += len(kept) * (self._squares_of(moved) - self._squares_of(step))
            sums.squares[replicate, 0] += rest @ rest.T
        return _over_counts(sums, self.valid.sum(axis=1))


def summed_products(left: Floats, right: Floats) -> Floats:
    """`(..., outputs, outputs)` from two `(..., outputs, samples)`."""
    return left @ right.mT


def of_chain(chain: Sequence[Matrices]) -> Floats:
    """The truth's covariances, as each replicate has them. Each model is corrected by the next, as in MFMC."""
    any_rough = any(one.basis.rough for own in chain for one in own.series)
    most = 1 - (tuning.LEFT_IF_ROUGH if any_rough else tuning.LEFT_IN_PLACE)[0]
    moments = chain[-1].moments(most_weight=most)
    for own, cheaper in reversed(list(pairwise(chain))):
        control = cheaper.moments(own.valid.shape[1], most_weight=most) - moments
        moments = own.moments(most_weight=most).corrected(control, -tuning.MOST_CHEAP_WEIGHT, tuning.MOST_CHEAP_WEIGHT)
    return moments.covariances(chain[0].formula)


def deviations_of(replicated: Floats) -> Floats:
    """Rows whose squares sum to the error variance of the mean of independent rows."""
    return (replicated - replicated.mean(axis=0)) / np.sqrt(len(replicated) * (len(replicated) - 1))


def _over_counts(sums: ReplicateMoments, counts: Integers) -> ReplicateMoments:
    """Failures leave replicates unequal; each speaks by its pull on the mean."""

    def means(own: Floats) -> Floats:
        overall = own.sum(axis=0) / counts.sum()
        return overall + (own - np.multiply.outer(counts, overall)) / counts.mean()

    return ReplicateMoments(means(sums.means), means(sums.squares))
