"""What to average over the samples to get each partial variance.

A formula's *terms* are the output, its square, then the first-order variance of each set of inputs, the total variance
of each, and perhaps the interaction of each pair. Outputs are centred first.

With independent points A and B, let A_u be A with the set u from B, and B_u be B with u from A. The outputs f on these
are `(matrices, samples)`. With `change` Δ_u = f(A_u) - f(A) and `back` Γ_u = f(B_u) - f(B), the terms are

                      one way                `both_ways`
    output            (f(A) + f(B))/2        the same
    square            (f(A)² + f(B)²)/2      the same
    first order       f(B) Δ_u               -Δ_u Γ_u / 2
    total             Δ_u² / 2               (Δ_u² + Γ_u²)/4
    pair                                     (Δ_u Γ_v + Δ_v Γ_u)/2

The `original` first-order term is f(B) f(A_u), whose mean also holds the squared mean of f. With V_u = Var E[f | u],
the `exact` variances are V_u for first order, Var f - V_(not u) in total, and V_(u and v) - V_u - V_v for a pair.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.types import Floats, Integers, Mask

Product = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Formula:
    """`sets` is `(sets, inputs + 1)` swaps. `original` takes Sobol's first formula for the first-order variances.

    A `mirrored` formula has the matrices that second order needs, whether or not it asks for the pairs.
    """

    sets: Mask
    second_order: bool = False
    original: bool = False
    mirrored: bool = False

    @property
    def both_ways(self) -> bool:
        return self.second_order or self.mirrored

    @cached_property
    def swaps(self) -> Mask:
        """A, B, then A with each set from B, and perhaps B with each set from A (Saltelli 2002)."""
        none = np.zeros_like(self.sets[:1])
        return np.vstack([none, ~none, self.sets, *[~self.sets] * self.both_ways])

    @cached_property
    def pairs(self) -> tuple[Integers, ...]:
        return np.triu_indices(len(self.sets) * self.second_order, 1)

    @property
    def indices(self) -> int:
        return 2 * len(self.sets) + len(self.pairs[0])

    @property
    def size(self) -> int:
        return 2 + self.indices

    def terms(self, values: Floats) -> Floats:
        """`(terms, samples)` from `(matrices, samples)` outputs."""
        return np.vstack([(values[0] + values[1]) / 2, self.squares(values)])

    def squares(self, values: Floats, times: Product = np.multiply) -> Floats:
        """The terms from the square on. With `times`, they are covariances between several outputs."""
        (change, back), (i, j) = self._changes(values), self.pairs
        total = (times(change, change) + times(back, back)) / 4 if self.both_ways else times(change, change) / 2
        second = (times(change[i], back[j]) + times(change[j], back[i])) / 2
        whole = times(values[:2], values[:2]).mean(axis=0, keepdims=True)
        return np.concatenate([whole, self.first(values, times), total, second])

    def first(self, values: Floats, times: Product = np.multiply) -> Floats:
        if self.original:
            return times(values[1], values[2 : 2 + len(self.sets)])
        change, back = self._changes(values)
        # With both mixtures at hand, each factor is a difference, which is small where the index is.
        return times(change, back) / -2 if self.both_ways else times(values[1], change)

    def _changes(self, values: Floats) -> tuple[Floats, Floats]:
        return values[2 : 2 + len(self.sets)] - values[0], values[2 + len(self.sets) :] - values[1]

    def exact(self, closed: Callable[[Mask], Floats]) -> Floats:
        """The variance and the partial variances, from a function that gives what each set of inputs explains."""
        sets, (i, j) = self.sets[:, :-1], self.pairs
        variance, first = closed(np.ones_like(sets[:1])), closed(sets)
        both = np.concatenate([first[:0], *(closed(sets[one] | sets[one + 1 :]) for one in np.unique(i))])
        return np.concatenate([variance, first, variance - closed(~sets), both - first[i] - first[j]])
