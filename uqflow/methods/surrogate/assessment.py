"""The estimates that the runs so far give, and whether they meet the goal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.types import Floats, Members
from ...errors import option
from ...inference.estimate import Estimate
from ...statistics import Statistic
from ...surrogates.distribution import EmulatedDistribution
from ...surrogates.emulator import REFINEMENT, Emulator
from ...surrogates.replication import mean_square_deviation
from ..goal import Goal
from .experiment import Experiment

# In standard errors, and as a share of the output's spread.
_CONTRADICTION, _LEAST_CONTRADICTION = 5, 1e-4
_ROUNDING, _WORTH_REFINING = 1e-12, 0.8


@dataclass(frozen=True)
class Assessment:
    """`shortfall` is the largest ratio of an error bar to what a tolerance allows; infinite if none can be trusted."""

    models: Members
    distribution: EmulatedDistribution
    statistics: tuple[Statistic, ...]
    estimates: tuple[Estimate, ...]
    warnings: list[str]
    shortfall: float

    @property
    def met(self) -> bool:
        return self.shortfall <= 1

    @property
    def varies(self) -> bool:
        return self.distribution.emulator.varies

    @property
    def failure(self) -> str:
        """Why some fit fell back on plain sampling, if one did."""
        return next((chain.failure for chain in self.distribution.emulator.chains if chain.failure), "")

    @property
    def headline(self) -> tuple[Floats, Floats]:
        """One value for each output, and its standard error."""
        first, matrix = self.estimates[0], self.statistics[0]._between_outputs
        value, stderr = (np.diag(part) if matrix else np.atleast_2d(part)[0] for part in (first.value, first.stderr))
        return value, stderr


def assess(experiment: Experiment, models: Members, statistics: tuple[Statistic, ...], goal: Goal) -> Assessment:
    emulator = experiment.emulator(models)
    if _contradicts_earlier_runs(emulator):
        experiment.uses_earlier_runs = False
        emulator = experiment.emulator(models)
    assessment = _assessed(experiment, models, _refined(emulator), statistics, goal)
    # Further runs cannot lower the error of a quadrature, so a tolerance first tries what more points do.
    while 1 < assessment.shortfall < np.inf and (points := assessment.distribution.finer_points):
        finer = _assessed(experiment, models, assessment.distribution.emulator.refined(points), statistics, goal)
        assessment, before = finer, assessment.shortfall
        if assessment.shortfall > _WORTH_REFINING * before:
            break
    return assessment


def _assessed(
    experiment: Experiment, models: Members, emulator: Emulator, statistics: tuple[Statistic, ...], goal: Goal
) -> Assessment:
    distribution = EmulatedDistribution(emulator)
    answers = [distribution.assess(statistic, slice(None)) for statistic in statistics]
    estimates, warnings = tuple(estimate for estimate, _ in answers), [text for _, own in answers for text in own]
    if not all(statistic._of_event for statistic in statistics):  # whose error bars allow for it
        warnings += _exact_agreement(distribution, experiment.record.hierarchy.truth.name)
    shortfall = np.inf
    if goal.seeks_accuracy and emulator.varies and not warnings:
        shortfall = max(goal.shortfall(one.stderr, one.value, experiment.record.layout) for one in estimates)
    return Assessment(models, distribution, statistics, estimates, warnings, shortfall)


def _contradicts_earlier_runs(emulator: Emulator) -> bool:
    """Whether the runs of some model lie to one side of what its earlier runs predict, beyond chance."""
    for level in (level for chain in emulator.chains for level in chain.levels if level.sample_share < 1):
        residuals = level.residuals[:, 0]
        stderr = residuals.std() / np.sqrt(max(len(residuals) - 3, 0.1))
        if abs(residuals.mean()) > max(_CONTRADICTION * stderr, _LEAST_CONTRADICTION):
            return True
    return False


def _exact_agreement(distribution: EmulatedDistribution, truth: str) -> list[str]:
    """Two models that have always agreed exactly may still differ where neither has run: in a branch of the code."""
    for chain in distribution.emulator.chains:
        level, means = chain.levels[-1], chain.predictions[..., 0] @ chain.quadrature.masses
        runs, varies = len(level.residuals), level.runs.values.any()
        unchecked = runs * np.sqrt(mean_square_deviation(means)) < 1  # the spread of the scores
        if level.depth and varies and np.abs(level.blend.trend.residuals).max() < _ROUNDING and unchecked:
            return [
                f"model '{truth}' was exactly predicted by cheaper ones in all {runs:,} samples. Unless it always is, "
                "the error bar misses a rare difference; raise " + option("pilot") + " to check"
            ]
    return []


def _refined(emulator: Emulator) -> Emulator:
    """With a finer quadrature, if the surrogates are so good that this one's error would be most of theirs."""
    for chain in map(emulator.chain, emulator.numbers):
        if chain.quadrature_variance > mean_square_deviation(chain.predictions[..., 0] @ chain.quadrature.masses):
            return emulator.refined(REFINEMENT * emulator.quadrature_points)
    return emulator
