"""An estimate from few runs: try the models, choose a chain of them and its counts, ask, fit, stop.

`planning` gives the counts that a round's cost buys, and `surrogates.chain` the estimate. Under a budget, a round
takes an equal share of what is left. Towards a tolerance, with the error over tolerance e, a round multiplies the cost
so far by

    growth = clip((1.1 e)^(2/`RATE_OF_ROUNDS`), 1.25, 2), or up to 3 while the goal is beyond even a fit's best rate

So a study that stops, at e ≤ 1, has cost at most twice what would have been enough. `slots` adapts the rounds to a
cluster.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np

from ... import tuning
from ..._util.types import Floats, Integers, Members
from ...allocation.target import SLACK
from ...errors import NoAnswer, option
from ...placement.stages import Focus
from ...problem.meshes import ladder
from ...record.counts import cost_of
from ...record.record import Record
from ...record.request import Rounds
from ...samplers import Sampler
from ...statistics import Statistic
from ...surrogates.hierarchy import MOST_OUTPUTS_FOCUSED, Surrogates
from ...surrogates.space import MOST_INPUTS
from ..goal import Goal
from ..summary import StudySummary
from .assessment import Assessment, assess
from .experiment import Experiment
from .focus import next_focus, towards
from .forecast import SurrogateForecast
from .limits import RunLimits
from .pilot import LEAST_RUNS, cheapest_first, pilot_size
from .planning import FEWEST_RUNS, ChainPlan, best_chain, difference_variances, growth
from .slots import SlotUse
from .summary import summarize
from .unsure import filling_gaps

MOST_ROUNDS, _ROUNDS_THAT_LOOK = 5, 3
_CUT = 0.9
_RUNS_WITHOUT_AN_ERROR_BAR = 128


@dataclass(frozen=True)
class NextRound:
    """The `counts` that the models of a chain are to reach, cheapest first, and any `focus` of the new points."""

    counts: dict[int, int]
    focus: Focus | None


class FewRuns:
    """It may go towards the rare events of its `statistics`. `judge` may put another measure on each assessment."""

    tried: Members
    """The models of the pilot."""

    def __init__(
        self,
        record: Record,
        goal: Goal,
        sampler: Sampler,
        statistics: tuple[Statistic, ...],
        *,
        pilot: int | None = None,
        limits: RunLimits | None = None,
        judge: Callable[[Assessment], Assessment] = lambda assessment: assessment,
    ) -> None:
        self.record, self.goal, self.statistics, self.pilot = record, goal, statistics, pilot
        self.experiment, self.limits = Experiment(record, sampler), limits or RunLimits(record, goal)
        self.outgrown = False
        """Whether the goal has proved to take so many runs that sampling serves it better."""
        self.began = False
        """Whether it has made its pilot. A large budget is outgrown before that."""
        self._judge, self._focuses = judge, any(one._of_event for one in statistics)
        self._chain: Members = ()
        self._latest: Assessment | None = None
        self._rounds, self._last_round, self._looks = 0, 0, False
        self.slots = SlotUse(record)

    def rounds(self) -> Rounds[StudySummary | None]:
        """`None` if it is `outgrown`."""
        # Pilot: the promising models at the same few points.
        yield from self.run_pilot(resume=True)
        # Each round fits the runs so far if it must, chooses a chain and its counts, and asks for them.
        while next_round := self.next_round():
            yield from self.take(next_round)
        return None if self.outgrown else self.summary()

    def run_pilot(self, *, resume: bool) -> Rounds[None]:
        """It may first `resume` the study: what earlier calls have run then counts towards the goal."""
        record, goal, limits, experiment = self.record, self.goal, self.limits, self.experiment
        self.tried = tuple(range(len(record.costs)))
        if resume:
            yield from experiment.resume(goal.budget * SLACK)
        if experiment.of_other_inputs and goal.seeks_accuracy and not experiment.count(record.truth):
            self._begin(takes_stock=True)
            if self.assess(self._chain).met:
                return
            self.tried = tuple(range(len(record.costs)))
        if record.timed and goal.budget:
            yield from self._time_models()
            goal = replace(goal, budget=max(goal.budget, (self.pilot or LEAST_RUNS) * limits.truth_cost))
        if goal.budget and not record.pending:
            self.outgrown = self._too_large()
            if not self.outgrown:
                yield from self._grow(self._pilot_counts(goal))
            elif experiment.count(record.truth) < FEWEST_RUNS:
                return
        self._begin(takes_stock=not goal.budget or bool(record.counts.recalled))

    def _time_models(self) -> Rounds[None]:
        if not (self.pilot or self._focuses) and (runs := self.slots.runs_to_time(self.goal)):
            self.record.times_at_once = True
            yield from self._grow(dict.fromkeys(self.tried, runs))
            if self.limits.affordable < FEWEST_RUNS:  # unless those times were mostly set-up, which one more will show
                yield from self._grow(dict.fromkeys(self.tried, runs + 1))
        else:
            yield from self._grow(dict.fromkeys(self.tried, LEAST_RUNS))

    def taking_up(self) -> NextRound | None:
        """The round that takes up the runs which have begun, if the study would otherwise end without them."""
        experiment = self.experiment
        end = experiment.count(self.record.truth) + experiment.begun
        counts = {model: max(experiment.count(model), end) for model in self._chain}
        return NextRound(counts, None) if experiment.begun else None

    def recall(self) -> Rounds[NextRound | None]:
        """In place of the pilot, take up just the runs that the store has. Returns the round that would come next."""
        yield from self.experiment.resume(0)
        pilot = self._pilot_counts(self.goal)
        self._begin(takes_stock=True)
        limits, known = self.limits, self.experiment.samples()
        self._chain = self.tried = tuple(
            sorted(known, key=lambda model: (model == self.record.truth, limits.record.costs[model]))
        )
        self.outgrown = self._too_large()
        if any(count > self.experiment.count(model) for model, count in pilot.items()):
            return NextRound({model: pilot.get(model, self.experiment.count(model)) for model in self.tried}, None)
        self._chain = tuple(filter(self.experiment.count, self.tried))
        return self.next_round()

    def _too_large(self) -> bool:
        """Whether the goal is a budget that is for sampling from the start."""
        limits = self.limits
        too_large = limits.affordable > limits.most_runs(rare=self._focuses)
        return too_large and not self.goal.seeks_accuracy and limits.affords_sampling(limits.left)

    def _begin(self, *, takes_stock: bool) -> None:
        record = self.record
        if record.layouts.run is None:
            record.settle_layout()
        if takes_stock:
            self._take_stock()
        record.matched_statistics()  # which checks them against the outputs
        self.statistics = tuple(one._matched(record.layout.matched) for one in self.statistics)
        self.goal = self.goal.matched(record.layout)
        self._focuses &= record.layout.size <= MOST_OUTPUTS_FOCUSED and record.hierarchy.inputs.dimension <= MOST_INPUTS
        # A budget takes one more round, unless there are events to follow or times to learn.
        self._looks = self.goal.seeks_accuracy or self._focuses
        self._last_round = MOST_ROUNDS if self._looks else self._rounds + 1 + record.timed
        self.began = True

    def next_round(self) -> NextRound | None:
        """`None` if it has finished, or is `outgrown`. A comparison can look at a round and decline it."""
        if self.outgrown or self.record.pending or (self._rounds >= self._last_round and not self.goal.seeks_accuracy):
            return None
        if not self.goal.budget:
            return None
        while True:
            if self._looks:
                self._latest = self.assess(self._chain)
                if self._latest.met:
                    return None
            rounds_left = max(self._last_round - self._rounds, 1)
            counts = self._next_counts(self._next_budget(self._latest, rounds_left))
            if counts is None or self._unsettled():
                self.outgrown = True
                return None
            if any(count > self.experiment.count(model) for model, count in counts.items()):
                return NextRound(counts, self._focus(counts[self.record.truth]))
            if rounds_left == 1 or self.goal.seeks_accuracy:
                return None
            self._last_round = self._rounds + 1  # a share of what is left buys no run, but all of it may

    def look_again(self) -> None:
        """Spend what is left of a budget in several rounds, with a fit after each."""
        self._looks, self._last_round = True, self._rounds + _ROUNDS_THAT_LOOK

    def add_truth(self, runs: int) -> Rounds[bool]:
        """The record has a new finest model, which gets so many runs. Returns whether enough of them have arrived."""
        before, truth = (self._chain, self.tried), self.record.truth
        self.tried = (*self.tried, truth)
        chain = (model for model in self.tried if model in self._chain or model in self._meshes)
        try:
            yield from self._grow({model: max(self.experiment.count(model), runs) for model in chain})
        except NoAnswer:
            self._chain, self.tried = before
            return False
        self.look_again()
        return True

    def counts_for(self, budget: float) -> dict[int, int]:
        """Those that a round of this cost is to reach."""
        return self._plan(budget, self._chain).whole_counts(budget)

    def surrogates(self) -> tuple[Members, Surrogates]:
        """The models of the chain that say something so far, and their surrogates."""
        models = self._informative(self._chain)
        return models, self.experiment.surrogates(models)

    def take(self, next_round: NextRound) -> Rounds[None]:
        return self._grow(next_round.counts, next_round.focus)

    def release(self) -> None:
        """Let the record free these runs, once sampling has taken over."""
        self._latest = None
        self.experiment.release()

    def latest(self) -> Assessment:
        """That of the runs so far."""
        self._latest = self._latest or self.assess(self._chain)
        return self._latest

    def summary(self) -> StudySummary:
        return summarize(self.experiment, self.latest(), self.goal, self.tried)

    def forecast(self, next_round: NextRound | None) -> SurrogateForecast:
        """How it will end if it goes on with this round, or as it stands if there is none."""
        state, runs = (self.limits, self.goal, self._focuses), Counter(self.record.counts.evaluations)
        counts = next_round.counts if next_round else {}
        next_runs = Counter({model: count - self.experiment.count(model) for model, count in counts.items()})
        assessment = self._latest or self.assess(tuple(counts) or self._chain)
        chain = tuple(counts) or assessment.models

        def known(model: int) -> int:
            """Other studies' runs have improved the fits too."""
            return max(self.experiment.count(model), len(self.experiment.sample(model).runs))

        among = tuple(model for model in self.tried if model in chain or model in assessment.models)
        differences = self._differences(among, known)
        planned, present = (differences(tuple(map(among.index, own))) for own in (chain, assessment.models))
        held = np.array(list(map(known, chain)), dtype=float)
        plan = ChainPlan(chain, planned, held, self._along(chain), self.record.costs[list(chain)])
        return SurrogateForecast(*state, assessment, runs, +next_runs, plan, planned / present.sum())

    def assess(self, chain: Members) -> Assessment:
        models = self._informative(chain)
        surrogates = self.experiment.surrogates(models)
        if self._focuses and surrogates.varies:
            surrogates = surrogates.focused(towards(surrogates, self.statistics, self._seed))
        assessment = assess(self.record, models, surrogates, self.statistics, self.goal)
        value, stderr = assessment.headline
        unit = np.where(np.isfinite(stderr) & (stderr > 0), stderr, 1)  # whose square may not be a float
        self.record.note(value / unit, np.square(stderr / unit), unit)
        return self._judge(assessment)

    @property
    def _meshes(self) -> Members:
        return ladder(self.record.hierarchy._mesh_sizes)

    @property
    def _seed(self) -> int:
        """One for each round."""
        return self.record.seed + self.experiment.count(self.record.truth)

    def _pilot_counts(self, goal: Goal) -> dict[int, int]:
        """As far as the runs that the study holds leave room for them."""
        costs, held = self.record.costs, self.experiment.count
        self.tried, runs = pilot_size(costs, goal, self.pilot, self._meshes)
        if len(self.tried) == 1 and not (self.pilot or goal.seeks_accuracy or self.record.timed or self._focuses):
            runs = int(min(self.limits.affordable * SLACK, self.limits.most_of_each[0]))  # there is nothing to decide
        elif self.experiment.of_other_inputs and goal.seeks_accuracy and not self.pilot:
            runs = min(runs, FEWEST_RUNS)
        runs = max(runs, self.slots.runs_at_once(self.tried, goal))
        along, truth = self.experiment.stages.net.reached, self.record.truth

        def lacking(runs: int) -> Counter[int]:
            """A cheaper model is tried where the truth is."""
            new = max(runs - held(truth), 0)
            shared = min(along[truth] + new, runs) if new else 0
            return Counter({model: max(runs - held(model), shared - along[model], 0) for model in self.tried})

        left = max(goal.budget * SLACK - self.record.spent, 0)
        while self.record.counts.recalled and cost_of(lacking(runs), costs) > left:
            runs -= 1
        return {model: held(model) + count for model, count in lacking(runs).items()}

    def _take_stock(self) -> None:
        """Take up every model that has runs enough, whoever made them."""
        record, experiment = self.record, self.experiment
        models = range(len(record.costs)) if record.layouts.run else ()
        sizes = {model: len(experiment.sample(model).runs) for model in models}
        if sizes.get(record.truth, 0) < LEAST_RUNS:
            raise NoAnswer if record.pending else self._nothing_to_answer_from()
        usable = [model for model in models[:-1] if sizes[model] >= LEAST_RUNS]
        if self.goal.budget and experiment.count(record.truth):
            usable = cheapest_first(filter(experiment.count, usable), record.costs, self._meshes)
        else:
            usable.sort(key=lambda model: -sizes[model])
        self._chain = self.tried = (*usable, record.truth)

    def _nothing_to_answer_from(self) -> ValueError:
        name, where = self.record.hierarchy.truth.name, " at some listed design" * hasattr(self.record, "designs")
        return ValueError(
            f"a budget of {self.goal.budget:g} buys no run, and model '{name}' has fewer than {LEAST_RUNS} known or "
            f"stored ones{where} to answer from; give it known_runs=, or the store that has its runs, or raise "
            + option("budget")
        )

    def _plan(self, budget: float, among: Members) -> ChainPlan:
        """The best chain of these models, for this much more cost."""
        held, costs = list(map(self.experiment.count, among)), self.record.costs[list(among)]
        along, begun = self._along(among), self.experiment.begun
        most, most_cheap = self.limits.most_of_each
        of_truth = begun, max(min(self.slots.most_further_runs(self.goal), most - held[-1]), begun)
        if len(among) == 1:
            return ChainPlan(among, np.ones(1), np.array(held, dtype=float), along, costs, of_truth)
        differences = self._differences(among, self.experiment.count)
        meshes = tuple(position for position, model in enumerate(among) if model in self._meshes)
        plan = best_chain(differences, held, along, costs, budget, of_truth, most_cheap, meshes)
        return replace(plan, models=tuple(among[position] for position in plan.models))

    def _along(self, models: Members) -> Integers:
        return np.array([0 if self._focuses else self.experiment.stages.net.reached[model] for model in models])

    def _differences(self, among: Members, held: Callable[[int], int]) -> Callable[[Members], Floats]:
        surrogates, for_mean = self.experiment.surrogates(among), all(one._is_mean for one in self.statistics)
        return difference_variances(surrogates, list(map(held, among)), self.goal, for_mean=for_mean)

    def _grow(self, counts: Mapping[int, int], focus: Focus | None = None) -> Rounds[None]:
        more = +Counter({model: count - self.experiment.count(model) for model, count in counts.items()})
        self._rounds += bool(more)
        excess = self._latest.error_over_tolerance if self._latest else 0
        ahead = 0 if self._focuses else self.slots.runs_ahead(more, tuple(counts), self.goal, excess)
        focus = focus or self._in_gaps(more[self.record.truth])
        yield from self.experiment.grow(counts, focus, 0 if focus else ahead)
        self._chain, self._latest = tuple(counts), None
        if self.record.pending:
            models = self.tried if self.record.layouts.run else ()
            arrived = {model for model in models if len(self.experiment.sample(model).runs) >= LEAST_RUNS}
            if self.record.truth not in arrived:
                raise NoAnswer
            self._chain, self.tried = (tuple(filter(arrived.__contains__, own)) for own in (self._chain, self.tried))

    def _informative(self, chain: Members) -> Members:
        """Without the cheap models that are known at no more points than the truth, and are no mesh of it."""
        *cheap, truth = self.tried if self.experiment.of_other_inputs else chain  # whose runs cost nothing more
        pool, known = (
            self.record.hierarchy.pool,
            {model: len(self.experiment.sample(model).runs) for model in (*cheap, truth)},
        )
        own = min((not self.experiment.of_other_inputs) * self.experiment.count(truth) or known[truth], known[truth])
        least = {model: own + (model not in self._meshes) for model in cheap}
        if self.record.hierarchy.max_level is not None:  # of many levels, most have only the runs that the next has
            least |= {model: known[finer] + 1 for model, finer in pairwise(cheap) if model not in self._meshes}
        return (*(model for model in cheap if known[model] >= least[model] or pool[model].mean is not None), truth)

    def _next_budget(self, assessment: Assessment | None, rounds_left: int) -> float:
        """What to spend in the next round."""
        if assessment is None or not self.goal.seeks_accuracy:
            return self.limits.left / (1 if self.experiment.begun else rounds_left)
        more = (growth(assessment.error_over_tolerance) - 1) * self.record.spent
        return min(max(more, self.record.costs.sum() * max(self.experiment.begun, 1)), self.limits.left)

    def _next_counts(self, budget: float) -> dict[int, int] | None:
        """The counts of the models that the next round chains, or `None` if sampling is to take over.

        Sampling starts afresh. So a round that is too large is cut down, as long as it may still meet the tolerance.
        """
        error_over_tolerance = self._latest.error_over_tolerance if self._latest else np.inf
        too_many = partial(self.limits.exceeded_by, rare=self._focuses)
        room = self.limits.most_runs(rare=self._focuses) / self.experiment.count(self.record.truth)
        hopeless = room ** (tuning.HOPED_RATE / 2) < error_over_tolerance < np.inf
        if hopeless and self.limits.affords_sampling(self.limits.left):
            return None
        while True:
            plan = self._plan(budget if self.goal.seeks_accuracy else self.limits.left, self._chain)
            if not too_many(counts := plan.whole_counts(budget)):
                return counts
            while too_many(plan.whole_counts(budget)):
                budget *= _CUT
                if (1 + budget / self.record.spent) ** (tuning.HOPED_RATE / 2) < error_over_tolerance:
                    return None

    def _unsettled(self) -> bool:
        """Whether a tolerance still has no error bar to trust. Only many runs can then show what these have missed."""
        limits, untrusted = self.limits, self._latest is not None and np.isinf(self._latest.error_over_tolerance)
        many = self.experiment.count(self.record.truth) >= _RUNS_WITHOUT_AN_ERROR_BAR
        return self.goal.seeks_accuracy and untrusted and many and limits.affords_sampling(limits.left)

    def _in_gaps(self, runs: int) -> Focus | None:
        """A small study goes where the runs of other inputs do not reach. A larger one is better off with a sample."""
        record, experiment = self.record, self.experiment
        if not (runs and experiment.count(record.truth) + runs <= experiment.of_other_inputs):
            return None
        if record.layouts.run is None:
            record.settle_layout()
        return filling_gaps(experiment.surrogates((record.truth,)), experiment.stages.widened, runs, self._seed)

    def _focus(self, count: int) -> Focus | None:
        """For the round that brings the truth to this count."""
        if self._latest is None or self._latest.failure or self._latest.distribution.surrogates.focus is None:
            return None
        runs = count - self.experiment.count(self.record.truth)
        return next_focus(self._latest.distribution.surrogates, self.statistics, runs, self._seed)
