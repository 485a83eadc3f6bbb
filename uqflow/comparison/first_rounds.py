"""The pilot of a comparison is the first rounds of Auto's own study, so that this study loses nothing by it."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .._util.types import Floats, Integers
from ..errors import ModelError, StoreError
from ..estimators import Auto
from ..methods.auto import SurrogatesThenSampling, uses_surrogates
from ..methods.goal import Goal
from ..methods.sampling.growth import whole_outputs
from ..methods.sampling.method import Sampling
from ..methods.sampling.pilot import BudgetTooSmall
from ..methods.surrogate.forecast import Forecast
from ..methods.surrogate.method import FewRuns
from ..methods.surrogate.pilot import LEAST_RUNS, pilot_size
from ..record.counts import cost_of
from ..record.record import Record
from ..record.request import Rounds
from .prediction import Prediction, Predictor, of_forecast
from .sample_sets import group_by_points

# However long the study, its first rounds end before they cost as much as this many runs of every model.
_MOST_RUNS = 2048
_MOST_FIRST_RUNS = 128
_LEAST_THINNED = 6


@dataclass(frozen=True)
class HeadStart:
    """Auto's `prediction` after rounds that have cost `spent`. It ends through surrogates if it takes `few_runs`.

    Otherwise it has `lost` the runs that it makes before sampling takes over.
    """

    prediction: Prediction
    spent: float
    few_runs: bool
    lost: Counter[int]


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


def begin(auto: Auto, record: Record, goal: Goal, *, pilot_only: bool) -> Rounds[HeadStart | None]:
    """Take Auto's rounds until its end can be predicted, and leave their runs in the record's sample sets.

    `None` if its pilot alone shows no more than that it will take many runs, or if it would refuse the goal.
    """
    method, put_off = auto._method(record, goal), Counter[int]()
    if isinstance(method, SurrogatesThenSampling):
        rounds = _FewRounds(method.few)
        forecast = yield from rounds.until_forecast(pilot_only=pilot_only)
        if forecast and not forecast.hands_over:
            prediction, spent = of_forecast(auto, forecast), record.spent
            yield from rounds.share_runs(prediction.row.cost, every_model=pilot_only)
            return HeadStart(prediction, spent, few_runs=True, lost=Counter())
        method.few.release()
        if forecast and pilot_only:
            return None
        method, put_off = method.sampling, forecast.next_runs if forecast else put_off
    assert isinstance(method, Sampling)
    return (yield from _sampling_rounds(auto, method, put_off, pilot_only=pilot_only))


def _too_dear(record: Record, goal: Goal, cost: float) -> bool:
    """Whether a pilot may not cost so much, however uncertain its prediction still is."""
    return cost > min(_MOST_RUNS * record.costs.sum(), tuning.SHARE_OF_A_RUN * goal.budget)


class _FewRounds:
    """Auto's rounds through surrogates."""

    def __init__(self, few: FewRuns) -> None:
        self._few = few
        self._first_runs = 0
        self._drawn: dict[int, int] = {}

    def until_forecast(self, *, pilot_only: bool) -> Rounds[Forecast | None]:
        """`None` if sampling is to take over."""
        few, record = self._few, self._few.record
        yield from few.run_pilot(resume=False)
        self._first_runs = few.experiment.stages.net.reached[record.truth]
        while True:
            if not few.experiment.focused:  # only the runs before any went towards an event sample the inputs
                self._drawn = {model: len(runs) for model, runs in few.experiment.runs.items()}
            if (next_round := few.next_round()) is None:
                return None if few.outgrown else few.forecast(None)
            forecast = few.forecast(next_round)
            ends_soon = few.goal.seeks_accuracy and forecast.cost <= tuning.TRUSTED_FORECAST * forecast.after
            if pilot_only or (ends_soon and not forecast.hands_over) or _too_dear(record, few.goal, forecast.after):
                return forecast
            yield from few.take(next_round)

    def share_runs(self, predicted: float, *, every_model: bool) -> Rounds[None]:
        """Make sample sets of the runs, and of any models that Auto left out if its `predicted` cost allows."""
        record, experiment = self._few.record, self._few.experiment
        runs = {}
        for model, drawn in self._drawn.items():
            own, rows = experiment.runs[model], slice(min(drawn, len(experiment.runs[model].whole)))
            runs[model] = experiment.indices(model)[rows], own.x[rows], own.whole[rows]
        untried = [model for model in range(len(record.costs)) if model not in self._few.tried]
        limit = predicted if self._few.goal.seeks_accuracy else 2 * tuning.SHARE_OF_A_RUN * predicted
        if every_model or record.spent + self._first_runs * record.costs[untried].sum() <= limit:
            for model in untried:
                parts = [*([runs[model]] if model in runs else []), *(yield from self._at_first_points(model))]
                indices, x, y = map(np.concatenate, zip(*parts, strict=True))
                runs[model] = indices, x, y
        # The other estimators' variances are those under the inputs' own distribution, and not the widened one.
        kept = experiment.stages.widened.thinned(
            experiment.stages.net.cube(max(own[0].max() for own in runs.values()) + 1)
        )
        kept[: self._first_runs] |= kept[: self._first_runs].sum() < _LEAST_THINNED
        group_by_points(record, {model: (x[kept[at]], y[kept[at]]) for model, (at, x, y) in runs.items()})

    def _at_first_points(self, model: int) -> Rounds[list[tuple[Integers, Floats, Floats]]]:
        net, parts = self._few.experiment.stages.net, []
        wanted = range(net.reached[model], self._first_runs)
        for outputs in (yield from whole_outputs(self._few.record, net.placement, (model,), wanted)):
            indices, x = outputs.block.start + np.flatnonzero(outputs.valid), net.placement.points(outputs.block)
            parts.append((indices, x[outputs.valid], outputs.values[0].T[outputs.valid]))
        return parts


def _sampling_rounds(
    auto: Auto, method: Sampling, put_off: Counter[int], *, pilot_only: bool
) -> Rounds[HeadStart | None]:
    """The study itself will make the runs that the pilot has `put_off`, before its sampling begins."""
    record, goal = method.record, method.goal
    lost = put_off + record.counts.evaluations
    method = Sampling(record, replace(goal, budget=goal.budget - cost_of(put_off, record.costs)), method.strategy)
    try:
        yield from method.run_pilot()
        while True:
            step = method.next_step()
            if pilot_only or step.completes_plan or _too_dear(record, goal, record.spent + step.cost):
                break
            yield from method.take(step)
    except ValueError as error:
        if isinstance(error, ModelError | StoreError) or not record.sample_sets:
            raise
        return None  # a study would be refused as out of reach, but a comparison still says what it would cost
    predictor = Predictor(record, goal.matched(record.layout), Counter())
    prediction = predictor.of_plan(auto, step.plan, put_off + record.counts.evaluations)
    return HeadStart(prediction, record.spent, few_runs=False, lost=lost)
