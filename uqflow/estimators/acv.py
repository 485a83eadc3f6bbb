"""Approximate control variates.

With the truth Q_0, and cheap models Q_i that each have two sets of samples, z_i and z_i*,

    estimate = mean(Q_0 on z_0) + Σ_i α_i (mean(Q_i on z_i) - mean(Q_i on z_i*))

The `(cheap models,)` weights α are those of least variance. A `Tree` gives the sets.
"""

from __future__ import annotations

from contextlib import suppress
from dataclasses import KW_ONLY, dataclass, replace

from numpy.typing import ArrayLike

from .._util.types import Members
from ..allocation import mfmc
from ..allocation.acv import FAMILIES, Tree
from ..allocation.acv_search import Sized, TreeSearch
from ..allocation.allocation import Allocation, BudgetBelowOneSample, KnownProblem
from ..allocation.design import Design, best_linear, single
from ..allocation.model_selection import nested_design
from ..methods.sampling.allocate import AllocationProblem
from .base import Allocates, Estimator
from .mfmc import MFMC
from .mlmc import MLMC


@dataclass(frozen=True)
class ACV(Estimator, Allocates):
    """Approximate control variates (Gorodetsky et al. 2020), over the recursion trees of Bomarito et al. (2022).

    Each cheap model corrects the truth by the difference of its means over two sets of samples, one of which it shares
    with its parent in a tree. A bounded search chooses the models and the tree.

    Parameters
    ----------
    family
        "MF" nests all sample sets, and includes MFMC. "IS" adds independent samples to the shared ones. "RD" takes
        recursive differences over disjoint sets, and includes MLMC. The default searches all.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> hierarchy = uqflow_models.monomial()
    >>> result = uq.ACV(hierarchy).run(budget=100, seed=0)
    >>> abs(result.value - 1 / 6) < 4 * result.stderr  # the mean of x^5 on (0, 1)
    True
    """

    _: KW_ONLY
    family: str | None = None

    def __post_init__(self) -> None:
        _families(self.family)
        super().__post_init__()

    def designs(self, problem: AllocationProblem) -> list[Design]:
        lead = problem.widest(self._truth)
        members = lead.members
        held: dict[Members, int] = {
            tuple(map(members.index, held_set.members)): held_set.size.samples
            for held_set in problem.held_sets
            if set(held_set.members) <= set(members)
        }
        search = TreeSearch(
            problem.root(lead),
            problem.costs[list(members)],
            problem.target.merged(),
            problem.sizing.least.samples,
            problem.spent,
            held,
            problem.covariances.freedom(members),
        )
        # Once a design has samples, only a small change can pay, and sampling offers that design again itself.
        first_round = len(problem.held_sets) == 1
        families = _families(self.family)
        ranked = search.run(families, width=1, most_trees=20 * min(len(members), 10) if first_round else 24, steps=5)
        designs: list[Design] = [
            replace(sized.tree, models=tuple(members[column] for column in sized.tree.models)).design(sized.counts)
            for sized in _ever_smaller(ranked)[: 3 if first_round else 1]
        ]
        if not self.sampler.independent:
            # Pooling groups by their sizes is right only where variance falls as 1/n.
            groupings = [design.groups for design in designs]
            if "MF" in families:  # free weights gain most on nested groups, which the ranking does not see
                groupings.append(mfmc.candidates(search.root, members, problem.costs)[0].groups)
            designs = [best_linear(groups, self.hierarchy._weights) for groups in dict.fromkeys(groupings)]
        elif first_round and "MF" in families:  # one weight a group, which few samples can support
            designs.append(mfmc.candidates(search.root, members, problem.costs)[0])
        if first_round:
            designs.append(nested_design(problem.chains(most=0)[-2:][0]))
        return [*designs, single(self._truth)]

    @classmethod
    def allocate(
        cls,
        covariance: ArrayLike,
        costs: ArrayLike,
        *,
        budget: float | None = None,
        tolerance: float | None = None,
        family: str | None = None,
    ) -> Allocation:
        """As `MC.allocate`, with the class's option `family`."""
        return cls._allocate(KnownProblem.checked(covariance, costs, budget, tolerance), family)

    @classmethod
    def _allocate(cls, problem: KnownProblem, family: str | None = None) -> Allocation:
        families, truth = _families(family), len(problem.costs) - 1
        search = TreeSearch(problem.root, problem.costs, problem.target)
        screened = search.run(families, width=24 if truth < 5 else 4 if truth < 8 else 2, most_trees=1500, steps=8)
        leaders = [sized.tree for sized in screened[:40]] or [Tree.star(families[0], [truth])]
        ranked = sorted(search.size(leaders, steps=40), key=lambda sized: sized.merit)
        # Whole counts can favour a runner-up, or fewer models.
        finalists = {sized.tree: sized.counts for sized in [*ranked[:3], *_ever_smaller(ranked)[:2]]}
        found = [problem.solve([single(truth), *(tree.design(counts) for tree, counts in finalists.items())])]
        # The search is not exhaustive, so it is held against the special cases.
        if "MF" in families:
            found.append(MFMC._allocate(problem))
        if family != "MF":
            with suppress(BudgetBelowOneSample):
                found.append(MLMC._allocate(problem))
        return problem.best(found)


def _families(family: str | None) -> tuple[str, ...]:
    if family is None:
        return ("MF", "RD")  # IS reaches exactly what RD does
    if family not in FAMILIES:
        raise ValueError(f"family must be 'MF', 'IS' or 'RD', or None to search all, got {family!r}")
    return (family,)


def _ever_smaller(ranked: list[Sized]) -> list[Sized]:
    """The best tree, then the best with fewer models, and so on down to one cheap model."""
    chosen: list[Sized] = []
    for sized in ranked:
        if len(sized.tree.models) > 1 and (not chosen or len(sized.tree.models) < len(chosen[-1].tree.models)):
            chosen.append(sized)
    return chosen
