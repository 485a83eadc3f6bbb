"""Sample sets from the runs of Auto's surrogates, for what a comparison says of the models: correlations and levels."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from .._util.types import Floats, Integers, Members
from ..accumulators.accumulator import SampleSize
from ..accumulators.blocks import Block, Outputs
from ..methods.sampling.sample_sizes import LEAST_SAMPLES
from ..placement.streams import Source
from ..record.record import Record, SampleSet
from ..surrogates.components import Sample

_MOST_RUNS_SHARED, _LEAST_THINNED = 1024, 6


def group_by_points(record: Record, samples: Mapping[int, Sample]) -> None:
    """Give the record a set for each group of models that share their points."""
    found = []
    for members, places in _groups(samples):
        places = places[:, thinned(samples[members[-1]].weights[places[-1]])]
        rows = [samples[model].order[own] for model, own in zip(members, places, strict=True)]
        values = np.array([samples[model].runs.whole[own].T for model, own in zip(members, rows, strict=True)])
        outputs = Outputs(Block(0, 1, 0, values.shape[-1]), values, complete=True)
        found.append((members, samples[members[0]].runs.x[rows[0]], outputs))
    if not any(members[-1] == record.truth for members, _, _ in found):
        raise record.counts.too_many_failures(tuple(samples))
    record.scale([(members, [outputs]) for members, _, outputs in found])
    for members, x, outputs in found:
        record.sample_sets.append(sample_set := SampleSet(record.place(Source.at(x), members)))
        record.summarize(sample_set, members, SampleSize(1, len(x)), [outputs])


def thinned(weights: Floats) -> Integers:
    """Which points to keep, each by its weight, for a sample of the inputs' own distribution; all, if they are few."""
    kept = np.flatnonzero(np.diff(np.floor(np.cumsum(np.append(0.5, weights / weights.max())))))
    return kept if len(kept) >= _LEAST_THINNED else np.arange(len(weights))


def _groups(samples: Mapping[int, Sample]) -> list[tuple[Members, Integers]]:
    """The widest first, each with the `(members, points)` places of its points in the models' samples."""
    places_at: defaultdict[tuple[bytes, int], dict[int, int]] = defaultdict(dict)
    for model, sample in sorted(samples.items()):
        occurrences: Counter[bytes] = Counter()  # discrete inputs repeat their points
        for place in np.flatnonzero(sample.order < len(sample.runs.whole))[:_MOST_RUNS_SHARED]:
            point = sample.runs.x[sample.order[place]].tobytes()
            occurrences[point] += 1
            places_at[point, occurrences[point]][model] = place
    groups: defaultdict[Members, list[list[int]]] = defaultdict(list)
    for places in places_at.values():
        groups[tuple(places)].append(list(places.values()))
    large = [members for members in groups if len(groups[members]) >= LEAST_SAMPLES]
    return [(members, np.transpose(groups[members])) for members in sorted(large, key=len, reverse=True)]
