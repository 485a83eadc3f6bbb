"""What the estimators share that sample the truth alone, and unevenly."""

from __future__ import annotations

from dataclasses import dataclass

from ..allocation.design import Design, single
from ..engine.allocate import AllocationProblem
from .base import Estimator


@dataclass(frozen=True)
class Reweighting(Estimator):
    _samples_inputs = False

    @property
    def _dimension(self) -> int:
        return self.hierarchy.truth.dimension or self.hierarchy.inputs.dimension

    def _why_not(self) -> str | None:
        if self.hierarchy.max_level is None:
            return None
        return "an open-ended hierarchy has no one truth to sample; give it a uq.Hierarchy of the level that you want"

    def _fixed_design(self) -> Design:
        return single(self._truth)

    def _designs(self, problem: AllocationProblem) -> list[Design]:
        return [self._fixed_design()]
