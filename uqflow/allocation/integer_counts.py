"""Whole sample counts under random sampling.

Rounding up breaks the budget and rounding down can drop the truth, so small counts are searched: every choice of
floor or ceiling, then exchanges between groups, with the large counts taking up what remains.

With `(groups,)` counts n and costs c, and `(outputs, groups)` terms v, the variance near n is a constant plus
Σ_g v_g/n_g. The counts that are `free` to take up the rest are multiplied by the lesser of

    affordable = (budget - Σ_others n_g c_g) / Σ_free n_g c_g           and then rounded down
    needed     = max_outputs S/(target - V(n) + S)                      and then rounded up; S = Σ_free v_g/n_g

The second applies only to a tolerance. Candidates are ranked by `VarianceTarget.score` of their exact variances V.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from .._util.types import Floats
from .target import SLACK, VarianceTarget

# Above this count, rounding changes a group's share of the variance too little to be worth a search.
LARGE = 64
_MOST_ENUMERATED = 8
# Exchanges are slow for many groups, so a plan within a study tries them on few.
_MOST_EXCHANGED, _MOST_EXCHANGED_QUICKLY = 24, 8
_LEAST_GAIN = 1e-5


@dataclass(frozen=True)
class Rounding:
    """`variances` maps `(candidates, groups)` counts to `(candidates, outputs)`; `terms` is its local model."""

    variances: Callable[[Floats], Floats]
    terms: Floats
    costs: Floats
    floors: Floats
    target: VarianceTarget

    def search(self, relaxed: Floats, *, thorough: bool = False) -> Floats:
        """The best whole counts found near the real optimum `relaxed`."""
        counts, _ = self._best(self._roundings(relaxed))
        coarse = (relaxed < LARGE) & (relaxed > self.floors)
        if thorough or (coarse.any() and len(counts) <= _MOST_EXCHANGED_QUICKLY):
            return self.improve(counts, thorough=thorough)
        return counts

    def improve(self, counts: Floats, *, thorough: bool = False) -> Floats:
        """Whole counts that are at least as good as the whole `counts`, by exchanges between groups."""
        if len(counts) <= _MOST_EXCHANGED:
            score = self._best(counts[None])[1] if thorough else np.inf
            for _ in range(100 if thorough else 2):
                better, better_score = self._best(self._exchanges(counts, (-2, -1, 1, 2) if thorough else (-1, 1)))
                settled = (better == counts).all() or score - better_score <= _LEAST_GAIN * abs(better_score)
                counts, score = better, better_score
                if settled:
                    break
        return counts

    def best_of(self, counts: Floats, moved: Floats, takers: np.ndarray) -> Floats:
        """`counts`, or the best of `moved` once the groups flagged in some row of `takers` have made up for it."""
        moved, free = np.repeat(moved, len(takers), axis=0), np.tile(takers, (len(moved), 1))
        return self._best(np.vstack([counts, self._rescale(np.maximum(moved, free), free)]))[0]

    def _best(self, candidates: Floats) -> tuple[Floats, float]:
        costs = candidates @ self.costs
        scores = np.full(len(costs), np.inf)
        valid = (costs > 0) & (costs <= self.target.budget * SLACK)
        if valid.any():
            scores[valid] = self.target.score(self.variances(candidates[valid]), costs[valid])
        # Scores that differ by rounding error alone must not pick different counts in different units.
        least = scores.min()
        best = np.argmax(scores <= least + 1e-12 * abs(least)) if np.isfinite(least) else np.argmin(costs)
        return candidates[best], float(scores[best])

    def _roundings(self, relaxed: Floats) -> Floats:
        low = np.maximum(np.floor(relaxed * SLACK), self.floors)
        fractional = np.flatnonzero((relaxed < LARGE) & (relaxed > low))
        searched = fractional[np.argsort(-self.costs[fractional], kind="stable")][
            : _MOST_ENUMERATED if len(relaxed) <= _MOST_EXCHANGED_QUICKLY else _MOST_ENUMERATED // 2
        ]
        candidates = np.tile(np.maximum(relaxed, low), (2 ** len(searched), 1))
        candidates[:, searched] = low[searched] + np.array(list(product((0, 1), repeat=len(searched))))
        free = relaxed > self.floors
        free[searched] = False
        if free.any():
            candidates = self._rescale(candidates, np.broadcast_to(free, candidates.shape))
        return np.vstack([candidates, np.ceil(relaxed), self._top_up(low[None], relaxed > 0), low])

    def _exchanges(self, counts: Floats, steps: tuple[int, ...]) -> Floats:
        """Step one group, and let one other group, or all the large ones, make up for it."""
        size = len(counts)
        unit = np.eye(size, dtype=bool)
        stepped = unit[counts < 4 * LARGE]
        moved = np.vstack([counts, *(counts + step * stepped for step in steps)])
        takers = np.vstack([unit, counts >= LARGE])
        free = (takers[None] & (moved == counts)[:, None]).reshape(-1, size)
        moved = np.repeat(moved, len(takers), axis=0)
        legal = (moved >= self.floors).all(axis=1)
        return np.vstack([counts, self._rescale(np.maximum(moved[legal], free[legal]), free[legal])])

    def _rescale(self, counts: Floats, free: np.ndarray) -> Floats:
        """Scale the `free` counts of each candidate to just meet the target, and make them whole."""
        counts = np.maximum(counts, self.floors)
        free_cost = (counts * free) @ self.costs
        with np.errstate(divide="ignore", invalid="ignore"):
            affordable = (self.target.budget * SLACK - counts @ self.costs + free_cost) / free_cost
            needed = np.full(len(counts), np.inf)
            if self.target.sufficient:
                share = self.target.ratios(np.where(free, 1 / counts, 0) @ self.terms.T)
                room = 1 - self.target.ratios(self.variances(counts)) + share
                needed = np.where(room > 0, share / room, np.inf).max(axis=1)
            factor = np.nan_to_num(np.minimum(affordable, needed), nan=1, posinf=1, neginf=1)[:, None]
        suffices = (needed < affordable)[:, None]
        whole = np.where(suffices, np.ceil(counts * factor / SLACK), np.floor(counts * factor))
        counts = np.maximum(np.where(free, whole, np.round(counts)), self.floors)
        return np.where(suffices, counts, self._top_up(counts, free))

    def _top_up(self, counts: Floats, free: np.ndarray) -> Floats:
        """Spend what rounding down left of the budget: one more sample where it helps most, then on the cheapest."""
        if not np.isfinite(self.target.budget):
            return counts
        counts, free = counts.copy(), np.broadcast_to(free, counts.shape)
        left = self.target.budget * SLACK - counts @ self.costs
        gains = (self.terms / self.target.variances[:, None]).sum(axis=0) / np.maximum(counts[0], 1) / (counts[0] + 1)
        steps = [(group, 1.0) for group in np.argsort(-gains / self.costs, kind="stable") if gains[group] > 0]
        for group, most in [*steps, (np.argmin(np.where(gains > 0, self.costs, np.inf)), np.inf)]:
            extra = np.clip(np.floor(left / self.costs[group]), 0, most) * (free[:, group] | (counts[:, group] > 0))
            counts[:, group] += extra
            left -= extra * self.costs[group]
        return counts
