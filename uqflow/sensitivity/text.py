"""Sobol' indices in tables and sentences."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._util.formatting import amount, count, interval_text, with_error
from ..reporting.document import Document, TextTable
from ..reporting.outputs import shown_outputs
from ..reporting.summary import closing_lines

if TYPE_CHECKING:
    from .result import SobolIndices

MOST_OUTPUTS = 12
_MOST_ROWS, _MOST_PAIRS = 40, 15
_FINEST = 1e-3  # smaller errors add no digits, since nobody acts on those, and none is shown as zero
_METHODS = {
    "surrogate": "a surrogate",
    "improved": "the improved formula",
    "original": "Sobol's original formula",
    "expansion": "an orthonormal expansion",
}


def document(result: SobolIndices) -> Document:
    title = f"Sobol' indices by {_METHODS[result.method]}, with {result.sampler} sampling"
    parts: list[TextTable | list[str]] = [[title + ("" if result.converged else ": NOT CONVERGED")]]
    for output in shown_outputs(result.layout)[:MOST_OUTPUTS]:
        parts += of_output(result._part(output))
    if (others := len(shown_outputs(result.layout)) - MOST_OUTPUTS) > 0:
        parts.append([f"The other {others:,} outputs are in .first and .total."])
    parts.append(["First order: the share of the variance that an input causes alone. Total: with its interactions."])
    return [*parts, *accounts(result)]


def accounts(result: SobolIndices) -> Document:
    rows = [
        [
            name,
            count(result.samples[name]) if name in result.samples else "pilot only",
            count(runs),
            amount(runs * result.costs[name]),
        ]
        for name, runs in result.evaluations.items()
    ]
    return [TextTable(["model", "samples", "runs", "cost"], rows), closing_lines(result)]


def subject(part: SobolIndices) -> str:
    return f"Output {part.layout.names[0]}" if part.layout.named else "The output"


def of_output(part: SobolIndices) -> list[TextTable | list[str]]:
    """For the indices of one number or one field."""
    whole = part.overall
    if not whole.reliable:
        return [[f"{subject(part)}: UNRELIABLE. The runs did not resolve its indices, so none is shown."]]
    if not whole.variance and not whole._column("total").any():
        return [[f"{subject(part)} is constant, and all its indices are 0."]]
    heading = f"{subject(part)} has a variance of {whole.variance:.3g}."
    notes = []
    if whole is not part:
        heading = f"{subject(part)} has {part.layout.size:,} entries, whose indices are weighted by their variances."
        notes.append("Each entry's own indices are in .first and .total.")
    if part.method in ("expansion", "surrogate"):
        heading += f" The {part.method} leaves a share of {whole.unexplained:.2g} unexplained."
    first, total = whole._column("first"), whole._column("total")
    shown = sorted(whole._ranking[:_MOST_ROWS])
    rows = [[part.names[k], *_cells(*first[:, k]), *_cells(*total[:, k])] for k in shown]
    if hidden := whole._ranking[_MOST_ROWS:]:
        notes.append(f"The other {len(hidden)} have total indices of at most {total[0, hidden].max():.2g}.")
    if (first[0, shown] < 0).any() or (total[0, shown] < 0).any():
        notes.append("No index is truly below zero: a negative estimate is sampling error, as its interval shows.")
    table = TextTable(["input", "first order", "95% interval", "total", "95% interval"], rows)
    return [[heading], table, notes, *_pairs(whole)]


def answer(result: SobolIndices) -> list[str]:
    lines = []
    for part in map(result._part, shown_outputs(result.layout)[:MOST_OUTPUTS]):
        total, name = part.overall._column("total"), f"'{part.layout.names[0]}'" if part.layout.named else "the output"
        leaders = [f"{part.names[k]} ({_cells(*total[:, k])[0]})" for k in part._ranking[:3] if total[0, k]]
        if not part.overall.reliable:
            lines.append(f"The runs did not resolve the indices of {name}.")
        elif leaders:
            lines.append(f"The largest total indices of {name}: {', '.join(leaders)}.")
    return lines


def _pairs(whole: SobolIndices) -> list[TextTable | list[str]]:
    if len(whole.names) < 2:
        return []
    if whole.second is None:
        return _interacting(whole)
    second, (i, j) = whole._column("second"), np.triu_indices(len(whole.names), 1)
    shown = np.argsort(-second[0, i, j], kind="stable")[:_MOST_PAIRS]
    rows = [[f"{whole.names[i[k]]}, {whole.names[j[k]]}", *_cells(*second[:, i[k], j[k]])] for k in shown]
    title = "pair" if len(shown) == len(i) else f"the {len(shown)} strongest of {len(i):,} pairs"
    return [TextTable([title, "second order", "95% interval"], rows)]


def _interacting(whole: SobolIndices) -> list[TextTable | list[str]]:
    """The pairs whose total is clearly less than the sum of their own, if that tells more than the first table."""
    if whole.pair_total is None or len(whole.names) < 3:
        return []
    both, (i, j) = whole._column("pair_total"), np.triu_indices(len(whole.names), 1)
    shared = whole.total[i] + whole.total[j] - both[0, i, j]
    shown = [k for k in np.argsort(-shared, kind="stable")[:5] if shared[k] > max(4 * both[1, i[k], j[k]], 0.01)]
    rows = [
        [f"{whole.names[i[k]]}, {whole.names[j[k]]}", *_cells(*both[:, i[k], j[k]]), f"{shared[k]:.2f}"] for k in shown
    ]
    return [TextTable(["pair", "total", "95% interval", "involves both"], rows)] * bool(rows)


def _cells(value: float, error: float, low: float, high: float) -> list[str]:
    if 0 < error < _FINEST:
        return [f"{value:z.4f} ± {max(error, 1e-4):.4f}", f"[{low:z.4f}, {high:z.4f}]"]
    return [with_error(value, error), interval_text(low, high, error)]
