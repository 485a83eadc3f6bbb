"""Importance sampling."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from ..methods.campaign import Campaign
from ..methods.goal import Goal
from ..methods.importance.cross_entropy import fit_mixture
from ..methods.importance.trials import ProposalAdaptation, source_of
from ..methods.importance.vegas import fit_grid
from ..methods.sampling.method import run_loop
from ..methods.sampling.summary import summarize
from ..methods.summary import RunSummary
from ..placement.given import Given
from ..placement.proposal import Proposal
from ..problem import Inputs
from ..statistics import Statistic
from .single_model import SingleModel

_ADAPTIVE = ("cross-entropy", "vegas")


@dataclass(frozen=True)
class ImportanceSampling(SingleModel):
    """The truth alone, at inputs drawn from a proposal and weighed by the ratio of the two densities.

    The result has the `effective_samples`, and the `gain` over plain Monte Carlo. It warns of degenerate weights.

    Parameters
    ----------
    proposal
        `Inputs` that can take every value the hierarchy's can. Or the way to fit one from trial runs: "cross-entropy"
        for a rare event, the default for `Probability`, `Quantile` and `CVaR`; or "vegas" for a peaked integrand, the
        default otherwise, which gives way to the first if its first round sees hardly anything but zeros. Trial runs
        take up to 40% of a budget, and `pilot` sets their number per round.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[:, 0], cost=1, vectorized=True)], uq.Inputs([stats.norm()]))
    >>> result = uq.ImportanceSampling(hierarchy, statistic="P(>4)").run(budget=10_000, seed=0)
    >>> f"{result.value:.0e}"
    '3e-05'
    """

    _: KW_ONLY
    proposal: Inputs | str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.proposal, str):
            object.__setattr__(self, "proposal", self.proposal.lower().replace("_", "-").replace(" ", "-"))
        if not (self.proposal is None or isinstance(self.proposal, Inputs) or self.proposal in _ADAPTIVE):
            raise (ValueError if isinstance(self.proposal, str) else TypeError)(
                f"proposal must be a uq.Inputs([...]), 'cross-entropy' or 'vegas'; got {self.proposal!r}"
            )
        super().__post_init__()
        _ = self._given

    @property
    def name(self) -> str:
        return "ImportanceSampling" + (f"({self.proposal})" if isinstance(self.proposal, str) else "")

    @cached_property
    def _given(self) -> Given | None:
        return Given.checked(self.hierarchy.inputs, self.proposal) if isinstance(self.proposal, Inputs) else None

    def _estimate(self, campaign: Campaign, goal: Goal, statistics: tuple[Statistic, ...]) -> RunSummary:
        if self._given:
            sampling = "the proposal that was given"
            campaign.draw_from(source_of(self._given, self.sampler, self._dimension))
        else:
            explore = ProposalAdaptation(campaign, goal, samples=self.pilot, runs=self._fixed_runs(goal))
            proposal, sampling = self._fit(explore)
            campaign.draw_from(source_of(proposal, self.sampler, self._dimension), likely=explore.likely_events())
        current, met = run_loop(self._strategy(goal), campaign, goal)
        return summarize(campaign, goal, current, converged=met, sampling=sampling)

    def _fit(self, explore: ProposalAdaptation) -> tuple[Proposal, str]:
        """A proposal, and what it is in words."""
        method = self.proposal or _ADAPTIVE[not any(statistic._of_event for statistic in self._statistics)]
        inputs = self.hierarchy.inputs._transform
        proposal: Proposal | None = None
        if method == "vegas":
            proposal = fit_grid(
                explore,
                inputs,
                explore.dimension,
                lambda trial: np.abs(explore.guide.contributions(trial.values, trial.weights)),
            )
        if proposal is None:
            method, proposal = _ADAPTIVE[0], fit_mixture(explore, inputs)
        if not explore.rounds:
            return proposal, "the inputs as they are, since the budget is too small to fit a proposal"
        return proposal, f"a {method} proposal, fitted to {explore}"
