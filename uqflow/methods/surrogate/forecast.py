"""How a study through surrogates will end, from its rounds so far.

Level difference l has the share s_l of the present variance, at h_l runs. At a total cost C the plan gives it n_l runs,
of which m_l = clip(`RUNS_THAT_IMPROVE_A_FIT`, h_l, n_l) still improve its fit. All are `(models,)`:

    shrinkage(C)² = min(Σ_l s_l (h_l/m_l)^`FORECAST_RATE` (m_l/n_l)^`LATE_FORECAST_RATE`, 1)

A study to a tolerance ends at the C where error over tolerance · shrinkage(C) = 1, or at its budget.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize

from ... import tuning
from ..._util.types import Floats
from ...record.counts import cost_of
from ..goal import Goal
from .assessment import Assessment
from .limits import RunLimits
from .planning import ChainPlan

_MOST_GROWTH = 1e12


@dataclass(frozen=True)
class Forecast:
    """The error bar of the `assessment`, shrunk as the `plan` adds runs. There is no plan if the study has ended.

    The runs so far have cost `spent`, and the next round adds `next_runs`. The plan may chain other models than the
    assessment did, so the `shares` of its level differences in the present variance need not add up to one. It is
    `focused` if runs have gone towards a rare event.
    """

    limits: RunLimits
    goal: Goal
    spent: float
    focused: bool
    assessment: Assessment
    next_runs: Counter[int] = field(default_factory=Counter)
    plan: ChainPlan | None = None
    shares: Floats | None = None

    @cached_property
    def after(self) -> float:
        """The total cost once the next round is made."""
        return self.spent + cost_of(self.next_runs, self.limits.record.costs)

    @cached_property
    def cost(self) -> float:
        """That of the whole study. It is infinite if there is no budget, and no error bar yet that can be trusted."""
        budget, error_over_tolerance = max(self.goal.budget, self.spent), self.assessment.error_over_tolerance
        if self.plan is None:
            return self.spent
        if not np.isfinite(error_over_tolerance):
            return budget
        least, most = min(tuning.BEYOND_NEXT_ROUND * self.after, budget), min(budget, _MOST_GROWTH * self.spent)
        if error_over_tolerance * self.shrinkage(least) <= 1:
            return least
        if error_over_tolerance * self.shrinkage(most) >= 1:
            return most
        root = optimize.brentq(
            lambda log: error_over_tolerance * self.shrinkage(np.exp(log)) - 1, *np.log([least, most])
        )
        return float(np.exp(root + 1e-9))

    @property
    def hands_over(self) -> bool:
        """Whether the study is to grow so long that sampling takes over after the next round, or later."""
        if self.plan is None or not self.goal.seeks_accuracy:
            return False
        if not np.isfinite(self.cost):
            return True
        counts = self.plan.whole_counts(self.cost - self.spent)
        too_many = self.limits.exceeded_by(counts, rare=self.focused)
        return too_many and self.limits.affords_sampling(self.goal.budget - self.after)

    def shrinkage(self, cost: float) -> float:
        """The standard error at this total cost, over the present one."""
        if self.plan is None or self.shares is None:
            return 1.0
        held, counts = self.plan.held, self.plan.counts(cost - self.spent)
        fitted = np.clip(tuning.RUNS_THAT_IMPROVE_A_FIT, held, counts)
        falls = (held / fitted) ** tuning.FORECAST_RATE * (fitted / counts) ** tuning.LATE_FORECAST_RATE
        return min(float(np.sqrt(self.shares @ falls)), 1.0)

    def errors(self) -> Floats:
        """`(parts, outputs)`. A covariance stands by its variances, as it does in sampling."""
        pairs = zip(self.assessment.statistics, self.assessment.estimates, strict=True)
        return np.vstack([np.diag(own.stderr) if one._between_outputs else own.stderr for one, own in pairs])

    def least_errors(self, runs: int) -> Floats | float:
        """Under a budget, no surrogate takes a mean's error below that of the quadrature. A tolerance refines that."""
        if self.plan is None or self.goal.seeks_accuracy or not all(one._is_mean for one in self.assessment.statistics):
            return 0.0
        return self.assessment.distribution.surrogates.least_error(runs)
