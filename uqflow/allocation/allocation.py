"""Allocations as users see them, and solving one from a given covariance.

The `(models, models)` covariance is C = D U Λ Uᵀ D, with D the standard deviations and U Λ Uᵀ the correlations. Then

    root = sqrt(max(Λ, floor)) Uᵀ D          so that C = rootᵀ root, up to the floor

Each design gets its best real counts (`real_counts`), and those that may still win get whole ones (`integer_counts`).
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import schema
from .._util.checks import positive_number
from .._util.json import plain, saved_as
from .._util.linalg import triangular
from .._util.types import Floats, Members
from ..errors import option
from .design import Design
from .design_variance import CovarianceFactor, DesignVariance
from .integer_counts import Rounding
from .real_counts import relax
from .target import SLACK, VarianceTarget


@saved_as(schema.GroupForm)
@dataclass(frozen=True, eq=False)
class Group:
    """Models evaluated at the same `samples` points, which form `replicates` independent randomizations.

    `models` are indices into `Hierarchy.pool`. `weights` has one entry per model, or one row for several outputs.
    """

    models: Members
    samples: int
    weights: Floats
    replicates: int = 1


@saved_as(schema.AllocationForm)
@dataclass(frozen=True, eq=False)
class Allocation:
    """The groups of an estimator, with its `variance` and `cost`.

    `lower_bound`, where one is proved, is a variance that no linear unbiased estimator gets below within the budget,
    even with fractional counts. If a tolerance was met, it holds within this allocation's own `cost` instead.

    Examples
    --------
    >>> import uqflow as uq
    >>> allocation = uq.MLMC.allocate([[1, 0.98], [0.98, 1]], costs=[0.01, 1], budget=100)
    >>> [group.models for group in allocation.groups]
    [(0,), (0, 1)]
    """

    groups: tuple[Group, ...]
    variance: Any
    cost: float
    lower_bound: float | None = None

    @property
    def gap(self) -> float | None:
        """`variance/lower_bound - 1`. No estimator reaches this variance for less than `cost/(1 + gap)`."""
        if self.lower_bound is None:
            return None
        return float(self.variance / self.lower_bound - 1) if self.variance else 0.0

    def to_dict(self) -> dict[str, Any]:
        return plain(self)

    def _derived(self) -> dict[str, Any]:
        return {} if self.lower_bound is None else {"gap": self.gap}


class BudgetBelowOneSample(ValueError):
    pass


@dataclass(frozen=True)
class KnownProblem:
    """A given covariance as a `(1, models, models)` root, with the models' costs and the target."""

    root: Floats
    costs: Floats
    target: VarianceTarget

    @classmethod
    def checked(
        cls, covariance: ArrayLike, costs: ArrayLike, budget: float | None, tolerance: float | None
    ) -> KnownProblem:
        if budget is None and tolerance is None:
            raise ValueError(
                "there is no goal; give "
                + option("budget")
                + " (total cost) or "
                + option("tolerance")
                + " (the standard error to reach)"
            )
        root = covariance_root(covariance)
        if np.shape(costs) != (len(root),):
            raise ValueError(f"costs has shape {np.shape(costs)}; give one cost for each of the {len(root)} models")
        prices = np.array([positive_number(f"the cost of model {i}", cost) for i, cost in enumerate(np.asarray(costs))])
        limit = np.inf if budget is None else positive_number("budget", budget)
        wanted = np.square(root[:, -1]).sum() if tolerance is None else positive_number("tolerance", tolerance) ** 2
        return cls(
            root[None], prices, VarianceTarget(np.array([wanted or 1.0]), limit, sufficient=tolerance is not None)
        )

    def system(self, design: Design) -> DesignVariance:
        return DesignVariance(
            design, [CovarianceFactor(triangular(self.root[..., list(group)])) for group in design.groups]
        )

    def solve(self, designs: Iterable[Design]) -> Allocation:
        """The best whole allocation over `designs`, each of whose groups gets at least one sample."""
        designs = list(designs)
        least = [float(design.costs(self.costs).sum()) for design in designs]
        self.require(min(least))
        relaxed = [self._relax(d) for d, cost in zip(designs, least, strict=True) if cost <= self.target.budget * SLACK]
        solved: list[Allocation] = []
        for hope, system, counts in sorted(relaxed, key=lambda option: option[0]):
            if not solved or hope < self._score(self.best(solved)):
                solved.append(self._round(system, counts))
        return self.best(solved)

    def require(self, least: float) -> None:
        if least > self.target.budget * SLACK:
            raise BudgetBelowOneSample(
                f"a budget of {self.target.budget:g} is too small for one sample of each group; "
                f"it takes at least {least:.12g}"
            )

    def best(self, allocations: Iterable[Allocation]) -> Allocation:
        return min(allocations, key=lambda one: (self._score(one), one.variance, one.cost))

    def _score(self, allocation: Allocation) -> float:
        return float(self.target.score(np.array([allocation.variance]), allocation.cost))

    def _relax(self, design: Design) -> tuple[float, DesignVariance, Floats]:
        """The real counts, after a score that whole ones cannot be expected to beat."""
        system, costs = self.system(design), design.costs(self.costs)
        counts, variances = relax(system, costs, np.ones(len(costs)), self.target, precision=1e-7)
        return float(self.target.score(0.99 * variances, 0.99 * counts @ costs)), system, counts

    def _round(self, system: DesignVariance, relaxed: Floats) -> Allocation:
        costs = system.design.costs(self.costs)
        rounding = Rounding(system.variances, system.linearize(relaxed)[1], costs, np.ones(len(costs)), self.target)
        return self.describe(system.design, rounding.search(relaxed, thorough=True))

    def describe(self, design: Design, counts: Floats) -> Allocation:
        system = self.system(design)
        weights = design.split(system.weights(counts)[0])
        groups = tuple(Group(*parts) for parts in zip(design.groups, map(int, counts), weights, strict=True))
        cost = min(float(counts @ design.costs(self.costs)), self.target.budget)
        return Allocation(groups, float(system.variances(counts)[0]), cost)


def covariance_root(covariance: ArrayLike) -> Floats:
    """A square root of a covariance matrix, which may be singular or ill-conditioned."""
    matrix = np.array(covariance, dtype=float)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"the covariance has shape {matrix.shape}; give a square matrix, with a row for each model")
    if not np.isfinite(matrix).all():
        raise ValueError("the covariance is not finite; remove the runs that gave NaN or infinity and compute it again")
    if (np.diag(matrix) < 0).any():
        raise ValueError("the covariance is indefinite, with a negative variance on its diagonal; check its entries")
    spreads = np.sqrt(np.diag(matrix))
    units = np.where(spreads > 0, spreads, spreads.max() or 1)
    correlation = matrix / units / units[:, None]
    if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
        raise ValueError("the covariance is not symmetric; fill in both triangles alike")
    values, vectors = np.linalg.eigh((correlation + correlation.T) / 2)
    if values[0] < -1e-6 * len(matrix):
        raise ValueError(
            f"the covariance is indefinite, not positive semidefinite (its correlation matrix has the eigenvalue "
            f"{values[0]:.3g}); compute all its entries from the same samples, and do not round them"
        )
    # A negative eigenvalue shows how large the entries' errors are, and no smaller variance can be trusted.
    floor = max(-values[0], np.finfo(float).eps * len(matrix))
    return np.sqrt(np.maximum(values, floor))[:, None] * vectors.T * spreads
