"""From the last assessment to what a result shows: the choice in words, the runs, and the warnings."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..._util.types import Floats, Members
from ...allocation.allocation import Allocation, Group
from ...errors import option
from ...inference.estimate import for_user
from ...problem import Inputs
from ...statistics import Mean, Std, Variance
from ...surrogates.components import Sample
from ...surrogates.heavy_tails import is_heavy_tailed
from ...surrogates.hierarchy import Surrogates
from ..goal import Goal
from ..summary import StudySummary
from ..warnings import of_overspending, of_skipped_samples
from .assessment import Assessment
from .earlier import unlike_the_inputs
from .experiment import Experiment
from .planning import FEWEST_RUNS

_MOST_OUTPUTS_CORRELATED = 1000
_CONTRADICTION, _POINTS_FOR_CHOICES = 7, 2**11


def summarize(experiment: Experiment, assessment: Assessment, goal: Goal, tried: Members) -> StudySummary:
    pool, distribution = experiment.record.hierarchy.pool, assessment.distribution
    mean, variance, std = (assessment.estimate(moment()) for moment in (Mean, Variance, Std))
    converged = assessment.met or not goal.seeks_accuracy or bool(experiment.record.pending)
    runs = dict(sorted(experiment.runs.items()))
    earlier = {model: _earlier(experiment, model) for model in assessment.models}
    return StudySummary(
        estimates=assessment.estimates,
        mean=mean,
        variance=variance,
        std=std,
        distribution=distribution,
        runs={pool[model].name: (own.x[: len(own.whole)], own.whole.T) for model, own in runs.items()},
        runs_complete=all(len(own.whole) == len(own) for own in runs.values()),
        earlier_runs={pool[model].name: (x, y.T) for model, (x, y) in earlier.items() if len(x)},
        allocation=_allocation(experiment, assessment, goal),
        choice=_choice(experiment, assessment),
        warnings=[*_warnings(experiment, assessment, goal, converged=converged), *assessment.warnings],
        converged=converged,
        correlations=_correlations(experiment, tried),
    )


def _earlier(experiment: Experiment, model: int) -> tuple[Floats, Floats]:
    """The inputs and values of the runs that its surrogate has beside those of this call's stages."""
    runs, own = experiment.sample(model).runs, len(experiment.runs.get(model, ()))
    return runs.x[own : len(runs.whole)], runs.whole[own:]


def _choice(experiment: Experiment, assessment: Assessment) -> str:
    pool, surrogates = experiment.record.hierarchy.pool, assessment.distribution.surrogates
    *cheap, truth = (pool[model].name for model in assessment.models)
    blends = [chain.levels[-1].blend for chain in surrogates.chains]
    kinds = dict.fromkeys(blend.candidates[int(np.argmax(blend.weights))].name for blend in blends)
    choice = f"{truth} alone" if not cheap else f"{len(cheap) + 1} models at nested points"
    choice += f", with a surrogate ({' or '.join(kinds)})"
    if earlier := sum(
        len(experiment.sample(one).runs) - len(experiment.runs.get(one, ())) for one in assessment.models
    ):
        choice += f" that also learned from {earlier:,} earlier runs"
    if experiment.focused:
        choice += "; later runs went where the surrogate was unsure of the event"
    if declared := [pool[model].name for model in assessment.models[:-1] if pool[model].mean is not None]:
        choice += f"; known means of {', '.join(declared)}"
    unused = [model.name for index, model in enumerate(pool) if index not in assessment.models]
    return choice + (f"; left out {', '.join(unused)}" if unused and cheap else "")


def _allocation(experiment: Experiment, assessment: Assessment, goal: Goal) -> Allocation:
    """A group for each stretch of the net, with the models that reach it. No fixed weights describe a surrogate."""
    counts = {model: experiment.count(model) for model in sorted(assessment.models)}
    groups, start = [], 0
    for end in sorted(set(counts.values()) - {0}):
        members = tuple(model for model, count in counts.items() if count >= end)
        groups.append(Group(members, end - start, np.full(len(members), np.nan)))
        start = end
    cost = float(sum(experiment.record.costs[model] * count for model, count in counts.items() if count))
    with np.errstate(over="ignore"):
        variance = np.square(assessment.headline[1])
    return Allocation(tuple(groups), for_user(variance), min(cost, experiment.record.spent, goal.budget))


def _correlations(experiment: Experiment, tried: Members) -> Floats | None:
    """`(models, models)` or `(models, models, q)`, from the points that two models share; else NaN."""
    models, outputs = len(experiment.record.costs), experiment.record.output_count
    if len(tried) == 1 or outputs > _MOST_OUTPUTS_CORRELATED:
        return None
    found = np.full((models, models, outputs), np.nan)
    rows = {
        model: {point.tobytes(): row for row, point in enumerate(own.x[: min(len(own.whole), 512)])}
        for model, own in experiment.runs.items()
    }
    for i in rows.keys() & tried:
        for j in rows.keys() & tried:
            shared = [point for point in rows[i] if point in rows[j]]
            if len(shared) > 2:
                a, b = (_standardized(experiment.runs[k].whole[[rows[k][point] for point in shared]]) for k in (i, j))
                found[i, j] = np.clip((a * b).sum(axis=0), -1, 1)
    return found[..., 0] if outputs == 1 else found


