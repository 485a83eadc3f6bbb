"""Runs of a model that were made earlier, at any points."""

from __future__ import annotations

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.checks import listing, refuse_unit
from .._util.frames import columns_of
from .._util.types import Floats
from ..errors import warn_of
from ..tables.escaping import as_choice_cell, as_text_cell
from ..tables.names import plain_name
from ..tables.reading import read_table
from ..tables.samples import samples_of
from ..tables.table import Table
from .inputs import Inputs
from .layout import InputColumns
from .misfit import Misfit
from .outputs import OutputLayout
from .returned import Part, is_labelled, parts_of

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

    def numbers(self, name: str, *, gaps: bool = False) -> Floats:
        """`(rows, ...)` finite numbers, but for any `gaps` that all rows have."""
        if self.table is not None:
            return self.table.numbers(self.table.find(name))
        return _numbers(self.cells[name], lambda row: self.where(row, name), gaps=gaps)


def given_runs(known_runs: Any) -> Any:
    """What a model keeps of its argument. A file is read at once, since the working directory may change."""
    if isinstance(known_runs, str | os.PathLike):
        return _of_archive(known_runs) if os.fspath(known_runs).lower().endswith(".npz") else read_table(known_runs)
    is_pair = isinstance(known_runs, tuple | list) and len(known_runs) == 2
    if not (is_pair or isinstance(known_runs, Table) or _is_table(known_runs)):
        raise TypeError(
            "known_runs takes (inputs, outputs), or a table with a column for each input and output: a path, a "
            f"DataFrame or a dict of columns; got {known_runs!r:.80}"
        )
    return known_runs


def _of_archive(path: Any) -> dict[str, Any]:
    """The columns of an export, or an array for each input and output."""
    with np.load(os.path.expanduser(path)) as archive:
        arrays = dict(archive)
    if "format_version" not in arrays:
        return arrays
    columns = {label: arrays[label] for label in _EXPORTED}
    for kind in "input", "output":
        for name, values in zip(arrays[f"{kind}_names"].tolist(), arrays[f"{kind}s"].T, strict=True):
            columns[name + "_" * (name in _EXPORTED)] = arrays.get(f"{kind}s/{name}", values)
    return columns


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
        layout.close(y)
        if np.isnan(y).any():
            raise ValueError(f"none has a value for {layout.label(int(np.isnan(y).any(axis=0).argmax()))}; add it")
    return x, y.T


def _read(
    model: Model, inputs: Inputs, layout: OutputLayout | None, *, warn: bool = False
) -> tuple[Floats, list[Part]]:
    given = model.known_runs
    with _explained(model):
        if isinstance(given, Table) or _is_table(given):
            given = _runs_in(given, model, inputs, warn=warn) if isinstance(given, Table) else _own_rows(given, model)
            columns = _columns(given, inputs, [*(model.outputs or ()), *(layout.names if layout else ())])
            x = _points(columns, inputs, model.dimension)
            parts = _of_columns(columns, _others(columns, inputs), model, layout, warn=warn != (not model.outputs))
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
    if not any(table.names):
        raise ValueError(
            f"{table.source} has no header; add a first row with the names of the columns, which are "
            f"{listing(inputs._coordinates)} and each output"
        )
    if table.names[: len(_EXPORTED)] == list(_EXPORTED):
        own = [table.rows[at] for at in _of_model(table.cells(0), table.cells(1), model, table.source)]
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


def _of_model(names: Sequence[str], revisions: Sequence[Any], model: Model, source: str) -> list[int]:
    """The rows of an export that are this model's. If it has just one model, that may have had another name."""
    present = list(dict.fromkeys(names))
    own = [at for at, name in enumerate(names) if name in (model.name, as_text_cell(model.name)) or len(present) == 1]
    if not own:
        raise ValueError(f"{source} holds runs of {listing(present)}; give the model one of these as its name=")
    if len(found := {revisions[at] for at in own}) > 1:
        raise ValueError(f"{source} holds {len(found)} revisions of this model; keep the rows of one")
    return own


def _own_rows(data: Any, model: Model) -> Any:
    """The same for an export that has been read into memory. Any other table stays as it is."""
    cells = _in_memory(data)
    if list(cells)[: len(_EXPORTED)] != list(_EXPORTED):
        return data
    rows = _of_model(cells["model"], cells["revision"], model, "the table")
    written = {f"{label}_": label for label in _EXPORTED}
    own = {
        written.get(name, name): [column[at] for at in rows] for name, column in list(cells.items())[len(_EXPORTED) :]
    }
    return {name: column for name, column in own.items() if any(cell == cell and cell is not None for cell in column)}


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
    return _Columns(_in_memory(data))


