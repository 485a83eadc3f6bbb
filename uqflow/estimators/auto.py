"""The estimator that chooses its own models, groups and weights."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .. import tuning
from .._util.types import Floats, Members
from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design, best_linear, telescope
from ..allocation.model_selection import nested_design
from ..methods.auto import SurrogatesThenSampling, allows_surrogates, uses_surrogates
from ..methods.designs import OverDesigns, count_designs, shares_points
from ..methods.goal import Goal
from ..methods.method import Method
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.method import Sampling
from ..methods.sampling.sample_sizes import least_to_fit
from ..methods.sampling.strategy import Strategy
from ..methods.surrogate.levels import SurrogatesOfLevels, can_be_fitted
from ..methods.surrogate.method import FewRuns
from ..methods.surrogate.pilot import pilot_size
from ..record.record import Record
from ..samplers import Sobol
from .base import Allocates, Estimator
from .mlblue import blue_allocation, blue_designs

# Cheap models may prove useless, so trying them on so many points may take only a small share of the budget.
_POINTS_TO_TRY = 12
_LEAST_REPLICATED_PILOT = 8


@dataclass(frozen=True)
class Auto(Estimator, Allocates):
    """Chooses the models, the points and the counts that give the least error for the cost. Start here.

    With up to a few thousand runs of the truth, it runs the models along one net that reaches into the tails, and fits
    a surrogate to them. Its error bar then comes from cross-validation. For an event it spends the truth where that
    surrogate is unsure. With more runs it takes replicated nets, with the groups and weights that converge fastest.
    `Result.choice` says what it chose, which may be the truth alone. With `budget=0` it answers from known and stored
    runs alone. Where a solver is refined in several directions, it is `MIMC` on nets.

    Parameters
    ----------
    barriers : bool
        `False` keeps idle slots busy, and plans a round without waiting for the slowest runs of the last. The counts
        then depend on timing, so a seed no longer gives one answer.

    Examples
    --------
    >>> import numpy as np
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> def deflection(load, stiffness):
    ...     return load / stiffness
    >>> inputs = uq.Inputs({"load": stats.norm(10, 1), "stiffness": stats.lognorm(0.2, scale=5)})
    >>> result = uq.Auto(uq.Hierarchy([uq.Model(deflection, cost=1)], inputs)).run(budget=20, seed=0)
    >>> round(result.value, 2), round(2 * float(np.exp(0.02)), 2)
    (2.04, 2.04)
    """

    barriers: bool = field(default=True, kw_only=True)

    _default_sampler = Sobol
    _by_index = True

    @property
    def _replays(self) -> bool:
        return self.barriers

    def _check_goal(self, goal: Goal) -> None:
        if not (uses_surrogates(self.hierarchy, self.sampler, self.pilot, goal) or self._fits_levels(goal)):
            super()._check_goal(goal)
            return
        super()._check_goal(replace(goal, budget=np.inf))
        if goal.budget and self.hierarchy.truth.cost is not None:
            pilot_size(np.array([model.cost for model in self.hierarchy.pool]), goal, self.pilot)

    def _fits_levels(self, goal: Goal) -> bool:
        open_ended = self.hierarchy.max_level is not None and can_be_fitted(self.hierarchy)
        return open_ended and allows_surrogates(self.sampler, self.pilot, goal)

    def _method(self, record: Record, goal: Goal) -> Method:
        if self._fits_levels(goal):
            few = FewRuns(record, goal.scaled(0.5**0.5), self.sampler, self._statistics, pilot=self.pilot)
            return SurrogatesOfLevels(few, self._search(record, goal))
        if not uses_surrogates(self.hierarchy, self.sampler, self.pilot, goal):
            return super()._method(record, goal)
        few = FewRuns(record, goal, self.sampler, self._statistics, pilot=self.pilot)
        return SurrogatesThenSampling(few, Sampling(record, goal, self._strategy(goal)), self.barriers)

    @property
    def _serves_ranges(self) -> bool:
        return uses_surrogates(self.hierarchy, self.sampler, self.pilot, Goal())

    def _checked_for(self, goal: Goal) -> None:
        if goal.samples is not None and np.isinf(count_designs(self.hierarchy.inputs._design)):
            raise ValueError("samples= cannot serve a range of designs; give a budget, or list the designs")
        super()._checked_for(goal)

    def _method_for(self, record: Record, goal: Goal) -> Method:
        joins = self.hierarchy.inputs._design and uses_surrogates(self.hierarchy, self.sampler, self.pilot, goal)
        if joins and not shares_points(record, goal):
            return OverDesigns(record, goal, self.sampler, self._statistics, self.pilot)
        return super()._method_for(record, goal)

    # The rest serves sampling.

    def _strategy(self, goal: Goal) -> Strategy:
        strategy = super()._strategy(goal)
        if self.hierarchy._indices:
            return strategy.over_indices()
        return replace(
            strategy,
            # Error falls faster with points than with replicates, but four are too few to decide when to stop.
            replicates=strategy.replicates if goal.seeks_accuracy else 4,
            least_pilot=self._least_pilot,
            choose_pilot_groups=self._pilot_groups,
            known=self._known,
            surrogate=True,
            gradual=goal.seeks_accuracy,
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
            _POINTS_TO_TRY * costs[cheap].sum() > tuning.SHARE_FOR_TRYING * budget
            or _LEAST_REPLICATED_PILOT * (costs[cheap].sum() + costs[truth]) > budget
        ):
            cheap.pop()
        return ((*sorted(cheap), truth),)

    def designs(self, problem: AllocationProblem) -> list[Design]:
        if self.hierarchy.max_level is not None:
            # The coarsest levels may be too poor to pay.
            ladders = [telescope(range(first, self._truth + 1)) for first in range(min(4, self._truth + 1))]
            return ladders + [
                best_linear(ladder.groups, self.hierarchy._weights) for ladder in ladders if len(ladder.groups) > 1
            ]
        if self.sampler.independent:
            return blue_designs(problem, self._known)
        return [nested_design(chain, self._known) for chain in problem.chains(self._known, most=3)]

    @classmethod
    def _allocate(cls, problem: KnownProblem) -> Allocation:
        return blue_allocation(problem)
