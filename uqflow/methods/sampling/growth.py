"""Bringing groups of models up to their sample sizes: from sizes to requests, and from first outputs to moments."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np

from ..._util.types import Integers, Members
from ...accumulators.accumulator import SampleSize
from ...accumulators.blocks import Block, Outputs, cut
from ...accumulators.representatives import MOST_FOLLOWED_IN_FULL
from ...placement.streams import Placement, Source
from ...record.record import Record, SampleSet
from ...record.request import Request, Rounds
from ...samplers import Sampler
from .first_outputs import SMALL_BLOCK, FirstSamples
from .sample_sizes import least_to_fit

_VALUES_PER_BLOCK, _FIELD_VALUES_PER_BLOCK, _SCALAR_SAMPLES_PER_BLOCK = 2**19, 2**22, 2**10


@dataclass(frozen=True)
class GroupSize:
    """The `size` that `members` are to reach on `sample_set`, or on a new sample set of `sampler`."""

    sampler: Sampler
    members: Members
    size: SampleSize
    sample_set: SampleSet | None = None


Grow = Callable[[Sequence[GroupSize]], Rounds[list[SampleSet]]]


def grow(
    record: Record, groups: Sequence[GroupSize], source: Source | None = None, **weighting: Any
) -> Rounds[list[SampleSet]]:
    """Ask for what the groups lack, all in one round, and return their sample sets.

    New sets take their inputs from `source`, if there is one; `weighting` is then for `OutputScaling`. On a closed
    record each group grows up to its first pending run. If a new one has too few, none grows or is returned.
    """
    sample_sets = [group.sample_set or _new_sample_set(record, group, source) for group in groups]
    if record.closed and not (groups := _as_far_as_stored(record, sample_sets, groups)):
        record.sample_sets[:] = [one for one in record.sample_sets if one.accumulators]
        return []
    pairs = list(zip(sample_sets, groups, strict=True))
    unseen = [pair for pair in pairs if not record.scaled >= set(pair[1].members)]
    requests = [_extension(record, *pair) for pair in pairs if pair not in unseen]
    if unseen:
        requests = yield from _first_outputs(record, unseen, requests, weighting)
    yield requests
    for sample_set in sample_sets:
        last = sample_set.accumulators[-1]
        if np.count_nonzero(last.moments.count) < 2 and (last.replicated or last.count < 2):
            raise record.counts.too_many_failures(last.members)
    return sample_sets


def whole_outputs(record: Record, placement: Placement, members: Members, indices: range) -> Rounds[list[Outputs]]:
    """Ask for a stretch of a placement that has no sample set, and return its blocks."""
    request = Request.of(placement, members, indices, _per_block(record, members))
    yield [request]
    return record.blocks(request)


def block_size(models: int, outputs: int) -> int:
    """The samples to reduce together: a power of two."""
    values = _VALUES_PER_BLOCK if outputs <= MOST_FOLLOWED_IN_FULL else _FIELD_VALUES_PER_BLOCK
    return max(2 ** (values // models // outputs).bit_length() // 2, SMALL_BLOCK)


def _new_sample_set(record: Record, group: GroupSize, source: Source | None) -> SampleSet:
    """The sets of a sampler share one source, and those of one finest model are numbered in turn."""
    alike = [one.placement for one in record.sample_sets if one.sampler is group.sampler]
    source = alike[0].source if alike else source or Source(group.sampler, record.hierarchy.inputs._transform)
    serial = sum(placement.stream.model == group.members[-1] for placement in alike)
    record.sample_sets.append(SampleSet(record.place(source, group.members, serial)))
    return record.sample_sets[-1]


def _first_outputs(
    record: Record, unseen: list[tuple[SampleSet, GroupSize]], beside: list[Request], weighting: Mapping[str, Any]
) -> Rounds[list[Request]]:
    """Ask for the first samples of new models, settle the scaling by them, and return the requests for the rest."""
    firsts = [FirstSamples(record, sample_set.placement, group.members, group.size) for sample_set, group in unseen]
    yield [*(first.request for first in firsts), *beside]
    record.scale([(first.members, list(first.typical())) for first in firsts], **weighting)
    rest = []
    for (sample_set, group), first in zip(unseen, firsts, strict=True):
        record.summarize(sample_set, group.members, group.size, first.summarized())
        record.release(sample_set.placement)
        record.counts.ordered.subtract(dict.fromkeys(first.members, first.missing))
        blocks = chain(first.postponed, _blocks(record, group.members, first.size, group.size))
        rest.append(_into_moments(record, sample_set, blocks, first.missing + group.size.samples - first.size.samples))
    return rest


def _extension(record: Record, sample_set: SampleSet, group: GroupSize) -> Request:
    if sample_set.accumulators and sample_set.accumulators[-1].size == group.size:
        return _into_moments(record, sample_set, (), 0)
    accumulator = record.moments(sample_set, group.members)
    old = accumulator.size
    accumulator.extend(group.size)
    blocks = _blocks(record, group.members, old, group.size)
    return _into_moments(record, sample_set, blocks, group.size.samples - old.samples)


def _into_moments(record: Record, sample_set: SampleSet, blocks: Iterable[Block], samples: int) -> Request:
    """Workers reduce the blocks, unless that takes a user's own statistic, which they may be unable to load."""
    last = sample_set.accumulators[-1]
    ours = all(type(statistic).__module__.startswith("uqflow.") for statistic in record.statistics)
    return Request(
        sample_set.placement, last.members, blocks, samples, into=last, reducer=last.reducer if ours else None
    )


