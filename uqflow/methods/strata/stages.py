"""Random sampling within strata, in stages.

A cell's count must not depend on the samples that it averages: that bias is small in one cell, but adds up over
thousands. So each stage s is a whole stratified sample of n_s runs, laid out from the earlier ones alone, and the
stages are averaged with weights that depend only on their sizes. With p_k the probability of cell k,

    estimate = Σ_s a_s Σ_k p_k mean_sk,  with a_s in proportion to n_s^1.5
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..._util.types import Floats, Integers, Members
from ...accumulators.accumulator import SampleSize
from ...accumulators.blocks import Block
from ...accumulators.stratified import Strata, StratifiedAccumulator
from ...placement.cells import Cells, Grid
from ...placement.strata import LEAST_PER_CELL, StratifiedSampler, in_strata, uninformed
from ...placement.streams import Placement, Source
from ...record.record import Record, SampleSet
from ...record.request import Rounds
from ..goal import Goal
from ..sampling.growth import GroupSize, whole_outputs
from ..sampling.method import Sampling
from ..sampling.strategy import Strategy

# A later stage is larger and better laid out, so a stage's weight is its size to this power.
_POWER_OF_SIZE = 1.5
_MOST_GUIDING_SAMPLES, _MOST_GUIDING_VALUES = 2**16, 2**21


@dataclass(frozen=True)
class LayoutSamples:
    """Samples to lay out strata by: their `points` in the cube, their `cells`, `(outputs, n)` values and weights."""

    points: Floats | None
    cells: Integers
    values: Floats
    weights: Floats


Layout = Callable[[LayoutSamples, int], tuple[Cells, Floats]]
"""The cells and their fractions for a further sample of this size."""


@dataclass
class _Stage:
    """`cells` has the cell of each of its samples so far."""

    placement: Placement
    cells: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))

    @property
    def sampler(self) -> StratifiedSampler:
        assert isinstance(self.placement.source.sampler, StratifiedSampler)
        return self.placement.source.sampler


class SamplingInStages(Sampling):
    """Its one group, the truth, grows by stages. Without a `layout` there is one, in proportion to the cells."""

    def __init__(
        self, record: Record, goal: Goal, strategy: Strategy, cells: Grid, layout: Layout | None, *, recursive: bool
    ) -> None:
        super().__init__(record, goal, replace(strategy, keeps_outputs=True))
        self._first_cells, self._layout, self._recursive = cells, layout, recursive
        self._dimension = record.hierarchy.inputs._dimension_for(record.hierarchy.truth.dimension)
        self._stages: list[_Stage] = []

    def __str__(self) -> str:
        count, stages = self._stages[-1].sampler.cells.count, len(self._stages)
        return f"{count:,} strat{'a' if count > 1 else 'um'}" + f" in the last of {stages} stages" * (stages > 1)

    def grow(self, groups: Sequence[GroupSize]) -> Rounds[list[SampleSet]]:
        (group,), record = groups, self.record
        held = sum(len(stage.cells) for stage in self._stages)
        if (added := group.size.samples - held) <= 0:
            return record.sample_sets
        stage = self._stage_for(group, held, added)
        had, end = len(stage.cells), len(stage.cells) + added
        if record.closed and (stored := record.first_pending(stage.placement, group.members)) < end:
            record.count_pending(stage.placement, group.members, SampleSize(1, end))
            if (end := stored) < min(LEAST_PER_CELL * stage.sampler.cells.count, had + added) or end == had:
                return []
        arrived = yield from whole_outputs(record, stage.placement, group.members, range(had, end))
        stage.cells = np.concatenate([stage.cells, stage.sampler.cells_at(had, end - had)])
        self._stages += [stage] * (not had)
        if not record.sample_sets:
            record.scale([(group.members, arrived)])
            source = Source(group.sampler, record.hierarchy.inputs._transform)
            record.sample_sets.append(SampleSet(Placement(source, stage.placement.stream)))
        record.sample_sets[0].accumulators[:] = [self._accumulator(group.members)]
        return record.sample_sets

    def _stage_for(self, group: GroupSize, held: int, added: int) -> _Stage:
        """The last one, or a new one if the samples to add are worth a layout of their own."""
        cells: Cells = self._first_cells
        if not self._stages:
            fractions = uninformed(cells.shares) if self._layout else cells.shares
        elif self._layout and added >= max(held / 2, (LEAST_PER_CELL + 1) * cells.count):
            cells, fractions = self._layout(self._guide(), added)
        else:
            return self._stages[-1]
        source = in_strata(group.sampler, self.record.hierarchy.inputs._transform, self._dimension, cells, fractions)
        return _Stage(self.record.place(source, group.members, len(self._stages)))

    def _values(self, stage: _Stage, most: int | None = None) -> Floats:
        """`(outputs, samples)`."""
        size = SampleSize(1, len(stage.cells[:most]))
        return self.record.outputs(stage.placement, self.record.truth, size)[:, 0]

    def _accumulator(self, members: Members) -> StratifiedAccumulator:
        stages = self._stages
        starts = np.cumsum([0, *(stage.sampler.cells.count for stage in stages)])
        strata = Strata(
            np.concatenate([stage.cells + start for stage, start in zip(stages, starts, strict=False)]),
            np.concatenate([stage.sampler.cells.shares * len(stage.cells) ** _POWER_OF_SIZE for stage in stages]),
            self._first_cells.intervals,
        )
        values = np.concatenate([self._values(stage) for stage in stages], axis=-1)[None]
        accumulator = StratifiedAccumulator(members, self.record.scaling.reducer(members), values, strata)
        if accumulator.count < 2:
            raise self.record.counts.too_many_failures(members)
        return accumulator

    def _guide(self) -> LayoutSamples:
        """All samples so far or, if their points are needed, the first of the last two stages."""
        most = min(_MOST_GUIDING_SAMPLES, _MOST_GUIDING_VALUES // self._dimension) if self._recursive else None
        points, cells, values, weights = [], [], [], []
        for stage in self._stages[-2:] if self._recursive else self._stages:
            own, shares = stage.cells[:most], stage.sampler.cells.shares
            cells.append(own)
            values.append(self._values(stage, most))
            weights.append(len(own) * shares[own] / np.bincount(own)[own])
            if self._recursive:
                points.append(stage.placement.in_cube(Block(0, 1, 0, len(own))))
        valid = ~np.isnan(joined := np.concatenate(values, axis=-1)).any(axis=0)
        located = np.concatenate(points)[valid] if points else None
        return LayoutSamples(located, np.concatenate(cells)[valid], joined[:, valid], np.concatenate(weights)[valid])
