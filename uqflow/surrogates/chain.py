"""A chain of surrogates, from the cheapest model to the truth: each is fitted to the inputs and to those before it.

Level l predicts `(points, outputs)` values g_l(x) = f_l(x, g_0(x), …, g_{l-1}(x)) + offset_l, where f_l is a `Blend`
of the model's `(n, outputs)` runs y. Write Q for the weighted mean over the quadrature, S for that over the model's
random sample, and t for the linear trend of f. The offset makes the surrogate a control variate:

    correction = Q f - S f          fallback = λ_t (Q t - S t), or zero at the first level
    estimate = S y + fallback + λ (correction - fallback)
    offset = sample_share · (estimate - Q f), or (declared mean - Q f)

The shrinkage factors λ and λ_t, in [0, 1], fall as their corrections turn to noise. `sample_share` is the random
sample's share of the runs.

Every prediction comes with replicates, in which run i is moved to y_i ± r_i by its cross-validation residual: a wild
bootstrap. A replicate of g_l also inherits Σ_k ∂f_l/∂g_k δg_k from the deviations δg_k of the levels below. The
replicates' spread is the error of whatever is computed from the chain.
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .._util.types import Floats
from .base import Regressors
from .blend import Blend
from .chaos import Recurrence
from .gaussian_process import MOST_RUNS
from .replication import REPLICATES, mean_square_deviation, net_variance, signs

_MOST_CHEAP_RUNS, _MOST_CHEAP_RUNS_OF_A_FIELD = 400, 200
_MOST_REGRESSORS, _RUNS_PER_REGRESSOR = 3, 10
# A correction is cut off at this many of the standard deviations that a sample's mean of the surrogate has.
_LARGEST_CORRECTION, _CLOSE_FIT = 3, 0.01
_LEAST_STEP = 1e-5
# Failures are taken for random while they move the mean by less than this many of chance's standard deviations.
_SHIFT_BY_CHANCE = 3

Predict = Callable[[Floats, Floats, int], Floats]


@dataclass(frozen=True)
class ModelRuns:
    """`(n, d)` coordinates, `(n, outputs)` values, and the `(n, outputs, k)` values of the k models before this one.

    A cheaper value is NaN where that model has not run. The first runs are a random sample, with these `weights`,
    which sum to one; any others were placed in some other way. `zero` is where the output's own zero lies, and `mean`
    is the exact mean, if that is known. Unless `random`, even the first runs may come from another distribution.
    `failed` has the coordinates of any points that the sample lacks, since the model failed there.
    """

    coordinates: Floats
    values: Floats
    cheaper: Floats
    weights: Floats
    zero: float = 0.0
    mean: Floats | None = None
    random: bool = True
    failed: Floats | None = None


@dataclass(frozen=True)
class Quadrature:
    """Many points that stand for the inputs' distribution, in the order of a net, with weights that sum to one."""

    coordinates: Floats
    weights: Floats


