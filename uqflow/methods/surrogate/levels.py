"""`Auto` for open-ended levels: one chain of surrogates, which grows by a level while the bias does not fit.

The goal is shared between sampling and bias as in `methods.levels`. A new level gets a few runs at points that the
others have, and the rounds that follow give it more if it needs them. A large study of a rough model is left to
sampling, as are levels that keep taking in more inputs.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ... import tuning
from ..._util.types import Floats
from ...accumulators.representatives import MOST_FOLLOWED_IN_FULL
from ...errors import NoAnswer
from ...inference.extrapolation import MeshError
from ...problem import Hierarchy
from ...record.request import Rounds
from ...surrogates.space import MOST_INPUTS
from ..levels import LevelSearch
from ..refinement import next_level
from ..sampling.level_diagnostics import Levels
from ..sampling.pilot import BudgetTooSmall
from ..summary import StudySummary
from ..warnings import of_max_level, of_unbought_level
from .experiment import Experiment
from .limits import RunLimits, SurrogatesAlone
from .method import FewRuns
from .planning import FEWEST_RUNS

_MOSTLY_BIAS = 3


def can_be_fitted(hierarchy: Hierarchy) -> bool:
    """Whether these open-ended levels are functions of the same few inputs."""
    plain = not any(model.stochastic or model.dimension for model in hierarchy.pool)
    return plain and not hierarchy._indices and hierarchy._last_level > 1 and hierarchy.inputs.dimension <= MOST_INPUTS


@dataclass(frozen=True)
class SurrogatesOfLevels:
    """`few` has the share of the goal that is sampling's, and the `search` all of it."""

    few: FewRuns
    search: LevelSearch

    def rounds(self) -> Rounds[StudySummary]:
        few, record = self.few, self.few.record
        yield from self._take_up_levels()
        few.limits = SurrogatesAlone(record, few.goal)
        yield from few.run_pilot(resume=True)
        few.limits = RunLimits(record, few.goal)
        few.outgrown = self._is_for_sampling()
        few.look_again()
        while not (few.outgrown or record.pending):
            if self._excess(lambda mesh: mesh.least) > 1 and (yield from self._add_level()):
                continue
            if next_round := few.next_round():
                yield from few.take(next_round)
            elif few.outgrown or self._excess(lambda mesh: mesh.size) <= 1 or not (yield from self._add_level()):
                break
        own = self._summary()
        if not few.outgrown:
            return own
        few.release()
        try:
            sampled = yield from self.search.rounds()
        except (BudgetTooSmall, NoAnswer):
            return own
        if self.search.goal.seeks_accuracy and not record.pending:
            return sampled
        return min(sampled, own, key=lambda one: np.max(np.hypot(one.estimates[0].stderr, one.estimates[0].bias)))

    def _take_up_levels(self) -> Rounds[None]:
        """Those that the study's earlier calls have run."""
        few, record = self.few, self.few.record
        net = few.experiment.stages.net.placement
        while record.extent(net, record.truth) and not (coarser := record.hierarchy)._is_at_max_level:
            record.use(coarser._up_to(record.truth + 1))
            yield []  # so that the study meets the new model
            if not record.extent(net, record.truth):
                record.use(coarser)
                return
            few.pilot = min(few.pilot or FEWEST_RUNS, FEWEST_RUNS)

    def _is_for_sampling(self) -> bool:
        few, assessment = self.few, self.few.latest()
        unexplained = max(chain.levels[0].unexplained for chain in assessment.distribution.surrogates.chains)
        cost = min(few.goal.budget, few.record.spent * min(assessment.error_over_tolerance, 1e100) ** 2)
        return unexplained > tuning.ROUGH_LEVEL and cost > few.limits.few * few.limits.truth_cost

    def _excess(self, size_of: Callable[[MeshError], Floats]) -> float:
        """The bias over what it may be. For a budget, that is the error which all of it should buy."""
        goal, record, ratios = self.few.goal, self.few.record, []
        for estimate in self.few.latest().estimates:
            assert estimate.mesh is not None
            sizes, value, stderr = size_of(estimate.mesh), estimate.value, estimate.stderr
            of_tolerance = goal.error_over_tolerance(sizes, value, record.layout) if goal.seeks_accuracy else np.inf
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                squares = np.nan_to_num(np.square(sizes / stderr) * max(goal.budget / record.spent, 1), posinf=np.inf)
                ratios.append(min(of_tolerance, np.sqrt(squares.mean())))
        return max(ratios)

    def _add_level(self) -> Rounds[bool]:
        few, record = self.few, self.few.record
        if not (finer := next_level(record)):
            return False
        coarser, cost = record.hierarchy, finer.groups[0].cost - few.limits.truth_cost
        if FEWEST_RUNS * cost > tuning.SHARE_FOR_A_FITTED_LEVEL * few.limits.left:
            return False
        record.use(finer.hierarchy)
        yield []
        if not (added := (yield from few.add_truth(FEWEST_RUNS))):
            record.use(coarser)
        return added

    def _summary(self) -> StudySummary:
        summary, record, goal = self.few.summary(), self.few.record, self.few.goal
        excess, bias, warnings = self._excess(lambda mesh: mesh.size), summary.estimates[0].bias, []
        fits = excess <= 1 or bool(record.pending)
        if not fits and record.hierarchy._is_at_max_level:
            warnings = [of_max_level(record, bias)]
        elif not fits and (goal.seeks_accuracy or excess > _MOSTLY_BIAS):
            warnings = [of_unbought_level(bias)]
        return replace(
            summary,
            converged=summary.converged and (fits or not (goal.seeks_accuracy or record.hierarchy._is_at_max_level)),
            warnings=[*warnings, *summary.warnings],
            levels=_levels(self.few.experiment),
        )


def _levels(experiment: Experiment) -> Levels | None:
    """From the runs that each level shares with the one before it, as they are."""
    record, moments, counts = experiment.record, [], []
    samples = [experiment.sample(model) for model in range(record.truth + 1)]
    if record.layout.size > MOST_FOLLOWED_IN_FULL:
        return None
    unit = 2.0 ** np.frexp(np.abs(samples[-1].runs.whole).max(axis=0))[1]
    for coarser, own in zip([None, *samples], samples, strict=False):
        values, weights = own.runs.whole[own.order] / unit, own.weights
        if coarser:
            rows = {point.tobytes(): row for row, point in enumerate(coarser.runs.x)}
            shared = np.array([rows.get(point.tobytes(), -1) for point in own.runs.x[own.order]])
            values, weights = (values - coarser.runs.whole[shared] / unit)[shared >= 0], weights[shared >= 0]
        if len(weights) < 2:
            return None
        weights = weights / weights.sum()
        squares = np.square(values - weights @ values) * len(weights) / (len(weights) - 1)
        variance = weights @ squares
        kurtosis = weights @ np.square(squares / np.where(variance > 0, variance, 1))
        moments.append((weights @ values, np.sqrt(np.square(weights) @ squares), variance, kurtosis))
        counts.append(len(weights))
    return Levels.of(counts, record.costs + np.append(0, record.costs[:-1]), list(np.swapaxes(moments, 0, 1)), unit)
