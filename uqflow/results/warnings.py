"""The warnings of a result. Each names the cause and the remedy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ..accumulators.stratified import LEAST_PER_INTERVAL, StratifiedAccumulator
from ..engine.estimation import Inference, RunningEstimate
from ..engine.goal import Goal
from ..inference.estimate import Estimate
from ..inference.reliability import Reliability
from ..statistics import Probability, Quantile
from ..statistics.events import EVENT, MEAN, MOST_TAIL_ERROR, TAIL_ERROR, VARIANCE
from .weight_diagnostics import degenerate, effective_samples, gain, too_narrow

_GAIN_OF_ROUNDING = 1e22


def result_warnings(
    inference: Inference,
    current: RunningEstimate,
    reliability: Reliability,
    goal: Goal,
    names: Sequence[str],
    estimate: Estimate,
    *,
    converged: bool,
) -> Iterator[str]:
    campaign = inference.campaign
    if not converged:
        yield _why_not_converged(inference, goal, estimate)
    elif estimate.bias is not None and not goal.seeks_accuracy and np.any(estimate.bias > 3 * estimate.stderr):
        yield (
            f"the budget bought no finer level, so the estimated bias, {np.max(estimate.bias):.2g}, is most of the "
            "error; raise the budget, and check in .levels that the differences are falling"
        )
    if not np.all((inference.unit > 0) & np.isfinite(inference.unit)):
        yield f"the {inference.statistic.name} is beyond the range of a float; rescale the outputs, or estimate the std"
    if campaign.spent > 1.25 * goal.budget:
        yield (
            f"the models took {campaign.spent:.3g} s, more than the budget of {goal.budget:g} s, since their time is "
            "known only once they have run; declare their costs to have a budget kept exactly"
        )
    yield from _pilot_warnings(inference, names)
    uses_variance = inference.statistic.gradient(np.ones_like(current.primitives))[:, VARIANCE] != 0
    if (negative := uses_variance & (current.primitives[:, VARIANCE] < 0)).any():
        yield (
            f"the estimate of the variance{_which(names, negative)} is negative, lost in its sampling error"
            + ("" if inference.statistic.linear else " and the standard deviation was taken as zero")
            + "; take more samples"
        )
    if uneven := list(_weight_warnings(inference, current, names)):
        yield from uneven
    elif (unreliable := reliability.unreliable & ~_constant(inference)).any():
        yield (
            f"the error bar{_which(names, unreliable)} is itself uncertain, as it rests on few samples or a heavy "
            "tail; the interval may miss more often than it says. Take more samples"
        )
    if isinstance(inference.statistic, Probability | Quantile):
        yield from _event_warnings(inference, current, names, estimate)
    else:
        yield from _silent_groups(inference, current, names)
    yield from _wrong_means(inference, current)


def _why_not_converged(inference: Inference, goal: Goal, estimate: Estimate) -> str:
    last = inference.campaign.hierarchy.max_level
    allowed = goal.scaled(0.5**0.5).allowed_error(np.abs(estimate.value)) if goal.seeks_accuracy else estimate.stderr
    if inference.truth == last and np.any(estimate.bias > allowed):
        return (
            f"max_level={last} was reached while the estimated bias, {np.max(estimate.bias):.2g}, is still too large; "
            "raise max_level, or ask for less accuracy"
        )
    if np.isfinite(goal.budget):
        return f"the budget of {goal.budget:g} ended the run before the tolerance was met; raise the budget to go on"
    return "the sampler ran out of points before the tolerance was met; use one that holds more"


def comparison_warnings(
    inference: Inference, names: Sequence[str], *, bias_fits: bool, reachable: bool
) -> Iterator[str]:
    yield from _pilot_warnings(inference, names)
    if (runs := inference.campaign.counters.evaluations[inference.truth]) < 16:
        yield f"the predictions rest on only {runs} runs of the truth and may be far off; pass a larger pilot="
    if isinstance(inference.statistic, Probability | Quantile):
        primitives = inference.rough_primitives()
        rare = (
            primitives[:, TAIL_ERROR] > MOST_TAIL_ERROR if primitives.shape[1] > TAIL_ERROR else _one_sided(inference)
        )
        if rare.any():
            yield (
                f"the pilot saw too little of the event{_which(names, rare)} for the predictions to hold; "
                "pass a larger pilot=, or use ImportanceSampling"
            )
    if not bias_fits:
        yield "max_level or the budget allows no level fine enough for the bias; the errors shown are of sampling alone"
    if not reachable:
        yield "no estimator is predicted to reach the tolerance; raise the budget, or ask for less accuracy"


def _pilot_warnings(inference: Inference, names: Sequence[str]) -> Iterator[str]:
    """The warnings that rest on the samples alone, whatever estimator they serve."""
    counters = inference.campaign.counters
    if failures := len(counters.failures):
        yield (
            f"{failures} evaluation{'s' * (failures > 1)} failed and the samples were skipped, so the estimate may be "
            "biased: it is neither that of all inputs nor, with several models, that of the inputs that work"
        )
    if (constant := _constant(inference)).any() and not isinstance(inference.statistic, Probability):
        runs = counters.evaluations[inference.truth]
        yield (
            f"the truth's output{_which(names, constant)} was constant over all {runs:,} runs. Unless it is a true "
            f"constant, the error bar misses a rare event, of probability up to {min(3 / runs, 1):.1g}; "
            "take more samples"
        )


def _weight_warnings(inference: Inference, current: RunningEstimate, names: Sequence[str]) -> Iterator[str]:
    accumulator = current.accumulators[0]
    if not accumulator.weighted:
        return
    consequence = "so the estimate may be far off and its error bar too small"
    if narrow := list(too_narrow(inference, current)):
        yield (
            f"the proposal's tails are too light for input {', '.join(map(repr, narrow[:8]))}: the weights have no "
            f"finite variance, {consequence}. Widen the proposal, or move it less far"
        )
    if (flags := degenerate(current)).any():
        yield (
            f"the weights{_which(names, flags)} are degenerate: a few of them dominate, with an effective sample size "
            f"of {effective_samples(current)[flags].min():.3g} in {accumulator.count:,}, {consequence}. "
            "Use a wider proposal, nearer to where the output matters"
        )
    if not isinstance(accumulator, StratifiedAccumulator):
        return
    if accumulator.thin and (flat := (gain(inference, current) > _GAIN_OF_ROUNDING) & ~_constant(inference)).any():
        yield (
            f"no stratum's few samples{_which(names, flat)} differed. Unless the output jumps only on the strata's "
            "edges, the error bar misses a jump inside one; use fewer strata"
        )
    elif accumulator.count < LEAST_PER_INTERVAL * accumulator.intervals and not isinstance(
        inference.statistic, Probability | Quantile
    ):
        yield (
            f"each of an input's {accumulator.intervals:,} strata has only about "
            f"{accumulator.count // accumulator.intervals} samples. "
            "If the output has a jump, they may all miss it, and so would the error bar; use fewer strata"
        )


def _event_warnings(
    inference: Inference, current: RunningEstimate, names: Sequence[str], estimate: Estimate
) -> Iterator[str]:
    remedy = "Take more samples, or use " + (
        "a better proposal" if current.accumulators[0].weighted else "ImportanceSampling"
    )
    if isinstance(inference.statistic, Quantile):
        if (beyond := current.primitives[:, TAIL_ERROR] >= 1).any():
            yield (
                f"the {inference.statistic.name}{_which(names, beyond)} lies beyond what the samples resolve, so it "
                f"has no error bar and is probably {'higher' if inference.statistic.sign > 0 else 'lower'}. {remedy}"
            )
        if (few := (current.primitives[:, TAIL_ERROR] > MOST_TAIL_ERROR) & ~beyond).any():
            yield f"few samples lie beyond the quantile{_which(names, few)}, so its interval may be too short. {remedy}"
        return
    runs, (low, high) = (
        inference.campaign.counters.evaluations[inference.truth],
        np.reshape(estimate.interval(), (2, -1)),
    )
    for output in np.flatnonzero(_one_sided(inference))[:8]:
        which = _which(names, np.arange(len(names)) == output)
        if current.value[output] < 0.5:
            seen = f"was never seen in {runs:,} runs of the truth, so only an upper bound is known: {high[output]:.2g}"
        else:
            seen = (
                f"was seen in all {runs:,} runs of the truth, so only a lower bound is known: 1 - {1 - low[output]:.2g}"
            )
        yield f"the event{which} {seen}, at 95% confidence. {remedy}"


def _one_sided(inference: Inference) -> np.ndarray:
    """Whether all of the truth's samples had the event, or none."""
    accumulators = [
        sample_set.accumulators[-1]
        for sample_set in inference.campaign.sample_sets
        if sample_set.stream.model == inference.truth
    ]
    shares = np.concatenate(
        [t.moments.mean[t.moments.count > 0, :, (EVENT + 1) * len(t.members) - 1] for t in accumulators]
    )
    return (shares == 0).all(axis=0) | (np.abs(shares - 1) < 1e-14).all(axis=0)