class Level:
    """One model's surrogate. `residuals` are those of its random sample, each by a fit that has not seen the run."""

    def __init__(self, runs: ModelRuns, recurrence: Recurrence, *, most_runs: int, thorough: bool) -> None:
        drawn, total = len(runs.weights), len(runs.values)
        fitted = min(drawn, max(most_runs - (total - drawn), most_runs // 2))
        training = np.r_[:fitted, drawn : min(total, drawn + most_runs - fitted)]
        self.runs, self.depth = runs, runs.cheaper.shape[-1]
        self.regressors = min(self.depth, _MOST_REGRESSORS, max(len(training) // _RUNS_PER_REGRESSOR, 1))
        self.centre = runs.values[training].mean(axis=0)
        self.cheaper_centre = runs.cheaper[training].mean(axis=0)
        at = self._regressors(runs.coordinates, runs.cheaper)
        zero, values = runs.zero - self.centre[0], runs.values[training] - self.centre
        self.blend = Blend(at[training], values, recurrence, zero=zero, drawn=fitted, thorough=thorough)
        own, others = np.split(self.blend.residuals, [fitted])
        # The error at a new point is what the random sample shows, however well the other runs predict each other.
        inflation = max(np.sqrt(np.mean(own**2) / (np.mean(others**2) + 1e-300)), 1) if len(others) else 1
        self._signs = np.hstack([signs(fitted, 3 * self.depth), inflation * signs(len(others), 3 * self.depth + 1)])
        self.sample_signs = self._signs[:, :drawn] if drawn == fitted else signs(drawn, 3 * self.depth + 2)
        self.sample_share = runs.random * drawn / (drawn + len(others))
        unseen = slice(fitted, drawn)
        predicted = self(runs.coordinates[unseen], runs.cheaper[unseen], replicates=0)[0]
        self.residuals = np.vstack([own, runs.values[unseen] - predicted])

    def __call__(self, coordinates: Floats, cheaper: Floats, replicates: int) -> Floats:
        """`(1 + replicates, n, outputs)`."""
        return self.centre + self.blend(self._regressors(coordinates, cheaper), self._signs[: 1 + replicates])

    def trend(self, coordinates: Floats, cheaper: Floats, replicates: int) -> Floats:
        """The same of the part that is linear in the cheaper models."""
        return self.blend.trend.predictor(self._signs[: 1 + replicates])(self._regressors(coordinates, cheaper))

    @property
    def unexplained(self) -> float:
        """The residuals' share of the variance."""
        weights, values = self.runs.weights, self.runs.values[: len(self.residuals)]
        variance = weights @ np.square(values - weights @ values).sum(axis=1)
        return min(float(weights @ np.square(self.residuals).sum(axis=1) / (variance or 1)), 1.0)

    def _regressors(self, coordinates: Floats, cheaper: Floats) -> Regressors:
        return Regressors(coordinates, (cheaper - self.cheaper_centre)[..., self.depth - self.regressors :])


class Chain:
    """`predictions` is `(1 + REPLICATES, points, outputs)`: the truth on the quadrature."""

    def __init__(self, models: Sequence[ModelRuns], quadrature: Quadrature, recurrence: Recurrence) -> None:
        self.levels: list[Level] = []
        self._offsets: list[Floats] = []
        for runs in models:
            filled = replace(runs, cheaper=self.completed(runs.coordinates, runs.cheaper))
            most = _MOST_CHEAP_RUNS if runs.values.shape[1] == 1 else _MOST_CHEAP_RUNS_OF_A_FIELD
            most = MOST_RUNS if runs is models[-1] else most
            self.levels.append(Level(filled, recurrence, most_runs=most, thorough=True))
            self._offsets.append(np.zeros((1 + REPLICATES, 1, runs.values.shape[1])))
        self._integrate(quadrature)

    def on(self, quadrature: Quadrature) -> Chain:
        """The same fits on another quadrature."""
        other = copy.copy(self)
        other._offsets = list(self._offsets)
        other._integrate(quadrature)
        return other

    @property
    def failure(self) -> str:
        """Why some fit fell back on a plain trend, if one did."""
        return next((level.blend.failure for level in self.levels if level.blend.failure), "")

    @property
    def quadrature_variance(self) -> float:
        """What the quadrature adds to the variance of the leading output's mean."""
        return net_variance(self.predictions[0, :, 0], self.quadrature.weights)[0]

    def _integrate(self, quadrature: Quadrature) -> None:
        """Predict on the quadrature, and shift each level so that its mean there is the best estimate of that mean."""
        self.quadrature = quadrature
        below: list[Floats] = []
        for index, level in enumerate(self.levels):
            surrogate = _Replicates.of(level, level, quadrature.coordinates, below)
            trend = _Replicates.of(level, level.trend, quadrature.coordinates, below) if below else None
            self._offsets[index] = _offset(level, surrogate, trend, quadrature.weights)[:, None]
            if level.runs.failed is not None:
                self._offsets[index] += self._error_of_failures(level, level.runs.failed)
            below.append(surrogate.own + surrogate.inherited + self._offsets[index])
        self.predictions = below[-1]

    def _error_of_failures(self, level: Level, failed: Floats) -> Floats:
        """Where a model fails in a region of its own, nothing checks its surrogate. The replicates then move by half
        of what the failures shift, so that an interval also holds the mean of the region where the model works.
        """
        worked = level.runs.values[: len(level.runs.weights)]
        cheaper = self.completed(failed, np.full((len(failed), worked.shape[1], level.depth), np.nan))
        gap = level(failed, cheaper, replicates=0)[0].mean(axis=0) - worked.mean(axis=0)
        chance = worked.std(axis=0) * np.sqrt(1 / len(failed) + 1 / len(worked))
        shift = gap * len(failed) / (len(failed) + len(worked)) * (np.abs(gap) > _SHIFT_BY_CHANCE * chance)
        return signs(REPLICATES, level.depth)[:, -1, None, None] * shift / 2

    def __call__(self, coordinates: Floats) -> Floats:
        """The truth and its replicates, `(1 + REPLICATES, n, outputs)`."""
        below: list[Floats] = []
        for level, offset in zip(self.levels, self._offsets, strict=True):
            surrogate = _Replicates.of(level, level, coordinates, below)
            below.append(surrogate.own + surrogate.inherited + offset)
        return below[-1]

    def completed(self, coordinates: Floats, given: Floats) -> Floats:
        """The `(n, outputs, k)` values of the first k models, with predictions in place of NaN."""
        values = given.copy()
        for index, (level, offset) in enumerate(zip(self.levels[: values.shape[-1]], self._offsets, strict=False)):
            if (rows := np.isnan(values[:, 0, index])).any():
                values[rows, :, index] = level(coordinates[rows], values[rows, :, :index], replicates=0)[0] + offset[0]
        return values

    def truth(self, coordinates: Floats, given: Floats | None = None) -> Floats:
        """The `(n, outputs)` prediction, from any `given` values of the first few models."""
        values = np.full((len(coordinates), self.predictions.shape[-1], len(self.levels)), np.nan)
        if given is not None:
            values[..., : given.shape[-1]] = given
        return self.completed(coordinates, values)[..., -1]


@dataclass(frozen=True)
class _Replicates:
    """`(sets, points, outputs)` predictions with a level's `own` errors, and what the levels below add to those."""

    own: Floats
    inherited: Floats

    @classmethod
    def of(cls, level: Level, predict: Predict, coordinates: Floats, below: Sequence[Floats]) -> _Replicates:
        outputs = level.residuals.shape[1]
        cheaper = np.stack([own[0] for own in below], axis=-1) if below else np.zeros((len(coordinates), outputs, 0))
        own = predict(coordinates, cheaper, REPLICATES)
        inherited = np.zeros_like(own)
        for index in range(level.depth - level.regressors, level.depth):
            deviations = below[index] - below[index][0]
            step = np.sqrt(np.mean(np.square(deviations[:, :256]), axis=(0, 1))) + _LEAST_STEP
            moved = cheaper.copy()
            moved[..., index] += step
            deviations *= (predict(coordinates, moved, 0)[0] - own[0]) / step
            inherited += deviations
        return cls(own, inherited)


def _offset(level: Level, surrogate: _Replicates, trend: _Replicates | None, weights: Floats) -> Floats:
    """What to add to the surrogate's predictions on the quadrature. Its `trend` is linear in the cheaper models.

    Where the correction is mostly noise, the trend's, `of_trend` = Q t - S t, takes its place, or none at all.
    """
    runs, inherited = level.runs, weights @ surrogate.inherited
    integral = weights @ surrogate.own
    if runs.mean is not None:
        return runs.mean - integral - inherited
    sample = runs.coordinates[: len(runs.weights)], runs.cheaper[: len(runs.weights)]
    correction = integral - runs.weights @ level(*sample, REPLICATES)
    fallback, beyond_trend = np.zeros_like(integral), surrogate.own
    if trend is not None:
        of_trend = weights @ trend.own - runs.weights @ level.trend(*sample, REPLICATES)
        share = _shrinkage(of_trend, trend.own, weights, level)
        fallback, beyond_trend = share * (of_trend + weights @ trend.inherited), surrogate.own - share * trend.own[0]
    share = _shrinkage(correction - fallback[0], beyond_trend, weights, level)
    mean = runs.weights @ runs.values[: len(runs.weights)] + (runs.weights * level.sample_signs) @ level.residuals
    estimate = mean + fallback + share * (correction + inherited - fallback)
    return level.sample_share * (estimate - integral - inherited)


def _shrinkage(correction: Floats, on_quadrature: Floats, point_weights: Floats, level: Level) -> Floats | float:
    """The shrinkage factor of a correction, for each output: λ = 1/(1 + (`CORRECTION_SHRINKAGE` noise/seen)²).

    A net integrates some functions better than a fit can, so a correction is shrunk as far as it is noise. Where the
    surrogate does not help, it then costs no accuracy. A sample that lacks some of its points needs the whole.
    """
    weights, (sets, points, outputs) = level.runs.weights, on_quadrature.shape
    stretch = 2 ** (len(weights) - 1).bit_length()
    if level.runs.failed is not None or np.ptp(weights) or np.ptp(point_weights) or points < 8 * stretch:
        return 1.0
    # Stretches of the quadrature are other samples like this one, and show how large a correction should be.
    others = on_quadrature.reshape(sets, -1, stretch, outputs)[:, :, : len(weights)].mean(axis=2)
    others -= others.mean(axis=1, keepdims=True)
    signal = np.mean(np.square(others[0]), axis=0) + 1e-200
    noise = mean_square_deviation(correction) + mean_square_deviation(others).mean(axis=0)
    seen = signal + np.minimum(np.square(correction[0]), 2 * signal)
    factor = 1 / (1 + np.square(np.minimum(tuning.CORRECTION_SHRINKAGE * noise / seen, 1e9)))
    # Only a close fit is believed when it asks for a correction far beyond those.
    largest = _LARGEST_CORRECTION * np.sqrt(signal) if level.unexplained > _CLOSE_FIT else np.inf
    return factor * np.minimum(largest / (np.abs(correction[0]) + 1e-200), 1)