def _blocks(record: Record, members: Members, old: SampleSize, size: SampleSize) -> Iterator[Block]:
    """Those that take a stream from one size to another."""
    most = _per_block(record, members)
    return chain(
        cut(range(old.replicates), range(old.points, size.points), most),
        cut(range(old.replicates, size.replicates), range(size.points), most),
    )


def _per_block(record: Record, members: Members) -> int:
    most = block_size(len(members), record.layout.size if record.scaled else MOST_FOLLOWED_IN_FULL)
    vectorized = all(record.hierarchy.pool[model].vectorized for model in members)
    return most if vectorized else min(most, _SCALAR_SAMPLES_PER_BLOCK)


def _as_far_as_stored(record: Record, sample_sets: Sequence[SampleSet], groups: Sequence[GroupSize]) -> list[GroupSize]:
    """The runs that finish first are no fair sample, so a group ends at its first pending run. Counts the pending."""
    if record.pending:
        return []
    smaller = []
    for sample_set, group in zip(sample_sets, groups, strict=True):
        placement, wanted = sample_set.placement, group.size
        held = sample_set.accumulators[-1].size if sample_set.accumulators else SampleSize()
        if wanted == held:
            smaller.append(group)
            continue
        ends = [record.first_pending(placement, group.members, replicate) for replicate in range(wanted.replicates)]
        record.count_pending(placement, group.members, wanted)
        size = _largest_within(np.minimum.accumulate(ends), held, wanted, independent=group.sampler.independent)
        if size == wanted or held.samples or size.samples >= least_to_fit(len(group.members)):
            smaller.append(replace(group, size=size))
    return smaller if len(smaller) == len(groups) else []


def _largest_within(ends: Integers, held: SampleSize, wanted: SampleSize, *, independent: bool) -> SampleSize:
    """A valid size that contains `held`, if each replicate and all before it have so many points."""
    if ends[-1] >= wanted.points:
        return wanted
    if independent:
        return SampleSize(1, int(ends[0]))
    sizes = [
        SampleSize(replicates, 2 ** min(int(end), wanted.points).bit_length() // 2)
        for replicates, end in enumerate(ends, start=1)
        if replicates >= max(held.replicates, 2) and end >= max(held.points, 1)
    ]
    return max(sizes, key=lambda size: (size.samples, size.replicates), default=held)
