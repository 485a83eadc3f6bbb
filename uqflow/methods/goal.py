"""When a study ends: the user's goal, what a plan aims at for it, and whether it has been reached.

With `(estimands,)` values μ, stated variances v, the plan's own variances v', and stopping margins c,

    allowed_error      ε = factor max(tolerance, rtol |μ|)
    within_tolerance   v ≤ ε²
    reached            max(v, c v') ≤ ε²
    allowance          max(2 / (1 + √(1 + 4 (c - 1)/r)), 1/4),  with r = v/ε²

Sampling takes |μ| as at least √v/2. With `rms`, a field counts by the means of μ² and of v/ε² over its entries.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from .. import tuning
from .._util.checks import per_output, positive_number
from .._util.types import Floats
from ..accumulators.features import MEAN
from ..accumulators.representatives import FieldSelection
from ..allocation.target import SLACK, VarianceTarget
from ..inference.estimands import FeatureMeans
from ..inference.estimation import PilotEstimate, RunningEstimate
from ..problem.outputs import OutputLayout
from ..problem.returned import is_labelled
from ..problem.units import has_unit

_MOST_SHOWN = 8
_LEAST_UNVARIED, _MOST_UNVARIED = 1024, 2**17


@dataclass(frozen=True)
class Goal:
    """A total cost not to exceed, and the absolute and relative errors that are enough; whichever comes first.

    With `rms`, the errors are those of a field's root mean square rather than of each entry. Both tolerances count
    `factor` times. They are as the user gave them until they are `matched`. Fixed `samples` replace all of this.
    """

    budget: float = np.inf
    tolerance: Any = None
    rtol: Any = None
    samples: int | Sequence[int] | None = None
    rms: bool = False
    factor: float = 1
    is_matched: bool = False

    @classmethod
    def of(cls, budget: float | None, tolerance: Any, rtol: Any, norm: str, samples: Any) -> Goal:
        """From the arguments of an estimator's `run`."""
        if samples is None:
            if (
                isinstance(budget, Real) and budget == 0 and budget is not False
            ):  # Auto answers from the runs that it has
                return replace(cls.checked(1, tolerance, rtol, norm), budget=0.0)
            return cls.checked(budget, tolerance, rtol, norm)
        if any(other is not None for other in (budget, tolerance, rtol)):
            raise ValueError(
                "samples fixes the counts, so it cannot go with a budget or a tolerance; give one or the other"
            )
        return cls(samples=samples)

    @classmethod
    def checked(cls, budget: float | None, tolerance: Any, rtol: Any, norm: str = "max") -> Goal:
        if budget is None and tolerance is None and rtol is None:
            raise ValueError(
                "there is no goal; give a budget (the total cost), a tolerance (the standard error to reach) "
                "or an rtol (the same, relative to the value)"
            )
        if norm not in ("max", "rms"):
            raise ValueError(
                "norm must be 'max', for a tolerance on every entry of an array, or 'rms', for one on their root mean "
                f"square; got {norm!r}"
            )
        limit = np.inf if budget is None else positive_number("budget", budget)
        return cls(limit, _checked("tolerance", tolerance), _checked("rtol", rtol), rms=norm == "rms")

    @property
    def seeks_accuracy(self) -> bool:
        return self.tolerance is not None or self.rtol is not None

    def scaled(self, factor: float) -> Goal:
        """The same budget, with both tolerances multiplied by `factor`."""
        return replace(self, factor=self.factor * factor)

    def billed(self, spent: float) -> float:
        """The cost to report, which rounding must not lift above the budget."""
        return min(spent, self.budget) if spent <= self.budget * SLACK else spent

    def check_outputs(self, outputs: int) -> None:
        for name, given in self._tolerances.items():
            if _is_flat(given) and len(given) not in (1, outputs):
                raise ValueError(
                    f"{name} has {len(given)} numbers, but the models have {outputs} output{'s' * (outputs > 1)}; "
                    "give one number, or one per output"
                )

    def matched(self, layout: OutputLayout) -> Goal:
        """With each tolerance as one number, or one for each flat output; NaN for those that its labels leave out."""
        if self.is_matched:
            return self
        if len(layout.each.outputs) in (1, layout.each.size):
            self.check_outputs(layout.each.size)
        flat: dict[str, Any] = {}
        for name, given in self._tolerances.items():
            flat[name] = (
                given
                if _is_flat(given) and len(given) == 1
                else layout.matched(name, given, missing=np.nan, is_size=True)
            )
            if (flat[name] <= 0).any() or np.isnan(flat[name]).all():
                raise ValueError(f"{name} must be positive; give a number above zero for each output that matters")
        return replace(self, is_matched=True, **flat)

    def allowed_error(self, size: Floats) -> Floats:
        """The error that is enough for each of the `(..., outputs)` values of this `size`."""
        absolute = np.nan if self.tolerance is None else self.tolerance
        relative = (np.nan if self.rtol is None else self.rtol) * size
        allowed = self.factor * np.fmax(absolute, relative)
        return np.where(np.isnan(allowed), np.inf if self.seeks_accuracy else 0, allowed)

    def error_over_tolerance(self, stderr: Floats, value: Floats, layout: OutputLayout) -> float:
        """The largest ratio of an error to what is enough, for `(..., outputs)` estimates in the user's units."""
        quantities = FieldSelection.of_all(layout.size, np.array([output.start for output in layout.outputs]))
        allowed = self.matched(layout).allowed_error(self.measured(np.abs(np.nan_to_num(value)), quantities))
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            return float(self.measured(np.where(stderr > 0, stderr / allowed, 0), quantities).max())

    def measured(self, sizes: Floats, selection: FieldSelection) -> Floats:
        """The sizes as the tolerances take them: each by itself, or by the root mean square of its field."""
        return selection.root_mean_square(sizes) if self.rms else sizes

    @property
    def _tolerances(self) -> dict[str, Any]:
        return {
            name: given for name, given in (("tolerance", self.tolerance), ("rtol", self.rtol)) if given is not None
        }

    def __str__(self) -> str:
        titles = {"tolerance": "tolerance", "rtol": "relative tolerance"}
        parts = [f"budget {self.budget:g}"] if np.isfinite(self.budget) else []
        for name, given in self._tolerances.items():
            shown = _is_flat(given) and len(given) <= _MOST_SHOWN and not np.isnan(given).any()
            numbers = (
                ", ".join(f"{value:g}" for value in given) if shown else str(given) if has_unit(given) else "by output"
            )
            parts.append("rms " * self.rms + f"{titles[name]} {numbers}")
        return " or ".join(parts)


