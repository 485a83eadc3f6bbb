"""A fitted chain over other inputs than its runs had: at one design, or under other distributions.

The fits stay, and only the quadrature moves. Three things then differ from `chain`.

The runs are no longer a sample of the inputs. Run i has the log ratio ℓ_i of the new density to the old, and the
squared distance d_i from any inputs that are now fixed. Its weight becomes

    w_i exp(min(τ, 1) ℓ_i - τ d_i)          with the largest τ that leaves enough effective runs

If that can be done with τ ≥ 1, the reweighted runs correct the fit as before. If not, the fit answers alone, and the
spread that it misses is put back as `scatter`: the runs' standardized residuals, at the size that errors have there.
That size follows the changed inputs by a `NoiseSize`. An output of just two values scatters between those two.

Residuals show the error only where there are runs. So unless those cover the new distribution, each replicate also has
a draw of the Gaussian process's posterior error. That is one function of the inputs, and cancels between close designs.

Beyond the range of a model's runs its fit cannot be checked, and the replicates also move by `Level.doubts_beyond`.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Mask
from .chain import Chain, Quadrature, estimates_of, replicates_of, sample_means
from .level import Level
from .replication import REPLICATES, signs
from .space import Trusted

_LEAST_TO_CORRECT, _LEAST_FOR_SCATTER, _UNCOVERED = 32, 12, 0.02
_POINTS_AT_ONCE, _POINTS_FOR_SCATTER, _HALVINGS = 2**11, 64, 12
_SOURCE_BEYOND, _GOLDEN_RATIO = 800, (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Relevance:
    """ℓ and d of each run of a model. `log_ratios` is `None` if some density is unknown. So many inputs are `fixed`.

    The `changed` coordinates are those of inputs that are fixed or have another distribution.
    """

    log_ratios: Floats | None
    distances: Floats
    fixed: int
    changed: Mask
    reach: Trusted | None = None

    def is_covered(self, weights: Floats) -> bool:
        """Whether a sample with these weights reaches all of the new distribution, so that its ratios average one."""
        if self.log_ratios is None or self.fixed:
            return False
        return bool(abs(weights @ np.exp(self.log_ratios[: len(weights)]) - 1) < _UNCOVERED)

    def weights(self, weights: Floats, rows: slice | np.ndarray, least: float) -> tuple[Floats, bool]:
        """Those of these runs, with at `least` so many effective ones; and whether the density ratio counts in full."""
        ratios = np.zeros(len(weights)) if self.log_ratios is None else self.log_ratios[rows]

        def at(tau: float) -> Floats:
            logs = min(tau, 1) * ratios - tau * self.distances[rows]
            moved = weights * np.exp(logs - logs.max())
            return moved / moved.sum()

        low, high = -8.0, 8.0
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            low, high = (middle, high) if np.square(at(np.exp(middle))).sum() * least <= 1 else (low, middle)
        return at(np.exp(low)), self.log_ratios is not None and low >= 0


class LevelOver(Level):
    """It shares its fit with the `level`. Its runs have no `share` unless they still correct that fit."""

    def __init__(self, level: Level, relevance: Relevance) -> None:
        vars(self).update(vars(level))
        self._level, self._relevance, runs, n = level, relevance, level.runs, len(level.runs.weights)
        # A kernel over fixed inputs narrows as in any local regression, and adds to the fit only by further runs.
        least = max(_LEAST_TO_CORRECT, n ** (4 / (4 + relevance.fixed)) * bool(relevance.fixed))
        weights, in_full = relevance.weights(runs.weights, slice(n), least)
        corrects = in_full and (not relevance.fixed or n >= 2 * len(level.fitted_rows))
        self.runs = replace(runs, weights=weights, mean=None, share=runs.share * corrects)
        self._is_sampled = self.runs.share == 1 and relevance.is_covered(runs.weights)

    def __call__(self, coordinates: Floats, cheaper: Floats, replicates: int) -> Floats:
        predictions = self._level(coordinates, cheaper, replicates)
        for start in range(0, len(coordinates) * (replicates > 0 and not self._is_sampled), _POINTS_AT_ONCE):
            rows = slice(start, start + _POINTS_AT_ONCE)
            predictions[1:, rows] += self._level.posterior_errors(coordinates[rows], cheaper[rows])
        if replicates and self._relevance.reach is not None:
            for source, doubt in enumerate(self._level.doubts_beyond(coordinates, cheaper, self._relevance.reach)):
                predictions += signs(REPLICATES, _SOURCE_BEYOND + 2 * self.depth + source)[:, -1, None, None] * doubt
        return predictions

    def stderr(self, coordinates: Floats, cheaper: Floats) -> Floats:
        return self._level.stderr(coordinates, cheaper)

    def correlations(self, coordinates: Floats, cheaper: Floats) -> Floats:
        return self._level.correlations(coordinates, cheaper)

    def scatter(self, quadrature: Quadrature, cheaper: Floats, replicates: int) -> Floats:
        """`(1 + replicates, points, outputs)`, with a mean of zero. The replicates show how well its size is known."""
        level, points = self._level, len(quadrature.weights)
        size, n = level.noise_size(self._relevance.changed), len(level.fitted_rows)
        standardized = level.standardized_residuals / size.at_runs[: 1 + replicates]
        local, _ = self._relevance.weights(np.full(n, 1 / n), level.fitted_rows, max(_LEAST_FOR_SCATTER, n / 4))
        moved = local * (1 + size.signs[: 1 + replicates])
        moved[moved.sum(axis=1) == 0] = local
        squares = np.einsum("rn,rno->ro", moved, np.square(standardized)) / moved.sum(axis=1, keepdims=True)
        pattern = standardized[0] / (np.sqrt(np.mean(np.square(standardized[0]), axis=0)) + 1e-300)
        turns = np.random.default_rng(self.depth).permutation(points) % n
        first = slice(_POINTS_FOR_SCATTER)
        scatter = pattern[turns] * level.stderr_among(quadrature.coordinates[first], cheaper[first])
        scatter = scatter * np.sqrt(squares)[:, None] * size(quadrature.coordinates, replicates)
        return scatter - (quadrature.weights @ scatter)[:, None]

    @property
    def is_binary(self) -> bool:
        """Whether every run lies at one of two limits. A prediction between them is then a probability."""
        return bool(
            np.isfinite([self.limits.low, self.limits.high]).all() and not self.limits.free(self.runs.values).any()
        )

    def at_either_limit(self, predictions: Floats) -> Floats:
        """Each of the `(..., points, 1)` predictions at one limit or the other, in shares that keep their mean."""
        low, high = self.limits.low, self.limits.high
        lots = (np.arange(1, predictions.shape[-2] + 1)[:, None] * _GOLDEN_RATIO) % 1
        return np.where(predictions > low + lots * (high - low), high, low)


class ChainOver(Chain):
    scatters = True
    levels: list[LevelOver]  # type: ignore[assignment]

    def __init__(self, chain: Chain, relevances: Sequence[Relevance]) -> None:
        self.levels = [LevelOver(*pair) for pair in zip(chain.levels, relevances, strict=True)]
        self._offsets = [np.zeros((1 + REPLICATES, 1, len(level.centre))) for level in self.levels]

    def values(self, quadrature: Quadrature) -> Floats:
        """`(points, outputs)`: the truth without its replicates, and without any correction, which is far quicker."""
        below: list[Floats] = []
        for level in self.levels:
            cheaper = estimates_of(below, len(quadrature.weights), level)
            scatter = 0 if level.is_binary else level.scatter(quadrature, cheaper, 0)
            below.append(level.limits.clipped(level(quadrature.coordinates, cheaper, 0) + scatter))
        return below[-1][0]

    def _integrate(self, quadrature: Quadrature) -> None:
        self.quadrature, weights = quadrature, quadrature.weights
        below: list[Floats] = []
        for index, level in enumerate(self.levels):
            runs, predictions = level.runs, replicates_of(level, quadrature.coordinates, below)
            gap = runs.share * np.subtract(*sample_means(level)) if runs.share else 0 * predictions[:, 0]
            if runs.failed is not None:
                gap += self._error_of_failures(level, runs.failed)
            self._offsets[index] = gap[:, None] / level.limits.free_share(predictions[0], weights)
            predictions += self._offsets[index]
            if not runs.share and level.is_binary:
                predictions = level.at_either_limit(predictions)
            elif not runs.share:
                predictions += level.scatter(quadrature, estimates_of(below, len(weights), level), REPLICATES)
            below.append(level.limits.clipped(predictions))
        self.predictions = below[-1]
