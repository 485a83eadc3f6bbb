"""The pilot of a comparison is the first runs of Auto's own study, so that this study loses nothing by it."""

from __future__ import annotations

from bisect import bisect_left
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from .. import tuning
from ..errors import ModelError, StoreError
from ..estimators import Auto
from ..methods.auto import SurrogatesThenSampling, uses_surrogates
from ..methods.forecast import Forecast
from ..methods.goal import Goal
from ..methods.sampling.forecast import SamplingForecasts
from ..methods.sampling.method import Sampling
from ..methods.sampling.pilot import BudgetTooSmall
from ..methods.surrogate.experiment import Experiment
from ..methods.surrogate.method import FewRuns, NextRound
from ..methods.surrogate.pilot import LEAST_RUNS, pilot_size
from ..record.record import Record
from ..record.request import Rounds
from .sample_sets import group_by_points

# However long the study, its first rounds end before they cost as much as this many runs of every model.
_MOST_RUNS = 2048
_MOST_FIRST_RUNS, _SHARES = 128, 2**12
# Up to this share of a budget, the pilot also runs the models that Auto does not try.
_MOST_WITH_OTHER_MODELS = 0.8
_LEAST_REFINEMENT = 1.5


@dataclass(frozen=True)
class HeadStart:
    """Auto's `forecast`, after runs that have cost `spent` and that its study does not pay for again.

    The runs of its surrogates are in the `experiment`, unless sampling has taken over. That has `lost` them.
    """

    forecast: Forecast
    spent: float
    experiment: Experiment | None
    lost: Counter[int]


@dataclass(frozen=True)
class Extent:
    """How far the rounds go. A pilot of `fixed` size has only the first. A refined one goes `beyond` some cost."""

    fixed: bool = False
    beyond: float = 0

    @property
    def is_first_round(self) -> bool:
        return self.fixed and not self.beyond

    def most(self, record: Record, goal: Goal) -> float:
        """What it may cost, however uncertain the forecast still is."""
        usual = min(_MOST_RUNS * record.costs.sum(), tuning.SHARE_OF_A_RUN * goal.budget)
        return max(usual, min(2 * self.beyond, (self.beyond + goal.budget) / 2))

    def ends(self, record: Record, goal: Goal, after: float, *, is_last: bool) -> bool:
        """Whether it ends before a round that takes the cost to `after`, and that may be about the study's last."""
        if self.beyond and goal.seeks_accuracy:
            return record.spent > _LEAST_REFINEMENT * self.beyond
        return self.is_first_round or is_last or after > self.most(record, goal)


def with_pilot(auto: Auto | None, goal: Goal, pilot: int | None) -> Auto | None:
    """The Auto whose first rounds can serve as the pilot, if there is one."""
    if auto is None or auto.hierarchy.max_level is not None:
        return None
    if pilot is not None:
        with suppress(BudgetTooSmall):  # a pilot beyond the budget is made apart from Auto's study
            resized = auto._with(pilot=pilot)
            resized._check_goal(goal)
            return resized
    auto._check_goal(goal)
    return auto._with(pilot=auto.pilot or _first_runs(auto, goal))


def _first_runs(auto: Auto, goal: Goal) -> int | None:
    """With no cheap model to try, Auto would spend a small budget in one round, so it is told to begin with less."""
    if (
        goal.seeks_accuracy
        or auto.hierarchy.truth.cost is None
        or not uses_surrogates(auto.hierarchy, auto.sampler, auto.pilot, goal)
    ):
        return None
    costs = np.array([model.cost for model in auto.hierarchy.pool])
    equivalent_runs = goal.budget / costs[auto.hierarchy._truth]
    if equivalent_runs > tuning.MOST_EQUIVALENT_RUNS or len(pilot_size(costs, goal)[0]) > 1:
        return None
    return max(int(min(tuning.SHARE_OF_A_RUN * equivalent_runs, _MOST_FIRST_RUNS)), LEAST_RUNS)


