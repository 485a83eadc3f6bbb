"""The groups worth considering for MLBLUE, and a certified bound on what any groups can achieve.

With s, r, P_g and Psi as in `blue`, c_g a group's cost, and any `(rows,)` vector z, every linear unbiased estimator has

    variance × cost ≥ s (rᵀz)² / max_g (|P_g z|²/c_g)

where the maximum is over all subsets of the models. At the optimum's own z = Psi^-1 r the bound is attained. A few
models have all their subsets listed. For more, branch and bound finds those whose `worth`, s |P_g z|²/c_g, beats that
of the groups in hand, and they are added in rounds.
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats, Mask
from .blue import BlueProblem, CandidateGroups, all_masks, distinct, optimize
from .target import VarianceTarget

_MOST_ENUMERATED = 12
_ROUNDS = 16
# Groups that beat those in hand by less than this are not looked for, and the bound gives up as much.
_MARGIN = 1e-3
_LOOSEST = 1.05
_NARROW, _WIDE = 64, 2048


def certified_pool(problem: BlueProblem) -> tuple[CandidateGroups, float | None]:
    """Groups that hold the real optimum of one output, and a lower bound on variance times cost if one is proved."""
    models = len(problem.costs)
    if models <= _MOST_ENUMERATED:
        pool = problem.pool(all_masks(models))
        _, dual, worth = _solve(pool, 1e-7)
        return pool, _bound(pool, dual, worth.max())

    ranks = np.argsort(np.argsort(problem.costs, kind="stable"))
    runs = [(low <= ranks) & (ranks <= high) for high in range(models) for low in {0, max(high - 1, 0), high}]
    pool = problem.pool(distinct(np.array([*runs, *(run | (np.arange(models) == models - 1) for run in runs)])))
    counts, dual, worth = _solve(pool, _MARGIN / 10)
    for _ in range(_ROUNDS):
        ranked = pool.masks[np.argsort(-counts * pool.costs, kind="stable")]
        enough = worth.max() * (1 + _MARGIN)
        nearby = problem.pool(
            distinct(np.vstack([_branch(problem, dual, enough, _NARROW)[0], neighbours(ranked[: models // 2])]))
        )
        nearby_worth = nearby.gains(dual)[0] / nearby.costs
        found = nearby.masks[np.argsort(-nearby_worth, kind="stable")[: 2 * models]]
        if nearby_worth.max() <= enough and not len(found := _branch(problem, dual, enough, _WIDE)[0]):
            break
        # Unused groups stay, since they pin down the dual point for the models that are not sampled.
        pool = problem.pool(distinct(np.vstack([ranked[: 2 * models], found, pool.masks])))
        counts, dual, worth = _solve(pool, _MARGIN / 10, np.arange(len(pool.masks)) < 4 * models)
    # Any dual point gives a bound once its best group is known, but far from the optimum it says little.
    enough = worth.max() * (1 + _MARGIN)
    found, complete = _branch(problem, dual, enough, _WIDE)
    pool = problem.pool(distinct(np.vstack([pool.masks, found])))
    most = max(enough, (pool.gains(dual)[0] / pool.costs).max())
    return pool, _bound(pool, dual, most * (1 + _MARGIN)) if complete and most <= _LOOSEST * enough else None


def neighbours(masks: Mask) -> Mask:
    """Each group with one model added or removed."""
    return (masks[:, None] ^ np.eye(masks.shape[1], dtype=bool)).reshape(-1, masks.shape[1])


def _solve(pool: CandidateGroups, precision: float, likely: Mask | None = None) -> tuple[Floats, Floats, Floats]:
    """The best real counts, their dual point, and each group's gain per cost there."""
    target = VarianceTarget(pool.problem.scales, pool.problem.costs[-1])
    counts = optimize(pool, np.zeros(len(pool.costs)), pool.costs, target, precision, likely)
    dual = pool.dual(counts)
    return counts, dual, pool.gains(dual)[0] / pool.costs


def _bound(pool: CandidateGroups, dual: Floats, worth: float) -> float:
    return float(((dual * pool.truth).sum() * pool.problem.scales[0]) ** 2 / worth)


def _branch(problem: BlueProblem, dual: Floats, enough: float, width: int) -> tuple[Mask, bool]:
    """The best groups whose gain per cost exceeds `enough`, and whether none better can have been missed.

    Models are kept or removed, costliest first. Removing one never raises the gain, so a branch ends when its gain
    cannot pay for the models already kept. Beyond `width` open branches, only the most promising go on.
    """
    order = np.argsort(-problem.costs, kind="stable")
    # Removing a model projects out the direction that is orthogonal to all the others.
    vectors = np.vstack([np.linalg.inv(problem.columns[0])[order], dual[0].T * np.sqrt(problem.scales[0])])[None]
    masks, kept_cost, complete = np.ones((1, len(order)), dtype=bool), np.zeros(1), True
    for model in order:
        normal, vectors = vectors[:, :1] / np.linalg.norm(vectors[:, :1], axis=-1, keepdims=True), vectors[:, 1:]
        vectors = np.concatenate([vectors, vectors - (vectors @ normal.mT) * normal])
        masks = np.vstack([masks, masks & (np.arange(len(order)) != model)])
        kept_cost = np.concatenate([kept_cost + problem.costs[model], kept_cost])
        gains = np.square(vectors[:, -1]).sum(axis=-1)
        alive = np.flatnonzero((gains > enough * kept_cost) & masks.any(axis=1))
        alive = alive[np.argsort(-gains[alive] / (masks[alive] @ problem.costs), kind="stable")]
        complete &= len(alive) <= width or model == order[-1]
        vectors, masks, kept_cost = vectors[alive[:width]], masks[alive[:width]], kept_cost[alive[:width]]
    return masks[: 4 * len(order)], bool(complete)
