"""Plain sampling of the truth."""

from __future__ import annotations

from dataclasses import dataclass

from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design, single
from ..engine.allocate import AllocationProblem
from .base import Allocates, Estimator


@dataclass(frozen=True)
class MC(Estimator, Allocates):
    """Monte Carlo on the truth alone; with a sampler other than `Random`, randomized quasi-Monte Carlo."""

    def _fixed_design(self) -> Design:
        return single(self._truth)

    def _designs(self, problem: AllocationProblem) -> list[Design]:
        return [self._fixed_design()]

    @classmethod
    def _allocate(cls, problem: KnownProblem) -> Allocation:
        return problem.solve([single(len(problem.costs) - 1)])
