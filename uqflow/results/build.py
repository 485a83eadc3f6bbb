"""From the final assessment to the result."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.types import Floats
from ..allocation.allocation import Allocation, Group
from ..allocation.design import telescope
from ..allocation.target import SLACK
from ..engine.campaign import Campaign
from ..engine.estimation import Inference, RunningEstimate
from ..engine.goal import Goal
from ..engine.level_diagnostics import assess_levels, bias_of, correlations, diagnose
from ..engine.summary import RunSummary
from ..inference.estimate import Estimate, for_user
from ..inference.reliability import Reliability, assess_reliability
from ..statistics import Mean, Probability, Quantile, Statistic, Std, Variance
from ..statistics.events import TAIL_ERROR
from .result import Result, Round, new_result
from .warnings import result_warnings
from .weight_diagnostics import degenerate, effective_samples, gain, too_narrow


def build_result(
    summary: RunSummary,
    campaign: Campaign,
    goal: Goal,
    statistics: tuple[Statistic, ...],
    *,
    estimator: str,
    sampler: str,
    seconds: float,
    call: str,
) -> Result:
    pool, counters = campaign.hierarchy.pool, campaign.counters
    headline, cost = summary.estimates[0], _cost(campaign, goal)
    used = [index for index in range(len(pool)) if counters.evaluations[index]]
    assert campaign.dispatcher.layout is not None
    return new_result(
        answers=list(zip(statistics, summary.estimates, strict=True)),
        mean=summary.mean,
        variance=summary.variance,
        std=summary.std,
        layout=campaign.dispatcher.layout,
        inputs=campaign.hierarchy.inputs,
        distribution=summary.distribution,
        runs=summary.runs,
        runs_complete=summary.runs_complete,
        earlier_runs=summary.earlier_runs,
        estimator=estimator,
        sampler=sampler,
        cost=cost,
        evaluations=campaign.named(counters.evaluations),
        models=tuple(model.name for model in pool),
        costs={pool[index].name: float(campaign.costs[index]) for index in used},
        timed=campaign.timed,
        allocation=summary.allocation,
        choice=summary.choice,
        levels=summary.levels,
        converged=summary.converged,
        failures=counters.listed_failures(),
        warnings=summary.warnings,
        recalled=counters.recalled,
        seed=campaign.seed,
        seconds=seconds,
        call=call,
        correlations=summary.correlations,
        history=(
            *(Round(spent, *map(for_user, pair)) for spent, pair in campaign.history.items() if spent < campaign.spent),
            Round(cost, *(for_user(np.atleast_2d(part)[0]) for part in (headline.value, headline.stderr))),
        ),
        gain=summary.gain,
        effective_samples=summary.effective_samples,
    )


def _cost(campaign: Campaign, goal: Goal) -> float:
    return min(campaign.spent, goal.budget) if campaign.spent <= goal.budget * SLACK else campaign.spent


def summarize(inference: Inference, current: RunningEstimate, goal: Goal, *, converged: bool) -> RunSummary:
    campaign = inference.campaign
    pool = campaign.hierarchy.pool
    reliability = assess_reliability(current.combination)
    scaled = {inference.statistic: _estimate(inference, current, reliability)}
    for statistic in (Mean(), Variance()):
        if statistic not in scaled:
            other = inference.of(statistic).assess(current.design, current.accumulators, current.primitives)
            estimate = _estimate(inference.of(statistic), other, assess_reliability(other.combination))
            # A proposal made for one statistic may say nothing of another.
            unknown = degenerate(other) | any(too_narrow(inference, other))
            scaled[statistic] = replace(estimate, stderr=np.where(unknown, np.inf, estimate.stderr))
    scaled.setdefault(Std(), _square_root(scaled[Variance()]))
    moments = {
        statistic: _in_users_units(estimate, inference.of(statistic).unit) for statistic, estimate in scaled.items()
    }
    headline = moments[inference.statistic]
    multilevel = current.design.groups == telescope(range(len(campaign.hierarchy.low_fidelity), len(pool))).groups
    return RunSummary(
        estimates=(headline,),
        mean=moments[Mean()],
        variance=moments[Variance()],
        std=moments[Std()],
        distribution=None,
        runs={},
        allocation=_allocation(inference, current, _cost(campaign, goal)),
        choice=_choice(inference, current),
        levels=diagnose(inference) if multilevel or campaign.hierarchy.max_level is not None else None,
        converged=converged,
        warnings=list(
            result_warnings(inference, current, reliability, goal, campaign.output_names, headline, converged=converged)
        ),
        correlations=correlations(campaign),
        gain=for_user(gain(inference, current)) if campaign.sampling else None,
        effective_samples=for_user(effective_samples(current)) if campaign.sampling else None,
    )


def _estimate(inference: Inference, current: RunningEstimate, reliability: Reliability) -> Estimate:
    levels = None if inference.campaign.hierarchy.max_level is None else assess_levels(inference)
    stderr = np.sqrt(current.variance)
    if isinstance(inference.statistic, Quantile):
        stderr[current.primitives[:, TAIL_ERROR] >= 1] = np.inf
    limits = (0.0, 1.0) if isinstance(inference.statistic, Probability) else None
    return Estimate(
        current.value, stderr, reliability.freedom, levels and bias_of(inference, levels).size, limits=limits
    )


def _in_users_units(estimate: Estimate, unit: Floats) -> Estimate:
    with np.errstate(over="ignore", invalid="ignore"):
        return replace(
            estimate,
            value=estimate.value * unit,
            stderr=estimate.stderr * unit,
            bias=None if estimate.bias is None else estimate.bias * unit,
        )


def _square_root(variance: Estimate) -> Estimate:
    std = np.sqrt(np.maximum(variance.value, 0))

    def carried(error: Floats) -> Floats:
        # Where the variance is lost in its error, the square root of that error is all that is known.
        return np.minimum(np.divide(error, 2 * std, out=np.full_like(std, np.inf), where=std > 0), np.sqrt(error))

    return Estimate(
        std, carried(variance.stderr), variance.freedom, None if variance.bias is None else carried(variance.bias)
    )


def _choice(inference: Inference, current: RunningEstimate) -> str:
    design, pool = current.design, inference.campaign.hierarchy.pool
    used = sorted({model for group in design.groups for model in group})
    unused = [model.name for index, model in enumerate(pool) if index not in used]
    alone = len(used) == 1 or (len(design.groups) == 1 and not design.known)  # one group can weigh only the truth
    if alone:
        choice = f"{pool[-1].name} alone" + f", with {inference.campaign.sampling}" * bool(inference.campaign.sampling)
    else:
        weights = "fitted weights" if design.directions else "telescoping weights"
        choice = f"{len(used)} models in {len(design.groups)} group{'s' * (len(design.groups) > 1)}, with {weights}"
    if any(term.linearization.accumulator.corrected for term in current.combination.terms):
        choice += "; a polynomial in the inputs as a control variate"
    if design.known:
        choice += f"; known means of {', '.join(pool[model].name for model in design.known)}"
    return choice + (f"; left out {', '.join(unused)}" if unused and not alone else "")


def _allocation(inference: Inference, current: RunningEstimate, total: float) -> Allocation:
    groups = tuple(
        Group(
            term.members,
            accumulator.size.samples,
            term.weights[0] if len(inference.unit) == 1 else term.weights,
            accumulator.size.replicates,
        )
        for term, accumulator in zip(current.combination.terms, current.accumulators, strict=True)
    )
    cost = float(current.design.costs(inference.campaign.costs) @ [group.samples for group in groups])
    with np.errstate(over="ignore"):
        return Allocation(groups, for_user((np.sqrt(current.variance) * inference.unit) ** 2), min(cost, total))
