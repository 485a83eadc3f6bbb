"""A result's view of the runs that the record has kept. Their inputs are made again only when they are asked for."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Outputs
from ..placement.streams import Placement, Source, Stream
from ..problem import Model

_MOST_COORDINATES = 2**24


class RunsByModel(Mapping[str, tuple[Floats, Floats]]):
    """The `(n, width)` inputs and `(outputs, n)` values of each model, by name. `size` counts them, with failures."""

    def __init__(self, pool: Sequence[Model], blocks: Iterable[tuple[Placement, int, Outputs, int]]) -> None:
        """Each block comes once for each of its models, with the model's position in it."""
        self._columns = {model.name: model.dimension for model in pool}
        self._blocks: dict[str, list[tuple[Source, Stream, Outputs, int]]] = {}
        self.size = 0
        for placement, model, outputs, column in blocks:
            most = _MOST_COORDINATES // placement.stream.dimension // outputs.block.replicates
            if own := outputs.before(max(most, 1)):
                self._blocks.setdefault(pool[model].name, []).append((placement.source, placement.stream, own, column))
                self.size += own.block.size

    def __getitem__(self, name: str) -> tuple[Floats, Floats]:
        inputs, values = [], []
        for source, stream, outputs, column in self._blocks[name]:
            worked = ~np.isnan(outputs.values[column, 0])
            inputs.append(Placement(source, stream).points(outputs.block)[worked, : self._columns[name]])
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
