"""A model's first samples come back whole, since features are measured from a typical output.

How large one output is becomes known only as they arrive. So they are asked for in small blocks, and if they turn out
to be large, the rest wait until workers can reduce them. The result does not depend on when that became known.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain

from ..._util.types import Members
from ...accumulators.accumulator import SampleSize
from ...accumulators.blocks import Block, Outputs, cut, joined
from ...placement.streams import Placement
from ...record.record import Record
from ...record.request import Request

_MOST_SAMPLES, _MOST_VALUES = 4096, 2**22
SMALL_BLOCK = 16


class FirstSamples:
    """The `request` for the start of `wanted` samples."""

    def __init__(self, record: Record, placement: Placement, members: Members, wanted: SampleSize) -> None:
        self.members, self.size, self._record = members, wanted, record
        while self.size.samples > _MOST_SAMPLES and self.size.points > 1:
            self.size = SampleSize(wanted.replicates, 2 ** ((self.size.points - 1).bit_length() - 1))
        self.postponed = cut(range(self.size.replicates), range(self.size.points), SMALL_BLOCK)
        """The blocks that were not asked for, once the request's have ended."""
        self.missing = self.size.samples
        self.request = Request(placement, members, self._blocks(), self.size.samples)

    def _blocks(self) -> Iterator[Block]:
        for block in self.postponed:
            self.missing -= block.size
            yield block
            if self._all_fit:
                self.postponed, self.missing = iter(()), 0
                yield from self._after(block)
                return
            if self._record.output_count and self.size.samples - self.missing >= self._most:
                return

    def summarized(self) -> list[Outputs]:
        """What has arrived, in the blocks that it is summarized by."""
        arrived = self._record.blocks(self.request)
        if not self._all_fit:
            return arrived
        whole = joined(arrived, self.size.replicates, self.size.points)
        return [whole.part(block) for block in cut(range(self.size.replicates), range(self.size.points), _MOST_SAMPLES)]

    def typical(self) -> Iterator[Outputs]:
        """Those of the blocks that are always asked for."""
        samples = 0
        for outputs in self.summarized():
            if samples < self._most:
                yield outputs
            samples += outputs.block.size

    @property
    def _most(self) -> int:
        return max(_MOST_VALUES // (len(self.members) * self._record.output_count), SMALL_BLOCK)

    @property
    def _all_fit(self) -> bool:
        return bool(self._record.output_count) and self.size.samples <= self._most

    def _after(self, block: Block) -> Iterator[Block]:
        replicate, points = block.first + block.replicates, self.size.points
        return chain(
            cut(range(block.first, replicate), range(block.start + block.length, points), _MOST_SAMPLES),
            cut(range(replicate, self.size.replicates), range(points), _MOST_SAMPLES),
        )
