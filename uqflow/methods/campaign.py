"""The samples of one run or one comparison, and how more are got."""

from __future__ import annotations

import math
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from .._util.checks import whole_number
from .._util.formatting import with_error
from .._util.telling import interrupt_quietly
from .._util.types import Floats, Mask, Members
from ..accumulators.accumulator import Accumulator, SampleSize
from ..accumulators.blocks import Block, Outputs, cut
from ..accumulators.scaling import FirstOutputs, OutputScaling
from ..accumulators.sketch import MOST_UNSKETCHED
from ..execution.calling import FailurePolicy
from ..execution.counters import Snapshot
from ..execution.dispatch import Dispatcher
from ..execution.executor import Executor, executor_for
from ..execution.memory import RunsInMemory
from ..execution.requests import EvaluationRequest
from ..inference.estimation import Inference, RunningEstimate
from ..manual.by_hand import ByHand
from ..manual.executor import TableExecutor
from ..placement.streams import Source, Stream
from ..problem import Hierarchy
from ..problem.outputs import OutputLayout
from ..reporting.progress import showing_progress
from ..reporting.reportable import Reportable
from ..samplers import Sampler
from ..statistics import Mean, Statistic
from ..store.writer import Store, open_store
from .sampling.first_outputs import SMALL_BLOCK, FirstSamples

_VALUES_PER_BLOCK, _FIELD_VALUES_PER_BLOCK, _SCALAR_SAMPLES_PER_BLOCK = 2**19, 2**22, 2**10
# What a group keeps of its outputs for later questions, unless a statistic needs them all. The truth's keeps twice
# this.
MOST_KEPT_SAMPLES, MOST_KEPT_VALUES = 2**20, 2**23


@dataclass(eq=False)
class SampleSet:
    """A stream in use. Its last accumulator is the one that grows; earlier ones hold models that were dropped since."""

    source: Source
    stream: Stream
    accumulators: list[Accumulator] = field(default_factory=list)
    smoothed: Accumulator | None = None
    """The last accumulator less a fitted surrogate, once that has been tried."""


@dataclass(frozen=True)
class GrowRequest:
    """Bring `members` up to `size` on `sample_set`, or on a new sample set of `sampler`."""

    sampler: Sampler
    members: Members
    size: SampleSize
    sample_set: SampleSet | None = None


