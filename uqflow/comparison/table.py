"""The table of a comparison, column by column."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.formatting import amount, rough, short_count
from ..methods.forecast import CONFIDENCE
from ..reporting.document import TextTable
from .rows import Row

if TYPE_CHECKING:
    from .result import Comparison

_MOST_OUTPUTS_SHOWN = 3
_ROOM_FOR_MODELS = 28  # in characters
_RANGE = f"{CONFIDENCE:.0%} range"

Column = tuple[str, Callable[[Row], str]]


def table(comparison: Comparison, rows: Sequence[Row]) -> TextTable:
    columns: list[Column] = [
        ("", lambda row: "*" if row is comparison.best_row else "=" * row.tied),
        ("estimator", lambda row: row.estimator),
        ("sampler", lambda row: row.sampler),
        *_of_runs(comparison),
        ("cost" + " (s)" * comparison.timed, lambda row: rough(row.cost)),
    ]
    if any(row.cost_range for row in rows):
        columns.append((_RANGE, lambda row: range_text(row.cost_range, of_cost=True)))
    errors = _error_entries(comparison)
    for place, (name, entries) in enumerate(errors.items()):
        columns.append((f"error of {name}" if name else "std. error", partial(_error, "stderr", entries)))
        if not place and any(row.stderr_range for row in rows):
            columns.append((_RANGE, partial(_error_range, entries)))
    columns.append(("speed-up", lambda row: f"{rough(row.speedup)}x"))
    if comparison.verified:
        columns.append(("observed cost", lambda row: amount(row.observed_cost or 0)))
        for name, entries in errors.items():
            columns.append((f"observed {name or 'error'}", partial(_error, "observed_stderr", entries)))
    return TextTable([title for title, _ in columns], [[cell(row) for _, cell in columns] for row in rows], labels=3)


def notes_on_columns(comparison: Comparison, rows: Sequence[Row]) -> Iterator[str]:
    if _names_models(comparison):
        notes = ["Under each model's name are its runs."] * (len(comparison.models) > 1)
    else:
        notes = [f"The truth is {comparison.models[-1]}."]
    if len(comparison._entries) > _MOST_OUTPUTS_SHOWN:
        notes.append("Errors are the largest of any output.")
    elif len(comparison.outputs) > len(comparison._entries):
        notes.append("An array's error is the largest of its entries.")
    if any(row.cost_range or row.stderr_range for row in rows):
        notes.append("Nine runs in ten end within the range.")
    if notes:
        yield " ".join(notes)
    if comparison.verified:
        yield f"Observed: the mean cost and the spread of the values over {comparison.verified} run(s)."


def range_text(ends: tuple[Any, Any] | None, *, of_cost: bool) -> str:
    """For several outputs, that of the largest."""
    if ends is None:
        return "-"
    low, high = (_short_cost(end) if of_cost else f"{np.max(end):.1e}" for end in ends)
    return low if low == high else f"{low} to {high}"


def _short_cost(cost: float) -> str:
    return short_count(cost) if cost >= 10 else f"{cost:.2g}"


def _names_models(comparison: Comparison) -> bool:
    models = comparison.models
    return comparison._in_full or len(models) == 1 or sum(max(len(name), 4) + 2 for name in models) <= _ROOM_FOR_MODELS


def _of_runs(comparison: Comparison) -> list[Column]:
    *cheaper, truth = comparison.models
    if not cheaper:
        return [("runs", partial(_runs, [truth]))]
    if _names_models(comparison):
        return [(model, partial(_runs, [model])) for model in comparison.models]
    return [("cheap runs", partial(_runs, cheaper)), ("truth runs", partial(_runs, [truth]))]


def _runs(models: Sequence[str], row: Row) -> str:
    runs = sum(row.evaluations.get(model, 0) for model in models)
    return short_count(runs) if runs else "-"


def _error_entries(comparison: Comparison) -> dict[str, slice]:
    """By the name that heads each column of errors. A lone column has none."""
    entries = comparison._entries
    return entries if 1 < len(entries) <= _MOST_OUTPUTS_SHOWN else {"": slice(None)}


def _error(attribute: str, entries: slice, row: Row) -> str:
    errors = getattr(row, attribute)
    return "-" if errors is None else f"{np.atleast_1d(errors)[entries].max():.1e}"


def _error_range(entries: slice, row: Row) -> str:
    if row.stderr_range is None:
        return "-"
    low, high = (np.atleast_1d(end)[entries] for end in row.stderr_range)
    return range_text((low, high), of_cost=False)
