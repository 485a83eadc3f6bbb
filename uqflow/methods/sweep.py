"""Listed designs at shared points: any method runs as it would for one design, with the designs as further outputs.

Each of its runs becomes one at every design, with the same uncertain inputs and the same random numbers. So the errors
of close designs cancel in their difference, and a tolerance holds at all of them.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from .._util.types import Floats
from ..accumulators.blocks import Block, Outputs
from ..placement.streams import Placement, Stream
from ..problem import Hierarchy
from ..problem.design import Design, design_text
from ..problem.outputs import LayoutByDesign
from ..record.record import Record
from ..record.request import Request, Rounds
from .method import Method
from .summary import StudySummary

_MOST_VALUES_AT_ONCE = 2**24


class SharedRecord(Record):
    """The `whole` record as such a method sees it. It knows only the points that every design has."""

    def __init__(self, whole: Record, designs: Sequence[Design]) -> None:
        super().__init__(whole.hierarchy._at(designs[0]), whole.seed, whole.statistics, closed=whole.closed)
        self.whole, self.designs = whole, designs
        self.layouts.own = whole.layouts.own
        self._placements: dict[Placement, list[Placement]] = {}
        self._unpaired: dict[tuple[Placement, int, int], int] = {}

    @property
    def costs(self) -> Floats:
        return len(self.designs) * self.whole.costs

    @property
    def lacking(self) -> int:
        """The runs that are pending."""
        return self.pending and max(len(self.designs) * self.pending - sum(self._unpaired.values()), self.pending)

    @property
    def failing_designs(self) -> list[str]:
        failed, inputs = self.whole.counts.listed_failures(), self.whole.hierarchy.inputs
        points = [np.array([failure.input]) for failure in failed]
        return [
            design_text(one)
            for one in self.designs
            if any(np.array_equal(inputs._set(x.copy(), one), x) for x in points)
        ]

    def at_each(self, placement: Placement) -> list[Placement]:
        if placement not in self._placements:
            inputs, source = self.whole.hierarchy.inputs, placement.source
            rows = (inputs._set(np.full((1, inputs._width), np.nan), design)[0] for design in self.designs)
            self._placements[placement] = [
                replace(placement, source=replace(source, transform=partial(_set, source.transform, row), design=name))
                for row, name in zip(rows, map(_identity, self.designs), strict=True)
            ]
        return self._placements[placement]

    def follow(self, stream: Stream) -> Stream:
        return self.whole.follow(stream)

    def stored(self, placement: Placement, model: int, replicate: int = 0) -> list[range]:
        each = [self.whole.stored(own, model, replicate) for own in self.at_each(placement)]
        shared = reduce(_common, each)
        runs = sum(len(span) for own in each for span in own)
        self._unpaired[placement, model, replicate] = runs - len(each) * sum(map(len, shared))
        return shared

    def extent(self, placement: Placement, model: int) -> int:
        return min(self.whole.extent(own, model) for own in self.at_each(placement))

    def earlier(self, model: int, most: int, apart_from: Sequence[Placement]) -> list[tuple[Floats, Floats]]:
        return [(np.zeros((0, 0)), np.zeros((0, 0)))] * 3

    def use(self, hierarchy: Hierarchy) -> None:
        self.whole.use(self.whole.hierarchy._grown_as(hierarchy))
        super().use(hierarchy)

    def note(self, value: Floats, variance: Floats, unit: Floats) -> None:
        super().note(value, variance, unit)
        self.whole.status = f"{self.status} at {design_text(self.designs[0])}"

    def catch_up(self) -> None:
        """After a round of the whole record."""
        counts, each, k = self.whole.counts, self.whole.layouts.run, len(self.designs)
        points = Counter({model: runs // k for model, runs in counts.evaluations.items()})
        self.counts = replace(counts, evaluations=points, ordered=Counter(), recalled=counts.recalled // k)
        vars(self.counts).update(
            too_many_failures=counts.too_many_failures, seconds=lambda model: k * counts.seconds(model)
        )
        if each and not (self.layouts.run and self.layouts.run.each is each):
            self.layouts.run = LayoutByDesign.repeating(each, list(map(design_text, self.designs)))


@dataclass(frozen=True)
class Sweep:
    """The `method` reads the `shared` record."""

    shared: SharedRecord
    method: Method

    def rounds(self) -> Rounds[StudySummary]:
        rounds = self.method.rounds()
        while True:
            try:
                requests = next(rounds)
            except StopIteration as finished:
                self.shared.whole.pending = self.shared.lacking
                warnings = [*finished.value.warnings, *self._of_failures()]
                return replace(finished.value, designs=tuple(self.shared.designs), swept=True, warnings=warnings)
            for request in requests:
                self.shared.expect(request)
            for batch in self._batches(requests):
                yield from self._run(batch)

    def _of_failures(self) -> Iterator[str]:
        if (failing := self.shared.failing_designs) and len(failing) < len(self.shared.designs):
            yield (
                f"runs failed only at {'; '.join(failing)}, but the designs share their points, so those points are "
                "left out at every design and may bias them all; drop these designs from the list and run again"
            )

    def _batches(self, requests: Sequence[Request]) -> Iterator[dict[Request, list[Block]]]:
        """A round is one batch, unless its outputs would take much memory."""
        batch: dict[Request, list[Block]] = {}
        values = 0
        for request in requests:
            for block in request.blocks:
                if values > _MOST_VALUES_AT_ONCE:
                    yield batch
                    batch, values = {}, 0
                batch.setdefault(request, []).append(block)
                values += block.size * len(request.models) * self.shared.output_count
        yield batch

    def _run(self, batch: dict[Request, list[Block]]) -> Rounds[None]:
        shared, whole = self.shared, self.shared.whole
        asked = {
            request: [
                Request(placement, request.models, blocks, sum(block.size for block in blocks))
                for placement in shared.at_each(request.placement)
            ]
            for request, blocks in batch.items()
        }
        yield [own for each in asked.values() for own in each]
        shared.catch_up()
        for request, each in asked.items():
            for blocks in zip(*map(whole.blocks, each), strict=True):
                shared.add(request, _side_by_side(blocks, whole.output_count))
        for own in (own for each in asked.values() for own in each):
            whole.release(own.placement)


def _identity(design: Design) -> str:
    return ascii({name: value if isinstance(value, str) else float(value) for name, value in design.items()})


def _side_by_side(blocks: Sequence[Outputs], outputs: int) -> Outputs:
    """A model that failed at one design has failed at all."""
    shape = len(blocks[0].values), outputs, blocks[0].block.size
    values = np.concatenate([one.values if one.values.size else np.full(shape, np.nan) for one in blocks], axis=1)
    complete = all(one.complete for one in blocks)
    if not complete:
        values = np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, values)
    return replace(blocks[0], values=values, complete=complete)


def _set(transform: Callable[[Floats], Floats], row: Floats, points: Floats) -> Floats:
    """With those inputs of the `row` that are not NaN."""
    x = transform(points)
    np.copyto(x, row[: x.shape[1]], where=~np.isnan(row[: x.shape[1]]))
    return x


def _common(first: list[range], second: list[range]) -> list[range]:
    return [both for a in first for b in second if (both := range(max(a.start, b.start), min(a.stop, b.stop)))]
