"""One model's surrogate: several fits, weighted by how well they predict runs that they have not seen.

Candidate k has predictions f_k and `(n, outputs)` cross-validation residuals r_k. A run's share v_i is its weight in
the sample. Each replicate has `(n,)` signs s, which are zero for the estimate itself:

    E_k = Σ_i (1 + sign s_i) v_i |r_ki|²          w_k ∝ E_k^(-n/4)
    prediction = Σ_k w_k f_k, with f_k fitted to y_i + s_i r_ki          residuals = Σ_k w_k r_k

Candidates of negligible weight are dropped. One on a logarithmic `Scale` is fitted and moved on that scale, and its
f_k and r_k are mapped back. The plain `Trend` H has the residuals (y - H H⁺ y)_i/(1 - (H H⁺)_ii).
"""

from __future__ import annotations

import copy
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._util.types import Floats
from . import warping
from .base import Fit, Predictor, Regressors, detrended, least_squares, leverages
from .chaos import PolynomialChaos, Recurrence
from .gaussian_process import GaussianProcess, matern, squared_exponential
from .single_index import SingleIndex, best_spline
from .warping import Logarithm

LEAST_RUNS = 6
_NEGLIGIBLE_WEIGHT, _ABOUT_AS_GOOD = 0.08, 2.0
_POINTS_AT_ONCE = 2**9


class Trend:
    """Least squares on a constant and the cheaper models alone: a plain average, or classical control variates."""

    def __init__(self, runs: Regressors, values: Floats) -> None:
        self._to_coefficients = least_squares(runs.trend)
        self.residuals = detrended(runs.trend, values) / np.maximum(1 - leverages(runs.trend), 1e-9)

    def predictor(self, values: Floats) -> Predictor:
        coefficients = self._to_coefficients @ values.T
        return lambda at: (at.trend @ coefficients).T

    def refitted(self, runs: Regressors, values: Floats) -> Trend:
        return Trend(runs, values)


@dataclass(frozen=True)
class Scale:
    """The outputs as they are, or their logarithm. `lines` bring the cheaper models to the outputs' scale first."""

    logarithm: Logarithm | None = None
    lines: Floats | None = None

    @classmethod
    def logarithmic(cls, logarithm: Logarithm, runs: Regressors, values: Floats) -> Scale:
        lines = [least_squares(runs.trend[0][:, [0, 1 + k]]) @ values[:, 0] for k in range(runs.cheaper.shape[-1])]
        return cls(logarithm, np.reshape(lines, (-1, 2)).T)

    def of_values(self, values: Floats) -> Floats:
        return self.logarithm(values) if self.logarithm else values

    def of_regressors(self, at: Regressors) -> Regressors:
        if self.logarithm is None or self.lines is None:
            return at
        return replace(
            at, cheaper=self.logarithm(self.logarithm.above_floor(self.lines[0] + self.lines[1] * at.cheaper))
        )

    def below_floor(self, at: Regressors) -> Floats:
        """`(n, outputs)`: how far the best cheaper model goes where no logarithm can. The output follows it there."""
        if self.logarithm is None or self.lines is None or not self.lines.size:
            return np.zeros(at.cheaper.shape[:2])
        best = self.lines[0, -1] + self.lines[1, -1] * at.cheaper[..., -1]
        return best - self.logarithm.above_floor(best)

    def inverse(self, values: Floats) -> Floats:
        return self.logarithm.inverse(values) if self.logarithm else values


@dataclass(frozen=True)
class Candidate:
    """A fit on a scale, to the `values` there."""

    name: str
    fit: Fit
    scale: Scale
    values: Floats

    @cached_property
    def residuals(self) -> Floats:
        return self.scale.inverse(self.values) - self.scale.inverse(self.values - self.fit.residuals)

    def refitted(self, runs: Regressors, values: Floats, zeros: tuple[float, float]) -> Candidate:
        """With the same choices, to other values. `zeros` has where the old values' own zero lay, and the new ones'."""
        scale = self.scale
        if old := scale.logarithm:
            nearest = (old.sign * values).min() - np.exp(self.values.min())
            floor = old.sign * zeros[1] if old.floor == old.sign * zeros[0] else nearest
            scale = Scale.logarithmic(Logarithm.of(values, old.sign, floor), runs, values)
        scaled = scale.of_values(values)
        return Candidate(self.name, self.fit.refitted(scale.of_regressors(runs), scaled), scale, scaled)

    def predictor(self, signs: Floats) -> Predictor:
        """With each run moved by its residual times its `(sets, n)` sign."""
        predict = self.fit.predictor(self.values + signs[..., None] * self.fit.residuals)
        if self.scale.logarithm is None:
            return predict
        return lambda at: self.scale.inverse(predict(self.scale.of_regressors(at))) + self.scale.below_floor(at)


