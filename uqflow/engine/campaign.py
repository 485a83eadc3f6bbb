"""The samples of one run or one comparison, and how more are got."""

from __future__ import annotations

import math
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from .._util.checks import whole_number
from .._util.formatting import with_error
from .._util.types import Floats, Members
from ..accumulators.accumulator import Accumulator, SampleSize
from ..accumulators.blocks import Block, Outputs, cut
from ..accumulators.scaling import FirstOutputs, OutputScaling
from ..execution.calling import FailurePolicy
from ..execution.counters import Snapshot
from ..execution.dispatch import Dispatcher
from ..execution.executor import Executor, executor_for
from ..execution.requests import EvaluationRequest
from ..execution.streams import Source, Stream
from ..manual.by_hand import ByHand
from ..manual.executor import TableExecutor
from ..problem import Hierarchy
from ..reporting.progress import showing_progress
from ..reporting.reportable import Reportable
from ..samplers import Sampler
from ..statistics import Mean, Statistic
from ..store.writer import Store, open_store

# Features are measured from a typical output, so a model's first samples come back whole. These are few.
_FIRST_OUTPUTS = 4096
_VALUES_PER_BLOCK, _SCALAR_SAMPLES_PER_BLOCK = 2**19, 2**10


@dataclass(eq=False)
class SampleSet:
    """A stream in use. Its last accumulator is the one that grows; earlier ones hold models that were dropped since."""

    source: Source
    stream: Stream
    accumulators: list[Accumulator] = field(default_factory=list)
    smoothed: Accumulator | None = None


@dataclass(frozen=True)
class GrowRequest:
    """Bring `members` up to `size` on `sample_set`, or on a new sample set of `sampler`."""

    sampler: Sampler
    members: Members
    size: SampleSize
    sample_set: SampleSet | None = None


