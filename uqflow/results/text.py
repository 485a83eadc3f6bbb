"""The tables of a result, and the sentences at the top of its page."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.formatting import (
    amount,
    count,
    duration,
    error_text,
    figures,
    interval_text,
    rough,
    span_text,
    to_precision,
    with_error,
)
from ..problem.outputs import Output
from ..reporting.document import Document, TextTable
from ..reporting.outputs import MOST_LISTED, place_of, shown_outputs
from ..reporting.summary import closing_lines
from . import design_text, handout, meshes
from .answers import Answer
from .method_text import method_tables

if TYPE_CHECKING:
    from .result import Result

_MOST_ANSWERS, _MOST_OUTPUTS = 6, 24
_NOTABLE_SECONDS = 0.1
_LEGEND = "The std is how much the output varies. The std. error is how well each figure is known."


def describe(result: Result, *, in_full: bool = False) -> Document:
    """The groups and the levels are for a reader who chose the estimator, or who asks for all."""
    title = f"{result.estimator} with {result.sampler} sampling" + ": NOT CONVERGED" * _fell_short(result)
    heading = [
        *[result.title] * bool(result.title),
        title,
        f"It used {result.choice}.",
        *design_text.circumstances(result),
    ]
    if result._is_by_design:
        found = [] if in_full else design_text.tables(result, hints=True)
        return [heading, *found, *[_models(result)] * bool(result.evaluations), _closing(result, runs=False)]
    outputs, rows = shown_outputs(result.layout), result._rows()
    numbers = [output for output in outputs[:_MOST_OUTPUTS] if not output.is_field]
    fields = [output for output in outputs[:_MOST_OUTPUTS] if output.is_field]
    more = [f"There are {count(len(outputs) - _MOST_OUTPUTS)} more outputs; .to_pandas() has them all."]
    brief = bool(fields) and not in_full
    listed = bool(result.evaluations) and (in_full or not result._by_index)
    return [
        heading,
        *design_text.requirements(result),
        *([_numbers(result, numbers, rows)] if numbers else []),
        *([_fields(result, fields, rows)] if fields else []),
        *(part for answer in result.statistics if answer.between_outputs for part in _matrix(result, answer)),
        [
            *more * (len(outputs) > _MOST_OUTPUTS),
            _LEGEND,
            *meshes.sentences(result) * (not in_full),
            *handout.passing(result) * (not in_full),
            *_closing(result) * brief,
        ],
        *([] if brief or not listed else [_models(result)]),
        *(method_tables(result) if in_full or not (brief or result.estimator == "Auto" or result.changed) else []),
        [] if brief else _closing(result, runs=False),
    ]


def answer(result: Result) -> list[str]:
    outputs, short = (
        shown_outputs(result.layout),
        ["NOT CONVERGED: the run ended short of its goal."] * _fell_short(result),
    )
    first = [*short, *design_text.circumstances(result)]
    if result._is_by_design:
        return first + design_text.extremes(result)
    if result.objective:
        return first + design_text.requirements_in_words(result) + handout.passing(result) + meshes.sentences(result)
    asked = [row for statistic in result.statistics for row in statistic._each_row()] or [result.mean]
    lines = [_sentences(result, output, asked) for output in outputs[:_MOST_ANSWERS]]
    more = [f"There are {count(len(outputs) - _MOST_ANSWERS)} more outputs."] * (len(outputs) > _MOST_ANSWERS)
    return first + handout.passing(result) + lines + more + meshes.sentences(result)


def _fell_short(result: Result) -> bool:
    """An optimization that found no design says so in its own words."""
    return not (result.converged or result.objective)


def advise(result: Result) -> list[str]:
    unit, errors = " s" * result.timed, np.ravel(result.stderr)
    advice = [f"{result.estimator} with {result.sampler} sampling cost {amount(result.cost)}{unit}."]
    if not result.converged or result.warnings:
        advice.insert(0, "Attend to the warnings before you rely on this result.")
    if not (np.isfinite(errors).all() and errors.any()):
        return advice
    if result.gain is not None and 0 < (gain := np.fmin.reduce(np.ravel(result.gain))) < np.inf:
        ratio = "at least " * (np.size(result.gain) > 1) + rough(gain)
        verdict = ", so it may be the better choice" * int(gain < 1)
        advice.append(f"For the same error, plain Monte Carlo would cost {ratio} times that{verdict}.")
    if result.bias is not None and (np.ravel(result.bias) > errors).any():
        advice.append("The bias exceeds the standard error, so a finer mesh would help more than further samples.")
    else:
        advice.append(f"Halving the standard error usually takes up to {rough(4 * result.cost)}{unit} in all.")
    if result.estimator == "MC" and len(result.models) > 1:
        advice.append("It left the cheaper models unused; a comparison shows what they would save.")
    return advice


def _sentences(result: Result, output: Output, asked: Sequence[Answer]) -> str:
    said = [f"{row.name} {_in_words(row, output)}." for row in asked]
    named = result.layout.named or result.layout.size > output.size
    text = (f"For {result._quantity(output)}, the " if named or result._unit(output.name) else "The ") + " The ".join(
        said
    )
    std = result.std._part(output.slice, output.shape)
    if "std" in (row.name for row in asked) or not np.isfinite(std.stderr).all():
        return text
    size = f"up to {np.max(std.value):.3g}" if output.is_field else to_precision(std.value, std.stderr)
    return f"{text} The output itself varies with a standard deviation of {size}."


def _in_words(row: Answer, output: Output) -> str:
    own = row._part(output.slice, output.shape)
    if output.is_field:
        return f"runs {span_text(own.value)}, with standard errors of up to {error_text(own.stderr.max())}"
    if not np.isfinite(own.stderr):
        return f"is estimated as {own.value:.6g}, with an unknown error"
    return f"is {with_error(own.value, own.stderr)}, with the 95% interval {interval_text(*own.interval(), own.stderr)}"


def _shown(result: Result, output: Output, rows: Sequence[Answer]) -> list[Answer]:
    """The output's part of each row, but for a moment that nobody asked for and of which the samples say nothing."""
    asked = {row.name for statistic in result.statistics for row in statistic._each_row()}
    parts = (row._part(output.slice, output.shape) for row in rows)
    return [part for part in parts if part.name in asked or np.isfinite(part.stderr).any()]


