"""One call of `compare`: its pilot, and the comparison that is made of the forecasts."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from .._util.types import Floats
from ..accumulators.representatives import MOST_FOLLOWED_IN_FULL
from ..errors import UQWarning
from ..estimators import MC, Auto, Estimator
from ..inference.estimate import for_user
from ..inference.estimation import Inference
from ..methods.auto import uses_surrogates
from ..methods.forecast import Curve
from ..methods.goal import Goal
from ..methods.sampling.level_diagnostics import correlations, diagnose
from ..methods.sampling.warnings import comparison_warnings
from ..methods.surrogate.planning import FEWEST_RUNS
from ..problem import Hierarchy
from ..record.record import Record
from ..reporting.provenance import source
from ..statistics.parsing import StatisticsLike
from ..store.memory import Memory, PilotRuns
from ..store.writer import verifying
from ..study.session import Session, Settings
from ..study.study import describe_call
from .by_index import forecasts_by_index, searcher_among
from .candidates import Candidates
from .first_rounds import with_pilot
from .pilot import ComparisonPilot, Forecasts
from .ranking import ranked
from .result import Comparison
from .rows import Row
from .shared_pilot import check_budget

# Stores tell a pilot from a study by this start of its title.
_PILOT = "Pilot for a comparison"


@dataclass(frozen=True)
class Question:
    """The arguments of `compare`. The `limits` are those of its goal."""

    hierarchy: Hierarchy
    limits: dict[str, Any]
    statistic: StatisticsLike
    estimators: Sequence[Any] | None
    samplers: Sequence[Any] | None
    verify: int
    pilot: int | None

    def answer(self, settings: Settings, beyond: float | None = None, held: PilotRuns | None = None) -> Comparison:
        """To refine a comparison, the pilot goes `beyond` that one's cost, from any runs that it `held` in memory."""
        goal = Goal.checked(**self.limits)
        candidates = Candidates(MC(self.hierarchy, statistic=self.statistic), self.estimators, self.samplers)
        for outputs in {len(model.outputs) for model in self.hierarchy.pool if model.outputs}:
            goal.check_outputs(outputs)
        if (auto := with_pilot(candidates.default, goal, self.pilot)) is None:
            check_budget(self.hierarchy, goal)
        memory = None if settings.store is not None else held.copy(fills=True) if held else Memory()
        first = auto or candidates.baseline
        stored, beside, by_index = replace(settings, store=memory or settings.store), Forecasts(), None
        if searcher := searcher_among(candidates):
            searcher._check_goal(goal)
            with Session(searcher.hierarchy, stored, first._statistics) as session:
                session.begin(*describe_call(searcher, goal), shown=f"{_PILOT}, to {goal}")
                beside = session.run(forecasts_by_index(session.record, searcher, candidates, goal))
            by_index, stored = session.record, replace(stored, seed=session.record.seed)
        with Session(candidates.baseline.hierarchy, stored, first._statistics) as session:
            record = session.record
            is_free = self.pilot is None and beyond is None and _holds_a_study(session)
            if is_free:
                reader, auto = _reader(candidates, goal)
                # Like a call without a budget, it sees all that the store has by now.
                session.begin(*describe_call(reader, replace(goal, budget=0)), shown=f"Comparison, to {goal}")
                pilot = ComparisonPilot(record, candidates, goal, auto, None)
                forecasts = session.run(pilot.from_store(reader))
            else:
                # To a store the pilot is a first start of Auto's call, which then takes the same path when it is made.
                session.begin(*describe_call(first, goal), shown=f"{_PILOT}, to {goal}")
                pilot = ComparisonPilot(record, candidates, goal, auto, self.pilot, beside)
                forecasts = session.run(pilot.rounds(beyond or 0))
        comparison = self._comparison(session, pilot, forecasts, by_index, is_free=is_free)
        if self.verify:
            seeds = np.random.SeedSequence(record.seed).generate_state(self.verify).tolist()
            options = {
                name: getattr(settings, name) for name in ("client", "store", "on_failure", "retries", "progress")
            }
            pairs = zip(comparison.rows, forecasts, strict=True)
            rows = [_observed(row, estimator, seeds, options | self.limits) for row, (estimator, _) in pairs]
            comparison = replace(comparison, rows=rows)
        if memory is not None:
            held = PilotRuns(memory, record.seed)
            object.__setattr__(comparison.best, "_pilot", held)
        spent = pilot.head_start.spent if pilot.head_start else record.spent
        again = replace(settings, seed=record.seed, client=None)
        return session.publish(replace(comparison, _refine=partial(self._refined, again, spent, held)))

    def _refined(self, settings: Settings, spent: float, held: PilotRuns | None, **options: Any) -> Comparison:
        return self.answer(replace(settings, **options), spent, held)

    def _comparison(
        self, session: Session, pilot: ComparisonPilot, forecasts: Forecasts, by_index: Record | None, *, is_free: bool
    ) -> Comparison:
        record, candidates, goal = session.record, pilot.candidates, Goal.checked(**self.limits)
        defaults = [one is pilot.auto or one is candidates.default for one, _ in forecasts]
        default = defaults.index(True) if any(defaults) else None
        reused = goal.billed(pilot.head_start.spent) if pilot.head_start and pilot.auto else 0.0
        rows, best_index = ranked(forecasts, pilot.plain(), record, candidates, default, reused, by_index)
        best, winner = forecasts[best_index][0]._with(), forecasts[best_index][1]
        inference = record.inference(candidates.baseline.sampler)
        texts = comparison_warnings(
            record,
            inference,
            pilot.runs[record.truth],
            bias_fits=pilot.bias_fits,
            reachable=not goal.seeks_accuracy or winner.meets_tolerance,
        )
        given = self.limits | {"statistic": candidates.baseline.statistic, "estimators": self.estimators}
        given |= {"samplers": self.samplers, "verify": self.verify or None, "pilot": self.pilot}
        sampled = min((sample_set.sampler for sample_set in record.sample_sets), key=lambda one: one.independent)
        records = [record, by_index] if by_index else [record]
        curves, pool = [one.curve() for _, one in forecasts], record.hierarchy.pool
        return Comparison(
            rows=rows,
            best_index=best_index,
            skipped=candidates.skipped,
            statistic=", ".join(one.name for one in best._statistics),
            goal=str(goal),
            models=tuple(model.name for model in pool),
            outputs=record.layout.labels,
            cost=0.0 if is_free else goal.billed(sum(one.spent for one in records)),
            evaluations={}
            if is_free
            else dict(sum((Counter(one.named(one.counts.evaluations)) for one in records), Counter())),
            timed=record.timed,
            verified=self.verify,
            warnings=[*texts, *record.notices],
            seed=record.seed,
            costs={
                model.name: float(cost)
                for one in records
                for model, cost in zip(one.hierarchy.pool, one.costs, strict=True)
            },
            correlations=correlations(record),
            levels=diagnose(record, record.inference(sampled), shared=True),
            call=session.call("uq.compare", "hierarchy", **given),
            curves=list(map(_columns, curves)),
            best_call=source(best),
            layout=record.layout,
            reused_cost=reused if best_index == default else 0.0,
            untried=list(map(candidates.label, pilot.untried)),
            bands=[curve.factors for curve in curves],
            budget=self.limits["budget"] and goal.budget,
            tolerance=_tolerance(pilot.goal, record, inference),
            stored=record.named(pilot.runs) if is_free else {},
            _best=best,
        )


