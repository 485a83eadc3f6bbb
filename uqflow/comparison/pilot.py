"""The method of a comparison: from one pilot to a forecast for every candidate."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

from ..errors import option
from ..estimators import Auto, Estimator
from ..methods.auto import uses_surrogates
from ..methods.forecast import Forecast
from ..methods.goal import Goal
from ..methods.levels import LevelSearch
from ..methods.sampling.forecast import LacksRuns, SamplingForecasts
from ..methods.sampling.pilot import BudgetTooSmall, samples_levels
from ..methods.sampling.trial import surrogate_of_samples, tried_on
from ..record.counts import cost_of
from ..record.record import Record
from ..record.request import Rounds
from ..samplers import Sampler
from ..surrogates.joint import JointSurrogate
from .candidates import Candidates
from .first_rounds import Extent, HeadStart, begin, from_store
from .shared_pilot import SharedPilot, has_run

# A smaller `pilot=` is taken to ask for thrift, so the other samplers get no runs of their own.
_PILOT_FOR_EVERY_SAMPLER = 64
# With fewer samples of every model under a sampler, the surrogate of all runs tells its convergence better.
_SAMPLES_THAT_SUFFICE = 256

Forecasts = list[tuple[Estimator, Forecast]]


class ComparisonPilot:
    """`auto` is the candidate whose first rounds are to be the pilot, if any, and `size` the user's `pilot=`.

    The forecasts `beside` its own come from another pilot.
    """

    def __init__(
        self,
        record: Record,
        candidates: Candidates,
        goal: Goal,
        auto: Auto | None,
        size: int | None,
        beside: Sequence[tuple[Estimator, Forecast]] = (),
    ):
        self._beside = beside
        self.record, self.candidates, self.goal, self.auto, self.size = record, candidates, goal, auto, size
        self.head_start: HeadStart | None = None
        self.bias_fits = True
        self._search_runs = Counter[int]()
        self._shared = False
        self._surrogate: JointSurrogate | None = None
        self._by_sampler: dict[int, SamplingForecasts] = {}

    def rounds(self, beyond: float) -> Rounds[Forecasts]:
        """It goes `beyond` the cost of an earlier pilot that it refines."""
        record, samplers = self.record, self.candidates.samplers
        if record.hierarchy.max_level is not None:
            yield from self._find_levels(min(samplers, key=lambda sampler: sampler.independent))
        if self.auto:
            self.head_start = yield from begin(self.auto, record, self.goal, Extent(self.size is not None, beyond))
        apart = self.auto is not None and self.size not in (None, self.auto.pilot)
        lacking = [sampler for sampler in samplers if apart or not has_run(record, sampler)]
        shared, start = SharedPilot(record, lacking, self.goal, self.size), self.head_start
        alone = start is None or apart
        if alone or (self.size and (self.size >= _PILOT_FOR_EVERY_SAMPLER or not (start and start.experiment))):
            yield from shared.run()
            self._shared = bool(lacking)
        forecasts = self._forecast_all()
        while start is None and (yield from shared.enlarge(min(one.cost for _, one in forecasts), beyond)):
            forecasts = self._forecast_all()
        return forecasts

    def from_store(self, reader: Auto) -> Rounds[Forecasts]:
        """With no further run. The `reader` takes up the stored ones, whether or not it is a candidate."""
        self.head_start = yield from from_store(reader, self.record, self.goal)
        return self._forecast_all()

    def plain(self) -> Forecast:
        """That of plain Monte Carlo, even if a timed pilot has shown that the budget does not buy two runs."""
        record, baseline = self.record, self.candidates.baseline._with(hierarchy=self.record.hierarchy)
        least = 2 * record.costs[record.truth] + cost_of(self._search_runs, record.costs)
        goal = replace(self.goal, budget=max(self.goal.budget, least))
        random = next((one for one in self.candidates.samplers if one == baseline.sampler), baseline.sampler)
        return self._forecasts(random).to(goal).afresh(baseline._strategy(goal), self._search_runs)

    @property
    def runs(self) -> Counter[int]:
        """Those that the forecasts rest on, whoever made them."""
        return self.record.counts.evaluations | Counter(self._surrogate.runs if self._surrogate else {})

    @property
    def untried(self) -> list[Sampler]:
        """The samplers at whose points no model has run."""
        run = {id(sample_set.sampler) for sample_set in self.record.sample_sets}
        return [sampler for sampler in self.candidates.samplers if not (sampler.independent or id(sampler) in run)]

    def _find_levels(self, sampler: Sampler) -> Rounds[None]:
        levels = self.candidates.baseline._with(sampler=sampler)
        search = LevelSearch(
            self.record, self.goal, lambda grown: levels._with(hierarchy=grown)._strategy(self.goal).of_levels()
        )
        self.bias_fits = yield from search.settle((yield from search.start()))
        self.goal, self._search_runs = search.sampling_goal, self.record.counts.evaluations.copy()

    def _forecast_all(self) -> Forecasts:
        self.goal, self._surrogate, self._by_sampler = self.goal.matched(self.record.layout), None, {}
        forecasts, pool = list(self._beside), self.record.hierarchy.pool
        for estimator in (one for one in self.candidates.estimators if not one.hierarchy._indices):
            try:
                forecasts.append(self._forecast(estimator))
            except BudgetTooSmall as error:
                self.candidates.skipped[f"{estimator.name} with {estimator.sampler.name}"] = error.args[0]
            except LacksRuns as error:
                names = ", ".join(pool[model].name for model in error.models)
                self.candidates.skipped[estimator.name] = f"the pilot has no runs of {names}; pass " + option("pilot")
        self.candidates.check(forecasts)
        return forecasts

    def _forecast(self, estimator: Estimator) -> tuple[Estimator, Forecast]:
        start, lost = self.head_start, self._search_runs
        if start and self.auto and estimator is self.candidates.default:
            return self.auto, start.forecast
        if start and isinstance(estimator, Auto):
            if start.experiment and uses_surrogates(estimator.hierarchy, estimator.sampler, estimator.pilot, self.goal):
                return estimator, start.forecast  # its surrogates do the work, whatever the sampler
            lost = Counter() if start.experiment else start.lost
        strategy = estimator._with(hierarchy=self.record.hierarchy)._strategy(self.goal)  # open-ended ones have grown
        if self._search_runs and samples_levels(strategy, self.record.costs):
            lost = Counter()  # the search for the finest level is its own pilot
        return estimator, self._forecasts(estimator.sampler).afresh(strategy, lost)

    def _forecasts(self, sampler: Sampler) -> SamplingForecasts:
        """From the sampler's own points if they are many, and else from those of the surrogate."""
        record = self.record
        if id(sampler) not in self._by_sampler:
            own = [one.accumulators[0] for one in record.sample_sets if sampler.independent or one.sampler is sampler]
            samples = sum(one.count for one in own if len(one.members) == len(record.costs))
            if samples >= _SAMPLES_THAT_SUFFICE:
                forecasts = SamplingForecasts(record, self.goal, dict.fromkeys(range(len(record.costs)), samples))
            else:
                surrogate = self._surrogate = self._surrogate or self._fitted()
                forecasts = SamplingForecasts(tried_on(surrogate, sampler, record), self.goal, surrogate.runs)
            self._by_sampler[id(sampler)] = forecasts
        return self._by_sampler[id(sampler)]

    def _fitted(self) -> JointSurrogate:
        experiment = self.head_start and self.head_start.experiment
        if experiment and not self._shared:
            return experiment.joint_surrogate()
        return surrogate_of_samples(self.record)
