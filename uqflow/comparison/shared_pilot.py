"""Every model at the same points, under samplers whose points Auto's rounds have not run.

Random sampling needs only the covariance, which any points give, so it has points of its own only when it stands alone.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import tuning
from ..allocation.target import SLACK
from ..errors import option
from ..methods.goal import Goal
from ..methods.sampling.growth import GroupSize, grow
from ..methods.sampling.pilot import BudgetTooSmall
from ..methods.sampling.sample_sizes import LEAST_SAMPLES, ValidSizes
from ..problem import Hierarchy
from ..record.record import Record
from ..record.request import Rounds
from ..samplers import Random, Sampler

_FIRST_IN_ALL, _LEAST_FOR_A_CURVE, _MOST = 32, 16, 4096
_MOST_GROWTH = 8
_RANDOM = Random()  # a record tells samplers apart by their identity


def check_budget(hierarchy: Hierarchy, goal: Goal) -> None:
    least = LEAST_SAMPLES * sum(model.cost or 0 for model in hierarchy.pool)
    if least > goal.budget * SLACK:
        raise BudgetTooSmall(
            f"a budget of {goal.budget:g} is too small to compare anything: two runs of each model need a budget of at "
            f"least {least:.14g}; raise " + option("budget")
        )


def has_run(record: Record, sampler: Sampler) -> bool:
    """Whether all models have run together at points that bear on this sampler."""
    return any(
        (sampler.independent or one.sampler is sampler) and len(one.accumulators[0].members) == len(record.costs)
        for one in record.sample_sets
    )


class SharedPilot:
    """`fixed` is the number of points under each sampler, if the user has given one."""

    def __init__(self, record: Record, samplers: Sequence[Sampler], goal: Goal, fixed: int | None) -> None:
        self.samplers = [sampler for sampler in samplers if not sampler.independent] or list(samplers[:1])
        self.record, self.goal, self.fixed = record, goal, fixed

    def run(self) -> Rounds[None]:
        if self.fixed or not self.samplers:
            yield from self._grow(self.fixed or 0)
            return
        if self.record.timed and np.isfinite(self.goal.budget) and not self.record.spent:
            yield from self._grow(LEAST_SAMPLES, [_RANDOM])
        budget = tuning.SHARE_OF_A_RUN * (self.goal.budget - self.record.spent)
        if self._affordable(budget) < _LEAST_FOR_A_CURVE and not self.samplers[0].independent:
            self.samplers = [_RANDOM]
        yield from self._grow(
            min(self._affordable(budget), max(_FIRST_IN_ALL / len(self.samplers), _LEAST_FOR_A_CURVE))
        )

    def enlarge(self, predicted: float, beyond: float) -> Rounds[bool]:
        """Take more samples, within a share of the cheapest study that it predicts, or until it costs `beyond`."""
        if not self.samplers:
            return False
        held = self.record.sample_sets[-1].accumulators[-1].size.samples
        more = 0 if self.fixed else self._affordable(tuning.SHARE_OF_A_RUN * predicted - self.record.spent)
        samples = min(held + more, _MOST_GROWTH * held, _MOST)
        if samples < 2 * held and self.record.spent > beyond:
            return False
        yield from self._grow(max(samples, 2 * held))
        return self.record.sample_sets[-1].accumulators[-1].size.samples > held

    def _affordable(self, budget: float) -> float:
        """The points under each sampler that it buys."""
        return budget / float(np.nansum([*self.record.costs, 1e-300])) / max(len(self.samplers), 1)

    def _grow(self, samples: float, samplers: Sequence[Sampler] = ()) -> Rounds[None]:
        members, groups = tuple(range(len(self.record.costs))), []
        for sampler in samplers or self.samplers:
            sample_set = self.record.sample_set_of(sampler, members)
            # Replicates are the pilot's own affair: few of them reach further along the curve.
            replicates = 1 if sampler.independent else int(np.clip(samples, 2, 4))
            held = sample_set.accumulators[-1].size if sample_set else None
            size = ValidSizes(sampler, replicates, replicates).at_most(samples, held)
            groups.append(GroupSize(sampler, members, size, sample_set))
        yield from grow(self.record, groups)
