"""Multilevel-multifidelity Monte Carlo.

With the level differences Y_l of `models` on N_l samples, and the control Z_l from `low_fidelity`,

    estimate = Σ_l (mean Y_l + α_l (mean of Z_l on those samples - mean of Z_l on r_l N_l further ones))

The weights α are those of least variance. If Z_l has the correlation ρ_l with Y_l and is w_l times cheaper, the best
ratio under random sampling is r_l = √(w_l ρ_l² / (1 - ρ_l²)) - 1.
"""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, replace

from ..allocation import mlmf
from ..allocation.design import Design
from ..methods.goal import Goal
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.strategy import Strategy
from .base import Estimator, NotApplicable


@dataclass(frozen=True)
class MLMF(Estimator):
    r"""Multilevel-multifidelity Monte Carlo (Geraci, Eldred and Iaccarino 2015, 2017).

    Each level of `models` takes the same level of `low_fidelity` as a control variate. Levels without a partner, or
    whose partner does not pay, are plain MLMC.

    Parameters
    ----------
    correlation
        "Y" uses the cheap ladder's :math:`Q_l - Q_{l-1}`. "Q" uses :math:`\gamma_l Q_l - Q_{l-1}` with the best
        :math:`\gamma_l`, which correlates at least as well.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> powers = uqflow_models.monomial()
    >>> hierarchy = uq.Hierarchy(powers.models[3:], powers.inputs, low_fidelity=powers.models[1:3])
    >>> result = uq.MLMF(hierarchy).run(budget=100, seed=0)
    >>> abs(result.value - 1 / 6) < 4 * result.stderr  # the mean of x^5 on (0, 1)
    True
    """

    _: KW_ONLY
    correlation: str = "Q"

    def __post_init__(self) -> None:
        if str(self.correlation).upper() not in ("Q", "Y"):
            raise ValueError(f"correlation must be 'Q' or 'Y', got {self.correlation!r}")
        object.__setattr__(self, "correlation", self.correlation.upper())
        super().__post_init__()

    def _strategy(self, goal: Goal) -> Strategy:
        levels, partners = len(self.hierarchy.models), len(self.hierarchy.low_fidelity)
        if not partners:
            reason = "the hierarchy has no low_fidelity list; give Hierarchy one, or use MLMC"
            raise NotApplicable(self.name, reason)
        groups = self._design(list(range(min(levels, partners)))).groups[:levels]
        return replace(super()._strategy(goal), choose_pilot_groups=lambda costs, budget: groups, pools_models=False)

    def _design(self, levels: list[int]) -> Design:
        partners = {level: tuple(range(max(level - 1, 0), level + 1)) for level in levels}
        fine = range(len(self.hierarchy.low_fidelity), self._truth + 1)
        return mlmf.controlled(fine, partners, free_ratio=self.correlation == "Q")

    def designs(self, problem: AllocationProblem) -> list[Design]:
        first = len(self.hierarchy.low_fidelity)
        available, paying = [], []
        for level in range(len(self.hierarchy.models)):
            held_set = problem.widest(first + level)
            cheap = [model for model in held_set.members if model < first]
            if cheap:
                available.append(level)
                cheap_cost = problem.costs[cheap].sum()
                fine_cost = problem.costs[list(held_set.members)].sum() - cheap_cost
                root = problem.root(held_set)
                if mlmf.extra_ratio(root, len(cheap), fine_cost, cheap_cost, free_ratio=self.correlation == "Q"):
                    paying.append(level)
        choices = dict.fromkeys(map(tuple, [paying, available, paying[:-1], []]))
        return [self._design(list(levels)) for levels in choices]
