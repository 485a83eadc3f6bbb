"""The error of the mesh from samples: the steps between meshes that ran at the same points.

With several directions of refinement, each index α of a downward-closed set has a mixed difference Δ_α, and the bias
is the sum of those outside the set. Along the axis of direction i they are extrapolated as any meshes are, which also
gives the ratio ρ_i by which they shrink. Every other index outside lies beyond just one β in the set: one that is the
last of its row in some direction i, and at most 1 in every later direction. Those beyond it add up to

    Δ_β ρ_i/(1 - ρ_i) Π_(j > i, β_j = 1) 1/(1 - ρ_j)

That holds if mixed differences shrink in each direction. They do not where the coarser of two directions sets the
error, and then lie along a ridge that the edge of the set does not show. So until two directions have been seen to
shrink at their last full square of indices, the bias also has a bound from the sums over that square's outer shells.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations

import numpy as np

from .. import schema, tuning
from .._util.json import saved_as
from .._util.types import Floats
from ..accumulators.accumulator import Accumulator
from ..allocation.design import Design, mixed_differences, telescope
from ..problem import Hierarchy
from ..problem.meshes import Index, ladder, moved
from .estimation import Inference, RunningEstimate
from .extrapolation import MeshError, Verdict, basis, extrapolate


@dataclass(frozen=True)
class Remainder:
    """A part of the bias, which lies beyond one of the design's groups in one `direction`.

    `noise` has, by group, the standard error that the group's samples give it.
    """

    group: int
    direction: int
    error: MeshError
    noise: dict[int, Floats]
    ridge: Index = ()
    """The index that the set must reach, if this part lies along a ridge."""


@saved_as(schema.MeshesForm)
@dataclass(frozen=True)
class Meshes:
    """Each model of the pool has one of the `sizes`, which is 0 if it is no mesh; or else one of the `indices`."""

    sizes: tuple[float, ...]
    indices: tuple[Index, ...] = ()
    open_ended: bool = False

    @classmethod
    def of(cls, hierarchy: Hierarchy) -> Meshes | None:
        sizes, open_ended = hierarchy._mesh_sizes, hierarchy.max_level is not None
        return cls(sizes, hierarchy._indices, open_ended) if open_ended or sizes[-1] else None

    def levels(self, inference: Inference) -> RunningEstimate | None:
        """The plain sum of their differences, if the samples have them."""
        if self.open_ended:
            design = mixed_differences(self.indices) if self.indices else telescope(range(inference.truth + 1))
            return assess_differences(inference, design)
        models = ladder(self.sizes, lambda *pair: bool(_holding(inference, pair)))
        return assess_differences(inference, telescope(models), shared=True) if len(models) > 1 else None

    def error(self, inference: Inference) -> MeshError:
        """Of every output's estimands."""
        if levels := self.levels(inference):
            return self.total(list(self.remainders(levels)))
        return self.total([Remainder(0, 0, MeshError.unknown((len(inference.all_estimands),)), {})])

    def total(self, remainders: list[Remainder]) -> MeshError:
        error = remainders[0].error
        if len(remainders) > 1:
            shifts, errors, orders, verdicts = (
                np.array([getattr(part.error, name) for part in remainders])
                for name in ("shift", "stderr", "order", "verdict")
            )
            error = MeshError(shifts.sum(axis=0), np.hypot.reduce(errors), orders.min(axis=0), verdicts.max(axis=0))
        # The truth of open-ended levels is their limit, so an interval must allow for a bias that is unknown.
        return replace(error, verdict=np.minimum(error.verdict, Verdict.NOT_SHRINKING)) if self.open_ended else error

    def remainders(self, levels: RunningEstimate) -> Iterator[Remainder]:
        found, groups = levels.outputs, levels.design.groups
        steps, errors = found.shares, np.sqrt(found.variances)
        if not self.open_ended:  # a quantile beyond the samples
            errors = np.where(found.at.tail_error >= 1, np.inf, errors)
            steps = _at_own_quantiles(levels, steps)
        along = partial(_along, steps, errors, found.value)
        if not self.indices:
            yield along(list(range(len(groups))), [self.sizes[group[-1]] for group in groups], 0)
            return
        axes = {}
        for direction in np.flatnonzero(np.max(self.indices, axis=0)).tolist():
            rows = [row for row, index in enumerate(self.indices) if sum(index) == index[direction]]
            sizes = [self.sizes[row] for row in rows]
            falls = all(sizes) and (np.diff(sizes) < 0).all()
            axes[direction] = along(rows, sizes if falls else [0.5**level for level in range(len(rows))], direction)
        yield from axes.values() or [along([0], [1.0], 0)]
        for pair in combinations(axes, 2):
            yield self._ridge(pair, steps, errors)
        ratios = {direction: axis.error.ratio for direction, axis in axes.items()}
        for row, index in enumerate(self.indices):
            refined = np.flatnonzero(index).tolist()
            for at, direction in enumerate(refined if len(refined) > 1 else ()):
                if moved(index, direction, 1) not in self.indices and max(index[direction + 1 :], default=0) <= 1:
                    factor = ratios[direction] / np.prod([1 - ratios[later] for later in refined[at:]], axis=0)
                    shift, noise = factor * steps[row], factor * errors[row]
                    stderr = np.hypot(noise, tuning.DOUBT_OF_A_MIXED_REMAINDER * shift)
                    error = MeshError(shift, stderr, axes[direction].error.order, np.zeros_like(shift))
                    yield Remainder(row, direction, error, {row: noise})

    def _ridge(self, pair: tuple[int, int], steps: Floats, errors: Floats) -> Remainder:
        def at(*levels: int) -> Index:
            return tuple(dict(zip(pair, levels, strict=True)).get(own, 0) for own in range(len(self.indices[0])))

        def shell(m: int) -> Floats:
            places = {*(at(m, k) for k in range(1, m + 1)), *(at(k, m) for k in range(1, m + 1))}
            return np.abs(steps[list(map(self.indices.index, places))].sum(axis=0))

        m = max(level for level in range(len(self.indices)) if at(level, level) in self.indices)
        row, size = self.indices.index(at(m, m)), shell(m)
        if m > 1:
            beside = np.abs(steps[[self.indices.index(at(m, m - 1)), self.indices.index(at(m - 1, m))]]).min(axis=0)
            ratio = np.clip(size / (shell(m - 1) + 1e-300), 0.5, tuning.NOT_SHRINKING)
            stalls = np.abs(steps[row]) > tuning.NOT_SHRINKING * beside + errors[row]
            size = stalls * size * ratio / (1 - ratio)
        error = MeshError(0 * size, size, np.full_like(size, np.inf), Verdict.NO_ORDER * (m > 1) * (size > 0) * 1.0)
        return Remainder(row, pair[0], error, {}, at(m + 1, m + 1))


