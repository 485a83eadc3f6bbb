"""The method of a comparison: from one pilot to a prediction for every candidate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import tuning
from ..errors import option
from ..estimators import Auto, Estimator
from ..methods.auto import uses_surrogates
from ..methods.goal import Goal
from ..methods.levels import LevelSearch
from ..methods.sampling.pilot import BudgetTooSmall
from ..record.record import Record
from ..record.request import Rounds
from ..samplers import Sampler
from .candidates import Candidates
from .first_rounds import HeadStart, begin
from .prediction import Prediction, Predictor
from .sample_sets import PilotSurrogate
from .shared_pilot import SharedPilot, has_run

# A smaller `pilot=` is taken to ask for thrift, so the other samplers are tried on a surrogate.
_PILOT_FOR_EVERY_SAMPLER = 64


class ComparisonPilot:
    """`auto` is the candidate whose first rounds are to be the pilot, if any, and `size` the user's `pilot=`."""

    def __init__(self, record: Record, candidates: Candidates, goal: Goal, auto: Auto | None, size: int | None):
        self.record, self.candidates, self.goal, self.auto, self.size = record, candidates, goal, auto, size
        self.head_start: HeadStart | None = None
        self.bias_fits = True
        self._search_runs = Counter[int]()

    def rounds(self) -> Rounds[list[Prediction]]:
        record, samplers = self.record, self.candidates.samplers
        if record.hierarchy.max_level is not None:
            yield from self._find_levels(min(samplers, key=lambda sampler: sampler.independent))
        if self.auto:
            self.head_start = yield from begin(self.auto, record, self.goal, pilot_only=self.size is not None)
        apart = self.auto is not None and self.size not in (None, self.auto.pilot)
        lacking = [sampler for sampler in samplers if apart or not has_run(record, sampler)]
        shared = SharedPilot(record, lacking, self.goal, self.size)
        if self.head_start is None or apart:
            yield from shared.run_alone()
        elif not self.head_start.few_runs or (self.size or 0) >= _PILOT_FOR_EVERY_SAMPLER:
            yield from shared.run_beside_auto(self.head_start.prediction.row.cost)
        self.goal = self.goal.matched(record.layout)
        predictions = self._predict_all()
        while self.head_start is None and (yield from shared.enlarge(min(one.row.cost for one in predictions))):
            predictions = self._predict_all()
        return predictions

    def plain(self) -> Prediction:
        return Predictor(self.record, self.goal, self._search_runs).plain(self.candidates.baseline)

    @property
    def untried(self) -> list[Sampler]:
        """The samplers whose convergence the models' own runs do not show."""
        run = {id(sample_set.sampler) for sample_set in self.record.sample_sets}
        return [sampler for sampler in self.candidates.samplers if not (sampler.independent or id(sampler) in run)]

    def _find_levels(self, sampler: Sampler) -> Rounds[None]:
        levels = self.candidates.baseline._with(sampler=sampler)
        search = LevelSearch(
            self.record, self.goal, lambda grown: levels._with(hierarchy=grown)._strategy(self.goal).of_levels()
        )
        self.bias_fits = yield from search.settle((yield from search.start()))
        self.goal, self._search_runs = search.sampling_goal, self.record.counts.evaluations.copy()

    def _predict_all(self) -> list[Prediction]:
        predictors = {id(sampler): self._predictor(sampler) for sampler in self.candidates.samplers}
        predictions = []
        for estimator in self.candidates.estimators:
            try:
                predictions.append(self._predict(estimator, predictors[id(estimator.sampler)]))
            except BudgetTooSmall as error:
                self.candidates.skipped[f"{estimator.name} with {estimator.sampler.name}"] = error.args[0]
        self.candidates.check(found := [one for one in predictions if one])
        return found

    def _predictor(self, sampler: Sampler) -> Predictor | None:
        """From the sampler's own points, or else from those of a surrogate."""
        record = self.record
        if any(sampler is other for other in self.untried):
            if self._surrogate is None:
                reason = "the pilot is too small to tell its convergence; pass a larger " + option("pilot")
                self.candidates.skipped[sampler.name] = reason
                return None
            record = self._surrogate.sampled_by(sampler)
        return Predictor(record, self.goal, self._search_runs)

    @cached_property
    def _surrogate(self) -> PilotSurrogate | None:
        return PilotSurrogate.of(self.record)

    def _predict(self, estimator: Estimator, predictor: Predictor | None) -> Prediction | None:
        start = self.head_start
        if start and estimator is self.candidates.default:
            return start.prediction
        if predictor is None:
            return None
        if (
            start
            and start.few_runs
            and isinstance(estimator, Auto)
            and uses_surrogates(estimator.hierarchy, estimator.sampler, estimator.pilot, self.goal)
        ):
            # Its surrogates do the work, whatever the sampler.
            row = replace(start.prediction.row, estimator=estimator.name, sampler=estimator.sampler.name)
            return _unmeasured(replace(start.prediction, estimator=estimator, row=row))
        if lacking := self._lacking(estimator, predictor.record):
            reason = f"the pilot could not afford {', '.join(lacking)}; pass " + option("pilot") + " or a larger goal"
            self.candidates.skipped[estimator.name] = reason
            return None
        on_surrogate = predictor.record is not self.record
        prediction = predictor(estimator, start.lost if start and isinstance(estimator, Auto) else None)
        return _unmeasured(prediction) if on_surrogate else prediction

    def _lacking(self, estimator: Estimator, record: Record) -> Sequence[str]:
        """The models that the estimator runs together with others, but that the pilot did not."""
        pool, strategy = record.hierarchy.pool, estimator._with(hierarchy=record.hierarchy)._strategy(self.goal)
        held = [set(nested[0].members) for nested in record.inference(estimator.sampler).nested_groups]
        groups = map(set, strategy.pilot_groups(record.costs, self.goal.budget))
        lacking = set().union(*(min((group - members for members in held), key=len) for group in groups))
        return [pool[model].name for model in sorted(lacking)]


def _unmeasured(prediction: Prediction) -> Prediction:
    log_sd = float(np.hypot(prediction.log_sd, tuning.LOG_SD_OF_A_FORECAST))
    return replace(prediction, row=replace(prediction.row, extrapolated=True), log_sd=log_sd, measured=False)
