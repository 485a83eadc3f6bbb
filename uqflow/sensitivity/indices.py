"""`sobol_indices`."""

from __future__ import annotations

import os
import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.formatting import error_text
from .._util.types import Floats
from ..engine.campaign import open_campaign
from ..engine.goal import Goal
from ..errors import warn_of
from ..problem import Hierarchy
from ..reporting.provenance import call_text, failure_options
from ..samplers.base import check_flag
from .formulas import Formula
from .groups import as_sets, check_independent
from .options import Options, check_hierarchy
from .result import SobolIndices
from .rounds import Analysis

METHODS = ("improved", "original", "expansion")


def sobol_indices(
    hierarchy: Hierarchy,
    *,
    budget: float | None = None,
    tolerance: ArrayLike | None = None,
    groups: Any = None,
    second_order: bool = False,
    method: str = "improved",
    control: bool = True,
    sampler: Any = None,
    seed: int | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    on_failure: str = "raise",
    retries: int = 0,
    progress: bool | None = None,
) -> SobolIndices:
    """The share of the truth's variance that each input causes, alone (`first`) and with its interactions (`total`).

    Cheaper models serve as control variates, as far as they pay.

    Parameters
    ----------
    budget, tolerance
        The total cost, and the standard error that is enough for every index; whichever comes first ends the run.
        With k inputs or groups, a sample takes k + 2 runs, or 2k + 2 for second order.
    groups
        Give indices for these sets of inputs, in place of each input: a dict from a name to the names or positions of
        its inputs, or a list of such lists. Correlated inputs must share a group.
    second_order
        Also estimate the interaction of each pair.
    method
        "improved" is Kucherenko's formula, and "original" Sobol's first one, for comparison. "expansion" reads the
        indices from an orthonormal expansion of the truth, at one run a sample whatever the number of inputs.
    control
        Let the improved formula use a fitted surrogate as a control variate. It takes no runs, only time to fit.
    sampler
        The default is `Sobol()`.
    seed, client, store, on_failure, retries, progress
        As in an estimator's `run`.

    Examples
    --------
    >>> from uqflow_models import ishigami
    >>> sobol_indices(ishigami(), budget=5000, seed=0).total.round(2).tolist()
    [0.56, 0.44, 0.24]
    """
    check_hierarchy("sobol_indices", hierarchy)
    check_flag("second_order", second_order)
    check_flag("control", control)
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}; got {method!r}")
    if budget is None and tolerance is None:
        raise ValueError(
            "there is no goal; give a budget (the total cost) or a tolerance (each index's standard error)"
        )
    if budget is None and method == "expansion":
        raise ValueError("an expansion may never reach a tolerance, however many runs it has; give a budget too")
    goal = Goal.checked(budget, tolerance, None)
    names, sets = as_sets(groups, hierarchy.inputs, disjoint=second_order)
    check_independent(sets, hierarchy.inputs, "put them in the same group, with groups=")
    paired = method != "expansion"
    formula = Formula(sets, bool(second_order), method == "original")
    fits = not paired or (control and method == "improved")
    recipe = Options.checked(hierarchy, formula, sampler, goal, paired=paired, fits=fits)

    started = time.perf_counter()
    options: dict[str, Any] = {"on_failure": on_failure, "retries": retries, "progress": progress}
    with open_campaign(
        hierarchy, f"Sobol' indices, to {goal}", seed=seed, client=client, store=store, **options
    ) as campaign:
        analysis = Analysis(campaign, recipe)
        analysis.run()
    listed = [np.flatnonzero(row) for row in sets]
    call = call_text(
        "uq.sobol_indices",
        "hierarchy",
        budget=budget,
        tolerance=tolerance,
        groups=None
        if groups is None
        else dict(zip(names, listed, strict=True))
        if len(set(names)) == len(names)
        else listed,
        second_order=bool(second_order) or None,
        method=None if method == "improved" else method,
        control=None if control else False,
        sampler=None if sampler is None else recipe.sampler,
        seed=campaign.seed,
        **failure_options(on_failure, retries),
    )
    result = conclude(analysis, names, method, time.perf_counter() - started, call)
    campaign.keep(result)
    warn_of(result.warnings)
    return result


def conclude(analysis: Analysis, names: tuple[str, ...], method: str, seconds: float, call: str = "") -> SobolIndices:
    campaign, findings, recipe, k = analysis.campaign, analysis.findings, analysis.recipe, len(names)

    def by_output(values: list[Any]) -> Any:
        return values[0] if len(values) == 1 else np.stack(values, axis=-1)

    def of_pairs(values: Floats) -> Floats:
        matrix, (i, j) = np.zeros((k, k, *values.shape[1:])), recipe.formula.pairs
        matrix[i, j] = matrix[j, i] = values[2 * k :]
        return matrix

    value, stderr = by_output([one.value for one in findings]), by_output([one.stderr for one in findings])
    replicates, counters, second_order = analysis.experiment.replicates, campaign.counters, recipe.formula.second_order
    converged = analysis.met if recipe.goal.seeks_accuracy else not analysis.obstacle
    return SobolIndices(
        names=names,
        outputs=campaign.output_names,
        first=value[:k],
        total=value[k : 2 * k],
        second=of_pairs(value) if second_order else None,
        first_stderr=stderr[:k],
        total_stderr=stderr[k : 2 * k],
        second_stderr=of_pairs(stderr) if second_order else None,
        freedom=replicates - 1,
        reliable=by_output([one.reliable for one in findings]),
        variance=by_output([one.variance for one in findings]),
        unexplained=by_output([one.unexplained for one in findings]) if recipe.fits else None,
        method=method,
        sampler=recipe.sampler.name,
        samples={campaign.hierarchy.pool[model].name: replicates * size for model, size in analysis.sizes.items()},
        evaluations=campaign.named(counters.evaluations),
        costs={
            model.name: float(cost)
            for model, cost in zip(campaign.hierarchy.pool, campaign.costs, strict=True)
            if cost > 0
        },
        cost=campaign.spent if campaign.timed else min(campaign.spent, recipe.goal.budget),
        timed=campaign.timed,
        seconds=seconds,
        recalled=counters.recalled,
        failures=counters.listed_failures(),
        converged=converged,
        seed=campaign.seed,
        warnings=_warnings(analysis, converged=converged),
        call=call,
    )


def _warnings(analysis: Analysis, *, converged: bool) -> list[str]:
    warnings, findings, outputs = [], analysis.findings, analysis.campaign.output_names
    if failures := len(analysis.campaign.counters.failures):
        valid = findings[0].chain[-1].valid
        warnings.append(
            f"{failures} evaluation{'s' * (failures > 1)} failed, and {valid.size - valid.sum():,} of {valid.size:,} "
            "samples were skipped, so the indices may be biased: they leave out the inputs at which a model fails"
        )
    for name, finding in zip(outputs, findings, strict=True):
        warnings += finding.warnings(f"the output '{name}'" if len(outputs) > 1 else "the output")
    if analysis.recipe.paired and (rare := analysis.experiment.seldom_changed(max(analysis.sizes.values()))):
        listed = ", ".join(repr(analysis.campaign.hierarchy.inputs.names[k]) for k in rare)
        warnings.append(
            f"hardly any sample drew the rare values of {listed:.200}, so the indices and their error bars miss what "
            "those do; raise the budget"
        )
    if not converged:
        reached = error_text(max(finding.stderr.max() for finding in findings))
        cause = analysis.obstacle or "the budget ran out; raise it, or loosen the tolerance"
        warnings.append(f"the run ended at a standard error of {reached}, since {cause}")
    return warnings
