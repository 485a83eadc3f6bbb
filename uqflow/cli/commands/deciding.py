"""`uqflow optimize` and `uqflow show`."""

from __future__ import annotations

from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ...estimators.optimize import optimize as find_optimum
from ...reporting.saving import from_json, load
from ...results.result import Result
from ...statistics import Statistic
from ...statistics.parsing import as_statistic
from ...store.reading import read_outcomes
from .questions import check_questions
from .reports import check_report, holds_json
from .reports import show as show_outcome
from .running import execute
from .targets import load_target


def optimize(options: Namespace) -> None:
    def prepare() -> Callable[..., Any]:
        way = "minimize" if options.maximize is None else "maximize"
        objective: dict[str, Any] = {way: _of_output(getattr(options, way))}
        constraints, hierarchy = list(map(_constraint, options.subject_to)), load_target(options.target)
        check_questions(options, hierarchy.inputs)
        return partial(find_optimum, hierarchy, **objective, subject_to=constraints, budget=options.budget)

    execute(options, prepare)


def show(options: Namespace) -> None:
    check_report(options)
    if holds_json(source := Path(options.source).expanduser()):
        outcomes = [load(source)]
    else:
        outcomes = [from_json(text, f"run {run} of {source}") for run, text in read_outcomes(source, None).items()]
    if not (results := [outcome for outcome in outcomes if isinstance(outcome, Result)]):
        raise ValueError(f"{source} holds no result of `run` or `optimize`; `uqflow report` shows what it has")
    show_outcome(results[0], options)


def _of_output(text: str) -> tuple[str | None, Statistic]:
    output, _, statistic = text.rpartition(":")
    return output.strip() or None, as_statistic(statistic)


def _constraint(text: str) -> tuple[str | None, Statistic, float]:
    subject, _, limit = text.rpartition("<=")
    try:
        at_most = float(limit if subject else "")
    except ValueError:
        raise ValueError(f"{text!r} is no constraint; write, for example, 'stress:P(>250)<=0.01'") from None
    return *_of_output(subject), at_most
