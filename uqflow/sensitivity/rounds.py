"""The rounds of a sensitivity analysis: pilot, choose the models, size their samples, run, estimate."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._util.formatting import error_text
from .._util.types import Floats, Mask
from ..allocation.target import SLACK
from ..methods.sampling.sample_sizes import ValidSizes
from ..record.record import Record
from ..record.request import Rounds
from ..samplers import Sampler
from .allocation import first_chain, grown, rounded, trimmed, unexplained_by
from .estimation import IndexEstimates, estimate
from .findings import findings_of
from .formulas import Formula
from .options import Options
from .pick_freeze import PickFreezeMatrices
from .reliability import OutputIndices
from .samples import Samples
from .table import IndexTable

REPLICATES = 8
_RANDOM_REPLICATES, _DIGITS = 16, 4
_PILOT_POINTS, _PILOT_SHARE, _LARGEST_PILOT_SHARE, _MIDWAY_SHARE = 8, 0.15, 0.7, 0.3
_FIRST_POINTS, _MOST_GROWTH, _MOST_OUTPUTS_RESERVED = 256, 16, 8
# Stopping on an error bar favours lucky ones.
_MARGIN = 0.9
_MOST_UNRESOLVED = 2**14
MOST_VALUES = 2**26
"""All outputs are held in memory, so their number has a limit."""


@dataclass
class Analysis:
    """After its `rounds`, `sizes` has the points per replicate of each model in use, the truth first.

    `table` has the indices of all the outputs, and `findings` those of each score that speaks for some of them.
    """

    record: Record
    recipe: Options
    sizes: dict[int, int] = field(default_factory=dict)
    findings: list[OutputIndices] = field(default_factory=list)
    table: IndexTable = field(init=False)
    obstacle: str = ""
    """What ended the study before its goal or its budget did, and the remedy."""

    def __post_init__(self) -> None:
        sampler = self.recipe.sampler
        replicates = sampler.replicates or REPLICATES
        self._scatter = np.ones((1, 1))
        self.experiment = PickFreezeMatrices(
            self.record, sampler, replicates, paired=self.recipe.paired, reduces=not self.recipe.apart
        )

    @property
    def error_over_tolerance(self) -> float:
        """The largest ratio of an index's standard error to its tolerance."""
        return self.recipe.goal.error_over_tolerance(self.table.stderr, self.table.value, self.record.layout)

    def rounds(self) -> Rounds[None]:
        yield from self._begin()
        yield from self.experiment.run(self.sizes, self.recipe.formula.swaps)
        self.recipe = replace(self.recipe, goal=self.recipe.goal.matched(self.record.layout))
        self._scatter = self._choose_chain()
        yield from self._grow(midway=len(self.sizes) > 1)

    def spend_rest(self) -> Rounds[None]:
        """Put what `probe` has left of the budget into the indices."""
        self.recipe = replace(self.recipe, probes=0)
        yield from self._grow(midway=False)

    def _grow(self, *, midway: bool) -> Rounds[None]:
        """Rounds until the goal is met. One that is `midway` spends only a part, and measures how to spend the rest."""
        goal, swaps = self.recipe.goal, self.recipe.formula.swaps
        while True:
            sizes = self._next_sizes(self._scatter, midway)
            if sizes == self.sizes and not midway:
                break
            self.sizes, self.findings, midway = sizes, [], False
            yield from self.experiment.run(sizes, swaps)
            if goal.seeks_accuracy or len(sizes) > 1:
                self._estimate()
                self._scatter = trimmed([finding.shares for finding in self.findings], self._prices(list(sizes)))
        if not self.findings:
            self._estimate()

    def probe(self, sets: Mask, output: int) -> Rounds[IndexEstimates | None]:
        """An output's indices for other sets of inputs, at one more run a sample for each; `None` if out of budget."""
        formula, record = Formula(sets), self.record
        lacking = [self.experiment.lacking(model, formula.swaps, size) for model, size in self.sizes.items()]
        price = record.costs[list(self.sizes)] @ lacking
        if not record.timed and record.spent + price > self.recipe.goal.budget * SLACK:
            return None
        yield from self.experiment.run(self.sizes, formula.swaps)
        return estimate(Samples.alike(self.findings[output].chain, self.sizes, formula, output))

    @property
    def _probes(self) -> int:
        return self.recipe.probes * int(np.clip(self.record.output_count, 1, _MOST_OUTPUTS_RESERVED))

    def _prices(self, models: list[int]) -> Floats:
        """The cost of one more point in each replicate."""
        return self.record.costs[models] * self._runs(models)

    def _runs(self, models: list[int]) -> Floats:
        runs = [self.experiment.runs_per_sample(model, self.recipe.formula.swaps) for model in models]
        return (np.array(runs, dtype=float) + self._probes) * self.experiment.replicates

    def _begin(self) -> Rounds[None]:
        """Settle the replicates, the models of the pilot, and the first sizes."""
        recipe, record, experiment = self.recipe, self.record, self.experiment
        budget, sampler = recipe.goal.budget - record.spent, recipe.sampler
        models = list(reversed(range(len(record.hierarchy.pool))))[: None if recipe.paired else 1]
        if record.timed:
            yield from experiment.run(dict.fromkeys(models, 1), recipe.formula.swaps[:1])
        each = dict(zip(models, self._prices(models) / experiment.replicates, strict=True))
        truth, cheap = models[0], sorted((m for m in models if each[m] < each[models[0]] / 2), key=each.__getitem__)
        least = recipe.require(each[truth], record.timed)
        affordable = np.clip(budget * SLACK / each[truth], least, 2.0**60)
        replicates = sampler.replicates or int(np.clip(affordable // 3, 4, REPLICATES))
        while cheap and replicates * sum(each[m] for m in [truth, *cheap]) > _LARGEST_PILOT_SHARE * budget:
            cheap.pop()
        if cheap:
            pilot = _PILOT_SHARE * budget / (replicates * sum(each[m] for m in [truth, *cheap]))
            points = rounded(np.clip(pilot, 1, _PILOT_POINTS), 1)
        elif record.timed or recipe.goal.seeks_accuracy:
            replicates = sampler.replicates or int(min(affordable, REPLICATES))
            points = max(1 if record.timed else rounded(min(affordable / replicates, _PILOT_POINTS), 1), 1)
            points = max(points, -(-least // replicates))
        else:
            replicates = _replicates(sampler, affordable)
            # The number of outputs, which limits the size, is known only after a first run.
            points = rounded(np.clip(affordable / replicates, 1, 1 if recipe.probes else _FIRST_POINTS), 1)
        experiment.replicates = replicates  # no more than before, if any have run
        self.sizes = dict.fromkeys([truth, *cheap], min(points, sampler.max_points))

    def _choose_chain(self) -> Floats:
        """Keep the models of the pilot that pay, and return the scatter that each is to average out."""
        pilot, formula = self.sizes, self.recipe.formula
        self.sizes = dict(list(pilot.items())[:1])
        if len(pilot) > 1 or self.recipe.goal.seeks_accuracy:
            self._estimate()
        varying = [output for output, finding in enumerate(self.findings) if finding.shares.plain_scatter]
        if len(pilot) == 1 or not varying:
            return np.ones((1, 1))
        judged = [score for part in self.experiment.reduction.parts for score in part.judged]
        unexplained = [unexplained_by(Samples.of_chain(self.experiment, pilot, formula, judged[k])) for k in varying]
        left = max(self.findings[k].shares.scatter[0] / self.findings[k].shares.plain_scatter for k in varying)
        prices = self._prices(list(pilot))
        growth = min(self.recipe.goal.budget / (prices[0] * max(pilot.values())), _MOST_GROWTH)
        left = np.clip(left, 1e-6, 1) / np.sqrt(max(growth, 1))  # a surrogate gets better with more samples
        chain, scatter = first_chain(np.mean(unexplained, axis=0), left, prices)
        self.sizes = dict(list(pilot.items())[position] for position in chain)
        return scatter

    def _next_sizes(self, scatter: Floats, midway: bool) -> dict[int, int]:
        """The same sizes if the goal is met or nothing more fits. `scatter` has a column for each model to keep."""
        goal, spent, models = self.recipe.goal, self.record.spent, list(self.sizes)[: scatter.shape[1]]
        held, prices, runs = [self.sizes[model] for model in models], self._prices(models), self._runs(models)
        reserved = self._probes * self.experiment.replicates * (self.record.costs[models] @ held)
        left = float(goal.budget - spent - reserved)
        spare = _MIDWAY_SHARE * left if midway else left
        if goal.tolerance is not None:
            excess = self.error_over_tolerance / _MARGIN
            unresolved = not all(finding.reliable for finding in self.findings)
            if unresolved and goal.budget == np.inf and held[0] * self.experiment.replicates >= _MOST_UNRESOLVED:
                self.obstacle = "an output showed no sign of settling; give a budget to go on regardless"
            if excess <= 1 or self.obstacle:
                return self.sizes
            spare = min(spare, (np.clip(2 * excess, 2, _MOST_GROWTH / 2) - 1) * (prices @ held))
        if self.record.timed:  # small batches are timed poorly
            spare = min(spare, (_MOST_GROWTH - 1) * float(prices @ held), max(left / 2, goal.budget / 4))
        digits = 52 if self.recipe.sampler.independent else _DIGITS if len(models) > 1 or spare >= left / 2 else 1
        sizes = grown(scatter, prices, held, spare, digits)
        sizes = [max(self._capped(size, runs.sum()), least) for size, least in zip(sizes, held, strict=True)]
        # A few more samples are not worth another fit.
        if not midway and self.findings and prices @ sizes < 1.06 * (prices @ held):
            return self.sizes
        return dict(zip(models, sizes, strict=True))

    def _capped(self, size: int, runs: float) -> int:
        fitting, sampler = rounded(MOST_VALUES / runs / self.experiment.reduction.size, 1), self.recipe.sampler
        if size > sampler.max_points:
            self.obstacle = f"{sampler.name} has no more points; give it more replicates, or use Sobol()"
        elif size > fitting:
            self.obstacle = "the outputs, which are held in memory, reached their limit; average several seeds"
        return min(size, fitting, sampler.max_points)

    def _estimate(self) -> None:
        self.findings, self.table = findings_of(self.experiment, self.sizes, self.recipe)
        self.record.status = f"indices to ± {error_text(self.table.stderr.max())}"


def _replicates(sampler: Sampler, samples: float) -> int:
    """So many that a power of two points in each takes nearly all the samples."""
    if sampler.independent or sampler.replicates:
        return sampler.replicates or int(min(samples, _RANDOM_REPLICATES))
    return ValidSizes.of(sampler, REPLICATES, samples).at_most(samples, fine=True).replicates
