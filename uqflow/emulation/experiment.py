"""The runs of a campaign that has no replicates: each model goes as far along one net as it can afford."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._util.types import Floats, Members
from ..accumulators.blocks import Outputs, cut
from ..engine.campaign import Campaign
from ..execution.requests import EvaluationRequest
from ..execution.streams import Source, Stream
from ..execution.task import Points as StreamPoints
from ..problem import known_runs
from ..samplers import Sampler, Sobol
from ..surrogates.gaussian_process import MOST_RUNS
from .emulator import Emulator, Points, Space
from .focus import Focus, Proposal, balanced_weights
from .runs import Runs

# Apart from the serial numbers of the loop, which may take over, and below those of proposals.
_SERIAL = 2**10
_VALUES_PER_BLOCK, _MOST_PER_BLOCK, _LEAST_PER_BLOCK = 2**21, 2**10, 8
_MOST_EARLIER_VALUES = 2**25


@dataclass
class _Stage:
    """One stream, from the inputs' own distribution or from a `proposal`, and how far each model is along it."""

    source: Source
    stream: Stream
    proposal: Proposal | None = None
    reached: Counter[int] = field(default_factory=Counter)


class Experiment:
    """`runs` has each model's successful runs, by its index in the pool."""

    def __init__(self, campaign: Campaign, sampler: Sampler) -> None:
        self.campaign, self.sampler = campaign, sampler
        self.space = Space(campaign.hierarchy.inputs)
        self.runs: dict[int, Runs] = {}
        self.uses_earlier_runs = True
        self._stages = [self._stage(Source(sampler, campaign.hierarchy.inputs._transform), _SERIAL)]
        self._cubes: dict[int, list[tuple[_Stage, Floats]]] = {}
        self._earlier: dict[int, tuple[Floats, Floats]] = {}
        self._proposals: list[Proposal] = []

    @property
    def focused(self) -> bool:
        return len(self._stages) > 1

    def count(self, model: int) -> int:
        """Its runs so far, with those that failed."""
        return sum(stage.reached[model] for stage in self._stages)

    def grow(self, counts: Mapping[int, int], focus: Focus | None = None, proposals: Sequence[Proposal] = ()) -> None:
        """Bring each model up to its count, in one round. Given proposals, the new runs are shared among them."""
        stages = self._stages[:1]
        if focus and proposals:
            sources = [focus.source(proposal, self.sampler, stages[0].stream.dimension) for proposal in proposals]
            stages = [
                self._stage(source, len(self._stages), own) for source, own in zip(sources, proposals, strict=True)
            ]
            self._stages += stages
            self._proposals = list(proposals)
        requests, arrived = [], []
        for model, count in counts.items():
            for stage, more in zip(stages, _shares(count - self.count(model), len(stages)), strict=True):
                # With several stages the blocks wait, so that their order does not depend on the cluster.
                own: list[Any] = []
                receive = own.append if len(stages) > 1 else partial(self._receive, stage, model)
                blocks = cut(range(1), range(stage.reached[model], stage.reached[model] + more), self._block_size)
                requests.append(EvaluationRequest(stage.source, stage.stream, (model,), blocks, more, None, receive))
                arrived.append((stage, model, own))
                stage.reached[model] += more
        self.campaign.dispatcher.run(requests)
        for stage, model, own in arrived:
            for outputs in own:
                self._receive(stage, model, outputs)
        for model in counts:
            if len(self.runs.get(model, ())) < min(self.count(model), 2):
                raise self.campaign.too_many_failures((model,))

    def emulator(self, models: Members, *, quadrature: bool = True) -> Emulator:
        """Surrogates of these models, cheapest first, from their own runs and from any earlier ones."""
        dispatcher, pool = self.campaign.dispatcher, self.campaign.hierarchy.pool
        assert dispatcher.layout is not None
        runs = [self.runs[model].extended(*self.earlier(model)) for model in models]
        means = [None if pool[model].mean is None else dispatcher.declared_mean(model) for model in models[:-1]]
        return Emulator.of(
            self.space,
            dispatcher.layout,
            runs,
            [self._weights(model) for model in models],
            seed=self.campaign.seed,
            means=[*means, None],
            quadrature=self._quadrature() if self.focused and quadrature else None,
        )

    def earlier(self, model: int) -> tuple[Floats, Floats]:
        """The `(n, width)` inputs and `(n, outputs)` values of the model's known runs, and of the store's earlier ones."""
        own = self.runs[model]
        if not self.uses_earlier_runs:
            return own.x[:0], own.whole[:0]
        if model not in self._earlier:
            described, store = self.campaign.hierarchy.pool[model], self.campaign.store
            layout = self.campaign.dispatcher.layout
            assert layout is not None
            found = [known_runs.arrays(described, self.campaign.hierarchy.inputs, layout)]
            if store:
                found.append(store.earlier_runs(described, min(MOST_RUNS, _MOST_EARLIER_VALUES // layout.size))[:2])
            runs = Runs(own.x.shape[1], reducible=False)
            for x, y in found:
                # A model that takes only the first inputs has left no record of the others, and ignores them.
                runs = runs.extended(np.hstack([x, np.tile(own.x[0, x.shape[1] :], (len(x), 1))]), y.T)
            self._earlier[model] = runs.x, runs.whole if len(runs) else own.whole[:0]
        return self._earlier[model]

    def _stage(self, source: Source, serial: int, proposal: Proposal | None = None) -> _Stage:
        every_model = tuple(range(len(self.campaign.hierarchy.pool)))
        return _Stage(source, self.campaign.stream(source, every_model, serial), proposal)

    @property
    def _block_size(self) -> int:
        outputs = self.campaign.dispatcher.outputs or _VALUES_PER_BLOCK
        return int(np.clip(_VALUES_PER_BLOCK // outputs, _LEAST_PER_BLOCK, _MOST_PER_BLOCK))

    def _receive(self, stage: _Stage, model: int, outputs: Any) -> None:
        assert isinstance(outputs, Outputs)
        values = outputs.values[0].T
        if not values.size or not (valid := ~np.isnan(values[:, 0])).any():
            return
        cube = StreamPoints(stage.source, stage.stream).in_cube(outputs.block, 0, outputs.block.size)[valid]
        x = stage.source.transform(cube.copy())
        if model not in self.runs:
            self.runs[model] = Runs(x.shape[1], reducible=model < len(self.campaign.hierarchy.pool) - 1)
        self.runs[model].add(x, values if valid.all() else values[valid])
        self._cubes.setdefault(model, []).append((stage, cube))

    def _weights(self, model: int) -> Floats:
        if not self.focused:
            return np.full(len(self.runs[model]), 1 / len(self.runs[model]))
        scores = [
            stage.proposal.scores(cube.copy()) if stage.proposal else special.ndtri(cube)
            for stage, cube in self._cubes[model]
        ]
        return balanced_weights(np.vstack(scores), [(stage.proposal, stage.reached[model]) for stage in self._stages])

    def _quadrature(self) -> Points:
        return focused_quadrature(self.campaign, self._proposals, self._stages[0].stream.dimension)


def focused_quadrature(campaign: Campaign, proposals: Sequence[Proposal], dimension: int) -> Points:
    """Nets from the inputs' own distribution and from the proposals, as one weighted sample."""
    shares: list[tuple[Proposal | None, int]] = [(None, 2**12), *((one, 2**13 // len(proposals)) for one in proposals)]
    cubes = [Sobol().points(count, dimension, seed=campaign.seed + k) for k, (_, count) in enumerate(shares)]
    scores = np.vstack(
        [own.scores(cube) if own else special.ndtri(cube) for (own, _), cube in zip(shares, cubes, strict=True)]
    )
    return Points(campaign.hierarchy.inputs._transform.of_scores(scores.copy()), balanced_weights(scores, shares))


def _shares(total: int, parts: int) -> list[int]:
    return [(max(total, 0) + part) // parts for part in range(parts)]
