"""What `sobol_indices` returns, and how it is shown."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .._util.formatting import amount, count, interval_text, with_error
from .._util.types import Floats
from ..errors import Failure
from ..inference.estimate import Estimate
from ..reporting.axes import Picture, of_output
from ..reporting.document import Document, TextTable
from ..reporting.reportable import Reportable
from ..reporting.summary import closing_lines
from .plots import MOST_BARS, draw_indices, draw_pairs

_MOST_ROWS, _MOST_PAIRS, _MOST_OUTPUTS = 40, 15, 12
_METHODS = {
    "improved": "the improved formula",
    "original": "Sobol's original formula",
    "expansion": "an orthonormal expansion",
}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolIndices(Reportable, kind="sobol_indices"):
    """The indices of the inputs or groups in `names`.

    `first`, `total` and their standard errors are `(names,)`. `second`, if asked for, is a symmetric `(names, names)`
    with a zero diagonal. Several outputs add a last axis, also to `reliable`, `variance` and `unexplained`.

    Where `reliable` is false, sampling did not resolve the output, and its standard errors span the whole range.
    `unexplained` is the share of the variance that the surrogate misses. `samples` counts those of each model in use,
    and `evaluations` all runs.
    """

    names: tuple[str, ...]
    outputs: tuple[str, ...]
    first: Floats
    total: Floats
    second: Floats | None
    first_stderr: Floats
    total_stderr: Floats
    second_stderr: Floats | None
    freedom: int
    reliable: Any
    variance: Any
    unexplained: Any
    method: str
    sampler: str
    samples: dict[str, int]
    evaluations: dict[str, int]
    costs: dict[str, float]
    cost: float
    timed: bool
    seconds: float
    recalled: int
    failures: list[Failure]
    converged: bool
    seed: int
    warnings: list[str]

    def interval(self, confidence: float = 0.95, *, kind: str = "first") -> tuple[Floats, Floats]:
        """The `(low, high)` confidence intervals of the "first", "total" or "second" indices."""
        if kind not in ("first", "total", "second"):
            raise ValueError(f"kind must be 'first', 'total' or 'second', got {kind!r}")
        if (value := getattr(self, kind)) is None:
            raise ValueError("there are no second-order indices; ask for them with second_order=True")
        low, high = Estimate(value, getattr(self, f"{kind}_stderr"), self.freedom, None).interval(confidence)
        return np.where(self.reliable, low, 0), np.where(self.reliable, high, 1)

    def _column(self, kind: str, output: int) -> Floats:
        """One output's values, standard errors and the two ends of their intervals."""
        parts = [getattr(self, kind), getattr(self, f"{kind}_stderr"), *self.interval(kind=kind)]
        return np.array([of_output(part, output, self.outputs) for part in parts])

    def _ranking(self, output: int) -> list[int]:
        return np.argsort(-of_output(self.total, output, self.outputs), kind="stable").tolist()

    def _resolved(self, output: int) -> bool:
        return bool(np.ravel(self.reliable)[output])

    @property
    def _title(self) -> str:
        return "Sobol' indices"

    def _document(self) -> Document:
        title = f"Sobol' indices by {_METHODS[self.method]}, with {self.sampler} sampling"
        document: list[TextTable | list[str]] = [[title + ("" if self.converged else ": NOT CONVERGED")]]
        for output in range(min(len(self.outputs), _MOST_OUTPUTS)):
            document += self._of_output(output)
        if len(self.outputs) > _MOST_OUTPUTS:
            document.append([f"The other {len(self.outputs) - _MOST_OUTPUTS} outputs are in .first and .total."])
        return [*document, *self._accounts()]

    def _accounts(self) -> Document:
        rows = [
            [
                name,
                count(self.samples[name]) if name in self.samples else "pilot only",
                count(runs),
                amount(runs * self.costs[name]),
            ]
            for name, runs in self.evaluations.items()
        ]
        return [TextTable(["model", "samples", "runs", "cost"], rows), closing_lines(self)]

    def _subject(self, output: int) -> str:
        return f"Output {self.outputs[output]}" if self.outputs != ("y0",) else "The output"

    def _of_output(self, output: int) -> list[TextTable | list[str]]:
        subject = self._subject(output)
        if not self._resolved(output):
            return [[f"{subject}: UNRELIABLE. Sampling did not resolve its indices, so none is shown."]]
        if not (variance := np.ravel(self.variance)[output]) and not self._column("total", output).any():
            return [[f"{subject} is constant, and all its indices are 0."]]
        heading = f"{subject} has a variance of {variance:.3g}."
        if self.method == "expansion":
            heading += f" The expansion leaves a share of {np.ravel(self.unexplained)[output]:.2g} unexplained."
        first, total = self._column("first", output), self._column("total", output)
        shown = sorted(self._ranking(output)[:_MOST_ROWS])
        rows = [[self.names[k], *_cells(*first[:, k]), *_cells(*total[:, k])] for k in shown]
        notes = []
        if hidden := self._ranking(output)[_MOST_ROWS:]:
            notes.append(f"The other {len(hidden)} have total indices of at most {total[0, hidden].max():.2g}.")
        if (first[0, shown] < 0).any() or (total[0, shown] < 0).any():
            notes.append("No index is truly below zero: a negative estimate is sampling error, as its interval shows.")
        table = TextTable(["input", "first order", "95% interval", "total", "95% interval"], rows)
        return [[heading], table, notes, *self._pairs(output)]

    def _pairs(self, output: int) -> list[TextTable | list[str]]:
        if self.second is None or len(self.names) < 2:
            return []
        second, (i, j) = self._column("second", output), np.triu_indices(len(self.names), 1)
        shown = np.argsort(-second[0, i, j], kind="stable")[:_MOST_PAIRS]
        rows = [[f"{self.names[i[k]]}, {self.names[j[k]]}", *_cells(*second[:, i[k], j[k]])] for k in shown]
        title = "pair" if len(shown) == len(i) else f"the {len(shown)} strongest of {len(i):,} pairs"
        return [TextTable([title, "second order", "95% interval"], rows)]

    def _answer(self) -> list[str]:
        lines = []
        for output, name in enumerate(self.outputs[:_MOST_OUTPUTS]):
            total, subject = self._column("total", output), f"'{name}'" if self.outputs != ("y0",) else "the output"
            leaders = [
                f"{self.names[k]} ({with_error(*total[:2, k])})" for k in self._ranking(output)[:3] if total[0, k]
            ]
            if not self._resolved(output):
                lines.append(f"Sampling did not resolve the indices of {subject}.")
            elif leaders:
                lines.append(f"The largest total indices of {subject}: {', '.join(leaders)}.")
        return lines

    def _pictures(self) -> dict[str, Picture]:
        caption = "The share of the variance that each input causes alone, and with its interactions; 95% intervals."
        pictures = {
            "indices": Picture(partial(draw_indices, self), caption, rows=2 + min(len(self.names), MOST_BARS) * 3 // 2)
        }
        if self.second is not None and len(self.names) > 1:
            rows = min(len(self.names) * (len(self.names) - 1) // 2, MOST_BARS)
            pictures["pairs"] = Picture(partial(draw_pairs, self), "The strongest interactions of two inputs.", rows)
        return pictures


def _cells(value: float, error: float, low: float, high: float) -> list[str]:
    return [with_error(value, error), interval_text(low, high, error)]