class Campaign:
    def __init__(
        self, hierarchy: Hierarchy, seed: int, dispatcher: Dispatcher, store: Store | None, statistic: Statistic
    ) -> None:
        self.store = store
        self.hierarchy = hierarchy
        self.seed = seed
        self.dispatcher = dispatcher
        self.counters = dispatcher.counters
        self.sample_sets: list[SampleSet] = []
        # The bias of open-ended levels is judged from their differences, which must be left as they are.
        self.scaling = OutputScaling(statistic, aligns=hierarchy.max_level is None)
        self.stratify: Callable[[GrowRequest], SampleSet] | None = None
        """Fills requests in place of `grow`, if the truth is sampled within strata."""
        self.sampling = ""
        """How the inputs are sampled, in words, if that is not as they are."""
        self.status = ""
        """The latest estimate in words, for the progress display."""
        self.history: dict[float, tuple[Floats, Floats]] = {}
        """The value and its standard error after each round, by the cost spent."""
        self._sources: dict[int, Source] = {}

    @property
    def centres(self) -> dict[int, Floats]:
        return self.scaling.centres

    @property
    def unit(self) -> Floats:
        return self.scaling.unit

    @property
    def output_names(self) -> tuple[str, ...]:
        declared = [model.outputs for model in self.hierarchy.pool if model.outputs]
        return tuple(declared[-1]) if declared else tuple(f"y{index}" for index in range(self.dispatcher.outputs))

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

    def keep(self, outcome: Reportable) -> None:
        """Save the outcome in the store, if there is one, once the campaign is closed."""
        if self.store:
            self.store.keep(outcome._kind, outcome._json())

    def extend(self, hierarchy: Hierarchy) -> None:
        """Go on with the same open-ended hierarchy, built to a finer level."""
        self.dispatcher.register(hierarchy.pool[len(self.hierarchy.pool) :])
        self.hierarchy = hierarchy

    def draw_from(self, source: Source) -> None:
        """Let the sample sets of the source's sampler take their inputs from it."""
        self._sources[id(source.sampler)] = source

    def sample_set_of(self, sampler: Sampler, members: Members) -> SampleSet | None:
        """A sample set that these models can continue: it holds them all, and none that is finer."""
        for sample_set in self.sample_sets:
            held = sample_set.accumulators[-1].members
            if sample_set.source.sampler is sampler and held[-1] == members[-1] and set(members) <= set(held):
                return sample_set
        return None

    def grow(self, requests: Sequence[GrowRequest]) -> list[SampleSet]:
        """Evaluate what the requests lack, all in flight together, and return their sample sets."""
        if self.stratify:
            return list(map(self.stratify, requests))
        sample_sets = [request.sample_set or self._new_sample_set(request) for request in requests]
        unseen = [
            (sample_set, request)
            for sample_set, request in zip(sample_sets, requests, strict=True)
            if not self.centres.keys() >= set(request.members)
        ]
        if unseen:
            later = [(t, r) for t, r in zip(sample_sets, requests, strict=True) if (t, r) not in unseen]
            self._run_first(unseen, [self._order(sample_set, request) for sample_set, request in later])
        self.dispatcher.run(
            [self._order(sample_set, request) for sample_set, request in zip(sample_sets, requests, strict=True)]
        )
        for sample_set in sample_sets:
            self._check_enough_left(sample_set.accumulators[-1])
        return sample_sets

    def stream(self, source: Source, members: Members, serial: int = 0) -> Stream:
        pool, inputs = self.hierarchy.pool, self.hierarchy.inputs
        dimension = max(pool[model].dimension or inputs.dimension for model in members)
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
        return arrived

    def _blocks(self, members: Members, old: SampleSize, size: SampleSize) -> Iterator[Block]:
        """The blocks that take a stream from one size to another."""
        most = 2 ** max((_VALUES_PER_BLOCK // len(members) // (len(self.unit) or 128)).bit_length() - 1, 6)
        if not all(self.hierarchy.pool[model].vectorized for model in members):
            most = min(most, _SCALAR_SAMPLES_PER_BLOCK)
        return chain(
            cut(range(old.replicates), range(old.points, size.points), most),
            cut(range(old.replicates, size.replicates), range(size.points), most),
        )

    def initialize(self, firsts: Sequence[tuple[Members, Sequence[Outputs]]]) -> None:
        """Settle the scaling by the first outputs of these groups."""
        first_outputs: list[FirstOutputs] = []
        for members, arrived in firsts:
            values = np.concatenate([outputs.values for outputs in arrived], axis=-1)
            valid = np.asarray(~np.isnan(values).any(axis=(0, 1)))
            if not valid.any():
                raise self.too_many_failures(members)
            weights = [outputs.weights for outputs in arrived if outputs.weights is not None]
            first_outputs.append((members, values[..., valid], np.concatenate(weights)[valid] if weights else None))
        self.scaling.initialize(first_outputs, self.hierarchy.pool)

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

    def _run_first(self, unseen: list[tuple[SampleSet, GrowRequest]], beside: list[EvaluationRequest]) -> None:
        """Run the first samples of new models, and settle the scaling by them."""
        orders, arrivals = [], []
        for sample_set, request in unseen:
            size = request.size
            while size.samples > _FIRST_OUTPUTS and size.points > 1:
                size = SampleSize(size.replicates, 2 ** ((size.points - 1).bit_length() - 1))
            arrived: list[Any] = []
            blocks = cut(range(size.replicates), range(size.points), _FIRST_OUTPUTS)
            orders.append(
                EvaluationRequest(
                    sample_set.source, sample_set.stream, request.members, blocks, size.samples, None, arrived.append
                )
            )
            arrivals.append((sample_set, request.members, size, arrived))
        self.dispatcher.run([*orders, *beside])
        self.initialize([(members, arrived) for _, members, _, arrived in arrivals])
        for sample_set, members, size, arrived in arrivals:
            accumulator = self._accumulator(sample_set, members)
            accumulator.extend(size)
            for outputs in arrived:
                accumulator.add(outputs)

    def _accumulator(self, sample_set: SampleSet, members: Members) -> Accumulator:
        if not sample_set.accumulators:
            replicated = not sample_set.source.sampler.independent
            sample_set.accumulators.append(Accumulator(members, self.scaling.reduction(members), replicated=replicated))
        elif sample_set.accumulators[-1].members != members:
            sample_set.accumulators.append(sample_set.accumulators[-1].narrowed(members))
        return sample_set.accumulators[-1]

    def _order(self, sample_set: SampleSet, request: GrowRequest) -> EvaluationRequest:
        size = request.size
        if sample_set.accumulators and sample_set.accumulators[-1].size == size:
            return EvaluationRequest(
                sample_set.source, sample_set.stream, request.members, iter(()), 0, None, lambda _: None
            )
        accumulator = self._accumulator(sample_set, request.members)
        old = accumulator.size
        accumulator.extend(size)
        blocks, missing = self._blocks(request.members, old, size), size.samples - old.samples
        return EvaluationRequest(
            sample_set.source,
            sample_set.stream,
            request.members,
            blocks,
            missing,
            accumulator.reduction,
            accumulator.add,
        )

    def _check_enough_left(self, accumulator: Accumulator) -> None:
        if np.count_nonzero(accumulator.moments.count) < 2 and (accumulator.replicated or accumulator.count < 2):
            raise self.too_many_failures(accumulator.members)

    def snapshot(self) -> Snapshot:
        models = [
            (model.name, self.counters.evaluations[index], self.dispatcher.ordered[index], self.counters.failed[index])
            for index, model in enumerate(self.hierarchy.pool)
        ]
        return Snapshot(models, self.spent, self.timed, self.status, self.dispatcher.executor.waiting_for)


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
    statistic: Statistic = Mean(),  # noqa: B008 (immutable)
    options: str = "",
) -> Iterator[Campaign]:
    """Check the options that all runs share, and hold the executor and the progress display.

    `options` tells apart, for the store, calls that have the same `title`.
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
        campaign = Campaign(
            hierarchy,
            secrets.randbits(32) if seed is None else seed,
            Dispatcher(executor, policy, opened),
            opened,
            statistic,
        )
        campaign.dispatcher.register(hierarchy.pool)
        if opened:
            opened.begin(title, campaign.seed, campaign.snapshot, options)
        stack.enter_context(showing_progress(title, campaign.snapshot, progress))
        yield campaign


def _executor(client: Any) -> Executor:
    return TableExecutor(client, _executor(client.client)) if isinstance(client, ByHand) else executor_for(client)
