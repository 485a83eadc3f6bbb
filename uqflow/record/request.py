"""What a method asks for."""

from __future__ import annotations

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

from .._util.types import Floats, Members
from ..accumulators.accumulator import Accumulator
from ..accumulators.blocks import Block, BlockReducer, cut
from ..placement.streams import Placement

Found = TypeVar("Found")


@dataclass(eq=False)
class Request:
    """These `models` at the points of some `blocks` of a placement, which hold `samples` in all.

    The record keeps the outputs whole, or as the scores that `compress` makes of a model's `(outputs, samples)` values.
    Or it adds them `into` moments that it holds, and then the `reducer`, if any, lets workers send just a summary.
    """

    placement: Placement
    models: Members
    blocks: Iterable[Block]
    samples: int
    compress: Callable[[int, Floats], Floats] | None = None
    into: Accumulator | None = None
    reducer: BlockReducer | None = None
    only_to_store: bool = False
    """Whether nothing is to read the outputs in this call."""

    @classmethod
    def of(
        cls,
        placement: Placement,
        models: Members,
        indices: range,
        per_block: int,
        *,
        replicates: int = 1,
        compress: Callable[[int, Floats], Floats] | None = None,
    ) -> Request:
        """For these indices of each replicate."""
        blocks = cut(range(replicates), indices, per_block)
        return cls(placement, models, blocks, replicates * len(indices), compress)


@dataclass(eq=False)
class Ahead:
    """Lets a round do without its barrier, for one model along the first replicate of a placement.

    Slots that the round leaves idle begin its further `indices`, in their order. The round may also end without so many
    `stragglers`, among its requests for one run each, and leaves their indices in `behind`. The method must later
    request all that have `begun` or are behind. So a slow run counts in the answer like any other.
    """

    placement: Placement
    model: int
    indices: range
    stragglers: int = 0
    begun: int = 0
    behind: list[int] = field(default_factory=list)


Rounds = Generator[Sequence[Request], None, Found]
"""Yields the requests of each round, finds their runs in the record when it is resumed, and returns an answer."""
