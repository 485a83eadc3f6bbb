"""Sparse polynomial chaos, with a trend that is linear in the cheaper models' outputs.

With `(n, d)` coordinates x, `(terms, d)` degrees α, and for each output `(n,)` values y and an `(n, p)` trend H,

    b_k p_{k+1}(x) = (x - a_k) p_k(x) - b_{k-1} p_{k-1}(x)       orthonormal; a are `centres`, and b `steps`
    y ≈ H β + Σ_t c_t Π_j p_{α_tj}(x_j)                          by least squares
    score(m) = n log RSS_m + Σ_{i<m} price_i n/(n - p - i)       after m terms; RSS sums over runs and outputs

Terms enter one at a time, each the one of least n log RSS + price, and the model of least score, an extended BIC, is
kept; compare Blatman and Sudret (2011). The price of the candidate of rank r = 0, 1, … is `TERM_PRICE` log(r + 3), so
an unlikely term pays more. Since the choice of terms would flatter a leave-one-out error, cross-validation repeats
that choice in each fold.

Beyond the runs, high degrees stay level, and no longer cancel the low ones. No residual shows what that costs, so the
replicates move by all that such a polynomial rises or falls out there.
"""

from __future__ import annotations

import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tuning
from .._util.types import Floats, Integers
from . import polynomials
from .base import Predictor, Regressors, least_squares
from .replication import REPLICATES, signs

_DEGREE, _TAME_DEGREE, _FOLDS = 12, 4, 8
# The runs' range is widened by this share of it, to either side.
_REACH = 0.1
_CANDIDATES_PER_RUN, _MOST_CANDIDATES, _MOST_TERMS = 6, 700, 90
# The search ends after so many terms in a row that did not pay.
_PATIENCE = 6
_EXACT = 1e-10
_SOURCE_OF_TAILS = 600


@dataclass(frozen=True)
class Recurrence:
    """The three-term recurrence, `(degree, d)`, of each coordinate's orthonormal polynomials."""

    centres: Floats
    steps: Floats

    @classmethod
    def of(cls, sample: Floats) -> Recurrence:
        """By Stieltjes's procedure, from `(n, d)` coordinates. Past their number of values, polynomials are zero."""
        centres, steps = np.zeros((2, _DEGREE, sample.shape[1]))
        before, current, step = np.zeros_like(sample), np.ones_like(sample), np.zeros(sample.shape[1])
        for degree in range(_DEGREE):
            centres[degree] = np.mean(sample * current**2, axis=0)
            following = (sample - centres[degree]) * current - step * before
            step = np.sqrt(np.mean(following**2, axis=0))
            step[step < 1e-6] = 0
            steps[degree] = step
            before, current = current, following / np.where(step > 0, step, np.inf)
        return cls(centres, steps)

    def terms(self, coordinates: Floats, degrees: Integers, reach: Floats) -> Floats:
        """The `(n, terms)` products with these `(terms, d)` degrees.

        High degrees would run wild outside the `(2, d)` range of `reach`, and stay level there.
        """
        used = np.flatnonzero(degrees.any(axis=0))
        if not len(used):
            return np.ones((len(coordinates), len(degrees)))
        x = coordinates[:, used]
        table = self._table(np.clip(x, *reach[:, used]).T, used, degrees.max())
        table[: _TAME_DEGREE + 1] = self._table(x.T, used, min(degrees.max(), _TAME_DEGREE))
        return polynomials.evaluate(table, degrees[:, used]).T

    def _table(self, x: Floats, used: Integers, degree: int) -> Floats:
        centres, steps = self.centres[:, used, None], self.steps[:, used, None]
        table = np.ones((degree + 1, *x.shape))
        for k in range(degree):
            following = (x - centres[k]) * table[k] - (steps[k - 1] * table[k - 1] if k else 0)
            table[k + 1] = following / np.where(steps[k] > 0, steps[k], np.inf)
        return table


