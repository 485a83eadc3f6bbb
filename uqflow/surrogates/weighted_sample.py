"""The truth's distribution, as a chain of surrogates and its runs estimate it: values with masses of either sign.

The predictions on the quadrature lack the spread that the surrogates miss. Each level's runs put that back, as a
level of multilevel Monte Carlo would: mass is added at a run, and taken away at its prediction by a fit without it.
These pairs are noisy, so they count only as far as the missing spread would matter.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import tuning
from .._util.types import Floats
from .chain import Chain, Level
from .replication import net_variance, signs

_QUADRATURE_SOURCE = 1000
_NEGLIGIBLE_STRENGTH = 0.02
# In standard errors: a shift of this size counts by half.
_CLEAR_SHIFT = 1.0


@dataclass(frozen=True)
class Pairs:
    """The truth's `(n, outputs)` predictions from a level's runs, and from that level's predictions of them."""

    level: Level
    from_runs: Floats
    from_fits: Floats

    @classmethod
    def of(cls, chain: Chain, level: Level) -> Pairs:
        runs, drawn = level.runs, len(level.residuals)
        values = runs.values[:drawn]
        # Leaving a run out moves even a plain average, by a share 1/n of the residual. That is no spread of the output.
        residuals = level.residuals * (1 - 1 / drawn)
        fits = values - residuals + runs.weights @ residuals
        given = (np.dstack([runs.cheaper[:drawn], own]) for own in (values, fits))
        from_runs, from_fits = (chain.truth(runs.coordinates[:drawn], own) for own in given)
        # The pairs move the mean only through a finer model that is curved in this one. Chance is taken out.
        differences = from_runs - from_fits
        mean = runs.weights @ differences
        chance = np.square(runs.weights) @ np.square(differences - mean) + 1e-300
        return cls(level, from_runs, from_fits + mean * chance / (chance + np.square(mean) / _CLEAR_SHIFT**2))

    def atoms(self, replicate: int, resolution: Resolution) -> tuple[Floats, Floats]:
        weights, differences, first = self.level.runs.weights, self.from_runs - self.from_fits, slice(resolution.most)
        masses = _moved(weights, self.level.sample_signs[replicate], resolution)
        shift = masses @ differences[first] - weights @ differences  # the predictions carry the error of the mean
        return np.vstack([self.from_runs[first], self.from_fits[first] + shift]), np.concatenate([masses, -masses])

    @property
    def strength(self) -> float:
        """From 0 to 1. Without the pairs there is a bias of the order of the unexplained share of the variance, and
        the standard error is the root of that share over n. Values that recur are missed by any smooth fit."""
        values, n, share = self.level.runs.values[: len(self.from_runs)], len(self.from_runs), self.level.unexplained
        if share > 1e-12 and len(np.unique(values[:, 0])) < 0.9 * n:
            return 1.0
        strength = n * share / (n * share + tuning.RESIDUAL_TRUST * (1 - share))
        return strength if strength > _NEGLIGIBLE_STRENGTH else 0.0


@dataclass(frozen=True)
class Resolution:
    """Take at `most` so many atoms of each kind, and let their replicates show the error of taking `due` of them."""

    most: int = 2**30
    due: int = 2**30


class WeightedSample:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.pairs = [Pairs.of(chain, level) for level in chain.levels]
        self.strengths = np.array([pairs.strength for pairs in self.pairs])
        self._quadrature_signs = signs(len(chain.quadrature.masses), _QUADRATURE_SOURCE)

    def atoms(self, replicate: int, resolution: Resolution, strengths: Floats | None = None) -> tuple[Floats, Floats]:
        """`(atoms, outputs)` values and their masses. Replicate 0 is the estimate itself."""
        whole, predictions = self.chain.quadrature.masses, self.chain.predictions[replicate]
        first = slice(resolution.most)
        # Fewer points still have the mean of them all.
        shift = whole @ predictions - whole[first] @ predictions[first] / whole[first].sum()
        values, masses = [predictions[first] + shift], [_moved(whole, self._quadrature_signs[replicate], resolution)]
        for pairs, strength in zip(self.pairs, self.strengths if strengths is None else strengths, strict=True):
            if strength:
                own_values, own_masses = pairs.atoms(replicate, resolution)
                values.append(own_values)
                masses.append(strength * own_masses)
        return np.vstack(values), np.concatenate(masses)

    @cached_property
    def moments(self) -> tuple[Floats, Floats]:
        """The `(1 + REPLICATES, outputs)` means and their covariances.

        These are smooth integrals, of which the quadrature's error is smaller than its blocks suggest.
        """
        whole, predictions = self.chain.quadrature.masses, self.chain.predictions
        centre = whole @ predictions[0]
        scales = [np.sqrt(net_variance((predictions[0, :, 0] - centre[0]) ** power, whole)[1]) for power in (1, 2)]
        means, covariances = [], []
        for replicate, own_signs in enumerate(self._quadrature_signs):
            values = predictions[replicate] - centre
            of_mean, of_squares = (_moved(whole, scale * own_signs, Resolution()) for scale in scales)
            mean, squares = of_mean @ values, values.T * of_squares @ values
            for pairs, strength in zip(self.pairs, self.strengths, strict=True):
                if strength:
                    values, masses = pairs.atoms(replicate, Resolution())
                    mean = mean + strength * masses @ values
                    squares += strength * (values - centre).T * masses @ (values - centre)
            means.append(centre + mean)
            covariances.append(squares - np.outer(mean, mean))
        return np.array(means), np.array(covariances)


def _moved(masses: Floats, own_signs: Floats, resolution: Resolution) -> Floats:
    """The first masses, moved by their signs, with a sum of one."""
    n, count = len(masses), min(len(masses), resolution.most)
    stride = 2 ** int(np.log2(n / count))  # so that fewer points still fall into many blocks
    own_signs = own_signs[::stride][:count] * np.sqrt(count / min(n, resolution.due))
    first = masses[:count] / masses[:count].sum()
    return first * (1 + own_signs - first @ own_signs)
