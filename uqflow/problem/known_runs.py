"""Runs of a model that were made earlier, at any points."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.checks import listing
from .._util.types import Floats
from ..errors import warn_of
from ..tables.escaping import as_choice_cell, as_text_cell
from ..tables.names import plain_name
from ..tables.reading import read_table
from ..tables.samples import samples_of
from ..tables.table import Table
from .inputs import Inputs
from .layout import InputColumns
from .outputs import OutputLayout
from .returned import Misfit, Part, is_labelled, parts_of

if TYPE_CHECKING:
    from .model import Model

# Columns that number or describe the runs. Any other that is no output may be an input that the problem lacks.
_BOOKKEEPING = re.compile(
    r"|unnamed: \d+|%?(eval|run|case|sample)?[ _]?(id|no|number|index)?|interface|notes?|comments?|remarks?"
)
_EXPORTED = ("model", "revision", "sampler", "seed", "stream", "replicate", "index", "seconds")


@dataclass(frozen=True)
class _Columns:
    """Cells by the name of their column. Those of a file stay in its `table`, which knows how it writes numbers."""

    cells: dict[str, Sequence[Any]]
    table: Table | None = None

    def where(self, row: int, name: str) -> str:
        if self.table is not None:
            return self.table.where(row, self.table.find(name))
        return f"row {row} (counted from 0), column {name!r}"

    def numbers(self, name: str) -> Floats:
        """`(rows, ...)` finite numbers."""
        if self.table is not None:
            return self.table.numbers(self.table.find(name))
        return _numbers(self.cells[name], lambda row: self.where(row, name))


def given_runs(known_runs: Any) -> Any:
    """What a model keeps of its argument. A file is read at once, since the working directory may change."""
    if isinstance(known_runs, str | os.PathLike):
        return read_table(known_runs)
    is_pair = isinstance(known_runs, tuple | list) and len(known_runs) == 2
    if not (is_pair or isinstance(known_runs, Table) or _is_table(known_runs)):
        raise TypeError(
            "known_runs takes (inputs, outputs), or a table with a column for each input and output: a path, a "
            f"DataFrame or a dict of columns; got {known_runs!r:.80}"
        )
    return known_runs


def check(model: Model, inputs: Inputs) -> None:
    """Refuse all that can be refused before the model's outputs have been seen."""
    _read(model, inputs, None, warn=True)


def layout_of(model: Model, inputs: Inputs) -> OutputLayout:
    """That of the model's outputs, as far as its known runs show it."""
    return OutputLayout.of(_read(model, inputs, None)[1])


def arrays(model: Model, inputs: Inputs, layout: OutputLayout) -> tuple[Floats, Floats]:
    """The `(runs, columns)` inputs as the model gets them, and the `(outputs, runs)` outputs in the layout's order."""
    if model.known_runs is None:
        return np.zeros((0, len(inputs._columns[: model.dimension]))), np.zeros((layout.size, 0))
    x, parts = _read(model, inputs, layout)
    y = np.empty((len(x), layout.size))
    with _explained(model):
        layout.fill(parts, y)
    return x, y.T


def _read(
    model: Model, inputs: Inputs, layout: OutputLayout | None, *, warn: bool = False
) -> tuple[Floats, list[Part]]:
    given = model.known_runs
    with _explained(model):
        if isinstance(given, Table) or _is_table(given):
            if isinstance(given, Table):
                given = _runs_in(given, model, inputs, warn=warn)
            columns = _columns(given, inputs, [*(model.outputs or ()), *(layout.names if layout else ())])
            x = _points(columns, inputs, model.dimension)
            parts = _of_columns(columns, _others(columns, inputs), model.outputs, layout)
        else:
            x, parts = _of_pair(given[0], given[1], model, inputs)
        if lengths := {len(part.values) for part in parts} - {len(x)}:
            raise ValueError(f"there are {len(x)} rows of inputs but {lengths.pop()} of outputs; give one for each run")
    return x, parts


@contextmanager
def _explained(model: Model) -> Iterator[None]:
    try:
        yield
    except Misfit as misfit:
        problem = misfit.about("an output")
        raise ValueError(f"the known runs of model '{model.name}' do not match its outputs: {problem}") from None
    except ValueError as error:
        raise ValueError(f"the known runs of model '{model.name}': " + str(error)) from None


