"""A proposal that the user gives as `Inputs`.

The `(n, d)` points x are drawn from the proposal q, and weighted back to the inputs' own density p. Each `Side` has
marginal densities, and perhaps a Gaussian copula c at its own normal scores z of x:

    log weight = Σ_j (log p_j(x_j) - log q_j(x_j)) + log c_p(z_p) - log c_q(z_q)

Marginals that the two share cancel, and a kernel density enters as one term for all its coordinates.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg, special

from .._util.types import Floats, Mask
from ..problem import Choice, Inputs
from ..problem.copula import triangular_factor
from ..problem.layout import InputLayout
from ..problem.marginals import Transform, compile_marginals, quantiles, scipy_parameters
from ..problem.portable import PortableInputs
from .densities import Density, log_copula

_PROBE = np.concatenate([[1e-6, 1e-5, 1e-4], np.linspace(0.001, 0.999, 999), [1 - 1e-4, 1 - 1e-5, 1 - 1e-6]])
_ADAPT = "or leave out the proposal to have one fitted"


@dataclass(frozen=True)
class Side:
    """The inputs or the proposal, on the sampler's coordinates.

    `densities` holds the coordinates at which the two differ, grouped by their density. `copula` is the triangular
    factor of the correlation of the coordinates that the inputs' own correlation leaves free.
    """

    transform: Transform
    densities: list[tuple[list[int], Density]]
    copula: Floats | None

    def among(self, count: int) -> list[tuple[list[int], Density]]:
        return [([column for column in columns if column < count], density) for columns, density in self.densities]

    def log_marginals(self, values: Floats) -> Floats:
        logs = np.zeros(len(values))
        for columns, density in self.among(values.shape[1]):
            logs += density.log(values[:, columns]).sum(axis=1)
        for start, kernels in self.transform.kernels:
            if (block := values[:, start : start + kernels.dimension]).size:
                logs += kernels.log_density(block)
        return logs


@dataclass(frozen=True)
class Given:
    """Under a singular correlation only the `free` coordinates come from the proposal, and they decide the others."""

    own: Side
    proposed: Side
    free: Mask
    layout: InputLayout
    inputs: PortableInputs

    @classmethod
    def checked(cls, inputs: Inputs, proposal: Inputs) -> Given:
        own, (marginals, correlation, proposed) = replace(inputs._transform, layout=None), _in_order(inputs, proposal)
        free = np.ones(inputs.dimension, dtype=bool) if own.cholesky is None else np.diag(own.cholesky) > 0
        if proposed.cholesky is not None and not np.diag(proposed.cholesky)[free].all():
            raise ValueError(
                "the proposal's correlation is singular, so it misses most of what the inputs can be; weaken it"
            )
        joined = _correlated(inputs.correlation) | _correlated(correlation) | np.zeros_like(free)
        in_kernels = [_in_kernels(side, inputs.dimension) for side in (own, proposed)]
        densities: tuple[list[tuple[list[int], Density]], ...] = ([], [])
        groups: dict[tuple[int, int, bool, bool], list[int]] = {}
        for k, pair in enumerate(zip(inputs._marginals, marginals, strict=True)):
            if free[k] and (in_kernels[0][k] != in_kernels[1][k] or not _same(*pair)):
                groups.setdefault((id(pair[0]), id(pair[1]), in_kernels[0][k], in_kernels[1][k]), []).append(k)
        for columns in groups.values():
            k = columns[0]
            both = _densities(
                inputs._coordinates[k], inputs._marginals[k], marginals[k], joined=bool(joined[columns].any())
            )
            for side in (side for side in (0, 1) if not in_kernels[side][k]):
                densities[side].append((columns, both[side]))
        copulas = [_factor(inputs.correlation, own, free), _factor(correlation, proposed, free)]
        return cls(
            Side(own, densities[0], copulas[0]),
            Side(proposed, densities[1], copulas[1]),
            free,
            inputs._layout,
            proposal._portable(),
        )

    @property
    def definition(self) -> dict[str, Any]:
        return {"proposal": "given", "inputs": self.inputs}

    def transform(self, points: Floats) -> Floats:
        values, scores, _ = self._drawn(points)
        count, own = values.shape[1], self.own.transform
        if not (free := self.free[:count]).all():
            assert self.own.copula is not None
            factor = self.own.copula[: free.sum(), : free.sum()]
            scores[:, free] = linalg.solve_triangular(factor, scores[:, free].T, lower=True, check_finite=False).T
            values[:, ~free] = own.of_scores(scores)[:, ~free]
        # The model need not work where the inputs never go. Such a sample has no weight, so any point will do for it.
        outside = np.zeros(len(values), dtype=bool)
        for columns, density in self.own.among(count):
            outside |= (density.log(values[:, columns]) == -np.inf).any(axis=1)
        values[outside] = own(np.full((1, count), 0.5))
        return self.layout.with_constants(values)

    def weigh(self, points: Floats) -> Floats:
        values, *scores = self._drawn(points)
        logs = np.array([self.own.log_marginals(values), self.proposed.log_marginals(values)])
        for index, side in enumerate((self.own, self.proposed)):
            if side.copula is not None:
                logs[index] += log_copula(scores[index][:, self.free[: values.shape[1]]], side.copula)
        with np.errstate(invalid="ignore", over="ignore"):
            weights = np.exp(logs[0] - logs[1])
        # Rounding can put a point on the very end of a support, where a density is zero or infinite.
        return np.where(np.isfinite(logs).all(axis=0), weights, 0)

    def _drawn(self, points: Floats) -> tuple[Floats, Floats, Floats]:
        """The proposal's values, and their normal scores under the inputs and under the proposal, if any is needed."""
        if self.own.copula is None and self.proposed.copula is None:
            return self.proposed.transform(points), points, points
        count, cholesky = points.shape[1], self.proposed.transform.cholesky
        proposed = special.ndtri(points) if cholesky is None else special.ndtri(points) @ cholesky[:count, :count].T
        values, own = self.proposed.transform(points), proposed.copy()
        for columns, density in self.own.among(count):
            if hasattr(density.distribution, "cdf"):
                own[:, columns] = density.normal_scores(values[:, columns])
        return values, own, proposed