class PolynomialChaos:
    """`importances`, one a coordinate, say where to look for terms of higher degree."""

    def __init__(self, runs: Regressors, values: Floats, recurrence: Recurrence, importances: Floats) -> None:
        self._recurrence, self._runs, self._values = recurrence, runs, values
        count = min(_CANDIDATES_PER_RUN * len(runs), _MOST_CANDIDATES) + len(importances)
        self._candidates = _candidates(importances, count)
        margin = _REACH * np.ptp(runs.coordinates, axis=0)
        self._reach = np.array([runs.coordinates.min(axis=0) - margin, runs.coordinates.max(axis=0) + margin])
        self._table = recurrence.terms(runs.coordinates, self._candidates, self._reach)
        self._chosen = _select(self._table, runs.trend, values)
        self._to_coefficients = least_squares(self._design(runs, self._table[:, self._chosen]))

    def refitted(self, runs: Regressors, values: Floats) -> PolynomialChaos:
        other = copy.copy(self)
        vars(other).pop("residuals", None)
        other._runs, other._values, other._chosen_without = runs, values, self._chosen_without
        other._to_coefficients = least_squares(self._design(runs, self._table[:, self._chosen]))
        return other

    @property
    def leave_one_out(self) -> Floats:
        """Residuals that take the terms for granted. They are too small, but cost nothing."""
        design = self._design(self._runs, self._table[:, self._chosen])
        leverages = np.einsum("qnk,qkn->nq", design, self._to_coefficients)
        return (self._values - self.predictor(self._values[None])(self._runs)[0]) / np.maximum(1 - leverages, 1e-6)

    @cached_property
    def residuals(self) -> Floats:
        residuals, runs = self.leave_one_out, self._runs
        if np.abs(residuals).max() < _EXACT * np.ptp(self._values):  # no choice of terms could do that by chance
            return residuals
        for fold, rest, chosen in self._chosen_without:
            design = self._design(runs, self._table[:, chosen])
            coefficients = least_squares(design[:, rest]) @ self._values[rest].T[..., None]
            residuals[fold] = self._values[fold] - (design[:, fold] @ coefficients)[..., 0].T
        # Terms that live where there are no runs add an error that no residual shows (Chapelle, Vapnik, Bengio 2002).
        amplification = np.square(self._to_coefficients[0, runs.trend.shape[-1] :]).sum()
        return residuals * np.sqrt(max((1 + amplification) / (1 + 2 * len(self._chosen) / len(runs)), 1))

    @cached_property
    def _chosen_without(self) -> list[tuple[Integers, Integers, list[int]]]:
        """Each fold, the other runs, and the terms that those choose."""
        # Consecutive points of a net are spread out, so leaving them out opens no large gap.
        rows, choices = np.arange(len(self._runs)), []
        for fold in np.array_split(rows, min(_FOLDS, len(rows))):
            rest = np.delete(rows, fold)
            choices.append((fold, rest, _select(self._table[rest], self._runs[rest].trend, self._values[rest])))
        return choices

    def predictor(self, values: Floats) -> Predictor:
        of_trend, of_terms = np.split(self._to_coefficients @ values.T, [1 + self._runs.cheaper.shape[-1]], axis=1)
        degrees = self._candidates[self._chosen]
        bounds = np.where((degrees > _TAME_DEGREE).any(axis=0), self._reach, [[-np.inf], [np.inf]])
        doubts = signs(REPLICATES, _SOURCE_OF_TAILS)[: len(values), -1]

        def predict(at: Regressors) -> Floats:
            terms = self._recurrence.terms(at.coordinates, degrees, self._reach)
            predictions = at.trend @ of_trend + terms @ of_terms
            nearest = np.clip(at.coordinates, *bounds)
            if (beyond := (nearest != at.coordinates).any(axis=1)).any():
                rise = terms[beyond] - self._recurrence.terms(nearest[beyond], degrees, self._reach)
                predictions[:, beyond] += rise @ of_terms[..., :1] * doubts
            return predictions.T

        return predict

    @staticmethod
    def _design(runs: Regressors, terms: Floats) -> Floats:
        return np.concatenate([runs.trend, np.broadcast_to(terms, (runs.cheaper.shape[1], *terms.shape))], axis=-1)


def _candidates(importances: Floats, count: int) -> Integers:
    """The likeliest terms first. Every linear term is among them, and the constant is not.

    Degree k ≥ 1 in a coordinate adds e + (e/2 - 0.3)(k - 1) to a term's log weight, where e is its `entering`.
    """
    entering = np.clip(np.log(importances / importances.max()) / 3, -2, 0) - 0.7
    log_weights = entering[:, None] + (entering[:, None] / 2 - 0.3) * np.arange(-1, _DEGREE)
    log_weights[:, 0] = 0
    likeliest = polynomials.likeliest(log_weights, count)
    return np.vstack([np.eye(len(importances), dtype=int), likeliest[likeliest.sum(axis=1) > 1]])


def _select(table: Floats, trend: Floats, values: Floats) -> list[int]:
    """Columns of `(n, candidates)`, by orthogonal least squares on all outputs at once.

    `rest` is the `(outputs, n)` residual, and `lengths` the squared norm of each column φ outside the span of those
    chosen. Adding φ is expected to lower the RSS by its gain, |rest φ|²/length.
    """
    n, sizes = len(table), np.square(table).sum(axis=0)
    # The cheaper models' part is fitted again at each step, so their columns are orthogonalized with the values.
    table = table - table.mean(axis=0)
    columns = np.concatenate([trend[..., 1:], values.T[..., None]], axis=-1)
    columns = columns - columns.mean(axis=1, keepdims=True)
    prices = tuning.TERM_PRICE * np.log(np.arange(table.shape[1]) + 3.0)
    rest = _last_less_the_others(columns)
    chosen: list[int] = []
    lengths, directions = np.square(table).sum(axis=0), np.zeros((0, n))
    floor, paid = 1e-24 * np.square(columns[..., -1]).sum() + 1e-300, 0.0
    scores = [n * np.log(np.square(rest).sum() + floor)]
    while len(chosen) < min(n // 2 - trend.shape[-1] + 1, _MOST_TERMS) and len(chosen) - np.argmin(scores) < _PATIENCE:
        # A term that the runs hardly tell from the others would run wild between them.
        usable = lengths > np.maximum(1e-3 * sizes, 0.01 * n)
        if not usable.any():
            break
        gains = np.square(rest @ table).sum(axis=0) / np.where(usable, lengths, np.inf)
        left = np.maximum(np.square(rest).sum() - gains, 0) + floor
        best = int(np.argmin(np.where(usable, n * np.log(left) + prices, np.inf)))
        direction = table[:, best] - directions @ table[:, best] @ directions
        direction /= np.linalg.norm(direction)
        lengths, directions = lengths - np.square(direction @ table), np.vstack([directions, direction])
        columns -= direction[:, None] * (direction @ columns)[:, None]
        rest, paid = _last_less_the_others(columns), paid + prices[best] * n / (n - len(chosen) - trend.shape[-1])
        chosen.append(best)
        scores.append(n * np.log(np.square(rest).sum() + floor) + paid)
    return chosen[: np.argmin(scores)]


def _last_less_the_others(columns: Floats) -> Floats:
    """`(outputs, n)` residuals of the last of `(outputs, n, columns)`, by Gram and Schmidt's procedure."""
    while columns.shape[-1] > 1:
        first, others = columns[..., :1], columns[..., 1:]
        columns = others - first * (first.mT @ others) / (first.mT @ first + 1e-300)
    return columns[..., 0]
