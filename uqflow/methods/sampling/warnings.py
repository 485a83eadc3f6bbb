"""The warnings of a result. Each names the cause and the remedy."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from ... import tuning
from ..._util.types import Integers, Mask
from ...accumulators.features import DECLARED, MEAN, VARIANCE
from ...accumulators.stratified import LEAST_PER_INTERVAL, StratifiedAccumulator
from ...errors import Message, option
from ...inference.estimate import Estimate
from ...inference.estimation import Inference, RunningEstimate
from ...problem.outputs import OutputLayout
from ...record.record import Record
from ..goal import Goal
from ..warnings import meshes_differ, of_max_level, of_overspending, of_skipped_samples, of_unbought_level
from .weight_diagnostics import degenerate, effective_samples, gain, too_narrow

_LEAST_FOR_A_RANGE = 10
_GAIN_OF_ROUNDING = 1e22
_MOST_NAMED = 4
_IMPORTANCE_SAMPLING = Message("ImportanceSampling", "--estimator importance")
_MAY_BE_FAR_OFF = "so the estimate may be far off and its error bar too small"


@dataclass(frozen=True)
class Labels:
    """The names of a stretch of the flat `outputs`."""

    layout: OutputLayout
    outputs: slice

    @classmethod
    def of_all(cls, layout: OutputLayout) -> Labels:
        return cls(layout, slice(layout.size))

    @property
    def entries(self) -> range:
        return range(self.layout.size)[self.outputs]

    @property
    def starts(self) -> Integers:
        """Where each quantity starts among them."""
        first = self.entries.start
        return np.unique([0, *(one.start - first for one in self.layout.outputs if one.start in self.entries)])

    def which(self, flags: Mask) -> str:
        """A few outputs by name, and many by their count. There may be flags for each of several statistics."""
        if self.layout.size == 1:
            return ""
        flagged = np.flatnonzero(flags.reshape(-1, len(self.entries)).any(axis=0))
        named = ", ".join(repr(self.layout.label(self.entries[index])) for index in flagged[:_MOST_NAMED])
        if len(flagged) <= _MOST_NAMED:
            return f" of {named}"
        return f" of {len(flagged):,} of the {len(self.entries):,} outputs ({named}, ...)"


def run_warnings(
    record: Record, goal: Goal, current: RunningEstimate, parts: Estimate, *, converged: bool
) -> Iterator[str]:
    """`parts` holds the `(parts, outputs)` estimates of the statistics."""
    labels = Labels.of_all(record.layout)
    if not converged:
        yield _why_not_converged(record, goal, parts)
    elif record.hierarchy.max_level is not None and not goal.seeks_accuracy and _mostly_bias(current.inference, parts):
        yield of_unbought_level(parts.bias)
    yield from of_overspending(record, goal)
    yield from _sample_warnings(record, current.inference)
    uneven = [*narrow_proposal(too_narrow(record, current)), *_thin_strata(record, current)]
    yield from uneven
    yield from statistic_warnings(current, parts, labels, already_warned=bool(uneven))
    if not meshes_differ(parts):
        yield from _exact_groups(record, current)
    yield from _wrong_means(record, current)


def statistic_warnings(
    current: RunningEstimate, parts: Estimate, labels: Labels, *, already_warned: bool = False
) -> Iterator[str]:
    """The warnings about these very statistics, which a later question gets too."""
    inference, found = current.inference, current.outputs
    estimands, constant = inference.all_estimands, inference.constant
    if (beyond := ~((estimands.unit > 0) & np.isfinite(estimands.unit))).any():
        names = _names(inference, beyond)
        yield f"the {names} is beyond the range of a float; rescale the outputs, or estimate the std"
    if (negative := estimands.uses(VARIANCE) & (found.at.means[:, VARIANCE] < 0) & ~constant).any():
        linear = estimands.each(lambda statistic: statistic._linear)[negative].all()
        yield (
            f"the estimate of the variance{labels.which(negative)} is negative, lost in its sampling error"
            + ("" if linear else " and the standard deviation was taken as zero")
            + "; take more samples"
        )
    if (undefined := ~np.isfinite(found.value) & ~inference.fixed).any():
        yield (
            f"the {_names(inference, undefined)}{labels.which(undefined)} is undefined at the estimated means of its "
            "features; unless the output is constant, take more samples"
        )
    if (flags := degenerate(current)).any():
        yield (
            f"the weights{labels.which(flags[inference.selection.nearest])} are degenerate: a few of them "
            f"dominate, with an effective sample size of {effective_samples(current)[flags].min():.3g} in "
            f"{current.accumulators[0].count:,}, {_MAY_BE_FAR_OFF}. Use a wider proposal, nearer to where the output "
            "matters"
        )
    elif not already_warned and (unreliable := found.unreliable & ~constant).any():
        yield (
            f"the error bar{labels.which(unreliable)} is itself uncertain, as it rests on few samples or a heavy "
            "tail; the interval may miss more often than it says. Take more samples"
        )
    remedy = "Take more samples, or use " + ("a better proposal" if inference.widest.weighted else _IMPORTANCE_SAMPLING)
    for warning in (*_tail_warnings(current, labels), *_event_warnings(current, parts, labels)):
        yield f"{warning}. " + remedy


def narrow_proposal(inputs: Iterable[str]) -> Iterator[str]:
    if narrow := list(inputs):
        yield (
            f"the proposal's tails are too light for input {', '.join(map(repr, narrow[:8]))}: the weights have no "
            f"finite variance, {_MAY_BE_FAR_OFF}. Widen the proposal, or move it less far"
        )


def beyond_the_samples(outside: Mask, labels: Labels) -> Iterator[str]:
    """For the `(thresholds, outputs)` flags of a distribution function."""
    if count := np.count_nonzero(outside.any(axis=1)):
        thresholds = "a threshold lies" if count == 1 else f"{count:,} thresholds lie"
        yield (
            f"{thresholds} beyond all of the truth's samples{labels.which(outside)}, so there the interval is only a "
            "bound. Take more samples, or use " + _IMPORTANCE_SAMPLING
        )


def comparison_warnings(
    record: Record, inference: Inference, runs: int, *, bias_fits: bool, reachable: bool
) -> Iterator[str]:
    """For predictions from so many `runs` of the truth."""
    larger_pilot = "pass a larger " + option("pilot")
    yield from _sample_warnings(record, inference)
    if runs < _LEAST_FOR_A_RANGE:
        yield f"the predictions rest on only {runs} runs of the truth, so even their ranges may miss; " + larger_pilot
    few_beyond = (inference.rough_means().tail_error > tuning.MOST_TAIL_ERROR)[inference.selection.nearest]
    if (rare := (few_beyond | _one_sided(inference)) & ~inference.fixed).any():
        which = Labels.of_all(record.layout).which(rare)
        yield (
            f"the pilot saw too little of the event{which} for the predictions to hold; "
            + larger_pilot
            + ", or use "
            + _IMPORTANCE_SAMPLING
        )
    if not bias_fits:
        yield "max_level or the budget allows no level fine enough for the bias; the errors shown are of sampling alone"
    if not reachable:
        yield "no estimator is predicted to reach the tolerance; raise the budget, or ask for less accuracy"


def _why_not_converged(record: Record, goal: Goal, parts: Estimate) -> str:
    allowed = goal.scaled(0.5**0.5).allowed_error(np.abs(parts.value)) if goal.seeks_accuracy else parts.stderr
    if record.hierarchy._is_at_max_level and parts.mesh and np.any(parts.mesh.size > allowed):
        return of_max_level(record, parts.bias)
    if np.isfinite(goal.budget):
        return f"the budget of {goal.budget:g} ended the run before the tolerance was met; raise the budget to go on"
    return "the sampler ran out of points before the tolerance was met; use one that holds more"


def _mostly_bias(inference: Inference, parts: Estimate) -> bool:
    bias, stderr = (inference.scaling.selection.root_mean_square(sizes) for sizes in (parts.bias, parts.stderr))
    return bool(np.any(bias > 3 * stderr))


def _sample_warnings(record: Record, inference: Inference) -> Iterator[str]:
    """The warnings that rest on the samples alone, whatever estimator they serve."""
    yield from of_skipped_samples(
        record, "it is neither that of all inputs nor, with several models, that of the inputs that work"
    )
    bounded = inference.all_estimands.each(lambda statistic: statistic._limits is not None)  # these have their own
    if (constant := inference.constant & ~inference.fixed & ~bounded).any():
        runs = record.counts.evaluations[inference.truth] or inference.widest.count  # a store's runs are not counted
        which = Labels.of_all(record.layout).which(constant)
        yield (
            f"the truth's output{which} was constant over all {runs:,} runs. Unless it is a true constant, the error "
            f"bar misses a rare event, of probability up to {min(3 / runs, 1):.1g}; take more samples"
        )


def _thin_strata(record: Record, current: RunningEstimate) -> Iterator[str]:
    accumulator, inference = current.accumulators[0], current.inference
    if not isinstance(accumulator, StratifiedAccumulator):
        return
    intervals, runs = accumulator.strata.intervals, record.counts.evaluations[inference.truth]
    flat = (gain(current, runs) > _GAIN_OF_ROUNDING)[inference.selection.nearest] & ~accumulator.constant()
    of_events = inference.estimands.each(lambda statistic: statistic._of_event).all()
    if accumulator.thin and flat.any():
        yield (
            f"no stratum's few samples{Labels.of_all(record.layout).which(flat)} differed. Unless the output jumps "
            "only on the strata's edges, the error bar misses a jump inside one; use fewer strata"
        )
    elif accumulator.count < LEAST_PER_INTERVAL * intervals and not of_events:
        yield (
            f"each of an input's {intervals:,} strata has only about {accumulator.count // intervals} samples. "
            "If the output has a jump, they may all miss it, and so would the error bar; use fewer strata"
        )


def _tail_warnings(current: RunningEstimate, labels: Labels) -> Iterator[str]:
    inference = current.inference
    errors = current.outputs.at.tail_error * ~inference.fixed
    sides = inference.all_estimands.each(lambda statistic: statistic._tail[0] if statistic._tail else 0)
    for side, direction in ((1, "higher"), (-1, "lower")):
        if (beyond := (errors >= 1) & (sides == side)).any():
            yield (
                f"the {_names(inference, beyond)}{labels.which(beyond)} lies beyond what the samples resolve, so it "
                f"has no error bar and is probably {direction}"
            )
    if (few := (errors > tuning.MOST_TAIL_ERROR) & (errors < 1)).any():
        yield f"few samples lie beyond the quantile{labels.which(few)}, so its interval may be too short"


def _event_warnings(current: RunningEstimate, parts: Estimate, labels: Labels) -> Iterator[str]:
    inference = current.inference
    one_sided = _one_sided(inference) & ~inference.fixed
    if not one_sided.any():
        return
    runs = sum(accumulator.count for accumulator in inference.of_truth)
    bounded = inference.all_estimands.each(lambda statistic: statistic._limits is not None)
    value, (low, high) = parts.value.ravel(), np.reshape(parts.interval(), (2, -1))
    if (never := one_sided & bounded & (value < 0.5)).any():
        yield (
            f"the event{labels.which(never)} was never seen in {runs:,} runs of the truth, so only an upper bound is "
            f"known: {high[never].max():.2g}, at 95% confidence"
        )
    if (always := one_sided & bounded & (value >= 0.5)).any():
        yield (
            f"the event{labels.which(always)} was seen in all {runs:,} runs of the truth, so only a lower bound is "
            f"known: 1 - {1 - low[always].min():.2g}, at 95% confidence"
        )
    if (others := one_sided & ~bounded).any():
        yield (
            f"an event in the {_names(inference, others)}{labels.which(others)} happened in all or none of {runs:,} "
            "runs of the truth, so the error bar is only a guess"
        )


def _one_sided(inference: Inference) -> Mask:
    """The estimands with an event that all of the truth's samples had, or none."""
    estimands = inference.all_estimands
    flags = np.zeros(len(estimands), dtype=bool)
    for rows, declared in estimands:
        for feature in (np.flatnonzero(declared.events[: declared.count]) + DECLARED.start).tolist():
            shares = np.vstack([one.part_means(feature)[:, rows] for one in inference.of_truth])
            flags[rows] |= (shares == 0).all(axis=0) | (np.abs(shares - 1) < 1e-14).all(axis=0)
    return flags


