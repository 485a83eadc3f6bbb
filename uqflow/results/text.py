"""The tables of a result."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._util.formatting import amount, count, error_text, interval_text, rough, to_precision, with_error
from ..reporting.document import Document, TextTable
from ..reporting.summary import closing_lines

if TYPE_CHECKING:
    from ..allocation.allocation import Group
    from .result import Result

_MOST_ANSWERS = 6


def describe_result(result: Result) -> Document:
    title = f"{result.estimator} with {result.sampler} sampling" + ("" if result.converged else ": NOT CONVERGED")
    return [
        [title, f"It used {result.choice}."],
        _estimates(result),
        _models(result),
        *_levels(result),
        *_groups(result),
        closing_lines(result),
    ]


def answer_result(result: Result) -> list[str]:
    columns = map(np.atleast_1d, (result.value, result.stderr, *result.interval()))
    lines = []
    for name, value, error, low, high in zip(result.outputs, *columns, strict=True):
        interval = interval_text(low, high, error)
        known = f"{with_error(value, error)}, with the 95% interval {interval}"
        figures = known if np.isfinite(error) else f"estimated as {value:.6g}, with an unknown error"
        lines.append(f"{'The' if result.outputs == ('y0',) else f'For {name}, the'} {result.statistic} is {figures}.")
    more = [f"The other {len(lines) - _MOST_ANSWERS} outputs are in the table below."] * (len(lines) > _MOST_ANSWERS)
    return ["NOT CONVERGED: the run ended short of its goal."] * (not result.converged) + lines[:_MOST_ANSWERS] + more


def advise_result(result: Result) -> list[str]:
    unit, errors = " s" * result.timed, np.atleast_1d(result.stderr)
    advice = [f"{result.estimator} with {result.sampler} sampling cost {amount(result.cost)}{unit}."]
    if not result.converged or result.warnings:
        advice.insert(0, "Attend to the warnings before you rely on this result.")
    if not (np.isfinite(errors).all() and errors.any()):
        return advice
    if result.gain is not None and 0 < (gain := np.atleast_1d(result.gain)[errors > 0].min()) < np.inf:
        ratio, verdict = (
            "at least " * (len(errors) > 1) + rough(gain),
            ", so it may be the better choice" * int(gain < 1),
        )
        advice.append(f"For the same error, plain Monte Carlo would cost {ratio} times that{verdict}.")
    if result.bias is not None and (result.bias > errors).any():
        advice.append("The bias exceeds the standard error, so finer levels would help more than further samples.")
    else:
        advice.append(f"To halve the standard error, allow up to about {rough(4 * result.cost)}{unit} in all.")
    if result.estimator == "MC" and len(result.models) > 1:
        advice.append("It left the cheaper models unused; a comparison shows what they would save.")
    return advice


def _estimates(result: Result) -> TextTable:
    estimates = {result.statistic: result} | {
        name: getattr(result, name) for name in ("mean", "variance", "std") if name != result.statistic
    }
    named = result.outputs != ("y0",)
    offered = {"gain over MC": (result.gain, _gain), "effective samples": (result.effective_samples, count)}
    extras = {title: [*map(text, np.atleast_1d(x))] for title, (x, text) in offered.items() if x is not None}
    rows = []
    for output, label in enumerate(result.outputs):
        for name, estimate in estimates.items():
            value, error, low, high = (
                np.atleast_1d(x)[output] for x in (estimate.value, estimate.stderr, *estimate.interval())
            )
            asked = estimate is result
            if not (asked or np.isfinite(error)):  # these samples say nothing of that moment
                continue
            interval = interval_text(low, high, error)
            bias = [] if estimate.bias is None else [error_text(np.atleast_1d(estimate.bias)[output])]
            cells = [*[label * asked] * named, name, to_precision(value, error), error_text(error), *bias, interval]
            rows.append(cells + [texts[output] * asked for texts in extras.values()])
    errors = ["std. error"] + ["bias"] * (result.bias is not None)
    return TextTable(
        [*["output"] * named, "statistic", "value", *errors, "95% interval", *extras], rows, labels=1 + named
    )


def _gain(gain: float) -> str:
    return f"{rough(gain)}x" if np.isfinite(gain) else "exact" if gain > 0 else "-"


def _models(result: Result) -> TextTable:
    used = {result.models[model] for group in result.allocation.groups for model in group.models}
    rows = [
        [
            name + " (tried only)" * (name not in used),
            count(runs),
            amount(result.costs[name]),
            amount(total := runs * result.costs[name]),
            f"{total / result.cost:.0%}",
        ]
        for name, runs in result.evaluations.items()
    ]
    return TextTable(["model", "runs", "seconds each" if result.timed else "cost each", "cost", "share"], rows)


def _groups(result: Result) -> Document:
    """The groups, unless there is just the truth or they are the plain levels, which have their own table."""
    groups = result.allocation.groups
    if all(np.isin(group.weights, (-1, 1)).all() for group in groups) and (result.levels or len(groups) == 1):
        return []
    models = sorted({model for group in groups for model in group.models})
    rows = []
    for group in groups:
        weights = dict(zip(group.models, np.atleast_2d(group.weights)[0], strict=True))
        rows.append([_size(group), *(f"{weights[model]:.3g}" if model in weights else "" for model in models)])
    title = "Groups and their weights" + (f" for {result.outputs[0]}" if len(result.outputs) > 1 else "")
    size = "randomizations x points" if groups[0].replicates > 1 else "samples"
    return [[title], TextTable([size, *(result.models[model] for model in models)], rows, labels=0)]


def _size(group: Group) -> str:
    points = count(group.samples // group.replicates)
    return points if group.replicates == 1 else f"{group.replicates} x {points}"


def _levels(result: Result) -> Document:
    if (levels := result.levels) is None:
        return []
    columns = [
        np.reshape(values, (len(levels.cost), -1))[:, 0]
        for values in (levels.mean, levels.stderr, levels.variance, levels.kurtosis)
    ]
    rows = [
        [str(level), count(samples), with_error(mean, error), f"{variance:.2e}", f"{kurtosis:.1f}" if variance else "-"]
        for level, (samples, mean, error, variance, kurtosis) in enumerate(zip(levels.samples, *columns, strict=True))
    ]
    title = "Differences between levels" + (f" in {result.outputs[0]}" if len(result.outputs) > 1 else "")
    rates = {name: np.ravel(getattr(levels, name))[0] for name in ("alpha", "beta", "gamma")}
    fitted = ", ".join(f"{name} {rate:.2f}" for name, rate in rates.items() if np.isfinite(rate))
    return [
        [title + (f": {fitted} (in powers of 2 a level)" if fitted else "")],
        TextTable(["level", "samples", "mean", "variance", "kurtosis"], rows),
    ]
