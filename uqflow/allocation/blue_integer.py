"""Whole sample counts for MLBLUE.

With V as in `blue`, and `(groups,)` counts n and costs c, the problem is

    minimize V(n) subject to Σ_g n_g c_g ≤ budget, or the cost subject to V(n) ≤ tolerance², over whole n ≥ 0

A fraction of a costly sample cannot be bought, and the best groups change once it is rounded. So the costly models
are made whole one at a time: a model's runs, Σ n_g over its groups, branch to the whole numbers below and above, and
the rest is solved again around them. The result is improved by moving samples. Its certificate is the bound of
`blue_bound` on variance × cost, divided by the budget or, if a tolerance was met, by the cost.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Mask
from .allocation import Allocation, KnownProblem
from .blue import BlueProblem, CandidateGroups, all_masks, as_masks, distinct, optimize
from .blue_bound import certified_pool, neighbours
from .design import best_linear, single
from .integer_counts import LARGE, Rounding
from .target import SLACK, VarianceTarget

_PRECISION = 1e-7
_FEW_MODELS, _MANY_MODELS = 5, 12
_BRANCHES = 3
_NEGLIGIBLE = 0.02


def allocate(problem: KnownProblem, rivals: Iterable[Allocation] = ()) -> Allocation:
    """The best whole allocation found over all groups, with its certificate. It is never behind any of `rivals`."""
    models, target = len(problem.costs), problem.target
    plain = problem.solve([single(models - 1)])
    if not plain.variance:
        return replace(plain, lower_bound=0.0)
    blue = BlueProblem.of(problem.root, problem.costs)
    pool, effort = certified_pool(blue)
    rivals = [plain, *rivals]
    rival = problem.best(rivals)
    starts = [_rounded(pool, counts, target) for counts in _dive(pool, target)]
    own = blue.pool(as_masks([group.models for group in rival.groups], models))
    starts.append((own, np.array([float(group.samples) for group in rival.groups])))
    found = [_improved(*start, target) for start in starts]
    if target.sufficient and models <= _MANY_MODELS:
        found.append(_undercut(pool, *_best(found, target), target))
    described = [problem.describe(best_linear(used.groups, {models - 1: 1.0}), counts) for used, counts in found]
    best = problem.best([*described, *rivals])
    if effort is None:
        return best
    met = target.sufficient and best.variance <= target.variances[0] * SLACK
    return replace(best, lower_bound=min(effort / (best.cost if met else target.budget), best.variance))


def _undercut(
    pool: CandidateGroups, used: CandidateGroups, counts: Floats, target: VarianceTarget
) -> tuple[CandidateGroups, Floats]:
    """With few samples, the best use of a slightly smaller budget may have other groups that meet the tolerance."""
    for _ in range(3 if counts.min() < 4 else 0):
        smaller = VarianceTarget(target.variances, 0.998 * float(counts @ used.costs))
        if _score(used, counts, target) > 0 or smaller.budget < pool.problem.costs[-1]:
            break
        options = [_improved(*_rounded(pool, real, smaller), smaller) for real in _dive(pool, smaller)]
        best = _best(options, smaller)
        if _score(*best, target) > 0:
            break
        used, counts = _improved(*best, target)
    return used, counts


@dataclass(frozen=True)
class _Branch:
    """`fixed` counts are whole and final, and `counts` are the best real ones that add to the `open` groups."""

    fixed: Floats
    open: Mask
    counts: Floats
    score: float


def _dive(pool: CandidateGroups, target: VarianceTarget) -> list[Floats]:
    """Counts in which the runs of each model, the truth and then the costliest first, are whole or many."""

    def solved(fixed: Floats, open_: Mask, likely: Mask | None = None) -> _Branch:
        rest = target.less(float(fixed @ pool.costs))
        open_ = open_ & (pool.costs <= rest.budget + target.budget * (SLACK - 1))
        counts = fixed
        if open_.any() and not (fixed.any() and _score(pool, fixed, target) < 0):
            counts = optimize(pool, fixed, np.where(open_, pool.costs, np.inf), rest, _PRECISION, likely)
            counts = _without_traces(pool, counts, fixed)
        return _Branch(fixed, open_, counts, _score(pool, counts, lenient))

    lenient = VarianceTarget(target.variances * (1 + 1e-4), target.budget * (1 + 1e-12), target.sufficient)
    truth = pool.masks.shape[1] - 1
    branches = [solved(np.zeros(len(pool.costs)), np.ones(len(pool.costs), dtype=bool))]
    for model in [truth, *np.argsort(-pool.problem.costs[:-1], kind="stable")]:
        children = []
        for branch in branches:
            deciding = branch.open & pool.masks[:, model]
            wanted = np.where(deciding, branch.counts, 0)
            total, open_ = wanted.sum(), branch.open & ~deciding
            if total >= LARGE and not ((wanted > _NEGLIGIBLE) & (wanted < LARGE)).any():
                children.append(branch)
            elif total < _NEGLIGIBLE and model != truth:
                children.append(replace(branch, open=open_))
            else:
                for whole in {max(np.floor(total), model == truth), np.floor(total) + 1}:
                    fixed = branch.fixed + _apportion(wanted, whole)
                    if fixed @ pool.costs <= target.budget * SLACK:
                        children.append(solved(fixed, open_, branch.counts > 0))
        branches = sorted(children, key=lambda branch: branch.score)[: _BRANCHES if truth < _MANY_MODELS else 1]
    return [np.where(branch.open & (branch.counts > 0.5), branch.counts, branch.fixed) for branch in branches]


def _without_traces(pool: CandidateGroups, counts: Floats, fixed: Floats) -> Floats:
    """The solver leaves a trace in every group. Those that add next to nothing to the information are removed."""
    leverages = (counts - fixed) * (pool.projectors * np.linalg.inv(pool.information(counts))).sum(axis=(1, 2, 3))
    spending = (counts - fixed) * pool.costs
    cleaned = np.where((leverages < 1e-3) & (spending < 1e-4 * spending.sum()), fixed, counts)
    if not (cleaned > fixed).any() or not cleaned @ pool.masks[:, -1]:
        return counts
    return fixed + (cleaned - fixed) * (spending.sum() / ((cleaned - fixed) @ pool.costs))


def _apportion(wanted: Floats, total: float) -> Floats:
    """Whole counts that sum to `total`, by largest remainders."""
    counts = np.floor(wanted)
    counts[np.argsort(counts - wanted, kind="stable")[: int(total - counts.sum())]] += 1
    return counts


def _score(pool: CandidateGroups, counts: Floats, target: VarianceTarget) -> float:
    return float(target.score(pool.variances(counts), counts @ pool.costs))


def _best(options: list[tuple[CandidateGroups, Floats]], target: VarianceTarget) -> tuple[CandidateGroups, Floats]:
    return min(options, key=lambda option: _score(option[0], option[1], target))


def _rounding(pool: CandidateGroups, counts: Floats, target: VarianceTarget) -> Rounding:
    terms = pool.gains(pool.dual(counts)) * counts**2
    return Rounding(pool.variances, terms, pool.costs, np.zeros(len(counts)), target)


def _rounded(pool: CandidateGroups, counts: Floats, target: VarianceTarget) -> tuple[CandidateGroups, Floats]:
    used, counts = pool.take(counts > 0), counts[counts > 0]
    return used, _rounding(used, counts, target).search(counts)


def _improved(pool: CandidateGroups, counts: Floats, target: VarianceTarget) -> tuple[CandidateGroups, Floats]:
    """Exchange samples among the groups in use and move them to similar groups, for as long as that helps."""
    score = _score(pool, counts, target)
    for _ in range(max(160 // len(pool.problem.costs), 4)):
        pool, counts = pool.take(counts > 0), counts[counts > 0]
        exchanged = _rounding(pool, counts, target).improve(counts)
        pool, counts = _moved(pool.take(exchanged > 0), exchanged[exchanged > 0], target)
        previous, score = score, _score(pool, counts, target)
        if not score < previous - 1e-5 * abs(score):
            break
    return pool.take(counts > 0), counts[counts > 0]


def _moved(pool: CandidateGroups, counts: Floats, target: VarianceTarget) -> tuple[CandidateGroups, Floats]:
    """The best result of trading samples of a small group for those of a similar group, or of adding one there."""
    models = pool.masks.shape[1]
    small = np.flatnonzero(counts < LARGE)[:12]
    if not len(small):
        return pool, counts
    similar = [
        all_masks(models) if models <= _FEW_MODELS else distinct(np.vstack([neighbours(mask[None]), pool.masks | mask]))
        for mask in pool.masks[small]
    ]
    wider = pool.problem.pool(distinct(np.vstack([pool.masks, *similar])))
    position = {mask.tobytes(): index for index, mask in enumerate(wider.masks)}
    start = np.concatenate([counts, np.zeros(len(wider.masks) - len(counts))])
    trades = [(0, 1), (1, 1), *([(2, 1), (1, 2), (2, 2)] if models <= _FEW_MODELS else [])]
    moves = {
        (source, position[mask.tobytes()], taken, given)
        for source, masks in zip(small, similar, strict=True)
        for mask in masks
        for taken, given in [*trades, (int(counts[source]),) * 2]
        if taken <= counts[source]
    }
    sources, destinations, taken, given = np.array(sorted(moves)).T
    candidates = np.tile(start, (len(moves), 1))
    candidates[np.arange(len(moves)), sources] -= taken
    candidates[np.arange(len(moves)), destinations] += given
    # The large groups make up for a trade. Without any, one group in use does, or a cheap one that is new.
    takers = (start >= LARGE)[None]
    if not takers.any():
        takers = np.eye(len(start), dtype=bool)[np.union1d(small[:6], np.argsort(wider.costs, kind="stable")[:2])]
    return wider, _rounding(wider, start, target).best_of(start, candidates, takers)
