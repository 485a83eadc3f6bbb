"""Importance sampling: fit a proposal q to trial runs, or take a given one, and then sample the truth f under it.

estimate = mean of f(x) w(x),  with x drawn from q,  and w = p/q for the inputs' own density p
"""

from __future__ import annotations

from dataclasses import dataclass

from ...placement.given import Given
from ...placement.proposal import Proposal, source_of
from ...record.record import Record
from ...record.request import Rounds
from ..goal import Goal
from ..sampling.method import Sampling
from ..sampling.strategy import Strategy
from ..summary import StudySummary
from .cross_entropy import CrossEntropy
from .trials import Trials, affordable_runs
from .vegas import fit_grid

ADAPTIVE = ("cross-entropy", "vegas")


@dataclass(frozen=True)
class Importance:
    """`proposal` is a given one, one of the `ADAPTIVE` ways to fit one, or `None` for the way that suits."""

    record: Record
    goal: Goal
    strategy: Strategy
    proposal: Given | str | None

    def rounds(self) -> Rounds[StudySummary]:
        record, strategy = self.record, self.strategy
        if isinstance(self.proposal, Given):
            dimension = record.hierarchy.inputs._dimension_for(record.hierarchy.truth.dimension)
            sampling = Sampling(record, self.goal, strategy, source_of(self.proposal, strategy.sampler, dimension))
            return (yield from sampling.rounds("the proposal that was given"))
        trials = Trials(record, self.goal, strategy.pilot, (yield from affordable_runs(record, self.goal, strategy)))
        proposal, described = yield from self._fit(trials)
        source = source_of(proposal, strategy.sampler, trials.dimension)
        return (
            yield from Sampling(record, self.goal, strategy, source, likely=trials.likely_events()).rounds(described)
        )

    def _fit(self, trials: Trials) -> Rounds[tuple[Proposal, str]]:
        """A proposal, and what it is in words."""
        way = self.proposal or ADAPTIVE[not any(statistic._of_event for statistic in self.record.statistics)]
        inputs = self.record.hierarchy.inputs._transform
        proposal: Proposal | None = (yield from fit_grid(trials, inputs)) if way == "vegas" else None
        if proposal is None:
            way, fit = ADAPTIVE[0], CrossEntropy(inputs, trials.dimension)
            while fit.trying and (trial := (yield from trials.of(fit.trying))):
                fit.update(trial, trials.guide, trials.first)
            proposal = fit.proposal
        if not trials.rounds:
            return proposal, "the inputs as they are, since the budget is too small to fit a proposal"
        return proposal, f"a {way} proposal, fitted to {trials}"
