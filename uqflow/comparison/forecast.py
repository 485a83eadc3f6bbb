"""How a run through surrogates will end, from its rounds so far."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize

from .. import tuning
from .._util.types import Floats
from ..estimators.base import Estimator
from ..methods.surrogate.assessment import Assessment
from ..methods.surrogate.method import FewRuns
from ..methods.surrogate.planning import ChainPlan
from .prediction import CURVE_FACTORS, Prediction, cost_of, curve_of

_MOST_GROWTH = 1e12


@dataclass(frozen=True)
class Forecast:
    """The error bar of the `assessment`, shrunk as the `plan` adds runs. There is no plan if the run has ended.

    The runs so far have cost `spent`, and the next round adds `next_runs`. The plan may chain other models than the
    assessment did, so the `shares` of its links in the present variance need not add up to one.
    """

    few: FewRuns
    assessment: Assessment
    spent: float
    next_runs: Counter[int] = field(default_factory=Counter)
    plan: ChainPlan | None = None
    shares: Floats | None = None

    @classmethod
    def before(cls, few: FewRuns, counts: Mapping[int, int], latest: Assessment | None) -> Forecast:
        """From the counts that the next round is to reach."""
        next_runs = Counter({model: count - few.experiment.count(model) for model, count in counts.items()})
        money = cost_of(next_runs, few.campaign.costs)
        assessment, plan = latest or few.assess(tuple(counts)), few.plan(money, tuple(counts))
        shares = few.shares(plan.models, of=assessment.models)
        return cls(few, assessment, few.campaign.spent, next_runs, plan, shares)

    @cached_property
    def after(self) -> float:
        """The total cost once the next round is made."""
        return self.spent + cost_of(self.next_runs, self.few.campaign.costs)

    @cached_property
    def cost(self) -> float:
        """That of the whole run. It is infinite if there is no budget, and no error bar yet that can be trusted."""
        budget, shortfall = max(self.few.goal.budget, self.spent), self.assessment.shortfall
        if self.plan is None:
            return self.spent
        if not np.isfinite(shortfall):
            return budget
        least, most = min(tuning.BEYOND_NEXT_ROUND * self.after, budget), min(budget, _MOST_GROWTH * self.spent)
        if shortfall * self.shrinkage(least) <= 1:
            return least
        if shortfall * self.shrinkage(most) >= 1:
            return most
        root = optimize.brentq(lambda log: shortfall * self.shrinkage(np.exp(log)) - 1, *np.log([least, most]))
        return float(np.exp(root + 1e-9))

    @property
    def hands_over(self) -> bool:
        """Whether the run is to grow so long that the loop takes over after the next round, or later."""
        if self.plan is None or not self.few.goal.seeks_accuracy:
            return False
        if not np.isfinite(self.cost):
            return True
        counts = self.plan.whole_counts(self.cost - self.spent)
        too_many = self.few._too_many(counts, rare=bool(self.few.experiment.proposal))
        return too_many and self.few._affords_loop(self.few.goal.budget - self.after)

    def shrinkage(self, cost: float) -> float:
        """The standard error at this total cost, over the present one."""
        if self.plan is None or self.shares is None:
            return 1.0
        held, counts = self.plan.held, self.plan.counts(cost - self.spent)
        fitted = np.clip(tuning.RUNS_THAT_IMPROVE_A_FIT, held, counts)
        falls = (held / fitted) ** tuning.FORECAST_RATE * (fitted / counts) ** tuning.LATE_FORECAST_RATE
        return min(float(np.sqrt(self.shares @ falls)), 1.0)

    def prediction(self, auto: Estimator) -> Prediction:
        campaign, goal, cost = self.few.campaign, self.few.goal, self.cost
        runs = Counter(campaign.counters.evaluations)
        if self.plan:
            for model, count in self.plan.whole_counts(cost - self.spent).items():
                runs[model] = count
        errors = self._errors() * (1 if goal.seeks_accuracy else tuning.REAL_SHARE)
        shortfall = self.assessment.shortfall * self.shrinkage(cost)
        least = self._least_errors(max(runs.values()))

        def errors_at(cost: float) -> Floats:
            return np.maximum(errors * self.shrinkage(cost), least)

        def curve() -> Floats:
            costs = np.unique(np.maximum(cost * CURVE_FACTORS, self.spent)) if self.plan else np.array([cost])
            shown = np.where(costs == cost, prediction.row.cost, costs)
            return curve_of(shown.tolist(), [errors_at(one)[0] for one in costs])

        prediction = Prediction.of(
            auto,
            campaign,
            goal,
            runs,
            errors_at(cost),
            shortfall=shortfall**2 if np.isfinite(shortfall) else 1.0,
            doubt=tuning.DOUBT_OF_A_FORECAST if self.plan or not goal.seeks_accuracy else 0,
            extrapolated=self.plan is not None,
            curve=curve,
        )
        return prediction

    def _errors(self) -> Floats:
        """`(parts, outputs)`. A covariance stands by its variances, as it does in the loop."""
        pairs = zip(self.assessment.statistics, self.assessment.estimates, strict=True)
        return np.vstack([np.diag(own.stderr) if one._between_outputs else own.stderr for one, own in pairs])

    def _least_errors(self, runs: int) -> Floats | float:
        """Under a budget, no surrogate takes a mean's error below that of the quadrature. A tolerance refines that."""
        if self.plan is None or self.few.goal.seeks_accuracy or not all(one._is_mean for one in self.few.statistics):
            return 0.0
        return self.assessment.distribution.emulator.least_error(runs)
