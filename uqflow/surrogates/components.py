"""A number, or a field as its few principal components: what one chain of surrogates is fitted to.

Each model's `(runs, entries)` values y_m are standardized by a centre and a unit of their own. The orthonormal
`(components, entries)` axes V are the leading right singular vectors of such rows of the truth and the cheapest model:

    scores_m = ((y_m - centre_m)/unit_m) Vᵀ          shapes = V · unit_truth
    y_truth = centre + scores_truth shapes + remainder

where `centre` is set so that the `(runs, entries)` remainder has a weighted mean of zero.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .. import schema
from .._util.json import saved_as
from .._util.types import Floats, Integers
from ..problem.outputs import LayoutByDesign, OutputLayout
from .limits import made_possible, possible_values
from .runs import Runs, principal_axes

_MOST_APART, _MOST_COMPONENTS, _MOST_RUNS, _MOST_CHEAP_RUNS = 6, 24, 128, 32
_MOST_RUNS_FOR_LIMITS = 1024
# A component this much smaller than the first is left to the plain average.
_NEGLIGIBLE = 1e-6


@dataclass(frozen=True)
class Sample:
    """One model's runs. Those in this `order` stand for the inputs' distribution, with `weights` that sum to one.

    Their mean counts by the `share`, beside the others. `mean` is the model's exact mean, if that is declared.
    `failed` has the inputs at which it failed, if there are any.
    """

    runs: Runs
    order: Integers
    weights: Floats
    share: float
    mean: Floats | None = None
    failed: Floats | None = None

    @property
    def rows(self) -> Integers:
        return np.r_[self.order, np.setdiff1d(np.arange(len(self.runs)), self.order)]


@saved_as(schema.ComponentsForm)
@dataclass(frozen=True, eq=False)
class Components:
    """The components of the flat outputs from `start` on.

    `scores` has the `(runs, components)` of each model, the truth last, and `remainder` what they leave of each of the
    truth's own runs. `zeros` has where each model's own zero lies on the first component, and `means` any declared mean
    as scores, or else NaN. Entries that are `alike` share a unit. `possible` has what the truth's runs show
    of the values that each entry can take.
    """

    start: int
    centre: Floats
    shapes: Floats
    remainder: Floats
    scores: tuple[Floats, ...]
    zeros: Floats
    means: Floats
    alike: bool
    possible: Floats | None = None

    @classmethod
    def of(cls, samples: Sequence[Sample], entries: slice, *, alike: bool) -> Components:
        firsts = [sample.runs.whole[:_MOST_RUNS, entries] for sample in samples]
        centres, units = zip(*(_centre_and_unit(first, alike=alike) for first in firsts), strict=True)
        # The cheapest model has the most runs, and shows shapes that the truth's few have missed.
        rows = [(firsts[-1] - centres[-1]) / units[-1]]
        rows += [(firsts[0][:_MOST_CHEAP_RUNS] - centres[0]) / units[0]] if len(samples) > 1 else []
        axes = _axes(np.vstack(rows))
        scores, zeros, means = [], [], []
        for sample, centre, unit in zip(samples, centres, units, strict=True):
            along = axes / unit
            scores.append(sample.runs.projected(entries, centre, along)[sample.rows])
            zeros.append(-along[0] @ centre)
            means.append(np.full(len(axes), np.nan) if sample.mean is None else along @ (sample.mean[entries] - centre))
        truth = samples[-1]
        shapes = axes * units[-1] * (np.ptp(truth.runs.whole[:, entries], axis=0) > 0)
        remainder = truth.runs.whole[truth.order, entries] - centres[-1]
        remainder -= scores[-1][: len(truth.order)] @ shapes
        shift = truth.weights @ remainder
        remainder -= shift
        if np.all(np.abs(remainder).max(axis=0) <= _NEGLIGIBLE * np.abs(shapes).max(axis=0)):
            remainder = np.zeros_like(remainder[:1])
        centre = centres[-1] + shift
        by_model = tuple(scores), np.array(zeros), np.array(means)
        possible = possible_values(truth.runs.whole[:_MOST_RUNS_FOR_LIMITS, entries])
        if possible is not None:  # no later run may lie outside
            least, largest = truth.runs.whole[:, entries].min(axis=0), truth.runs.whole[:, entries].max(axis=0)
            possible[0, least < possible[0]], possible[1, largest > possible[1]] = -np.inf, np.inf
        return cls(entries.start, centre, shapes, remainder, *by_model, alike, possible)

    @property
    def entries(self) -> slice:
        return slice(self.start, self.start + len(self.centre))

    def only(self, entries: slice) -> Components:
        """For just these of its entries, as the first outputs."""
        own = {"shapes": self.shapes, "remainder": self.remainder, "possible": self.possible}
        narrowed: dict[str, Any] = {name: array[:, entries] for name, array in own.items() if array is not None}
        return replace(self, start=0, centre=self.centre[entries], **narrowed)

    def values(self, scores: Floats, entries: slice) -> Floats:
        """`(entries, support)` from `(support, components)`. Support points take turns at the remainder's rows."""
        values = self.shapes[:, entries].T @ scores.T
        values += self.centre[entries, None]
        if len(self.remainder) > 1:
            values += self.remainder[:, entries].T[:, np.arange(len(scores)) % len(self.remainder)]
        return self.made_possible(values, entries)

    def made_possible(self, values: Floats, entries: slice) -> Floats:
        """The nearest to `(entries, n)` values that those entries can take."""
        if self.possible is None:
            return values
        return made_possible(values, self.possible[:, entries], np.abs(self.shapes[:, entries]).max(axis=0))


def quantities(layout: OutputLayout) -> Iterator[tuple[slice, bool]]:
    """In order, the entries that share a fit, and whether they are alike. A few numbers are each fitted alone.

    A short array without a name may well hold numbers of different units, and is taken for such.
    """
    if isinstance(layout, LayoutByDesign):
        for first in range(0, layout.size, layout.each.size):
            yield from ((slice(first + own.start, first + own.stop), alike) for own, alike in quantities(layout.each))
        return
    start = 0
    for output in layout.outputs:
        if output.size > _MOST_COMPONENTS or (output.size > _MOST_APART and layout.named):
            yield from _numbers(start, output.start)
            yield output.slice, True
            start = output.slice.stop
    yield from _numbers(start, layout.size)


def _numbers(start: int, stop: int) -> Iterator[tuple[slice, bool]]:
    width = 1 if stop - start <= _MOST_APART else _MOST_COMPONENTS
    return ((slice(first, min(first + width, stop)), False) for first in range(start, stop, width))


def _axes(rows: Floats) -> Floats:
    if rows.shape[1] == 1 or not rows.any():
        return np.eye(1, rows.shape[1])
    sizes, axes = principal_axes(rows, _MOST_COMPONENTS)
    return axes[sizes > _NEGLIGIBLE * sizes[0]]


def _centre_and_unit(values: Floats, *, alike: bool) -> tuple[Floats, Floats]:
    """Of `(n, entries)`. In that unit each entry has a variance of one or, if they are alike, all of them together.

    The centre of a constant entry is exactly its value, and no square leaves the range of a float.
    """
    deviations = values - values[0]
    reach = np.abs(deviations).max(axis=None if alike else 0)
    reach = np.where(reach > 0, reach, 1.0)
    deviations /= reach
    spread = np.sqrt(deviations.var(axis=0).sum()) if alike else deviations.std(axis=0)
    return values[0] + reach * deviations.mean(axis=0), np.atleast_1d(np.where(spread > 0, spread, 1) * reach)
