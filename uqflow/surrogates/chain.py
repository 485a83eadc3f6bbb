"""A chain of surrogates, from the cheapest model to the truth: each is fitted to the inputs and to those before it.

Level l predicts `(points, outputs)` values g_l(x) = f_l(x, g_0(x), …, g_{l-1}(x)) + offset_l, within its limits. Write
Q for the weighted mean over the quadrature, and S for that over the model's sample of runs y. The offset

    offset = share · S (y - f), or (declared mean - Q f)

makes the surrogate a control variate: Q g = S y + (Q f - S f) if the sample has the whole share.

A fit that has learnt mostly noise would only add to the sample's error. So the correction Q f - S f is shrunk by the
factor V(f)²/(V(f)² + V(δf)²). V is the variance of S over other stretches of the net, and δf a replicate's deviation.
The replicates all move with the estimate, so the error bar takes no credit for that.

A replicate of g_l has the level's own replicate of f_l and of y, and inherits Σ_k ∂f_l/∂g_k δg_k from the deviations
δg_k of the levels below. The replicates' spread is the error of whatever is computed from the chain.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats
from .chaos import Recurrence
from .gaussian_process import MOST_RUNS
from .level import Level, ModelRuns
from .replication import REPLICATES, net_variance, signs
from .space import Trusted

MOST_CHEAP_RUNS_FITTED, _MOST_CHEAP_RUNS_OF_A_FIELD = 400, 200
_LEAST_STEP = 1e-5
_LEAST_STRETCHES, _MOST_POINTS = 4, 2**12
# Failures are taken for random while they move the mean by less than this many of chance's standard deviations.
_SHIFT_BY_CHANCE = 3
_SOURCE_OF_FAILURES = 500


@dataclass(frozen=True)
class Quadrature:
    """Many points that stand for the inputs' distribution, in the order of a net, with weights that sum to one."""

    coordinates: Floats
    weights: Floats


