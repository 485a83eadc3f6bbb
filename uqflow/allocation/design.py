"""Designs: which groups of models an estimator samples, and which weights keep it unbiased.

The weights of all groups are laid end to end in *slots*, one per (group, model). With mean_gm the mean of model m over
the samples of group g, less its exact mean if that is `known`,

    estimate = Σ_g Σ_m w_gm mean_gm
    w        = offset + directions @ alpha          `(slots,)`, for any `(directions,)` alpha

Over the groups, each model's entries add up to the truth's weight on it in the offset, and to zero in a direction
unless its mean is known. So every such w is unbiased. `space` returns the matrix `[directions | offset]`. In a
`PooledDesign` it depends on the counts n: a mean over a union of groups gives each the weight n_g/Σ n.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .. import schema
from .._util.json import saved_as
from .._util.types import Floats, Integers, Members
from ..problem.meshes import Index, corners

Weights = Mapping[tuple[int, int], float]
"""Weights by (group index, model)."""


@dataclass(frozen=True, eq=False)
class Design:
    """Groups, with weights whose freedom does not depend on the sample counts.

    `known` lists the models whose exact mean stands in for a second group. `shares` is a closed-form or first guess
    of the counts, up to a factor.
    """

    groups: tuple[Members, ...]
    offset: Weights
    directions: Sequence[Weights] = ()
    known: Members = ()
    shares: Floats | None = field(default=None, kw_only=True)

    @cached_property
    def slots(self) -> dict[tuple[int, int], int]:
        pairs = [(index, model) for index, group in enumerate(self.groups) for model in group]
        return {pair: slot for slot, pair in enumerate(pairs)}

    @cached_property
    def owners(self) -> Integers:
        """The group of each slot."""
        return np.array([index for index, _ in self.slots])

    @cached_property
    def _matrix(self) -> Floats:
        matrix = np.zeros((len(self.slots), len(self.directions) + 1))
        for column, combination in enumerate([*self.directions, self.offset]):
            for pair, weight in combination.items():
                matrix[self.slots[pair], column] = weight
        return matrix

    @cached_property
    def free_weights(self) -> Integers:
        """How many weights are fitted to each group's samples: those that move much there, less one if all do."""
        counts = np.ones(len(self.groups)) if self.shares is None else np.maximum(self.shares, 1e-9 * self.shares.max())
        parts = [np.abs(part) > 1 / 3 for part in self.split(self.space(counts)[:, :-1].T)]
        return np.array([min(part.any(axis=0).sum(), part.any(axis=1).sum(), part.shape[1] - 1) for part in parts])

    def space(self, counts: Floats) -> Floats:
        """`[directions | offset]` for `(..., groups)` counts, as `(..., slots, directions + 1)`."""
        return self._matrix

    def split(self, weights: Floats) -> list[Floats]:
        """Cut `(..., slots)` weights into one array per group."""
        ends = np.cumsum([len(group) for group in self.groups])
        return [weights[..., end - len(group) : end] for group, end in zip(self.groups, ends, strict=True)]

    def costs(self, model_costs: Floats) -> Floats:
        """The cost of one sample of each group."""
        return np.array([sum(model_costs[model] for model in group) for group in self.groups])


class PooledDesign(Design):
    """A design whose terms are means over unions of groups, as in MFMC and ACV.

    Each direction is a difference of two such means of one model, given as +1 on the groups of the first union and -1
    on those of the second, in two consecutive entries of `directions`. The offset is one such mean of the truth.
    """

    def space(self, counts: Floats) -> Floats:
        weighted = self._matrix * counts[..., self.owners, None]
        means = weighted / np.abs(weighted.sum(axis=-2, keepdims=True))
        return np.concatenate([means[..., 0:-1:2] + means[..., 1:-1:2], means[..., -1:]], axis=-1)


@saved_as(schema.DesignForm)
@dataclass(frozen=True, eq=False)
class SavedDesign:
    """A design as plain data. `matrix` is `[directions | offset]`, with a row for each slot."""

    groups: tuple[Members, ...]
    matrix: Floats
    known: Members
    pooled: bool

    @classmethod
    def of(cls, design: Design) -> SavedDesign:
        groups = tuple(tuple(map(int, group)) for group in design.groups)
        return cls(groups, design._matrix, design.known, isinstance(design, PooledDesign))

    def restored(self) -> Design:
        slots = Design(self.groups, {}).slots
        *directions, offset = (dict(zip(slots, column, strict=True)) for column in self.matrix.T)
        return (PooledDesign if self.pooled else Design)(self.groups, offset, directions, self.known)


def single(truth: int) -> Design:
    """Plain sampling of the truth."""
    return Design(((truth,),), {(0, truth): 1.0})


def best_linear(
    groups: Sequence[Members], truth: Mapping[int, float], *, known: Collection[int] = (), shares: Floats | None = None
) -> Design:
    """All weights on these groups that add up to the `truth`'s. The best linear unbiased estimator is among them."""
    first: dict[int, int] = {}
    directions: list[Weights] = []
    for index, group in enumerate(groups):
        for model in group:
            if model in known:
                directions.append({(index, model): 1.0})
            elif first.setdefault(model, index) != index:
                directions.append({(index, model): 1.0, (first[model], model): -1.0})
    used = tuple(sorted({model for group in groups for model in group if model in known}))
    offset = {(first[model], model): weight for model, weight in truth.items()}
    return Design(tuple(groups), offset, directions, used, shares=shares)


def telescope(levels: Sequence[int]) -> Design:
    """The multilevel sum over `levels`, coarsest first: Q_0 + sum of (Q_l - Q_{l-1})."""
    groups = tuple(tuple(levels[max(level - 1, 0) : level + 1]) for level in range(len(levels)))
    offset = {
        (level, model): 1.0 if model == group[-1] else -1.0 for level, group in enumerate(groups) for model in group
    }
    return Design(groups, offset)


def mixed_differences(indices: Sequence[Index]) -> Design:
    """The multi-index sum, over models that have these indices. Each comes after all that it refines."""
    place = {index: model for model, index in enumerate(indices)}
    signs = [dict(sorted((place[corner], float(sign)) for corner, sign in corners(index))) for index in indices]
    offset = {(group, model): sign for group, own in enumerate(signs) for model, sign in own.items()}
    return Design(tuple(map(tuple, signs)), offset)
