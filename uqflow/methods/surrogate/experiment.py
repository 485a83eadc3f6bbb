"""The runs that surrogates are fitted to: asking for them in stages, and reading them as weighted samples."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy import special

from ..._util.types import Floats, Integers, Members
from ...placement.mixture import Mixture
from ...placement.stages import Stage, Stages
from ...placement.streams import Placement
from ...record.record import Record
from ...record.request import Request, Rounds
from ...samplers import Sampler
from ...surrogates.components import Sample
from ...surrogates.gaussian_process import MOST_RUNS
from ...surrogates.hierarchy import Space, Surrogates
from ...surrogates.runs import Runs
from .focus import focused_quadrature, mixture_weights

_VALUES_PER_BLOCK, _MOST_PER_BLOCK, _LEAST_PER_BLOCK = 2**21, 2**10, 8


class Experiment:
    """`runs` is the record's view of each model's successful runs in these stages, by its index in the pool."""

    def __init__(self, record: Record, sampler: Sampler) -> None:
        everyone = tuple(range(len(record.hierarchy.pool)))
        self.record, self.space = record, Space(record.hierarchy.inputs)
        self.stages = Stages(
            record.hierarchy.inputs, sampler, lambda source, serial: record.place(source, everyone, serial)
        )
        self.runs: dict[int, Runs] = {}
        self.uses_earlier_runs = True
        self.proposal: Mixture | None = None
        """The latest that any runs were drawn from."""
        self._indices: dict[int, list[tuple[Placement, Integers]]] = {}
        self._pending: Counter[tuple[Stage, int]] = Counter()

    def count(self, model: int) -> int:
        """Its runs so far, with those that failed."""
        return sum(self._arrived(stage, model) for stage in self.stages.all)

    def grow(self, counts: Mapping[int, int], proposal: Mixture | None = None) -> Rounds[None]:
        """Bring each model up to its count, all in one round. `counts` has the cheapest model first."""
        record = self.record
        self.proposal = proposal = proposal or self.proposal
        outputs = record.output_count or _VALUES_PER_BLOCK
        per_block = int(np.clip(_VALUES_PER_BLOCK // outputs, _LEAST_PER_BLOCK, _MOST_PER_BLOCK))
        for model in counts.keys() & self.runs.keys() - {record.truth}:
            self.runs[model] = self.runs[model].with_room_for(counts[model])
        projections = {model: runs.projection for model, runs in self.runs.items()}
        stretches = self.stages.lay_out(counts, proposal)
        yield [
            Request.of(stage.placement, (model,), indices, per_block, compress=projections.get(model))
            for stage, model, wanted in stretches
            for indices in (self._stored(stage, model, wanted) if record.closed else [wanted])
        ]
        for model in dict.fromkeys(model for _, model, _ in stretches):
            runs, self._indices[model] = record.runs(model, [stage.placement for stage in self.stages.all])
            if len(runs):
                self.runs[model] = replace(runs, projection=projections.get(model))
        for model in counts:
            if not record.pending and len(self.runs.get(model, ())) < min(self.count(model), 2):
                raise record.counts.too_many_failures((model,))

    def surrogates(self, models: Members) -> Surrogates:
        """Surrogates of these models, cheapest first, from their own runs and from any earlier ones."""
        record, inputs = self.record, self.record.hierarchy.inputs
        quadrature = focused_quadrature(inputs, self.proposal, record.seed) if self.proposal else None
        return Surrogates.of(self.space, record.layout, list(map(self._sample, models)), record.seed, quadrature)

    def earlier(self, model: int) -> tuple[Floats, Floats]:
        """The `(n, width)` inputs and `(n, outputs)` values of a model's known runs and the store's earlier ones."""
        own = self.runs[model]
        runs = Runs.none(own.x.shape[1], own.whole.shape[1])
        for x, y in self.record.earlier(model, MOST_RUNS):
            # A model that takes only the first inputs has left no record of the others, and ignores them.
            runs = runs.extended(np.hstack([x, np.tile(own.x[0, x.shape[1] :], (len(x), 1))]), y.T)
        new = own.lacks(runs.x) & self.uses_earlier_runs
        return runs.x[new], runs.whole[new]

    def _stored(self, stage: Stage, model: int, wanted: range) -> list[range]:
        """The parts of a stretch that have arrived. The surrogate predicts the rest, as it does failures."""
        spans = self.record.stored(stage.placement, model)
        parts = [part for span in spans if (part := range(max(span.start, wanted.start), min(span.stop, wanted.stop)))]
        lacking = len(wanted) - sum(map(len, parts))
        self._pending[stage, model] += lacking
        self.record.pending += lacking
        return parts

    def _arrived(self, stage: Stage, model: int) -> int:
        return stage.reached[model] - self._pending[stage, model]

    def _lacking(self, model: int) -> Floats | None:
        """The inputs at which it failed, or is pending."""
        if self.stages.count(model) == len(self.runs[model]):
            return None
        points = []
        for stage in self.stages.all:
            lacking = np.ones(stage.reached[model], dtype=bool)
            for indices in (own for placement, own in self._indices[model] if placement is stage.placement):
                lacking[indices] = False
            if lacking.any():
                points.append(stage.placement.source.transform(stage.cube(0, len(lacking))[lacking]))
        return np.vstack(points)

    def _sample(self, model: int) -> Sample:
        record, every = self.record, self.stages.all
        numbers = {stage.placement: number for number, stage in enumerate(every)}
        arrivals = [(numbers[placement], indices) for placement, indices in self._indices[model]]
        stages = np.concatenate([np.full(len(indices), number) for number, indices in arrivals])
        if self.proposal:
            cubes = [stage.cube(0, stage.reached[model]) for stage in every]
            scores = np.vstack([special.ndtri(cubes[number][indices]) for number, indices in arrivals])
            # Any last inputs, which no model takes, stand at their middle.
            scores = np.pad(scores, [(0, 0), (0, record.hierarchy.inputs.dimension - scores.shape[1])])
            counts = [(stage.proposal, self._arrived(stage, model)) for stage in every]
            order, weights = _interleaved(stages), mixture_weights(scores, counts)
        else:
            # The runs along the net come first, so that the blocks of the error bar are its own balanced ones.
            order, weights = np.argsort(stages > 0, kind="stable"), np.full(len(stages), 1 / len(stages))
        declares = record.hierarchy.pool[model].mean is not None and model != record.truth
        mean = record.layouts.declared_mean(model) if declares else None
        runs = self.runs[model].extended(*self.earlier(model))
        return Sample(runs, order, weights[order], mean, self._lacking(model))


def _interleaved(stages: Integers) -> Integers:
    """An order in which any stretch of the runs has its share of each stage."""
    positions = np.zeros(len(stages))
    for stage in np.unique(stages):
        positions[stages == stage] = np.linspace(0, 1, np.count_nonzero(stages == stage), endpoint=False)
    return np.argsort(positions, kind="stable")
