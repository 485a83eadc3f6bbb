"""Optimization: explore all designs, spend the later rounds near the best ones, and answer at the best of all.

A round's designs are those that the surrogates' replicates would choose (Thompson 1933), so runs go to every design
that may yet be the best. Their uncertain inputs lie where the surrogates are least sure, or where an event is decided.

The best design owes some of its lead to its own error. So each error bar is raised by the ratio of the replicates'
errors at their own choices to those at that design.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ... import tuning
from ..._util.formatting import figure, interval_text
from ..._util.types import Floats
from ...allocation.target import SLACK
from ...errors import option
from ...inference.estimate import Estimate
from ...placement.stages import Focus
from ...placement.widened import Widened
from ...problem.design import Design
from ...problem.marginals import INSIDE
from ...problem.outputs import OutputLayout
from ...record.record import Record
from ...record.request import Rounds
from ...samplers import Sobol
from ...statistics import Mean
from ...surrogates.chain import MOST_CHEAP_RUNS_FITTED
from ...surrogates.distribution import SurrogateDistribution
from ...surrogates.gaussian_process import MOST_RUNS
from ..goal import Goal
from ..summary import StudySummary
from ..surrogate.assessment import assess
from ..surrogate.focus import next_focus
from ..surrogate.limits import SurrogatesAlone
from ..surrogate.method import FewRuns, NextRound
from ..surrogate.planning import FEWEST_RUNS
from ..surrogate.summary import summarize
from ..surrogate.unsure import CANDIDATES, least_known, widened_scores
from .criteria import Criterion
from .search import Search

_JITTER, _NEARLY_ACTIVE = 0.04, 0.3
_CORRECTIONS, _MOST_INFLATION, _ROUNDING = 3, 4.0, 0.1
_TOLERATED_EXCESS, _NEAREST_RUNS = 0.25, 8


@dataclass(frozen=True)
class Optimum:
    """The `summary` is that of the `design`. There is one of the `estimates` for each of the `criteria`."""

    summary: StudySummary
    design: Design
    criteria: list[Criterion]
    estimates: list[Estimate]


@dataclass(frozen=True)
class Optimization:
    """`criteria_for` finds them among the outputs, with the objective first."""

    record: Record
    goal: Goal
    criteria_for: Callable[[OutputLayout], list[Criterion]]
    checks_first: bool
    """Whether one run is to show the outputs before many are made."""

    def rounds(self) -> Rounds[Optimum]:
        record, few = self.record, self._few(tuning.SHARE_TO_EXPLORE)
        yield from few.experiment.resume(self.goal.budget * SLACK)
        if self.checks_first and self.goal.budget:
            yield from few.experiment.run_first(0)
            if record.layouts.run:
                self.criteria_for(record.layout)
        # Explore, as Auto would.
        yield from few.run_pilot(resume=False)
        criteria = self.criteria_for(record.layout)
        while next_round := few.next_round():
            yield from few.take(next_round)
        few.goal, few.limits, best = self.goal, self._limits(self.goal, 1), None
        for rounds_left in range(tuning.ROUNDS_NEAR_THE_BEST * bool(self.goal.budget), 0, -1):
            counts = few.counts_for(min(few.limits.left, self._most_for_a_round) / rounds_left)
            more = [count - few.experiment.count(model) for model, count in counts.items()]
            if max(more) > 0:
                search = self._search(few, criteria)
                best = search.best(best, starts=1)
                yield from few.take(NextRound(counts, _near_the_best(search, best, more[-1], max(more))))
        search = self._search(few, criteria)
        return self._conclude(few, search, search.best(best, starts=3))

    def _few(self, share: float) -> FewRuns:
        least = FEWEST_RUNS * (self.record.hierarchy.truth.cost or 0)
        goal = replace(self.goal, budget=min(max(share * self.goal.budget, least), self.goal.budget))
        return FewRuns(self.record, goal, Sobol(), (Mean(),), limits=self._limits(goal, share))

    def _limits(self, goal: Goal, share: float) -> SurrogatesAlone:
        """No more runs than a fit takes."""
        return SurrogatesAlone(self.record, goal, (int(share * MOST_RUNS), int(share * MOST_CHEAP_RUNS_FITTED)))

    @property
    def _most_for_a_round(self) -> float:
        room = np.array([MOST_RUNS - self.record.counts.evaluations[model] for model in range(len(self.record.costs))])
        return float(np.nansum(room.clip(0) * self.record.costs))

    def _search(self, few: FewRuns, criteria: Sequence[Criterion]) -> Search:
        seed = self.record.seed + few.experiment.count(self.record.truth)
        return Search(few.surrogates()[1], self.record.hierarchy.inputs, criteria, seed)

    def _conclude(self, few: FewRuns, search: Search, best: Floats) -> Optimum:
        criteria = search.criteria
        best, answers = _within_constraints(search, best)
        _, chosen, plain = search.rivals(best)
        with np.errstate(invalid="ignore", divide="ignore"):
            ratios = np.nan_to_num(np.linalg.norm(chosen, axis=0) / np.linalg.norm(plain, axis=0), nan=1)
        estimates = [
            replace(estimate, stderr=estimate.stderr * ratio)
            for (estimate, _), ratio in zip(answers, ratios.clip(1, _MOST_INFLATION), strict=True)
        ]
        (models, surrogates), design, record = few.surrogates(), search.design(best), self.record
        moved = surrogates.for_inputs(record.hierarchy.inputs._changed(design))
        statistics = tuple(one._matched(record.layout.matched) for one in record.statistics)
        assessment = assess(record, models, moved, statistics, self.goal)
        for own, objective in zip(_arrays(assessment.estimates[0]), _arrays(estimates[0]), strict=True):
            own[criteria[0].entry] = objective[0]
        pairs = list(zip(criteria, estimates, strict=True))[1:]
        warnings = [*(text for pair in pairs for text in _unmet(*pair)), *(text for _, own in answers for text in own)]
        failing = _failing_there(record, search, best)
        warnings = [*failing, *warnings, *self._unspent()]
        summary = summarize(few.experiment, replace(assessment, warnings=[]), self.goal, few.tried)
        summary = replace(
            summary,
            choice=summary.choice + "; later runs went near the best designs" * bool(self.goal.budget),
            warnings=list(dict.fromkeys([*warnings, *summary.warnings])),
            converged=not failing and not any(_is_broken(*pair) for pair in pairs),
        )
        return Optimum(summary, design, criteria, estimates)

    def _unspent(self) -> list[str]:
        record = self.record
        if record.spent > self.goal.budget / 2 or record.counts.evaluations[record.truth] < MOST_RUNS / 2:
            return []
        return [
            f"it stopped at a cost of {figure(record.spent)}, short of the budget, since a fit takes no more runs; "
            "for more accuracy, narrow the design variables around this design and run again on the same store"
        ]


def _failing_there(record: Record, search: Search, best: Floats) -> list[str]:
    """A surrogate predicts a value where the truth fails, too."""
    name, surrogates = record.hierarchy.truth.name, search.surrogates[0]
    failed = [one.input for one in record.counts.listed_failures() if one.model == name]
    if not failed:
        return []
    distances = [search.distances(best, x) for x in (np.array(failed), surrogates.runs[-1].x)]
    nearest = np.argsort(np.concatenate(distances), kind="stable")[:_NEAREST_RUNS]
    if (failures := np.count_nonzero(nearest < len(failed))) <= len(nearest) / 2:
        return []
    return [
        f"model '{name}' failed in {failures} of the {len(nearest)} runs nearest to this design, which therefore rests "
        "on no run of its own; narrow the design variables to where the model works, or mend it"
    ]


def _arrays(estimate: Estimate) -> tuple[Floats, Floats, Floats]:
    return estimate.value, estimate.stderr, estimate.freedom


def _near_the_best(search: Search, best: Floats, runs: int, most: int) -> Focus:
    """For so many `runs` of the truth, and the `most` of any model."""
    inputs, seed, rng = search.inputs, search.seed, np.random.default_rng(search.seed)
    designs = np.resize(search.rivals(best)[0], (CANDIDATES, len(best)))
    designs = rng.permutation(designs) + _JITTER * search.ranges * rng.normal(size=designs.shape)

    def joined(scores: Floats, own: Floats) -> Floats:
        """The normal scores of all inputs, from those of the uncertain ones and the designs."""
        whole, (here, there) = np.zeros((len(scores), inputs.dimension)), inputs._shared_coordinates(search.fixed)
        whole[:, here] = scores[:, there]
        whole[:, [inputs._groups[name][0] for name in inputs._design]] = special.ndtri(own.clip(1e-12, INSIDE[1]))
        return whole

    slack = search.slack(best)
    events = [index for index in search.proposals if not index or slack[index] < _NEARLY_ACTIVE]
    at_events, further = [], []
    for index, share in zip(events, np.array_split(np.arange(runs), len(events) + 1), strict=False):
        focus = next_focus(search.at(index, best), [search.criteria[index].event], len(share), seed)
        at_events.append(joined(focus.chosen, best))
        points = Sobol().points(CANDIDATES, search.fixed.dimension, seed=seed + index)
        further.append(joined(search.proposals[index].scores(points), designs))
    scores, weights = widened_scores(Widened.of(search.fixed), CANDIDATES, seed)
    candidates = joined(scores, designs)
    coordinates = search.surrogates[0].space(inputs._transform.of_scores(candidates.copy()))
    chains = [one.chain(0) for index, one in enumerate(search.surrogates) if not index or slack[index] < _NEARLY_ACTIVE]
    rows = least_known(chains, coordinates, weights, runs - sum(map(len, at_events)))
    rest = np.stack([candidates, *further], axis=1)[np.setdiff1d(np.arange(CANDIDATES), rows)]
    chosen = np.vstack([*at_events, candidates[rows], rest.reshape(-1, inputs.dimension)])
    return Focus(None, chosen[:most], label="chosen near the best designs")


def _within_constraints(search: Search, best: Floats) -> tuple[Floats, list[tuple[Estimate, list[str]]]]:
    """The search is aligned with the estimates themselves, which are to keep a margin for their errors."""

    def assessed(index: int) -> tuple[SurrogateDistribution, tuple[Estimate, list[str]]]:
        distribution = SurrogateDistribution(search.at(index, best).refined_if_close())
        return distribution, distribution.assess(search.criteria[index].statistic, slice(1))

    constraints = list(map(assessed, range(1, len(search.criteria))))
    for _ in range(_CORRECTIONS * bool(constraints)):
        scores = []
        for criterion, (distribution, (estimate, _)) in zip(search.criteria[1:], constraints, strict=True):
            margin = tuning.CONSTRAINT_MARGIN * np.nan_to_num(estimate.stderr[0], posinf=0)
            scores.append(criterion.tightened(margin).score(*distribution.support(criterion.statistic)))
        search.align(best, np.concatenate(scores))
        if np.array_equal(moved := search.improved(best), best):
            break
        best = moved
        constraints = list(map(assessed, range(1, len(search.criteria))))
    return best, [answer for _, answer in (assessed(0), *constraints)]


def _is_broken(criterion: Criterion, estimate: Estimate) -> bool:
    """Beyond what rounding and the search's own tolerance explain."""
    assert criterion.at_most is not None
    return bool(
        estimate.value[0] - criterion.at_most
        > 1e-4 * abs(criterion.at_most) + _ROUNDING * np.nan_to_num(estimate.stderr[0], posinf=0)
    )


def _unmet(criterion: Criterion, estimate: Estimate) -> list[str]:
    assert criterion.at_most is not None
    (value,), (stderr,), ((low,), (high,)) = estimate.value, estimate.stderr, estimate.interval()
    subject = f"the {criterion.statistic.name}" + f" of '{criterion.output}'" * bool(criterion.output)
    limit, interval = figure(criterion.at_most), interval_text(low, high, stderr)
    if _is_broken(criterion, estimate):
        return [
            f"no design that was found meets the constraints, and this one comes nearest: {subject} is {figure(value)} "
            f"(95% interval {interval}), above its limit of {limit}; widen the design variables, or ease the limit"
        ]
    if criterion.at_most and high - criterion.at_most > _TOLERATED_EXCESS * abs(criterion.at_most):
        return [
            f"the design may break a constraint: {subject} has the 95% interval {interval}, and the limit {limit}; "
            "to be surer, raise " + option("budget")
        ]
    return []
