"""A function of the inputs whose variance splits exactly, and so whose Sobol' indices are known.

    g = mean + (Π_i (1 + λ h_i) − 1)/λ + Σ_t c_t φ_t

Each main effect h_i is a sum of one input's orthonormal functions, and each φ_t a product of those of a few inputs.
The coupling λ runs from an additive function at zero to a product of factors, so that one number stands for
interactions of every order, which are too many to list. The φ_t hold the interactions that it misses.

With `(inputs, WIDTH)` coefficients e of the h_i, and v_i = Σ_k e_ik², a set u of inputs explains the variance

    closed(u) = (Π_{i∈u} (1 + λ² v_i) − 1)/λ² + Σ_{t within u} c_t (c_t + 2 o_t)

where the `overlap` o_t = (Π_{(i,k)∈t} λ e_ik)/λ is the product's own coefficient on φ_t.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._util.types import Floats, Integers, Mask
from .basis import AVERAGED, WIDTH, Basis

MOST_FACTORS = 4
NONE = -1
"""Fills up the row of a term that has fewer factors."""


@dataclass(frozen=True)
class Expansion:
    """`effects` is `(inputs, WIDTH)`, and `terms` `(terms, MOST_FACTORS)` numbers of the basis's functions."""

    basis: Basis
    mean: float
    coupling: float
    effects: Floats
    terms: Integers
    coefficients: Floats

    def __call__(self, a: Integers, b: Integers, swaps: Mask) -> Floats:
        """`(matrices, samples)` values at the cells `a`, with those of `b` where `(matrices, inputs)` swaps say."""
        inputs = np.arange(len(a))[:, None]
        values = coupled(self._curves[inputs, a], self._curves[inputs, b], swaps, self.coupling) + self.mean
        if len(self.terms):
            values += Products.of(self.basis, self.terms, a, b).sums(self.coefficients, swaps)
        return values

    def parts(self, cells: Integers, sets: Mask) -> Floats:
        """`(sets, samples)` means over the inputs outside each set."""
        return self(np.full_like(cells, AVERAGED), cells, sets)

    @cached_property
    def _curves(self) -> Floats:
        return self.basis.curves(self.effects)

    @cached_property
    def _variances(self) -> Floats:
        return np.square(self.effects).sum(axis=1)

    @cached_property
    def _added(self) -> Floats:
        """What each term adds to the variance."""
        overlap = np.append(self.coupling * self.effects, 1)[self.terms].prod(axis=1) / self.coupling
        return self.coefficients * (self.coefficients + 2 * overlap)

    def closed(self, sets: Mask) -> Floats:
        """The variance that each of `(sets, inputs)` explains, with the interactions inside it."""
        within = closed_terms(self.terms, sets)
        return np.expm1(sets @ np.log1p(self.coupling**2 * self._variances)) / self.coupling**2 + within @ self._added

    @property
    def variance(self) -> float:
        return float(self.closed(np.ones((1, len(self.effects)), dtype=bool))[0])

    def by_order(self) -> Floats:
        """The variance in the interactions of one, two, … inputs."""
        parts = np.zeros(len(self.effects))
        for variance in self._variances:
            parts += variance * np.append(1, self.coupling**2 * parts[:-1])
        return parts + np.bincount((self.terms != NONE).sum(axis=1) - 1, self._added, len(parts))


def closed_terms(terms: Integers, sets: Mask) -> Mask:
    """`(sets, terms)`: whether all of a term's inputs lie in the set."""
    return np.asarray(np.pad(sets, ((0, 0), (0, 1)), constant_values=True)[:, terms // WIDTH].all(axis=-1))


def coupled(at_a: Floats, at_b: Floats, swaps: Mask, coupling: float) -> Floats:
    """(Π (1 + λ h) − 1)/λ in each matrix, from `(inputs, samples)` main effects."""
    own = factor(at_a, coupling)
    ratios, product = factor(at_b, coupling) / own, own.prod(axis=0)
    return (np.array([ratios[swap].prod(axis=0) for swap in swaps]) * product - 1) / coupling


def factor(effect: Floats, coupling: float) -> Floats:
    """1 + λ h, which can be divided out of a product again since it is never quite zero."""
    return 1 + coupling * effect + 1e-30


@dataclass(frozen=True)
class Products:
    """Terms on pick-freeze samples: `table[rows[term, factor]]` is a factor in A, and `half` rows on, in B."""

    table: Floats
    rows: Integers
    inputs: Integers

    @classmethod
    def of(cls, basis: Basis, terms: Integers, a: Integers, b: Integers) -> Products:
        terms = terms[:, : max((terms != NONE).sum(axis=1).max(initial=0), 1)]
        functions = np.unique(terms[terms != NONE])
        ones = np.ones((1, a.shape[1]))
        table = np.vstack([ones, basis.at(functions, a), ones, basis.at(functions, b)])
        return cls(table, np.searchsorted(functions, terms, side="right"), terms // WIDTH)

    @cached_property
    def in_a(self) -> Floats:
        return self._multiply(self.rows)

    def changed(self, swap: Mask) -> tuple[Integers, Floats]:
        """The terms that a swap touches, and their values after it."""
        swapped = np.append(swap, False)[self.inputs]
        touched = np.flatnonzero(swapped.any(axis=1))
        return touched, self._multiply((self.rows + len(self.table) // 2 * swapped)[touched])

    def sums(self, coefficients: Floats, swaps: Mask) -> Floats:
        """`(matrices, ..., samples)` with `(..., terms)` coefficients."""
        changes = [coefficients[..., own] @ (new - self.in_a[own]) for own, new in map(self.changed, swaps)]
        return coefficients @ self.in_a + np.array(changes)

    def _multiply(self, rows: Integers) -> Floats:
        values = self.table[rows[:, 0]]
        for column in rows.T[1:]:
            values *= self.table[column]
        return values
