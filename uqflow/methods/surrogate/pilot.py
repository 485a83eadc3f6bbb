"""The first runs: every promising model at the same few points. They count in the estimate.

With the budget B and the `(models,)` costs c of the models that are tried, A = B/Σ c runs of each are affordable:

    runs = min(`FEW_PILOT_RUNS` + `FEW_PILOT_SHARE` A, A, 64), or min(`PILOT_TO_A_TOLERANCE`, A) for a tolerance
    runs ≤ `SHARE_FOR_TRYING` B/Σ_cheap c

The dearest cheap model is dropped for as long as that leaves too few runs to judge a model by. The finest
meshes stay if the budget allows at all, since they show the error of the truth.
"""

from __future__ import annotations

from collections.abc import Iterable

from ... import tuning
from ..._util.types import Floats, Members
from ...allocation.target import SLACK
from ...errors import option
from ..goal import Goal
from ..sampling.pilot import BudgetTooSmall

LEAST_RUNS = 2
PILOT_TO_A_TOLERANCE = 32
"""Fewer runs would seldom reach a tail, and a study may stop after its pilot."""
_LEAST_TO_JUDGE_A_MODEL, _LEAST_OF_MESHES, _MOST_PILOT = 6, 4, 64


def pilot_size(costs: Floats, goal: Goal, pilot: int | None = None, meshes: Members = ()) -> tuple[Members, int]:
    """The models to try, cheapest first and the truth last, and the runs of each."""
    truth = len(costs) - 1
    while meshes and (pilot or _LEAST_OF_MESHES) * costs[list(meshes)].sum() > goal.budget * SLACK:
        meshes = meshes[1:]
    kept = meshes or (truth,)
    cheap = [
        model for model in range(truth) if costs[model] < tuning.DEAREST_MODEL * costs[truth] and model not in kept
    ]
    cheap.sort(key=lambda model: costs[model])
    while True:
        each = float(costs[[*cheap, *kept]].sum())
        affordable = goal.budget * SLACK / each
        usual = min(tuning.FEW_PILOT_RUNS + tuning.FEW_PILOT_SHARE * affordable, affordable, _MOST_PILOT)
        runs = min(PILOT_TO_A_TOLERANCE, affordable) if goal.seeks_accuracy else usual
        if not cheap:
            break
        # Cheap models may prove useless, so trying them takes only a small share of the budget.
        runs = min(runs, tuning.SHARE_FOR_TRYING * goal.budget / costs[cheap].sum())
        if pilot <= affordable if pilot else runs >= _LEAST_TO_JUDGE_A_MODEL:
            break
        cheap.pop()
    least = pilot or LEAST_RUNS
    if affordable < least:
        reason = "the pilot that was asked for" if pilot else "the smallest pilot that gives an error bar"
        raise BudgetTooSmall(
            f"a budget of {goal.budget:g} is too small for Auto: {reason}, {least} runs of the truth, needs a budget "
            f"of at least {least * each:.14g}; raise " + option("budget")
        )
    return (*cheapest_first([*cheap, *kept[:-1]], costs, meshes), truth), pilot or int(runs)


def cheapest_first(models: Iterable[int], costs: Floats, meshes: Members) -> list[int]:
    """Meshes keep their order, whatever their measured times."""
    finer = {model: list(meshes[at:]) for at, model in enumerate(meshes)}
    return sorted(models, key=lambda model: (costs[finer.get(model, [model])].min(), model * (model in finer)))