def _in_memory(data: Any) -> dict[str, Sequence[Any]]:
    if isinstance(data, list):
        names = dict.fromkeys(name for row in data for name in row)
        return {str(name): [row.get(name) for row in data] for name in names}
    data = columns_of(data) or data
    names = data.dtype.names if _is_structured(data) else getattr(data, "columns", data)
    for name in names:
        refuse_unit(f"the column {name!r}", data[name])
    return {str(name): list(data[name]) if np.iterable(data[name]) else [data[name]] for name in names}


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
    columns: _Columns, others: Sequence[str], model: Model, layout: OutputLayout | None, *, warn: bool
) -> list[Part]:
    """The outputs in a table. A field is one column of arrays, or columns such as "voltage[0]", "voltage[1]", ..."""
    names = layout.names if layout is not None and layout.named else model.outputs
    by_output: dict[str, list[str]] = {}
    for column in others:
        output = column if column in (names or ()) else re.sub(r"\[[\d, ]+\]$", "", column)
        if output in (names or ()) or not _BOOKKEEPING.fullmatch(plain_name(column)):
            by_output.setdefault(output, []).append(column)
    if not by_output:
        raise ValueError(f"the columns {listing(columns.cells)} hold no output; add a column for each")
    unknown = [output for output in by_output if names and output not in names]
    if lacking := [name for name in names or () if name not in by_output]:
        other = (
            f", or rename {columns.where(0, by_output[unknown[0]][0])}, which is neither an input nor an output"
            if unknown
            else ""
        )
        raise ValueError(f"the header row has no column for the output {lacking[0]!r}; add one{other}")
    warn_of(
        [
            f"the known runs of model '{model.name}' also have {listing(unknown)}, which is neither an input nor an "
            "output here, and is left out. If the runs depend on it, make it an input; if not, drop that column"
        ]
        * (warn and bool(unknown))
    )
    by_output = {output: found for output, found in by_output.items() if output not in unknown}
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
        return Part(output, columns.numbers(output, gaps=True))
    in_order = sorted(found, key=lambda column: [int(at) for at in re.findall(r"\d+", column[len(output) :])])
    values = np.column_stack([columns.numbers(column) for column in in_order])
    own = layout and (layout[output] if layout.named else layout.outputs[0])
    if own and own.gaps and len(found) == np.count_nonzero(~own.undefined):
        whole = np.full((len(values), own.size), np.nan)
        whole[:, ~own.undefined] = values
        return Part(output, whole.reshape(-1, *own.shape))
    return Part(output, values.reshape(-1, *own.shape) if own and own.size == len(found) else values)


def _of_pair(points: Any, outputs: Any, model: Model, inputs: Inputs) -> tuple[Floats, list[Part]]:
    points = inputs._layout.named(points)
    for name, given in ("the inputs", points), ("an output", outputs):
        refuse_unit(name, given)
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
            table.numbers(name, gaps=True)
    elif not is_labelled(outputs) or hasattr(outputs, "iloc"):
        outputs = _numbers(list(outputs), lambda row: f"row {row} (counted from 0) of the outputs", gaps=True)
        if len(outputs) != len(x):
            return x, [Part(None, outputs)]
    parts = parts_of(outputs, model.outputs, rows=len(x))
    for part in parts:
        _numbers(part.values, f"row {{}} (counted from 0) of the output {part.name!r}".format, gaps=True)
    return x, parts


def _of_rows(points: Any, inputs: Inputs, width: int | None) -> _Columns:
    """Rows without names hold all the inputs in their order, or all but the constants."""
    rows, every = points if type(points) is np.ndarray else np.array(points, dtype=object), inputs._columns[:width]
    rows = rows[:, None] if rows.ndim == 1 else rows
    for names in (every, [name for name in every if name in inputs._coordinates]):
        if rows.shape[1:] == (len(names),):
            return _Columns(
                {
                    name: np.array(cells, dtype=object).tolist()
                    for name, cells in inputs._layout.of_rows(names, rows).items()
                }
            )
    raise ValueError(
        f"the inputs have the shape {rows.shape}; give a row for each run, with a column for each of {listing(every)}"
    )


def _numbers(cells: Any, where: Callable[[int], str], *, gaps: bool = False) -> Floats:
    if gaps:
        with suppress(TypeError, ValueError):
            whole = np.asarray(cells, dtype=float)
            defined = ~np.isnan(whole).all(axis=0)
            if whole.ndim > 1 and len(whole) > 1 and defined.any() and np.isfinite(whole[:, defined]).all():
                return whole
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
