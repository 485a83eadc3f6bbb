"""`effective_dimension`, after Caflisch, Morokoff and Owen (1997) and Kucherenko, Feil, Shah and Mauntz (2011)."""

from __future__ import annotations

import os
import time
from dataclasses import replace
from typing import Any

import numpy as np

from .._util.checks import finite_number
from .._util.types import Floats
from ..errors import warn_of
from ..methods.campaign import open_campaign
from ..methods.goal import Goal
from ..problem import Hierarchy
from ..reporting.provenance import call_text, failure_options
from ..samplers import Sobol, as_sampler
from ..surrogates.controls.expansion import Expansion
from .conclusion import conclude
from .dimension_result import EffectiveDimension, Profile
from .estimation import stderr_of
from .formulas import Formula
from .groups import check_independent
from .options import Options, check_hierarchy
from .reliability import OutputIndices
from .rounds import Analysis
from .truncation import Cut, cuts_of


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
    names, sets = hierarchy.inputs._coordinates, np.eye(d, d + 1, dtype=bool)
    check_independent(sets, hierarchy.inputs, "use sobol_indices, which gives them one index together")
    points, probes = Sobol() if sampler is None else as_sampler(sampler), 2 * int(np.clip(d - 2, 0, d.bit_length() + 1))
    recipe = Options(Formula(sets), points, goal, probes=probes, apart=True)
    recipe.check(hierarchy)

    started = time.perf_counter()
    options: dict[str, Any] = {"on_failure": on_failure, "retries": retries, "progress": progress}
    options["options"] = call_text("", "", threshold=threshold, sampler=points)
    with open_campaign(
        hierarchy, f"Effective dimension, to {goal}", seed=seed, client=client, store=store, **options
    ) as campaign:
        analysis = Analysis(campaign, recipe)
        analysis.run()
        cuts = [cuts_of(analysis, output, 1 - threshold) for output in range(len(analysis.findings))]
        analysis.spend_rest()
    profiles = [_profile(finding, *pair, 1 - threshold) for finding, pair in zip(analysis.findings, cuts, strict=True)]
    asked = {"budget": budget, "threshold": threshold, "sampler": None if sampler is None else recipe.sampler}
    result = EffectiveDimension(
        threshold=threshold,
        profiles=tuple(profiles),
        indices=replace(conclude(analysis, names, "improved"), seconds=time.perf_counter() - started),
        call=call_text(
            "uq.effective_dimension", "hierarchy", **asked, seed=campaign.seed, **failure_options(on_failure, retries)
        ),
    )
    campaign.keep(result)
    warn_of(result.warnings)
    return result


def _profile(finding: OutputIndices, given: Cut, ranked: Cut, allowed: float) -> Profile:
    """`allowed` is the share of the variance that may be left out."""
    d = len(given.order)
    total = finding.shares.value[d:]
    if finding.constant or not finding.reliable:
        k, mean = (0, 0.0) if finding.constant else (d, float(np.clip(total.sum(), 1, d)))
        return Profile(k, k, k, min(k, 1), mean, k / 2, 0.0, "A" if finding.constant else "C", tuple(range(d)))
    firsts, totals = (part.sum(axis=1) for part in np.split(finding.shares.replicated, 2, axis=1))
    kept = set(ranked.order[: ranked.inputs].tolist())
    least, most = _superposition(finding, firsts, totals, allowed, ranked.inputs)
    mean = float(np.clip(totals.mean(), 1, d))
    # Orders above the first count at least twice in the mean dimension, and at most d times.
    mean_stderr, additive_stderr = float(stderr_of(totals)), float(stderr_of(firsts))
    lowest = max(2 - mean - 2 * mean_stderr, 0)
    additive = float(np.clip(firsts.mean(), lowest, (d - mean) / (d - 1) if d > 1 else 1))
    return Profile(
        truncation=given.inputs,
        sorted_truncation=ranked.inputs,
        superposition=most,
        least_superposition=least,
        mean=mean,
        mean_stderr=mean_stderr,
        additive=additive,
        kind=_kind(finding, additive, additive_stderr, mean),
        additive_stderr=additive_stderr,
        order=tuple(sorted(range(d), key=lambda k: (k not in kept, -total[k]))),
        left_out=(given.left_out, given.stderr),
        sorted_left_out=(ranked.left_out, ranked.stderr),
        searched=given.searched and ranked.searched,
    )


def _superposition(
    finding: OutputIndices, firsts: Floats, totals: Floats, allowed: float, most: int
) -> tuple[int, int]:
    """Bounds on the least order above which no more than `allowed` lies. `most` inputs alone explain enough.

    `firsts` and `totals` are each replicate's sums of the indices. With p_k the share of order k, these are p_1 and
    Σ k p_k. So the share above an order s is at most (Σ k p_k − 1)/s, and at most (Σ k p_k + p_1 − 2)/(s − 1).
    """

    def high(replicated: Floats) -> float:
        return float(replicated.mean() + 2 * stderr_of(replicated))

    def high_share(replicated: Floats) -> float:
        return max(high(replicated), 2 * float(stderr_of(replicated)))  # a share below zero shows only the noise

    orders = np.arange(1, len(finding.chain[0].formula.sets) + 1)
    beyond_two = np.append(high_share(1 - firsts), high_share(totals + firsts - 2) / (orders[1:] - 1))
    upper, lower = np.minimum(high_share(totals - 1) / orders, beyond_two), np.zeros(len(orders))
    # Each order above s counts at most d times in the mean dimension, and no other more than s times.
    lower[:-1] = (-high(-totals) - orders[:-1]) / (orders[-1] - orders[:-1])
    lower[0] = max(lower[0], -high(firsts - 1))
    if expansions := [one for one in finding.chain[0].surrogates if isinstance(one, Expansion)]:
        # The part of the truth above an order is no further from the expansion's than the truth is from the expansion.
        parts = np.mean([expansion.by_order() for expansion in expansions], axis=0) / finding.shares.variances.mean()
        above, missed = np.sqrt(np.maximum(parts.sum() - np.cumsum(parts), 0)), np.sqrt(finding.chain[0].unexplained())
        upper, lower = np.minimum(upper, (above + missed) ** 2), np.maximum(lower, np.maximum(above - missed, 0) ** 2)
    least = min(int(orders[lower > allowed].max(initial=0)) + 1, most)
    most = int(orders[upper <= allowed].min(initial=most))
    return min(least, most), max(least, most)  # bounds that noise has crossed settle nothing


def _kind(finding: OutputIndices, additive: float, additive_stderr: float, mean: float) -> str:
    """A if the total indices are as uneven as with half the inputs idle. Else B if most of the variance is additive."""
    total, stderr = np.split(finding.shares.value, 2)[1], np.split(finding.shares.stderr, 2)[1]
    squares = float(np.sum(total**2 - stderr**2))  # noise alone must not look like unevenness
    if total.sum() ** 2 <= squares * (len(total) + 1) / 2 or len(total) == 1:
        return "A"
    # `additive` can be noisy, but a mostly additive output is fitted well, and seldom has a mean dimension above 2.
    if finding.unexplained > 0.25 and (finding.heavy or (mean > 2 and additive - 4 * additive_stderr < 0.5)):
        return "C"
    return "B" if additive >= 0.5 else "C"