def begin(auto: Auto, record: Record, goal: Goal, extent: Extent) -> Rounds[HeadStart | None]:
    """Take Auto's rounds until its end can be forecast. `None` if it would refuse the goal."""
    method = auto._method(record, goal)
    if isinstance(method, SurrogatesThenSampling):
        if head_start := (yield from _few_rounds(method, extent)):
            return head_start
        method.few.release()
        method = method.sampling
    assert isinstance(method, Sampling)
    return (yield from _sampling_rounds(method, extent))


def from_store(auto: Auto, record: Record, goal: Goal) -> Rounds[HeadStart]:
    """The same from the runs that the store has, with no further one."""
    method = auto._method(record, goal)
    assert isinstance(method, SurrogatesThenSampling)
    forecast, experiment = method.forecast((yield from method.few.recall())), method.few.experiment
    group_by_points(record, experiment.samples())
    return HeadStart(forecast, record.spent, experiment, Counter(record.counts.evaluations))


def _few_rounds(method: SurrogatesThenSampling, extent: Extent) -> Rounds[HeadStart | None]:
    """`None` if sampling is to take over within the pilot."""
    few, record, experiment = method.few, method.few.record, method.few.experiment
    yield from few.run_pilot(resume=True)
    goal, first_runs = few.goal, min(experiment.count(record.truth), few.pilot or _MOST_FIRST_RUNS)
    untried = {model: first_runs for model in range(len(record.costs)) if experiment.count(model) < first_runs}
    for_others = sum((count - experiment.count(model)) * record.costs[model] for model, count in untried.items())
    while next_round := method.next_round():
        own = few.forecast(next_round) if goal.seeks_accuracy else None
        is_last = own is not None and own.cost <= tuning.TRUSTED_FORECAST * own.after
        if extent.ends(record, goal, record.spent + _cost_of(next_round.counts, few), is_last=is_last):
            break
        yield from few.take(next_round)
    if few.outgrown and not (few.began and extent.is_first_round):
        return None
    if next_round and not (goal.seeks_accuracy or next_round.focus) and not extent.is_first_round:
        yield from few.take(_part(next_round, few, extent.most(record, goal) - for_others - record.spent))
    forecast, spent, lost = method.forecast(next_round), record.spent, Counter(record.counts.evaluations)
    if extent.fixed or spent + for_others <= forecast.cost * (1 if goal.seeks_accuracy else _MOST_WITH_OTHER_MODELS):
        yield from experiment.grow({model: max(count, experiment.count(model)) for model, count in untried.items()})
    group_by_points(record, experiment.samples())
    return HeadStart(forecast, spent, experiment, lost)


def _cost_of(counts: dict[int, int], few: FewRuns) -> float:
    """That of bringing the models up to these counts."""
    return sum(max(count - few.experiment.count(model), 0) * few.record.costs[model] for model, count in counts.items())


def _part(whole: NextRound, few: FewRuns, budget: float) -> NextRound:
    """The same share of each model's final count, as large as the budget allows. It is the study on a smaller scale."""

    def at(share: float) -> dict[int, int]:
        return {model: max(int(share * count), few.experiment.count(model)) for model, count in whole.counts.items()}

    beyond = bisect_left(range(_SHARES), True, key=lambda share: _cost_of(at(share / _SHARES), few) > budget)
    return NextRound(at(max(beyond - 1, 0) / _SHARES), None)


def _sampling_rounds(method: Sampling, extent: Extent) -> Rounds[HeadStart | None]:
    record, goal = method.record, method.goal
    lost = Counter(record.counts.evaluations)
    try:
        yield from method.run_pilot()
        while True:
            step = method.next_step()
            finished = step.completes_plan and step.adds_nothing
            if finished or extent.ends(record, goal, record.spent + step.cost, is_last=step.completes_plan):
                break
            yield from method.take(step)
    except ValueError as error:
        if isinstance(error, ModelError | StoreError) or not record.sample_sets:
            raise
        return None  # a study would be refused as out of reach, but a comparison still says what it would cost
    runs = record.counts.evaluations
    forecast = SamplingForecasts(record, goal, runs - lost).of_step(method.strategy, step, runs)
    return HeadStart(forecast, record.spent, None, lost)
