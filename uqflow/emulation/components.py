"""A number, or a field as its few principal components: what one chain of surrogates is fitted to."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..problem.outputs import OutputLayout
from .runs import Runs, principal_axes

_MOST_APART, _MOST_COMPONENTS, _MOST_RUNS = 6, 24, 128
# A component this much smaller than the first is left to the plain average.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Components:
    """The flat outputs from `start` on are `centre + scores @ shapes`, plus a row of the `remainder` of the truth's runs.

    `scores` has the `(runs, components)` of each model, the truth last, and `zeros` where each one's own zero lies on
    the first. `means` has any declared mean as scores, and else NaN.
    """

    start: int
    centre: Floats
    shapes: Floats
    remainder: Floats
    scores: tuple[Floats, ...]
    zeros: Floats
    means: Floats
    alike: bool

    @classmethod
    def of(
        cls, models: Sequence[Runs], drawn: int, entries: slice, means: Sequence[Floats | None], *, alike: bool
    ) -> Components:
        """The truth's first `drawn` runs are a random sample. Entries that are not `alike` each have their own unit."""
        truth = models[-1].whole[:, entries]
        centre, unit = _centre_and_unit(truth[:_MOST_RUNS], alike=alike)
        frames = [_centre_and_unit(runs.whole[:_MOST_RUNS, entries], alike=alike) for runs in models]
        if truth.shape[1] == 1:
            axes = np.ones((1, 1))
        else:
            # The cheaper models have more runs, and show shapes that the truth's few have missed.
            pairs = [
                (models[-1], frames[-1], _MOST_RUNS),
                *([(models[0], frames[0], _MOST_RUNS // 4)] * (len(models) > 1)),
            ]
            rows = np.vstack([(runs.whole[:most, entries] - own[0]) / own[1] for runs, own, most in pairs])
            sizes, axes = principal_axes(rows, _MOST_COMPONENTS)
            axes = axes[sizes > _NEGLIGIBLE * sizes[0]] if len(sizes) else np.eye(1, truth.shape[1])
        # The scores of the truth then have a total variance of about one.
        root = np.sqrt(truth.shape[1]) if alike else 1.0
        directions = [axes / (own[1] * root) for own in frames]
        scores = [
            runs.projected(entries, own[0], along) for runs, own, along in zip(models, frames, directions, strict=True)
        ]
        shapes = axes * (unit * root) * (np.ptp(truth, axis=0) > 0)
        remainder = truth[:drawn] - centre - scores[-1][:drawn] @ shapes
        shift = remainder.mean(axis=0)
        remainder -= shift
        if np.abs(remainder).max() <= 1e-12 * np.abs(unit).min():
            remainder = remainder[:1] * 0
        declared = [
            np.full(len(axes), np.nan) if mean is None else along @ (mean[entries] - own[0])
            for mean, own, along in zip(means, frames, directions, strict=True)
        ]
        zeros = np.array([-along[0] @ own[0] for own, along in zip(frames, directions, strict=True)])
        return cls(entries.start, centre + shift, shapes, remainder, tuple(scores), zeros, np.array(declared), alike)

    @property
    def entries(self) -> slice:
        return slice(self.start, self.start + len(self.centre))


def quantities(layout: OutputLayout) -> Iterator[tuple[slice, bool]]:
    """The entries that share a fit, and whether they are alike in their unit. A few numbers are each fitted alone."""
    runs_of_numbers: list[slice] = []
    for output in layout.outputs:
        if output.size > _MOST_COMPONENTS or (output.size > _MOST_APART and layout.named):
            yield output.slice, True
        elif runs_of_numbers and runs_of_numbers[-1].stop == output.start:
            runs_of_numbers[-1] = slice(runs_of_numbers[-1].start, output.slice.stop)
        else:
            runs_of_numbers.append(output.slice)
    for entries in runs_of_numbers:
        width = 1 if entries.stop - entries.start <= _MOST_APART else _MOST_COMPONENTS
        for start in range(entries.start, entries.stop, width):
            yield slice(start, min(start + width, entries.stop)), False


def _centre_and_unit(values: Floats, *, alike: bool) -> tuple[Floats, Floats]:
    """Of `(n, entries)`. The centre of a constant entry is exactly its value, and no square leaves a float's range."""
    deviations = values - values[0]
    reach = np.abs(deviations).max(axis=None if alike else 0)
    reach = np.where(reach > 0, reach, 1.0)
    deviations /= reach
    spread = np.sqrt(deviations.var(axis=0).mean()) if alike else deviations.std(axis=0)
    return values[0] + reach * deviations.mean(axis=0), np.atleast_1d(np.where(spread > 0, spread, 1) * reach)
