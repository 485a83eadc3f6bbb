"""The truth's distribution, as a chain of surrogates and its runs estimate it: support points with signed weights.

The `(points, outputs)` predictions g on the quadrature, with weights v, lack the spread that the surrogates miss. Each
level's n runs, with weights w, put that back, as a level of multilevel Monte Carlo would. With δ(y) a unit weight at y,

    distribution = Σ_j v_j δ(g_j) + Σ_levels λ Σ_i w_i (δ(a_i) - δ(b_i))
    λ = n u/(n u + `RESIDUAL_TRUST` (1 - u))

where a, `from_runs`, is the truth as predicted from run i, and b, `from_fits`, the same from the run's prediction by a
fit without it. These pairs are noisy, so their shrinkage factor λ follows the level's unexplained share u of the
variance. A replicate with signs s has predictions of its own, and moves any weights w to w_i (1 + s_i - wᵀs).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tuning
from .._util.types import Floats
from .chain import Chain
from .level import Level
from .limits import Limits
from .replication import net_variance, signs

_QUADRATURE_SOURCE = 1000
_NEGLIGIBLE_SHRINKAGE_FACTOR = 0.02
# In standard errors: a shift of this size counts by half.
_CLEAR_SHIFT = 1.0


@dataclass(frozen=True)
class Pairs:
    """The truth's `(n, outputs)` predictions from a level's runs, and from that level's predictions of them."""

    level: Level
    from_runs: Floats
    from_fits: Floats
    limits: Limits

    @classmethod
    def of(cls, chain: Chain, level: Level) -> Pairs:
        runs, drawn = level.runs, len(level.residuals)
        values = runs.values[:drawn]
        # Leaving a run out moves even a plain average, by its weight times the residual. That is no spread.
        residuals = level.residuals * (1 if level.limits else 1 - runs.weights[:, None])
        fits = level.limits.shifted(values - residuals, runs.weights, runs.weights @ residuals)
        given = (np.dstack([runs.cheaper[:drawn], own]) for own in (values, fits))
        from_runs, from_fits = (chain.truth(runs.coordinates[:drawn], own) for own in given)
        # The pairs move the mean only through a finer model that is curved in this one. Chance is taken out.
        differences = from_runs - from_fits
        mean = runs.weights @ differences
        chance = np.square(runs.weights) @ np.square(differences - mean) + 1e-300
        limits, shift = chain.levels[-1].limits, mean * chance / (chance + np.square(mean) / _CLEAR_SHIFT**2)
        return cls(level, from_runs, limits.shifted(from_fits, runs.weights, shift), limits)

    def support(self, replicate: int, resolution: Resolution) -> tuple[Floats, Floats]:
        weights, differences, first = self.level.runs.weights, self.from_runs - self.from_fits, slice(resolution.most)
        point_weights = _moved(weights, self.level.sample_signs[replicate], resolution)
        # The predictions carry the error of the mean.
        shift = point_weights @ differences[first] - weights @ differences
        fits = self.limits.shifted(self.from_fits[first], weights[first], shift)
        return np.vstack([self.from_runs[first], fits]), np.concatenate([point_weights, -point_weights])

    @property
    def shrinkage_factor(self) -> float:
        """From 0 to 1. Without the pairs there is a bias of the order of the unexplained share of the variance, and
        the standard error is the root of that share over n. Values that recur are missed by any smooth fit."""
        values, n, share = self.level.runs.values[: len(self.from_runs)], len(self.from_runs), self.level.unexplained
        if share > 1e-12 and len(np.unique(values[:, 0])) < 0.9 * n:
            return 1.0
        shrinkage_factor = n * share / (n * share + tuning.RESIDUAL_TRUST * (1 - share))
        return shrinkage_factor if shrinkage_factor > _NEGLIGIBLE_SHRINKAGE_FACTOR else 0.0


@dataclass(frozen=True)
class Resolution:
    """Take at `most` so many support points of each kind; their replicates show the error of taking `due` of them."""

    most: int = 2**30
    due: int = 2**30


class WeightedSample:
    """If it is `of_event`, a level whose runs were mostly chosen has no pairs. Its few others would only add noise."""

    def __init__(self, chain: Chain, *, of_event: bool) -> None:
        self.chain = chain
        self.pairs = [Pairs.of(chain, level) for level in chain.levels]
        needs_share = of_event or chain.scatters
        self.shrinkage_factors = np.array(
            [0.0 if needs_share and not pairs.level.runs.share else pairs.shrinkage_factor for pairs in self.pairs]
        )
        self._quadrature_signs = signs(len(chain.quadrature.weights), _QUADRATURE_SOURCE)

    def support(
        self, replicate: int, resolution: Resolution, shrinkage_factors: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """`(support, outputs)` values and their weights. Replicate 0 is the estimate itself."""
        whole, predictions = self.chain.quadrature.weights, self.chain.predictions[replicate]
        first = slice(resolution.most)
        # Fewer points still have the mean of them all.
        shift = whole @ predictions - whole[first] @ predictions[first] / whole[first].sum()
        values = [self.chain.levels[-1].limits.shifted(predictions[first], whole[first], shift)]
        weights = [_moved(whole, self._quadrature_signs[replicate], resolution)]
        for pairs, shrinkage_factor in zip(
            self.pairs, self.shrinkage_factors if shrinkage_factors is None else shrinkage_factors, strict=True
        ):
            if shrinkage_factor:
                own_values, own_weights = pairs.support(replicate, resolution)
                values.append(own_values)
                weights.append(shrinkage_factor * own_weights)
        return np.vstack(values), np.concatenate(weights)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The `(1 + REPLICATES, outputs)` means and their covariances.

        These are smooth integrals, of which the quadrature's error is smaller than its blocks suggest.
        """
        whole, predictions = self.chain.quadrature.weights, self.chain.predictions
        centre = whole @ predictions[0]
        scales = [np.sqrt(net_variance((predictions[0, :, 0] - centre[0]) ** power, whole)[1]) for power in (1, 2)]
        means, covariances = [], []
        for replicate, own_signs in enumerate(self._quadrature_signs):
            values = predictions[replicate] - centre
            of_mean, of_squares = (_moved(whole, scale * own_signs, Resolution()) for scale in scales)
            mean, squares = of_mean @ values, values.T * of_squares @ values
            for pairs, shrinkage_factor in zip(self.pairs, self.shrinkage_factors, strict=True):
                if shrinkage_factor:
                    values, weights = pairs.support(replicate, Resolution())
                    mean = mean + shrinkage_factor * weights @ values
                    squares += shrinkage_factor * (values - centre).T * weights @ (values - centre)
            means.append(centre + mean)
            covariances.append(squares - np.outer(mean, mean))
        return np.array(means), np.array(covariances)


def _moved(weights: Floats, own_signs: Floats, resolution: Resolution) -> Floats:
    """The first weights, moved by their signs, with a sum of one."""
    n, count = len(weights), min(len(weights), resolution.most)
    stride = 2 ** int(np.log2(n / count))  # so that fewer points still fall into many blocks
    own_signs = own_signs[::stride][:count] * np.sqrt(count / min(n, resolution.due))
    first = weights[:count] / weights[:count].sum()
    return first * (1 + own_signs - first @ own_signs)
