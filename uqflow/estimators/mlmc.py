"""Multilevel Monte Carlo."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace

from numpy.typing import ArrayLike

from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design, best_linear, telescope
from ..methods.goal import Goal
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.sample_sizes import least_to_fit
from ..methods.sampling.strategy import Strategy
from .base import Allocates, Estimator


@dataclass(frozen=True)
class MLMC(Estimator, Allocates):
    r"""Multilevel Monte Carlo (Giles 2008) over the hierarchy's `models`.

    Level :math:`l` samples the difference :math:`Q_l - Q_{l-1}` of two neighbouring models, with a count in proportion
    to :math:`\sqrt{V_l / C_l}`. :math:`C_l` is its cost, and :math:`V_l` the variance of its share of the statistic.

    Parameters
    ----------
    weights
        "telescoping" weighs each level by (-1, 1). "optimal" fits the unbiased weights of least variance on the same
        groups, which helps where neighbouring levels differ in scale or correlate poorly.
    allocation
        For statistics other than the mean. "closed_form" allocates by the 1/N terms of a sample variance's error
        (Pisaroni, Krumscheid and Nobile 2017), and "numerical" by the exact expression.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> hierarchy = uqflow_models.monomial()
    >>> result = uq.MLMC(hierarchy).run(budget=100, seed=0)
    >>> abs(result.value - 1 / 6) < 4 * result.stderr  # the mean of x^5 on (0, 1)
    True
    """

    _: KW_ONLY
    weights: str = "telescoping"
    allocation: str = "numerical"

    def __post_init__(self) -> None:
        if self.allocation not in ("numerical", "closed_form"):
            raise ValueError(f"allocation must be 'numerical' or 'closed_form', got {self.allocation!r}")
        _check_weights(self.weights)
        super().__post_init__()

    def designs(self, problem: AllocationProblem) -> list[Design]:
        return [self._levels]

    @property
    def _levels(self) -> Design:
        return _design(range(len(self.hierarchy.low_fidelity), self._truth + 1), self.weights)

    def _strategy(self, goal: Goal) -> Strategy:
        exact = self.allocation == "numerical"
        strategy = replace(super()._strategy(goal), fixed_design=self._levels, pools_models=False, finite_sample=exact)
        return replace(strategy, least_pilot=least_to_fit) if self.weights == "optimal" else strategy

    @classmethod
    def allocate(
        cls,
        covariance: ArrayLike,
        costs: ArrayLike,
        *,
        budget: float | None = None,
        tolerance: float | None = None,
        weights: str = "telescoping",
    ) -> Allocation:
        """As `MC.allocate`, with the class's option `weights`."""
        _check_weights(weights)
        return cls._allocate(KnownProblem.checked(covariance, costs, budget, tolerance), weights)

    @classmethod
    def _allocate(cls, problem: KnownProblem, weights: str = "telescoping") -> Allocation:
        return problem.solve([_design(range(len(problem.costs)), weights)])


def _check_weights(weights: str) -> None:
    if weights not in ("telescoping", "optimal"):
        raise ValueError(f"weights must be 'telescoping' or 'optimal', got {weights!r}")


def _design(levels: range, weights: str) -> Design:
    design = telescope(levels)
    return best_linear(design.groups, {levels[-1]: 1.0}) if weights == "optimal" else design
