"""`effective_dimension`: the checks of its arguments, and its call on a study."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.checks import finite_number
from ..methods.goal import Goal
from ..problem import Hierarchy
from ..reporting.provenance import call_text
from ..samplers import Sobol, as_sampler
from ..sensitivity.dimension_result import EffectiveDimension
from ..sensitivity.formulas import Formula
from ..sensitivity.groups import check_independent
from ..sensitivity.method import dimension_rounds
from ..sensitivity.options import Options, check_hierarchy
from ..study.session import Session, Settings


def effective_dimension(
    hierarchy: Hierarchy,
    *,
    budget: float,
    threshold: float = 0.99,
    sampler: Any = None,
    seed: int | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    on_failure: str = "raise",
    retries: int = 0,
    progress: bool | None = None,
) -> EffectiveDimension:
    """How many inputs matter, how many act together, and so which sampler will pay.

    Parameters
    ----------
    hierarchy : Hierarchy
        The models and their inputs. Each element of a vector counts as an input.
    budget : float
        The total cost. With d inputs a sample takes d + 2 runs for the indices, and about 2 log₂ d for the searches.
    threshold : float
        The share of the variance that the truncation and superposition dimensions must explain.
    sampler, seed, client, store, on_failure, retries, progress
        As in `sobol_indices`.

    Returns
    -------
    EffectiveDimension
        With `.truncation`, `.superposition`, `.mean` and `.kind`. It prints its advice.

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import kucherenko
    >>> found = uq.effective_dimension(kucherenko("1A", dimension=10), budget=10_000, threshold=0.9, seed=0)
    >>> found.truncation, found.kind
    (3, 'A')
    """
    check_hierarchy("effective_dimension", hierarchy)
    if not 0 < (threshold := finite_number("threshold", threshold)) < 1:
        raise ValueError(f"threshold is a share of the variance, between 0 and 1, such as 0.99; got {threshold:g}")
    if hierarchy.truth.stochastic:
        raise ValueError(
            f"the truth, '{hierarchy.truth.name}', is stochastic, and its random numbers have no dimension to count; "
            "make them inputs, or use sobol_indices, which leaves their share out of the indices"
        )
    goal, d = Goal.checked(finite_number("budget", budget), None, None), hierarchy.inputs.dimension
    sets = np.eye(d, d + 1, dtype=bool)
    check_independent(sets, hierarchy.inputs, "use sobol_indices, which gives them one index together")
    points, probes = Sobol() if sampler is None else as_sampler(sampler), 2 * int(np.clip(d - 2, 0, d.bit_length() + 1))
    recipe = Options(Formula(sets), points, goal, probes=probes, apart=True)
    recipe.check(hierarchy)

    settings = Settings(
        seed=seed, client=client, store=store, on_failure=on_failure, retries=retries, progress=progress
    )
    with Session(hierarchy, settings) as session:
        session.begin(f"Effective dimension, to {goal}", call_text("", "", threshold=threshold, sampler=points))
        found = session.run(dimension_rounds(session.record, recipe, threshold))
    asked = {"budget": budget, "threshold": threshold, "sampler": None if sampler is None else recipe.sampler}
    call = session.call("uq.effective_dimension", "hierarchy", **asked)
    return session.publish(replace(found, indices=replace(found.indices, seconds=session.seconds), call=call))
