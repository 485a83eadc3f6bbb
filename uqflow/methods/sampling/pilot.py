"""The first samples of a study. They are part of its estimate, and of its cost."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ... import tuning
from ..._util.checks import whole_number
from ..._util.types import Floats, Members
from ...accumulators.accumulator import SampleSize
from ...allocation.design import Design
from ...allocation.target import SLACK
from ...errors import NoAnswer
from ...record.record import Record
from ...record.request import Rounds
from ..goal import Goal
from .growth import GroupSize, Grow
from .sample_sizes import ValidSizes
from .strategy import Strategy

# A group of more models than this has a pilot that is larger in proportion.
_USUAL_WIDTH = 8


class BudgetTooSmall(ValueError):
    pass


@dataclass(frozen=True)
class Pilot:
    groups: tuple[Members, ...]
    size: SampleSize
    sizing: ValidSizes

    def cost(self, costs: Floats) -> float:
        return self.size.samples * float(sum(costs[model] for group in self.groups for model in group))


def choose_pilot(strategy: Strategy, costs: Floats, goal: Goal) -> Pilot:
    """The usual pilot, or a smaller one if that would take more than its share of the budget."""
    groups = strategy.pilot_groups(costs, goal.budget)
    width = max(map(len, groups))
    affordable = goal.budget * SLACK / sum(costs[model] for group in groups for model in group)
    samples: float | None = strategy.pilot
    if samples is None:
        usual = strategy.usual_pilot * max(width, _USUAL_WIDTH) // _USUAL_WIDTH
        samples = min(
            usual, max(tuning.USUAL_PILOT_SHARE * affordable, min(10 + width, tuning.LARGEST_PILOT_SHARE * affordable))
        )
        samples = max(samples, strategy.least_pilot(width))
    sizing = ValidSizes.of(strategy.sampler, strategy.replicates, samples)
    return Pilot(groups, sizing.at_most(samples, fine=samples < 2 * sizing.replicates), sizing)


def checked_pilot(strategy: Strategy, costs: Floats, goal: Goal) -> Pilot:
    pilot = choose_pilot(strategy, costs, goal)
    if pilot.cost(costs) > goal.budget * SLACK:
        reason = "the pilot that was asked for" if strategy.pilot else "the smallest pilot that gives an error bar"
        raise BudgetTooSmall(
            f"a budget of {goal.budget:g} is too small for {strategy.name}: {reason}, {pilot.size.samples} samples of "
            f"each group, needs a budget of at least {pilot.cost(costs):.14g}"
        )
    return pilot


def fixed_sizes(strategy: Strategy, samples: int | Sequence[int]) -> tuple[Design, list[SampleSize]]:
    """The design and the valid sizes for the user's own counts, which take the place of a pilot and a plan."""
    design, sampler = strategy.fixed_design, strategy.sampler
    if strategy.hierarchy.max_level is not None:
        raise ValueError(
            "an open-ended hierarchy has no fixed levels for samples to fix; give a tolerance or a budget, "
            "or list the levels in a uq.Hierarchy"
        )
    if design is None:
        raise ValueError(
            f"{strategy.name} chooses its own groups, so samples cannot fix them; give a budget or a tolerance"
        )
    given = list(np.ravel(np.array(samples, dtype=object)))
    if len(given) != len(design.groups):
        wanted = "one number" if len(design.groups) == 1 else f"{len(design.groups)} numbers, one per level"
        raise ValueError(f"samples takes {wanted} here, got {samples!r}")
    least = max(strategy.least_pilot(max(map(len, design.groups))), ValidSizes.of(sampler, 0).least.samples)
    counts = [whole_number("samples (an error bar needs them)", count, least=least) for count in given]
    return design, [ValidSizes.of(sampler, strategy.replicates, count).at_most(count, fine=True) for count in counts]


def samples_levels(strategy: Strategy, costs: Floats) -> bool:
    """Whether the strategy's groups are the differences of levels, so that it continues the search for the finest."""
    return strategy.pilot_groups(costs, np.inf) == strategy.of_levels().pilot_groups(costs, np.inf)


def run_pilot(strategy: Strategy, record: Record, goal: Goal, grow: Grow) -> Rounds[ValidSizes]:
    """Bring the strategy's pilot groups up to size, counting the samples that the record already has."""
    if record.sample_sets:  # the search for the finest level has run, and left the rest of the budget
        rest = replace(goal, budget=goal.budget - record.spent)
        pilot = choose_pilot(strategy, record.costs, rest)
        held = [record.sample_set_of(strategy.sampler, group) for group in pilot.groups]
        if all(held) or samples_levels(strategy, record.costs):
            return ValidSizes.of(
                strategy.sampler, min(sample_set.accumulators[0].size.replicates for sample_set in held if sample_set)
            )
        pilot = checked_pilot(strategy, record.costs, rest)
    elif not record.timed or record.spent:
        pilot = checked_pilot(strategy, record.costs, replace(goal, budget=goal.budget - record.spent))
    elif not np.isfinite(goal.budget):
        pilot = choose_pilot(strategy, np.ones(len(record.costs)), goal)
    else:
        # What fits the budget is unknown until the models have been timed.
        sizing = ValidSizes.of(strategy.sampler, strategy.replicates, 4)
        groups = strategy.pilot_groups(np.ones(len(record.costs)), np.inf)
        record.times_at_once = bool(record.many_slots)
        yield from _grow(record, timing := Pilot(groups, sizing.least, sizing), grow)
        if record.times_at_once and timing.cost(record.costs) > tuning.USUAL_PILOT_SHARE * goal.budget:
            # Those times may be mostly set-up, which one more sample shows.
            more = replace(sizing.least, points=sizing.least.points + 1)
            yield from _grow(record, timing := replace(timing, size=more), grow)
        # Slots that the pilot would leave idle may as well enlarge it, which spares a later round.
        each = timing.cost(record.costs) / timing.size.samples
        to_fill = int(min(record.many_slots, tuning.SHARE_TO_FILL_SLOTS * goal.budget / each))
        pilot = choose_pilot(replace(strategy, usual_pilot=max(strategy.usual_pilot, to_fill)), record.costs, goal)
        if pilot.sizing.replicates < sizing.replicates:
            pilot = Pilot(pilot.groups, sizing.least, sizing)
    yield from _grow(record, pilot, grow)
    return pilot.sizing


def _grow(record: Record, pilot: Pilot, grow: Grow) -> Rounds[None]:
    groups = []
    for group in pilot.groups:
        sample_set = record.sample_set_of(pilot.sizing.sampler, group)
        held = sample_set.accumulators[-1].size if sample_set else SampleSize()
        size = SampleSize(max(pilot.size.replicates, held.replicates), max(pilot.size.points, held.points))
        groups.append(GroupSize(pilot.sizing.sampler, group, size, sample_set))
    if not (yield from grow(groups)) and not all(group.sample_set for group in groups):
        raise NoAnswer
