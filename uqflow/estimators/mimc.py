"""Multi-index Monte Carlo."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from ..allocation.design import Design, telescope
from ..methods.goal import Goal
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.strategy import Strategy
from .base import Estimator


@dataclass(frozen=True)
class MIMC(Estimator):
    """Multi-index Monte Carlo (Haji-Ali, Nobile and Tempone 2016), for a solver that is refined in several directions.

    It takes `Hierarchy.from_levels` with a tuple as `max_level`. Each index samples the mixed difference of the models
    at its corners. The set of indices grows where the most bias is removed for the cost, until the bias fits, so no run
    is fine in every direction at once. `Result.levels` has the set. With one direction it is `MLMC`.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> result = uq.MIMC(uqflow_models.heat()).run(tolerance=0.002, seed=0)
    >>> result.levels.indices[:4]
    ((0, 0), (0, 1), (1, 0), (1, 1))
    """

    _by_index: ClassVar[bool] = True

    def designs(self, problem: AllocationProblem) -> list[Design]:
        return [self._levels]

    @property
    def _levels(self) -> Design:
        return telescope(range(len(self.hierarchy.low_fidelity), self._truth + 1))

    def _strategy(self, goal: Goal) -> Strategy:
        strategy = replace(super()._strategy(goal), fixed_design=self._levels, pools_models=False)
        return strategy.over_indices() if self.hierarchy._indices else strategy
