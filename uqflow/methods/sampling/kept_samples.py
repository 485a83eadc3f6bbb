"""The distribution that a study by sampling leaves behind: its samples, and the design that weighs them.

A later question replays the samples through the same accumulators, with the weights fitted anew to its statistic.

With C_gm the `(outputs, outputs)` sample covariance of model m in group g, and w_gm its `(outputs,)` weights,

    cdf(t)          = 1 - the estimate of P(y > t),  sorted so that it rises with t
    covariance_ij   = Σ_g Σ_m C_gm,ij (w_gm,i + w_gm,j)/2,  moved to the nearest semidefinite matrix
    its stderr_ij²  = scatter_ij √(k_i k_j),   with the widening k_i = max(v_i / scatter_ii, 1)

where `scatter` is the variance that batches of samples show, and v_i is the error variance of output i's variance.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ... import schema
from ..._util.json import saved_as
from ..._util.types import Floats, Integers, Members
from ...accumulators.accumulator import Accumulator, SampleSize
from ...accumulators.blocks import Block, Outputs, cut
from ...accumulators.scaling import FirstOutputs, OutputScaling
from ...accumulators.stratified import Strata, StratifiedAccumulator
from ...allocation.design import SavedDesign
from ...errors import warn_of
from ...inference.covariance_matrix import MOST_BATCHES, weighted_covariance
from ...inference.estimate import Estimate, difference_of, with_mesh
from ...inference.estimation import Inference, RunningEstimate
from ...inference.meshes import Meshes
from ...problem.outputs import OutputLayout
from ...statistics import Probability, Statistic, Variance
from ...statistics.moments import nearest_semidefinite
from .estimates import by_statistic, in_users_units, of_parts, rows_of, stacked
from .growth import block_size
from .warnings import Labels, beyond_the_samples, statistic_warnings

_MOST_ESTIMANDS_AT_ONCE, _MOST_VALUES_AT_ONCE = 256, 2**22
_MOST_FIRST_SAMPLES, _JACKKNIFE_PARTS = 4096, 16


@saved_as(schema.KeptGroupForm)
@dataclass(frozen=True, eq=False)
class KeptGroup:
    """The `(models, outputs, samples)` values of the first points of each replicate, with NaN where a model failed."""

    members: Members
    replicates: int
    values: Floats
    weights: Floats | None = None
    strata: Strata | None = None

    @classmethod
    def of(cls, accumulator: Accumulator) -> KeptGroup | None:
        """`None` if it has kept too little for an error bar."""
        if (kept := accumulator.kept()) is None:
            return None
        independent = kept.block.replicates if accumulator.replicated else kept.block.size
        if np.count_nonzero(kept.valid.reshape(independent, -1).any(axis=1)) < 2:
            return None
        strata = accumulator.strata if isinstance(accumulator, StratifiedAccumulator) else None
        return cls(accumulator.members, kept.block.replicates, kept.values, kept.weights, strata)

    @property
    def outputs(self) -> Outputs:
        block = Block(0, self.replicates, 0, self.values.shape[-1] // self.replicates)
        return Outputs(block, self.values, not np.isnan(self.values[:, 0]).any(), self.weights)

    def first_outputs(self) -> FirstOutputs:
        outputs = self.outputs
        most = int(np.clip(_MOST_VALUES_AT_ONCE // self.values[..., 0].size, 16, _MOST_FIRST_SAMPLES))
        first = np.flatnonzero(outputs.valid)[:most]
        return FirstOutputs(
            self.members, self.values[..., first], None if self.weights is None else self.weights[first]
        )

    def accumulated(self, scaling: OutputScaling, *, replicated: bool) -> Accumulator:
        reducer, outputs = scaling.reducer(self.members), self.outputs
        if self.strata:
            return StratifiedAccumulator(self.members, reducer, self.values, self.strata)
        keeps_all = any(statistic._tail for statistic in scaling.statistics)
        accumulator = Accumulator(self.members, reducer, replicated=replicated, most_kept=None if keeps_all else 0)
        accumulator.extend(SampleSize(self.replicates, outputs.block.length))
        most = block_size(len(self.members) * len(scaling.statistics), self.values.shape[1])
        for block in cut(range(self.replicates), range(outputs.block.length), most):
            accumulator.add(outputs.part(block))
        return accumulator

    def without(self, part: int, parts: int) -> KeptGroup:
        """Without one in so many `parts` of its replicates, or of its independent samples."""
        samples = self.values.shape[-1]
        each = samples // self.replicates if self.replicates > 1 else 1
        kept = np.arange(samples) // each % parts != part
        if self.replicates == 1 and self.weights is None:  # as failures, so that the rest keep their folds and cells
            return replace(self, values=np.where(kept, self.values, np.nan))
        weights, replicates = None if self.weights is None else self.weights[kept], kept.sum() // each
        return replace(
            self, values=self.values[..., kept], weights=weights, replicates=min(int(replicates), self.replicates)
        )

    @property
    def shares(self) -> Floats:
        """Each sample's weight in the group's means; zero if it failed."""
        valid = self.outputs.valid
        if self.strata is None:
            return valid * (1 if self.weights is None else self.weights) / valid.sum()
        cells, of_cells = self.strata.cells, self.strata.weights
        weights = valid * (of_cells / np.maximum(np.bincount(cells, valid, len(of_cells)), 1))[cells]
        return weights / weights.sum()


@saved_as(schema.KeptSamplesForm, lineages="nested_groups")
@dataclass(frozen=True, eq=False, kw_only=True)
class KeptSamples:
    """`nested_groups` holds the groups of each stream, widest first. The design's are the last of those in `used`.

    `declared_means` is `(known, outputs)`. Every answer repeats the `caveats`. Other fields are as in `Inference`.
    """

    nested_groups: tuple[tuple[KeptGroup, ...], ...]
    design: SavedDesign
    used: tuple[int, ...]
    layout: OutputLayout
    replicated: bool
    self_similar: bool
    open_ended: bool
    rescales: bool
    stopping_inflation: float
    declared_means: Floats
    caveats: tuple[str, ...]
    meshes: Meshes | None = None

    @classmethod
    def of(
        cls, current: RunningEstimate, layout: OutputLayout, meshes: Meshes | None, *, caveats: Sequence[str]
    ) -> KeptSamples | None:
        """`None` if the outputs are too large for a few samples of each group to be kept."""
        inference = current.inference
        kept = {one: KeptGroup.of(one) for nested in inference.nested_groups for one in nested}
        groups = [kept[accumulator] for accumulator in current.accumulators]
        if not all(groups):
            return None
        nested_groups = [
            own for nested in inference.nested_groups if (own := tuple(filter(None, map(kept.get, nested))))
        ]
        have, made = (
            sum(group.values.shape[-1] for group in groups if group),
            sum(one.size.samples for one in current.accumulators),
        )
        partial = (
            f"the run was too large to keep all its samples, so this answer rests on {have:,} of {made:,}, as its "
            "error bar shows; to use them all, name the statistic in the run's statistic="
        )
        means = [inference.declared_means[model] for model in current.design.known]
        return cls(
            nested_groups=tuple(nested_groups),
            design=SavedDesign.of(current.design),
            used=tuple([nested[-1] for nested in nested_groups].index(group) for group in groups if group),
            layout=layout,
            replicated=inference.replicated,
            self_similar=inference.self_similar,
            open_ended=bool(meshes and meshes.open_ended),
            meshes=meshes,
            rescales=inference.rescales,
            stopping_inflation=float(inference.stopping_inflation),
            declared_means=np.reshape(means, (len(means), layout.size)),
            caveats=(*caveats, *[partial] * (have < made)),
        )

    def estimate(self, statistic: Statistic, outputs: slice) -> Estimate:
        estimate, warnings = self.assess(statistic, outputs)
        warn_of(warnings)
        return estimate

    def assess(self, statistic: Statistic, outputs: slice) -> tuple[Estimate, list[str]]:
        """The estimate, and what to warn of."""
        if statistic._between_outputs:
            return self.covariance(outputs), list(self.caveats)
        labels, parts, warnings = Labels(self.layout, outputs), [], list(self.caveats)
        for current, found in self._replay(statistic._parts(), outputs):
            parts.append(found)
            warnings += statistic_warnings(current, found, labels)
        return by_statistic([statistic], stacked(parts))[0], list(dict.fromkeys(warnings))

    def cdf(self, thresholds: Floats, outputs: slice) -> Estimate:
        rising, ranks = np.unique(thresholds, return_inverse=True)
        events = [Probability(above=threshold) for threshold in rising.clip(-np.finfo(float).max, np.finfo(float).max)]
        own = self if self.open_ended else replace(self, meshes=None)
        above = stacked([found for _, found in own._replay(events, outputs)])
        truth = [group.values[-1, outputs] for *_, group in self.nested_groups if group.members[-1] == self._truth]
        lowest, highest = (
            np.min([np.nanmin(own, axis=1) for own in truth], 0),
            np.max([np.nanmax(own, axis=1) for own in truth], 0),
        )
        finite = rising[np.isfinite(rising), None]
        outside = ((finite < lowest) | (finite >= highest)) & (lowest < highest)
        warn_of([*self.caveats, *beyond_the_samples(outside, Labels(self.layout, outputs))])
        # Weights of either sign can leave the estimates out of order. Sorting them never adds to their error.
        stderr = above.stderr * np.isfinite(rising)[:, None]
        below = replace(above, value=np.sort(1 - above.value, axis=0), stderr=stderr, limits=(0.0, 1.0))
        return rows_of(with_mesh(below, above.mesh and above.mesh.scaled(-1)), ranks)

    def difference(self, statistic: Statistic, outputs: slice, other: Self, others: slice) -> Estimate:
        """Both are outputs of these samples. The error is the jackknife's, with a part of every group left out."""
        first, second = (self.estimate(statistic, own) for own in (outputs, others))
        groups = [self.nested_groups[index][-1] for index in self.used]
        sizes = [one.replicates if self.replicated else int(one.outputs.valid.sum()) for one in groups]
        parts, stderr = (
            min(_JACKKNIFE_PARTS, *sizes) if self.replicated else _JACKKNIFE_PARTS,
            first.stderr + second.stderr,
        )
        if min(sizes) > 2:
            found = [self._without(part, parts)._difference(statistic, outputs, others) for part in range(parts)]
            differs = np.sqrt(parts - 1) * np.std(found, axis=0)
            if statistic._limits:  # no sample may have fallen between the two events
                differs = np.hypot(differs, np.fmin(1 / min(one.values.shape[-1] for one in groups), stderr / 2))
            stderr = np.where(np.isfinite(stderr), np.fmin(differs, stderr), stderr)
        freedom = np.minimum(np.minimum(first.freedom, second.freedom), parts - 1)
        return difference_of(first, second, stderr, freedom)

    def _without(self, part: int, parts: int) -> KeptSamples:
        nested_groups = tuple(tuple(one.without(part, parts) for one in own) for own in self.nested_groups)
        return replace(self, nested_groups=nested_groups)

    def _difference(self, statistic: Statistic, outputs: slice, others: slice) -> Floats:
        sides = (stacked([found for _, found in self._replay(statistic._parts(), own)]) for own in (outputs, others))
        return np.subtract(*(statistic._joined(side.value) for side in sides))

    def covariance(self, outputs: slice) -> Estimate:
        """Its error bars are widened so that, on the diagonal, they are no less than those of the variances."""
        own = replace(self._narrowed(outputs), rescales=False)
        current, parts = own._assess([Variance()], Labels(self.layout, outputs).starts)
        variances, scaling = rows_of(parts, 0), current.inference.scaling
        value, scatter = np.zeros((2, *[len(scaling.unit)] * 2))
        for term, index in zip(current.combination.terms, self.used, strict=True):
            group = own.nested_groups[index][-1]
            values = group.values[term.linearization.columns(term.members)] / scaling.unit[:, None]
            # A known mean's weight is on its model's output, not on its products.
            weights = term.weights[scaling.selection.nearest] * ~np.isin(term.members, self.design.known)
            share, variance = weighted_covariance(values, group.shares, weights, group.replicates)
            value, scatter = value + share, scatter + variance
        plain = np.diag(scatter)
        widening = np.maximum(np.divide(current.outputs.variance, plain, out=np.ones_like(plain), where=plain > 0), 1)
        with np.errstate(over="ignore", invalid="ignore"):
            unit = np.outer(scaling.unit, scaling.unit)
            stderr = np.sqrt(scatter * np.sqrt(np.outer(widening, widening))) * unit
            freedom = np.minimum.outer(variances.freedom, variances.freedom).clip(max=MOST_BATCHES - 1)
            estimate = Estimate(nearest_semidefinite(value) * unit, stderr, freedom, None)
            return with_mesh(estimate, variances.mesh and variances.mesh.of_covariance())

    @property
    def known_meshes(self) -> Meshes | None:
        """Earlier releases saved only that levels were open-ended."""
        halving = Meshes(tuple(0.5**level for level in range(self._truth + 1)), open_ended=True)
        return self.meshes or (halving if self.open_ended else None)

    @property
    def _truth(self) -> int:
        return max(nested[0].members[-1] for nested in self.nested_groups)

    def _narrowed(self, outputs: slice) -> KeptSamples:
        nested_groups = tuple(
            tuple(replace(one, values=one.values[:, outputs]) for one in own) for own in self.nested_groups
        )
        return replace(self, nested_groups=nested_groups, declared_means=self.declared_means[:, outputs])

    def _replay(self, parts: Sequence[Statistic], outputs: slice) -> Iterator[tuple[RunningEstimate, Estimate]]:
        own, starts = self._narrowed(outputs), Labels(self.layout, outputs).starts
        size = own.declared_means.shape[1]
        together = max(min(_MOST_ESTIMANDS_AT_ONCE // min(size, 32), _MOST_VALUES_AT_ONCE // 64 // size), 1)
        for first in range(0, len(parts), together):
            yield own._assess(parts[first : first + together], starts)

    def _assess(self, parts: Sequence[Statistic], starts: Integers) -> tuple[RunningEstimate, Estimate]:
        first = [nested[0].first_outputs() for nested in self.nested_groups]
        names = [str(model) for model in range(self._truth + 1)]
        meshes = self.known_meshes
        scaling = OutputScaling(
            parts, starts, first, names, aligns=not meshes, one_centre=bool(meshes and meshes.indices)
        )
        nested_groups = [
            [group.accumulated(scaling, replicated=self.replicated) for group in own] for own in self.nested_groups
        ]
        inference = Inference(
            scaling,
            nested_groups,
            max((own[0] for own in nested_groups), key=lambda one: (one.members[-1], len(one.members), one.count)),
            self.replicated,
            self.self_similar,
            dict(zip(self.design.known, self.declared_means, strict=True)),
            self.rescales,
            stopping_inflation=self.stopping_inflation,
        )
        current = inference.assess(self.design.restored(), [nested_groups[index][-1] for index in self.used])
        return current, in_users_units(of_parts(current, meshes), inference.all_estimands.unit)