def _at_own_quantiles(levels: RunningEstimate, steps: Floats) -> Floats:
    """A step is linearized at the truth's quantile, which a coarse mesh's may be far from."""
    inference, groups = levels.inference, levels.design.groups
    if not (inference.selection.complete and (of_tails := inference.estimands.tails > 0).any()):
        return steps
    models = [group[-1] for group in groups]
    coarser = (inference.assess(telescope(models[:end]), levels.accumulators[:end]) for end in range(1, len(models)))
    return np.where(of_tails, np.diff([one.value for one in (*coarser, levels)], axis=0, prepend=0), steps)


def _along(
    steps: Floats, errors: Floats, value: Floats, rows: list[int], sizes: list[float], direction: int
) -> Remainder:
    """Beyond the groups in these `rows`, of which the first is the coarsest mesh alone."""
    error = extrapolate(sizes, steps[rows[1:]], errors[rows[1:]], value)
    factors = basis(np.array(error.sizes), error.order) if error.sizes else ()
    noise = {row: errors[row] / factor for row, factor in zip(reversed(rows), factors[::-1], strict=False)}
    return Remainder(rows[-1], direction, error, noise)


def assess_differences(inference: Inference, design: Design, *, shared: bool = False) -> RunningEstimate | None:
    """A design with fixed weights, from the largest accumulator of each group, if they were sampled as such.

    With `shared`, one accumulator may serve several groups. That describes each group, but not the error of their sum.
    """
    accumulators = []
    for group in design.groups:
        if not (holding := [one for one in _holding(inference, group) if shared or one.members[-1] == group[-1]]):
            return None
        accumulators.append(max(holding, key=lambda accumulator: accumulator.count))
    return inference.unweighted().assess(design, accumulators)


def _holding(inference: Inference, models: tuple[int, ...]) -> list[Accumulator]:
    return [one for nested in inference.nested_groups for one in nested if set(models) <= set(one.members)]