def _checked(name: str, given: Any) -> Any:
    if (
        given is None
        or is_labelled(given)
        or (has_unit(given) and name == "tolerance")
        or getattr(given, "ndim", 0) > 1
    ):
        return given
    return per_output(name, given, positive=True)


def _is_flat(given: Any) -> bool:
    return type(given) is np.ndarray and given.ndim == 1


def aim(goal: Goal, estimate: PilotEstimate) -> VarianceTarget:
    """A matched goal, for the representative entries' estimands and in the record's units.

    A budget alone weighs each quantity by its variance under plain sampling; for a field, by the sum over its entries.
    """
    selection = estimate.inference.selection
    representatives = selection.of_representatives()
    starts = representatives.starts if len(representatives.starts) < len(selection.representatives) else None
    own, at, value, variance = _state(estimate)
    if not goal.seeks_accuracy:
        # How many times a representative entry's variance the entries that it stands for have.
        counts = np.divide(selection.by_representative(np.add, variance), own, out=np.ones_like(own), where=own > 0)
        total = representatives.over_quantity(np.add, counts * estimate.plain_variance)
        variances = np.where(total > 0, total, 1) / np.maximum(counts, 1e-12)
        return VarianceTarget(variances, goal.budget, starts=starts, summed=True)
    allowed = _allowed_variance(goal, estimate, at, value, variance)
    variances = allowed[selection.representatives]
    if not selection.complete:
        loads = selection.by_representative(np.add if goal.rms else np.maximum, variance / allowed)
        np.divide(own, loads, out=variances, where=(own > 0) & (loads > 1e-100))
    if goal.rms:
        variances = variances * np.repeat(selection.sizes, representatives.sizes)
    return VarianceTarget(variances, goal.budget, sufficient=True, starts=starts, summed=goal.rms)


