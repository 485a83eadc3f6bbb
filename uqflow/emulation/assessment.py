"""The estimates that the runs so far give, and whether they meet the goal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.types import Members
from ..engine.goal import Goal
from ..inference.estimate import Estimate
from ..statistics import Statistic
from ..surrogates.replication import mean_square_deviation, signs
from .distribution import EmulatedDistribution
from .emulator import Emulator
from .experiment import Experiment

_MOST_QUADRATURE_POINTS, _MOST_COMPONENTS_REFINED = 2**16, 3
_CONTRADICTION = 5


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
    def failed(self) -> bool:
        return any(chain.failure for chain in self.distribution.emulator.chains)


def assess(experiment: Experiment, models: Members, statistics: tuple[Statistic, ...], goal: Goal) -> Assessment:
    emulator = experiment.emulator(models)
    if experiment.uses_earlier_runs and _contradicts_earlier_runs(emulator):
        experiment.uses_earlier_runs = False
        emulator = experiment.emulator(models)
    distribution = EmulatedDistribution(_refined(emulator))
    answers = [distribution.assess(statistic, slice(None)) for statistic in statistics]
    estimates, warnings = tuple(estimate for estimate, _ in answers), [text for _, own in answers for text in own]
    shortfall = np.inf
    varies = any(part.shapes.any() for part in emulator.components)
    if goal.seeks_accuracy and varies and not warnings:
        ratios = []
        for one in estimates:
            allowed = goal.allowed_error(np.abs(one.value))
            ratios.append(
                np.max(np.divide(one.stderr, allowed, out=np.where(one.stderr > 0, np.inf, 0), where=allowed > 0))
            )
        shortfall = float(max(ratios))
    return Assessment(models, distribution, statistics, estimates, warnings, shortfall)


def _contradicts_earlier_runs(emulator: Emulator) -> bool:
    """Whether the runs of some model lie to one side of what its earlier runs predict, beyond chance."""
    for level in (level for chain in emulator.chains for level in chain.levels if level.sample_share < 1):
        residuals = level.residuals[:, 0]
        beyond_chance = abs(residuals.mean()) > _CONTRADICTION * residuals.std() / np.sqrt(max(len(residuals) - 3, 0.1))
        if beyond_chance and abs(residuals.mean()) > 1e-4:
            return True
    return False


def _refined(emulator: Emulator) -> Emulator:
    """With a finer quadrature, if the surrogates are so good that this one's error would be most of theirs."""
    if emulator.quadrature or sum(len(part.shapes) for part in emulator.components) > _MOST_COMPONENTS_REFINED:
        return emulator
    for chain in emulator.chains:
        first, masses = chain.predictions[..., 0], chain.quadrature.masses
        of_quadrature = mean_square_deviation(signs(len(masses), 0) @ (masses * (first[0] - masses @ first[0])))
        if of_quadrature > mean_square_deviation(first @ masses):
            return emulator.refined(_MOST_QUADRATURE_POINTS)
    return emulator
