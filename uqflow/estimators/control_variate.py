"""Control variates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..allocation import mfmc
from ..allocation.design import Design, best_linear, single
from ..methods.goal import Goal
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.sample_sizes import least_to_fit
from ..methods.sampling.strategy import Strategy
from .base import Estimator, NotApplicable


@dataclass(frozen=True)
class ControlVariate(Estimator):
    r"""The truth, corrected by cheap models whose means are known or estimated.

    Every model with a declared `mean` is used, with weights from a regression; the variance is
    multiplied by :math:`1 - R^2`. With none, the best single cheap model is used. If it has the correlation
    :math:`\rho` with the truth and is :math:`w` times cheaper, its mean is estimated from
    :math:`r = \sqrt{w \rho^2 / (1 - \rho^2)}` times as many runs, and the factor is :math:`1 - (1 - 1/r) \rho^2`.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> hierarchy = uqflow_models.monomial()
    >>> result = uq.ControlVariate(hierarchy).run(budget=100, seed=0)
    >>> abs(result.value - 1 / 6) < 4 * result.stderr  # the mean of x^5 on (0, 1)
    True
    """

    @property
    def _with_known_means(self) -> Design | None:
        known = tuple(index for index, model in enumerate(self.hierarchy.pool[:-1]) if model.mean is not None)
        return best_linear([(*known, self._truth)], self.hierarchy._weights, known=known) if known else None

    def _strategy(self, goal: Goal) -> Strategy:
        if not self._truth:
            raise NotApplicable(self.name, "there is no cheap model to serve as a control; add one, or use MC")
        if (design := self._with_known_means) is None:
            return super()._strategy(goal)
        return replace(super()._strategy(goal), fixed_design=design, known=design.known, least_pilot=least_to_fit)

    def designs(self, problem: AllocationProblem) -> list[Design]:
        if design := self._with_known_means:
            return [design]
        lead = problem.widest(self._truth)
        unexplained = mfmc.unexplained_shares(problem.root(lead)).mean(axis=0)
        costs = problem.costs[list(lead.members)]
        efforts = np.sqrt(costs[-1] * unexplained[:-1]) + np.sqrt(costs[:-1] * np.maximum(1 - unexplained[:-1], 0))
        designs = [single(self._truth)]
        for position in np.argsort(efforts, kind="stable")[:3]:
            shares = mfmc.closed_form(unexplained[[-1, position]], costs[[-1, position]])
            groups = mfmc.nested_groups([self._truth, lead.members[position]])
            designs.append(best_linear(groups, self.hierarchy._weights, shares=shares))
        return designs