def _runs_in(table: Table, model: Model, inputs: Inputs, *, warn: bool) -> Table:
    """A file's rows without a footer. Of a store's export, those of this model without the columns that label them."""
    if table.names[: len(_EXPORTED)] == list(_EXPORTED):
        own = [(number, cells) for number, cells in table.rows if cells[0] == as_text_cell(model.name)]
        if len(revisions := {cells[1] for _, cells in own}) != 1:
            raise ValueError(f"{table.source} holds {len(revisions)} revisions of this model; keep the rows of one")
        blank = [""] * len(_EXPORTED)
        # The export writes a name in a way that no spreadsheet alters, and that no column before it has.
        written = {f"{label}_": label for label in _EXPORTED} | {as_text_cell(name): name for name in inputs._columns}
        names = [written.get(name, name.removeprefix("'")) for name in table.names[len(blank) :]]
        return replace(
            table, names=[*blank, *names], rows=[(row, [*blank, *cells[len(blank) :]]) for row, cells in own]
        )
    numeric = [name for name, coded in zip(inputs._columns, inputs._categorical, strict=True) if not coded]
    if not (columns := [column for name in numeric for column in table.matches(name)]):
        return table
    samples = samples_of(table, columns, by_name=True)
    warn_of(samples.warnings if warn else ())
    return samples.table


def _is_table(data: Any) -> bool:
    is_records = isinstance(data, list) and bool(data) and all(isinstance(row, Mapping) for row in data)
    if is_records and len(data) == 2:  # two dicts may also be the inputs and the outputs
        return bool(data[0].keys() & data[1].keys())
    return is_records or isinstance(data, Mapping) or hasattr(data, "columns") or _is_structured(data)


def _is_structured(data: Any) -> bool:
    return isinstance(data, np.ndarray) and data.dtype.names is not None


def _columns(data: Any, inputs: Inputs, outputs: Sequence[str] = ()) -> _Columns:
    if isinstance(data, Table):
        spelt = {at: name for name in (*inputs._columns, *outputs) for at in data.matches(name)}
        return _Columns({spelt.get(at, data.names[at]): data.cells(at) for at in data.filled}, data)
    if isinstance(data, list):
        names = dict.fromkeys(name for row in data for name in row)
        return _Columns({str(name): [row.get(name) for row in data] for name in names})
    names = data.dtype.names if _is_structured(data) else getattr(data, "columns", data)
    return _Columns({str(name): list(data[name]) if np.iterable(data[name]) else [data[name]] for name in names})


def _others(columns: _Columns, inputs: Inputs) -> list[str]:
    return [name for name in columns.cells if name not in {*inputs.names, *inputs._columns}]


def _points(columns: _Columns, inputs: Inputs, width: int | None) -> Floats:
    """The inputs' matrix. A value that an input cannot take is traced to its row."""
    found: dict[str, Any] = {}
    for slot in inputs._layout.slots:
        names = [slot.name] if slot.name in columns.cells else slot.columns
        for name, column in zip(names, range(slot.start, width or slot.stop), strict=False):
            if name in columns.cells:
                found[name] = _choices(slot, columns.cells[name]) if slot.coded else columns.numbers(name)
            elif math.isnan(inputs._layout.fixed[column]):
                raise ValueError(
                    f"the header row has no column for the input {name!r}, only {listing(columns.cells)}; "
                    "name the columns after the inputs"
                )
    try:
        return inputs._encoded(found, width)
    except ValueError as whole:
        for row in range(min(map(len, found.values()))):
            try:
                inputs._encoded({name: cells[row : row + 1] for name, cells in found.items()}, width)
            except ValueError as error:
                name = next((name for name in found if f"'{name}'" in str(error)), next(iter(found)))
                raise ValueError(f"in {columns.where(row, name)}, {error}") from None
        raise whole from None


def _choices(slot: InputColumns, cells: Sequence[Any]) -> list[Any]:
    """Without the apostrophe that keeps a spreadsheet from taking one for a formula."""
    assert slot.choice is not None
    written = {as_choice_cell(label): label for label in slot.choice._labels}
    return [written.get(cell, cell) if isinstance(cell, str) else cell for cell in cells]