def _names(inference: Inference, flags: Mask) -> str:
    names = [declared.statistic.name for rows, declared in inference.all_estimands if flags[rows].any()]
    return " and the ".join(names) if len(names) <= 2 else f"{names[0]}, like {len(names) - 1} more,"


def _exact_groups(record: Record, current: RunningEstimate) -> Iterator[str]:
    inference, groups = current.inference, current.design.groups
    spreads, fits = current.covariances.exact_fits(groups)
    fits = inference.selection.of_representatives().over_quantity(np.logical_and, fits)
    counted = inference.estimands.each(lambda statistic: statistic._of_event)  # their error bar allows for it
    for group, accumulator, spread, exact in zip(groups, current.accumulators, spreads, fits, strict=True):
        unchecked = exact & ~counted & (current.variance > 0) & (accumulator.count * np.sqrt(current.variance) < spread)
        if unchecked.any() and accumulator.count > len(group) > 1:
            which = Labels.of_all(record.layout).which(unchecked[inference.selection.nearest])
            yield (
                f"model '{record.hierarchy.pool[group[-1]].name}' was exactly predicted by cheaper ones in all "
                f"{accumulator.count:,} samples{which}. Unless it always is, the error bar misses a rare difference; "
                "raise " + option("pilot") + " to check"
            )
            return


