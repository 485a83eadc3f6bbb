"""Approximate control variates (Gorodetsky, Geraci, Eldred and Jakeman 2020; Bomarito et al. 2022).

With Q_0 the truth, Q_i the cheap models, and Q(z) a mean over the set of points z,

    estimate = Q_0(z_0) + Σ_i alpha_i (Q_i(z_i) - Q_i(z_i*))

Each set is a union of disjoint groups, flagged by the `(2, position, group)` array of `sample_sets`. A recursion tree
takes z_i* from the model's parent, and the family says what z_i is:

    MF  the first N_i points of one sequence, so that all sets are nested
    IS  z_i* together with points of its own, which alone are passed to its children
    RD  points of its own

The IS difference is a multiple of the RD one, so under the best weights those two families agree tree by tree.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._util.types import Floats, Members
from .design import PooledDesign, Weights

FAMILIES = ("MF", "IS", "RD")


@dataclass(frozen=True)
class Tree:
    """`models` starts with the truth, and `parents` gives each one's parent as an earlier position (the truth's is 0).

    Each position brings one group of new points. In the MF family, the order is that of growing sample sets.
    """

    family: str
    models: Members
    parents: Members

    @classmethod
    def chain(cls, family: str, models: Sequence[int]) -> Tree:
        """MFMC in the MF family, and weighted MLMC in the RD family."""
        return cls(family, tuple(models), (0, *range(len(models) - 1)))

    @classmethod
    def star(cls, family: str, models: Sequence[int]) -> Tree:
        """The original ACV-MF and ACV-IS, where every model shares the truth's points."""
        return cls(family, tuple(models), (0,) * len(models))

    @property
    def key(self) -> object:
        """Equal for trees that are the same estimator."""
        if self.family == "MF" and len(self.models) > 2:
            return self.models, self.parents
        return frozenset(zip(self.models, map(self.models.__getitem__, self.parents), strict=True))

    def design(self, shares: Floats | None = None) -> PooledDesign:
        own, shared = sample_sets(self.family, self.parents, len(self.models))
        groups = tuple(tuple(sorted(np.compress(column, self.models).tolist())) for column in (own + shared).T)
        directions: list[Weights] = [
            {(group, model): sign for group in np.flatnonzero(sets[position]).tolist()}
            for position, model in enumerate(self.models[1:], start=1)
            for sets, sign in ((own, 1.0), (shared, -1.0))
        ]
        return PooledDesign(groups, {(0, self.models[0]): 1.0}, directions, shares=shares)

    def neighbours(self, costs: Floats) -> Iterator[Tree]:
        """The trees with one model dropped, added, replaced, swapped with the next, or given another parent."""
        family, models, parents = self.family, self.models, self.parents
        unused = [model for model in range(len(costs)) if model not in models]
        for at in range(1, len(models)):
            adopted = [parents[at] if parent == at else parent - (parent > at) for parent in parents[at + 1 :]]
            yield Tree(family, models[:at] + models[at + 1 :], (*parents[:at], *adopted))
            for parent in range(at):
                yield Tree(family, models, (*parents[:at], parent, *parents[at + 1 :]))
            if at > 1:
                swapped = (*models[: at - 1], models[at], models[at - 1], *models[at + 1 :])
                yield Tree(family, swapped, parents)
                if parents[at] != at - 1:
                    named = dict(zip(models, parents, strict=True))
                    yield Tree(family, swapped, tuple(swapped.index(models[named[model]]) for model in swapped))
        for model in unused:
            at = 1 + sum(costs[other] > costs[model] for other in models[1:])
            later = [parent + (parent >= at) for parent in parents[at:]]
            grown = (*models[:at], model, *models[at:])
            for parent in {0, at - 1}:
                yield Tree(family, grown, (*parents[:at], parent, *later))
                yield Tree(family, grown, (*parents[:at], parent, *(at if p == parent else p for p in later)))
            for replaced in {max(at - 1, 1), at} - {len(models)}:
                yield Tree(family, (*models[:replaced], model, *models[replaced + 1 :]), parents)


@lru_cache(maxsize=4096)
def sample_sets(family: str, parents: Members, size: int) -> Floats:
    """Flags for the groups that make up z_i and z_i*, as `(2, position, group)`, padded with zeros to `size`."""
    used = len(parents)
    sets = np.zeros((2, size, size))
    sets[0, :used, :used] = np.tri(used) if family == "MF" else np.eye(used)
    sets[1, 1:used] = sets[0, list(parents[1:])]
    if family == "IS":
        sets[0] += sets[1]
    sets.flags.writeable = False
    return sets
