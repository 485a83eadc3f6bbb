"""Comparing every estimator under every sampler, from one pilot."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import whole_number
from ..allocation.target import SLACK
from ..errors import UQWarning
from ..estimators import MC, Estimator
from ..inference.estimate import for_user
from ..methods.goal import Goal
from ..methods.sampling.level_diagnostics import correlations, diagnose
from ..methods.sampling.sample_sizes import LEAST_SAMPLES
from ..methods.sampling.warnings import comparison_warnings
from ..problem import Hierarchy
from ..reporting.provenance import source
from ..statistics import Mean
from ..statistics.parsing import StatisticsLike
from ..store.memory import Memory, PilotRuns
from ..store.writer import verifying
from ..study.session import Session, Settings
from ..study.study import describe_call
from .candidates import Candidates, listed
from .first_rounds import with_pilot
from .pilot import ComparisonPilot
from .ranking import ranked
from .result import Comparison
from .rows import Row
from .shared_pilot import check_budget


def compare(
    hierarchy: Hierarchy,
    *,
    budget: float | None = None,
    tolerance: ArrayLike | Mapping[str, Any] | None = None,
    rtol: ArrayLike | Mapping[str, Any] | None = None,
    norm: Literal["max", "rms"] = "max",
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

    The pilot is the first rounds of `Auto`'s own study, which goes on from them. `Auto` is recommended unless the pilot
    shows another to be clearly better. The goal and the last five options are those of `Estimator.run`.

    Parameters
    ----------
    hierarchy : Hierarchy
        The models and their inputs.
    statistic : Statistic, str or list
        What to estimate. The goal holds for each of a list, and the rows show the error of the first.
    estimators, samplers : list, optional
        Classes, instances or names. The default is all that apply, under `Random`, `LatinHypercube`, `Sobol` and
        `Lattice`.
    verify : int
        Also run each row this many times, and show the observed cost and spread beside the prediction.
    pilot : int, optional
        The runs of every model to make, under each sampler that the pilot tries. By default it grows with the study
        that it predicts, and costs less than that. From 64 up, it tries every sampler.

    Returns
    -------
    Comparison
        It prints as a ranking. Its `best` is the winner, ready to run.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> comparison = uq.compare(uqflow_models.tunable(), budget=100, estimators=["mc", "mfmc", "auto"], seed=0)
    >>> comparison.best_row.estimator, comparison.cost < 50
    ('Auto', True)
    >>> comparison.best.run(budget=100).seed  # it goes on from the pilot
    0
    """
    goal = Goal.checked(budget, tolerance, rtol, norm)
    verify = whole_number("verify", verify, least=0)
    pilot = None if pilot is None else whole_number("pilot", pilot, least=LEAST_SAMPLES)
    baseline = MC(hierarchy, statistic=statistic)
    estimators, samplers = listed("estimators", estimators), listed("samplers", samplers)
    candidates = Candidates(baseline, estimators, samplers)
    for outputs in {len(model.outputs) for model in hierarchy.pool if model.outputs}:
        goal.check_outputs(outputs)
    if (auto := with_pilot(candidates.default, goal, pilot)) is None:
        check_budget(hierarchy, goal)

    options: dict[str, Any] = {
        "client": client,
        "store": store,
        "on_failure": on_failure,
        "retries": retries,
        "progress": progress,
    }
    memory, first = Memory() if store is None else None, auto or baseline
    settings = replace(Settings(seed=seed, **options), store=memory or store)
    with Session(hierarchy, settings, first._statistics) as session:
        # To a store the pilot is a first start of Auto's call, which therefore takes the same path when it is made.
        session.begin(*describe_call(first, goal), shown=f"Pilot for a comparison, to {goal}")
        record, trial = session.record, ComparisonPilot(session.record, candidates, goal, auto, pilot)
        predictions = session.run(trial.rounds())

    default = next((one for one in predictions if one.estimator is auto or one.estimator is candidates.default), None)
    reused = goal.billed(trial.head_start.spent) if trial.head_start else 0.0
    rows, best_index = ranked(predictions, trial.plain(), goal, default, reused)
    samplers_of_rows = (candidates.label(one.estimator.sampler) for one in predictions)
    rows = [replace(row, sampler=label) for row, label in zip(rows, samplers_of_rows, strict=True)]
    limits: dict[str, Any] = {"budget": budget, "tolerance": tolerance, "rtol": rtol}
    limits |= {"norm": norm} if goal.rms else {}
    if verify:
        seeds = np.random.SeedSequence(record.seed).generate_state(verify).tolist()
        pairs = zip(rows, predictions, strict=True)
        rows = [_observed(row, one.estimator, seeds, options | limits) for row, one in pairs]
    winner = predictions[best_index]
    best = winner.estimator._with()
    if memory:
        object.__setattr__(best, "_pilot", PilotRuns(memory, record.seed))
    given = limits | {"statistic": baseline.statistic, "estimators": estimators, "samplers": samplers}
    given |= {"verify": verify or None, "pilot": pilot}
    texts = comparison_warnings(
        record,
        record.inference(baseline.sampler),
        bias_fits=trial.bias_fits,
        reachable=not goal.seeks_accuracy or winner.variance_over_allowed <= SLACK,
    )
    run = [sample_set.sampler for sample_set in record.sample_sets]
    comparison = Comparison(
        rows=rows,
        best_index=best_index,
        skipped=candidates.skipped,
        statistic=", ".join(one.name for one in baseline._statistics),
        goal=str(goal),
        models=tuple(model.name for model in record.hierarchy.pool),
        outputs=record.layout.labels,
        cost=goal.billed(record.spent),
        evaluations=record.named(record.counts.evaluations),
        timed=record.timed,
        verified=verify,
        warnings=[*texts, *record.notices],
        seed=record.seed,
        costs={model.name: float(cost) for model, cost in zip(record.hierarchy.pool, record.costs, strict=True)},
        correlations=correlations(record),
        levels=diagnose(record, record.inference(min(run, key=lambda one: one.independent)), shared=True),
        call=session.call("uq.compare", "hierarchy", **given),
        curves=[one.curve() for one in predictions],
        best_call=source(best),
        layout=record.layout,
        reused_cost=reused if winner is default else 0.0,
        untried=[candidates.label(sampler) for sampler in trial.untried if sampler.name not in candidates.skipped],
        _best=best,
    )
    return session.publish(comparison)


def _observed(row: Row, estimator: Estimator, seeds: Sequence[int], options: dict[str, Any]) -> Row:
    values, costs = [], []
    with warnings.catch_warnings(), verifying():
        warnings.simplefilter("ignore", UQWarning)
        for result in (estimator.run(seed=seed, **options) for seed in seeds):
            value = np.diag(result.value) if estimator._statistics[0]._between_outputs else np.ravel(result.value)
            values.append(value[: np.size(row.stderr)])
            costs.append(result.cost)
    spread = for_user(np.std(values, axis=0, ddof=1)) if len(seeds) > 1 else None
    return replace(row, observed_cost=float(np.mean(costs)), observed_stderr=spread)