def _wrong_means(record: Record, current: RunningEstimate) -> Iterator[str]:
    """A wrong declared mean shifts the estimate and leaves the error bar as it was."""
    inference, scaling = current.inference, record.scaling
    outputs = inference.estimands.of_outputs(scaling.selection.representatives)
    offsets, unit = inference.declared_offsets(current.design)[outputs], scaling.unit[outputs]
    for model in current.design.known:
        source = max(current.covariances.sources((model,)), key=lambda source: source.count)
        column, count = source.accumulator.members.index(model), source.count
        observed, declared = source.unbiased_means[:, MEAN, column], offsets[:, model]
        if current.covariances.replicated:
            variance = current.covariances.variance_by_curve((model,), np.ones((len(unit), 1)), source.accumulator.size)
            limit = 10 * np.maximum(np.sqrt(variance), np.ptp(source.deviations[..., column], axis=0) / source.parts)
        else:
            limit = special.stdtrit(count - 1, 1 - 1e-7) * np.sqrt(source.unbiased_means[:, VARIANCE, column] / count)
        centre = scaling.centres[model][outputs] / unit
        limit += 1e-12 * (np.abs(centre) + np.abs(declared))
        for first in np.flatnonzero(abs(observed - declared) > limit)[:1]:
            said, seen = ((centre + offset)[first] * unit[first] for offset in (declared, observed))
            yield (
                f"model '{record.hierarchy.pool[model].name}' declares the mean {said:.6g}, but its "
                f"{count:,} runs average {seen:.6g}; a wrong mean biases the estimate, so check it or remove it"
            )
