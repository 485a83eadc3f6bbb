"""Importance sampling."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

import numpy as np

from ...engine.campaign import Campaign
from ...engine.goal import Goal
from ...problem import Inputs
from ...statistics import Probability, Quantile
from ...statistics.weighted_sample import contributions
from ..single_model import Reweighting
from .adaptation import ProposalAdaptation, source_of
from .cross_entropy import fit_mixture
from .given import Given
from .proposal import Proposal
from .vegas import fit_grid

_ADAPTIVE = ("cross-entropy", "vegas")


@dataclass(frozen=True)
class ImportanceSampling(Reweighting):
    """The truth alone, at inputs drawn from a proposal and weighed by the ratio of the two densities.

    The result has the `effective_samples`, and the `gain` over plain Monte Carlo. It warns of degenerate weights.

    Parameters
    ----------
    proposal
        `Inputs` that can take every value the hierarchy's can. Or the way to fit one from trial runs: "cross-entropy"
        for a rare event, the default for `Probability` and `Quantile`; or "vegas" for a peaked integrand, the default
        otherwise, which gives way to the first if its first round sees hardly anything but zeros. Trial runs take up to
        40% of a budget, and `pilot` sets their number per round.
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

    def _prepare(self, campaign: Campaign, goal: Goal, samples: int | None) -> None:
        proposal: Proposal | None = self._given
        campaign.sampling = "the proposal that was given"
        if proposal is None:
            explore = ProposalAdaptation(campaign, goal, samples=self.pilot, runs=samples)
            method = self.proposal or _ADAPTIVE[not isinstance(self.statistic, Probability | Quantile)]
            inputs = self.hierarchy.inputs._transform
            if method == "vegas":
                proposal = fit_grid(
                    explore,
                    inputs,
                    explore.dimension,
                    lambda trial: np.abs(contributions(self.statistic, trial.values, trial.weights)),
                )
            if proposal is None:
                method, proposal = _ADAPTIVE[0], fit_mixture(explore, inputs, explore.dimension, self.statistic)
            campaign.sampling = f"a {method} proposal, fitted to {explore}"
            if not explore.rounds:
                campaign.sampling = "the inputs as they are, since the budget is too small to fit a proposal"
        campaign.draw_from(source_of(proposal, self.sampler, self._dimension))
