"""How a run through surrogates will end, from its rounds so far."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize

from .. import tuning
from .._util.types import Floats
from ..emulation.assessment import Assessment
from ..emulation.planning import ChainPlan, importances_for
from ..emulation.rounds import FewRuns
from ..estimators.base import Estimator
from .prediction import CURVE_FACTORS, Prediction, curve_of

_MOST_GROWTH = 1e12


@dataclass(frozen=True)
class Forecast:
    """The error bar of the `assessment`, shrunk as the `plan` adds runs. There is no plan if the run has ended.

    The runs so far have cost `spent`, and will have cost `after` with the next round. The plan's variances are in
    multiples of the present one.
    """

    few: FewRuns
    assessment: Assessment
    spent: float
    after: float
    plan: ChainPlan | None = None

    @classmethod
    def before(cls, few: FewRuns, counts: Mapping[int, int], latest: Assessment | None) -> Forecast:
        """From the counts that the next round is to reach."""
        spent, costs = few.campaign.spent, few.campaign.costs
        money = sum((count - few.experiment.count(model)) * costs[model] for model, count in counts.items())
        assessment, plan = latest or few.assess(tuple(counts)), few.plan(money, tuple(counts))
        present = plan.variances.sum()
        if len(plan.models) > len(assessment.models):  # the error bar does not yet show what the cheap models give
            emulator = assessment.distribution.emulator
            unexplained = [chain.levels[-1].unexplained for chain in emulator.chains]
            present = max(importances_for(emulator, few.goal) @ unexplained / plan.held[-1], 1e-30)
        return cls(few, assessment, spent, spent + money, replace(plan, variances=plan.variances / present))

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
    def may_hand_over(self) -> bool:
        """Whether the run may grow so long that the loop takes over, which makes it much dearer than this forecast."""
        if self.plan is None or not self.few.goal.seeks_accuracy:
            return False
        if not np.isfinite(self.cost):
            return True
        counts = self.plan.whole_counts(min(tuning.TRUSTED_FORECAST * self.cost, self.few.goal.budget) - self.spent)
        return self.few._too_many(
            dict(zip(self.plan.models, counts, strict=True)), rare=bool(self.few.experiment.proposal)
        )

    def shrinkage(self, cost: float) -> float:
        """The standard error at this total cost, over the present one."""
        if self.plan is None:
            return 1.0
        held, counts = self.plan.held, self.plan.counts(cost - self.spent)
        fitted = np.clip(tuning.RUNS_THAT_IMPROVE_A_FIT, held, counts)
        falls = (held / fitted) ** tuning.FORECAST_RATE * (fitted / counts) ** tuning.LATE_FORECAST_RATE
        return min(float(np.sqrt(self.plan.variances @ falls)), 1.0)

    def prediction(self, auto: Estimator) -> Prediction:
        campaign, goal = self.few.campaign, self.few.goal
        cost = self.cost if np.isfinite(self.cost) else tuning.TRUSTED_FORECAST * self.after
        runs = Counter(campaign.counters.evaluations)
        if self.plan:
            for model, count in zip(self.plan.models, self.plan.whole_counts(cost - self.spent), strict=True):
                runs[model] = count
        errors = self._errors() * (1 if goal.seeks_accuracy else tuning.REAL_SHARE)
        shortfall = self.assessment.shortfall * self.shrinkage(cost)

        def curve() -> Floats:
            costs = np.unique(np.maximum(cost * CURVE_FACTORS, self.spent)) if self.plan else np.array([cost])
            shown = np.where(costs == cost, prediction.row.cost, costs)
            return curve_of(shown.tolist(), [errors[0] * self.shrinkage(one) for one in costs])

        prediction = Prediction.of(
            auto,
            campaign,
            goal,
            runs,
            errors * self.shrinkage(cost),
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
