"""Comparing every estimator under every sampler, from one shared pilot."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import whole_number
from .._util.types import Floats
from ..allocation.target import SLACK
from ..engine.adaptive_levels import LevelSearch
from ..engine.campaign import open_campaign
from ..engine.goal import Goal
from ..engine.level_diagnostics import correlations, diagnose
from ..errors import UQWarning, warn_of
from ..estimators.base import Estimator, NotApplicable
from ..estimators.mc import MC
from ..estimators.registry import COMPARED, Factory, as_factory
from ..inference.estimate import for_user
from ..problem import Hierarchy
from ..reporting.provenance import call_text, failure_options, source
from ..results.warnings import comparison_warnings
from ..samplers import LatinHypercube, Lattice, Random, Sampler, Sobol, as_sampler
from ..statistics import Mean
from ..statistics.parsing import StatisticsLike
from ..store.writer import verifying
from .prediction import Prediction, nothing_applies, plain_effort, predict_all
from .result import Comparison, Row
from .shared_pilot import SharedPilot

# Further up, the groups that the pilot had filled already would be scaled for nothing.
_CURVE_FACTORS = 2.0 ** np.arange(-6, 2)


def compare(
    hierarchy: Hierarchy,
    *,
    budget: float | None = None,
    tolerance: ArrayLike | None = None,
    rtol: ArrayLike | None = None,
    statistic: StatisticsLike = Mean(),  # noqa: B008 (immutable)
    estimators: Iterable[Any] | None = None,
    samplers: Iterable[Any] | None = None,
    verify: int = 0,
    pilot: int | None = None,
    seed: int | None = None,
    client: Any = None,
    store: str | os.PathLike[str] | None = None,
    on_failure: str = "raise",
    retries: int = 0,
    progress: bool | None = None,
) -> Comparison:
    """Predict what each estimator would cost, and how accurate it would be, under each sampler.

    The goal and the last five options are those of `Estimator.run`.

    Parameters
    ----------
    estimators, samplers
        Classes, instances or names. The default is all that apply, under `Random`, `LatinHypercube`, `Sobol` and
        `Lattice`.
    verify
        Also run each row this many times, and show the observed cost and spread beside the prediction.
    pilot
        The runs of every model to make under each sampler. The default is 128, more while the pilot costs less than
        the best predicted run, and never more in all than the budget.
    """
    goal = Goal.checked(budget, tolerance, rtol)
    verify = whole_number("verify", verify, least=0)
    asked = str(goal)
    baseline = MC(hierarchy, statistic=statistic)
    estimators, samplers = _listed("estimators", estimators), _listed("samplers", samplers)
    limits: dict[str, Any] = {"budget": budget, "tolerance": tolerance, "rtol": rtol}
    given = limits | {"statistic": baseline.statistic, "estimators": estimators, "samplers": samplers}
    given |= {"verify": verify or None, "pilot": pilot}
    factories = COMPARED if estimators is None else [as_factory(one) for one in estimators]
    chosen = samplers or (Random, LatinHypercube, Sobol, Lattice)
    skipped: dict[str, str] = {}
    candidates = _candidates(baseline, factories, [as_sampler(sampler) for sampler in chosen], skipped)
    shared = SharedPilot(hierarchy, [candidate.sampler for candidate in candidates], goal, pilot)

    options = {"client": client, "store": store, "on_failure": on_failure, "retries": retries, "progress": progress}
    with open_campaign(
        hierarchy, f"Pilot for a comparison, to {goal}", seed=seed, statistics=baseline._statistics, **options
    ) as campaign:
        bias_fits = True
        if hierarchy.max_level is not None:
            levels = replace(baseline, sampler=shared.samplers[0])
            search = LevelSearch(
                lambda grown: replace(levels, hierarchy=grown)._strategy(goal).of_levels(), campaign, goal
            )
            bias_fits = search.settle(search.start())
            goal = search.sampling_goal
        search_runs = campaign.counters.evaluations.copy()
        skipped |= shared.run(campaign)
        goal = goal.matched(campaign.layout)
        candidates = [candidate for candidate in candidates if candidate.sampler.name not in skipped]
        predictions = predict_all(candidates, campaign, goal, search_runs, skipped)
        while shared.enlarge(campaign, min(predictions, key=Prediction.rank).row.cost):
            predictions = predict_all(candidates, campaign, goal, search_runs, skipped)
    inference = campaign.inference(baseline.sampler)
    plain = plain_effort(baseline, campaign, goal, search_runs)
    winner = min(predictions, key=Prediction.rank)
    used = [one.estimator.sampler for one in predictions]
    rows = [
        replace(one.row, sampler=_label(sampler, used), speedup=plain / one.effort if one.effort else 1.0)
        for one, sampler in zip(predictions, used, strict=True)
    ]
    if verify:
        seeds = np.random.SeedSequence(campaign.seed).generate_state(verify).tolist()
        options |= limits
        rows = [_observe(row, one.estimator, seeds, options) for row, one in zip(rows, predictions, strict=True)]
    comparison = Comparison(
        rows=rows,
        best_index=predictions.index(winner),
        skipped=skipped,
        statistic=baseline._statistics[0].name,
        goal=asked,
        models=tuple(model.name for model in campaign.hierarchy.pool),
        outputs=campaign.output_names,
        cost=campaign.spent,
        evaluations=campaign.named(campaign.counters.evaluations),
        timed=campaign.timed,
        verified=verify,
        warnings=list(
            comparison_warnings(
                campaign,
                inference,
                bias_fits=bias_fits,
                reachable=not goal.seeks_accuracy or winner.ratio <= SLACK,
            )
        ),
        seed=campaign.seed,
        costs={model.name: float(cost) for model, cost in zip(campaign.hierarchy.pool, campaign.costs, strict=True)},
        correlations=correlations(campaign),
        levels=diagnose(campaign, campaign.inference(shared.samplers[0]), shared=True),
        call=call_text("uq.compare", "hierarchy", **given, seed=campaign.seed, **failure_options(on_failure, retries)),
        curves=[_curve(one) for one in predictions],
        best_call=source(winner.estimator),
        _best=winner.estimator,
    )
    campaign.keep(comparison)
    warn_of(comparison.warnings)
    return comparison


def _listed(name: str, given: Any) -> list[Any] | None:
    if given is None:
        return None
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise ValueError(f"{name} is empty; name at least one, or leave it out to compare all")
    return listed


def _candidates(
    baseline: Estimator, factories: Sequence[Factory], samplers: Sequence[Sampler], skipped: dict[str, str]
) -> list[Estimator]:
    hierarchy, candidates = baseline.hierarchy, []
    dimension = max(model.dimension or hierarchy.inputs.dimension for model in hierarchy.pool)
    usable = []
    for sampler in samplers:
        try:
            sampler.check_dimension(dimension)
            usable.append(sampler)
        except ValueError as error:
            skipped[sampler.name] = str(error).rstrip(".")
    for factory in factories:
        try:
            for sampler in usable:
                candidates.append(_predictable(factory(hierarchy, statistic=baseline.statistic, sampler=sampler)))
        except NotApplicable as error:
            skipped[error.estimator] = error.reason
    if not candidates:
        raise ValueError(nothing_applies(skipped))
    return candidates


def _predictable(estimator: Estimator) -> Estimator:
    if estimator._strategy(Goal()).own_points:
        reason = "it chooses its own points, which a shared pilot cannot predict; run it, and see the result's gain"
        raise NotApplicable(estimator.name, reason)
    return estimator


def _label(sampler: Sampler, among: Sequence[Sampler]) -> str:
    """The sampler's name, with the options in which it differs from others of that name."""
    namesakes = [other for other in among if type(other) is type(sampler) and other.name == sampler.name]
    options = {field.name: getattr(sampler, field.name) for field in fields(sampler) if field.compare}
    differing = [
        f"{name}={value}"
        for name, value in options.items()
        if any(getattr(other, name) != value for other in namesakes)
    ]
    return sampler.name + (f"({', '.join(differing)})" if differing else "")