def _of_columns(
    columns: _Columns, others: Sequence[str], declared: Sequence[str] | None, layout: OutputLayout | None
) -> list[Part]:
    """The outputs in a table. A field is one column of arrays, or columns such as "voltage[0]", "voltage[1]", ..."""
    names = layout.names if layout is not None and layout.named else declared
    by_output: dict[str, list[str]] = {}
    for column in others:
        output = column if column in (names or ()) else re.sub(r"\[[\d, ]+\]$", "", column)
        if output in (names or ()) or not _BOOKKEEPING.fullmatch(plain_name(column)):
            by_output.setdefault(output, []).append(column)
    if not by_output:
        raise ValueError(f"the columns {listing(columns.cells)} hold no output; add a column for each")
    if names and (unknown := [found[0] for output, found in by_output.items() if output not in names]):
        raise ValueError(
            f"{columns.where(0, unknown[0])} is neither an input nor one of the outputs ({listing(names)}); rename "
            "that column, or drop it if the runs do not depend on it"
        )
    if lacking := [name for name in names or () if name not in by_output]:
        raise ValueError(f"the header row has no column for the output {lacking[0]!r}; add one")
    parts = [_joined(output, found, columns, layout) for output, found in by_output.items()]
    if layout is not None and not layout.named and sum(part.values[0].size for part in parts) != layout.size:
        raise ValueError(
            f"the model returns {layout.size} value{'s' * (layout.size > 1)}, but beside the inputs the header row has "
            f"the columns {listing(by_output)}; drop those that are no outputs, if the runs do not depend on them"
        )
    if all(re.fullmatch(r"y\d+", output) for output in by_output) and not names:
        parts.sort(key=lambda part: int(str(part.name)[1:]))
    return parts


def _joined(output: str, found: list[str], columns: _Columns, layout: OutputLayout | None) -> Part:
    if found == [output]:
        return Part(output, columns.numbers(output))
    in_order = sorted(found, key=lambda column: [int(at) for at in re.findall(r"\d+", column[len(output) :])])
    values = np.column_stack([columns.numbers(column) for column in in_order])
    own = layout and (layout[output] if layout.named else layout.outputs[0])
    return Part(output, values.reshape(-1, *own.shape) if own and own.size == len(found) else values)


def _of_pair(points: Any, outputs: Any, model: Model, inputs: Inputs) -> tuple[Floats, list[Part]]:
    if hasattr(outputs, "iloc"):
        same_rows = hasattr(points, "iloc") and points.index.is_unique and set(points.index) == set(outputs.index)
        outputs = (outputs.loc[points.index] if same_rows else outputs).reset_index(drop=True)
    columns = _columns(points, inputs) if _is_table(points) else _of_rows(points, inputs, model.dimension)
    for name in _others(columns, inputs):
        if not _BOOKKEEPING.fullmatch(plain_name(name)):
            raise ValueError(
                f"{columns.where(0, name)} is not among the inputs ({listing(inputs.names)}); rename that column, or "
                "drop it if the runs do not depend on it"
            )
    x = _points(columns, inputs, model.dimension)
    if _is_table(outputs):
        table = _columns(outputs, inputs)
        for name in model.outputs if model.outputs and table.cells.keys() >= set(model.outputs) else table.cells:
            table.numbers(name)
    elif not is_labelled(outputs) or hasattr(outputs, "iloc"):
        outputs = _numbers(list(outputs), lambda row: f"row {row} (counted from 0) of the outputs")
        if len(outputs) != len(x):
            return x, [Part(None, outputs)]
    parts = parts_of(outputs, model.outputs, rows=len(x))
    for part in parts:
        _numbers(part.values, f"row {{}} (counted from 0) of the output {part.name!r}".format)
    return x, parts


def _of_rows(points: Any, inputs: Inputs, width: int | None) -> _Columns:
    """Rows without names hold all the inputs in their order, or all but the constants."""
    rows, every = np.array(points, dtype=object), inputs._columns[:width]
    rows = rows[:, None] if rows.ndim == 1 else rows
    for names in (every, [name for name in every if name in inputs._coordinates]):
        if rows.shape[1:] == (len(names),):
            return _Columns(dict(zip(names, rows.T.tolist(), strict=True)))
    raise ValueError(
        f"the inputs have the shape {rows.shape}; give a row for each run, with a column for each of {listing(every)}"
    )


def _numbers(cells: Any, where: Callable[[int], str]) -> Floats:
    rows: list[Floats] = []
    for row, cell in enumerate(cells):
        try:
            values = np.asarray(cell, dtype=float)
        except (TypeError, ValueError):
            values = np.array([_number_or_nan(entry) for entry in cell] if np.ndim(np.array(cell, object)) else np.nan)
        if not np.isfinite(values).all():
            at = int(np.argmin(np.isfinite(values)))
            entry = np.array(cell, dtype=object).flat[at]
            column = f", column {at}," * (values.size > 1)
            raise ValueError(f"{where(row)}{column} holds {entry!r}, not a finite number; correct it, or drop that run")
        if rows and values.shape != rows[0].shape:
            raise ValueError(f"{where(row)} has the shape {values.shape}, not {rows[0].shape}; drop that run")
        rows.append(values)
    if not rows:
        raise ValueError("there are no rows; leave out known_runs=")
    return np.array(rows)


def _number_or_nan(entry: Any) -> float:
    try:
        return float(entry)
    except (TypeError, ValueError):
        return math.nan
