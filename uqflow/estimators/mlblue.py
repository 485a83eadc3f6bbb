"""The multilevel best linear unbiased estimator.

With groups g of n_g samples each, the covariance C_g of a group's models, and the `(group, models)` matrix R_g that
picks them out of all,

    Ψ = Σ_g n_g R_gᵀ C_g⁻¹ R_g
    estimate = eᵀ Ψ⁻¹ Σ_g n_g R_gᵀ C_g⁻¹ mean_g          variance = eᵀ Ψ⁻¹ e

where the `(models,)` vector e picks the truth. These are the best of all unbiased weights, which `best_linear` offers.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from .._util.types import Members
from ..allocation import blue_integer, mfmc
from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.blue_groups import further_groups
from ..allocation.design import Design, best_linear
from ..allocation.model_selection import nested_design
from ..methods.sampling.allocate import AllocationProblem
from .acv import ACV
from .base import Allocates, Estimator

_FEW_MODELS, _MOST_MODELS = 5, 10
_SAMPLES_PER_MODEL = 3


@dataclass(frozen=True)
class MLBLUE(Estimator, Allocates):
    """The multilevel best linear unbiased estimator (Schaden and Ullmann 2020).

    Any subset of the models may form a group, so no linear unbiased estimator does better for a given covariance.
    `allocate` proves how close it came, in `Allocation.lower_bound` and `Allocation.gap`. A study estimates the
    covariance, and leaves out the models and groups whose weights its samples cannot support.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> hierarchy = uqflow_models.monomial()
    >>> result = uq.MLBLUE(hierarchy).run(budget=100, seed=0)
    >>> abs(result.value - 1 / 6) < 4 * result.stderr  # the mean of x^5 on (0, 1)
    True
    """

    def designs(self, problem: AllocationProblem) -> list[Design]:
        return blue_designs(problem)

    @classmethod
    def _allocate(cls, problem: KnownProblem) -> Allocation:
        return blue_allocation(problem)


def blue_allocation(problem: KnownProblem) -> Allocation:
    """MLBLUE's allocation. The search for whole counts is not exhaustive, so it is held against its special cases."""
    return blue_integer.allocate(problem, [ACV._allocate(problem)])


def blue_designs(problem: AllocationProblem, known: Collection[int] = ()) -> list[Design]:
    """A few candidates, from the groups in hand to the best further ones. `known` models need no second group."""
    truth = problem.truth
    lead = problem.widest(truth)
    root, freedom = problem.root(lead), problem.covariances.freedom(lead.members)
    chains = problem.chains(known, most=2)

    def design(counts: Mapping[Members, float]) -> Design:
        groups = [group for group in counts if not set(group) <= set(known)]
        return best_linear(groups, problem.weights, known=known, shares=np.array([counts[group] for group in groups]))

    def around_held(models: Members) -> Design:
        columns = {model: column for column, model in enumerate(models)}
        held = {tuple(map(columns.__getitem__, group)): count for group, count in _held(problem, models).items()}
        counts = further_groups(
            root[..., [lead.members.index(model) for model in models]],
            problem.costs[list(models)],
            held,
            problem.target.merged().less(problem.spent),
            least=problem.sizing.least.samples,
            known=[columns[model] for model in known if model in columns],
        )
        return design({tuple(models[column] for column in group): count for group, count in counts.items()})

    designs = []
    # A small pilot explains the truth by chance with enough models, so only the promising ones are combined freely.
    # Models in use come first, or each round would trade the groups in hand for new ones.
    in_use = [model for held_set in problem.held_sets if held_set is not lead for model in held_set.members]
    ranked = [truth, *in_use, *(model for chain in chains for model in chain)]
    ranked = [model for model in dict.fromkeys(ranked) if model in lead.members]
    ranked += [model for model in lead.members if model not in ranked and len(lead.members) <= _FEW_MODELS]
    models = tuple(sorted(ranked[: min(int(freedom) // _SAMPLES_PER_MODEL + 1, _MOST_MODELS)]))
    if len(models) > 1:
        designs.append(around_held(models))
    designs.append(design(_held(problem, lead.members)))
    first_round = len(problem.held_sets) == 1
    designs += [nested_design(chain, known) for chain in (chains if first_round else chains[:1])]
    if first_round and problem.sizing.sampler.independent:  # MFMC fits one weight a group, so it needs fewer samples
        designs += [] if known else mfmc.candidates(root, lead.members, problem.costs)[:1]
    unique: dict[tuple[type, frozenset[Members]], Design] = {}
    for candidate in designs:
        unique.setdefault((type(candidate), frozenset(candidate.groups)), candidate)
    return list(unique.values())


def _held(problem: AllocationProblem, models: Members) -> dict[Members, int]:
    """The samples in hand, narrowed to `models`. A stream belongs to its finest model, and is of no use without it."""
    held: dict[Members, int] = {}
    for held_set in problem.held_sets:
        if held_set.members[-1] in models:
            group = tuple(model for model in held_set.members if model in models)
            held[group] = max(held.get(group, 0), held_set.size.samples)
    return held
