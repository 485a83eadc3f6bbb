"""The first samples of a run. They are part of its estimate, and of its cost."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Members
from ..accumulators.accumulator import SampleSize
from ..allocation.target import SLACK
from .campaign import Campaign, GrowRequest
from .goal import Goal
from .sample_sizes import ValidSizes
from .strategy import Strategy

_USUAL_SHARE, _LARGEST_SHARE = 0.2, 0.5


class BudgetTooSmall(ValueError):
    pass


@dataclass(frozen=True)
class Pilot:
    groups: tuple[Members, ...]
    size: SampleSize
    sizing: ValidSizes

    def cost(self, costs: Floats) -> float:
        return self.size.samples * float(sum(costs[model] for group in self.groups for model in group))


def choose_pilot(estimator: Strategy, costs: Floats, goal: Goal) -> Pilot:
    """The usual pilot, or a smaller one if that would take more than its share of the budget."""
    groups = estimator._pilot_groups(costs, goal.budget)
    width = max(map(len, groups))
    affordable = goal.budget * SLACK / sum(costs[model] for group in groups for model in group)
    samples: float | None = estimator.pilot
    if samples is None:
        usual = estimator._usual_pilot(width)
        samples = min(usual, max(_USUAL_SHARE * affordable, min(10 + width, _LARGEST_SHARE * affordable)))
        samples = max(samples, estimator._least_pilot(width))
    sizing = ValidSizes.of(estimator.sampler, estimator._replicates(goal), samples)
    return Pilot(groups, sizing.at_most(samples, fine=samples < 2 * sizing.replicates), sizing)


def checked_pilot(estimator: Strategy, costs: Floats, goal: Goal) -> Pilot:
    pilot = choose_pilot(estimator, costs, goal)
    if pilot.cost(costs) > goal.budget * SLACK:
        reason = "the pilot that was asked for" if estimator.pilot else "the smallest pilot that gives an error bar"
        raise BudgetTooSmall(
            f"a budget of {goal.budget:g} is too small for {estimator.name}: {reason}, {pilot.size.samples} samples of "
            f"each group, needs a budget of at least {pilot.cost(costs):.14g}"
        )
    return pilot


def samples_levels(estimator: Strategy, costs: Floats) -> bool:
    """Whether the estimator's groups are the differences of levels, so that it continues the search for the finest."""
    return estimator._pilot_groups(costs, np.inf) == estimator._levels()._pilot_groups(costs, np.inf)


def run_pilot(estimator: Strategy, campaign: Campaign, goal: Goal) -> ValidSizes:
    """Bring the estimator's pilot groups up to size, counting the samples that the campaign already has."""
    if campaign.sample_sets:  # the search for the finest level has run, and left the rest of the budget
        rest = replace(goal, budget=goal.budget - campaign.spent)
        pilot = choose_pilot(estimator, campaign.costs, rest)
        held = [campaign.sample_set_of(estimator.sampler, group) for group in pilot.groups]
        if all(held) or samples_levels(estimator, campaign.costs):
            return ValidSizes.of(
                estimator.sampler, min(sample_set.accumulators[0].size.replicates for sample_set in held if sample_set)
            )
        pilot = checked_pilot(estimator, campaign.costs, rest)
    elif not campaign.timed or campaign.spent:
        pilot = checked_pilot(estimator, campaign.costs, replace(goal, budget=goal.budget - campaign.spent))
    elif not np.isfinite(goal.budget):
        pilot = choose_pilot(estimator, np.ones(len(campaign.costs)), goal)
    else:
        # What fits the budget is unknown until the models have been timed.
        sizing = ValidSizes.of(estimator.sampler, estimator._replicates(goal), 4)
        _grow(campaign, Pilot(estimator._pilot_groups(np.ones(len(campaign.costs)), np.inf), sizing.least, sizing))
        pilot = choose_pilot(estimator, campaign.costs, goal)
        if pilot.sizing.replicates < sizing.replicates:
            pilot = Pilot(pilot.groups, sizing.least, sizing)
    _grow(campaign, pilot)
    goal.check_outputs(campaign.dispatcher.outputs)
    return pilot.sizing


def _grow(campaign: Campaign, pilot: Pilot) -> None:
    requests = []
    for group in pilot.groups:
        sample_set = campaign.sample_set_of(pilot.sizing.sampler, group)
        held = sample_set.accumulators[-1].size if sample_set else SampleSize()
        size = SampleSize(max(pilot.size.replicates, held.replicates), max(pilot.size.points, held.points))
        requests.append(GrowRequest(pilot.sizing.sampler, group, size, sample_set))
    campaign.grow(requests)
