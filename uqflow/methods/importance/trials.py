"""Trial runs of the truth, from which a proposal is fitted. They count in the cost, but not in the estimate."""

from __future__ import annotations

import numpy as np

from ..._util.types import Floats, Mask
from ...accumulators.blocks import Block
from ...placement.proposal import Proposal, TrialSample, source_of
from ...placement.streams import Source
from ...record.record import Record
from ...record.request import Rounds
from ...samplers import Random
from ..goal import Goal
from ..sampling.growth import whole_outputs
from ..sampling.pilot import fixed_sizes
from ..sampling.strategy import Strategy
from .guide import Guide

_USUAL_SAMPLES, _SAMPLES_PER_INPUT, _LEAST_SAMPLES, _MOST_VALUES = 500, 40, 36, 2**22
# Shares of the budget: the least and the most for one round, and the most for all.
_LEAST_SHARE, _ROUND_SHARE, _WHOLE_SHARE = 0.01, 0.08, 0.4
_FIRST_SERIAL = 2**11


class Trials:
    """Rounds of `samples` runs; by default as many as suit the inputs, and the runs that are `affordable` in all."""

    first: Floats
    guide: Guide
    """The `(outputs, n)` values of the first round, and the outputs that they chose to follow."""

    def __init__(self, record: Record, goal: Goal, samples: int | None, affordable: float) -> None:
        self.record, self.affordable, self.rounds = record, affordable, 0
        self.dimension = record.hierarchy.inputs._dimension_for(record.hierarchy.truth.dimension)
        usual: float = max(_USUAL_SAMPLES, _SAMPLES_PER_INPUT * self.dimension)
        if not goal.seeks_accuracy:  # beside a tolerance, a budget is a limit that may be far off
            usual = max(usual, _LEAST_SHARE * affordable)
        usual = min(usual, _ROUND_SHARE * affordable)
        self.samples = samples or int(max(min(usual, 2**15, _MOST_VALUES / self.dimension), _LEAST_SAMPLES))

    def __str__(self) -> str:
        return f"{self.rounds * self.samples:,} trial runs" + f" in {self.rounds} rounds" * (self.rounds > 1)

    def of(self, proposal: Proposal) -> Rounds[TrialSample | None]:
        """Try a proposal out, unless the budget has no more to spare for that."""
        if (self.rounds + 1) * self.samples > _WHOLE_SHARE * self.affordable:
            return None
        self.rounds += 1
        record, truth = self.record, (self.record.truth,)
        placement = record.place(source_of(proposal, Random(), self.dimension), truth, _FIRST_SERIAL + self.rounds)
        arrived = yield from whole_outputs(record, placement, truth, range(self.samples))
        values = np.concatenate([outputs.values[0] for outputs in arrived], axis=-1)
        if not (valid := ~np.isnan(values).any(axis=0)).any():
            raise record.counts.too_many_failures(truth)
        points = placement.in_cube(Block(0, 1, 0, self.samples))[valid]
        trial = TrialSample(points, values[:, valid], proposal.weigh(points.copy()))
        if self.rounds == 1:
            self.first, self.guide = trial.values, Guide.of(record.matched_statistics(), trial.values)
        return trial

    def likely_events(self) -> Mask | bool:
        """Of the first statistic that has one, the outputs whose event most of the first round's samples had."""
        margins = (one._margin(self.first.T) for one in self.record.matched_statistics()) if self.rounds else ()
        return next(((margin > 0).mean(axis=0) > 0.5 for margin in margins if margin is not None), False)


def affordable_runs(record: Record, goal: Goal, strategy: Strategy) -> Rounds[float]:
    """How many runs of the truth the goal allows. A timed truth is first run twice, to learn that."""
    if goal.samples is not None:
        return fixed_sizes(strategy, goal.samples)[1][0].samples
    if not np.isfinite(goal.budget):
        return np.inf
    if np.isnan(record.costs[record.truth]):
        source, truth = Source(Random(), record.hierarchy.inputs._transform), (record.truth,)
        yield from whole_outputs(record, record.place(source, truth), truth, range(2))
    return (goal.budget - record.spent) / record.costs[record.truth]
