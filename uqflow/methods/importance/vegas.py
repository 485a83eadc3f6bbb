"""A proposal for a peaked integrand: the separable grid of VEGAS (Lepage 1978).

Along each input, bins of equal probability under the proposal narrow where the integrand is large.

With a trial's `(estimands, n)` contributions h, its `(n,)` weights w, and n_b samples in bin b of an input's B,

    terms     t = (Σ_estimands (h w)² / mean (h w)²)^power,  with power < 1 while few samples count
    means     M_b = (mean of t in bin b) / mean t
    real      λ = 1 - by_chance / excess,  or 0 if chance explains the excess
    weights   W_b = √(1 + λ (M_b - 1)) + 0.05,  with M_b smoothed over its neighbours

where excess = Σ_b n_b (M_b - 1)² and by_chance = (B - 1) var t / (mean t)². The `(d, B + 1)` edges then move so that
the bins hold equal shares of W. At the end, each input's density q becomes (q + 0.03) / 1.03.
"""

from __future__ import annotations

import numpy as np

from ..._util.types import Floats, Integers
from ...placement.proposal import effective_count
from ...placement.vegas_grid import VegasGrid
from ...problem.marginals import Transform
from ...record.request import Rounds
from .trials import Trials

_MOST_ROUNDS, _SETTLED_ROUNDS, _LEAST_HITS = 10, 2, 5
_SAMPLES_PER_BIN, _LEAST_BINS, _MOST_BINS = 20, 6, 64
# A peak that few samples have hit is flattened until this share of them count, and so approached over several rounds.
_LEAST_EFFECTIVE_SHARE = 0.08
_LEAST_WEIGHT_KEPT, _DEFENSIVE_SHARE = 0.05, 0.03


def fit_grid(trials: Trials, inputs: Transform) -> Rounds[VegasGrid | None]:
    """`None` if the integrand is zero at nearly all of the first samples, which leaves too little to go by."""
    dimension = trials.dimension
    grid, settled = VegasGrid(inputs, np.tile([0.0, 1.0], (dimension, 1))), 0
    for number in range(_MOST_ROUNDS):
        if settled == _SETTLED_ROUNDS or (trial := (yield from trials.of(grid))) is None:
            break
        if grid.edges.shape[1] == 2:
            bins = int(np.clip(len(trial.weights) // _SAMPLES_PER_BIN, _LEAST_BINS, _MOST_BINS))
            grid = grid.moved(np.ones((dimension, 1)), bins)
        terms = np.abs(trials.guide.contributions(trial.values, trial.weights)) * trial.weights
        terms = np.square(terms / np.maximum(terms.max(axis=1, keepdims=True), 1e-300))
        terms = (terms / np.maximum(terms.mean(axis=1, keepdims=True), 1e-300)).sum(axis=0)
        if number == 0 and np.count_nonzero(terms) < _LEAST_HITS:
            return None
        if not terms.any():
            continue
        power = next((p for p in 0.7 ** np.arange(24) if _counts_enough(terms**p)), 0.7**24)
        weights = _weights(grid.bins(trial.points), terms**power, bins)
        grid, settled = grid.moved(weights, bins), settled + (power == 1 or not np.ptp(weights))
    widths = np.diff(grid.edges)
    return grid.moved(1 / widths.shape[1] + _DEFENSIVE_SHARE * widths, widths.shape[1])


def _counts_enough(terms: Floats) -> bool:
    return effective_count(terms) >= min(_LEAST_EFFECTIVE_SHARE * len(terms), 0.5 * np.count_nonzero(terms))


def _weights(chosen: Integers, terms: Floats, bins: int) -> Floats:
    """The best weight of each bin is the root of its mean squared term. What chance would explain is left out."""
    counts = np.array([np.bincount(column, minlength=bins) for column in chosen.T], dtype=float)
    sums = np.array([np.bincount(column, terms / terms.mean(), bins) for column in chosen.T])

    def smoothed(by_bin: Floats) -> Floats:
        padded = np.pad(by_bin, [(0, 0), (1, 1)], mode="edge")
        return padded[:, :-2] + 4 * by_bin + padded[:, 2:]

    excess = (np.square(sums - counts) / np.maximum(counts, 1)).sum(axis=1, keepdims=True)
    by_chance = terms.var() / terms.mean() ** 2 * (bins - 1)
    real = (excess > by_chance * (1 + 2.5 * np.sqrt(2 / bins))) * (1 - by_chance / np.maximum(excess, 1e-300))
    means = 1 + real * (smoothed(sums - counts) / np.maximum(smoothed(counts), 1))
    return np.sqrt(np.maximum(means, 0)) + _LEAST_WEIGHT_KEPT
