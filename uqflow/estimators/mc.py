"""Plain sampling of the truth."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design, single
from ..methods.goal import Goal
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.strategy import Strategy
from .base import Allocates, Estimator


@dataclass(frozen=True)
class MC(Estimator, Allocates):
    """Monte Carlo on the truth alone; with a sampler other than `Random`, randomized quasi-Monte Carlo.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> hierarchy = uqflow_models.monomial()
    >>> result = uq.MC(hierarchy, sampler="sobol").run(budget=1024, seed=0)
    >>> round(result.value, 2)  # the mean of x^5 on (0, 1) is 1/6
    0.17
    """

    def designs(self, problem: AllocationProblem) -> list[Design]:
        return [single(self._truth)]

    def _strategy(self, goal: Goal) -> Strategy:
        return replace(super()._strategy(goal), fixed_design=single(self._truth), pools_models=False)

    @classmethod
    def _allocate(cls, problem: KnownProblem) -> Allocation:
        return problem.solve([single(len(problem.costs) - 1)])
