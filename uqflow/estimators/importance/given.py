"""A proposal that the user gives as `Inputs`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._util.types import Floats
from ...problem import Inputs
from ...problem.marginals import Transform
from .densities import Density, log_copula, quantiles

_PROBE = np.concatenate([[1e-6, 1e-5, 1e-4], np.linspace(0.001, 0.999, 999), [1 - 1e-4, 1 - 1e-5, 1 - 1e-6]])

Pair = tuple[Density, Density]
"""An input's and the proposal's."""


@dataclass(frozen=True)
class Given:
    """`densities` holds the columns that can make a difference, grouped by their pair of densities."""

    own: Transform
    proposed: Transform
    densities: list[tuple[list[int], Pair]]

    @classmethod
    def checked(cls, inputs: Inputs, proposal: Inputs) -> Given:
        proposal = _in_order(inputs, proposal)
        coupled = inputs.correlation is not None or proposal.correlation is not None
        known: dict[tuple[int, int], tuple[list[int], Pair]] = {}
        for column, (name, own, other) in enumerate(
            zip(inputs.names, inputs.marginals, proposal.marginals, strict=True)
        ):
            if coupled or own is not other:
                if (id(own), id(other)) not in known:
                    known[id(own), id(other)] = [], _densities(name, own, other, coupled=coupled)
                known[id(own), id(other)][0].append(column)
        return cls(inputs._transform, proposal._transform, list(known.values()))

    def transform(self, points: Floats) -> Floats:
        values = self.proposed(points)
        # The model need not work where the inputs never go. Such a sample has no weight, so any point will do for it.
        outside = np.zeros(len(values), dtype=bool)
        for columns, (own, _) in self._among(values):
            outside |= (own.log(values[:, columns]) == -np.inf).any(axis=1)
        values[outside] = self.own(np.full((1, values.shape[1]), 0.5))
        return values

    def weigh(self, points: Floats) -> Floats:
        values = self.proposed(points)
        logs, among = np.zeros((2, len(values))), self._among(values)
        for side, transform in enumerate((self.own, self.proposed)):
            logs[side] += sum(pair[side].log(values[:, columns]).sum(axis=1) for columns, pair in among)
            if transform.cholesky is not None:
                scores = np.empty_like(values)
                for columns, pair in among:
                    scores[:, columns] = pair[side].normal_scores(values[:, columns])
                logs[side] += log_copula(scores, transform.cholesky)
        with np.errstate(invalid="ignore", over="ignore"):
            weights = np.exp(logs[0] - logs[1])
        # Rounding can put a point on the very end of a support, where a density is zero or infinite.
        return np.where(np.isfinite(logs).all(axis=0), weights, 0)

    def _among(self, values: Floats) -> list[tuple[list[int], Pair]]:
        return [([column for column in columns if column < values.shape[1]], pair) for columns, pair in self.densities]


def _in_order(inputs: Inputs, proposal: Inputs) -> Inputs:
    """Inputs are paired by name if the two have the same names, and else by position."""
    if proposal.dimension != inputs.dimension:
        raise ValueError(
            f"the proposal has {proposal.dimension} input{'s' * (proposal.dimension > 1)}, but the hierarchy has "
            f"{inputs.dimension}; give it a distribution for each, the input's own where that is to stay"
        )
    if set(proposal.names) == set(inputs.names):
        order = [proposal.names.index(name) for name in inputs.names]
        correlation = None if proposal.correlation is None else proposal.correlation[np.ix_(order, order)]
        return Inputs([proposal.marginals[column] for column in order], correlation=correlation)
    if any(name in inputs.names and name != own for name, own in zip(proposal.names, inputs.names, strict=True)):
        raise ValueError(
            f"the proposal's inputs {list(proposal.names)} do not match the hierarchy's {list(inputs.names)}; "
            "use the same names, or give a list in the same order"
        )
    return proposal


def _densities(name: str, own: Any, other: Any, *, coupled: bool) -> Pair:
    first, second = Density.of(own), Density.of(other)
    adapt = "or leave out the proposal to have one fitted"
    if first is None or second is None:
        raise ValueError(
            f"{'input' if first is None else 'the proposal for input'} '{name}' has no density (logpdf, pdf, logpmf or "
            f"pmf), which the weights need; give the proposal the input's own distribution object there, {adapt}"
        )
    if coupled and not all(hasattr(one.distribution, "cdf") and not one.discrete for one in (first, second)):
        raise ValueError(
            f"with correlated inputs the weights need continuous distributions that have a cdf, and '{name}' is not "
            f"one; drop the correlation, {adapt}"
        )
    if first.discrete != second.discrete:
        raise ValueError(
            f"the proposal for input '{name}' misses its support: one is discrete and the other continuous; "
            "give a proposal of the input's kind"
        )
    (low, high), (start, end) = _support(own), _support(other)
    slack = 1e-14 * max((abs(bound) for bound in (low, high) if np.isfinite(bound)), default=0)
    values = quantiles(own, _PROBE)
    missed = values[(second.log(values) == -np.inf) & (first.log(values) > -np.inf)]
    if start > low + slack or end < high - slack or missed.size:
        where = f"never gives {missed[len(missed) // 2]:.6g}" if missed.size else f"spans only [{start:g}, {end:g}]"
        raise ValueError(
            f"the proposal for input '{name}' misses part of its support, [{low:g}, {high:g}]: it {where}, which "
            "would bias the estimate. Give a proposal that can take every value the input can"
        )
    return first, second


def _support(distribution: Any) -> tuple[float, float]:
    support = getattr(distribution, "support", None)
    low, high = support() if callable(support) else quantiles(distribution, np.array([0.0, 1.0]))
    return float(low), float(high)
