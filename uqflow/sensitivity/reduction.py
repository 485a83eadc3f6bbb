"""Pick-freeze runs are held in memory, so a large field is kept as its scores along a few principal axes.

With `(samples, entries)` outputs y, an `(entries,)` centre and unit, and `(scores, entries)` axes U,

    scaled      z = (y - centre) / unit
    scores      z Uᵀ
    remainder   Σ_samples (z - z Uᵀ U)²

The truth's first runs give the centre as their mean, an entry's unit as its largest distance from the first run, and
U as the leading principal axes of their z.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..problem.outputs import OutputLayout
from ..surrogates.runs import principal_axes

_MOST_SCORES = 32
# An axis this much smaller than the first is left out. An entry is scaled up by at most the inverse of the other.
_NEGLIGIBLE, _LEAST_UNIT = 1e-4, 1e-2


@dataclass(frozen=True)
class ReducedOutput:
    """Some `entries` of the flat outputs, and where their `scores` lie among all the scores.

    The entries are `centre + unit * (scores @ axes)` and a remainder. Without `axes` they are their own scores.
    """

    entries: slice
    scores: slice
    centre: Floats | float = 0.0
    unit: Floats | float = 1.0
    axes: Floats | None = None

    @property
    def judged(self) -> range:
        """The scores that speak for the part, in planning and in warnings."""
        return range(self.scores.start, self.scores.stop if self.axes is None else self.scores.start + 1)


@dataclass(frozen=True)
class Reduction:
    parts: tuple[ReducedOutput, ...]

    @classmethod
    def none(cls, outputs: int) -> Reduction:
        return cls((ReducedOutput(slice(0, outputs), slice(0, outputs)),))

    @classmethod
    def of(cls, layout: OutputLayout, runs: Floats) -> Reduction:
        """From the truth's first `(runs, outputs)`."""
        spans: list[slice] = []
        for output in layout.outputs:
            if spans and output.slice.stop - spans[-1].start <= _MOST_SCORES:
                spans[-1] = slice(spans[-1].start, output.slice.stop)
            else:
                spans.append(output.slice)
        parts: list[ReducedOutput] = []
        for entries in spans:
            parts.append(_part(runs[:, entries], entries, parts[-1].scores.stop if parts else 0))
        return cls(tuple(parts))

    @property
    def size(self) -> int:
        return self.parts[-1].scores.stop

    def __call__(self, values: Floats, remainder: Floats | None = None) -> Floats:
        """The `(samples, scores)` of `(samples, outputs)`. The squares of what they miss are added to `remainder`."""
        columns = []
        for part in self.parts:
            own = values[:, part.entries]
            if part.axes is not None:
                scaled = (own - part.centre) / part.unit
                own = scaled @ part.axes.T
                if remainder is not None:
                    scaled -= own @ part.axes
                    remainder[part.entries] += np.square(scaled[~np.isnan(own[:, 0])]).sum(axis=0)
            columns.append(own)
        return columns[0] if len(columns) == 1 else np.hstack(columns)


def _part(runs: Floats, entries: slice, first_score: int) -> ReducedOutput:
    if runs.shape[1] <= _MOST_SCORES:
        return ReducedOutput(entries, slice(first_score, first_score + runs.shape[1]))
    # Taken from the first run, so that a constant entry is exactly zero.
    deviations = runs - runs[0]
    reach = np.abs(deviations).max(axis=0)
    unit = np.maximum(reach, _LEAST_UNIT * reach.max() or 1)
    centre = runs[0] + deviations.mean(axis=0)
    sizes, axes = principal_axes((runs - centre) / unit, _MOST_SCORES)
    axes = axes[sizes > _NEGLIGIBLE * sizes[0]] * (reach > 0) if len(sizes) else np.zeros((1, runs.shape[1]))
    return ReducedOutput(entries, slice(first_score, first_score + len(axes)), centre, unit, axes)
