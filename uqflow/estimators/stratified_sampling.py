"""Stratified sampling."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..accumulators.stratified import LEAST_PER_INTERVAL
from ..allocation.target import SLACK
from ..methods.goal import Goal
from ..methods.method import Method
from ..methods.sampling.pilot import BudgetTooSmall
from ..methods.sampling.strategy import Strategy
from ..methods.strata.method import Stratification
from ..placement.cells import Grid
from ..placement.strata import LEAST_PER_CELL
from ..record.record import Record
from .single_model import SingleModel
from .strata_parsing import INSTEAD, as_grid


@dataclass(frozen=True)
class Stratified(SingleModel):
    """The truth alone, sampled in each of several cells of the inputs. The variance is the sum of p² σ²/n over them.

    The result has the `gain` over plain Monte Carlo. With one run in a cell, neighbours share their error bar, which is
    then somewhat too wide.

    Parameters
    ----------
    strata
        A count, which cuts every input into that many intervals of equal probability. Or an entry for each input, in a
        list or in a dict by name: a count, or a list of edges in the input's own units. A list of numbers that are
        not all whole gives the edges of every input. There may be a million cells. The default, "recursive", halves
        the cells again and again where the samples so far vary most (MISER).
    allocation
        "neyman" gives a cell samples in proportion to p σ, as earlier samples show it, and "proportional" to p.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> hierarchy = uqflow_models.monomial()
    >>> result = uq.Stratified(hierarchy, strata=10).run(budget=1000, seed=0)
    >>> round(result.value, 2)  # the mean of x^5 on (0, 1) is 1/6
    0.17
    """

    _: KW_ONLY
    strata: Any = "recursive"
    allocation: str = "neyman"

    def __post_init__(self) -> None:
        if str(self.allocation).lower() not in ("neyman", "proportional"):
            raise ValueError(f"allocation must be 'neyman' or 'proportional', got {self.allocation!r}")
        object.__setattr__(self, "allocation", self.allocation.lower())
        if self.strata is None:
            object.__setattr__(self, "strata", "recursive")
        if isinstance(self.strata, str) and self.strata.lower() not in ("recursive", "miser"):
            raise ValueError(f"strata must be a count, an entry for each input, or 'recursive'; got {self.strata!r}")
        super().__post_init__()
        self._require(self.pilot or np.inf, f"a pilot of {self.pilot}")

    @property
    def name(self) -> str:
        return "Stratified" + "(proportional)" * (self.allocation == "proportional")

    @property
    def _recursive(self) -> bool:
        return isinstance(self.strata, str)

    @cached_property
    def _grid(self) -> Grid:
        return Grid({}) if self._recursive else as_grid(self.strata, self.hierarchy.inputs, self._dimension)

    def _strategy(self, goal: Goal) -> Strategy:
        strategy, grid = super()._strategy(goal), self._grid
        usual = max(strategy.usual_pilot, 2 * LEAST_PER_INTERVAL * grid.intervals)
        affordable = np.min(
            goal.budget * SLACK / (self.hierarchy.truth.cost or 1e-300) if goal.samples is None else goal.samples
        )
        each = LEAST_PER_CELL if affordable >= LEAST_PER_CELL * grid.count else 1
        return replace(strategy, usual_pilot=usual, least_pilot=lambda width: max(each * grid.count, LEAST_PER_CELL))

    def _require(self, runs: float, given: str) -> None:
        least, cost = self._grid.count, self.hierarchy.truth.cost
        if runs * SLACK < least and self._grid.count > 1:
            raise BudgetTooSmall(
                f"{given} is too small for {self._grid.count:,} strata, each of which takes a run"
                + (f"; that needs a budget of at least {least * cost:.14g}" if cost else "")
                + ". "
                + INSTEAD
            )

    def _check_goal(self, goal: Goal) -> None:
        if isinstance(goal.samples, int | float):
            self._require(goal.samples, f"samples={goal.samples}")
        self._require(goal.budget / (self.hierarchy.truth.cost or 1e-300), f"a budget of {goal.budget:g}")
        super()._check_goal(goal)

    def _method(self, record: Record, goal: Goal) -> Method:
        require = partial(self._require, given=f"a budget of {goal.budget:g}")
        neyman = self.allocation == "neyman"
        return Stratification(record, goal, self._strategy(goal), self._grid, self._recursive, neyman, require)