def _numbers(result: Result, outputs: Sequence[Output], rows: Sequence[Answer]) -> TextTable:
    named = result.layout.named or result.layout.size > 1 or bool(result._unit(outputs[0].name))
    biased, extrapolates = result.bias is not None, any(row.mesh and np.any(row.mesh.shift) for row in rows)
    offered = {"gain over MC": (result.gain, _gain), "effective samples": (result.effective_samples, count)}
    extras = {title: (np.ravel(values), text) for title, (values, text) in offered.items() if values is not None}
    lines = []
    for output in outputs:
        for index, row in enumerate(_shown(result, output, rows)):
            first = index == 0
            bias = [_bias(row)] * biased
            estimate = [to_precision(row.value, row.stderr), error_text(row.stderr), *bias]
            further = [text(values[output.start]) * first for values, text in extras.values()]
            interval, limit = interval_text(*row.interval(), row.stderr), [repr(row.extrapolated)] * extrapolates
            lines.append([*[result._quantity(output) * first] * named, row.name, *estimate, interval, *limit, *further])
    header = [
        *["output"] * named,
        "statistic",
        "value",
        "std. error",
        *["bias"] * biased,
        "95% interval",
        *["extrapolated"] * extrapolates,
        *extras,
    ]
    return TextTable(header, lines, labels=1 + named)


def _fields(result: Result, outputs: Sequence[Output], rows: Sequence[Answer]) -> TextTable:
    biased, lines = result.bias is not None, []
    for output in outputs:
        name = f"{output.name if result.layout.named else 'output'} ({' x '.join(map(count, output.shape))} values"
        name += f", in {unit})" if (unit := result._unit(output.name)) else ")"
        for index, row in enumerate(_shown(result, output, rows)):
            known = np.where(np.isnan(row.value), -np.inf, row.value)
            highest = np.unravel_index(known.argmax(), output.shape)
            extremes = figures([np.fmin.reduce(row.value, axis=None), row.value[highest]])
            bias = [_bias(row)] * biased
            where = _where(output, highest)
            lines.append([name * (index == 0), row.name, *extremes, where, error_text(row.stderr.max()), *bias])
    header = ["field", "statistic", "lowest", "highest", "highest at", "largest std. error", *["bias"] * biased]
    return TextTable(header, lines, labels=2)


def _bias(row: Answer) -> str:
    return "" if row.bias is None else "unknown" if np.isnan(row.bias).all() else error_text(np.nanmax(row.bias))


def _where(output: Output, index: Sequence[Any]) -> str:
    places = [place_of(output, dimension, at) for dimension, at in enumerate(index)]
    if not any(axis.coordinates is not None or axis.labels for axis in output.axes):
        return f"[{', '.join(places)}]"
    return ", ".join(f"{axis.name}=" * bool(axis.name) + place for axis, place in zip(output.axes, places, strict=True))


def _matrix(result: Result, matrix: Answer) -> Document:
    if result.layout.size > MOST_LISTED:
        return [[f"The {matrix.name} matrix has {matrix!r}."]]
    cells = [list(map(with_error, *row)) for row in zip(matrix.value, matrix.stderr, strict=True)]
    return [TextTable([matrix.name, *result.outputs], [[a, *b] for a, b in zip(result.outputs, cells, strict=True)])]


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
            f"{total / result.cost:.0%}" if result.cost else "-",
        ]
        for name, runs in result.evaluations.items()
    ]
    return TextTable(["model", "runs", "seconds each" if result.timed else "cost each", "cost", "share"], rows)


def _closing(result: Result, *, runs: bool = True) -> list[str]:
    each = {name: f" at {duration(cost)} each" * result.timed for name, cost in result.costs.items()}
    made = ", ".join(f"{count(number)} of {name}{each[name]}" for name, number in result.evaluations.items())
    least = 0 if result.timed else _NOTABLE_SECONDS
    setup = ", ".join(f"{name} {duration(time)}" for name, time in result.setup_seconds.items() if time > least)
    return (
        [f"Runs: {made or 'none'}."] * runs
        + [f"Set-up, apart from the runs: {setup}."] * bool(setup)
        + closing_lines(result)
    )
