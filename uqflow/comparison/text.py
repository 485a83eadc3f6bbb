"""The ranking of a comparison, and its full table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.formatting import amount, count, rough, short_count
from ..reporting.document import Document, TextTable
from .rows import Row, leading_rows

if TYPE_CHECKING:
    from .result import Comparison

_MOST_OUTPUTS_SHOWN, _MOST_TIES_NAMED = 3, 3


def describe_comparison(comparison: Comparison) -> Document:
    rows = comparison.rows if comparison._in_full else leading_rows(comparison.rows, comparison.best_row)
    return [
        [f"Predictions for the {comparison.statistic}, at {comparison.goal}", _pilot(comparison)],
        _table(comparison, rows),
        list(_notes(comparison, rows)),
    ]


def answer_comparison(comparison: Comparison) -> list[str]:
    best = comparison.best_row
    error = "at most " * (len(comparison.outputs) > 1) + f"{np.max(best.stderr):.1e}"
    return [
        f"For the {comparison.statistic} at {comparison.goal}, {_name(best)} is best.",
        f"It is predicted to cost {rough(best.cost)}{' s' * comparison.timed} for a standard error of {error}, "
        f"a speed-up of {rough(best.speedup)}× over plain Monte Carlo.",
        _pilot(comparison),
    ]


def advise_comparison(comparison: Comparison) -> list[str]:
    best = comparison.best_row
    runs = ", ".join(f"{rough(runs)} of {name}" for name, runs in best.evaluations.items())
    advice = [f"Use {comparison.best_call or _name(best)}.", f"Expect about these runs: {runs}."]
    if tied := [_name(row) for row in leading_rows(comparison.rows, best) if row.tied]:
        more = f" and {len(tied) - _MOST_TIES_NAMED} more" * (len(tied) > _MOST_TIES_NAMED)
        advice.append(f"The pilot cannot tell it from {', '.join(tied[:_MOST_TIES_NAMED])}{more}.")
    if best.extrapolated and not comparison.verified:
        advice.append("Its prediction is extrapolated from the convergence that the pilot measured.")
    return advice


def _pilot(comparison: Comparison) -> str:
    truth, cost = comparison.models[-1], amount(comparison.cost) + " s" * comparison.timed
    words = f"The pilot cost {cost}, with {count(comparison.evaluations[truth])} runs of {truth}."
    if not comparison.reused_cost:
        return words
    share = comparison.reused_cost / comparison.cost
    return f"{words} The best run uses {'all' if share > 0.995 else f'{share:.0%}'} of it."


def _table(comparison: Comparison, rows: Sequence[Row]) -> TextTable:
    widths = {model: max(len(_runs(row, model)) for row in rows) for model in comparison.models}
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
    lines = []
    for row in rows:
        runs = " ".join(_runs(row, model).rjust(width) for model, width in widths.items())
        cells = ["*" if row is comparison.best_row else "=" * row.tied, row.estimator, row.sampler, runs]
        cells += ["~" * row.extrapolated + amount(row.cost), _errors(comparison, row.stderr), f"{rough(row.speedup)}x"]
        if row.observed_cost is not None:
            cells += [amount(row.observed_cost), _errors(comparison, row.observed_stderr)]
        lines.append(cells)
    return TextTable(header, lines, labels=3)


def _notes(comparison: Comparison, rows: Sequence[Row]) -> Iterator[str]:
    yield f"* Best: {_name(comparison.best_row)}. Speed-ups are over plain Monte Carlo."
    if any(row.tied for row in rows):
        to_auto = ", which goes to Auto" * (comparison.best_row.estimator == "Auto")
        yield f"= A tie{to_auto}: the pilot cannot tell this from the best."
    if any(row.extrapolated for row in rows):
        untried = [
            name for name in comparison.untried if any(row.sampler == name for row in rows[not comparison._in_full :])
        ]
        rough_ones = f" Other rows under {', '.join(untried)} are rough: they rest on a surrogate." * bool(untried)
        yield f"~ Extrapolated from the pilot.{rough_ones}"
    yield " ".join([f"Runs are of {', '.join(comparison.models)}.", *_of_errors(comparison)])
    if comparison.verified:
        yield f"Observed: the mean cost and the spread of the values over {comparison.verified} run(s)."
    yield from _skipped(comparison)
    hidden = len(rows) < len(comparison.rows)
    yield f"Seed {comparison.seed}." + f" {comparison._way_to_full} shows all {len(comparison.rows)} rows." * hidden
    yield from (f"Warning: {warning}." for warning in comparison.warnings)


def _skipped(comparison: Comparison) -> Iterator[str]:
    """A line for each reason. The ranking has one for each estimator at most, and none for one that it shows."""
    shown, names = {row.estimator for row in comparison.rows}, defaultdict(list)
    for name, reason in comparison.skipped.items():
        estimator = name.partition(" with ")[0]
        if comparison._in_full or estimator not in shown:
            names[reason].append(name if comparison._in_full else estimator)
            shown.add(estimator)
    for reason, own in names.items():
        yield f"{', '.join(own)} {'does' if len(own) == 1 else 'do'} not apply: {reason}."


def _of_errors(comparison: Comparison) -> Iterator[str]:
    entries = comparison._entries
    if len(entries) > _MOST_OUTPUTS_SHOWN:
        yield "Errors are the largest of any output."
    elif len(comparison.outputs) > 1:
        names = (f"{name} (its largest)" if own.stop - own.start > 1 else name for name, own in entries.items())
        yield f"Errors are of {', '.join(names)}."


def _name(row: Row) -> str:
    return f"{row.estimator} with {row.sampler}"


def _runs(row: Row, model: str) -> str:
    return short_count(row.evaluations[model]) if model in row.evaluations else "-"


def _errors(comparison: Comparison, errors: Any) -> str:
    if errors is None:
        return "-"
    entries = list(comparison._entries.values())
    shown = entries if len(entries) <= _MOST_OUTPUTS_SHOWN else [slice(None)]
    return " ".join(f"{np.atleast_1d(errors)[own].max():.1e}" for own in shown)