def _holds_a_study(session: Session) -> bool:
    """Whether studies have left runs enough for a pilot. If so, the record learns how long those runs took."""
    record = session.record
    if session.store is None or record.hierarchy.max_level is not None:
        return False
    runs, seconds = np.transpose([session.store.runs_of_studies(model, _PILOT) for model in record.hierarchy.pool])
    of_others = runs[:-1].max(initial=0) >= FEWEST_RUNS or len(runs) == 1
    if runs[-1] < FEWEST_RUNS or not of_others or (record.timed and not seconds.all()):
        return False
    record.counts.earlier_seconds = dict(enumerate(seconds.tolist()))
    return True


def _reader(candidates: Candidates, goal: Goal) -> tuple[Auto, Auto | None]:
    """The Auto that takes up the stored runs, and the same again if it is a candidate."""
    auto = candidates.default
    if auto and uses_surrogates(auto.hierarchy, auto.sampler, auto.pilot, goal):
        return auto, auto
    return Auto(candidates.baseline.hierarchy, statistic=candidates.baseline.statistic), None


def _columns(curve: Curve) -> Floats:
    """One for the costs, and one for each output's errors; for many outputs, one for the largest."""
    few = curve.errors.shape[1] <= MOST_FOLLOWED_IN_FULL
    return np.column_stack([curve.costs, curve.errors if few else curve.errors.max(axis=1)])


def _tolerance(goal: Goal, record: Record, inference: Inference) -> Any:
    """The error that is enough for each output of the first statistic, by the pilot's values."""
    if not goal.seeks_accuracy or goal.rms:
        return None
    size = np.zeros(record.layout.size)
    if goal.rtol is not None:
        size = np.abs(inference.from_pilot().with_design.outputs.value * inference.all_estimands.unit)[: len(size)]
    return for_user(goal.allowed_error(size))


def _observed(row: Row, estimator: Estimator, seeds: Sequence[int], options: dict[str, Any]) -> Row:
    values, costs = [], []
    with warnings.catch_warnings(), verifying():
        warnings.simplefilter("ignore", UQWarning)
        for result in (estimator.run(seed=seed, **options) for seed in seeds):
            value = np.diag(result.value) if estimator._statistics[0]._between_outputs else np.ravel(result.value)
            values.append(value[: np.size(row.stderr)])
            costs.append(result.cost)
    spread = for_user(np.std(values, axis=0, ddof=1)) if len(seeds) > 1 else None
    return replace(row, observed_cost=float(np.mean(costs)), observed_stderr=spread)
