"""The record of a study: the only holder of its runs. A store is its copy on disk.

Outputs are held in one of two forms, and never as an object for each run. Those of a request are kept *whole*, as
arrays of a block each. Or they are added to the *moments* of a sample set, whose memory stops growing.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._util.formatting import with_error
from .._util.types import Floats, Integers, Mask, Members
from ..accumulators.accumulator import Accumulator, SampleSize
from ..accumulators.blocks import BlockMoments, Outputs
from ..accumulators.scaling import FirstOutputs, OutputScaling
from ..inference.estimation import Inference
from ..inference.meshes import Meshes
from ..placement.streams import Placement, Source, Stream
from ..problem import Hierarchy, known_runs
from ..problem.outputs import OutputLayout
from ..samplers import Sampler
from ..statistics import Mean, Statistic
from ..surrogates.runs import Runs
from .archive import Archive
from .counts import EvaluationCounts, Snapshot
from .kept import RunsByModel
from .layouts import Layouts
from .request import Ahead, Request

# What a group keeps of its outputs for later questions, unless a statistic needs them all. The truth's keeps twice
# this.
MOST_KEPT_SAMPLES, MOST_KEPT_VALUES = 2**20, 2**23
_MOST_EARLIER_VALUES, _POINTS_OF_OTHER_INPUTS = 2**25, 128
_MANY_SLOTS = 8


@dataclass(eq=False)
class SampleSet:
    """The moments on one placement. The last accumulator grows; earlier ones have models that were dropped since."""

    placement: Placement
    accumulators: list[Accumulator] = field(default_factory=list)
    smoothed: Accumulator | None = None
    """The last accumulator less a fitted surrogate, once that has been tried."""

    @property
    def sampler(self) -> Sampler:
        return self.placement.source.sampler


class Record:
    """Models are numbered as in the hierarchy's pool. The moments are those that the `statistics` need.

    A record is `closed` if no further run will be made. A method then asks only for runs that are `stored`. If a round
    lacks some, it adds their number to `pending`, and answers from those that it has.
    """

    scaling: OutputScaling
    """Settled by the first outputs that go into moments."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        seed: int,
        statistics: Sequence[Statistic] = (Mean(),),
        archive: Archive | None = None,
        *,
        closed: bool = False,
    ) -> None:
        self.hierarchy, self.seed, self.statistics, self.closed = hierarchy, seed, tuple(statistics), closed
        self.counts, self.layouts = EvaluationCounts(), Layouts(hierarchy.pool)
        self.pending = 0
        self.sample_sets: list[SampleSet] = []
        self.scaled: set[int] = set()
        """The models that the scaling knows."""
        self.notices = self.layouts.notices
        """What the outcome should say of how the models ran."""
        self.status = ""
        """The latest estimate in words, for the progress display."""
        self.history: dict[float, tuple[Floats, Floats]] = {}
        """The value and its standard error after each round, by the cost spent."""
        self.remote_slots: Callable[[], int | None] = lambda: None
        """How many batches a cluster can run at once, if there is one."""
        self.times_at_once = False
        """Whether a timed model's first runs all begin together, though each may then include its set-up."""
        self.ahead: Ahead | None = None
        """What idle slots may begin during the next round."""
        self._archive = archive
        self._whole: dict[Request, list[Outputs]] = {}
        self._requests_at: defaultdict[Placement, list[Request]] = defaultdict(list)

    # The problem, and what has been spent on it.

    @property
    def truth(self) -> int:
        return self.hierarchy._truth

    @property
    def layout(self) -> OutputLayout:
        """Known once a model has answered."""
        assert self.layouts.run is not None
        return self.layouts.run

    @property
    def output_count(self) -> int:
        """The size of the layout; zero while there is none."""
        return self.layouts.run.size if self.layouts.run else 0

    @property
    def timed(self) -> bool:
        return self.hierarchy.truth.cost is None

    @property
    def costs(self) -> Floats:
        """The cost of one evaluation of each model; NaN for a timed model that has not run."""
        return np.array([model.cost or self.counts.seconds(index) for index, model in enumerate(self.hierarchy.pool)])

    @property
    def spent(self) -> float:
        evaluations = self.counts.evaluations
        return math.fsum(cost * evaluations[model] for model, cost in enumerate(self.costs) if evaluations[model])

    @property
    def many_slots(self) -> int:
        """Their number if a round that idles them loses much, and else zero."""
        slots = self.remote_slots() or 0
        return slots * (slots >= _MANY_SLOTS)

    def named(self, counts: Mapping[int, int]) -> dict[str, int]:
        """The counts that are not zero, by model name."""
        return {model.name: counts[index] for index, model in enumerate(self.hierarchy.pool) if counts[index]}

    def matched_statistics(self) -> list[Statistic]:
        """The parts of the statistics, with any thresholds in the order of the outputs."""
        layout, each = self.layout, self.layout.each
        for statistic in self.statistics if len(each.outputs) in (1, each.size) else ():
            statistic.check_outputs(each.size)
        matched = [statistic._matched(layout.matched) for statistic in self.statistics]
        for statistic in matched:
            statistic.check_outputs(layout.size)
        return [part for statistic in matched for part in statistic._parts()]

    def use(self, hierarchy: Hierarchy) -> None:
        """Go on with the same open-ended hierarchy, built to another level. The next round meets its new models."""
        self.hierarchy, self.layouts.models = hierarchy, hierarchy.pool

    def note(self, value: Floats, variance: Floats, unit: Floats) -> None:
        """Keep a round's estimate, which is given in multiples of `unit`."""
        with np.errstate(over="ignore", invalid="ignore"):
            value, stderr = self.history[self.spent] = value * unit, np.sqrt(variance) * unit
        self.status = with_error(value[0], stderr[0])

    def snapshot(self, waiting_for: str = "") -> Snapshot:
        counts = self.counts
        models = [
            (model.name, counts.evaluations[index], counts.ordered[index], counts.failed[index])
            for index, model in enumerate(self.hierarchy.pool)
        ]
        return Snapshot(models, self.spent, self.timed, self.status, waiting_for)

    # Placements, and what the store has of them.

    def place(self, source: Source, models: Members, serial: int = 0) -> Placement:
        """The source on a stream of the finest of these models."""
        pool, inputs = self.hierarchy.pool, self.hierarchy.inputs
        dimension = max(inputs._dimension_for(pool[model].dimension) for model in models)
        source.sampler.check_dimension(dimension)
        return Placement(source, self.follow(Stream(self.seed, models[-1], source.first_serial + serial, dimension)))

    def follow(self, stream: Stream) -> Stream:
        return self._archive.follow(stream) if self._archive else stream

    def stored(self, placement: Placement, model: int, replicate: int = 0) -> list[range]:
        """The stretches of indices at which the store has the model's runs, finished or failed."""
        return self._archive.spans(placement, self.hierarchy.pool[model], replicate) if self._archive else []

    def first_pending(self, placement: Placement, models: Members, replicate: int = 0) -> int:
        """The first index at which the store lacks a run of one of these models."""
        firsts = [self.stored(placement, model, replicate)[:1] for model in models]
        return min(first[0].stop if first and first[0].start == 0 else 0 for first in firsts)

    def count_pending(self, placement: Placement, models: Members, size: SampleSize) -> None:
        """Add to `pending` the runs within this size that the store lacks."""
        for model in models:
            spans = (span for replicate in range(size.replicates) for span in self.stored(placement, model, replicate))
            self.pending += size.samples - sum(len(range(span.start, min(span.stop, size.points))) for span in spans)

    # What earlier calls have left.

    def dimensions_of(self, serial: int) -> set[int]:
        """Those of their streams that have this serial number and this study's seed."""
        return self._archive.dimensions_of(self.seed, serial) if self._archive else set()

    def points_of_other_inputs(self) -> Floats:
        """The `(n, width)` inputs of some of the truth's runs that they made for other distributions."""
        if self._archive is None:
            return np.zeros((0, 0))
        return self._archive.runs_of_other_inputs(self.hierarchy.truth, _POINTS_OF_OTHER_INPUTS)[0]

    def earlier_placements(self, serials: range, beside: Sequence[Placement]) -> list[Placement]:
        """Theirs that have these serial numbers and this study's seed, `beside` those that it knows."""
        return self._archive.earlier_placements(serials, beside) if self._archive else []

    def extent(self, placement: Placement, model: int) -> int:
        """How far along it they have run the model, or handed out its runs."""
        return self._archive.extent(placement, self.hierarchy.pool[model]) if self._archive else 0

    def earlier(self, model: int, most: int, apart_from: Sequence[Placement]) -> list[tuple[Floats, Floats]]:
        """Up to `most` of their runs for these inputs, as many for others, and the model's known ones.

        Each are `(n, width)` inputs and `(outputs, n)` values.
        """
        described, layout = self.hierarchy.pool[model], self.layout
        stored = others = np.zeros((0, 0)), np.zeros((0, 0))
        if self._archive:
            most = min(most, _MOST_EARLIER_VALUES // layout.size)
            stored = self._archive.earlier_runs(described, most, layout, apart_from)
            others = self._archive.runs_of_other_inputs(described, most, layout)
        return [stored, others, known_runs.arrays(described, self.hierarchy.inputs, layout)]

    def settle_layout(self) -> None:
        """Where no model has answered in this call, from the truth's stored runs or else from its known ones."""
        truth = self.hierarchy.truth
        if self.truth not in self.layouts.own and truth.known_runs is not None:
            self.layouts.own[self.truth] = known_runs.layout_of(truth, self.hierarchy.inputs)
        self.layouts.match(self.truth)

    # Runs enter here, and nowhere else.

    def expect(self, request: Request) -> None:
        """Runs stand in the order of their requests, which no cluster can change."""
        self.counts.ordered.update(dict.fromkeys(request.models, request.samples))
        if request.into is None and not request.only_to_store:
            self._whole[request] = []
            self._requests_at[request.placement].append(request)

    def add(self, request: Request, block: BlockMoments | Outputs) -> None:
        """The next block of a request."""
        if request.into is not None:
            request.into.add(block)
        elif isinstance(block, Outputs) and not request.only_to_store:
            self._whole[request].append(_compressed(block, request.models, request.compress))

    # Whole outputs.

    def blocks(self, request: Request) -> list[Outputs]:
        return self._whole[request]

    def reached(self, placement: Placement, model: int) -> int:
        """How far the model has been run along each replicate."""
        return max((one.block.start + one.block.length for one, _ in self._at(placement, model)), default=0)

    def outputs(self, placement: Placement, model: int, size: SampleSize, entries: slice = slice(None)) -> Floats:
        """`(entries, replicates, points)` of a model's first outputs or scores, with NaN where a run failed."""
        parts = [(one.block, one.values[at, entries]) for one, at in self._at(placement, model) if one.values.size]
        width = len(parts[0][1]) if parts else len(range(self.output_count)[entries])
        joined = np.full((width, size.replicates, size.points), np.nan)
        for block, values in parts:
            place = joined[:, block.first : block.first + block.replicates, block.start : block.start + block.length]
            place[...] = values.reshape(width, block.replicates, -1)[:, : place.shape[1], : place.shape[2]]
        return joined

    def runs(self, model: int, placements: Collection[Placement]) -> tuple[Runs, list[tuple[Placement, Integers]]]:
        """A model's successful runs on these placements and, in the same order, their indices along each.

        The model must have been asked for alone. The record goes on to share its memory with the `Runs`.
        """
        requests = [one for one in self._whole if one.models == (model,) and one.placement in placements]
        inputs, indices = [], []
        whole: list[Outputs] = []
        scores: list[Outputs] = []
        for request in requests:
            if blocks := [one for one in self._whole[request] if one.values.size and _worked(one).any()]:
                placement = request.placement
                cube = np.vstack([placement.in_cube(one.block)[_worked(one)] for one in blocks])
                inputs.append(placement.source.transform(cube))
                indices += [(placement, one.block.start + np.flatnonzero(_worked(one))) for one in blocks]
                (scores if request.compress else whole).extend(blocks)
        if not whole:
            return Runs.none(0, self.output_count), []
        stacked_scores = self._stacked(scores, requests) if scores else None
        return Runs(np.vstack(inputs), self._stacked(whole, requests), stacked_scores), indices

    def compress(self, placement: Placement, compress: Callable[[int, Floats], Floats]) -> None:
        """Keep only scores of the outputs that are held."""
        for request in self._requests_at[placement]:
            self._whole[request] = [_compressed(one, request.models, compress) for one in self._whole[request]]

    def release(self, placement: Placement) -> None:
        """Free the memory of outputs that nothing will read again. They stay counted, and stored."""
        for request in self._requests_at.pop(placement, ()):
            del self._whole[request]

    def _at(self, placement: Placement, model: int) -> Iterator[tuple[Outputs, int]]:
        """Each block that has the model, and the model's position in it."""
        for request in self._requests_at.get(placement, ()):
            if model in request.models:
                yield from ((block, request.models.index(model)) for block in self._whole[request])

    def _stacked(self, blocks: Sequence[Outputs], requests: Sequence[Request]) -> Floats:
        """The `(n, outputs)` values of the runs that worked. A block without a failure becomes a view of them."""
        ends = np.cumsum([np.count_nonzero(_worked(one)) for one in blocks])
        rows, views = np.empty((ends[-1], blocks[0].values.shape[1])), {}
        for one, own in zip(blocks, np.split(rows, ends[:-1]), strict=True):
            if len(own) == one.block.size:
                own[:], views[id(one)] = one.values[0].T, replace(one, values=own.T[None])
            else:
                own[:] = one.values[0].T[_worked(one)]
        for request in requests:
            self._whole[request] = [views.get(id(one), one) for one in self._whole[request]]
        return rows

    # Moments.

    @property
    def keeps_all(self) -> bool:
        """Whether a statistic needs every output to be kept."""
        return any(statistic._tail or statistic._between_outputs for statistic in self.statistics)

    def scale(self, firsts: Sequence[tuple[Members, Sequence[Outputs]]], **weighting: Any) -> None:
        """Settle the scaling of these groups' models by their first outputs. The options are `OutputScaling`'s."""
        for members, arrived in firsts:
            if not any(outputs.valid.any() for outputs in arrived):
                raise self.counts.too_many_failures(members)
        first, names = [FirstOutputs.of(*pair) for pair in firsts], [model.name for model in self.hierarchy.pool]
        if self.scaled:
            self.scaling.add_models(first, names)
        else:
            starts = np.array([output.start for output in self.layout.outputs])
            # The error of a mesh is judged from the differences of meshes, which must be left as they are.
            weighting |= {"aligns": not Meshes.of(self.hierarchy), "one_centre": bool(self.hierarchy._indices)}
            self.scaling = OutputScaling(self.matched_statistics(), starts, first, names, **weighting)
        self.scaled = set(self.scaling.centres)

    def sample_set_of(self, sampler: Sampler, members: Members) -> SampleSet | None:
        """A sample set that these models can continue: it holds them all, and none that is finer."""
        for sample_set in self.sample_sets:
            held = sample_set.accumulators[-1].members
            if sample_set.sampler is sampler and held[-1] == members[-1] and set(members) <= set(held):
                return sample_set
        return None

    def moments(self, sample_set: SampleSet, members: Members) -> Accumulator:
        """The set's accumulator for these models, which is begun or narrowed to them if need be."""
        if not sample_set.accumulators:
            replicated, reducer = not sample_set.sampler.independent, self.scaling.reducer(members)
            values = MOST_KEPT_VALUES * (2 if members[-1] == self.truth else 1)
            most_kept = None if self.keeps_all else min(MOST_KEPT_SAMPLES, values // (len(members) * self.layout.size))
            sample_set.accumulators.append(Accumulator(members, reducer, replicated=replicated, most_kept=most_kept))
        elif sample_set.accumulators[-1].members != members:
            sample_set.accumulators.append(sample_set.accumulators[-1].narrowed(members))
        return sample_set.accumulators[-1]

    def summarize(self, sample_set: SampleSet, members: Members, size: SampleSize, blocks: Iterable[Outputs]) -> None:
        """Begin a set's moments, with room for `size`, from outputs that are in hand."""
        accumulator = self.moments(sample_set, members)
        accumulator.extend(size)
        for outputs in blocks:
            accumulator.add(outputs)

    def inference(self, sampler: Sampler) -> Inference:
        """The moments so far that bear on sampling by `sampler`. Under random sampling that is all of them."""
        nested_groups = [
            tuple(one.accumulators) for one in self.sample_sets if sampler.independent or one.sampler is sampler
        ]
        of_truth = [held for one in self.sample_sets for held in one.accumulators if held.members[-1] == self.truth]
        widest = max(of_truth, key=lambda accumulator: (len(accumulator.members), accumulator.count))
        return Inference(self.scaling, nested_groups, widest, not sampler.independent, sampler.self_similar)

    # Both forms together.

    def kept(self) -> RunsByModel:
        """The outputs that are whole, and the first of those that went into moments."""
        blocks = [
            (request.placement, model, outputs, at)
            for request, arrived in self._whole.items()
            for outputs in arrived
            for at, model in enumerate(request.models)
        ]
        for sample_set in self.sample_sets:
            # A model's runs are all in the last accumulator that has it. Those within strata are also held whole.
            last = {model: one for one in sample_set.accumulators if not one.within_strata for model in one.members}
            for model, accumulator in last.items():
                if kept := accumulator.kept():
                    blocks.append((sample_set.placement, model, kept, accumulator.members.index(model)))
        return RunsByModel(self.hierarchy.pool, blocks)


def _worked(outputs: Outputs) -> Mask:
    """For a block of one model."""
    return np.asarray(~np.isnan(outputs.values[0, 0]))


def _compressed(outputs: Outputs, models: Members, compress: Callable[[int, Floats], Floats] | None) -> Outputs:
    if compress is None or not outputs.values.size:  # a block that failed before any run succeeded has no outputs
        return outputs
    return replace(outputs, values=np.array([compress(*pair) for pair in zip(models, outputs.values, strict=True)]))
