"""What an analysis is asked to do, checked before any model runs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..allocation.target import SLACK
from ..errors import Message, option
from ..methods.goal import Goal
from ..methods.sampling.pilot import BudgetTooSmall
from ..methods.sampling.sample_sizes import LEAST_SAMPLES
from ..problem import Hierarchy
from ..samplers import Sampler
from .formulas import Formula
from .pick_freeze import as_seen

_LEAST_FOR_EXPANSION = 16


def check_hierarchy(function: str, hierarchy: Hierarchy) -> None:
    if not isinstance(hierarchy, Hierarchy):
        raise TypeError(f"{function} takes a uq.Hierarchy, got {hierarchy!r}; write uq.Hierarchy(models, inputs)")
    hierarchy._refuse_designs(function, "run Auto, and ask result.at(...).sensitivity(); or fix them as constants")
    hierarchy._refuse_open_ended(function)


@dataclass(frozen=True)
class Options:
    """`paired` is false if the expansion alone gives the indices. Each output may `probe` so many more matrices.

    Unless each is to be analysed `apart`, many outputs share their control variate and a field is reduced.
    """

    formula: Formula
    sampler: Sampler
    goal: Goal
    paired: bool = True
    fits: bool = True
    probes: int = 0
    apart: bool = False

    def check(self, hierarchy: Hierarchy) -> None:
        """Refuse what can be refused before any model runs."""
        self.sampler.check_estimable()
        self.sampler.check_dimension((1 + self.paired) * hierarchy.inputs.dimension)
        if hierarchy.truth.cost is not None:
            runs = len(np.unique(as_seen(hierarchy, self.formula.swaps), axis=0)) if self.paired else 1
            self.require(hierarchy.truth.cost * (runs + self.probes))

    def require(self, price: float, timed: bool = False) -> int:
        """The fewest samples that will do, if the budget allows them at this price."""
        least = max(self.sampler.replicates or LEAST_SAMPLES, 0 if self.paired else _LEAST_FOR_EXPANSION)
        if least * price > self.goal.budget * SLACK:
            fewer = (
                ", or fewer indices through " + Message("groups=", "--group") + ", or " + option("method", "surrogate")
            )
            raise BudgetTooSmall(
                f"a budget of {self.goal.budget:g}{' s' * timed} is too small: a sample costs {price:.6g}, and an "
                f"error bar takes {least} of them; give a budget of at least {least * price:.14g}, and far more for "
                "useful indices" + (fewer if self.paired and not self.apart else "")
            )
        return least
