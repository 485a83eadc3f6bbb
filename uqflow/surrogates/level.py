"""One model's surrogate, from its runs and the values of the cheaper models there.

It predicts `(points, outputs)` values f(x, g_0(x), …) by a `Blend` of the `(n, outputs)` runs y. Each prediction has
replicates, in which run i is moved to y_i ± r_i by its cross-validation residual: a wild bootstrap.

The error at a single point has the shape of a Gaussian process's posterior covariance c(x, x'), and the size that the
blend's own residuals show. With the process's variance v_i at run i when that run is left out,

    covariance(x, x') = c(x, x') · mean_i r_i²/v_i
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tuning
from .._util.types import Floats, Integers, Mask
from .base import Predictor, Regressors, leverages
from .blend import LEAST_RUNS, Blend
from .chaos import Recurrence
from .gaussian_process import GaussianProcess, matern
from .limits import Limits
from .noise_size import NoiseSize
from .replication import REPLICATES, signs
from .space import Trusted

_MOST_REGRESSORS, _RUNS_PER_REGRESSOR, _ROUNDING = 3, 10, 1e-9
_POINTS_AT_ONCE = 2**11
_PASSES_AT_LIMITS, _LEAST_SEEN = 3, 1e-3


@dataclass(frozen=True)
class ModelRuns:
    """`(n, d)` coordinates, `(n, outputs)` values, and the `(n, outputs, k)` values of the k models before this one.

    A cheaper value is NaN where that model has not run. The first runs stand for the inputs' distribution, with these
    `weights`, which sum to one; any others were placed in some other way. The first ones' mean counts by the `share`,
    which is zero if they are no fair sample. `zero` is where the output's own zero lies, and `mean` is the exact mean,
    if that is known. `failed` has the coordinates of any points that the sample lacks, since the model failed there.
    """

    coordinates: Floats
    values: Floats
    cheaper: Floats
    weights: Floats
    zero: float = 0.0
    mean: Floats | None = None
    share: float = 1.0
    failed: Floats | None = None

    def paired(self, most: int) -> ModelRuns:
        """Those at which all the cheaper models have run too: at `most` so many of the sample, and of the others."""
        rows, drawn = np.flatnonzero(~np.isnan(self.cheaper).any(axis=(1, 2))), len(self.weights)
        own = rows[rows < drawn][:most]
        rows, weights = np.append(own, rows[rows >= drawn][:most]), self.weights[own]
        return ModelRuns(
            self.coordinates[rows], self.values[rows], self.cheaper[rows], weights / weights.sum(), self.zero
        )


class Level:
    """`residuals` are those of the sample, each by a fit that has not seen the run.

    `regressors` are the cheaper models that it uses. Its predictions are yet to be clipped to the `limits`. It may be
    fitted `like` the same model's level at another design.
    """

    blend: Blend

    def __init__(
        self, runs: ModelRuns, recurrence: Recurrence, *, most_runs: int, thorough: bool, like: Level | None = None
    ) -> None:
        drawn, total = len(runs.weights), len(runs.values)
        fitted = min(drawn, max(most_runs - (total - drawn), most_runs // 2))
        rows = np.r_[:fitted, drawn : min(total, drawn + most_runs - fitted)]
        self.runs, self.depth, self.limits = runs, runs.cheaper.shape[-1], Limits.of(runs.values)
        self.centre, self.cheaper_centre = runs.values[rows].mean(axis=0), runs.cheaper[rows].mean(axis=0)
        weights = np.append(
            runs.weights / runs.weights[:fitted].sum(), np.full(total - drawn, 1 / max(total - drawn, drawn))
        )
        self.regressors, self._noise_sizes = self._usable(rows), dict[bytes, NoiseSize]()
        kept = self.limits.binding(self._at(rows), runs.values[rows]) if self.limits and thorough else rows >= 0
        self._fit(rows[kept], weights, recurrence, thorough=thorough)
        if (missed := self._missed(rows[~kept])).any():  # the blend is not the process that chose the runs
            kept[~kept] = missed
            self._fit(rows[kept], weights, recurrence, thorough=thorough)
            if self._missed(rows[~kept]).any():
                self._fit(rows, weights, recurrence, thorough=thorough)
        if like and np.array_equal(like.fitted_rows, self.fitted_rows) and like.regressors == self.regressors:
            self.blend = self.blend.or_like(
                like.blend, self._at(self.fitted_rows), runs.values[self.fitted_rows] - self.centre
            )
        own, others = self.fitted_rows[self.fitted_rows < drawn], self.fitted_rows[self.fitted_rows >= drawn]
        fitted_signs = signs(fitted, 3 * self.depth)
        self._signs = np.hstack([fitted_signs[:, own], signs(len(others), 3 * self.depth + 1)])
        self.sample_signs = fitted_signs if drawn == fitted else signs(drawn, 3 * self.depth + 2)
        predicted, unseen = np.empty_like(runs.values[:drawn]), np.setdiff1d(np.arange(drawn), own)
        predicted[own] = runs.values[own] - self.blend.residuals[: len(own)]
        predicted[unseen] = self(runs.coordinates[unseen], runs.cheaper[unseen], replicates=0)[0]
        self.residuals = runs.values[:drawn] - self.limits.clipped(predicted)

    def __call__(self, coordinates: Floats, cheaper: Floats, replicates: int) -> Floats:
        """`(1 + replicates, n, outputs)`."""
        return self.centre + self.blend(self._regressors(coordinates, cheaper), self._signs[: 1 + replicates])

    @property
    def unexplained(self) -> float:
        """The residuals' share of the variance."""
        weights, values = self.runs.weights, self.runs.values[: len(self.residuals)]
        variance = weights @ np.square(values - weights @ values).sum(axis=1)
        return min(float(weights @ np.square(self.residuals).sum(axis=1) / (variance or 1)), 1.0)

    def stderr(self, coordinates: Floats, cheaper: Floats) -> Floats:
        """`(n, outputs)`: that of the prediction, as one of a new run at each point."""
        at, starts = self._regressors(coordinates, cheaper), range(0, len(coordinates), _POINTS_AT_ONCE)
        variances = np.concatenate([self._process.variance(at[start : start + _POINTS_AT_ONCE]) for start in starts])
        return np.sqrt(variances[:, None] * self._variance_factors)

    def stderr_among(self, coordinates: Floats, cheaper: Floats) -> Floats:
        """`(outputs,)`: how much the errors at these points differ from each other, up to what some run has shown."""
        covariance, n = self._process.covariance(self._regressors(coordinates, cheaper)), len(coordinates)
        variance = (np.trace(covariance) - covariance.sum() / n) / (n - 1)
        return np.sqrt(np.clip(variance, 0, self._process.left_out_variances.max()) * self._variance_factors)

    @cached_property
    def standardized_residuals(self) -> Floats:
        """Those of the `fitted_rows`, each over the standard error that it was to have."""
        variances = self._process.left_out_variances[:, None] * self._variance_factors
        return self.blend.residuals / np.sqrt(np.where(variances > 0, variances, 1))

    def noise_size(self, followed: Mask) -> NoiseSize:
        """That of the `standardized_residuals`, over these coordinates."""
        if (key := followed.tobytes()) not in self._noise_sizes:
            coordinates = self.runs.coordinates[self.fitted_rows]
            self._noise_sizes[key] = NoiseSize(coordinates, self.standardized_residuals, followed, self.depth)
        return self._noise_sizes[key]

    def posterior_errors(self, coordinates: Floats, cheaper: Floats) -> Floats:
        """`(REPLICATES, n, outputs)`: errors that the prediction might have, each one function of the inputs."""
        return self._error_functions(self._regressors(coordinates, cheaper)) * np.sqrt(self._variance_factors)

    def doubts_beyond(self, coordinates: Floats, cheaper: Floats, reach: Trusted) -> list[Floats]:
        """Two `(n, outputs)` standard errors of extrapolation, or none if all points lie in the `reach`.

        One is half of what the prediction changes beyond it. The other, at b half ranges from it, is b²/2 of the spread
        that cheaper models do not explain.
        """
        excess = reach.excess(coordinates)
        if not (beyond := excess.any(axis=1)).any():
            return []
        nearest, rise = coordinates - excess @ reach.axes.T, np.zeros((len(coordinates), len(self.centre)))
        rise[beyond] = np.subtract(*(self(at[beyond], cheaper[beyond], 0)[0] for at in (coordinates, nearest)))
        distances = np.abs(excess / reach.half_range).max(axis=1)
        return [rise / 2, np.square(distances)[:, None] * self.blend.trend.residuals.std(axis=0) / 2]

    def correlations(self, coordinates: Floats, cheaper: Floats) -> Floats:
        """`(n, n)`: those of the errors at these points."""
        covariance = self._process.covariance(self._regressors(coordinates, cheaper))
        return covariance / np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))

    def drawn(self, coordinates: Floats, rng: np.random.Generator) -> Floats:
        """`(n, outputs)` values that a model without cheaper ones might have at a fair sample of points.

        They stray from the prediction with the shape of one draw of the process, and with the size of the residuals.
        """
        at = self._regressors(coordinates, np.zeros((len(coordinates), len(self.centre), 0)))
        latent, wanted = self(coordinates, at.cheaper, replicates=0)[0], self.runs.weights @ np.square(self.residuals)
        noise = rng.spawn(1)[0].normal(size=latent.shape)
        shaped = len(self.fitted_rows) >= LEAST_RUNS and coordinates.size and wanted.any()
        errors = self._process.drawn_errors(at, len(self.centre), rng) if shaped else noise
        errors = errors - errors.mean(axis=0) + tuning.NOISE_OF_A_DRAW * errors.std(axis=0) * noise
        for _ in range(_PASSES_AT_LIMITS if self.limits else 1):
            seen = np.mean(np.square(self.limits.clipped(latent + errors) - self.limits.clipped(latent)), axis=0)
            seen = np.maximum(seen, _LEAST_SEEN * errors.var(axis=0)) if self.limits else errors.var(axis=0)
            errors *= np.sqrt(wanted / np.where(seen > 0, seen, 1))
        return self.limits.clipped(latent + errors)

    @cached_property
    def _process(self) -> GaussianProcess:
        return GaussianProcess(self._at(self.fitted_rows), self.runs.values[self.fitted_rows] - self.centre, matern)

    @cached_property
    def _error_functions(self) -> Predictor:
        return self._process.error_functions(REPLICATES, np.random.default_rng(self.depth))

    @cached_property
    def _variance_factors(self) -> Floats:
        return np.mean(np.square(self.blend.residuals) / self._process.left_out_variances[:, None], axis=0)

    def _fit(self, rows: Integers, weights: Floats, recurrence: Recurrence, *, thorough: bool) -> None:
        self.fitted_rows, self.regressors = rows, self._usable(rows)
        values, zero = self.runs.values[rows] - self.centre, self.runs.zero - self.centre[0]
        self.blend = Blend(self._at(rows), values, recurrence, zero=zero, shares=weights[rows], thorough=thorough)

    def _missed(self, rows: Integers) -> Mask:
        """Which of these runs at a limit the blend puts inside it, by more than its usual error."""
        predicted = self.centre + self.blend(self._at(rows), np.zeros((1, len(self.fitted_rows))))[0]
        errors = np.abs(self.limits.clipped(predicted) - self.runs.values[rows])[:, 0]
        return errors > np.sqrt(np.mean(np.square(self.blend.residuals))) + _ROUNDING

    def _usable(self, rows: Integers) -> list[int]:
        """The last few cheaper models, without any that a fit could match to a single run, and so leave no residual."""
        most = min(_MOST_REGRESSORS, max(len(rows) // _RUNS_PER_REGRESSOR, 1))
        cheaper, usable = self.runs.cheaper[rows] - self.cheaper_centre, list[int]()
        for model in reversed(range(self.depth)):
            trend = Regressors(cheaper[:, :0, 0], cheaper[:, :1, [model, *usable]]).trend
            varies = np.ptp(cheaper[:, 0, model]) > _ROUNDING
            if len(usable) < most and varies and leverages(trend).max() < 1 - _ROUNDING:
                usable.insert(0, model)
        return usable

    def _at(self, rows: Integers) -> Regressors:
        return self._regressors(self.runs.coordinates[rows], self.runs.cheaper[rows])

    def _regressors(self, coordinates: Floats, cheaper: Floats) -> Regressors:
        return Regressors(coordinates, (cheaper - self.cheaper_centre)[..., self.regressors])
