"""The pilot of a comparison: every model at the same points, under each sampler.

A sampler's convergence can only be measured on its own points. Random sampling needs only the covariance, which all
of those points give, so it has points of its own only when it stands alone.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.checks import whole_number
from ..allocation.target import SLACK
from ..engine.campaign import Campaign, GrowRequest
from ..engine.goal import Goal
from ..engine.pilot import BudgetTooSmall
from ..engine.sample_sizes import LEAST_SAMPLES, ValidSizes
from ..errors import option
from ..problem import Hierarchy
from ..samplers import Random, Sampler

_USUAL, _USUAL_IN_ALL, _MOST = 128, 256, 4096
_LEAST_FOR_A_CURVE = 8
_SHARE_OF_BUDGET = 0.5


class SharedPilot:
    def __init__(self, hierarchy: Hierarchy, samplers: Sequence[Sampler], goal: Goal, samples: int | None) -> None:
        distinct = list({id(sampler): sampler for sampler in samplers}.values())
        self.samplers = [sampler for sampler in distinct if not sampler.independent] or distinct[:1]
        self.goal = goal
        self.fixed = None if samples is None else whole_number("pilot", samples, least=LEAST_SAMPLES)
        for outputs in {len(model.outputs) for model in hierarchy.pool if model.outputs}:
            goal.check_outputs(outputs)
        least = LEAST_SAMPLES * sum(model.cost or 0 for model in hierarchy.pool)
        if least > goal.budget * SLACK:
            raise BudgetTooSmall(
                f"a budget of {goal.budget:g} is too small to compare anything: two runs of each model need a budget "
                f"of at least {least:.14g}"
            )

    def run(self, campaign: Campaign) -> dict[str, str]:
        """Returns why a sampler was left out, by name."""
        skipped: dict[str, str] = {}
        samples: float | None = self.fixed
        spent = campaign.spent
        if samples is None:
            if campaign.timed and np.isfinite(self.goal.budget):
                self._grow(campaign, self.samplers[:1], 4)
            affordable = (self.goal.budget * SLACK - spent) / np.nansum([*campaign.costs, 1e-300]) / len(self.samplers)
            usual = max(_USUAL, _USUAL_IN_ALL / len(self.samplers))
            samples = min(usual, max(_SHARE_OF_BUDGET * affordable, min(2 * _LEAST_FOR_A_CURVE, affordable)))
            if samples < _LEAST_FOR_A_CURVE and not self.samplers[0].independent:
                reason = "the budget is too small to measure its convergence; raise it, or pass " + option("pilot")
                skipped = {sampler.name: reason for sampler in self.samplers}
                samples, self.samplers = affordable * len(self.samplers), [Random()]
        self._grow(campaign, self.samplers, samples)
        return skipped

    def enlarge(self, campaign: Campaign, best_cost: float) -> bool:
        """Take more samples, while the pilot costs less than the cheapest run that it is to predict."""
        held = campaign.sample_sets[-1].accumulators[-1].size.samples
        samples = min(held * min(best_cost, _SHARE_OF_BUDGET * self.goal.budget) / campaign.spent, _MOST)
        if self.fixed or samples < 2 * held:
            return False
        self._grow(campaign, self.samplers, samples)
        return True

    def _grow(self, campaign: Campaign, samplers: Sequence[Sampler], samples: float) -> None:
        members, requests = tuple(range(len(campaign.costs))), []
        for sampler in samplers:
            sample_set = campaign.sample_set_of(sampler, members)
            # Replicates are the pilot's own affair: few of them reach further along the curve.
            sizing = (
                ValidSizes(sampler) if sampler.independent else ValidSizes(sampler, *[int(np.clip(samples, 2, 4))] * 2)
            )
            requests.append(
                GrowRequest(
                    sampler,
                    members,
                    sizing.at_most(samples, sample_set.accumulators[-1].size if sample_set else None),
                    sample_set,
                )
            )
        campaign.grow(requests)