class Blend:
    """Fits `(n, outputs)` values, whose own zero is at `zero`. Unless `thorough`, it tries only the quickest fits."""

    def __init__(
        self, runs: Regressors, values: Floats, recurrence: Recurrence, *, zero: float, shares: Floats, thorough: bool
    ) -> None:
        self.failure, self._zero = "", zero
        tried = [Candidate("a linear trend", Trend(runs, values), Scale(), values)]
        self.trend = tried[0]
        if (
            len(runs) >= LEAST_RUNS
            and runs.coordinates.size
            and np.abs(tried[0].residuals).max() > 1e-12 * np.abs(values).max()
        ):
            try:
                with np.errstate(all="ignore"):
                    found = list(_candidates(runs, values, recurrence, zero, thorough=thorough))
                    tried += [one for one in found if np.isfinite(_size(one.residuals))]
            except (np.linalg.LinAlgError, ArithmeticError, ValueError) as error:
                self.failure = f"{type(error).__name__}: {error}"
        errors = shares * np.array([np.square(one.residuals).sum(axis=1) for one in tried]) + 1e-300
        weights = _weights(errors.sum(axis=1), len(runs))
        kept = weights >= _NEGLIGIBLE_WEIGHT
        self.candidates = [one for one, keep in zip(tried, kept, strict=True) if keep]
        self.weights, self._errors = weights[kept] / weights[kept].sum(), errors[kept]
        self.residuals = np.tensordot(self.weights, [one.residuals for one in self.candidates], axes=1)

    def or_like(self, other: Blend, runs: Regressors, values: Floats) -> Blend:
        """A fit to the same values with the choices of the `other` at the same points, if that is about as good.

        Two such fits are one linear rule, so their errors cancel as far as their values are alike.
        """
        like, zeros = copy.copy(other), (other._zero, self._zero)
        try:
            with np.errstate(all="ignore"):
                like.candidates = [one.refitted(runs, values, zeros) for one in other.candidates]
                like.residuals = np.tensordot(like.weights, [one.residuals for one in like.candidates], axes=1)
        except (np.linalg.LinAlgError, ArithmeticError, ValueError):
            return self
        like.trend, like._zero = self.trend, self._zero
        return like if _size(like.residuals) <= _ABOUT_AS_GOOD**2 * _size(self.residuals) else self

    def __call__(self, at: Regressors, signs: Floats) -> Floats:
        """`(sets, points, outputs)` predictions, with each run moved by its residual times its `(sets, n)` sign.

        The signs also resample the errors behind the weights, so that the sets show how far the fits disagree.
        """
        weights = _weights((1 + np.sign(signs)) @ self._errors.T + 1e-300, len(self.residuals))
        predictions = np.zeros((len(signs), len(at), self.residuals.shape[1]))
        predictors = [candidate.predictor(signs) for candidate in self.candidates]
        for start in range(0, len(at), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            for weight, predict in zip(weights.T, predictors, strict=True):
                predictions[:, rows] += weight[:, None, None] * predict(at[rows])
        return predictions


def _weights(errors: Floats, runs: int) -> Floats:
    weights = (errors.min(axis=-1, keepdims=True) / errors) ** (runs / 4)
    return weights / weights.sum(axis=-1, keepdims=True)


def _candidates(
    runs: Regressors, values: Floats, recurrence: Recurrence, zero: float, *, thorough: bool
) -> Iterator[Candidate]:
    plain = GaussianProcess(runs, values, squared_exponential)
    best = Candidate("a Gaussian process", plain, Scale(), values)
    yield best
    if not thorough:
        return
    process, logarithmic = plain, []
    for scale in _logarithms(plain, runs, values, zero):
        fit = GaussianProcess(scale.of_regressors(runs), scale.of_values(values), squared_exponential, plain.kernel)
        logarithmic.append((Candidate("a Gaussian process", fit, scale, scale.of_values(values)), fit))
    for candidate, fit in sorted(logarithmic, key=lambda pair: _size(pair[0].residuals))[:1]:
        if _size(candidate.residuals) < _size(best.residuals):
            best, process = candidate, fit
            yield best
    scaled = best.scale.of_regressors(runs)
    yield replace(best, fit=GaussianProcess(scaled, best.values, matern, process.kernel))
    relevances = process.kernel.relevances[: runs.coordinates.shape[1]]
    chaos = PolynomialChaos(scaled, best.values, recurrence, relevances)
    if _size(chaos.leave_one_out) < _size(process.residuals):  # or else its cross-validation is not worth the time
        yield replace(best, name="a polynomial chaos", fit=chaos)
    spline = best_spline(scaled, best.values, relevances)
    if spline and spline.left_out < _size(process.residuals):
        yield replace(best, name="a curve along one direction", fit=SingleIndex(scaled, best.values, spline))


def _logarithms(process: GaussianProcess, runs: Regressors, values: Floats, zero: float) -> list[Scale]:
    """The outputs' own logarithm, and the one most nearly linear in the regressors, if it is more so than they are."""
    if values.shape[1] > 1:
        return []
    relevant = np.argsort(-process.kernel.relevances[: runs.coordinates.shape[1]], kind="stable")[: len(runs) // 2 - 2]

    def misfit(scale: Scale) -> float:
        """Box and Cox's (1964) criterion: the residual variance, in the outputs' own units."""
        scaled = scale.of_values(values)
        design = np.concatenate([scale.of_regressors(runs).trend, runs.coordinates[None, :, relevant]], axis=-1)
        return _size(detrended(design, scaled)) * (np.exp(2 * scaled.mean()) if scale.logarithm else 1)

    own, shifted = (
        [
            scale
            for one in found
            if np.abs((scale := Scale.logarithmic(one, runs, values)).below_floor(runs)).max() < 1e-12
        ]
        for found in (warping.of_own_zero(values[:, 0], zero), warping.of_skewed(values[:, 0]))
    )
    return own + [best for best in sorted(shifted, key=misfit)[:1] if misfit(best) < min(map(misfit, [Scale(), *own]))]


def _size(residuals: Floats) -> float:
    return float(np.square(residuals).sum())
