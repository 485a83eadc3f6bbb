"""Which models to chain, and how many runs to give each.

Each model of a chain, with the one before it, makes a level difference. Model l costs c_l and has h_l `held` runs, on
which its surrogate leaves the share u_l of the variance unexplained. A surrogate also improves with its runs, so at
n_l of them its error is taken to fall at the rate r = `SURROGATE_RATE`. All arrays are `(models,)`, cheapest first:

    V_l = Σ_components importance · u_l/h_l          variance(n) = Σ_l V_l (h_l/n_l)^r
    n_l = scale · (V_l h_l^r/c_l)^(1/(1 + r))        the least variance for its cost

Counts are then raised so that a model gains at least the runs of a finer one, and the truth has its least number.
Bisection finds the scale at which Σ_l c_l (n_l - h_l) is the budget. Models join the chain one at a time, while the
best of them lowers the variance by the factor `GAIN_OF_A_MODEL`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise

import numpy as np

from ... import tuning
from ..._util.types import Floats, Integers, Members
from ...surrogates.hierarchy import Surrogates
from ...surrogates.level import Level
from ..goal import Goal

MOST_CHEAP_RUNS = 2**15
FEWEST_RUNS = 8
"""With fewer runs of the truth, the error bar is itself too uncertain."""
_MOST_RUNS_FITTED, _LEAST_RUNS_FITTED, _MOST_QUANTITIES = 64, 4, 4
_LEFT_BY_A_DECLARED_MEAN = 0.02
_LEAST_GROWTH, _USUAL_GROWTH, _MOST_GROWTH, _MARGIN, _BEST_RATE = 1.25, 2, 3, 1.1, 8


@dataclass(frozen=True)
class ChainPlan:
    """`variances` are the level differences' V_l, and `costs` those of one run of each model.

    Each model is so far `along` the points that it shares with the others. The truth gains at least and at most the
    runs `of_truth`.
    """

    models: Members
    variances: Floats
    held: Floats
    along: Integers
    costs: Floats
    of_truth: tuple[float, float] = (0, np.inf)
    most_cheap: int = MOST_CHEAP_RUNS

    def variance(self, counts: Floats) -> float:
        return float(self.variances @ (self.held / counts) ** tuning.SURROGATE_RATE)

    def counts(self, budget: float) -> Floats:
        """The real counts that are best for this much more cost. A model runs at every new point of a finer one."""
        shape = (self.variances * self.held**tuning.SURROGATE_RATE / self.costs) ** (1 / (1 + tuning.SURROGATE_RATE))
        # However well the cheap models seem to do, only runs of the truth can show where they mislead.
        equivalent_runs = (self.held @ self.costs + budget) / self.costs[-1]
        least = _least_runs_of_truth(equivalent_runs) - self.held[-1]
        least = np.clip(min(least, budget / self.costs.sum()), *self.of_truth)
        most = np.append(np.full(len(shape) - 1, self.most_cheap), self.held[-1] + self.of_truth[1])

        def added(scale: float) -> Floats:
            wanted = np.maximum(np.minimum(scale * shape, most) - self.held, 0)
            wanted[-1] = max(wanted[-1], least)
            return _of_finer(self._ahead + wanted) - self._ahead

        low, high = 0.0, (equivalent_runs + 1) / shape[-1]
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if added(middle) @ self.costs <= budget else (low, middle)
        return self.held + added(low)

    @property
    def _ahead(self) -> Floats:
        """A model that is behind a finer one need not catch up."""
        return _of_finer(self.along)

    def whole_counts(self, budget: float) -> dict[int, int]:
        """The same in whole runs, by model. From the truth down, each is rounded and leaves the rest to the others."""
        added, most = self.counts(budget) - self.held, self.most_cheap - self.held
        for model in reversed(range(len(added))):
            finer, lead = added[model + 1 :], self._ahead[: model + 1] - self._ahead[model]
            # Each further run takes one of every cheaper model that has used up its lead.
            left, costs = budget - finer @ self.costs[model + 1 :], self.costs[: model + 1]
            affordable = np.min((left + np.cumsum((costs * lead)[::-1])) / np.cumsum(costs[::-1]))
            wanted = np.round(added[model]) if model else most[0] if len(finer) else self.of_truth[1]
            shared = (self._ahead[model + 1 :] + finer).max(initial=0) - self._ahead[model]
            added[model] = max(min(wanted, np.floor(affordable + 1e-9)), shared, 0)
        return dict(zip(self.models, map(int, self.held + added), strict=True))


def growth(error_over_tolerance: float) -> float:
    """The factor by which the next round to a tolerance multiplies the cost so far."""
    ratio = _MARGIN * min(error_over_tolerance, 1e9)
    most = np.clip(ratio ** (2 / _BEST_RATE), _USUAL_GROWTH, _MOST_GROWTH) if ratio < 1e9 else _USUAL_GROWTH
    return float(np.clip(ratio ** (2 / tuning.RATE_OF_ROUNDS), _LEAST_GROWTH, most))


def _of_finer(counts: Floats | Integers) -> Floats:
    """The largest count of each model and the finer ones."""
    return np.maximum.accumulate(counts[::-1], dtype=float)[::-1]


def _least_runs_of_truth(equivalent_runs: float) -> float:
    """Of a budget that would buy so many."""
    usual = min(
        tuning.MOST_TRUTH_SHARE * equivalent_runs,
        tuning.LEAST_RUNS_OF_TRUTH + tuning.LEAST_TRUTH_SHARE * equivalent_runs,
    )
    return max(usual, min(FEWEST_RUNS, 0.85 * equivalent_runs))


def _importances(surrogates: Surrogates, goal: Goal) -> Floats:
    """How much each of the components counts: alike for a budget, and else by its spread over its tolerance."""
    sizes = np.array([part.shapes.any() for part in surrogates.components], dtype=float)
    if goal.seeks_accuracy and sizes.any():
        allowed = goal.allowed_error(np.abs(np.concatenate([part.centre for part in surrogates.components])))
        with np.errstate(all="ignore"):
            ratios = [
                np.nanmax(np.abs(part.shapes[0]) / allowed[part.entries], initial=0) for part in surrogates.components
            ]
        sizes = np.minimum(ratios, 1e100)
    return np.square(sizes / (sizes.max() or 1))


def difference_variances(
    surrogates: Surrogates, held: Sequence[int], goal: Goal, *, for_mean: bool
) -> Callable[[Members], Floats]:
    """For any chain, given as positions among the surrogates' models: its level differences' V_l."""
    importances = _importances(surrogates, goal)
    leading = np.argsort(-importances, kind="stable")[:_MOST_QUANTITIES]

    @cache
    def difference(before: int | None, model: int) -> float:
        shares = [_unexplained(surrogates, index, before, model, for_mean) for index in leading]
        return float(importances[leading] @ shares) / held[model] + 1e-30

    return lambda models: np.array([difference(*pair) for pair in pairwise([None, *models])])


def best_chain(
    differences: Callable[[Members], Floats],
    held: Sequence[int],
    along: Integers,
    costs: Floats,
    budget: float,
    of_truth: tuple[float, float],
    most_cheap: int = MOST_CHEAP_RUNS,
    required: Members = (),
) -> ChainPlan:
    """Positions among the models, whose `differences` are those of `difference_variances`."""
    truth = len(held) - 1

    def plan(models: Members) -> ChainPlan:
        own = list(models)
        return ChainPlan(
            models, differences(models), np.array(held, dtype=float)[own], along[own], costs[own], of_truth, most_cheap
        )

    def variance(chain: ChainPlan) -> float:
        return chain.variance(chain.counts(budget)) * tuning.GAIN_OF_A_MODEL ** len(chain.models)

    best = plan(tuple(sorted({*required, truth})))
    while others := [plan(tuple(sorted({*best.models, model}))) for model in range(truth) if model not in best.models]:
        longer = min(others, key=variance)
        # What is too little for one more run of the truth may as well go to a cheap model.
        free = len(best.models) == 1 and budget % costs[truth] >= longer.costs[0] * (
            held[truth] + budget / costs[truth]
        )
        if free and variance(longer) >= variance(best):
            return replace(longer, variances=np.array([1e-30, 1.0]))
        if variance(longer) >= variance(best):
            break
        best = longer
    return best


def _unexplained(surrogates: Surrogates, index: int, before: int | None, model: int, for_mean: bool) -> float:
    runs = surrogates.model_runs(index, model, [] if before is None else [before])
    fitted = runs.paired(_MOST_RUNS_FITTED)
    if len(fitted.weights) < _LEAST_RUNS_FITTED:
        return 1.0
    level = Level(fitted, surrogates.space.recurrence, most_runs=len(fitted.values), thorough=False)
    share = level.unexplained if np.ptp(fitted.values, axis=0).any() else 1.0
    return share * (_LEFT_BY_A_DECLARED_MEAN if for_mean and runs.mean is not None else 1)
