"""The runs of a campaign that has no replicates, and the surrogates of them."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._util.types import Floats, Integers, Members
from ..accumulators.blocks import Outputs, cut
from ..engine.campaign import Campaign
from ..execution.requests import EvaluationRequest
from ..problem import known_runs
from ..samplers import Sampler
from ..surrogates.gaussian_process import MOST_RUNS
from .components import Sample
from .emulator import Emulator, Space
from .focus import Proposal, focused_quadrature, mixture_weights
from .runs import Runs
from .stages import Stage, Stages

_VALUES_PER_BLOCK, _MOST_PER_BLOCK, _LEAST_PER_BLOCK = 2**21, 2**10, 8
_MOST_EARLIER_VALUES = 2**25


@dataclass
class _Stretch:
    """Blocks wait here until those of the model's earlier stretches are in, so that no cluster changes their order."""

    stage: Stage
    lacking: int
    arrived: deque[Outputs] = field(default_factory=deque)


class Experiment:
    """`runs` has each model's successful runs, by its index in the pool."""

    def __init__(self, campaign: Campaign, sampler: Sampler) -> None:
        self.campaign, self.stages = campaign, Stages(campaign, sampler)
        self.space = Space(campaign.hierarchy.inputs)
        self.runs: dict[int, Runs] = {}
        self.uses_earlier_runs = True
        self.proposal: Proposal | None = None
        """The latest that any runs were drawn from."""
        self._open: defaultdict[int, deque[_Stretch]] = defaultdict(deque)
        self._places: defaultdict[int, list[tuple[Stage, int, Any]]] = defaultdict(list)
        self._earlier: dict[int, tuple[Floats, Floats]] = {}

    def count(self, model: int) -> int:
        """Its runs so far, with those that failed."""
        return self.stages.count(model)

    def grow(self, counts: Mapping[int, int], proposal: Proposal | None = None) -> None:
        """Bring each model up to its count, all in one round. `counts` has the cheapest model first."""
        self.proposal = proposal = proposal or self.proposal
        outputs = self.campaign.dispatcher.outputs or _VALUES_PER_BLOCK
        per_block = int(np.clip(_VALUES_PER_BLOCK // outputs, _LEAST_PER_BLOCK, _MOST_PER_BLOCK))
        requests = []
        for stage, model, indices in self.stages.lay_out(counts, proposal):
            self._open[model].append(stretch := _Stretch(stage, len(indices)))
            blocks, receive = cut(range(1), indices, per_block), partial(self._receive, model, stretch)
            requests.append(
                EvaluationRequest(stage.source, stage.stream, (model,), blocks, len(indices), None, receive)
            )
        self.campaign.dispatcher.run(requests)
        for model in counts:
            if len(self.runs.get(model, ())) < min(self.count(model), 2):
                raise self.campaign.too_many_failures((model,))

    def emulator(self, models: Members) -> Emulator:
        """Surrogates of these models, cheapest first, from their own runs and from any earlier ones."""
        campaign, inputs = self.campaign, self.campaign.hierarchy.inputs
        quadrature = focused_quadrature(inputs, self.proposal, campaign.seed) if self.proposal else None
        return Emulator.of(self.space, campaign.layout, list(map(self._sample, models)), campaign.seed, quadrature)

    def earlier(self, model: int) -> tuple[Floats, Floats]:
        """The `(n, width)` inputs and `(n, outputs)` values of a model's known runs and the store's earlier ones."""
        own, campaign = self.runs[model], self.campaign
        if model not in self._earlier:
            described, layout = campaign.hierarchy.pool[model], campaign.layout
            found = [known_runs.arrays(described, campaign.hierarchy.inputs, layout)]
            if campaign.store:
                most = min(MOST_RUNS, _MOST_EARLIER_VALUES // layout.size)
                found.append(campaign.store.earlier_runs(described, most, layout)[:2])
            runs = Runs(own.x.shape[1], reducible=False)
            for x, y in found:
                # A model that takes only the first inputs has left no record of the others, and ignores them.
                runs = runs.extended(np.hstack([x, np.tile(own.x[0, x.shape[1] :], (len(x), 1))]), y.T)
            self._earlier[model] = runs.x, runs.whole if len(runs) else own.whole[:0].copy()
        x, y = self._earlier[model]
        new = own.lacks(x) & self.uses_earlier_runs
        return x[new], y[new]

    def _receive(self, model: int, stretch: _Stretch, outputs: Any) -> None:
        stretch.arrived.append(outputs)
        stretches = self._open[model]
        while stretches and stretches[0].arrived:
            outputs = stretches[0].arrived.popleft()
            self._keep(model, stretches[0].stage, outputs)
            stretches[0].lacking -= outputs.block.size
            if not stretches[0].lacking:
                stretches.popleft()

    def _keep(self, model: int, stage: Stage, outputs: Outputs) -> None:
        values, block = outputs.values[0].T, outputs.block
        if not values.size or not (valid := ~np.isnan(values[:, 0])).any():
            return
        x = stage.source.transform(stage.cube(block.start, block.length)[valid])
        if model not in self.runs:
            self.runs[model] = Runs(x.shape[1], reducible=model < len(self.campaign.hierarchy.pool) - 1)
        self.runs[model].add(x, values if valid.all() else values[valid])
        self._places[model].append((stage, block.start, valid))

    def _sample(self, model: int) -> Sample:
        places, campaign = self._places[model], self.campaign
        stages = np.concatenate([np.full(valid.sum(), self.stages.all.index(stage)) for stage, _, valid in places])
        if self.proposal:
            cube = np.vstack([self._whole_cube(stage, start, len(valid))[valid] for stage, start, valid in places])
            counts = [(stage.proposal, stage.reached[model]) for stage in self.stages.all]
            order, weights = _interleaved(stages), mixture_weights(special.ndtri(cube), counts)
        else:
            # The runs along the net come first, so that the blocks of the error bar are its own balanced ones.
            order, weights = np.argsort(stages > 0, kind="stable"), np.full(len(stages), 1 / len(stages))
        declares = campaign.hierarchy.pool[model].mean is not None and model < len(campaign.costs) - 1
        mean = campaign.dispatcher.declared_mean(model) if declares else None
        return Sample(self.runs[model].extended(*self.earlier(model)), order, weights[order], mean)

    def _whole_cube(self, stage: Stage, start: int, count: int) -> Floats:
        """With the middle of any last inputs, which no model takes."""
        cube = stage.cube(start, count)
        return np.pad(
            cube, [(0, 0), (0, self.campaign.hierarchy.inputs.dimension - cube.shape[1])], constant_values=0.5
        )


def _interleaved(stages: Integers) -> Integers:
    """An order in which any stretch of the runs has its share of each stage."""
    positions = np.zeros(len(stages))
    for stage in np.unique(stages):
        positions[stages == stage] = np.linspace(0, 1, np.count_nonzero(stages == stage), endpoint=False)
    return np.argsort(positions, kind="stable")