class Campaign:
    scaling: OutputScaling
    """Settled by the first outputs."""

    def __init__(
        self,
        hierarchy: Hierarchy,
        seed: int,
        dispatcher: Dispatcher,
        store: Store | None,
        statistics: Sequence[Statistic],
    ) -> None:
        self.store = store
        self.hierarchy = hierarchy
        self.seed = seed
        self.dispatcher = dispatcher
        self.counters = dispatcher.counters
        self.statistics = tuple(statistics)
        self.sample_sets: list[SampleSet] = []
        self.loose_runs: list[tuple[Source, Stream, Members, list[Outputs]]] = []
        """What `evaluate` has returned."""
        self.status = ""
        """The latest estimate in words, for the progress display."""
        self.history: dict[float, tuple[Floats, Floats]] = {}
        """The value and its standard error after each round, by the cost spent."""
        self._sources: dict[int, Source] = {}
        self._weighting: dict[str, Any] = {}
        self._scaled: set[int] = set()

    @property
    def layout(self) -> OutputLayout:
        """Known once a model has answered."""
        assert self.dispatcher.layout is not None
        return self.dispatcher.layout

    @property
    def output_names(self) -> tuple[str, ...]:
        return self.layout.labels

    @property
    def keeps_all(self) -> bool:
        """Whether a statistic needs every output to be kept."""
        return any(statistic._tail or statistic._between_outputs for statistic in self.statistics)

    def matched_statistics(self) -> list[Statistic]:
        """The parts of the statistics, with any thresholds in the order of the outputs."""
        layout = self.layout
        for statistic in self.statistics if len(layout.outputs) in (1, layout.size) else ():
            statistic.check_outputs(layout.size)
        matched = [statistic._matched(layout.matched) for statistic in self.statistics]
        for statistic in matched:
            statistic.check_outputs(layout.size)
        return [part for statistic in matched for part in statistic._parts()]

    @property
    def timed(self) -> bool:
        return self.hierarchy.truth.cost is None

    @property
    def costs(self) -> Floats:
        """The cost of one evaluation of each model; NaN for a timed model that has not run."""
        return np.array([model.cost or self.counters.seconds(index) for index, model in enumerate(self.hierarchy.pool)])

    @property
    def spent(self) -> float:
        return math.fsum(
            cost * count for model, cost in enumerate(self.costs) if (count := self.counters.evaluations[model])
        )

    def named(self, counts: Mapping[int, int]) -> dict[str, int]:
        """The counts that are not zero, by model name."""
        return {model.name: counts[index] for index, model in enumerate(self.hierarchy.pool) if counts[index]}

    def note(self, value: Floats, variance: Floats, unit: Floats) -> None:
        """Record a round's estimate, which is given in multiples of `unit`."""
        with np.errstate(over="ignore", invalid="ignore"):
            value, stderr = self.history[self.spent] = value * unit, np.sqrt(variance) * unit
        self.status = with_error(value[0], stderr[0])

    def note_estimate(self, estimate: RunningEstimate) -> None:
        """Record the first statistic."""
        inference, first = estimate.inference, slice(self.layout.size)
        found = estimate if inference.sketch.complete else estimate.outputs
        self.note(found.value[first], found.variance[first], inference.all_estimands.unit[first])

    def inference(self, sampler: Sampler) -> Inference:
        """The samples so far that bear on sampling by `sampler`. Under random sampling that is all of them."""
        lineages = [
            tuple(one.accumulators) for one in self.sample_sets if sampler.independent or one.source.sampler is sampler
        ]
        truth = len(self.hierarchy.pool) - 1
        of_truth = [held for one in self.sample_sets for held in one.accumulators if held.members[-1] == truth]
        widest = max(of_truth, key=lambda accumulator: (len(accumulator.members), accumulator.count))
        return Inference(self.scaling, lineages, widest, not sampler.independent, sampler.self_similar)

    def keep(self, outcome: Reportable) -> None:
        """Save the outcome in the store, if there is one, once the campaign is closed."""
        if self.store:
            self.store.keep(outcome._kind, outcome._json())

    def extend(self, hierarchy: Hierarchy) -> None:
        """Go on with the same open-ended hierarchy, built to a finer level."""
        self.dispatcher.register(hierarchy.pool[len(self.hierarchy.pool) :])
        self.hierarchy = hierarchy

    def draw_from(self, source: Source, *, from_mean: bool = False, likely: Mask | bool = False) -> None:
        """Let the sample sets of the source's sampler take their inputs from it. The options are `OutputScaling`'s."""
        self._sources[id(source.sampler)] = source
        self._weighting = {"from_mean": from_mean, "likely": likely}

    def sample_set_of(self, sampler: Sampler, members: Members) -> SampleSet | None:
        """A sample set that these models can continue: it holds them all, and none that is finer."""
        for sample_set in self.sample_sets:
            held = sample_set.accumulators[-1].members
            if sample_set.source.sampler is sampler and held[-1] == members[-1] and set(members) <= set(held):
                return sample_set
        return None

    def grow(self, requests: Sequence[GrowRequest]) -> list[SampleSet]:
        """Evaluate what the requests lack, all in flight together, and return their sample sets."""
        sample_sets = [request.sample_set or self._new_sample_set(request) for request in requests]
        pairs = list(zip(sample_sets, requests, strict=True))
        unseen = [pair for pair in pairs if not self._scaled >= set(pair[1].members)]
        others = [self._request(*pair) for pair in pairs if pair not in unseen]
        self.dispatcher.run(self._run_first(unseen, beside=others) if unseen else others)
        for sample_set in sample_sets:
            self._check_enough_left(sample_set.accumulators[-1])
        return sample_sets

    def stream(self, source: Source, members: Members, serial: int = 0) -> Stream:
        pool, inputs = self.hierarchy.pool, self.hierarchy.inputs
        dimension = max(inputs._dimension_for(pool[model].dimension) for model in members)
        source.sampler.check_dimension(dimension)
        stream = Stream(self.seed, members[-1], source.first_serial + serial, dimension)
        return self.store.follow(stream) if self.store else stream

    def evaluate(
        self, source: Source, stream: Stream, members: Members, old: SampleSize, size: SampleSize
    ) -> list[Outputs]:
        """Take a stream that has no sample set from one size to another, and return the new outputs."""
        arrived: list[Any] = []
        blocks, missing = self._blocks(members, old, size), size.samples - old.samples
        self.dispatcher.run([EvaluationRequest(source, stream, members, blocks, missing, None, arrived.append)])
        self.loose_runs.append((source, stream, members, arrived))
        return arrived

    def _blocks(self, members: Members, old: SampleSize, size: SampleSize) -> Iterator[Block]:
        """The blocks that take a stream from one size to another."""
        most = block_size(len(members), self.layout.size if self._scaled else MOST_UNSKETCHED)
        if not all(self.hierarchy.pool[model].vectorized for model in members):
            most = min(most, _SCALAR_SAMPLES_PER_BLOCK)
        return chain(
            cut(range(old.replicates), range(old.points, size.points), most),
            cut(range(old.replicates, size.replicates), range(size.points), most),
        )

    def initialize(self, firsts: Sequence[tuple[Members, Sequence[Outputs]]]) -> None:
        """Settle the scaling of these groups' models by their first outputs."""
        first, names = [self._first_outputs(*pair) for pair in firsts], [model.name for model in self.hierarchy.pool]
        if self._scaled:
            self.scaling.add_models(first, names)
        else:
            starts = np.array([output.start for output in self.layout.outputs])
            # The bias of open-ended levels is judged from their differences, which must be left as they are.
            aligns = self.hierarchy.max_level is None
            self.scaling = OutputScaling(
                self.matched_statistics(), starts, first, names, aligns=aligns, **self._weighting
            )
        self._scaled = set(self.scaling.centres)

    def _first_outputs(self, members: Members, arrived: Sequence[Outputs]) -> FirstOutputs:
        if not any(outputs.valid.any() for outputs in arrived):
            raise self.too_many_failures(members)
        return FirstOutputs.of(members, arrived)

    def too_many_failures(self, members: Members) -> Exception:
        return self.dispatcher.too_many_failures(max(members, key=self.counters.failed.__getitem__))

    def _new_sample_set(self, request: GrowRequest) -> SampleSet:
        source = self._sources.setdefault(
            id(request.sampler), Source(request.sampler, self.hierarchy.inputs._transform)
        )
        serial = sum(
            sample_set.source is source and sample_set.stream.model == request.members[-1]
            for sample_set in self.sample_sets
        )
        self.sample_sets.append(SampleSet(source, self.stream(source, request.members, serial)))
        return self.sample_sets[-1]

    def _run_first(
        self, unseen: list[tuple[SampleSet, GrowRequest]], beside: list[EvaluationRequest]
    ) -> list[EvaluationRequest]:
        """Run the first samples of new models, settle the scaling by them, and return the requests for the rest."""
        firsts = [FirstSamples(request.members, request.size, lambda: self.dispatcher.outputs) for _, request in unseen]
        whole = [
            EvaluationRequest(
                own.source, own.stream, first.members, first.blocks(), first.missing, None, first.arrived.append
            )
            for (own, _), first in zip(unseen, firsts, strict=True)
        ]
        self.dispatcher.run([*whole, *beside])
        self.initialize([(first.members, list(first.typical())) for first in firsts])
        rest = []
        for (sample_set, request), first in zip(unseen, firsts, strict=True):
            accumulator = self._accumulator(sample_set, request.members)
            accumulator.extend(request.size)
            for outputs in first.summarized():
                accumulator.add(outputs)
            first.arrived.clear()
            self.dispatcher.ordered.subtract(dict.fromkeys(first.members, first.missing))
            blocks = chain(first.postponed, self._blocks(request.members, first.size, request.size))
            rest.append(self._reducing(sample_set, blocks, first.missing + request.size.samples - first.size.samples))
        return rest

    def _accumulator(self, sample_set: SampleSet, members: Members) -> Accumulator:
        if not sample_set.accumulators:
            replicated, reducer = not sample_set.source.sampler.independent, self.scaling.reducer(members)
            values = MOST_KEPT_VALUES * (2 if members[-1] == len(self.hierarchy.pool) - 1 else 1)
            most_kept = None if self.keeps_all else min(MOST_KEPT_SAMPLES, values // (len(members) * self.layout.size))
            sample_set.accumulators.append(Accumulator(members, reducer, replicated=replicated, most_kept=most_kept))
        elif sample_set.accumulators[-1].members != members:
            sample_set.accumulators.append(sample_set.accumulators[-1].narrowed(members))
        return sample_set.accumulators[-1]

    def _request(self, sample_set: SampleSet, request: GrowRequest) -> EvaluationRequest:
        if sample_set.accumulators and sample_set.accumulators[-1].size == request.size:
            return self._reducing(sample_set, iter(()), 0)
        accumulator = self._accumulator(sample_set, request.members)
        old = accumulator.size
        accumulator.extend(request.size)
        blocks = self._blocks(request.members, old, request.size)
        return self._reducing(sample_set, blocks, request.size.samples - old.samples)

    def _reducing(self, sample_set: SampleSet, blocks: Iterator[Block], samples: int) -> EvaluationRequest:
        """Workers reduce the blocks, unless that takes a user's own statistic, which they may be unable to load."""
        accumulator = sample_set.accumulators[-1]
        ours = all(type(statistic).__module__.startswith("uqflow.") for statistic in self.statistics)
        reducer = accumulator.reducer if ours else None
        source, stream = sample_set.source, sample_set.stream
        return EvaluationRequest(source, stream, accumulator.members, blocks, samples, reducer, accumulator.add)

    def _check_enough_left(self, accumulator: Accumulator) -> None:
        if np.count_nonzero(accumulator.moments.count) < 2 and (accumulator.replicated or accumulator.count < 2):
            raise self.too_many_failures(accumulator.members)

    def snapshot(self) -> Snapshot:
        models = [
            (model.name, self.counters.evaluations[index], self.dispatcher.ordered[index], self.counters.failed[index])
            for index, model in enumerate(self.hierarchy.pool)
        ]
        return Snapshot(models, self.spent, self.timed, self.status, self.dispatcher.executor.waiting_for)


def block_size(models: int, outputs: int) -> int:
    """The samples to reduce together: a power of two."""
    values = _VALUES_PER_BLOCK if outputs <= MOST_UNSKETCHED else _FIELD_VALUES_PER_BLOCK
    return max(2 ** (values // models // outputs).bit_length() // 2, SMALL_BLOCK)


@contextmanager
def open_campaign(
    hierarchy: Hierarchy,
    title: str,
    *,
    seed: int | None,
    client: Any,
    store: Any,
    on_failure: str,
    retries: int,
    progress: bool | None,
    statistics: Sequence[Statistic] = (Mean(),),
    options: str = "",
    shown: str = "",
    memory: RunsInMemory | None = None,
) -> Iterator[Campaign]:
    """Check the options that all runs share, and hold the executor and the progress display.

    `options` tells apart, for the store, calls that have the same `title`. The user sees the title, or else
    what is to be `shown`. The `memory` serves where there is no store.
    """
    if on_failure not in ("raise", "skip"):
        raise ValueError(f"on_failure must be 'raise' or 'skip', got {on_failure!r}")
    if progress not in (None, True, False):
        raise TypeError(f"progress must be True, False, or None to show it on a terminal only; got {progress!r}")
    policy = FailurePolicy(on_failure == "skip", whole_number("retries", retries, least=0))
    seed = None if seed is None else whole_number("seed", seed, least=0)
    with ExitStack() as stack:
        executor = stack.enter_context(closing(_executor(client)))
        opened = None if store is None else stack.enter_context(open_store(store, hierarchy.inputs, policy))
        if seed is None and opened:
            seed = opened.first_seed()
        elif seed is None and memory:
            seed = memory.claim_seed()
        campaign = Campaign(
            hierarchy,
            secrets.randbits(32) if seed is None else seed,
            Dispatcher(executor, policy, opened or memory),
            opened,
            statistics,
        )
        campaign.dispatcher.register(hierarchy.pool)
        if opened:
            opened.begin(title, campaign.seed, campaign.snapshot, options, shown)
        stack.enter_context(showing_progress(shown or title, campaign.snapshot, progress))
        try:
            yield campaign
        except KeyboardInterrupt as error:
            interrupt_quietly(error, saved=opened is not None)
            raise


def _executor(client: Any) -> Executor:
    return TableExecutor(client, _executor(client.client)) if isinstance(client, ByHand) else executor_for(client)
