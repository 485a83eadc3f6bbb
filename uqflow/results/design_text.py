"""The tables and the sentences of a result that has designs."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from .._util.checks import listing
from .._util.formatting import error_text, figure, interval_text, to_precision, with_error
from .._util.types import Floats
from ..problem.design import design_text, example_call, value_text
from ..problem.outputs import Output
from ..reporting.document import Document, TextTable
from ..reporting.outputs import shown_outputs
from .answers import Answer, AtDesign, Requirement

if TYPE_CHECKING:
    from .result import Result

_MOST_OUTPUTS = 6


def circumstances(result: Result) -> list[str]:
    """What sets it apart from the plain result of a study."""
    lines = []
    if result.objective:
        found = "The best design is" if result.converged else "NO DESIGN MEETS THE CONSTRAINTS. The nearest is"
        lines.append(f"{found} {_design(result, result.design)}.")
    elif result.design:
        lines.append(f"For the design {_design(result, result.design)}.")
    if result.changed:
        lines.append(f"What if: for a change of {listing(result.changed)}, from the runs made before it.")
    return lines


def requirements(result: Result) -> Document:
    if not result.objective:
        return []
    rows = [
        [
            "objective" if one.at_most is None else f"at most {figure(one.at_most)}",
            _subject(result, one),
            to_precision(one.value, one.stderr),
            error_text(one.stderr),
            interval_text(*one.interval(), one.stderr),
        ]
        for one in (result.objective, *result.constraints)
    ]
    return [TextTable(["requirement", "statistic", "value", "std. error", "95% interval"], rows, labels=2)]


def requirements_in_words(result: Result) -> list[str]:
    return [
        f"The {_subject(result, one)} is {with_error(one.value, one.stderr)}, with the 95% interval "
        + interval_text(*one.interval(), one.stderr)
        + ("." if one.at_most is None else f". Its limit is {figure(one.at_most)}.")
        for one in ([result.objective, *result.constraints] if result.objective else [])
    ]


def tables(result: Result, *, hints: bool) -> Document:
    """One for each of the first few outputs. A field stands by its highest entry."""
    outputs, parts = shown_outputs(result.layout), list[TextTable | list[str]]()
    names = [result._with_unit(name) for name in result._variables]
    for output in outputs[:_MOST_OUTPUTS]:
        answers = [_columns(row, output) for row in result.by_design]
        rows = [
            [
                *map(value_text, row.design.values()),
                *(with_error(one.value, one.stderr) for one in own),
                interval_text(*own[0].interval(), own[0].stderr),
            ]
            for row, own in zip(result.by_design, answers, strict=True)
        ]
        header = [*names, *(one.name for one in answers[0]), f"95% interval of the {answers[0][0].name}"]
        if result.layout.named or output.size < result.layout.size or output.is_field or result._unit(output.name):
            parts.append([result._quantity(output) + ", at its highest entry" * output.is_field + ":"])
        parts.append(TextTable(header, rows, labels=len(names)))
    hint = [
        f"± is one standard error. {example_call(result._variables)} gives the result for a design. "
        ".difference(a, b) compares two, and is more exact than these errors suggest."
    ]
    more = [f"There are {len(outputs) - _MOST_OUTPUTS:,} more outputs."] * (len(outputs) > _MOST_OUTPUTS)
    return [*parts, more + hint * hints]


def difference_table(result: Result, difference: Answer) -> Document:
    """A field stands by its entry of the largest difference."""
    rows = []
    for output in shown_outputs(result.layout)[:_MOST_OUTPUTS]:
        for row in difference._each_row():
            own = _at_largest(row._part(output.slice, (output.size,)), np.abs)
            name = (
                result._quantity(output) + ", where largest" * output.is_field + f", {row.name}" * bool(difference.rows)
            )
            rows.append([name, with_error(own.value, own.stderr), interval_text(*own.interval(), own.stderr)])
    return [[f"The {difference.name}:"], TextTable(["output", "difference", "95% interval"], rows)]


def extremes(result: Result) -> list[str]:
    """Where each output's statistic is least and largest, among the designs of the table."""
    lines = []
    for output in shown_outputs(result.layout)[:_MOST_OUTPUTS]:
        firsts = [_columns(row, output)[0] for row in result.by_design]
        order = np.argsort([one.value for one in firsts])
        least, most = (
            f"{with_error(firsts[at].value, firsts[at].stderr)} at {_design(result, result.by_design[at].design)}"
            for at in order[[0, -1]]
        )
        subject = f"{'highest ' * output.is_field}{firsts[0].name} of {result._quantity(output)}"
        lines.append(f"Among the designs of the table, the {subject} runs from {least} to {most}.")
    return lines


def _columns(row: AtDesign, output: Output) -> list[Answer]:
    answers = {one.name: one for answer in (*row.statistics, row.mean, row.std) for one in answer._each_row()}
    return [_at_largest(answer._part(output.slice, (output.size,))) for answer in answers.values()]


def _at_largest(answer: Answer, size: Callable[[Floats], Floats] = np.asarray) -> Answer:
    return answer._changed(lambda values: values[np.nan_to_num(size(answer.value), nan=-np.inf).argmax()])


def _design(result: Result, design: dict[str, object]) -> str:
    return ", ".join(f"{design_text({name: value})} {result._unit(name)}".rstrip() for name, value in design.items())


def _subject(result: Result, requirement: Requirement) -> str:
    return requirement.name + f" of {result._with_unit(requirement.output)}" * bool(requirement.output)
