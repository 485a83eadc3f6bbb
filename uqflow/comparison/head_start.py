"""The pilot of a comparison is the first rounds of Auto's own run, so that this run loses nothing by it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .._util.types import Floats
from ..accumulators.accumulator import SampleSize
from ..errors import ModelError, StoreError
from ..estimators import Auto
from ..methods.campaign import Campaign
from ..methods.goal import Goal
from ..methods.sampling.method import run_to_goal
from ..methods.sampling.pilot import BudgetTooSmall
from ..methods.sampling.schedule import Step
from ..methods.surrogate.assessment import Assessment
from ..methods.surrogate.method import FewRuns
from ..methods.surrogate.pilot import LEAST_RUNS, most_truths, pilot_size
from .forecast import Forecast
from .prediction import Prediction, Predictor, cost_of
from .sample_sets import add_runs

# However long the run, its first rounds end before they cost as much as this many runs of every model.
_MOST_RUNS = 2048
_MOST_FIRST_RUNS = 128


@dataclass(frozen=True)
class HeadStart:
    """Auto's `prediction` after rounds that have cost `spent`. It ends through surrogates if it takes `few_runs`.

    Otherwise it has `lost` the runs that it makes before the loop takes over.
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
        with suppress(BudgetTooSmall):  # a pilot beyond the budget is made apart from Auto's run
            resized = auto._with(pilot=pilot)
            resized._check_goal(goal)
            return resized
    auto._check_goal(goal)
    return auto._with(pilot=auto.pilot or _first_runs(auto, goal))


def _first_runs(auto: Auto, goal: Goal) -> int | None:
    """With no cheap model to try, Auto would spend a small budget in one round, so it is told to begin with less."""
    if goal.seeks_accuracy or auto.hierarchy.truth.cost is None or not auto._may_emulate(goal):
        return None
    costs = np.array([model.cost for model in auto.hierarchy.pool])
    truths = goal.budget / costs[-1]
    if truths > most_truths(costs, auto.hierarchy.inputs.dimension) or len(pilot_size(costs, goal)[0]) > 1:
        return None
    return max(int(min(tuning.SHARE_OF_A_RUN * truths, _MOST_FIRST_RUNS)), LEAST_RUNS)


def begin(auto: Auto, campaign: Campaign, goal: Goal, *, pilot_only: bool) -> HeadStart | None:
    """Run Auto until its end can be predicted, and leave its runs in the campaign's sample sets.

    `None` if its pilot alone shows no more than that it will take many runs, or if it would refuse the goal.
    """
    few = auto._few_runs(campaign, goal) if auto._may_emulate(goal) else None
    forecast = None
    if few and few.run_pilot():
        rounds = _FewRounds(few, pilot_only)
        forecast = rounds.run()
        if forecast and not forecast.hands_over:
            prediction, spent = forecast.prediction(auto), campaign.spent
            rounds.share_runs(prediction.row.cost)
            return HeadStart(prediction, spent, few_runs=True, lost=Counter())
        if forecast and pilot_only:
            return None
    return _loop_rounds(auto, campaign, goal, forecast.next_runs if forecast else Counter(), pilot_only=pilot_only)


def _too_dear(campaign: Campaign, goal: Goal, cost: float) -> bool:
    """Whether a pilot may not cost so much, however uncertain its prediction still is."""
    return cost > min(_MOST_RUNS * campaign.costs.sum(), tuning.SHARE_OF_A_RUN * goal.budget)


class _FewRounds:
    """The rounds through surrogates that follow Auto's pilot."""

    def __init__(self, few: FewRuns, pilot_only: bool) -> None:
        self._few, self._pilot_only = few, pilot_only
        self._forecast: Forecast | None = None
        truth = few.tried[-1]
        self._first_stages = [(stage, stage.reached[truth]) for stage in few.experiment.stages.all]
        self._drawn: dict[int, int] = {}

    def run(self) -> Forecast | None:
        """`None` if the loop is to take over."""
        self._note_drawn()
        if (assessment := self._few.run_rounds(until=self._stops_before)) is None:
            return None
        self._note_drawn()
        return self._forecast or Forecast(self._few, assessment, self._few.campaign.spent)

    def share_runs(self, predicted: float) -> None:
        """Make sample sets of the runs, and of any models that Auto left out if its `predicted` cost allows."""
        campaign, experiment = self._few.campaign, self._few.experiment
        runs = {}
        for model, drawn in self._drawn.items():
            values = experiment.runs[model].whole[:drawn]
            runs[model] = experiment.runs[model].x[: len(values)], values
        untried = [model for model in range(len(campaign.costs)) if model not in self._few.tried]
        points = sum(count for _, count in self._first_stages)
        limit = predicted if self._few.goal.seeks_accuracy else 2 * tuning.SHARE_OF_A_RUN * predicted
        if self._pilot_only or campaign.spent + points * campaign.costs[untried].sum() <= limit:
            for model in untried:
                parts = [*([runs[model]] if model in runs else []), *self._at_first_points(model)]
                runs[model] = np.vstack([x for x, _ in parts]), np.vstack([y for _, y in parts])
        add_runs(campaign, runs)

    def _stops_before(self, assessment: Assessment | None, counts: Mapping[int, int]) -> bool:
        few, campaign = self._few, self._few.campaign
        self._note_drawn()
        forecast = Forecast.before(few, counts, assessment)
        ends_soon = few.goal.seeks_accuracy and forecast.cost <= tuning.TRUSTED_FORECAST * forecast.after
        if self._pilot_only or (ends_soon and not forecast.hands_over) or _too_dear(campaign, few.goal, forecast.after):
            self._forecast = forecast
        return self._forecast is not None

    def _note_drawn(self) -> None:
        """Only the runs before any went towards a rare event are a sample of the inputs."""
        if self._few.experiment.proposal is None:
            self._drawn = {model: len(runs) for model, runs in self._few.experiment.runs.items()}

    def _at_first_points(self, model: int) -> list[tuple[Floats, Floats]]:
        parts = []
        for stage, count in self._first_stages:
            held, wanted = SampleSize(1, stage.reached[model]), SampleSize(1, count)
            for outputs in self._few.campaign.evaluate(stage.source, stage.stream, (model,), held, wanted):
                x = stage.source.transform(stage.cube(outputs.block.start, outputs.block.length))
                parts.append((x[outputs.valid], outputs.values[0].T[outputs.valid]))
        return parts


def _loop_rounds(
    auto: Auto, campaign: Campaign, goal: Goal, put_off: Counter[int], *, pilot_only: bool
) -> HeadStart | None:
    """The run itself will make the runs that the pilot has `put_off`, before its loop begins."""
    lost, steps = put_off + campaign.counters.evaluations, []
    left = replace(goal, budget=goal.budget - cost_of(put_off, campaign.costs))

    def stops_before(step: Step) -> bool:
        steps.append(step)
        added = [size.samples - held.samples for size, held in zip(step.sizes, step.plan.held, strict=True)]
        after = campaign.spent + float(step.plan.group_costs @ added)
        return pilot_only or step.completes_plan or _too_dear(campaign, goal, after)

    try:
        run_to_goal(auto._strategy(goal), campaign, left, until=stops_before)
    except ValueError as error:
        if isinstance(error, ModelError | StoreError) or not campaign.sample_sets:
            raise
        return None  # a run would be refused as out of reach, but a comparison still says what it would cost
    predictor = Predictor(campaign, goal.matched(campaign.layout), Counter())
    prediction = predictor.of_plan(auto, steps[-1].plan, put_off + campaign.counters.evaluations)
    return HeadStart(prediction, campaign.spent, few_runs=False, lost=lost)
