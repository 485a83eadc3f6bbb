"""How far surrogates serve a goal. Beyond that, sampling takes over."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

from ... import tuning
from ...allocation.target import SLACK
from ...record.record import Record
from ..goal import Goal
from .planning import MOST_CHEAP_RUNS

_MOST_RUNS_FOR_A_RARE_EVENT, _MOST_RUNS_TO_A_TOLERANCE, _MOST_VALUES = 2**15, 2**14, 2**22


@dataclass(frozen=True)
class RunLimits:
    record: Record
    goal: Goal

    @property
    def left(self) -> float:
        """What the budget still allows."""
        return max(self.goal.budget * SLACK - self.record.spent, 0)

    @property
    def truth_cost(self) -> float:
        return self.record.costs[self.record.truth]

    @property
    def affordable(self) -> float:
        """The budget in equivalent runs of the truth."""
        return self.goal.budget / self.truth_cost

    @property
    def most_of_each(self) -> tuple[float, int]:
        """The most runs that the truth is ever given, and a cheap model."""
        return math.inf, MOST_CHEAP_RUNS

    @property
    def few(self) -> int:
        """The most runs of the truth that count as few."""
        return tuning.MOST_EQUIVALENT_RUNS

    def most_runs(self, *, rare: bool) -> int:
        if rare:
            return _MOST_RUNS_FOR_A_RARE_EVENT
        # To a tolerance the runs so far would be lost, so it goes further if their memory allows.
        further = min(_MOST_RUNS_TO_A_TOLERANCE, _MOST_VALUES // max(self.record.output_count, 1))
        return max(self.few, further * self.goal.seeks_accuracy)

    def affords_sampling(self, left: float) -> bool:
        return left > self.few / 2 * self.truth_cost and self.affordable > self.few

    def exceeded_by(self, counts: Mapping[int, int], *, rare: bool) -> bool:
        """`rare` is whether the runs go towards an event."""
        if not self.affords_sampling(self.left):
            return False
        if not self.goal.seeks_accuracy:
            return not rare
        return counts[self.record.truth] > self.most_runs(rare=rare) or max(counts.values()) >= MOST_CHEAP_RUNS


@dataclass(frozen=True)
class SurrogatesAlone(RunLimits):
    """For a goal that sampling cannot serve."""

    most: tuple[float, int] = MOST_CHEAP_RUNS, MOST_CHEAP_RUNS

    @property
    def most_of_each(self) -> tuple[float, int]:
        return self.most

    def affords_sampling(self, left: float) -> bool:
        return False