def _state(estimate: PilotEstimate) -> tuple[Floats, FeatureMeans, Floats, Floats]:
    """The variance of the representative entries' estimands, and the means, the value and the variance of all."""
    if not estimate.inference.selection.complete:
        current = estimate.with_design
        return current.variance, current.outputs.at, current.outputs.value, current.outputs.variance
    return estimate.variance, estimate.at, estimate.value, estimate.variance


def _allowed_variance(goal: Goal, estimate: PilotEstimate, at: FeatureMeans, value: Floats, variance: Floats) -> Floats:
    estimands = estimate.inference.all_estimands
    # A value that is lost in its error may be as large as that error, and more samples will tell.
    allowed = allowed_error(goal, estimate, np.fmax(np.abs(value), np.sqrt(variance) / 2))
    resolved = (
        tuning.MOST_TAIL_ERROR * estimands.tails * at.slope
    )  # however loose the tolerance, samples must pass a quantile
    allowed = np.minimum(allowed, np.where(resolved > 0, resolved, np.inf))
    return np.where(allowed > 0, np.clip(allowed, 1e-140, 1e100) ** 2, 1)


def allowed_error(goal: Goal, estimate: PilotEstimate, size: Floats) -> Floats:
    """The error that is enough for every output's estimands, of this `size`; both in the record's units."""
    estimands, selection = estimate.inference.all_estimands, estimate.inference.selection
    unit, by_statistic = estimands.unit, (len(estimands.declared), -1)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        return goal.allowed_error(goal.measured(size * unit, selection).reshape(by_statistic)).ravel() / unit


def unvaried_samples(goal: Goal, estimate: PilotEstimate) -> float:
    """How many samples to take of outputs that have not varied, which is no proof that they never will."""
    if not goal.seeks_accuracy:
        return np.inf
    if (tails := estimate.inference.estimands.tails).any():
        return max(_LEAST_UNVARIED, 2 / tuning.MOST_TAIL_ERROR**2 / tails[tails > 0].min())
    if goal.tolerance is None or not np.isin(estimate.at.means[:, MEAN], (0, 1)).all():
        return _LEAST_UNVARIED
    # They look like indicators. An event not seen in n samples has a probability below 3/n, at 95% confidence.
    return float(np.clip(3 / goal.factor / np.nanmin(goal.tolerance), _LEAST_UNVARIED, _MOST_UNVARIED))


def within_tolerance(goal: Goal, current: RunningEstimate) -> bool:
    """Whether the error bars that would be stated meet the goal, for every output."""
    _, at, value, variance = _state(current)
    ratios = np.sqrt(variance / _allowed_variance(goal, current, at, value, variance))
    return bool(goal.measured(ratios, current.inference.selection).max() <= 1)


def reached(goal: Goal, current: RunningEstimate) -> bool:
    """The plan's own measure must agree with the error bar, or a study stops on one that is too small by chance."""
    expected = np.maximum(current.variance, _expected_variances(current) * _stopping_margin(current))
    return bool(aim(goal, current).ratio(expected) <= 1) and within_tolerance(goal, current)


def allowance(target: VarianceTarget, current: RunningEstimate, *, missed: bool) -> Floats:
    """The share of the target to plan for, so that `reached` is likely to hold afterwards."""
    # The margin c fades as the samples grow by a factor x, to 1 + (c - 1)/x; so x solves x = r (1 + (c - 1)/x).
    ratios = np.maximum(target.by_output(target.ratios(current.variance)), 1e-6)
    share = 2 / (1 + np.sqrt(1 + 4 * (_stopping_margin(current) - 1) / ratios))
    if missed:
        share *= np.clip(target.ratio(_expected_variances(current)) / (target.ratio(current.variance) or 1), 0.5, 0.98)
    return np.maximum(share, 0.25)


def _stopping_margin(current: RunningEstimate) -> Floats:
    return np.ones_like(current.variance) if current.covariances.replicated else current.reliability.stopping_margin


def _expected_variances(current: RunningEstimate) -> Floats:
    counts = np.array([one.size.samples if one.replicated else one.count for one in current.accumulators], dtype=float)
    replicates = np.array([accumulator.size.replicates for accumulator in current.accumulators])
    return current.covariances.planning_system(current.design).variances(counts, replicates)
