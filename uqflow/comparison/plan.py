"""Planning a study from a table of pilot runs, without running any model."""

from __future__ import annotations

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.types import Floats, Mask
from ..allocation.allocation import Allocation, BudgetBelowOneSample
from ..allocation.target import SLACK, VarianceTarget
from ..errors import warn_of
from ..estimators import ACV, MC, MFMC, MLMC, Auto, ControlVariate
from ..estimators.registry import COMPARED, Factory
from ..methods.forecast import cost_of_tolerance
from ..methods.goal import Goal
from ..methods.sampling.sample_sizes import least_to_fit
from ..reporting.provenance import call_text
from .cross_validation import Freedom, Validated, any_weights, control_weights, validated, with_short_weights
from .pilot_table import read_pilot
from .plan_result import Plan
from .rows import Row

_MOST_MODELS = 12
_MOST_RUNS = 1e15
# A more elaborate estimator has to gain this much over a simpler one to be preferred.
_WORTH_IT = 1.02
_UNCERTAIN = 0.15
_RESTRICTED_WEIGHTS: dict[Factory, Freedom | None] = {MC: None, MLMC: None}
_RESTRICTED_WEIGHTS |= dict.fromkeys([ControlVariate, MFMC, ACV], control_weights)


def _best_pair(covariance: Floats, costs: Floats, **goal: Any) -> Allocation:
    """The truth with the one cheap model that serves it best."""
    found = []
    for pair in ([model, len(costs) - 1] for model in range(len(costs) - 1)):
        one = MFMC.allocate(covariance[np.ix_(pair, pair)], costs[pair], **goal)
        groups = tuple(replace(group, models=tuple(pair[model] for model in group.models)) for group in one.groups)
        found.append(replace(one, groups=groups))
    enough = (goal["tolerance"] or 0) ** 2
    return min(found, key=lambda one: (max(one.variance, enough * SLACK), one.cost))


@dataclass(frozen=True)
class _Method:
    """`freedom` is `None` where the weights are fixed."""

    name: str
    allocate: Callable[..., Allocation]
    freedom: Freedom | None


def _methods() -> list[_Method]:
    """The compared estimators that can allocate from a covariance, with the simplest first."""
    methods = []
    for factory in COMPARED:
        kind, options = (factory.func, factory.keywords) if isinstance(factory, partial) else (factory, {})
        name = kind.__name__ + (f"({', '.join(options.values())})" if options else "")
        allocate = _best_pair if kind is ControlVariate else getattr(kind, "allocate", None)
        if allocate and kind is not Auto:  # which is MLBLUE under random sampling
            own = partial(allocate, **options) if options else allocate
            methods.append(_Method(name, own, _RESTRICTED_WEIGHTS.get(factory, any_weights)))
    return sorted(methods, key=lambda method: method.freedom is not None)


