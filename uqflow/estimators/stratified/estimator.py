"""Stratified sampling."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.types import Floats
from ...accumulators.accumulator import SampleSize
from ...accumulators.stratified import LEAST_PER_INTERVAL
from ...allocation.design import Design
from ...allocation.target import SLACK
from ...engine.campaign import Campaign
from ...engine.goal import Goal
from ...engine.pilot import BudgetTooSmall
from ...statistics.weighted_sample import contributions
from ..importance.adaptation import ProposalAdaptation, affordable_runs, source_of
from ..single_model import Reweighting
from .cells import Cells, Grid
from .miser import bisect
from .neyman import LEAST_PER_CELL, ByFirstCoordinate, neyman, uninformed
from .parsing import INSTEAD, as_grid
from .stages import LayoutSamples, Stages

_SAMPLES_PER_NEW_CELL = 8
# Replicated samplers stratify finely by themselves, and gain from a few cells only by sampling them unevenly.
_MOST_REPLICATED_CELLS = 32


@dataclass(frozen=True)
class Stratified(Reweighting):
    """The truth alone, sampled in each of several cells of the inputs. The variance is the sum of p² σ²/n over them.

    The result has the `gain` over plain Monte Carlo.

    Parameters
    ----------
    strata
        A count, which cuts every input into that many intervals of equal probability. Or an entry for each input, in a
        list or in a dict by name: a count, or a list of edges in the input's own units. Or "recursive", which halves
        the cells again and again where the samples so far vary most (MISER).
    allocation
        "neyman" gives a cell samples in proportion to p σ, as earlier samples show it, and "proportional" to p.
    """

    _: KW_ONLY
    strata: Any = "recursive"
    allocation: str = "neyman"

    def __post_init__(self) -> None:
        if str(self.allocation).lower() not in ("neyman", "proportional"):
            raise ValueError(f"allocation must be 'neyman' or 'proportional', got {self.allocation!r}")
        object.__setattr__(self, "allocation", self.allocation.lower())
        if self.strata is None:
            object.__setattr__(self, "strata", "recursive")
        if isinstance(self.strata, str) and self.strata.lower() not in ("recursive", "miser"):
            raise ValueError(f"strata must be a count, an entry for each input, or 'recursive'; got {self.strata!r}")
        super().__post_init__()
        self._require(self.pilot or np.inf, f"a pilot of {self.pilot}")

    @property
    def name(self) -> str:
        return "Stratified" + "(proportional)" * (self.allocation == "proportional")

    @property
    def _recursive(self) -> bool:
        return isinstance(self.strata, str)

    @cached_property
    def _grid(self) -> Grid:
        return Grid({}) if self._recursive else as_grid(self.strata, self.hierarchy.inputs, self._dimension)

    def _usual_pilot(self, width: int) -> int:
        return max(super()._usual_pilot(width), 2 * LEAST_PER_INTERVAL * self._grid.intervals)

    def _least_pilot(self, width: int) -> int:
        return LEAST_PER_CELL * self._grid.count

    def _require(self, runs: float, given: str) -> None:
        least, cost = self._least_pilot(1), self.hierarchy.truth.cost
        if runs * SLACK < least and self._grid.count > 1:
            raise BudgetTooSmall(
                f"{given} is too small for {self._grid.count:,} strata: two runs in each are {least:,} runs"
                + (f", and need a budget of at least {least * cost:.14g}" if cost else "")
                + f". {INSTEAD}"
            )

    def _check_goal(self, goal: Goal) -> None:
        self._require(goal.budget / (self.hierarchy.truth.cost or 1e-300), f"a budget of {goal.budget:g}")
        super()._check_goal(goal)

    def _fixed_sizes(self, samples: int | Sequence[int]) -> tuple[Design, list[SampleSize]]:
        if isinstance(samples, int | float):
            self._require(samples, f"samples={samples}")
        return super()._fixed_sizes(samples)

    def _prepare(self, campaign: Campaign, goal: Goal, samples: int | None) -> None:
        self._require(affordable_runs(campaign, goal.budget), f"a budget of {goal.budget:g}")
        adapts = self._recursive or self.allocation == "neyman"
        if self.sampler.independent:
            campaign.stratify = Stages(
                campaign, self._grid, self._layout if adapts else None, recursive=self._recursive
            )
            return
        inputs, explore = (
            self.hierarchy.inputs._transform,
            ProposalAdaptation(campaign, goal, samples=None, runs=samples),
        )
        points = (explore.affordable - adapts * explore.samples) / (self.sampler.replicates or self._replicates(goal))
        shares = self._grid.shares
        proposal = ByFirstCoordinate.rounded(inputs, self._grid, uninformed(shares) if adapts else shares, points)
        if adapts and 4 * self._grid.count <= explore.samples and (trial := explore(proposal)):
            guide = LayoutSamples(*proposal.place(trial.points), trial.values, trial.weights)
            most = _SAMPLES_PER_NEW_CELL * int(min(_MOST_REPLICATED_CELLS, points / 4))
            proposal = ByFirstCoordinate.rounded(inputs, *self._layout(guide, most), points)
        campaign.sampling = f"{proposal.cells.count:,} strata" + f", laid out by {explore}" * bool(explore.rounds)
        campaign.scaling.from_mean = True
        campaign.draw_from(source_of(proposal, self.sampler, self._dimension))

    def _layout(self, guide: LayoutSamples, samples: int) -> tuple[Cells, Floats]:
        terms = contributions(self.statistic, guide.values, guide.weights)
        cells: Cells = self._grid
        chosen = guide.cells
        if self._recursive and guide.points is not None:
            cells, chosen = bisect(guide.points, terms, guide.weights, max(samples // _SAMPLES_PER_NEW_CELL, 1))
        even = self.allocation == "proportional"
        return cells, cells.shares if even else neyman(cells.shares, chosen, terms, guide.weights)
