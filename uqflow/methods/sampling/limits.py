"""Refusing a tolerance that no sane amount of work would reach."""

from __future__ import annotations

import numpy as np

from ..._util.formatting import duration
from ...errors import Message, option
from ...inference.estimation import RunningEstimate
from ...record.record import Record
from ..goal import Goal, allowed_error
from .allocate import CandidateAllocation
from .strategy import Strategy

_MOST_EVALUATIONS = 1e12
_MOST_SECONDS = 365 * 86400.0
# A cluster may grow, so it is credited with at least this many slots.
_CREDITED_SLOTS = 256
_SAMPLES_TO_TELL_ZERO, _SAMPLES_TO_FIND_AN_EVENT = 2**17, 2**22
# A plan grows as it learns, and a study that is well under way should not be refused for that.
_MOST_KEPT, _MOST_KEPT_LATER = 2**26, 2**28


def refuse_if_out_of_reach(
    plan: CandidateAllocation, goal: Goal, strategy: Strategy, record: Record, current: RunningEstimate | None
) -> None:
    """A budget bounds the work, so a study that has one is refused only for its memory."""
    if strategy.keeps_outputs or record.keeps_all:
        _refuse_if_too_large(plan, goal, strategy, record, _MOST_KEPT_LATER if current else _MOST_KEPT)
    if np.isfinite(goal.budget):
        return
    groups = plan.design.groups
    evaluations = float(plan.counts @ [len(group) for group in groups])
    seconds = float(plan.counts @ [sum(map(record.counts.seconds, group)) for group in groups])
    slots = 1 if (remote := record.remote_slots()) is None else max(remote, _CREDITED_SLOTS)
    # The sampler may run out of points before the tolerance is met.
    excess = max(float(plan.problem.target.ratio(plan.variances)), 1)
    if evaluations * excess > _MOST_EVALUATIONS or seconds * excess / slots > _MOST_SECONDS:
        raise ValueError(
            f"the {goal} is out of reach: the predicted cost is {plan.cost * excess:.3g}, which is "
            f"{evaluations * excess:.3g} evaluations and {duration(seconds * excess)} on one core. "
            "Loosen the tolerance, or add a budget to get the best estimate that it buys"
        )
    if current and goal.tolerance is None and plan.cost > 4 * record.spent:
        _refuse_if_zero(goal, record, current)


def _refuse_if_zero(goal: Goal, record: Record, current: RunningEstimate) -> None:
    """No relative tolerance can be met for a value of zero."""
    estimands, samples = current.inference.all_estimands, max(one.count for one in current.accumulators)
    if samples < _SAMPLES_TO_TELL_ZERO:
        return
    found, selection = current.outputs, current.inference.selection
    event = estimands.each(lambda statistic: statistic._limits is not None)  # once seen, it is known not to be zero
    size, error = (goal.measured(sizes, selection) for sizes in (np.abs(found.value), np.sqrt(found.variance)))
    lost = np.where(event, (size == 0) & (samples >= _SAMPLES_TO_FIND_AN_EVENT), size < 2 * error)
    for first in np.flatnonzero(lost & np.isfinite(allowed_error(goal, current, size)))[:1]:
        value, stderr = (
            found.value[first] * estimands.unit[first],
            np.sqrt(found.variance[first]) * estimands.unit[first],
        )
        remedy: str = "Give an absolute tolerance, or add a budget"
        if event[first]:
            remedy += ", or use " + Message("ImportanceSampling", "--estimator importance")
        if record.layout.output_at(first % record.layout.size).is_field and not goal.rms:
            remedy += ", or ask it of the whole array with " + option("norm", "rms")
        raise ValueError(
            f"the {goal} is out of reach: after a cost of {record.spent:.3g} the value, "
            f"{value:.2g} ± {stderr:.2g}, cannot be told from zero. " + remedy
        )


def _refuse_if_too_large(plan: CandidateAllocation, goal: Goal, strategy: Strategy, record: Record, most: int) -> None:
    values = float(plan.counts @ [len(group) for group in plan.design.groups]) * record.layout.size
    if values <= most:
        return
    keeper, remedy = (
        "a quantile, a CVaR or a covariance",
        "or run for another statistic and ask the result for this one",
    )
    if strategy.keeps_outputs:
        keeper, remedy = "Stratified", "or use MC, which does not"
    raise ValueError(
        f"the {goal} is out of reach: the predicted cost is {plan.cost:.3g}, for {values:.3g} output values, and "
        f"{keeper} keeps them all in memory, up to {most:.2g}. Ask for less, {remedy}"
    )
