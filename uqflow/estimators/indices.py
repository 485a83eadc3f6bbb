"""`sobol_indices`: the checks of its arguments, and its call on a study."""

from __future__ import annotations

import os
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from .. import tuning
from ..methods.goal import Goal
from ..problem import Hierarchy
from ..reporting.provenance import call_text
from ..samplers import Sobol
from ..samplers.base import check_flag
from ..sensitivity.formulas import Formula
from ..sensitivity.groups import Groups
from ..sensitivity.method import indices_rounds
from ..sensitivity.options import Options, check_hierarchy
from ..sensitivity.pick_freeze import as_seen
from ..sensitivity.result import SobolIndices
from ..study.session import Session, Settings
from .base import sampler_or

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
        The total cost, and the standard error that is enough for every index; whichever comes first ends the study.
        The tolerance may be a dict by output.
    groups : dict or list, optional
        Give indices for these sets of inputs, in place of each input: a dict from a name to the names or positions of
        its inputs, or a list of such lists. They may overlap, but not for second order. Correlated inputs must share a
        group.
    second_order : bool
        Also estimate the interaction of each pair.
    method : str
        "surrogate" reads the indices from a surrogate, which learns from cheap models and earlier runs too.
        "improved" is pick-freeze sampling by Kucherenko's formula: with k inputs or groups, a sample takes k + 2 runs,
        or 2k + 2 for second order. "auto" takes the first up to about 600 runs of the truth, and else the second.
        "original" is Sobol's noisier first formula. "expansion" is an orthonormal expansion of the truth alone, for
        many inputs and a smooth output.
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
    points = sampler_or(sampler, Sobol(), 2 * hierarchy.inputs.dimension)
    points.check_estimable()
    most_equivalent_runs = _most_runs_for_a_surrogate(hierarchy, formula, method, control=control)
    large = hierarchy.truth.cost is not None and goal.budget / hierarchy.truth.cost > most_equivalent_runs
    tries_surrogate = most_equivalent_runs > 0 and (goal.seeks_accuracy or not large)
    sampled = "improved" if method == "auto" else method
    fits = sampled == "expansion" or (control and sampled == "improved")
    recipe = Options(formula, points, goal, paired=sampled != "expansion", fits=fits)
    if not tries_surrogate:
        recipe.check(hierarchy)

    asked = {
        "groups": None if groups is None else grouped.argument,
        "second_order": bool(second_order) or None,
        "method": None if method == "auto" else method,
        "control": None if control else False,
        "sampler": None if sampler is None else points,
    }
    settings = Settings(
        seed=seed, client=client, store=store, on_failure=on_failure, retries=retries, progress=progress
    )
    with Session(hierarchy, settings) as session:
        session.begin(f"Sobol' indices, to {goal}", call_text("", "", **asked))
        found = session.run(
            indices_rounds(
                session.record, recipe, grouped, sampled, most_equivalent_runs, tries_surrogate=tries_surrogate
            )
        )
    call = session.call("uq.sobol_indices", "hierarchy", budget=budget, tolerance=tolerance, **asked)
    return session.publish(replace(found, seconds=session.seconds, call=call))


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


def _most_runs_for_a_surrogate(hierarchy: Hierarchy, formula: Formula, method: str, *, control: bool) -> int:
    """The budget, in runs of the truth, beyond which sampling is used."""
    if method != "auto" or not control:
        return sys.maxsize if method == "surrogate" else 0
    runs_per_sample = len(np.unique(as_seen(hierarchy, formula.swaps), axis=0))
    return max(tuning.MOST_RUNS_FOR_INDICES, tuning.LEAST_PICK_FREEZE_SAMPLES * runs_per_sample)
