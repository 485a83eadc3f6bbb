"""Which groups MLBLUE should add to the samples that a study already holds.

`blue.optimize` gives real `(groups,)` counts n above those held, with a surcharge on the costs c of new groups. Then a
new group g is merged into another, h, at the same cost, for as long as the merit hardly rises or there are too many:

    n_h ← n_h + n_g c_g/c_h,   n_g ← 0
    merit = ratio(V(n)) Σ_g n_g c_g         with `VarianceTarget.ratio`, and each count in use raised to `least`
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from functools import cache

import numpy as np

from .._util.types import Floats, Mask, Members
from .blue import BlueProblem, CandidateGroups, all_masks, as_masks, distinct, optimize
from .target import VarianceTarget

_MOST_ENUMERATED = 5
# The covariance is only an estimate, so a further group has to promise a clear gain.
_SURCHARGE, _LEAST_GAIN = 1.1, 0.02
_SPARE_GROUPS, _MOST_GROUPS = 2, 12


def further_groups(
    root: Floats,
    costs: Floats,
    held: Mapping[Members, int],
    target: VarianceTarget,
    *,
    least: int,
    known: Collection[int] = (),
) -> dict[Members, float]:
    """The held groups and a few new ones, with their best real counts.

    Models are columns of the `(outputs, rows, models)` root, with the truth last. `target.budget` is what is left to
    spend, and a new group takes at least `least` samples.
    """
    models = len(costs)
    varying = root[..., -1].any(axis=-1)
    if not varying.any() or target.budget < costs.min():
        return dict(held)
    target = VarianceTarget(target.variances[varying], target.budget, target.sufficient)
    ranks = np.argsort(np.argsort(costs, kind="stable"))
    masks = distinct(np.vstack([as_masks(list(held), models), _shapes(models)[:, ranks]]))
    new = np.arange(len(masks)) >= len(held)
    offered = ~new | (least * (masks @ costs) <= target.budget)
    pool, new = BlueProblem.of(root[varying], costs, known).pool(masks[offered]), new[offered]
    floors = np.concatenate([list(held.values()), np.zeros(new.sum())])
    if target.sufficient and target.ratio(pool.variances(floors)) <= 1:
        return dict(held)
    counts = optimize(pool, floors, pool.costs * np.where(new, _SURCHARGE, 1), target, _LEAST_GAIN)

    spending = (counts - floors) * pool.costs
    kept = ~new | (counts >= 0.1 * least) & (spending >= 1e-4 * spending.sum())
    room = max(min(models * min(len(target.variances), 2) + _SPARE_GROUPS, _MOST_GROUPS) - len(held), 0)
    pool, counts = _pruned(pool.take(kept), counts[kept], floors[kept], target, least, room)
    return dict(zip(pool.groups, counts.tolist(), strict=True))


@cache
def _shapes(models: int) -> Mask:
    """Groups by the models' ranks in cost: all subsets of a few models, and otherwise unbroken ranges."""
    if models <= _MOST_ENUMERATED:
        return all_masks(models)
    return as_masks([range(low, high + 1) for high in range(models) for low in range(high + 1)], models)


def _pruned(
    pool: CandidateGroups, counts: Floats, floors: Floats, target: VarianceTarget, least: int, room: int
) -> tuple[CandidateGroups, Floats]:
    """Merge the new group that is missed least into another, until each pays its way and at most `room` are left."""

    def merit(counts: Floats) -> Floats:
        counts = np.where(counts > 0, np.maximum(counts, least), 0)
        return target.ratio(pool.variances(counts)) * (counts @ pool.costs)

    current = merit(counts)
    while len(new := np.flatnonzero((floors == 0) & (counts > 0))):
        used = np.flatnonzero(counts > 0)
        pairs = np.array([(source, heir) for source in new for heir in used if heir != source])
        # With many groups in use, trying every pair would take longer than the solver did.
        pairs = pairs[np.argsort((counts * pool.costs)[pairs[:, 0]], kind="stable")[:64]]
        (sources, heirs), rows = pairs.T, np.arange(len(pairs))
        merged = np.tile(counts, (len(pairs), 1))
        merged[rows, heirs] += counts[sources] * pool.costs[sources] / pool.costs[heirs]
        merged[rows, sources] = 0
        merits = merit(merged)
        if merits.min() > current * (1 + _LEAST_GAIN) and len(new) <= room:
            break
        counts, current = merged[np.argmin(merits)], merits.min()
    return pool.take(counts > 0), counts[counts > 0]
