"""Stratified sampling of the truth.

With n_k samples in a cell of probability p_k and standard deviation σ_k,

    variance = Σ_k p_k² σ_k² / n_k,  which is least for n_k in proportion to p_k σ_k (Neyman).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from ..._util.types import Floats
from ...placement.cells import Cells, Grid
from ...placement.proposal import source_of
from ...placement.strata import ByFirstCoordinate, neyman, uninformed
from ...record.record import Record
from ...record.request import Rounds
from ..goal import Goal
from ..importance.guide import Guide
from ..importance.trials import Trials, affordable_runs
from ..sampling.method import Sampling
from ..sampling.strategy import Strategy
from ..sampling.summary import summarize
from ..summary import StudySummary
from .miser import bisect
from .stages import LayoutSamples, SamplingInStages

_SAMPLES_PER_NEW_CELL = 8
# Replicated samplers stratify finely by themselves, and gain from a few cells only by sampling them unevenly.
_MOST_REPLICATED_CELLS = 32


@dataclass(frozen=True)
class Stratification:
    """It starts from the `grid`, whose cells it may halve if it is `recursive`.

    Samples are dealt by `neyman`'s rule, or else in proportion to the cells. `require` refuses too few runs.
    """

    record: Record
    goal: Goal
    strategy: Strategy
    grid: Grid
    recursive: bool
    neyman: bool
    require: Callable[[float], None]

    def rounds(self) -> Rounds[StudySummary]:
        record, goal, strategy = self.record, self.goal, self.strategy
        self.require(affordable := (yield from affordable_runs(record, goal, strategy)))
        if not strategy.sampler.independent:
            return (yield from self._as_a_proposal(Trials(record, goal, None, affordable)))
        layout = self._layout if self.recursive or self.neyman else None
        stages = SamplingInStages(record, goal, strategy, self.grid, layout, recursive=self.recursive)
        estimate, met = yield from stages.to_goal()
        return summarize(record, goal, estimate, converged=met, sampling=str(stages))

    def _as_a_proposal(self, trials: Trials) -> Rounds[StudySummary]:
        """Under a replicated sampler, a point's first coordinate chooses its cell."""
        inputs, grid, adapts = self.record.hierarchy.inputs._transform, self.grid, self.recursive or self.neyman
        sampler = self.strategy.sampler
        points = (trials.affordable - adapts * trials.samples) / (sampler.replicates or self.strategy.replicates)
        proposal = ByFirstCoordinate.rounded(inputs, grid, uninformed(grid.shares) if adapts else grid.shares, points)
        if adapts and 4 * grid.count <= trials.samples and (trial := (yield from trials.of(proposal))):
            seen = LayoutSamples(*proposal.place(trial.points), trial.values, trial.weights)
            most = _SAMPLES_PER_NEW_CELL * int(min(_MOST_REPLICATED_CELLS, points / 4))
            proposal = ByFirstCoordinate.rounded(inputs, *self._layout(seen, most), points)
        source = source_of(proposal, sampler, trials.dimension)
        described = f"{proposal.cells.count:,} strata" + f", laid out by {trials}" * bool(trials.rounds)
        return (yield from Sampling(self.record, self.goal, self.strategy, source, from_mean=True).rounds(described))

    def _layout(self, seen: LayoutSamples, samples: int) -> tuple[Cells, Floats]:
        terms = Guide.of(self.record.matched_statistics(), seen.values).contributions(seen.values, seen.weights)
        cells: Cells = self.grid
        chosen = seen.cells
        if self.recursive and seen.points is not None:
            cells, chosen = bisect(seen.points, terms, seen.weights, max(samples // _SAMPLES_PER_NEW_CELL, 1))
        return cells, neyman(cells.shares, chosen, terms, seen.weights) if self.neyman else cells.shares
