"""Fitting the rounds of few runs to a cluster, where a round lasts as long as its slowest run.

Timed costs are first learned from a few runs side by side. If the budget's runs then fit the slots, the truth gets all
of its own in one round. That is sized by the longest time so far, since nothing can be taken back.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np

from ... import tuning
from ..._util.types import Members
from ...record.counts import cost_of
from ...record.record import Record
from ..goal import Goal

_RUNS_TO_TIME = 4


@dataclass
class SlotUse:
    record: Record
    looks_ahead: bool = False
    _slots: int = 0
    _reserved: float | None = None
    """The share of the budget that the truth's one round has left to cheap models."""

    def runs_to_time(self, goal: Goal) -> int:
        """Those of each model that begin together, or zero if they are better timed one after the other."""
        self._slots = 0 if goal.seeks_accuracy else self.record.many_slots
        return _RUNS_TO_TIME * bool(self._slots)

    def runs_at_once(self, models: Members, goal: Goal) -> int:
        """The runs of each of these models after a round that is to be the truth's last, or zero if none can be."""
        record = self.record
        if not self._slots:
            return 0
        share = tuning.SHARE_AT_ONCE if len(models) > 1 else 1
        longest = record.counts.longest_picoseconds[record.truth] / 1e12 + record.costs[list(models[:-1])].sum()
        more = int(max(share * goal.budget - record.spent, 0) / max(longest, record.costs[record.truth]))
        if more > self._slots:
            return 0
        self._reserved = 1 - share
        return record.counts.evaluations[record.truth] + more

    def most_further_runs(self, goal: Goal) -> float:
        """Those of the truth."""
        left = 1 - self.record.spent / goal.budget if goal.budget else 0
        return 0 if self._reserved is not None and left < self._reserved + tuning.SHARE_NOT_WORTH_A_ROUND else np.inf

    def runs_ahead(self, more: Counter[int], models: Members, goal: Goal, error_over_tolerance: float) -> int:
        """The further runs of the truth that may begin during a round, which makes so many `more` of these models."""
        record = self.record
        if not (self.looks_ahead and record.remote_slots()):
            return 0
        after, each = record.spent + cost_of(more, record.costs), record.costs[list(models)].sum()
        room = tuning.SHARE_AHEAD * goal.budget - after
        if goal.seeks_accuracy:
            room = min(room, after / 2 * (error_over_tolerance > tuning.FAR_FROM_A_TOLERANCE))
        return int(room / each) if room / each > 0 else 0
