"""The table of a comparison."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.formatting import amount, count, rough, short_count
from ..reporting.document import Document, TextTable

if TYPE_CHECKING:
    from .result import Comparison, Row

_MOST_OUTPUTS_SHOWN = 3
_CLOSE = 0.8


def describe_comparison(comparison: Comparison) -> Document:
    unit, best = " s" if comparison.timed else "", comparison.best_row
    widths = [max(len(_runs(row, model)) for row in comparison.rows) for model in comparison.models]
    header = [
        "",
        "estimator",
        "sampler",
        "runs per model",
        "cost" + " (s)" * comparison.timed,
        "std. error",
        "speed-up",
    ]
    header += ["observed cost", "observed error"] if comparison.verified else []
    rows = []
    for row in comparison.rows:
        runs = " ".join(_runs(row, model).rjust(width) for model, width in zip(comparison.models, widths, strict=True))
        cells = ["*" * (row is best), row.estimator, row.sampler, runs, "~" * row.extrapolated + amount(row.cost)]
        cells += [_errors(row.stderr), f"{amount(row.speedup)}x"]
        rows.append(
            cells + ([] if row.observed_cost is None else [amount(row.observed_cost), _errors(row.observed_stderr)])
        )
    notes = [f"* Best: {best.estimator} with {best.sampler}. Speed-ups are over plain Monte Carlo."]
    if any(row.extrapolated for row in comparison.rows):
        notes.append("~ Extrapolated from the convergence that the pilot measured.")
    notes.append(f"Runs are of {', '.join(comparison.models)}.")
    if len(comparison.outputs) > 1:
        many = len(comparison.outputs) > _MOST_OUTPUTS_SHOWN
        notes.append(
            "Errors are the largest of any output." if many else f"Errors are of {', '.join(comparison.outputs)}."
        )
    if comparison.verified:
        notes.append(f"Observed: the mean cost and the spread of the values over {comparison.verified} run(s).")
    notes += [f"{name} does not apply: {reason}." for name, reason in comparison.skipped.items()]
    pilot = count(min(comparison.evaluations.values()))
    more = ", more of some," * (len(set(comparison.evaluations.values())) > 1)
    cost = amount(comparison.cost) + unit
    notes.append(f"The shared pilot took {pilot} runs of each model{more} and cost {cost}. Seed {comparison.seed}.")
    notes += [f"Warning: {doubt}." for doubt in comparison.warnings]
    return [
        [f"Predictions for the {comparison.statistic}, at {comparison.goal}"],
        TextTable(header, rows, labels=3),
        notes,
    ]


def answer_comparison(comparison: Comparison) -> list[str]:
    best = comparison.best_row
    error = "at most " * (len(comparison.outputs) > 1) + _errors(np.max(best.stderr))
    return [
        f"For the {comparison.statistic} at {comparison.goal}, {best.estimator} with {best.sampler} is best.",
        f"It is predicted to cost {rough(best.cost)}{' s' * comparison.timed} for a standard error of {error}, "
        f"a speed-up of {rough(best.speedup)}× over plain Monte Carlo.",
    ]


def advise_comparison(comparison: Comparison) -> list[str]:
    best = comparison.best_row
    runs = ", ".join(f"{rough(runs)} of {name}" for name, runs in best.evaluations.items())
    winner = comparison.best_call or f"{best.estimator} with {best.sampler}"
    advice = [f"Use {winner}.", f"Expect about these runs: {runs}."]
    others = sorted((row for row in comparison.rows if row is not best), key=lambda row: -row.speedup)
    if close := [f"{row.estimator} with {row.sampler}" for row in others if row.speedup >= _CLOSE * best.speedup]:
        more = f" and {len(close) - 3} more" * (len(close) > 3)
        advice.append(f"Within {1 - _CLOSE:.0%} of its speed-up: {', '.join(close[:3])}{more}.")
    if best.extrapolated and not comparison.verified:
        advice.append("Its prediction is extrapolated from the convergence that the pilot measured.")
    return advice


def _runs(row: Row, model: str) -> str:
    return short_count(row.evaluations[model]) if model in row.evaluations else "-"


def _errors(errors: Any) -> str:
    if errors is None:
        return "-"
    shown = np.atleast_1d(errors)
    return " ".join(f"{error:.1e}" for error in (shown if len(shown) <= _MOST_OUTPUTS_SHOWN else [shown.max()]))
