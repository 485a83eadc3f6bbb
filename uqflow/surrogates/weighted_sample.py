"""The truth's distribution, as a chain of surrogates and its runs estimate it: values with masses of either sign.

The predictions on the quadrature lack the spread that the surrogates miss. Each level's runs put that back, as a
level of multilevel Monte Carlo would: mass is added at a run, and taken away at its prediction by a fit without it.
These pairs are noisy, so they count only as far as the missing spread would matter.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from . import tuning
from .chain import Chain, Level
from .replication import signs

_QUADRATURE_SOURCE = 1000
_NEGLIGIBLE_STRENGTH = 0.02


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
        fits = values - level.residuals + runs.weights @ level.residuals
        given = (np.dstack([runs.cheaper[:drawn], own]) for own in (values, fits))
        return cls(level, *(chain.truth(runs.coordinates[:drawn], own) for own in given))

    @property
    def strength(self) -> float:
        """From 0 to 1. Without the pairs there is a bias of the order of the unexplained share of the variance, and
        the standard error is the root of that share over n. Values that recur are missed by any smooth fit."""
        values, n, share = self.level.runs.values[: len(self.from_runs)], len(self.from_runs), self.level.unexplained
        if share > 1e-12 and len(np.unique(values[:, 0])) < 0.9 * n:
            return 1.0
        strength = n * share / (n * share + tuning.RESIDUAL_TRUST * (1 - share))
        return strength if strength > _NEGLIGIBLE_STRENGTH else 0.0


class WeightedSample:
    def __init__(self, chain: Chain) -> None:
        self.chain = chain
        self.pairs = [Pairs.of(chain, level) for level in chain.levels]
        self._quadrature_signs = signs(len(chain.quadrature.masses), _QUADRATURE_SOURCE)

    @property
    def strengths(self) -> Floats:
        return np.array([pairs.strength for pairs in self.pairs])

    def atoms(self, replicate: int, strengths: Sequence[float] | Floats, most: int, due: int) -> tuple[Floats, Floats]:
        """`(atoms, outputs)` values and their masses, with at `most` so many of each kind. Replicate 0 is the estimate.

        The replicates show the error of an estimate that takes `due` of each kind.
        """
        masses = _replicated(self.chain.quadrature.masses, self._quadrature_signs[replicate], most, due)
        predictions = self.chain.predictions[replicate]
        if most < len(predictions):  # the mean is known from them all
            whole = self.chain.quadrature.masses @ predictions
            predictions = (
                predictions[:most]
                + whole
                - _replicated(self.chain.quadrature.masses, 0, most, due) @ predictions[:most]
            )
        values, all_masses = [predictions], [masses]
        for pairs, strength in zip(self.pairs, strengths, strict=True):
            if strength:
                weights, differences = pairs.level.runs.weights, pairs.from_runs - pairs.from_fits
                own = _replicated(weights, pairs.level.sample_signs[replicate], most, due)
                # The predictions carry the error of the mean already.
                shift = own @ differences[:most] - weights @ differences
                values += [pairs.from_runs[:most], pairs.from_fits[:most] + shift]
                all_masses += [strength * own, -strength * own]
        return np.vstack(values), np.concatenate(all_masses)


def _replicated(masses: Floats, own_signs: Floats | int, most: int, due: int) -> Floats:
    """The first masses, moved by their signs and scaled to a sum of one."""
    n = len(masses)
    if isinstance(own_signs, np.ndarray):
        stride = 2 ** int(np.log2(max(n / most, 1)))  # so that fewer points still fall into many blocks
        own_signs = own_signs[::stride][: min(n, most)] * np.sqrt(min(n, most) / min(n, due))
    moved = masses[:most] / masses[:most].sum()
    return moved * (1 + own_signs - moved @ (own_signs + np.zeros_like(moved)))
