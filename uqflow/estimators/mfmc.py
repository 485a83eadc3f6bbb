"""Multifidelity Monte Carlo.

With the truth Q_0 and cheap models Q_i, `(models,)` costs C, correlations ρ with the truth, and nested counts N,

    estimate = mean(Q_0 on N_0) + Σ_i α_i (mean(Q_i on N_i) - mean(Q_i on N_{i-1}))

Under random sampling N_i is in proportion to √((ρ_i² - ρ_{i+1}²) / C_i), with ρ = 0 beyond the last model.
"""

from __future__ import annotations

from dataclasses import dataclass

from ..allocation import mfmc
from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design, best_linear
from ..methods.sampling.allocate import AllocationProblem
from .base import Allocates, Estimator


@dataclass(frozen=True)
class MFMC(Estimator, Allocates):
    r"""Multifidelity Monte Carlo (Peherstorfer, Willcox and Gunzburger 2016).

    The cheap models are ordered by falling correlation :math:`\rho_i` with the truth, and run on nested sets of
    samples with the weights :math:`\rho_i \sigma / \sigma_i`, where :math:`\sigma` is the truth's standard deviation.
    Models that break the method's conditions, or do not pay, are left out.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> hierarchy = uqflow_models.monomial()
    >>> result = uq.MFMC(hierarchy).run(budget=100, seed=0)
    >>> abs(result.value - 1 / 6) < 4 * result.stderr  # the mean of x^5 on (0, 1)
    True
    """

    def designs(self, problem: AllocationProblem) -> list[Design]:
        lead = problem.widest(self._truth)
        designs = mfmc.candidates(problem.root(lead), lead.members, problem.costs)
        if self.sampler.independent:
            return designs
        # Pooling groups by their sizes is right only where variance falls as 1/n.
        groupings = [design.groups for design in designs]
        groupings += [mfmc.nested_groups(chain) for chain in problem.chains(most=0)]
        return [best_linear(groups, self.hierarchy._weights) for groups in dict.fromkeys(groupings)]

    @classmethod
    def _allocate(cls, problem: KnownProblem) -> Allocation:
        return problem.solve(mfmc.candidates(problem.root, tuple(range(len(problem.costs))), problem.costs))
