"""The runs of a campaign that has no replicates, and the surrogates of them."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..._util.types import Floats, Integers, Mask, Members
from ...accumulators.blocks import cut
from ...execution.requests import EvaluationRequest
from ...problem import known_runs
from ...samplers import Sampler
from ...surrogates.components import Sample
from ...surrogates.emulator import Emulator, Space
from ...surrogates.gaussian_process import MOST_RUNS
from ...surrogates.runs import Runs
from ..campaign import Campaign
from .focus import ScoreProposal, focused_quadrature, mixture_weights
from .stages import Stage, Stages

_VALUES_PER_BLOCK, _MOST_PER_BLOCK, _LEAST_PER_BLOCK = 2**21, 2**10, 8
_MOST_EARLIER_VALUES = 2**25


@dataclass(frozen=True)
class _Arrival:
    """A block of one model's runs: where it lies, which of them succeeded, and what is kept of those."""

    stage: Stage
    start: int
    valid: Mask
    values: Floats

    @property
    def cube(self) -> Floats:
        return self.stage.cube(self.start, len(self.valid))[self.valid]


class Experiment:
    """`runs` has each model's successful runs, by its index in the pool."""

    def __init__(self, campaign: Campaign, sampler: Sampler) -> None:
        self.campaign, self.stages = campaign, Stages(campaign, sampler)
        self.space = Space(campaign.hierarchy.inputs)
        self.runs: dict[int, Runs] = {}
        self.uses_earlier_runs = True
        self.proposal: ScoreProposal | None = None
        """The latest that any runs were drawn from."""
        self._arrivals: defaultdict[int, list[_Arrival]] = defaultdict(list)
        self._earlier: dict[int, tuple[Floats, Floats]] = {}

    def count(self, model: int) -> int:
        """Its runs so far, with those that failed."""
        return self.stages.count(model)

    def grow(self, counts: Mapping[int, int], proposal: ScoreProposal | None = None) -> None:
        """Bring each model up to its count, all in one round. `counts` has the cheapest model first."""
        self.proposal = proposal = proposal or self.proposal
        outputs = self.campaign.dispatcher.outputs or _VALUES_PER_BLOCK
        per_block = int(np.clip(_VALUES_PER_BLOCK // outputs, _LEAST_PER_BLOCK, _MOST_PER_BLOCK))
        for model in counts.keys() & self.runs.keys() - {len(self.campaign.costs) - 1}:
            self.runs[model].make_room(counts[model])
        stretches = self.stages.lay_out(counts, proposal)
        arrived: list[list[_Arrival]] = [[] for _ in stretches]
        requests = []
        for (stage, model, indices), own in zip(stretches, arrived, strict=True):
            blocks, receive = cut(range(1), indices, per_block), partial(self._receive, model, stage, own)
            requests.append(
                EvaluationRequest(stage.source, stage.stream, (model,), blocks, len(indices), None, receive)
            )
        self.campaign.dispatcher.run(requests)
        # They are added only now, so that no cluster changes their order.
        for (stage, model, _), own in zip(stretches, arrived, strict=True):
            if own:
                x = stage.source.transform(np.vstack([arrival.cube for arrival in own]))
                self.runs.setdefault(model, Runs(x.shape[1])).add(x, np.vstack([arrival.values for arrival in own]))
                self._arrivals[model] += [replace(arrival, values=np.zeros(0)) for arrival in own]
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
            runs = Runs(own.x.shape[1])
            for x, y in found:
                # A model that takes only the first inputs has left no record of the others, and ignores them.
                runs = runs.extended(np.hstack([x, np.tile(own.x[0, x.shape[1] :], (len(x), 1))]), y.T)
            self._earlier[model] = runs.x, runs.whole if len(runs) else own.whole[:0].copy()
        x, y = self._earlier[model]
        new = own.lacks(x) & self.uses_earlier_runs
        return x[new], y[new]

    def _receive(self, model: int, stage: Stage, arrived: list[_Arrival], outputs: Any) -> None:
        values = outputs.values[0].T
        if values.size and (valid := ~np.isnan(values[:, 0])).any():
            values = values if valid.all() else values[valid]
            kept = self.runs[model].compact(values) if model in self.runs else values
            arrived.append(_Arrival(stage, outputs.block.start, valid, kept))

    def _failed(self, model: int) -> Floats | None:
        if self.count(model) == len(self.runs[model]):
            return None
        failed = []
        for stage in self.stages.all:
            lacking = np.ones(stage.reached[model], dtype=bool)
            for arrival in (own for own in self._arrivals[model] if own.stage is stage):
                lacking[arrival.start : arrival.start + len(arrival.valid)] = ~arrival.valid
            if lacking.any():
                failed.append(stage.source.transform(stage.cube(0, len(lacking))[lacking]))
        return np.vstack(failed)

    def _sample(self, model: int) -> Sample:
        arrivals, campaign = self._arrivals[model], self.campaign
        stages = np.concatenate([np.full(own.valid.sum(), self.stages.all.index(own.stage)) for own in arrivals])
        if self.proposal:
            scores = [special.ndtri(own.cube) for own in arrivals]
            # Any last inputs, which no model takes, stand at their middle.
            scores = [np.pad(own, [(0, 0), (0, campaign.hierarchy.inputs.dimension - own.shape[1])]) for own in scores]
            counts = [(stage.proposal, stage.reached[model]) for stage in self.stages.all]
            order, weights = _interleaved(stages), mixture_weights(np.vstack(scores), counts)
        else:
            # The runs along the net come first, so that the blocks of the error bar are its own balanced ones.
            order, weights = np.argsort(stages > 0, kind="stable"), np.full(len(stages), 1 / len(stages))
        declares = campaign.hierarchy.pool[model].mean is not None and model < len(campaign.costs) - 1
        mean = campaign.dispatcher.declared_mean(model) if declares else None
        runs = self.runs[model].extended(*self.earlier(model))
        return Sample(runs, order, weights[order], mean, self._failed(model))


def _interleaved(stages: Integers) -> Integers:
    """An order in which any stretch of the runs has its share of each stage."""
    positions = np.zeros(len(stages))
    for stage in np.unique(stages):
        positions[stages == stage] = np.linspace(0, 1, np.count_nonzero(stages == stage), endpoint=False)
    return np.argsort(positions, kind="stable")
