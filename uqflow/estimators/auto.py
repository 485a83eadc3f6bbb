"""The estimator that chooses its own models, groups and weights."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._util.types import Floats, Members
from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design, best_linear, telescope
from ..allocation.model_selection import nested_design
from ..engine.allocate import AllocationProblem
from ..engine.goal import Goal
from ..engine.sample_sizes import least_to_fit
from ..engine.strategy import Strategy
from ..samplers import Sobol
from .base import Allocates, Estimator
from .mlblue import blue_allocation, blue_designs

# Cheap models may prove useless, so trying them on a dozen points may take only this share of the budget.
_SHARE_FOR_TRYING, _POINTS_TO_TRY = 0.15, 12
_LEAST_REPLICATED_PILOT = 8


@dataclass(frozen=True)
class Auto(Estimator, Allocates):
    """Chooses the models, groups, weights and counts that are best for the sampler in use, by default `Sobol`.

    It measures how fast each group converges, and takes the design with the least predicted error per cost, which may
    be the truth alone. For the mean it also uses declared means and, under a sampler other than `Random`, a
    polynomial in the inputs as control variates. `Result.choice` says what it chose.
    """

    _default_sampler = Sobol

    def _strategy(self, goal: Goal) -> Strategy:
        strategy = super()._strategy(goal)
        return replace(
            strategy,
            # Error falls faster with points than with replicates, but four are too few to decide when to stop.
            replicates=strategy.replicates if goal.seeks_accuracy else 4,
            least_pilot=self._least_pilot,
            choose_pilot_groups=self._pilot_groups,
            known=self._known,
            surrogate=True,
            finds_levels=True,
        )

    @property
    def _known(self) -> Members:
        usable = all(statistic._is_mean for statistic in self._statistics) and self.hierarchy.max_level is None
        return tuple(index for index, model in enumerate(self.hierarchy.pool[:-1]) if usable and model.mean is not None)

    def _least_pilot(self, width: int) -> int:
        # Two points a replicate are the fewest with any balance.
        return least_to_fit(min(width, 2)) if self.sampler.independent or width == 1 else _LEAST_REPLICATED_PILOT

    def _pilot_groups(self, costs: Floats, budget: float) -> tuple[Members, ...]:
        truth = self._truth
        if self.hierarchy.max_level is not None:
            return telescope(range(truth + 1)).groups
        cheap = sorted(range(truth), key=lambda model: costs[model])
        while cheap and (
            _POINTS_TO_TRY * costs[cheap].sum() > _SHARE_FOR_TRYING * budget
            or _LEAST_REPLICATED_PILOT * (costs[cheap].sum() + costs[truth]) > budget
        ):
            cheap.pop()
        return ((*sorted(cheap), truth),)

    def designs(self, problem: AllocationProblem) -> list[Design]:
        if self.hierarchy.max_level is not None:
            # The coarsest levels may be too poor to pay.
            ladders = [telescope(range(first, self._truth + 1)) for first in range(min(4, self._truth + 1))]
            return ladders + [best_linear(ladder.groups, self._truth) for ladder in ladders if len(ladder.groups) > 1]
        if self.sampler.independent:
            return blue_designs(problem, self._known)
        return [nested_design(chain, self._known) for chain in problem.chains(self._known, most=3)]

    @classmethod
    def _allocate(cls, problem: KnownProblem) -> Allocation:
        return blue_allocation(problem)