def _in_order(inputs: Inputs, proposal: Inputs) -> tuple[list[Any], Floats | None, Transform]:
    """The proposal's marginals, correlation and transform, on the inputs' coordinates.

    They are paired by name if the two have the same names, and else by position.
    """
    names, given = inputs._coordinates, proposal._coordinates
    if len(given) != len(names):
        raise ValueError(
            f"the proposal has {len(given)} input{'s' * (len(given) > 1)}, but the hierarchy has {len(names)}; "
            "give it a distribution for each, the input's own where that is to stay"
        )
    order = list(range(len(names)))
    if set(given) == set(names):
        order = np.argsort(given)[np.argsort(np.argsort(names))].tolist()
    elif any(name in inputs._columns and name != own for name, own in zip(given, names, strict=True)):
        raise ValueError(
            f"the proposal's inputs {list(given)} do not match the hierarchy's {list(names)}; "
            "use the same names, or give a list in the same order"
        )
    constants = dict(zip(inputs.names, inputs.marginals, strict=True))
    for name, value in zip(proposal.names, proposal.marginals, strict=True):
        if name not in proposal._groups and constants.get(name, value) != value:
            raise ValueError(f"the proposal changes the constant '{name}' to {value!r}; leave it out of the proposal")
    marginals = [_recoded(names[k], inputs._marginals[k], proposal._marginals[at]) for k, at in enumerate(order)]
    correlation = None if proposal.correlation is None else proposal.correlation[np.ix_(order, order)]
    cholesky = None if correlation is None else triangular_factor(correlation)
    kernels = tuple((order.index(start), density) for start, density in proposal._transform.kernels)
    return marginals, correlation, Transform(compile_marginals(marginals), cholesky, kernels)


def _recoded(name: str, own: Any, other: Any) -> Any:
    """A choice stands for its values by position, and the proposal may list them in another order."""
    coded = [isinstance(one, Choice) and not one._numeric for one in (own, other)]
    if not any(coded):
        return other
    if all(coded):
        shares = dict(zip(other._labels, other.p, strict=True))
        needed = {label for label, share in zip(own._labels, own.p, strict=True) if share}
        if needed <= {label for label, share in shares.items() if share} <= {*own._labels}:
            return Choice(own.values, [shares.get(label, 0) for label in own._labels])
    raise ValueError(f"input '{name}' is {own!r}, but its proposal is {other!r}; give a Choice of the same values")


def _same(own: Any, other: Any) -> bool:
    if isinstance(own, Choice) and isinstance(other, Choice):
        return np.array_equal(own._codes, other._codes) and np.array_equal(own.p, other.p)
    return own is other or ((None, ()) != scipy_parameters(own) == scipy_parameters(other))


def _correlated(correlation: Floats | None) -> Mask:
    return np.array(False) if correlation is None else np.count_nonzero(correlation, axis=0) > 1


def _in_kernels(transform: Transform, dimension: int) -> Mask:
    inside = np.zeros(dimension, dtype=bool)
    for start, density in transform.kernels:
        inside[start : start + density.dimension] = True
    return inside


def _factor(correlation: Floats | None, transform: Transform, free: Mask) -> Floats | None:
    if correlation is None or transform.cholesky is None:
        return None
    if transform.cholesky[np.ix_(free, ~free)].any():
        return triangular_factor(correlation[np.ix_(free, free)])
    return transform.cholesky[np.ix_(free, free)]


def _densities(name: str, own: Any, other: Any, *, joined: bool) -> tuple[Density, Density]:
    first, second = Density.of(own), Density.of(other)
    if first is None or second is None:
        raise ValueError(
            f"{'input' if first is None else 'the proposal for input'} '{name}' has no density (logpdf, pdf, logpmf or "
            f"pmf), which the weights need; give the proposal the input's own distribution object there, {_ADAPT}"
        )
    if joined and (first.discrete or not hasattr(own, "cdf")):
        raise ValueError(
            f"to change a correlated input the weights need a continuous distribution that has a cdf, and '{name}' is "
            f"not one; give the proposal the input's own distribution there, {_ADAPT}"
        )
    if first.discrete != second.discrete:
        raise ValueError(
            f"the proposal for input '{name}' misses its support: one is discrete and the other continuous; "
            "give a proposal of the input's kind"
        )
    (low, high), (start, end) = _support(own), _support(other)
    slack = 1e-14 * max((abs(bound) for bound in (low, high) if np.isfinite(bound)), default=0)
    values = own._rising if isinstance(own, Choice) else quantiles(own, _PROBE)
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