def plan(
    table: Any,
    costs: ArrayLike | Mapping[str, float],
    *,
    budget: float | None = None,
    tolerance: float | None = None,
    rtol: float | None = None,
    columns: Iterable[str | int] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Plan:
    """Compare the estimators of the truth's mean from a table of pilot runs, and say how many runs to make.

    The plan is for new runs at random points. The pilot's runs count neither towards them nor towards the budget.

    Parameters
    ----------
    table
        The path of a text table or a workbook, a `(runs, models)` array, or a dict or data frame of columns. In each
        row, all models were run at the same inputs.
    costs
        The cost of one run of each model: a list with the truth last, or a dict or Series by the columns' names.
    budget, tolerance, rtol
        The goal, as in `Estimator.run`.
    columns
        The models' columns, the truth last, by name or by number from 1. The default is all columns of numbers, except
        those that count the rows.
    sheet, decimal
        The sheet of a workbook and the decimal mark ("." or ","), where the file leaves them unclear.

    Examples
    --------
    >>> import numpy as np
    >>> import uqflow as uq
    >>> fine, error = np.random.default_rng(0).normal(size=(2, 100))
    >>> plan = uq.plan({"coarse": fine + 0.1 * error, "fine": fine}, costs=[1, 100], budget=10_000)
    >>> plan.best.evaluations["coarse"] > 50 * plan.best.evaluations["fine"]
    True
    """
    goal = Goal.checked(budget, tolerance, rtol)
    goal.check_outputs(1)
    keys = None if columns is None else [columns] if isinstance(columns, str | int) else list(columns)
    pilot = read_pilot(table, costs, keys, sheet, decimal)
    prices = pilot.costs
    if len(prices) > _MOST_MODELS:
        raise ValueError(
            f"a plan takes at most {_MOST_MODELS} models, got {len(prices)} costs; pick the most promising"
        )
    if goal.budget * SLACK < prices[-1]:
        raise ValueError(f"a budget of {goal.budget:g} does not buy one run of the truth, which costs {prices[-1]:g}")

    # In units of the truth's spread, no square leaves the range of a float.
    deviations = pilot.values - pilot.values[0]
    deviations -= deviations.mean(axis=0)
    unit = 2.0 ** np.frexp(np.abs(deviations[:, -1]).max())[1]
    deviations /= unit
    if np.abs(deviations).max() > 1e50:
        raise ValueError("some outputs vary over 1e50 times as much as the truth; bring the models to one unit")
    mean, spread = float(pilot.values[:, -1].mean()), float(deviations[:, -1].std(ddof=1))
    allowed = min(float(goal.allowed_error(np.array([abs(mean)]))[0]) / unit, 1e50) if goal.seeks_accuracy else None
    if min(goal.budget / prices.min(), (spread / max(allowed or 0, 1e-50)) ** 2) > _MOST_RUNS:
        relative = f" (the pilot's mean is {mean:.3g})" * (goal.rtol is not None)
        raise ValueError(f"{goal}{relative} takes over {_MOST_RUNS:g} runs; check its unit, or ask for less")
    target = VarianceTarget(np.array([(allowed or spread) ** 2]), goal.budget, sufficient=allowed is not None)

    found, skipped = _allocate_all(deviations, prices, target, pilot.together)
    efforts = {name: _effort(one.allocation, target) for name, one in found.items()}
    winner = next(name for name, effort in efforts.items() if effort <= _WORTH_IT * min(efforts.values()))
    rows = {
        name: _row(name, one.allocation, pilot.models, unit, efforts["MC"] / max(efforts[name], 1e-300))
        for name, one in found.items()
    }
    best = with_short_weights(found[winner].allocation, deviations)
    warnings = [*pilot.warnings, *_warnings(found[winner], target, len(deviations))]
    if goal.rtol is not None and abs(mean) < 5 * (error := spread * unit / len(deviations) ** 0.5):
        warnings.append(
            f"rtol is relative to the pilot's mean, which is only {mean:.2g} ± {error:.2g}; give a tolerance"
        )
    warn_of(warnings)
    with np.errstate(invalid="ignore", divide="ignore"):  # NaN for a constant model
        correlations = np.where(pilot.together, np.corrcoef(deviations.T), np.nan)
    given: dict[str, Any] = {"costs": prices, "budget": budget, "tolerance": tolerance, "rtol": rtol}
    given |= {"columns": keys, "sheet": sheet, "decimal": decimal}
    return Plan(
        rows=list(rows.values()),
        best=rows[winner],
        allocation=replace(best, variance=rows[winner].stderr * rows[winner].stderr),
        uncertainty=found[winner].uncertainty,
        skipped=skipped,
        goal=str(goal),
        models=pilot.models,
        costs=dict(zip(pilot.models, prices.tolist(), strict=True)),
        pilot_runs=len(deviations),
        pilot_mean=mean,
        correlations=correlations,
        warnings=warnings,
        call=call_text("uq.plan", repr(os.fspath(table)) if isinstance(table, str | os.PathLike) else "pilot", **given),
    )


def _allocate_all(
    deviations: Floats, costs: Floats, target: VarianceTarget, together: Mask
) -> tuple[dict[str, Validated], dict[str, str]]:
    """What each estimator would do, and why some cannot."""
    runs, models = deviations.shape
    covariance = deviations.T @ deviations / (runs - 1)
    goal = {
        "budget": target.budget if np.isfinite(target.budget) else None,
        "tolerance": float(np.sqrt(target.variances[0])) if target.sufficient else None,
    }
    found, skipped = {}, {}
    for method in _methods()[: None if models > 1 else 1]:
        least = least_to_fit(2 if method.allocate is _best_pair else models)
        if method.freedom and runs < least:
            skipped[method.name] = f"fitting the weights takes {least} pilot runs"
            continue
        try:
            allocation = method.allocate(covariance, costs, **goal)
            if not all(together[np.ix_(group.models, group.models)].all() for group in allocation.groups):
                skipped[method.name] = "it would pair models that the pilot never ran together"
                continue
            found[method.name] = validated(allocation, method.freedom, deviations, costs, target)
        except BudgetBelowOneSample as error:
            skipped[method.name] = str(error)
    return found, skipped


def _effort(allocation: Allocation, target: VarianceTarget) -> float:
    """The variance that a budget buys, or the cost of a tolerance, which may lie beyond the budget."""
    ratio = float(allocation.variance / target.variances[0])
    return cost_of_tolerance(allocation.cost, ratio) if target.sufficient else ratio


def _row(name: str, allocation: Allocation, models: Sequence[str], unit: float, speedup: float) -> Row:
    runs = Counter[int]()
    for group in allocation.groups:
        runs.update(dict.fromkeys(group.models, group.samples))
    evaluations = {models[model]: runs[model] for model in sorted(runs)}
    return Row(name, "Random", evaluations, allocation.cost, float(allocation.variance**0.5 * unit), speedup, False)


def _warnings(best: Validated, target: VarianceTarget, runs: int) -> Iterator[str]:
    if target.sufficient and best.allocation.variance > target.variances[0] * (1 + 1e-9):
        yield "no estimator reaches the tolerance within the budget; this plan spends the budget"
    if best.uncertainty > _UNCERTAIN:
        yield (
            f"the pilot is small: its {runs} runs tell the standard error only to about {best.uncertainty:.0%}, "
            "and may favour the wrong estimator; make more pilot runs before spending much"
        )
