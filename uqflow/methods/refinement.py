"""What an open-ended study adds next: the next level, or the indices of most profit.

Unless it is declared, a new model's cost continues the ratio of the two before it. A new index α takes its mixed
difference's size |Δ| and its variance V from each α - e_i that is already refined in direction i, times ρ_i and ρ_i².
With the costs C of one sample of each group, and the standard error ε that is allowed, it will need

    n_α = √(V_α/C_α) Σ_β √(V_β C_β)/ε²  samples,   and has the profit   |Δ_α|/(C_α max(2 n_α, the least pilot))

That is the profit |Δ|/√(V C) of Robbe, Nuyens and Vandewalle (2016), but for indices that cost only their pilot.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats, Members
from ..allocation.design import mixed_differences
from ..inference.estimation import RunningEstimate
from ..inference.meshes import Meshes
from ..problem import Hierarchy
from ..problem.meshes import Index, corners, moved, next_indices
from ..record.record import Record

LEAST_PILOT = 8
_NEARLY_AS_GOOD, _WORTH_REMOVING = 0.7, 0.3


@dataclass(frozen=True)
class NewGroup:
    """The `cost` is that of one sample. It is expected to need so many `samples`."""

    members: Members
    cost: float
    samples: float = np.inf


@dataclass(frozen=True)
class Refinement:
    hierarchy: Hierarchy
    groups: list[NewGroup]


def next_level(record: Record) -> Refinement | None:
    if record.hierarchy._is_at_max_level:
        return None
    costs, level = record.costs, len(record.costs)
    finer = record.hierarchy._up_to(level)
    cost = costs[-1] + (finer.truth.cost or costs[-1] ** 2 / costs[-2])
    return Refinement(finer, [NewGroup((level - 1, level), cost)])


def by_profit(record: Record, meshes: Meshes, levels: RunningEstimate, allowed: Floats) -> Refinement | None:
    """For the estimand whose bias is furthest from fitting. `None` if most of that lies beyond `max_level`."""
    hierarchy, indices, remainders = record.hierarchy, meshes.indices, list(meshes.remainders(levels))
    most = hierarchy.max_level
    assert isinstance(most, tuple)
    with np.errstate(divide="ignore", invalid="ignore"):
        worst = int(np.argmax(np.nan_to_num(meshes.total(remainders).size / allowed)))
    sizes = np.array([part.error.size[worst] for part in remainders])
    wanted = [part.ridge or moved(indices[part.group], part.direction, 1) for part in remainders]
    within = [all(map(int.__le__, index, most)) for index in wanted]
    if not (candidates := next_indices(indices, most)) or sizes[within].sum() < _WORTH_REMOVING * sizes.sum():
        return None
    ratios = {part.direction: part.error.ratio[worst] for part in remainders if part.error.sizes}
    found, costs = levels.outputs, dict(zip(indices, record.costs, strict=True))
    steps = np.hypot(found.shares[:, worst], np.sqrt(found.variances[:, worst]))
    variances = found.variances[:, worst] * [one.count for one in levels.accumulators]
    effort = np.sqrt(variances * levels.design.costs(record.costs)).sum() / max(allowed[worst] ** 2, 1e-300)

    def forecast(index: Index) -> tuple[float, float, float]:
        """Its profit, the cost of one sample, and the samples that it needs."""
        behind = {i: indices.index(moved(index, i, -1)) for i, level in enumerate(index) if level > 1}
        step = np.mean([steps[row] * ratios[i] for i, row in behind.items()])
        variance = np.mean([variances[row] * ratios[i] ** 2 for i, row in behind.items()])
        own = np.mean([costs[indices[row]] ** 2 / costs[moved(index, i, -2)] for i, row in behind.items()])
        cost = float(own + sum(costs[corner] for corner, _ in corners(index) if corner != index))
        samples = float(min(np.sqrt(variance / cost) * effort, 1e300))
        return step / (cost * max(2 * samples, LEAST_PILOT)), cost, samples

    forecasts = {index: forecast(index) for index in candidates}
    best = max(profit for profit, _, _ in forecasts.values())
    chosen = [index for index in candidates if forecasts[index][0] >= _NEARLY_AS_GOOD * best]
    if ridge := remainders[int(np.argmax(sizes * within))].ridge:
        chosen = [index for index in candidates if all(map(int.__le__, index, ridge))]
    finer = hierarchy._over([*indices, *chosen])
    groups = []
    for index, members in zip(chosen, mixed_differences(finer._indices).groups[len(indices) :], strict=True):
        declared = sum(finer.pool[model].cost or 0 for model in members)
        groups.append(NewGroup(members, declared or forecasts[index][1], forecasts[index][2]))
    return Refinement(finer, groups)
