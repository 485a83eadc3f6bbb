"""The runs that a campaign has kept, by model. Their inputs are made again only when they are asked for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..._util.types import Floats
from ...accumulators.blocks import Outputs
from ...execution.task import Points
from ...placement.streams import Source, Stream
from ..campaign import Campaign

_MOST_COORDINATES = 2**24


class KeptRuns(Mapping[str, tuple[Floats, Floats]]):
    """`complete` tells whether they are all of the runs made."""

    def __init__(self, campaign: Campaign) -> None:
        pool = campaign.hierarchy.pool
        self._columns = {model.name: model.dimension for model in pool}
        self._blocks: dict[str, list[tuple[Source, Stream, Outputs, int]]] = {}
        samples = 0
        for source, stream, model, outputs, column in _blocks_of(campaign):
            if own := outputs.before(max(_MOST_COORDINATES // stream.dimension // outputs.block.replicates, 1)):
                self._blocks.setdefault(pool[model].name, []).append((source, stream, own, column))
                samples += own.block.size
        self.complete = samples == campaign.counters.evaluations.total()

    def __getitem__(self, name: str) -> tuple[Floats, Floats]:
        inputs, values = [], []
        for source, stream, outputs, column in self._blocks[name]:
            worked = ~np.isnan(outputs.values[column, 0])
            inputs.append(Points(source, stream)(outputs.block, 0, outputs.block.size)[worked, : self._columns[name]])
            values.append(outputs.values[column][:, worked])
        return np.concatenate(inputs), np.concatenate(values, axis=1)

    def __contains__(self, name: object) -> bool:
        return name in self._blocks

    def __iter__(self) -> Iterator[str]:
        return iter(self._blocks)

    def __len__(self) -> int:
        return len(self._blocks)

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def _blocks_of(campaign: Campaign) -> Iterator[tuple[Source, Stream, int, Outputs, int]]:
    """Each kept block once for each of its models, with the model's position in it."""
    for source, stream, members, arrived in campaign.loose_runs:
        yield from ((source, stream, model, outputs, at) for outputs in arrived for at, model in enumerate(members))
    for sample_set in campaign.sample_sets:
        # A model's runs are all in the last accumulator that has it. Those within strata are among the loose ones.
        last = {model: one for one in sample_set.accumulators if not one.within_strata for model in one.members}
        for model, accumulator in last.items():
            if kept := accumulator.kept():
                yield sample_set.source, sample_set.stream, model, kept, accumulator.members.index(model)
