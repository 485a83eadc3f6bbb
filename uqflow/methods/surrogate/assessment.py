"""The estimates that the runs so far give, and whether they meet the goal."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._util.types import Floats, Members
from ...errors import option
from ...inference.estimate import Estimate, side_by_side
from ...problem.design import Design, design_text
from ...problem.outputs import OutputLayout
from ...record.record import Record
from ...statistics import Statistic
from ...surrogates.distribution import SurrogateDistribution
from ...surrogates.hierarchy import Surrogates
from ...surrogates.replication import mean_square_deviation
from ..goal import Goal
from ..warnings import meshes_differ

_ROUNDING, _WORTH_REFINING = 1e-12, 0.8
_FIXED = 1e-4  # of its spread over all runs: an output that the design alone decides
_LEAST_THAT_DIFFER = 10  # the usual rule for a normal interval around a count


@dataclass(frozen=True)
class Assessment:
    """`error_over_tolerance` is the largest over all the estimates; infinite if no error bar can be trusted.

    With design variables the estimates are those of the assessments `by_design`, in turn.
    """

    models: Members
    distribution: SurrogateDistribution
    statistics: tuple[Statistic, ...]
    estimates: tuple[Estimate, ...]
    warnings: list[str]
    error_over_tolerance: float
    by_design: tuple[Assessment, ...] = ()

    @property
    def met(self) -> bool:
        return self.error_over_tolerance <= 1

    @property
    def varies(self) -> bool:
        return self.distribution.surrogates.varies

    @property
    def failure(self) -> str:
        """Why some fit fell back on plain sampling, if one did."""
        return next((chain.failure for chain in self.distribution.surrogates.chains if chain.failure), "")

    def estimate(self, statistic: Statistic) -> Estimate:
        """Of another statistic."""
        return side_by_side([one.distribution.assess(statistic, slice(None))[0] for one in self.by_design or [self]])

    @property
    def headline(self) -> tuple[Floats, Floats]:
        """One value for each output, and its standard error."""
        first, matrix = self.estimates[0], self.statistics[0]._between_outputs
        value, stderr = (np.diag(part) if matrix else np.atleast_2d(part)[0] for part in (first.value, first.stderr))
        return value, stderr


def assess(
    record: Record, models: Members, surrogates: Surrogates, statistics: tuple[Statistic, ...], goal: Goal
) -> Assessment:
    assessment = _assessed(record, models, surrogates.refined_if_close(), statistics, goal)
    # Further runs cannot lower the error of a quadrature, so a tolerance first tries what more points do.
    while 1 < assessment.error_over_tolerance < np.inf and (points := assessment.distribution.finer_points):
        finer = _assessed(record, models, assessment.distribution.surrogates.refined(points), statistics, goal)
        assessment, before = finer, assessment.error_over_tolerance
        if assessment.error_over_tolerance > _WORTH_REFINING * before:
            break
    return assessment


def at_designs(record: Record, assessment: Assessment, designs: Sequence[Design], goal: Goal) -> Assessment:
    """From one that has averaged over the designs."""
    surrogates, inputs = assessment.distribution.surrogates, record.hierarchy.inputs
    moved = (surrogates.for_inputs(inputs._changed(design)) for design in designs)
    each = tuple(assess(record, assessment.models, own, assessment.statistics, goal) for own in moved)
    where: dict[str, list[str]] = {}
    for design, one in zip(designs, each, strict=True):
        for warning in one.warnings:
            where.setdefault(warning, []).append(design_text(design))
    return replace(
        assessment,
        estimates=tuple(map(side_by_side, zip(*(one.estimates for one in each), strict=True))),
        warnings=[_somewhere(warning, own, len(designs)) for warning, own in where.items()],
        error_over_tolerance=max(one.error_over_tolerance for one in each),
        by_design=each,
    )


def _somewhere(warning: str, designs: Sequence[str], of: int) -> str:
    others = f" and {len(designs) - 1} more of the {of} designs" * (len(designs) > 1)
    return warning if len(designs) == of else f"at {designs[0]}{others}, " + warning


def _assessed(
    record: Record, models: Members, surrogates: Surrogates, statistics: tuple[Statistic, ...], goal: Goal
) -> Assessment:
    distribution = SurrogateDistribution(surrogates)
    answers = [distribution.assess(statistic, slice(None)) for statistic in statistics]
    estimates, warnings = tuple(estimate for estimate, _ in answers), [text for _, own in answers for text in own]
    of_events = all(statistic._of_event for statistic in statistics)  # whose error bars allow for what follows
    if not of_events and not meshes_differ(estimates[0]):
        warnings += _exact_agreement(distribution, record.hierarchy.truth.name, record.layout)
    error_over_tolerance = np.inf
    if goal.seeks_accuracy and surrogates.varies and not warnings:
        error_over_tolerance = max(goal.error_over_tolerance(one.stderr, one.value, record.layout) for one in estimates)
    if not of_events and (others := _runs_that_differ(surrogates)) < _LEAST_THAT_DIFFER:
        error_over_tolerance = max(error_over_tolerance, np.sqrt(_LEAST_THAT_DIFFER / others))
        warnings.append(
            f"all but {others} of the truth's runs gave the same value, so the mean and the std rest on too few, and "
            "their error bars may be far too small; take more samples"
        )
    return Assessment(models, distribution, statistics, estimates, warnings, error_over_tolerance)


def _exact_agreement(distribution: SurrogateDistribution, truth: str, layout: OutputLayout) -> list[str]:
    """Two models that have always agreed exactly may still differ where neither has run: in a branch of the code."""
    for part, chain in zip(distribution.surrogates.components, distribution.surrogates.chains, strict=True):
        level, means = chain.levels[-1], chain.predictions[..., 0] @ chain.quadrature.weights
        runs, varies = len(level.residuals), level.runs.values.any() and np.ptp(chain.predictions[0]) > _FIXED
        unchecked = runs * np.sqrt(mean_square_deviation(means)) < 1  # the spread of the scores
        if level.depth and varies and np.abs(level.blend.trend.residuals).max() < _ROUNDING and unchecked:
            which = f" of {layout.output_at(part.start).name!r}" * (len(layout.outputs) > 1)
            return [
                f"model '{truth}' was exactly predicted by cheaper ones in all {runs:,} samples{which}. Unless it "
                "always is, the error bar misses a rare difference; raise " + option("pilot") + " to check"
            ]
    return []


def _runs_that_differ(surrogates: Surrogates) -> float:
    """The fewest of any output that is mostly at one value. Runs at a floor do not say how high it rises elsewhere."""
    fewest = np.inf
    for chain in surrogates.chains:
        values = chain.levels[-1].runs.values
        others = len(values) - np.unique(values, axis=0, return_counts=True)[1].max()
        if 0 < others < len(values) / 4:
            fewest = min(fewest, others)
    return fewest
