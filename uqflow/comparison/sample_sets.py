"""Sample sets that sampling did not make: from the runs of Auto's surrogates, and from a surrogate of the models.

That surrogate is linear in the `(models, outputs, runs)` values y, whose mean over the runs is μ:

    g(x) = μ + Σ_i λ_i(x) (y_i - μ),   with the `(points, runs)` weights λ(x) = κ (k(x) + e_J)

k(x) has each run's weight in a Gaussian process's prediction, and e_J the same in the centred residual of a run J that
is drawn at random for each point. The factor κ keeps the spread of the truth's first principal component.
"""

from __future__ import annotations

import copy
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from .._util.types import Floats, Members
from ..accumulators.accumulator import SampleSize
from ..accumulators.blocks import Block, Outputs, cut
from ..methods.sampling.growth import block_size
from ..methods.sampling.sample_sizes import LEAST_SAMPLES
from ..placement.streams import Source
from ..record.record import Record, SampleSet
from ..samplers import Sampler
from ..surrogates.base import Regressors
from ..surrogates.blend import LEAST_RUNS
from ..surrogates.gaussian_process import GaussianProcess, squared_exponential
from ..surrogates.hierarchy import Space

_MOST_RUNS_SHARED, _MOST_RUNS_FITTED, _MOST_OUTPUTS_FITTED = 1024, 64, 256
_REPLICATES, _LEAST_POINTS, _MOST_POINTS, _MOST_VALUES = 4, 8, 128, 2**24


def group_by_points(record: Record, runs: Mapping[int, tuple[Floats, Floats]]) -> None:
    """From each model's `(n, width)` inputs and `(n, outputs)` values, a set for each group that shares its points."""
    rows_at: defaultdict[tuple[bytes, int], dict[int, int]] = defaultdict(dict)
    for model, (x, _) in sorted(runs.items()):
        occurrences: defaultdict[bytes, int] = defaultdict(int)  # discrete inputs repeat their points
        for row, point in enumerate(map(np.ndarray.tobytes, x[:_MOST_RUNS_SHARED])):
            occurrences[point] += 1
            rows_at[point, occurrences[point]][model] = row
    groups: defaultdict[Members, list[list[int]]] = defaultdict(list)
    for rows in rows_at.values():
        groups[tuple(rows)].append(list(rows.values()))
    found = []
    for members in sorted((group for group in groups if len(groups[group]) >= LEAST_SAMPLES), key=len, reverse=True):
        by_model = np.transpose(groups[members])
        values = np.array([runs[model][1][rows].T for model, rows in zip(members, by_model, strict=True)])
        outputs = Outputs(Block(0, 1, 0, values.shape[-1]), values, complete=True)
        found.append((members, runs[members[0]][0][by_model[0]], outputs))
    if not any(members[-1] == record.truth for members, _, _ in found):
        raise record.counts.too_many_failures(tuple(runs))
    record.scale([(members, [outputs]) for members, _, outputs in found])
    for members, x, outputs in found:
        record.sample_sets.append(sample_set := SampleSet(record.place(Source.at(x), members)))
        record.summarize(sample_set, members, SampleSize(1, len(x)), [outputs])


class PilotSurrogate:
    """All models at any inputs, at no cost: a Gaussian process of their runs, plus a random one of its residuals.

    One process serves every model and output, so their differences and their correlations are kept. What it cannot
    explain is noise, which no sampler integrates faster than a random one.
    """

    def __init__(self, record: Record, members: Members, x: Floats, values: Floats) -> None:
        """`values` is `(models, outputs, runs)`."""
        self._record, self._members, self._space = record, members, Space(record.hierarchy.inputs)
        self._mean = values.mean(axis=-1, keepdims=True)
        self._deviations, self._leading = values - self._mean, _leading_scores(values[-1])
        # The truth sets the lengths. The fit is linear in its values, so unit vectors give the weight of each run.
        columns = np.column_stack([1e3 * self._leading, np.eye(len(x))])
        process = GaussianProcess(self._regressors(x), columns, squared_exponential)
        self._predict = process.predictor(columns[None])
        self._residuals = process.residuals[:, 1:] - process.residuals[:, 1:].mean(axis=0)

    @classmethod
    def of(cls, record: Record) -> PilotSurrogate | None:
        """From the truth's set with the most models, if that has enough runs which vary."""
        truth = record.truth
        of_truth = [one for one in record.sample_sets if one.accumulators[0].members[-1] == truth]
        widest = max(of_truth, key=lambda one: len(one.accumulators[0].members))
        if (kept := widest.accumulators[0].kept()) is None:
            return None
        x = widest.placement.points(kept.block)
        rows = np.flatnonzero(kept.valid)[:_MOST_RUNS_FITTED]
        if len(rows) < LEAST_RUNS:
            return None
        try:
            return cls(record, widest.accumulators[0].members, x[rows], kept.values[..., rows])
        except np.linalg.LinAlgError:
            return None

    def sampled_by(self, sampler: Sampler) -> Record:
        """A copy of the record whose only samples are those of the surrogate, at this sampler's points."""
        record, members = copy.copy(self._record), self._members
        source = Source(sampler, record.hierarchy.inputs._transform)
        record.sample_sets = [sample_set := SampleSet(record.place(source, members))]
        affordable = _MOST_VALUES // (_REPLICATES * self._mean.size)
        most = min(max(affordable, _LEAST_POINTS), _MOST_POINTS, sampler.max_points)
        size = SampleSize(_REPLICATES, 2 ** (most.bit_length() - 1))
        whole = Block(0, size.replicates, 0, size.points)
        weights = self._weights(sample_set.placement.points(whole))
        accumulator = record.moments(sample_set, members)
        accumulator.extend(size)
        for block in cut(range(size.replicates), range(size.points), block_size(len(members), record.layout.size)):
            own = Outputs(whole, weights.T[None], complete=True).part(block).values[0]
            accumulator.add(Outputs(block, self._mean + self._deviations @ own, complete=True))
        return record

    def _weights(self, x: Floats) -> Floats:
        """`(points, runs)`, scaled so that the truth keeps its spread."""
        drawn = np.random.default_rng(self._record.seed).integers(len(self._residuals), size=len(x))
        weights = self._predict(self._regressors(x))[0][:, 1:] + self._residuals[drawn]
        spread = (weights @ self._leading).std()
        return weights * (self._leading.std(ddof=1) / spread if spread else 1)

    def _regressors(self, x: Floats) -> Regressors:
        return Regressors(self._space(x), np.zeros((len(x), 1 + len(self._leading), 0)))


def _leading_scores(values: Floats) -> Floats:
    """Those of the first principal component of `(outputs, runs)` values, with each output in its own spread."""
    deviations = values[:: len(values) // _MOST_OUTPUTS_FITTED + 1]
    deviations = deviations - deviations.mean(axis=1, keepdims=True)
    reach = np.abs(deviations).max(axis=1, keepdims=True)
    scores = np.linalg.svd(deviations / np.where(reach > 0, reach, 1), full_matrices=False)[2][0]
    return scores - scores.mean()
