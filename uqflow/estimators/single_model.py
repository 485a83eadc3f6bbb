"""What the estimators share that sample the truth alone, and unevenly."""

from __future__ import annotations

from dataclasses import dataclass, replace

from ..allocation.design import Design, single
from ..methods.goal import Goal
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.strategy import Strategy
from .base import Estimator, NotApplicable


@dataclass(frozen=True)
class SingleModel(Estimator):
    def designs(self, problem: AllocationProblem) -> list[Design]:
        return [single(self._truth)]

    @property
    def _dimension(self) -> int:
        return self.hierarchy.inputs._dimension_for(self.hierarchy.truth.dimension)

    def _strategy(self, goal: Goal) -> Strategy:
        if self.hierarchy.max_level is not None:
            raise NotApplicable(
                self.name,
                "an open-ended hierarchy has no one truth to sample; give it a uq.Hierarchy of the level that you want",
            )
        return replace(super()._strategy(goal), fixed_design=single(self._truth), pools_models=False, own_points=True)