def _constant(inference: Inference) -> np.ndarray:
    accumulators = [
        sample_set.accumulators[-1]
        for sample_set in inference.campaign.sample_sets
        if sample_set.stream.model == inference.truth
    ]
    return np.all([accumulator.never_left_centre()[:, -1] for accumulator in accumulators], axis=0)


def _which(names: Sequence[str], flags: np.ndarray) -> str:
    return "" if len(names) == 1 else " of " + ", ".join(repr(names[index]) for index in np.flatnonzero(flags)[:8])


def _silent_groups(inference: Inference, current: RunningEstimate, names: Sequence[str]) -> Iterator[str]:
    spreads, quiet = current.covariances.silences(current.design.groups)
    for group, accumulator, spread, silent in zip(
        current.design.groups, current.accumulators, spreads, quiet, strict=True
    ):
        unchecked = silent & (current.variance > 0) & (accumulator.count * np.sqrt(current.variance) < spread)
        if unchecked.any() and accumulator.count > len(group) > 1:
            yield (
                f"model '{inference.campaign.hierarchy.pool[group[-1]].name}' was exactly predicted by cheaper ones "
                f"in all {accumulator.count:,} samples{_which(names, unchecked)}. Unless it always is, "
                "the error bar misses a rare difference; raise pilot= to check"
            )
            return


