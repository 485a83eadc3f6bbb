"""From partial variances to the indices of every entry of the outputs, and of each field as a whole.

With an entry's variance V and partial variances P_i, and their deviations d_V and d_i in each of some rows,

    index      S_i = P_i / V
    stderr_i   √(Σ_rows (d_i - S_i d_V)² / V² + allowance_i²),  at most 1/2
    overall    Σ_entries P_i / Σ_entries V

An entry that is a sum of scores with `(scores,)` factors a has the variance aᵀ C a (`by_entry`), where C is the scores'
`(scores, scores)` covariance, whole or partial. If the scores miss a share ρ of its variance,

    allowance_for_remainder = √(ρ (min(S_i, 1 - S_i) + ρ)) / 2
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..problem.outputs import OutputLayout

UNKNOWN = 0.5
"""The standard error of an index that could be anything from 0 to 1."""
_VALUES_AT_ONCE = 2**20


@dataclass(frozen=True)
class PartialVariances:
    """`estimate` is `(1 + indices, entries)`: the variance and then each index's part of it, in units of `scale`².

    The squares of the `(rows, 1 + indices, entries)` deviations sum to its error variance. `allowance` is a further
    standard error of each index, for what no deviation shows.
    """

    estimate: Floats
    deviations: Floats
    scale: Floats
    allowance: Floats | float = 0.0

    @property
    def shares(self) -> tuple[Floats, Floats]:
        """The indices and their standard errors, by the delta method."""
        variance = np.where(self.estimate[0] > 0, self.estimate[0], np.inf)
        value = self.estimate[1:] / variance
        errors = self.deviations[:, 1:] - value * self.deviations[:, :1]
        stderr = np.hypot(np.sqrt(np.einsum("rie,rie->ie", errors, errors)) / variance, self.allowance)
        return value, np.where(self.scale > 0, np.minimum(stderr, UNKNOWN), 0)

    def summed(self, entries: slice) -> PartialVariances:
        """One entry, whose indices are those of these entries weighted by their variances."""
        scale = self.scale[entries].max(keepdims=True)
        weights = np.square(self.scale[entries, None] / (scale + 1e-300))
        estimate = self.estimate[:, entries] @ weights
        allowances = (self.allowance * np.ones_like(self.estimate[1:]) * self.estimate[0])[:, entries] @ weights
        allowance = allowances / np.where(estimate[0] > 0, estimate[0], np.inf)
        return PartialVariances(estimate, self.deviations[..., entries] @ weights, scale, allowance)

    @classmethod
    def joined(cls, parts: list[PartialVariances]) -> PartialVariances:
        """Side by side. Each has an array for its allowance."""
        fields = ("estimate", "deviations", "scale", "allowance")
        return cls(*(np.concatenate([getattr(part, name) for part in parts], axis=-1) for name in fields))


class IndexTable:
    """`value` and `stderr` are `(indices, entries)`, and the other arrays `(entries,)`. They fill piece by piece."""

    def __init__(self, layout: OutputLayout, indices: int) -> None:
        self.layout = layout
        self.value, self.stderr = np.zeros((2, indices, layout.size))
        self.variance, self.unexplained = np.zeros((2, layout.size))
        self.reliable = np.ones(layout.size, dtype=bool)
        self._weights = np.zeros(layout.size)
        self._sums: dict[int, list[PartialVariances]] = defaultdict(list)

    def add(self, start: int, found: PartialVariances, unexplained: Floats | float, *, reliable: bool) -> None:
        """Enter the entries from `start` on."""
        entries = slice(start, start + len(found.scale))
        value, stderr = found.shares
        self.stderr[:, entries] = stderr if reliable else UNKNOWN * (found.scale > 0)
        self.value[:, entries] = np.where(self.stderr[:, entries] < UNKNOWN, value, np.clip(value, 0, 1))
        with np.errstate(over="ignore"):
            self.variance[entries] = np.maximum(found.estimate[0], 0) * found.scale * found.scale
        self.unexplained[entries], self.reliable[entries] = unexplained, reliable | (found.scale == 0)
        self._weights[entries] = np.sqrt(np.maximum(found.estimate[0], 0)) * found.scale
        while start < entries.stop:
            output = self.layout.output_at(start)
            own = slice(start - entries.start, output.slice.stop - entries.start)
            self._sums[output.start].append(found.summed(own))
            start = output.slice.stop

    def overall(self) -> IndexTable:
        """The same for each named output as one number."""
        layout = OutputLayout.plain(len(self.layout.outputs), self.layout.names)
        table = IndexTable(layout, len(self.value))
        for position, output in enumerate(self.layout.outputs):
            spreads = self._weights[output.slice]
            weights = np.square(spreads / (spreads.max() or 1))
            weights /= weights.sum() or 1
            whole = PartialVariances.joined(self._sums[output.start]).summed(slice(None))
            reliable = bool(weights @ ~self.reliable[output.slice] < 0.01)
            table.add(position, whole, weights @ self.unexplained[output.slice], reliable=reliable)
        return table


def by_entry(covariances: Floats, shapes: Floats) -> Floats:
    """The `(..., entries)` variances of entries that are scores times `(scores, entries)` shapes."""
    i, j = np.triu_indices(len(shapes))
    pairs = (covariances[..., i, j] + covariances[..., j, i]) / np.where(i == j, 2, 1)
    return (pairs.reshape(-1, len(i)) @ (shapes[i] * shapes[j])).reshape(*pairs.shape[:-1], -1)


def chunks(entries: slice, values_each: int) -> Iterator[slice]:
    """Pieces that are small enough to work on."""
    width = max(_VALUES_AT_ONCE // values_each, 32)
    return (slice(start, min(start + width, entries.stop)) for start in range(entries.start, entries.stop, width))


def allowance_for_remainder(shares: Floats, remainder: Floats) -> Floats:
    """The standard error of indices whose entries have this share of their variance outside the components."""
    nearest_end = np.clip(np.minimum(shares, 1 - shares), 0, None)
    return np.sqrt(remainder * (nearest_end + remainder)) / 2
