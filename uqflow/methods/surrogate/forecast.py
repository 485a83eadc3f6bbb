"""How a study through surrogates will end, from its rounds so far.

Level difference l has the share s_l of the present variance at h_l runs, and the plan gives it n_l. A variance falls
as n^-rate, the faster the further its fit still is from the `SETTLED_RUNS`:

    rate(n)  = late + early · L(n),   with L(n) = max(log(`SETTLED_RUNS`/n), 0)
    fall     = min(Σ_l s_l exp(-late log(n_l/h_l) - early (L(h_l)² - L(n_l)²)/2), 1)
    stderr²  = factor² (now² - q²) (stuck + (1 - stuck) fall) + q'²

A mean's quadrature has the error q now, and q' at the end. The share that is `stuck` comes from the errors of a cheap
model's settled fit at single points, which pass through a kink of the truth, and which more runs do not average out.

Three paces, each with its own rates and factor, give the forecast and the ends of its range. A study to a tolerance is
followed round by round, under the rule that sizes its rounds.
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ... import tuning
from ..._util.types import Floats
from ...record.counts import cost_of
from ...surrogates.replication import mean_square_deviation
from ..forecast import CURVE_FACTORS, Curve, Forecast
from ..goal import Goal
from .assessment import Assessment
from .limits import RunLimits
from .planning import ChainPlan, growth

_LEAST_OWN_SHARE, _MOST_CHAINS = 0.05, 4
_EXPLAINED_BY_RESIDUALS = 2.0  # times the variance of their plain average, which allows for chance
_UNTRUSTED = 2.0  # an error bar that cannot be trusted yet counts as so many tolerances, at least
_GAIN_OF_THE_FINEST_QUADRATURE = 3.0
_WHOLE_ROUND = 1.05
_RUNS_TO_BE_STUCK = 100  # of the truth; with fewer, its own fit may be the cause, and that still improves

Pace = tuple[float, float, float]
"""`late`, `early` and `factor`."""


@dataclass(frozen=True)
class SurrogateForecast:
    """The error bar of the `assessment`, shrunk as the `plan` adds runs.

    It has made the `runs`, and its next round adds `next_runs`, or none if it has ended. The plan may chain other
    models than the assessment did, so the `shares` of its level differences in the present variance need not add up to
    one. It is `focused` if runs go towards a rare event.
    """

    limits: RunLimits
    goal: Goal
    focused: bool
    assessment: Assessment
    runs: Counter[int]
    next_runs: Counter[int]
    plan: ChainPlan
    shares: Floats

    @property
    def goes_on(self) -> bool:
        return bool(self.next_runs)

    @cached_property
    def spent(self) -> float:
        return cost_of(self.runs, self.limits.record.costs)

    @cached_property
    def after(self) -> float:
        """The total cost once the next round is made."""
        return self.spent + cost_of(self.next_runs, self.limits.record.costs)

    @cached_property
    def cost(self) -> float:
        """That of the whole study. It is infinite if the surrogates are to run into their limits first."""
        return self._end(tuning.USUAL_PACE)

    @property
    def least_cost(self) -> float:
        return self._end(tuning.FAST_PACE)

    def forecast(self) -> Forecast:
        """If the `cost` is finite."""
        runs, cost, usual = self.runs.copy(), self.cost, tuning.USUAL_PACE
        if self._is_next_round(cost):
            runs += self.next_runs
        elif self.goes_on:
            counts = self.plan.whole_counts(cost - self.spent)
            runs.update({model: counts[model] - int(held) for model, held in zip(counts, self.plan.held, strict=True)})
        shrinkage, billed = self._shrinkage(cost, usual), self.goal.billed(cost_of(runs, self.limits.record.costs))
        excess = self._error_over_tolerance(shrinkage) ** 2 if self.goal.seeks_accuracy else None
        low, high = self._factors(cost)
        forecast = Forecast(runs, billed, self._errors * shrinkage, excess, (low, high), self.goes_on, self._curve)
        if not (forecast.meets_tolerance and self.goes_on):
            return forecast
        short = min(cost * growth(1), self.goal.budget)  # any round may fall just short
        return forecast.within(self.least_cost, max(self._end(tuning.SLOW_PACE, limited=False), short))

    def _end(self, pace: Pace, *, limited: bool = True) -> float:
        if not self.goes_on:
            return self.spent
        budget = max(self.goal.budget, self.spent)
        if not self.goal.seeks_accuracy:
            return budget
        cost, most = min(self.after, budget), self.limits.most_runs(rare=self.focused)
        limited &= self.limits.affords_sampling(budget - self.after)
        while cost < budget and (excess := self._error_over_tolerance(self._shrinkage(cost, pace))) > 1:
            if self._counts(cost)[-1] > most:  # beyond it, sampling is taken to converge as random points do
                return np.inf if limited else min(cost * excess**2, budget)
            cost = min(max(cost * growth(excess), cost + self.limits.record.costs.sum()), budget)
        return cost

    def _is_next_round(self, cost: float) -> bool:
        return self.spent < self.after <= cost <= _WHOLE_ROUND * self.after

    def _counts(self, cost: float) -> Floats:
        if self._is_next_round(cost):
            return self.plan.held + [self.next_runs[model] for model in self.plan.models]
        return self.plan.counts(cost - self.spent)

    def _shrinkage(self, cost: float, pace: Pace) -> Floats:
        """`(outputs,)`: the standard errors at this total cost, over the present ones."""
        if cost <= self.spent:
            return np.ones(self._errors.shape[1])
        (late, early, factor), held, counts = pace, self.plan.held, self._counts(cost)
        before, after = (np.maximum(np.log(tuning.SETTLED_RUNS / runs), 0) for runs in (held, counts))
        fall = min(self.shares @ np.exp(-late * np.log(counts / held) - early * (before**2 - after**2) / 2), 1)
        stuck, (now, least) = self._stuck * (pace != tuning.FAST_PACE), self._quadrature
        return factor * np.sqrt(np.maximum(1 - now**2, _LEAST_OWN_SHARE) * (stuck + (1 - stuck) * fall) + least**2)

    def _factors(self, cost: float) -> Floats:
        """On the first output's error, for the ends of its range."""
        paces = tuning.FAST_PACE, tuning.USUAL_PACE, tuning.SLOW_PACE
        fast, usual, slow = (self._shrinkage(cost, pace)[np.argmax(self._errors[0])] for pace in paces)
        return np.array([fast, slow]) / usual

    def _curve(self) -> Curve:
        costs = np.unique(np.maximum(np.append(self.cost * CURVE_FACTORS, 0), self.spent or self.cost / 2))
        errors = [self._errors[0] * self._shrinkage(cost, tuning.USUAL_PACE) for cost in costs]
        return Curve(costs, np.array(errors), np.array(list(map(self._factors, costs))))

    def _error_over_tolerance(self, shrinkage: Floats) -> float:
        stated, now = self.assessment.error_over_tolerance, self._plain_error_over_tolerance(1.0)
        if not 0 < now < np.inf:
            return float((stated if np.isfinite(stated) else _UNTRUSTED) * shrinkage.max()) if self.goes_on else 1.0
        scale = stated / now if np.isfinite(stated) else max(_UNTRUSTED / now, 1) if self.goes_on else 1
        return scale * self._plain_error_over_tolerance(shrinkage)

    def _plain_error_over_tolerance(self, shrinkage: Floats | float) -> float:
        layout, estimates = self.limits.record.layout, self.assessment.estimates
        return max(self.goal.error_over_tolerance(one.stderr * shrinkage, one.value, layout) for one in estimates)

    @cached_property
    def _errors(self) -> Floats:
        """`(parts, outputs)`. A covariance stands by its variances, as it does in sampling."""
        pairs = zip(self.assessment.statistics, self.assessment.estimates, strict=True)
        return np.vstack([np.diag(own.stderr) if one._between_outputs else own.stderr for one, own in pairs])

    @cached_property
    def _quadrature(self) -> tuple[Floats, Floats]:
        """q and q' of each output, over its present standard error."""
        surrogates, errors = self.assessment.distribution.surrogates, self._errors[0]
        if not all(one._is_mean for one in self.assessment.statistics):
            return np.zeros_like(errors), np.zeros_like(errors)
        if self.goal.seeks_accuracy:
            least = surrogates.least_error(surrogates.quadrature_points) / _GAIN_OF_THE_FINEST_QUADRATURE
        else:
            least = surrogates.least_error(int(self._counts(self.goal.budget).max()))
        now, errors = surrogates.quadrature_error(), np.where(errors > 0, errors, np.inf)
        return np.minimum(now / errors, 1), np.minimum(np.minimum(least, now) / errors, 1)

    @cached_property
    def _stuck(self) -> float:
        """The share of the replicates' variance that the residuals of the runs do not account for."""
        surrogates, whole, of_residuals = self.assessment.distribution.surrogates, 0.0, 0.0
        *cheap, truth = (len(runs.x) for runs in surrogates.runs)
        if self.focused or max(cheap, default=0) < tuning.SETTLED_RUNS or truth < _RUNS_TO_BE_STUCK:
            return 0.0
        for chain in map(surrogates.chain, range(min(len(surrogates.components), _MOST_CHAINS))):
            whole += mean_square_deviation(chain.quadrature.weights @ chain.predictions).sum()
            of_residuals += sum((level.runs.weights**2 @ level.residuals**2).sum() for level in chain.levels)
        return max(1 - _EXPLAINED_BY_RESIDUALS * of_residuals / whole, 0) if whole else 0.0
