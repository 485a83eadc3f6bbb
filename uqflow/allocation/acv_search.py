"""A bounded search over the models and recursion trees of ACV, which sizes many trees at once.

A tree has `(groups,)` counts n and costs c, and the sets z_i and z_i* of `acv`, with z_0* empty. For each output, with
rho the `(models, models)` correlations,

    A_ig = [g in z_i]/|z_i| - [g in z_i*]/|z_i*|            `per_sample`
    K_ij = rho_ij Σ_g n_g A_ig A_jg                         `covariance`
    V    = min alphaᵀ K alpha, with alpha_0 = 1             in units of the truth's variance
    n_g  ← max(floor_g, t sqrt(v_g/c_g))                    v_g = -n_g² dV/dn_g, and t sets the spending

Fitting k weights with f degrees of freedom multiplies V by (1 + k/(f - k - 2))². A tree's merit is the largest ratio of
a variance to its target or, for a tolerance, the cost at which that ratio is one.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from .._util.types import Floats, Members
from . import mfmc
from .acv import Tree, sample_sets
from .target import SLACK, VarianceTarget

_RIDGE = 1e-13
_LONGEST_START = 12


@dataclass(frozen=True)
class Sized:
    """A tree with nearly the best real counts. The lower its `merit`, the better."""

    tree: Tree
    counts: Floats
    merit: float


@dataclass(frozen=True)
class TreeSearch:
    """Models are the columns of the `(outputs, rows, models)` root, with the truth last.

    In a study, `spent` has bought the samples that are `held` by group, and those of the truth serve any group that has
    it. A new group takes at least `least` samples, and the root was estimated with `freedom` degrees of freedom.
    """

    root: Floats
    costs: Floats
    target: VarianceTarget
    least: int = 1
    spent: float = 0
    held: Mapping[Members, int] = field(default_factory=dict)
    freedom: float = np.inf

    def run(self, families: Sequence[str], *, width: int, most_trees: int, steps: int) -> list[Sized]:
        """The affordable trees tried, best first. Each round tries the neighbours of each family's `width` best."""
        tried: dict[object, Sized] = {}
        expanded: set[Tree] = set()
        shapes = (Tree.chain, Tree.star)
        trees = [shape(family, chain) for chain in self._first_chains() for family in families for shape in shapes]
        while fresh := {key: tree for tree in trees if (key := tree.key) not in tried}:
            batch = list(fresh.values())[: most_trees - len(tried)]
            tried.update(zip(fresh, self.size(batch, steps), strict=False))
            if len(tried) >= most_trees:
                break
            ranked = [sized.tree for sized in sorted(tried.values(), key=lambda sized: sized.merit)]
            leaders = [
                Tree(family, tree.models, tree.parents)
                for family in families
                for tree in [tree for tree in ranked if tree.family == family or len(tree.models) <= 2][:width]
            ]
            trees = [near for tree in leaders if tree not in expanded for near in tree.neighbours(self.costs)]
            expanded.update(leaders)
        return sorted((sized for sized in tried.values() if np.isfinite(sized.merit)), key=lambda sized: sized.merit)

    def size(self, trees: Sequence[Tree], steps: int) -> list[Sized]:
        """Alternate between the best weights and the best counts, as `real_counts.relax` does for one design."""
        size = max(len(tree.models) for tree in trees)
        sets = np.array([sample_sets(tree.family, tree.parents, size) for tree in trees])
        models = np.array([tree.models + (0,) * (size - len(tree.models)) for tree in trees])
        members = sets.max(axis=1)
        used = members.max(axis=1) > 0
        costs = (self.costs[models][:, None] @ members)[:, 0]
        held = self._held(models, members)
        floors = np.maximum(held, self.least)
        sunk = self.spent - (held * costs).sum(axis=1)
        lowest, highest = (floors * costs).sum(axis=1), self.target.budget * SLACK - sunk
        correlation, scales = self._correlation()
        correlation = correlation[:, models[:, :, None], models[:, None, :]].swapaxes(0, 1)
        fitted = used.sum(axis=1) - 1
        scales = scales * (1 + fitted / np.maximum(self.freedom - fitted - 2, 0.1))[:, None] ** 2

        prices = np.where(used, costs, np.inf)
        spending = np.minimum(100 * lowest, highest) if self.target.sufficient else highest
        slopes, emphasis = 1 / prices, np.ones_like(scales)
        best_merits, best_counts = np.full(len(trees), np.inf), floors
        for _ in range(steps):
            counts = _spread(slopes, costs, floors, spending)
            variances, terms = _linearize(sets, correlation, counts)
            ratios = variances * scales
            merits = ratios.max(axis=1)
            if self.target.sufficient:
                cost = (counts * costs).sum(axis=1)
                spending = np.clip(cost * merits, lowest, highest)
                merits = sunk + np.maximum(cost * merits, lowest)
            best_counts = np.where((merits < best_merits)[:, None], counts, best_counts)
            best_merits = np.minimum(merits, best_merits)
            emphasis = emphasis * np.maximum(ratios / (ratios.max(axis=1, keepdims=True) + 1e-300), 1e-3)
            slopes = np.sqrt((((emphasis * scales)[:, None] @ terms)[:, 0] + 1e-300) / prices)
        best_merits[lowest > highest] = np.inf
        return [
            Sized(tree, counts[: len(tree.models)], merit)
            for tree, counts, merit in zip(trees, best_counts, best_merits.tolist(), strict=True)
        ]

    def _first_chains(self) -> list[Members]:
        """The truth alone, MFMC's choice, a spread of models by falling cost, and those in use by their runs."""
        truth = len(self.costs) - 1
        runs = [sum(count for group, count in self.held.items() if model in group) for model in range(truth + 1)]
        return [
            (truth,),
            tuple(mfmc.best_chain(mfmc.unexplained_shares(self.root).mean(axis=0), self.costs)),
            (truth, *sorted(range(truth), key=lambda model: -self.costs[model])[:: 1 + truth // _LONGEST_START]),
            (truth, *sorted((model for model in range(truth) if runs[model] > runs[truth]), key=runs.__getitem__)),
        ]

    def _correlation(self) -> tuple[Floats, Floats]:
        """The `(outputs, models, models)` correlations, and the truth's variances relative to their targets."""
        norms = np.linalg.norm(self.root, axis=-2, keepdims=True)
        unit = self.root / np.where(norms > 0, norms, 1)
        return unit.mT @ unit + _RIDGE * np.eye(len(self.costs)), norms[:, 0, -1] ** 2 / self.target.variances

    def _held(self, models: np.ndarray, members: Floats) -> Floats:
        held = np.zeros(models.shape)
        codes = (2.0 ** models[:, None] @ members)[:, 0]
        for group, count in self.held.items():
            held[codes == sum(2.0**model for model in group)] = count
            if len(group) == len(self.costs):
                held[:, 0] = np.maximum(held[:, 0], count)
        return held


def _spread(slopes: Floats, costs: Floats, floors: Floats, spending: Floats) -> Floats:
    """`(trees, groups)` counts max(floor, t slope) that cost `spending`. Each pass puts more groups on their floors."""
    resting = np.zeros(slopes.shape, dtype=bool)
    while True:
        left = spending - (floors * costs * resting).sum(axis=1)
        rising = (slopes * costs * ~resting).sum(axis=1)
        counts = slopes * np.divide(left, rising, out=np.zeros_like(left), where=rising > 0)[:, None]
        if not ((counts < floors) & ~resting & (costs > 0)).any():
            return np.where(resting, floors, np.maximum(counts, floors))
        resting |= counts < floors


def _linearize(sets: Floats, correlation: Floats, counts: Floats) -> tuple[Floats, Floats]:
    """`DesignVariance.linearize` for many trees, from correlations: fast, and precise enough to rank them."""
    totals = np.maximum(sets @ counts[:, None, :, None], 1)
    means = sets / totals
    per_sample = means[:, 0] - means[:, 1]
    covariance = correlation * ((per_sample * counts[:, None]) @ per_sample.mT)[:, None]
    size = counts.shape[1]
    unused = np.eye(size - 1) * (1 - sets[:, 0, 1:].max(axis=-1))[:, None, None]
    alpha = np.ones(covariance.shape[:-1])[..., None]
    alpha[..., 1:, :] = -np.linalg.solve(covariance[..., 1:, 1:] + unused, covariance[..., 1:, :1])
    weights = alpha * per_sample[:, None]
    pulls = correlation @ weights
    direct = (weights * pulls).sum(axis=-2)
    variances = np.maximum((direct * counts[:, None]).sum(axis=-1), 0)
    # A further sample adds its own variance, and thins the weight of every sample that it is pooled with.
    loads = (alpha * pulls * counts[:, None, None])[:, None]
    thinning = ((loads * means[:, :, None]).sum(axis=-1, keepdims=True) * means[:, :, None]).sum(axis=-2)
    gains = 2 * (thinning[:, 0] - thinning[:, 1]) - direct
    return variances, np.maximum(gains, 0.01 * np.abs(direct)) * counts[:, None] ** 2
