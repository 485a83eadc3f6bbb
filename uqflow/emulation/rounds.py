"""The rounds of an estimate from few runs: try the models, choose a chain and its counts, run, fit, stop."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._util.types import Floats, Members
from ..allocation.target import SLACK
from ..engine.campaign import Campaign
from ..engine.goal import Goal
from ..engine.pilot import BudgetTooSmall
from ..engine.summary import RunSummary
from ..errors import option
from ..samplers import Sampler
from ..statistics import Statistic
from ..surrogates import tuning
from .assessment import Assessment, assess
from .experiment import Experiment
from .focus import Focus, Proposal
from .planning import MOST_CHEAP_RUNS, ChainPlan, best_chain
from .summary import summarize
from .surrogate import predicted

MOST_ROUNDS = 5
LEAST_RUNS = 2
_PILOT_TO_A_TOLERANCE, _TIMING_RUNS, _LEAST_PILOT, _MOST_PILOT = 12, 3, 6, 64
_MOST_RUNS_FOR_A_RARE_EVENT, _MOST_OUTPUTS_FOCUSED, _MOST_INPUTS_FOCUSED = 2**15, 8, 128


def pilot_size(costs: Floats, goal: Goal, pilot: int | None = None) -> tuple[Members, int]:
    """The models to try, cheapest first and the truth last, and the runs of each."""
    truth = len(costs) - 1
    cheap = sorted(
        (model for model in range(truth) if costs[model] < tuning.DEAREST_MODEL * costs[truth]), key=costs.item
    )
    while True:
        each = costs[[*cheap, truth]].sum()
        affordable = goal.budget * SLACK / each
        usual = (
            _PILOT_TO_A_TOLERANCE
            if goal.seeks_accuracy
            else np.clip(tuning.PILOT_SHARE * affordable, _LEAST_PILOT, _MOST_PILOT)
        )
        runs = pilot or int(usual)
        # Cheap models may prove useless, so trying them takes only a small share of the budget.
        if not cheap or (runs * costs[cheap].sum() <= tuning.SHARE_FOR_TRYING * goal.budget and runs <= affordable):
            break
        cheap.pop()
    if affordable < (pilot or LEAST_RUNS):
        reason = "the pilot that was asked for" if pilot else "the smallest pilot that gives an error bar"
        raise BudgetTooSmall(
            f"a budget of {goal.budget:g} is too small for Auto: {reason}, {pilot or LEAST_RUNS} runs of the truth, "
            f"needs a budget of at least {(pilot or LEAST_RUNS) * each:.14g}; raise it with " + option("budget")
        )
    return (*cheap, truth), int(min(runs, affordable))


@dataclass
class FewRuns:
    campaign: Campaign
    sampler: Sampler
    goal: Goal
    statistics: tuple[Statistic, ...]
    pilot: int | None
    focus: Focus
    rounds: int = field(default=0, init=False)

    def run(self) -> RunSummary | None:
        """`None` if the goal takes so many runs that replicates and the loop serve it better."""
        self.experiment = Experiment(self.campaign, self.sampler)
        if not self._run_pilot():
            return None
        chain, proposals = self.tried, []
        while self._left >= self.campaign.costs[list(chain)].min():
            assessment = None
            if self._follows_events or self.goal.seeks_accuracy:
                chain = self._plan(self._next_money(None)).models if self.rounds == self._pilot_rounds else chain
                assessment = self._assess(chain)
                if assessment.met:
                    return summarize(self.experiment, assessment, self.goal, self.tried)
                proposals = self._proposals(assessment)
            plan = self._plan(self._left if assessment is None else self._next_money(assessment))
            counts = dict(zip(plan.models, plan.whole_counts(self._next_money(assessment, plan)), strict=True))
            if self._too_many(counts, rare=bool(proposals)):
                return None
            if all(count <= self.experiment.count(model) for model, count in counts.items()):
                if self.rounds >= self._last_round:
                    break
                self._last_round = self.rounds
                continue
            chain = plan.models
            self._grow(counts, proposals)
            if self.rounds >= self._last_round and not self.goal.seeks_accuracy:
                break
        return summarize(self.experiment, self._assess(chain), self.goal, self.tried)

    @property
    def _left(self) -> float:
        return self.goal.budget * SLACK - self.campaign.spent

    @property
    def _truths(self) -> float:
        """The budget in runs of the truth."""
        return self.goal.budget / self.campaign.costs[-1]

    @property
    def _follows_events(self) -> bool:
        small = self.campaign.dispatcher.outputs <= _MOST_OUTPUTS_FOCUSED
        return (
            small
            and self.campaign.hierarchy.inputs.dimension <= _MOST_INPUTS_FOCUSED
            and any(one._of_event for one in self.statistics)
        )

    def _run_pilot(self) -> bool:
        """Whether few runs may serve the goal."""
        campaign, goal = self.campaign, self.goal
        if campaign.timed:
            self._grow(dict.fromkeys(range(len(campaign.costs)), _TIMING_RUNS))
            goal = Goal(max(goal.budget, (self.pilot or LEAST_RUNS) * campaign.costs[-1]), goal.tolerance, goal.rtol)
        most = _MOST_RUNS_FOR_A_RARE_EVENT if self._follows_events else tuning.MOST_TRUTHS
        if self._truths > most and not goal.seeks_accuracy:
            return False
        self.tried, runs = pilot_size(campaign.costs, goal, self.pilot)
        if self._truths > tuning.MOST_TRUTHS and not self.pilot:
            runs = min(runs, 2 * _PILOT_TO_A_TOLERANCE)  # they are lost if the event proves common
        if len(self.tried) == 1 and not (goal.seeks_accuracy or campaign.timed or self._follows_events):
            runs = int(self._truths * SLACK)  # there is nothing to decide
        self._grow(dict.fromkeys(self.tried, runs))
        goal.check_outputs(campaign.dispatcher.outputs)
        layout = campaign.dispatcher.layout
        assert layout is not None
        self.statistics = tuple(one._matched(layout.matched) for one in self.statistics)
        self._pilot_rounds = self.rounds
        self._last_round = MOST_ROUNDS if goal.seeks_accuracy or self._follows_events else self.rounds + 2
        return True

    def _grow(self, counts: dict[int, int], proposals: list[Proposal] | None = None) -> None:
        truth = len(self.campaign.costs) - 1
        self.rounds += counts[truth] > self.experiment.count(truth) or not self.goal.seeks_accuracy
        self.experiment.grow(counts, self.focus, proposals or ())

    def _assess(self, chain: Members) -> Assessment:
        assessment = assess(self.experiment, chain, self.statistics, self.goal)
        first = assessment.estimates[0]
        self.campaign.note(np.atleast_2d(first.value)[0], np.ones(1), np.ones(1))
        self.campaign.history[self.campaign.spent] = np.atleast_2d(first.value)[0], np.atleast_2d(first.stderr)[0]
        return assessment

    def _plan(self, money: float) -> ChainPlan:
        emulator, counts = (
            self.experiment.emulator(self.tried, quadrature=False),
            list(map(self.experiment.count, self.tried)),
        )
        importances = np.ones(len(emulator.components))
        if self.goal.tolerance is not None and self.goal.rtol is None:
            allowed = np.broadcast_to(self.goal.tolerance, emulator.size)
            importances = np.array(
                [np.max(np.abs(part.shapes[0]) / allowed[part.entries]) for part in emulator.components]
            )
            importances = np.square(importances / (importances.max() or 1))
        importances *= [part.shapes.any() for part in emulator.components]
        for_mean = all(one._is_mean for one in self.statistics)
        plan = best_chain(
            emulator, counts, self.campaign.costs[list(self.tried)], money, importances, for_mean=for_mean
        )
        return ChainPlan(tuple(self.tried[position] for position in plan.models), plan.variances, plan.held, plan.costs)

    def _next_money(self, assessment: Assessment | None, plan: ChainPlan | None = None) -> float:
        """What to spend in the next round."""
        rounds_left = max(self._last_round - self.rounds, 1)
        if not self.goal.seeks_accuracy:
            return self._left / (rounds_left if plan else 1)
        spent = self.campaign.spent
        if assessment is None or not np.isfinite(assessment.shortfall):
            return min((tuning.GROWTH - 1) * spent, self._left)
        # The fewer rounds are left, the less the surrogate is trusted to improve.
        rate, margin = (2.5, 1.1) if rounds_left > 2 else (1.5, 1.15) if rounds_left == 2 else (1.0, 1.3)
        growth = max((margin * assessment.shortfall) ** (2 / rate), 1.3)
        return min((min(growth, tuning.GROWTH if rounds_left > 2 else np.inf) - 1) * spent, self._left)

    def _too_many(self, counts: dict[int, int], *, rare: bool) -> bool:
        most = _MOST_RUNS_FOR_A_RARE_EVENT if rare or self.experiment.focused else tuning.MOST_TRUTHS
        if self._left / self.campaign.costs[-1] <= tuning.MOST_TRUTHS / 2:
            return False
        return (max(counts.values()) >= MOST_CHEAP_RUNS and self.goal.seeks_accuracy) or (
            (counts[len(self.campaign.costs) - 1] if self.goal.seeks_accuracy else self._truths) > most
        )

    def _proposals(self, assessment: Assessment) -> list[Proposal]:
        """One for each event that the inputs' own distribution would seldom show to the truth."""
        if not self._follows_events or assessment.failed:
            return []
        emulator, found = assessment.distribution.emulator, []
        for part in (part for statistic in self.statistics for part in statistic._parts() if part._of_event):
            if part._tail:
                probability = min(part._tail[1], 1 - part._tail[1])
            else:
                value = assessment.distribution.assess(part, slice(None))[0].value
                probability = np.minimum(value, 1 - value).min()
            if probability < min(tuning.RARE, max(tuning.RARE_HITS / self._truths, tuning.RARE / 10)):
                found.append(self.focus.fit(lambda x: predicted(emulator, x).T, part, self.campaign.seed + self.rounds))
        return found
