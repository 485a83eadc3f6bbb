"""Random sampling within strata, in stages.

A cell's count must not depend on the samples that it averages: that bias is small in one cell, but adds up over
thousands. So each stage is a whole stratified sample, laid out from the earlier ones alone, and the stages are averaged
with weights that depend only on their sizes.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..._util.types import Floats, Integers, Members
from ...accumulators.accumulator import SampleSize
from ...accumulators.blocks import Block, Outputs
from ...accumulators.stratified import Strata, StratifiedAccumulator
from ...execution.task import Points
from ...placement.cells import Cells, Grid
from ...placement.strata import LEAST_PER_CELL, StratifiedSampler, uninformed
from ...placement.streams import Source, Stream
from ...samplers import Sampler
from ..campaign import Campaign, GrowRequest, SampleSet
from ..importance.trials import serial_of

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
    sampler: StratifiedSampler
    source: Source
    stream: Stream
    cells: Integers = field(default_factory=lambda: np.zeros(0, dtype=int))
    outputs: list[Outputs] = field(default_factory=list)

    @property
    def values(self) -> Floats:
        return np.concatenate([outputs.values for outputs in self.outputs], axis=-1)


class StratifiedStages:
    """Fills the loop's requests for the truth. Without a `layout` there is one stage, in proportion to the cells."""

    def __init__(self, campaign: Campaign, cells: Grid, layout: Layout | None, *, recursive: bool) -> None:
        self.campaign, self.first_cells, self.layout, self.recursive = campaign, cells, layout, recursive
        self.stages: list[_Stage] = []

    def __str__(self) -> str:
        count, stages = self.stages[-1].sampler.cells.count, len(self.stages)
        return f"{count:,} strat{'a' if count > 1 else 'um'}" + f" in the last of {stages} stages" * (stages > 1)

    def grow(self, requests: Sequence[GrowRequest]) -> list[SampleSet]:
        (request,) = requests
        campaign, members, held = self.campaign, request.members, sum(len(stage.cells) for stage in self.stages)
        added = request.size.samples - held
        if not self.stages:
            shares = self.first_cells.shares
            self._open(request.sampler, members, self.first_cells, uninformed(shares) if self.layout else shares)
        elif added <= 0:
            return campaign.sample_sets
        elif self.layout and added >= max(held / 2, (LEAST_PER_CELL + 1) * self.first_cells.count):
            self._open(request.sampler, members, *self.layout(self._guide(), added))
        stage = self.stages[-1]
        had = len(stage.cells)
        stage.outputs += campaign.evaluate(
            stage.source, stage.stream, members, SampleSize(1, had), SampleSize(1, had + added)
        )
        stage.cells = np.concatenate([stage.cells, stage.sampler.cells_at(had, added)])
        if not campaign.sample_sets:
            campaign.initialize([(members, stage.outputs)])
            campaign.sample_sets.append(SampleSet(Source(request.sampler, stage.source.transform), stage.stream))
        campaign.sample_sets[0].accumulators[:] = [self._accumulator(members)]
        return campaign.sample_sets

    def _open(self, base: Sampler, members: Members, cells: Cells, fractions: Floats) -> None:
        # Rounding keeps the stream's name the same on machines that differ in the last digit.
        mantissas, exponents = np.frexp(fractions)
        fractions = np.ldexp(np.round(mantissas, 6), exponents)
        sampler = StratifiedSampler(base=base, cells=cells, fractions=fractions / fractions.sum())
        corners = cells.place(np.zeros((min(cells.count, 4096), self._dimension)), np.arange(min(cells.count, 4096)))
        serial = serial_of(np.concatenate([fractions, np.round(corners.ravel(), 12)]))
        source = Source(sampler, self.campaign.hierarchy.inputs._transform, first_serial=serial)
        self.stages.append(_Stage(sampler, source, self.campaign.stream(source, members, len(self.stages))))

    @property
    def _dimension(self) -> int:
        return self.campaign.hierarchy.inputs._dimension_for(self.campaign.hierarchy.truth.dimension)

    def _accumulator(self, members: Members) -> StratifiedAccumulator:
        stages = self.stages
        starts = np.cumsum([0, *(stage.sampler.cells.count for stage in stages)])
        strata = Strata(
            np.concatenate([stage.cells + start for stage, start in zip(stages, starts, strict=False)]),
            np.concatenate([stage.sampler.cells.shares * len(stage.cells) ** _POWER_OF_SIZE for stage in stages]),
            self.first_cells.intervals,
        )
        values = np.concatenate([stage.values for stage in stages], axis=-1)
        accumulator = StratifiedAccumulator(members, self.campaign.scaling.reducer(members), values, strata)
        if accumulator.count < 2:
            raise self.campaign.too_many_failures(members)
        return accumulator

    def _guide(self) -> LayoutSamples:
        """All samples so far or, if their points are needed, the first of the last two stages."""
        most = min(_MOST_GUIDING_SAMPLES, _MOST_GUIDING_VALUES // self._dimension) if self.recursive else None
        points, cells, values, weights = [], [], [], []
        for stage in self.stages[-2:] if self.recursive else self.stages:
            own, shares = stage.cells[:most], stage.sampler.cells.shares
            cells.append(own)
            values.append(stage.values[0, :, :most])
            weights.append(len(own) * shares[own] / np.bincount(own)[own])
            if self.recursive:
                points.append(Points(stage.source, stage.stream).in_cube(Block(0, 1, 0, len(own)), 0, len(own)))
        valid = ~np.isnan(joined := np.concatenate(values, axis=-1)).any(axis=0)
        located = np.concatenate(points)[valid] if points else None
        return LayoutSamples(located, np.concatenate(cells)[valid], joined[:, valid], np.concatenate(weights)[valid])
