"""Trying a sampler on the models' joint surrogate, where its own runs are too few to show how it converges."""

from __future__ import annotations

import numpy as np

from ..._util.types import Floats
from ...accumulators.accumulator import SampleSize
from ...accumulators.blocks import Block, Outputs, cut
from ...placement.streams import Placement, Source, Stream
from ...record.record import Record, SampleSet
from ...samplers import Sampler
from ...surrogates.components import Sample
from ...surrogates.joint import JointSurrogate
from ...surrogates.runs import Runs
from ...surrogates.space import MOST_INPUTS, Space
from .growth import block_size

_REPLICATES, _LEAST_POINTS, _MOST_POINTS, _MOST_VALUES = 8, 4, 512, 2**24
_MOST_RUNS_OF_A_SET = 512


def tried_on(surrogate: JointSurrogate, sampler: Sampler, real: Record) -> Record:
    """A record like the `real` one, whose only samples are those of the surrogate at the sampler's points."""
    record, members, inputs = (
        Record(real.hierarchy, real.seed, real.statistics),
        surrogate.models,
        real.hierarchy.inputs,
    )
    record.counts, record.layouts = real.counts, real.layouts
    stream = Stream(real.seed, real.truth, 0, min(inputs.dimension, MOST_INPUTS))
    record.sample_sets.append(sample_set := SampleSet(Placement(Source(sampler, inputs._transform), stream)))
    affordable = _MOST_VALUES // (_REPLICATES * len(members) * real.layout.size)
    points = 2 ** (min(max(affordable, _LEAST_POINTS), _MOST_POINTS, sampler.max_points).bit_length() - 1)
    size = SampleSize(1, _REPLICATES * points) if sampler.independent else SampleSize(_REPLICATES, points)
    whole = Block(0, size.replicates, 0, size.points)
    outputs_at = surrogate.drawn(sample_set.placement.points(whole))
    rows = np.arange(whole.size).reshape(size.replicates, size.points)
    for block in cut(range(size.replicates), range(size.points), block_size(len(members), real.layout.size)):
        own = rows[block.first : block.first + block.replicates, block.start : block.start + block.length]
        outputs = Outputs(block, outputs_at(own.ravel()), complete=True)
        if not record.scaled:
            record.scale([(members, [outputs])])
            record.moments(sample_set, members).extend(size, cells=points)
        sample_set.accumulators[-1].add(outputs)
    return record


def surrogate_of_samples(record: Record) -> JointSurrogate:
    """From the first samples of each of the record's sets."""
    found: dict[int, list[tuple[Floats, Floats]]] = {}
    for sample_set in record.sample_sets:
        last = {model: accumulator for accumulator in sample_set.accumulators for model in accumulator.members}
        for model, accumulator in last.items():
            if kept := accumulator.kept():
                first = kept.before(max(_MOST_RUNS_OF_A_SET // kept.block.replicates, 1)) or kept
                values = first.values[accumulator.members.index(model)].T[first.valid]
                found.setdefault(model, []).append((sample_set.placement.points(first.block)[first.valid], values))
    samples = {}
    for model, parts in sorted(found.items()):
        width = min(x.shape[1] for x, _ in parts)
        runs = Runs(np.vstack([x[:, :width] for x, _ in parts]), np.vstack([y for _, y in parts]))
        samples[model] = Sample(runs, np.arange(len(runs)), np.full(len(runs), 1 / len(runs)), 1.0)
    return JointSurrogate(Space(record.hierarchy.inputs), record.layout, samples, record.seed)
