"""`Auto` with design variables: one surrogate over the designs and the uncertain inputs together.

Its runs are spread over both, and each design of a small table is then answered from it. A tolerance holds at all of
those. A short list of designs is better served at shared points, by `sweep`.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import product

import numpy as np

from .. import tuning
from ..placement.stages import NET_SERIAL
from ..problem.design import Design, DesignVariable, example
from ..record.record import Record
from ..record.request import Rounds
from ..samplers import Sampler
from ..statistics import Statistic
from ..surrogates.gaussian_process import MOST_RUNS
from .goal import Goal
from .summary import StudySummary
from .surrogate.assessment import Assessment, at_designs
from .surrogate.limits import SurrogatesAlone
from .surrogate.method import FewRuns
from .surrogate.summary import summarize

_VALUES_OF_A_RANGE, _MOST_IN_FULL = 5, 24
_MOST_OF_UNKNOWN_RUNS = 4  # designs that share their points, where the goal does not tell how many runs there will be


def all_designs(variables: Mapping[str, DesignVariable]) -> list[Design]:
    grids = (variable._grid(_VALUES_OF_A_RANGE) for variable in variables.values())
    return [dict(zip(variables, values, strict=True)) for values in product(*grids)]


def count_designs(variables: Mapping[str, DesignVariable]) -> float:
    return math.prod(len(variable.values) if variable.values else math.inf for variable in variables.values())


def table_of(variables: Mapping[str, DesignVariable]) -> list[Design]:
    """Every design of short lists; or else each variable in turn, with the others in their middle."""
    if count_designs(variables) <= _MOST_IN_FULL:
        return all_designs(variables)
    designs: list[Design] = []
    for name, variable in variables.items():
        along = (example(variables) | {name: value} for value in variable._grid(_VALUES_OF_A_RANGE))
        designs += [design for design in along if design not in designs]
    return designs


def shares_points(record: Record, goal: Goal) -> bool:
    """Whether `Auto` is to run every design at the same points. A study keeps to the way in which it began."""
    hierarchy, designs = record.hierarchy, count_designs(record.hierarchy.inputs._design)
    if np.isinf(designs):
        return False
    dimension = max(hierarchy.inputs._dimension_for(model.dimension) for model in hierarchy.pool)
    if begun := record.dimensions_of(NET_SERIAL):
        return dimension not in begun
    if not goal.budget or hierarchy.truth.known_runs is not None or len(record.points_of_other_inputs()):
        return False
    if hierarchy.truth.cost and goal.budget < np.inf:
        runs = goal.budget / hierarchy.truth.cost
    else:
        runs = tuning.LEAST_RUNS_A_DESIGN * _MOST_OF_UNKNOWN_RUNS
    of_events = any(statistic._of_event for statistic in record.statistics)  # whose runs are chosen, design by design
    return runs >= tuning.LEAST_RUNS_A_DESIGN * designs and (not of_events or runs > MOST_RUNS)


class OverDesigns:
    def __init__(
        self, record: Record, goal: Goal, sampler: Sampler, statistics: tuple[Statistic, ...], pilot: int | None
    ) -> None:
        self.record, self.designs = record, table_of(record.hierarchy.inputs._design)
        judge = self._at_designs if goal.seeks_accuracy else lambda assessment: assessment
        self.few = FewRuns(
            record, goal, sampler, statistics, pilot=pilot, limits=SurrogatesAlone(record, goal), judge=judge
        )

    def rounds(self) -> Rounds[StudySummary]:
        few = self.few
        yield from few.run_pilot(resume=True)
        while next_round := few.next_round() or few.taking_up():
            yield from few.take(next_round)
        assessment = few.latest() if few.goal.seeks_accuracy else self._at_designs(few.latest())
        return replace(summarize(few.experiment, assessment, few.goal, few.tried), designs=tuple(self.designs))

    def _at_designs(self, assessment: Assessment) -> Assessment:
        return at_designs(self.record, assessment, self.designs, self.few.goal)
