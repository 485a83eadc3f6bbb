"""What to average over the samples to get each partial variance.

A formula's *terms* are the output, its square, then the first-order variance of each set of inputs, the total variance
of each, and perhaps the interaction of each pair. Outputs are centred first.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.types import Floats, Integers, Mask
from .surrogates import Surrogate


@dataclass(frozen=True)
class Formula:
    """`sets` is `(sets, inputs + 1)` swaps. `original` takes Sobol's first formula for the first-order variances."""

    sets: Mask
    second_order: bool = False
    original: bool = False

    @cached_property
    def swaps(self) -> Mask:
        """A, B, then A with each set from B, and for second order B with each set from A (Saltelli 2002)."""
        none = np.zeros_like(self.sets[:1])
        return np.vstack([none, ~none, self.sets, *[~self.sets] * self.second_order])

    @cached_property
    def pairs(self) -> tuple[Integers, ...]:
        return np.triu_indices(len(self.sets) * self.second_order, 1)

    @property
    def size(self) -> int:
        return 2 + 2 * len(self.sets) + len(self.pairs[0])

    def terms(self, values: Floats) -> Floats:
        """`(terms, samples)` from `(matrices, samples)` outputs."""
        a, b, (change, back), (i, j) = values[0], values[1], self._changes(values), self.pairs
        total = (change**2 + back**2) / 4 if self.second_order else change**2 / 2
        second = (change[i] * back[j] + change[j] * back[i]) / 2
        return np.vstack([(a + b) / 2, (a * a + b * b) / 2, self.first(values), total, second])

    def first(self, values: Floats) -> Floats:
        if self.original:
            return values[1] * values[2 : 2 + len(self.sets)]
        change, back = self._changes(values)
        # With both mixtures at hand, each factor is a difference, which is small where the index is.
        return change * back / -2 if self.second_order else values[1] * change

    def _changes(self, values: Floats) -> tuple[Floats, Floats]:
        return values[2 : 2 + len(self.sets)] - values[0], values[2 + len(self.sets) :] - values[1]

    def exact(self, surrogate: Surrogate) -> Floats:
        """The means of a surrogate's terms."""
        sets, (i, j) = self.sets[:, :-1], self.pairs
        (variance,), first = surrogate.closed(np.ones_like(sets[:1])), surrogate.closed(sets)
        rows = [surrogate.closed(sets[one] | sets[one + 1 :]) for one in np.unique(i)]
        second = np.concatenate([np.zeros(0), *rows])
        moments = [surrogate.mean, variance + surrogate.mean**2]
        return np.concatenate([moments, first, variance - surrogate.closed(~sets), second - first[i] - first[j]])