def _wrong_means(inference: Inference, current: RunningEstimate) -> Iterator[str]:
    """A wrong declared mean shifts the estimate and leaves the error bar as it was."""
    for model in current.design.known:
        source = max(current.covariances.sources((model,)), key=lambda source: source.count)
        column, count = source.accumulator.members.index(model), source.count
        observed, declared = source.primitives[:, MEAN, column], inference.declared_offset(model)
        if current.covariances.replicated:
            limit = 10 * np.sqrt(
                current.covariances.variance_by_curve((model,), np.ones((len(declared), 1)), source.accumulator.size)
            )
            limit = np.maximum(limit, 10 * np.ptp(source.deviations[..., column], axis=0) / source.parts)
        else:
            limit = special.stdtrit(count - 1, 1 - 1e-7) * np.sqrt(source.primitives[:, VARIANCE, column] / count)
        centre = inference.campaign.centres[model] / inference.campaign.unit
        limit += 1e-12 * (np.abs(centre) + np.abs(declared))
        for output in np.flatnonzero(abs(observed - declared) > limit)[:1]:
            said, seen = (
                (centre + offset)[output] * inference.campaign.unit[output] for offset in (declared, observed)
            )
            yield (
                f"model '{inference.campaign.hierarchy.pool[model].name}' declares the mean {said:.6g}, but its "
                f"{count:,} runs average {seen:.6g}; a wrong mean biases the estimate, so check it or remove it"
            )
