"""Trial runs of the truth, from which a proposal is fitted. They count in the cost, but not in the estimate."""

from __future__ import annotations

import hashlib

import numpy as np

from ..._util.types import Floats, Mask
from ...accumulators.accumulator import SampleSize
from ...accumulators.blocks import Block
from ...execution.task import Points
from ...placement.proposal import Proposal, TrialSample
from ...placement.streams import Source
from ...samplers import Random, Sampler
from ..campaign import Campaign
from ..goal import Goal
from .guide import Guide

_USUAL_SAMPLES, _SAMPLES_PER_INPUT, _LEAST_SAMPLES, _MOST_VALUES = 500, 40, 36, 2**22
# Shares of the budget: the least and the most for one round, and the most for all.
_LEAST_SHARE, _ROUND_SHARE, _WHOLE_SHARE = 0.01, 0.08, 0.4


def source_of(proposal: Proposal, sampler: Sampler, dimension: int) -> Source:
    """Each proposal has streams of its own, named by what it does to fixed points, so a store tells them apart."""
    probe = Random().points(16, dimension, seed=0)
    logs = np.log(np.maximum(proposal.weigh(probe), 1e-300))
    return Source(sampler, proposal.transform, proposal.weigh, serial_of(logs.round(5)))


def serial_of(description: Floats) -> int:
    signed_alike = (description + 0.0).astype("<f8")  # -0.0 becomes 0.0
    return int.from_bytes(hashlib.blake2b(signed_alike.tobytes(), digest_size=6).digest()) << 12


class ProposalAdaptation:
    """Rounds of `samples` runs; by default as many as suit the inputs, and the budget or a fixed count of `runs`."""

    first: TrialSample
    guide: Guide
    """Both are known after the first round."""

    def __init__(self, campaign: Campaign, goal: Goal, *, samples: int | None, runs: int | None) -> None:
        self.campaign, self.truth = campaign, (len(campaign.hierarchy.pool) - 1,)
        self.dimension = campaign.hierarchy.inputs._dimension_for(campaign.hierarchy.truth.dimension)
        self.rounds = 0
        self.affordable = runs or affordable_runs(campaign, goal.budget)
        usual: float = max(_USUAL_SAMPLES, _SAMPLES_PER_INPUT * self.dimension)
        if not goal.seeks_accuracy:  # beside a tolerance, a budget is a limit that may be far off
            usual = max(usual, _LEAST_SHARE * self.affordable)
        usual = min(usual, _ROUND_SHARE * self.affordable)
        self.samples = samples or int(max(min(usual, 2**15, _MOST_VALUES / self.dimension), _LEAST_SAMPLES))

    def __str__(self) -> str:
        return f"{self.rounds * self.samples:,} trial runs" + f" in {self.rounds} rounds" * (self.rounds > 1)

    def __call__(self, proposal: Proposal) -> TrialSample | None:
        if (self.rounds + 1) * self.samples > _WHOLE_SHARE * self.affordable:
            return None
        self.rounds += 1
        campaign, source = self.campaign, source_of(proposal, Random(), self.dimension)
        stream = campaign.stream(source, self.truth, serial=2**11 + self.rounds)
        arrived = campaign.evaluate(source, stream, self.truth, SampleSize(), SampleSize(1, self.samples))
        values = np.concatenate([outputs.values[0] for outputs in arrived], axis=-1)
        if not (valid := ~np.isnan(values).any(axis=0)).any():
            raise campaign.too_many_failures(self.truth)
        points = Points(source, stream).in_cube(Block(0, 1, 0, self.samples), 0, self.samples)[valid]
        trial = TrialSample(points, values[:, valid], proposal.weigh(points.copy()))
        if self.rounds == 1:
            self.first, self.guide = trial, Guide.of(campaign.matched_statistics(), trial.values)
        return trial

    def likely_events(self) -> Mask | bool:
        """Of the first statistic that has one, the outputs whose event most of the first round's samples had."""
        margins = (
            (one._margin(self.first.values.T) for one in self.campaign.matched_statistics()) if self.rounds else ()
        )
        return next(((margin > 0).mean(axis=0) > 0.5 for margin in margins if margin is not None), False)


def affordable_runs(campaign: Campaign, budget: float) -> float:
    """How many runs of the truth a budget buys. A timed truth is first run twice, to learn that."""
    if not np.isfinite(budget):
        return np.inf
    if np.isnan(campaign.costs[-1]):
        source, truth = Source(Random(), campaign.hierarchy.inputs._transform), (len(campaign.costs) - 1,)
        campaign.evaluate(source, campaign.stream(source, truth), truth, SampleSize(), SampleSize(1, 2))
    return (budget - campaign.spent) / campaign.costs[-1]