def _standardized(values: Floats) -> Floats:
    with np.errstate(invalid="ignore", divide="ignore"):
        values = (values - values[0]) / np.abs(values - values[0]).max(axis=0)
        values -= values.mean(axis=0)
        return values / np.linalg.norm(values, axis=0)


def _warnings(experiment: Experiment, assessment: Assessment, goal: Goal, *, converged: bool) -> Iterator[str]:
    record, surrogates = experiment.record, assessment.distribution.surrogates
    pool, runs = record.hierarchy.pool, len(surrogates.runs[-1].x)
    if not converged and record.spent < goal.budget / 2 and record.hierarchy.inputs._design:
        yield (
            f"the tolerance was not met by {runs:,} runs, the most that one surrogate of all designs takes; narrow "
            "their ranges, or list a few designs"
        )
    elif not converged:
        yield f"the budget of {goal.budget:g} ended the run before the tolerance was met; to go on, raise " + option(
            "budget"
        )
    if record.timed and record.counts.recalled < record.counts.evaluations.total():
        yield from of_overspending(record, goal)
    yield from of_skipped_samples(record, "where a model fails, only the surrogate says what it would have given")
    if experiment.contradicted:
        yield (
            "the new runs contradict the earlier ones, from known_runs= or from the store, so those were left out; "
            "check that they come from the same model, in the same units"
        )
    if failure := assessment.failure:
        yield f"the surrogate could not be fitted ({failure}), so the estimate is that of plain sampling"
    if not surrogates.varies:
        yield (
            f"the truth's output was constant over all {runs:,} runs. Unless it is a true constant, the error bar "
            f"misses a rare event, of probability up to {min(3 / runs, 1):.1g}; take more samples"
        )
    elif runs < FEWEST_RUNS:
        yield f"the error bar is itself uncertain, as it rests on only {runs} runs of the truth; take more samples"
    fair = len(experiment.runs.get(record.truth, ()))
    unchecked = fair < FEWEST_RUNS <= runs and not surrogates.over
    if unchecked and unlike_the_inputs(surrogates.space(surrogates.runs[-1].x), surrogates.space.reference):
        yield (
            f"the truth's {runs:,} runs are not spread as the inputs are, so the estimate and its error bar miss what "
            f"happens between or beyond them; raise "
            + option("budget")
            + f" by {FEWEST_RUNS} runs or more to check them"
        )
    chains = (chain for one in assessment.by_design or [assessment] for chain in one.distribution.surrogates.chains)
    if not all(one._of_event for one in assessment.statistics) and any(map(is_heavy_tailed, chains)):
        yield (
            "the output's tail is so heavy that its std, or even its mean, may not exist, or rests on values beyond "
            "the runs. Their error bars may be far too small; ask for a quantile or a probability instead"
        )
    if not surrogates.over:
        yield from _untried_values(surrogates.space.inputs, surrogates)
    for model in assessment.models[:-1]:
        yield from _wrong_mean(pool[model].name, experiment.sample(model))


def _untried_values(inputs: Inputs, surrogates: Surrogates) -> Iterator[str]:
    """No fit can tell what the truth does for a choice that it has never been run with, or for a switch never set."""
    possible, tried = surrogates.space.draw(_POINTS_FOR_CHOICES, seed=0), surrogates.runs[-1].x
    for column in range(min(possible.shape[1], tried.shape[1])):
        never_varied = np.ptp(tried[:, column]) == 0
        if inputs._categorical[column] or never_varied:
            untried = ~np.isin(possible[:, column], tried[:, column])
            if untried.any():
                name = inputs._columns[column]
                value = inputs._decoded(possible[untried][:1])[name].tolist()[0]
                yield (
                    f"no run of the truth had '{name}' = {value!r}, so the estimate and its error bar miss what that "
                    f"does; such values have a probability of about {untried.mean():.1g}. Take more samples"
                )


def _wrong_mean(name: str, sample: Sample) -> Iterator[str]:
    """A wrong declared mean shifts the estimate and leaves the error bar as it was."""
    whole = sample.order < len(sample.runs.whole)
    if (declared := sample.mean) is None or not (sample.share and whole.any()):
        return
    values, weights = sample.runs.whole[sample.order[whole]], sample.weights[whole] / sample.weights[whole].sum()
    seen = weights @ values
    limit = _CONTRADICTION * values.std(axis=0) / np.sqrt(max(1 / (weights @ weights) - 4, 0.1))
    for output in np.flatnonzero(np.abs(seen - declared) > limit + 1e-12 * np.abs(declared))[:1]:
        yield (
            f"model '{name}' declares the mean {declared[output]:.6g}, but its {len(values):,} runs average "
            f"{seen[output]:.6g}; a wrong mean biases the estimate, so check it or remove it"
        )
