"""`sobol_indices`, and the same from the runs that an estimator has made."""

from __future__ import annotations

import os
import sys
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._util.formatting import error_text
from ..emulation import Surrogate
from ..emulation.tuning import MOST_TRUTHS
from ..engine.campaign import Campaign, open_campaign
from ..engine.goal import Goal
from ..errors import option, warn_of
from ..problem import Hierarchy
from ..problem.outputs import OutputLayout
from ..reporting.provenance import call_text, failure_options
from ..samplers import Sampler, Sobol, as_sampler
from ..samplers.base import check_flag
from . import tuning
from .emulated import EmulatedIndices
from .few_runs import SurrogateRounds
from .formulas import Formula
from .groups import Groups
from .options import Options, check_hierarchy
from .pick_freeze import as_seen
from .result import MOST_LISTED, SobolIndices, as_numbers
from .rounds import Analysis
from .warnings import counted, of_rare_values, subject

METHODS = ("auto", "surrogate", "improved", "original", "expansion")


def sobol_indices(
    hierarchy: Hierarchy,
    *,
    budget: float | None = None,
    tolerance: Any = None,
    groups: Any = None,
    second_order: bool = False,
    method: str = "auto",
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

    Cheaper models help as far as they pay. A vector is one group, a constant has no index, and inputs that are
    correlated share theirs.

    Parameters
    ----------
    hierarchy : Hierarchy
        The models and their inputs.
    budget, tolerance : float, optional
        The total cost, and the standard error that is enough for every index; whichever comes first ends the run.
        The tolerance may be a dict by output.
    groups : dict or list, optional
        Give indices for these sets of inputs, in place of each input: a dict from a name to the names or positions of
        its inputs, or a list of such lists. Correlated inputs must share a group.
    second_order : bool
        Also estimate the interaction of each pair.
    method : str
        "surrogate" reads the indices from a surrogate, which learns from cheap models and earlier runs too.
        "improved" is pick-freeze sampling by Kucherenko's formula: with k inputs or groups, a sample takes k + 2 runs,
        or 2k + 2 for second order. "auto" takes the first for few runs, and else the second. "original" is Sobol's
        first formula, for comparison, and "expansion" an orthonormal expansion of the truth alone.
    control : bool
        Let the improved formula use a fitted function as a control variate. It takes no runs, only time to fit.
        Without it, "auto" fits nothing, and is "improved".
    sampler : Sampler or str, optional
        The default is `Sobol()`.
    seed, client, store, on_failure, retries, progress
        As in an estimator's `run`.

    Returns
    -------
    SobolIndices
        With `.first`, `.total`, their standard errors, `.interval()` and `.plot()`.

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import ishigami
    >>> uq.sobol_indices(ishigami(), budget=200, seed=0).total.round(1).tolist()
    [0.6, 0.4, 0.2]
    """
    check_hierarchy("sobol_indices", hierarchy)
    check_flag("second_order", second_order)
    check_flag("control", control)
    goal = _goal(budget, tolerance, method)
    grouped = Groups.of(groups, hierarchy.inputs, disjoint=second_order)
    formula = Formula(grouped.sets, bool(second_order), method == "original")
    points = Sobol() if sampler is None else as_sampler(sampler)
    points.check_estimable()
    most_truths = _most_truths_for_a_surrogate(hierarchy, formula, method, control=control)
    large = hierarchy.truth.cost is not None and goal.budget / hierarchy.truth.cost > most_truths
    tries_surrogate = most_truths > 0 and (goal.seeks_accuracy or not large)
    sampled = "improved" if method == "auto" else method
    fits = sampled == "expansion" or (control and sampled == "improved")
    recipe = Options(formula, points, goal, paired=sampled != "expansion", fits=fits)
    if not tries_surrogate:
        recipe.check(hierarchy)

    started = time.perf_counter()
    asked = {
        "groups": None if groups is None else grouped.argument,
        "second_order": bool(second_order) or None,
        "method": None if method == "auto" else method,
        "control": None if control else False,
        "sampler": None if sampler is None else points,
    }
    running: dict[str, Any] = {"on_failure": on_failure, "retries": retries, "progress": progress}
    title, options = f"Sobol' indices, to {goal}", call_text("", "", **asked)
    with open_campaign(hierarchy, title, seed=seed, client=client, store=store, options=options, **running) as campaign:
        result = _through_surrogate(campaign, points, goal, grouped, formula, most_truths) if tries_surrogate else None
        if result is None:
            analysis = Analysis(campaign, recipe)
            analysis.run()
            result = conclude(analysis, grouped.names, sampled)
    asked = {"budget": budget, "tolerance": tolerance, **asked, "seed": campaign.seed}
    call = call_text("uq.sobol_indices", "hierarchy", **asked, **failure_options(on_failure, retries))
    result = replace(result, seconds=time.perf_counter() - started, call=call)
    campaign.keep(result)
    warn_of(result.warnings)
    return result


def indices_of(
    surrogate: Surrogate, layout: OutputLayout, run: Any, *, groups: Any = None, second_order: bool = False
) -> SobolIndices:
    """The indices of the surrogate's outputs, which `layout` describes, from the runs that the result `run` made.

    Its warnings are left for the caller to give.
    """
    check_flag("second_order", second_order)
    started, inputs = time.perf_counter(), surrogate.emulator.space.inputs
    grouped = Groups.of(groups, inputs, disjoint=second_order)
    formula = Formula(grouped.sets, bool(second_order))
    indices = EmulatedIndices(surrogate.emulator, formula, np.append(np.ones(inputs.dimension, dtype=bool), False))
    table = indices.table(layout, surrogate.outputs)
    shared = ("sampler", "evaluations", "costs", "cost", "timed", "recalled", "failures", "seed")
    return SobolIndices.of(
        table,
        grouped.names,
        formula,
        method="surrogate",
        freedom=indices.freedom,
        samples=run.evaluations,
        converged=True,
        warnings=[*_of_failures(len(run.failures)), *indices.warnings(table)],
        seconds=time.perf_counter() - started,
        **{name: getattr(run, name) for name in shared},
    )


def _goal(budget: float | None, tolerance: Any, method: str) -> Goal:
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}; got {method!r}")
    if budget is None and tolerance is None:
        raise ValueError(
            "there is no goal; give a budget (the total cost) or a tolerance (each index's standard error)"
        )
    if budget is None and method in ("expansion", "surrogate"):
        raise ValueError(f"the {method} may never reach a tolerance, however many runs it has; give a budget too")
    return Goal.checked(budget, tolerance, None)


def _most_truths_for_a_surrogate(hierarchy: Hierarchy, formula: Formula, method: str, *, control: bool) -> int:
    """The budget, in runs of the truth, beyond which sampling is used."""
    if method != "auto" or not control:
        return sys.maxsize if method == "surrogate" else 0
    runs_per_sample = len(np.unique(as_seen(hierarchy, -1, formula.swaps), axis=0))
    return max(MOST_TRUTHS, tuning.LEAST_SAMPLES * runs_per_sample)


def _through_surrogate(
    campaign: Campaign, sampler: Sampler, goal: Goal, groups: Groups, formula: Formula, most_truths: int
) -> SobolIndices | None:
    """`None` if the goal takes more runs of the truth than these."""
    (read,) = as_seen(campaign.hierarchy, -1, np.ones_like(groups.sets[:1]))
    rounds = SurrogateRounds(campaign, sampler, goal, partial(EmulatedIndices, formula=formula, read=read), most_truths)
    if (summary := rounds.run()) is None:
        return None
    pool, used = campaign.hierarchy.pool, sorted({model for one in summary.allocation.groups for model in one.models})
    warnings = [*_of_failures(len(campaign.counters.failures)), *rounds.indices.warnings(rounds.table)]
    return SobolIndices.of(
        rounds.table,
        groups.names,
        formula,
        method="surrogate",
        freedom=rounds.indices.freedom,
        samples={pool[model].name: rounds.experiment.count(model) for model in reversed(used)},
        converged=summary.converged,
        warnings=[*warnings, *summary.warnings],
        **_record(campaign, sampler, goal),
    )


def conclude(analysis: Analysis, names: tuple[str, ...], method: str) -> SobolIndices:
    campaign, recipe, replicates = analysis.campaign, analysis.recipe, analysis.experiment.replicates
    converged = analysis.shortfall <= 1 if recipe.goal.seeks_accuracy else not analysis.obstacle
    result = SobolIndices.of(
        analysis.table,
        names,
        recipe.formula,
        method=method,
        freedom=replicates - 1,
        samples={campaign.hierarchy.pool[model].name: replicates * size for model, size in analysis.sizes.items()},
        converged=converged,
        warnings=_warnings(analysis, converged=converged),
        **_record(campaign, recipe.sampler, recipe.goal),
    )
    if recipe.apart:
        numbers = as_numbers(result.outputs)
        flat = result._sliced(slice(None), (numbers.size,) * (numbers.size > 1))
        return replace(result, layout=numbers, by_output=None, **flat)
    return result if recipe.fits else replace(result, unexplained=None)


def _record(campaign: Campaign, sampler: Sampler, goal: Goal) -> dict[str, Any]:
    costs = zip(campaign.hierarchy.pool, campaign.costs, strict=True)
    return {
        "sampler": sampler.name,
        "evaluations": campaign.named(campaign.counters.evaluations),
        "costs": {model.name: float(cost) for model, cost in costs if cost > 0},
        "cost": campaign.spent if campaign.timed else goal.billed(campaign.spent),
        "timed": campaign.timed,
        "seconds": 0.0,
        "recalled": campaign.counters.recalled,
        "failures": campaign.counters.listed_failures(),
        "seed": campaign.seed,
        "notices": campaign.dispatcher.notices,
    }


def _of_failures(failures: int) -> list[str]:
    return [
        f"{failures} evaluation{'s' * (failures > 1)} failed and {'were' if failures > 1 else 'was'} skipped, so the "
        "indices may be biased: nothing shows what a model does where it fails"
    ] * bool(failures)


def _warnings(analysis: Analysis, *, converged: bool) -> list[str]:
    campaign, experiment = analysis.campaign, analysis.experiment
    layout, judged = campaign.layout, []
    for part in experiment.reduction.parts:
        judged += [(entry, part.axes is None) for entry in range(layout.size)[part.entries][: len(part.judged)]]
    by_output = []
    for (entry, by_itself), finding in zip(judged, analysis.findings, strict=True):
        output = layout.output_at(entry)
        # A constant entry of a field, such as one on a boundary, is nothing to warn of.
        if not (finding.constant and output.size > MOST_LISTED and analysis.table.variance[output.slice].any()):
            by_output.append(finding.warnings(subject(layout.label(entry) if by_itself else output.name, len(judged))))
    warnings = [*_of_failures(len(campaign.counters.failures)), *counted(by_output)]
    if analysis.recipe.paired:
        warnings += of_rare_values(experiment.seldom_changed(max(analysis.sizes.values())), campaign.hierarchy.inputs)
    if not converged:
        cause = analysis.obstacle or "the budget ran out; raise " + option("budget") + ", or loosen the tolerance"
        warnings.append(
            f"the run ended at a standard error of {error_text(analysis.table.stderr.max())}, since " + cause
        )
    return warnings