def _curve(prediction: Prediction) -> Floats:
    """The cost and the standard errors if the planned groups are halved and doubled, but never cut below the pilot."""
    plan, points = prediction.plan, {}
    most = 2**plan.problem.sizing.top_octave
    for factor in _CURVE_FACTORS:
        sizes = [
            replace(size, points=min(max(int(size.points * factor), floor.points), max(most, size.points)))
            for size, floor in zip(prediction.sizes, plan.floors, strict=True)
        ]
        added = [float(new.samples - old.samples) for new, old in zip(sizes, prediction.sizes, strict=True)]
        points[prediction.row.cost + plan.group_costs @ added] = prediction.stderr_at(sizes)
    return np.column_stack([list(points), list(points.values())])


def _observe(row: Row, estimator: Estimator, seeds: Sequence[int], options: dict[str, Any]) -> Row:
    with warnings.catch_warnings(), verifying():
        warnings.simplefilter("ignore", UQWarning)
        results = [estimator.run(seed=seed, **options) for seed in seeds]
    values = np.reshape([result.value for result in results], (len(seeds), -1))
    spread = for_user(values.std(axis=0, ddof=1)) if len(seeds) > 1 else None
    return replace(row, observed_cost=float(np.mean([result.cost for result in results])), observed_stderr=spread)
