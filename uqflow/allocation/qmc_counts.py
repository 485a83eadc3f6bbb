"""Sample counts under replicated samplers, where group g holds R_g randomizations of 2^m_g points.

With c the `(groups,)` costs, and T the `(outputs, groups, octaves)` table of one replicate's variance at fixed weights,

    V      = Σ_g T[g, m_g]/R_g                  cost = Σ_g c_g R_g 2^m_g
    gain_g = (T[g, m_g] - T[g, m_g + 1])/R_g / (c_g R_g 2^m_g)          of a doubling, per cost

Several outputs add their gains, each times its `emphasis`. Doubling the points gains most, but alone it can strand half
the budget. So the counts are first found by doublings alone, and then the number of replicates is searched too.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats, Integers
from .design_variance import OCTAVES, DesignVariance
from .target import SLACK, VarianceTarget

_ALTERNATIONS = 3
_LARGEST_FRONT = 400


@dataclass(frozen=True)
class QmcCountSearch:
    """Each group starts from `replicates` of 2^`octaves` points, and may reach 2^`top` and `most_replicates`."""

    system: DesignVariance
    costs: Floats
    replicates: Integers
    octaves: Integers
    top: int
    most_replicates: int
    target: VarianceTarget

    def relax(self) -> tuple[Floats, Floats]:
        """Real counts by doublings, the last doubling taken in part, and their variances."""
        even_shares = np.log2(self.costs.max() / self.costs) + self.octaves[np.argmax(self.costs)] + 2
        octaves = np.clip(even_shares, self.octaves, self.top)
        emphasis = 1 / self.target.variances
        several = len(self.target.ratios(self.target.variances)) > 1
        for _ in range(_ALTERNATIONS if self.system.design.directions or several else 1):
            previous = octaves
            octaves, variances = self._climb(self._table(octaves), emphasis)
            if not several and (np.rint(octaves) == np.rint(previous)).all():
                break
            ratios = self.target.by_output(self.target.ratios(variances))
            emphasis = emphasis * np.maximum(ratios / (ratios.max() or 1), 1e-3) ** 2
        return self.replicates * 2**octaves, variances

    def search(self, relaxed: Floats) -> tuple[Integers, Floats]:
        """The best (replicates, counts) within an octave of `relaxed`, by merging the groups' Pareto fronts."""
        centre = np.log2(relaxed / self.replicates)
        table = self.target.ratios(self._table(centre).T).T
        cost, ratios, choices = np.zeros(1), np.zeros((1, len(table))), np.zeros((1, 0, 2), dtype=int)
        least = self.costs * self.replicates * 2.0**self.octaves
        order = np.argsort(-self.costs * relaxed, kind="stable")
        for position, group in enumerate(order):
            lowest = int(centre[group] + 1e-9)
            octaves = sorted({self.octaves[group], *range(max(lowest - 2, self.octaves[group]), lowest + 3)})
            counts = range(self.replicates[group], max(self.most_replicates, self.replicates[group]) + 1)
            options = np.array([(count, octave) for octave in octaves if octave <= self.top for count in counts])
            cost = (cost[:, None] + self.costs[group] * options[:, 0] * 2.0 ** options[:, 1]).ravel()
            ratios = (ratios[:, None] + (table[:, group, options[:, 1]] / options[:, 0]).T).reshape(len(cost), -1)
            kept = _front(cost, ratios.max(axis=1), self.target.budget * SLACK - least[order[position + 1 :]].sum())
            earlier, chosen = np.divmod(kept, len(options))
            cost, ratios = cost[kept], ratios[kept]
            choices = np.concatenate([choices[earlier], options[chosen][:, None]], axis=1)
        best = choices[np.argmin(self.target.score_of(ratios.max(axis=1), cost))][np.argsort(order)]
        return best[:, 0], best[:, 0] * 2.0 ** best[:, 1]

    def _table(self, octaves: Floats) -> Floats:
        """`(outputs, groups, octave)`: one replicate's variance, under the weights that are best at `octaves`."""
        assert self.system.decay is not None
        weights = self.system.weights(self.replicates * 2 ** np.rint(octaves), self.replicates)
        return self.system.by_group(self.system.loads(weights)[..., None] * self.system.decay, axis=1)

    def _climb(self, table: Floats, emphasis: Floats) -> tuple[Floats, Floats]:
        """Double the group that gains most per cost, again and again, until the target is met."""
        groups = np.arange(len(self.costs))
        rungs = np.minimum(self.octaves[:, None] + np.arange(OCTAVES), self.top)
        variances = table[:, groups[:, None], rungs] / self.replicates[:, None]
        step_costs = (self.costs * self.replicates)[:, None] * 2.0 ** rungs[:, :-1]
        gains = np.minimum.accumulate(
            np.einsum("q,qgm->gm", emphasis, variances[..., :-1] - variances[..., 1:]) / step_costs, axis=1
        )
        order = np.argsort(-gains, axis=None, kind="stable")[: np.count_nonzero(gains > 0)]
        climbers = order // gains.shape[1]
        reached = np.vstack([np.zeros(len(groups), dtype=int), np.cumsum(climbers[:, None] == groups, axis=0)])
        path = variances[:, groups, reached].sum(axis=-1).T
        cost = step_costs[:, 0].sum() + np.concatenate([[0], np.cumsum(step_costs.ravel()[order])])
        ratio = self.target.ratio(path)
        ended = (cost > self.target.budget) | (self.target.sufficient & (ratio <= 1))
        last = int(np.argmax(ended)) if ended.any() else len(cost) - 1
        octaves = (self.octaves + reached[last]).astype(float)
        if last == 0 or not ended.any():
            return octaves, path[last]
        part = (self.target.budget - cost[last - 1]) / (cost[last] - cost[last - 1])
        if self.target.sufficient and ratio[last] <= 1:
            part = min(part, (ratio[last - 1] - 1) / (ratio[last - 1] - ratio[last]))
        octaves[climbers[last - 1]] -= 1 - np.log2(1 + part)
        return octaves, path[last - 1] + part * (path[last] - path[last - 1])


def _front(cost: Floats, ratio: Floats, budget: float) -> Integers:
    """The affordable options that no cheaper option beats, cheapest first."""
    order = np.argsort(cost, kind="stable")
    order = order[: max(np.searchsorted(cost[order], budget, side="right"), 1)]
    order = order[ratio[order] < np.concatenate([[np.inf], np.minimum.accumulate(ratio[order])[:-1]])]
    if len(order) > _LARGEST_FRONT:
        order = order[np.linspace(0, len(order) - 1, _LARGEST_FRONT).round().astype(int)]
    return order
