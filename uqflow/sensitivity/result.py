"""What `sobol_indices` returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import schema
from .._util.json import LONGEST_LIST, plain, saved_as
from .._util.types import Floats
from ..errors import Failure, option
from ..inference.estimate import Estimate
from ..problem.outputs import Output, OutputLayout
from ..reporting.axes import MOST_OUTPUTS_DRAWN, Gallery, Picture, undrawn_note
from ..reporting.document import Document
from ..reporting.outputs import entry_of, shape_of, shown_outputs
from ..reporting.reportable import Reportable
from . import plots, text
from .formulas import Formula
from .table import IndexTable

_BY_ENTRY = ("first", "total", "second", "first_stderr", "total_stderr", "second_stderr")
_OF_PAIRS = ("pair_total", "pair_total_stderr")
_OF_ENTRY = ("reliable", "variance", "unexplained")


@saved_as(schema.SobolIndicesForm)
@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SobolIndices(Reportable, kind="sobol_indices"):
    """The indices of the inputs or groups in `names`.

    `first`, `total`, `first_stderr` and `total_stderr` are `(names,)`. `second` and `second_stderr`, if asked for, are
    symmetric `(names, names)` with a zero diagonal. An array of outputs adds its axes, also to `reliable`, `variance`
    and `unexplained`, and several named outputs add one flat axis. `indices[name]` has one output's, and `overall`
    those of whole arrays.

    Pick-freeze sampling also gives `pair_total` at no further cost: the `(names, names)` total index of each two
    together. What it falls short of their two totals is the share of all interactions that involve both.

    Where `reliable` is false, the runs did not resolve the output, and its standard errors span the whole range.
    `unexplained` is the share of the variance that the surrogate misses. `samples` counts those of each model in use,
    and `evaluations` all runs. `method`, `cost`, `failures`, `warnings`, `converged` and `seed` describe the study.

    Its kinds of `plot` are "indices" and, where it has them, "pairs" and "curve".
    """

    names: tuple[str, ...]
    layout: OutputLayout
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
    by_output: dict[str, Any] | None = None
    """The arrays of `overall`, if some output is an array."""
    pair_total: Floats | None = None
    pair_total_stderr: Floats | None = None

    @classmethod
    def of(
        cls, table: IndexTable, names: tuple[str, ...], formula: Formula, *, notices: Sequence[str] = (), **record: Any
    ) -> SobolIndices:
        has_field = table.layout.size > len(table.layout.outputs)
        by_output = _arrays(table.overall(), formula) if has_field else None
        record["warnings"] = list(dict.fromkeys([*record["warnings"], *notices]))
        record |= {name: _shaped(record[name], shape_of(table.layout)) for name in _OF_PAIRS if name in record}
        return cls(names=names, layout=table.layout, by_output=by_output, **_arrays(table, formula), **record)

    @property
    def outputs(self) -> tuple[str, ...]:
        """A label for each entry of the outputs."""
        return self.layout.labels

    @cached_property
    def overall(self) -> SobolIndices:
        """With each array as one output, whose indices are those of its entries, weighted by their variances."""
        if self.by_output is None:
            return self
        layout = OutputLayout.plain(len(self.layout.outputs), self.layout.names)
        whole = replace(self, pair_total=None, pair_total_stderr=None)
        return replace(whole, layout=layout, by_output=None, **self.by_output)

    def __getitem__(self, name: str) -> SobolIndices:
        """The indices of one named output, in that output's shape."""
        return self._part(self.layout[name])

    def interval(self, confidence: float = 0.95, *, kind: str = "first") -> tuple[Floats, Floats]:
        """The `(low, high)` confidence intervals of the "first", "total", "second" or "pair_total" indices."""
        if kind not in ("first", "total", "second", "pair_total"):
            raise ValueError(f"kind must be 'first', 'total', 'second' or 'pair_total', got {kind!r}")
        if kind == "pair_total" and self.pair_total is None:
            raise ValueError(
                "there are no totals of pairs; they take method='improved', and groups that do not overlap"
            )
        if (value := getattr(self, kind)) is None:
            raise ValueError("there are no second-order indices; ask for them with " + option("second_order", True))
        limits = (0.0, 1.0) if self.method == "surrogate" else None
        estimate = Estimate(value, getattr(self, f"{kind}_stderr"), self.freedom, None, limits=limits)
        low, high = estimate.interval(confidence)
        return np.where(self.reliable, low, 0), np.where(self.reliable, high, 1)

    def _part(self, output: Output) -> SobolIndices:
        """Of an output, or of one entry."""
        layout = OutputLayout((replace(output, start=0),), named=self.layout.named or output.size < self.layout.size)
        arrays = self._sliced(output.slice, shape_of(layout))
        by_output = None
        if output.size > 1 and self.by_output:
            position = self.layout.names.index(output.name)
            by_output = self.overall._sliced(slice(position, position + 1), ())
        return replace(self, layout=layout, by_output=by_output, **arrays)

    def _sliced(self, entries: slice, shape: tuple[int, ...]) -> dict[str, Any]:
        def own(values: Any) -> Any:
            leading = np.shape(values)[: np.ndim(values) - len(shape_of(self.layout))]
            return _shaped(np.reshape(values, (*leading, -1))[..., entries], shape)

        arrays = {name: getattr(self, name) for name in _BY_ENTRY + _OF_ENTRY + _OF_PAIRS}
        return {name: None if values is None else own(values) for name, values in arrays.items()}

    def _column(self, kind: str) -> Floats:
        """The values, the standard errors and the two ends of the intervals."""
        return np.array([getattr(self, kind), getattr(self, f"{kind}_stderr"), *self.interval(kind=kind)])

    @property
    def _ranking(self) -> list[int]:
        return np.argsort(-self.overall.total, kind="stable").tolist()

    @property
    def _title(self) -> str:
        return "Sobol' indices"

    def _document(self) -> Document:
        return text.document(self)

    def _answer(self) -> list[str]:
        return text.answer(self)

    def _pictures(self) -> dict[str, Picture]:
        return self._pictures_of(None)[0]

    def _pictures_of(self, output: int | str | None) -> tuple[dict[str, Picture], int]:
        named = {one.name: one for one in (*shown_outputs(self.layout), *self.layout.outputs)}
        if output is None or output in named:
            return self._pictures_for(named[str(output)] if output else next(iter(named.values()))), 0
        return self._pictures_for(entry_of(self.layout, self._output_index(output))), 0

    def _pictures_for(self, output: Output) -> dict[str, Picture]:
        return plots.pictures(self._part(output), named=self.layout.named or output.size < self.layout.size)

    def _gallery(self) -> list[Gallery]:
        outputs = shown_outputs(self.layout)
        pictures = [(one, 0) for output in outputs[:MOST_OUTPUTS_DRAWN] for one in self._pictures_for(output).values()]
        return [Gallery("Plots", pictures, undrawn_note(len(outputs)))]

    def _derived(self) -> dict[str, Any]:
        return {"outputs": self.outputs} if self.layout.size <= LONGEST_LIST else {}

    @classmethod
    def _migrated(cls, data: dict[str, Any], version: int) -> dict[str, Any]:
        """The first format had only a name for each output."""
        if "layout" in data:
            return data
        return data | {"layout": plain(as_numbers(data["outputs"]))}


def as_numbers(labels: Sequence[str]) -> OutputLayout:
    """The layout in which each entry is an output of its own."""
    return OutputLayout.plain(len(labels), None if list(labels) == ["y0"] else labels)


def _arrays(table: IndexTable, formula: Formula) -> dict[str, Any]:
    k, (i, j) = len(formula.sets), formula.pairs
    arrays: dict[str, Any] = {name: getattr(table, name) for name in _OF_ENTRY}
    for suffix, rows in (("", table.value), ("_stderr", table.stderr)):
        second = None
        if formula.second_order:
            second = np.zeros((k, k, table.layout.size))
            second[i, j] = second[j, i] = rows[2 * k :]
        arrays |= {f"first{suffix}": rows[:k], f"total{suffix}": rows[k : 2 * k], f"second{suffix}": second}
    return {name: None if own is None else _shaped(own, shape_of(table.layout)) for name, own in arrays.items()}


def _shaped(values: Floats, shape: tuple[int, ...]) -> Any:
    """With this shape in place of the last axis. A lone number becomes a Python one."""
    shaped = values.reshape((*values.shape[:-1], *shape))
    return shaped if shaped.ndim else shaped.item()
