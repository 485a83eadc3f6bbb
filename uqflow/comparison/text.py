"""The ranking of a comparison in words, and its table."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._util.formatting import amount, count, rough
from ..reporting.document import Document
from .rows import Row, leading_rows
from .table import notes_on_columns, range_text, table

if TYPE_CHECKING:
    from .result import Comparison

_MOST_TIES_NAMED = 3
_WIDE = 6  # the ratio of a range's ends


def describe_comparison(comparison: Comparison) -> Document:
    rows = comparison.rows if comparison._in_full else leading_rows(comparison.rows, comparison.best_row)
    return [
        [f"Predictions for the {comparison.statistic}, at {comparison.goal}", _pilot(comparison)],
        table(comparison, rows),
        list(_notes(comparison, rows)),
    ]


def answer_comparison(comparison: Comparison) -> list[str]:
    best = comparison.best_row
    cost, error = rough(best.cost) + " s" * comparison.timed, f"{np.max(best.stderr):.1e}"
    if best.cost_range:
        cost += f" ({range_text(best.cost_range, of_cost=True)})"
    if best.stderr_range:
        error += f" ({range_text(best.stderr_range, of_cost=False)})"
    return [
        f"For the {comparison.statistic} at {comparison.goal}, {_name(best)} is best.",
        f"It is predicted to cost {cost} for a standard error of {'at most ' * (len(comparison.outputs) > 1)}{error}, "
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
    return [*advice, *_why_not_the_lowest(comparison, comparison.rows), *_on_a_wide_range(comparison)]


def _pilot(comparison: Comparison) -> str:
    truth, reused, unit = comparison.models[-1], comparison.reused_cost, " s" * comparison.timed
    if comparison.stored:
        words = f"No model was run: they rest on the store's runs, with {count(comparison.stored[truth])} of {truth}."
        return words + f" Of the best row's cost, {amount(reused)}{unit} is paid." * bool(reused)
    runs = count(comparison.evaluations[truth])
    words = f"The pilot cost {amount(comparison.cost)}{unit}, with {runs} runs of {truth}."
    if not reused:
        return words
    share = reused / comparison.cost
    return f"{words} The best run uses {'all' if share > 0.995 else f'{share:.0%}'} of it."


def _notes(comparison: Comparison, rows: Sequence[Row]) -> Iterator[str]:
    yield f"* Best: {_name(comparison.best_row)}. Speed-ups are over plain Monte Carlo."
    yield from _why_not_the_lowest(comparison, rows)
    if any(row.tied for row in rows):
        yield "= A tie: the pilot cannot tell this from the best."
    yield from _on_a_wide_range(comparison)
    yield from notes_on_columns(comparison, rows)
    yield from _skipped(comparison)
    hidden, full = len(rows) < len(comparison.rows), "--full" if comparison._on_command_line else ".full()"
    yield f"Seed {comparison.seed}." + f" {full} shows all {len(comparison.rows)} rows." * hidden
    yield from (f"Warning: {warning}." for warning in comparison.warnings)


def _why_not_the_lowest(comparison: Comparison, rows: Sequence[Row]) -> Iterator[str]:
    best, unit = comparison.best_row, " s" * comparison.timed

    def figure(row: Row) -> float:
        if best.cost_range:
            return row.cost if row.cost_range else np.inf
        return float(np.ravel(row.stderr)[comparison._output_index(next(iter(comparison._entries)))])

    lowest = min(rows, key=figure)
    if figure(lowest) >= figure(best):
        return
    lower = f"{_name(lowest)} has a lower {'cost' if best.cost_range else 'error'}"
    if best.cost_range and (left := max(best.cost - comparison.reused_cost, 0)) <= lowest.cost:
        yield f"{lower}, but starts afresh, while the best has only {rough(left)}{unit} left to pay."
    elif lowest.speedup <= best.speedup:
        yield f"{lower} here, but the ranking weighs every output and statistic."
    else:
        yield f"{lower}, but by less than the pilot can tell" + ", and a tie goes to Auto" * _is_auto(best) + "."


def _on_a_wide_range(comparison: Comparison) -> Iterator[str]:
    best = comparison.best_row
    low, high = map(np.max, best.cost_range or best.stderr_range or (0, 0))
    if high > _WIDE * low:
        way = "A larger --pilot with the same --store" if comparison._on_command_line else ".refine()"
        used = ", which the best run then uses" * _is_auto(best)
        yield f"Its range is wide: so few runs cannot tell more. {way} narrows it with more runs{used}."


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


def _is_auto(row: Row) -> bool:
    return row.estimator == "Auto"


def _name(row: Row) -> str:
    return f"{row.estimator} with {row.sampler}"
