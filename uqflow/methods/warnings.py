"""What any run may have to warn of, whatever it estimates."""

from __future__ import annotations

from collections.abc import Iterator

from .campaign import Campaign
from .goal import Goal

_TOLERATED_OVERSPENDING = 1.25


def of_overspending(campaign: Campaign, goal: Goal) -> Iterator[str]:
    if campaign.spent > _TOLERATED_OVERSPENDING * goal.budget:
        yield (
            f"the models took {campaign.spent:.3g} s, more than the budget of {goal.budget:g} s, since their time is "
            "known only once they have run; declare their costs to have a budget kept exactly"
        )


def of_skipped_samples(campaign: Campaign, why_biased: str) -> Iterator[str]:
    if failures := len(campaign.counters.failures):
        yield (
            f"{failures} evaluation{'s' * (failures > 1)} failed and the samples were skipped, so the estimate may be "
            f"biased: {why_biased}"
        )