class Chain:
    """`predictions` is `(1 + REPLICATES, points, outputs)`: the truth on the quadrature."""

    scatters = False
    """Whether a level whose runs have no share adds the spread that it misses to its own predictions."""

    def __init__(
        self, models: Sequence[ModelRuns], quadrature: Quadrature, recurrence: Recurrence, like: Chain | None = None
    ) -> None:
        self.levels: list[Level] = []
        self._offsets: list[Floats] = []
        self._sample_means: list[tuple[Floats, Floats]] = []
        self._shrinkages: dict[int, Floats] = {}
        for runs in models:
            filled = replace(runs, cheaper=self.completed(runs.coordinates, runs.cheaper))
            most = MOST_CHEAP_RUNS_FITTED if runs.values.shape[1] == 1 else _MOST_CHEAP_RUNS_OF_A_FIELD
            most = MOST_RUNS if runs is models[-1] else most
            alike = like.levels[len(self.levels)] if like else None
            self.levels.append(level := Level(filled, recurrence, most_runs=most, thorough=True, like=alike))
            self._offsets.append(np.zeros((1 + REPLICATES, 1, runs.values.shape[1])))
            self._sample_means.append(sample_means(level))
        self._integrate(quadrature)

    def on(self, quadrature: Quadrature) -> Chain:
        """The same fits on another quadrature."""
        other = copy.copy(self)
        other._offsets = list(self._offsets)
        other._integrate(quadrature)
        return other

    def first(self, models: int) -> Chain:
        """The same fits of just so many models, the last for the truth. They are yet to be put `on` a quadrature."""
        other = copy.copy(self)
        other.levels, other._offsets = self.levels[:models], self._offsets[:models]
        del other.predictions
        return other

    @property
    def failure(self) -> str:
        """Why some fit fell back on a plain trend, if one did."""
        return next((level.blend.failure for level in self.levels if level.blend.failure), "")

    @property
    def quadrature_variance(self) -> float:
        """What the quadrature adds to the variance of the leading output's mean."""
        return net_variance(self.predictions[0, :, 0], self.quadrature.weights)[0]

    def __call__(self, coordinates: Floats) -> Floats:
        """The truth and its replicates, `(1 + REPLICATES, n, outputs)`."""
        below: list[Floats] = []
        for level, offset in zip(self.levels, self._offsets, strict=True):
            below.append(level.limits.clipped(replicates_of(level, coordinates, below) + offset))
        return below[-1]

    def completed(self, coordinates: Floats, given: Floats) -> Floats:
        """The `(n, outputs, k)` values of the first k models, with predictions in place of NaN."""
        values = given.copy()
        for index, (level, offset) in enumerate(zip(self.levels[: values.shape[-1]], self._offsets, strict=False)):
            if (rows := np.isnan(values[:, 0, index])).any():
                predicted = level(coordinates[rows], values[rows, :, :index], replicates=0)[0]
                values[rows, :, index] = level.limits.clipped(predicted + offset[0])
        return values

    def cheaper(self, coordinates: Floats, models: int = -1) -> Floats:
        """The `(n, outputs, k)` predictions of the first few `models`, by default all but the truth."""
        shape = len(coordinates), self._offsets[0].shape[-1], models % len(self.levels)
        return self.completed(coordinates, np.full(shape, np.nan))

    def truth(self, coordinates: Floats, given: Floats | None = None) -> Floats:
        """The `(n, outputs)` prediction, from any `given` values of the first few models."""
        values = np.full((len(coordinates), len(self.levels[-1].centre), len(self.levels)), np.nan)
        if given is not None:
            values[..., : given.shape[-1]] = given
        return self.completed(coordinates, values)[..., -1]

    def latent(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The truth's `(n, outputs)` predictions before any limit cuts them off, and their standard errors.

        Those errors take the cheaper models for known.
        """
        level, cheaper = self.levels[-1], self.cheaper(coordinates)
        return level(coordinates, cheaper, replicates=0)[0] + self._offsets[-1][0], level.stderr(coordinates, cheaper)

    def stderr(self, coordinates: Floats, reaches: Sequence[Trusted]) -> Floats:
        """`(n, outputs)`: that of the truth at single points, from every level, each trusted within its own reach."""
        values = self.cheaper(coordinates)
        truth, errors = self.truth(coordinates, values), []
        for index, (level, reach) in enumerate(zip(self.levels, reaches, strict=True)):
            given = coordinates, values[..., :index]
            errors.append(np.linalg.norm([level.stderr(*given), *level.doubts_beyond(*given, reach)], axis=0))
            if level is not self.levels[-1]:
                moved = np.dstack([values[..., :index], values[..., index] + errors[-1]])
                errors[-1] = self.truth(coordinates, moved) - truth
        return np.linalg.norm(errors, axis=0)

    def _integrate(self, quadrature: Quadrature) -> None:
        """Predict on the quadrature, and shift each level so that its mean there is the best estimate of that mean."""
        self.quadrature, weights = quadrature, quadrature.weights
        below: list[Floats] = []
        for index, level in enumerate(self.levels):
            runs, limits = level.runs, level.limits
            predictions = replicates_of(level, quadrature.coordinates, below)
            (of_runs, of_fit), clipped = self._sample_means[index], limits.clipped(predictions)
            gap = runs.share * (of_runs - of_fit) if runs.mean is None else runs.mean - weights @ clipped
            if runs.failed is not None:
                gap += self._error_of_failures(level, runs.failed)
            elif runs.mean is None and runs.share == 1:
                if index not in self._shrinkages:  # only the first quadrature is sure to be a plain net
                    self._shrinkages[index] = _shrinkage(clipped, runs.weights)
                gap -= self._shrinkages[index] * (weights @ clipped[0] - of_fit[0])
            self._offsets[index] = gap[:, None] / limits.free_share(predictions[0], weights)
            predictions += self._offsets[index]
            below.append(limits.clipped(predictions))
        self.predictions = below[-1]

    def _error_of_failures(self, level: Level, failed: Floats) -> Floats:
        """Where a model fails in a region of its own, nothing checks its surrogate. The replicates then move by half
        of what the failures shift, so that an interval also holds the mean of the region where the model works.
        """
        worked = level.runs.values[: len(level.runs.weights)]
        predicted = level.limits.clipped(level(failed, self.cheaper(failed, level.depth), replicates=0)[0])
        gap = predicted.mean(axis=0) - worked.mean(axis=0)
        chance = worked.std(axis=0) * np.sqrt(1 / len(failed) + 1 / len(worked))
        shift = gap * len(failed) / (len(failed) + len(worked)) * (np.abs(gap) > _SHIFT_BY_CHANCE * chance)
        return signs(REPLICATES, _SOURCE_OF_FAILURES + level.depth)[:, -1, None] * shift / 2


def sample_means(level: Level) -> tuple[Floats, Floats]:
    """S y and S f, for the estimate and each replicate: `(1 + REPLICATES, outputs)` each."""
    runs, sample = level.runs, slice(len(level.runs.weights))
    fitted = level.limits.clipped(level(runs.coordinates[sample], runs.cheaper[sample], REPLICATES))
    if level.limits:  # errors at a limit all lie to one side, which only runs that were left out can show
        fitted = fitted - (fitted[0] - (runs.values[sample] - level.residuals))
    moved = runs.weights @ runs.values[sample] + (runs.weights * level.sample_signs) @ level.residuals
    return moved, runs.weights @ fitted


def _shrinkage(predictions: Floats, weights: Floats) -> Floats:
    """The share of each output's correction that is dropped, for a sample with these `weights`."""
    predictions = predictions[:, :_MOST_POINTS]
    n, (_, points, outputs) = len(weights), predictions.shape
    stretch = 1 << (n - 1).bit_length()
    if points < _LEAST_STRETCHES * stretch:
        return np.zeros(outputs)

    def variance(values: Floats) -> Floats:
        values = values[:, : points // stretch * stretch]
        means = values.reshape(len(values), -1, stretch, outputs)[:, :, :n].mean(axis=2)
        return np.mean(means.var(axis=1) + np.square(weights - 1 / n).sum() * values.var(axis=1), axis=0)

    signal, noise = variance(predictions[:1]), variance(predictions[1:] - predictions[0])
    return np.square(noise / np.maximum(np.hypot(signal, noise), np.finfo(float).tiny))


def estimates_of(below: Sequence[Floats], points: int, level: Level) -> Floats:
    """The `(points, outputs, k)` predictions of the levels `below`, without their replicates."""
    return np.stack([own[0] for own in below], axis=-1) if below else np.zeros((points, len(level.centre), 0))


def replicates_of(level: Level, coordinates: Floats, below: Sequence[Floats]) -> Floats:
    """`(1 + REPLICATES, points, outputs)` predictions, with the level's own errors and those of the levels `below`."""
    cheaper = estimates_of(below, len(coordinates), level)
    predictions = level(coordinates, cheaper, REPLICATES)
    for index in level.regressors:
        deviations = below[index] - below[index][0]
        step = np.sqrt(np.mean(np.square(deviations[:, :256]), axis=(0, 1))) + _LEAST_STEP
        moved = cheaper.copy()
        moved[..., index] += step
        deviations *= (level(coordinates, moved, 0)[0] - predictions[0]) / step
        predictions += deviations
    return predictions
