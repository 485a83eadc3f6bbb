"""The flags that ask a result for a design, for other inputs or for labels."""

from __future__ import annotations

import ast
import re
from argparse import Namespace
from typing import Any

from ...problem import Inputs
from ...problem.design import Design, DesignVariable, checked_design
from ...results.answers import Answer
from ...results.changes import of_statistics
from ...results.result import Result
from ...statistics.parsing import as_statistics


def check_questions(options: Namespace, inputs: Inputs) -> None:
    """As far as that can be done before any model runs."""
    inputs._changed(_changes(options))
    for text in filter(None, [options.at, *(options.difference or ())]):
        _design(text, inputs._design)


def asked(result: Result, options: Namespace) -> tuple[Result, Answer | None]:
    """The result that the flags ask for, and any difference."""
    if options.command == "show" and options.statistic:
        result = of_statistics(result, as_statistics(options.statistic))
    if options.what_if:
        result = result.what_if(_changes(options))  # type: ignore[arg-type]
    designs = [_design(text, result._variables) for text in options.difference or ()]
    difference = result.difference(*designs) if designs else None  # type: ignore[arg-type]
    if options.at:
        result = result.at(**_design(options.at, result._variables))
    result = result.labelled(options.title)
    for name, _, unit in (text.rpartition("=") for text in options.unit):
        result = result.labelled(units={name: unit} if name else unit)
    for name, _, limit in (text.rpartition("=") for text in options.limit):
        result = result.labelled(limit={name: _value(limit)} if name else _value(limit))
    return result, difference


def _design(text: str, variables: dict[str, DesignVariable]) -> Design:
    design = {}
    for name, value in map(_pair, re.split(r",(?=[^,=]*=)", text)):
        is_listed = name in variables and value in (variables[name].values or ())
        design[name] = value if is_listed else _value(value)
    return checked_design(variables, design)


def _changes(options: Namespace) -> dict[str, Any]:
    return {name: _marginal(value) for name, value in map(_pair, options.what_if)}


def _pair(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise ValueError(f"{text!r} names no input; write NAME=VALUE, such as depth=0.22")
    return name.strip(), value.strip()


def _value(text: str) -> Any:
    """A number, or else the text."""
    try:
        value = ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text
    return value if isinstance(value, int | float | str) else text


def _marginal(text: str) -> Any:
    """The text is only read, and never run."""
    from scipy import stats  # slow to import

    if not (match := re.fullmatch(r"(?:(?:scipy\.)?stats\.)?(\w+)(\(.*\)?)", text)):
        return _value(text)
    remedy = "write a distribution of scipy.stats with plain numbers, such as norm(10, 1) or lognorm(0.2, scale=30)"
    if not isinstance(family := getattr(stats, match[1], None), stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"there is no distribution {match[1]!r}; {remedy}")
    try:
        call: Any = ast.parse("family" + match[2], mode="eval").body
        named = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        return family(*map(ast.literal_eval, call.args), **named)
    except (SyntaxError, ValueError, TypeError, AttributeError):
        raise ValueError(f"{text!r} cannot be read; {remedy}") from None
