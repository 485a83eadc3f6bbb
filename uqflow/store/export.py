"""A store's inputs and outputs as a table, with a row for each finished evaluation, written piece by piece."""

from __future__ import annotations

import csv
import sqlite3
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from typing import IO, Any, NamedTuple

import numpy as np

from .._util.types import Floats, Integers
from ..problem.misfit import Misfit
from ..problem.outputs import OutputLayout
from ..tables.escaping import as_choice_cell, as_text_cell
from .database import parsed
from .models import read_layout
from .reading import stored_models
from .rows import outputs_in, points_at

_LABELS = ("model", "revision", "sampler", "seed", "stream", "replicate", "index", "seconds")
_NUMBERS_AT_ONCE = 2**17


class _Row(NamedTuple):
    """One of the store's, which holds consecutive samples of one model."""

    key: int
    model: int
    stream: int
    replicate: int
    start: int
    size: int
    picoseconds: int
    width: int
    offset: int = 0
    """Where the samples begin in the store's row, if they are only a piece of it."""


class _Stream(NamedTuple):
    sampler: str
    seed: str
    columns: list[int]
    integers: list[int]
    texts: dict[int, list[str]]
    """By column of the table, what its codes stand for."""


class Export:
    """Samples that share a stream, a replicate and an index were evaluated at the same point.

    Each query is finished before anything is written, so that a running writer is never kept waiting.
    """

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self._outputs_in = lru_cache(maxsize=1)(partial(outputs_in, connection))
        self._layout_of = cache(partial(read_layout, connection))
        query = (
            "SELECT rowid, model, stream, replicate, start, count, picoseconds, LENGTH(data) / 8 / count FROM outputs"
        )
        try:
            self._table = np.fromiter(connection.execute(query), dtype=(np.int64, len(_Row._fields) - 1))
        except (TypeError, ValueError):
            raise sqlite3.DatabaseError("the position of some outputs is unreadable") from None
        self.samples = int(self._table[:, _Row._fields.index("size")].sum())
        self.models = {model.key: model for model in stored_models(connection)}
        self._dimensions = dict(connection.execute("SELECT id, dimension FROM models"))
        self.input_names, self._streams = _input_columns(connection)
        widths = {row.model: row.width for row in (_Row(*row.tolist()) for row in self._table)}
        self.output_names, self._output_columns = _output_columns(connection, widths)

    @property
    def is_ascii(self) -> bool:
        texts = [text for stream in self._streams.values() for texts in stream.texts.values() for text in texts]
        models = [model.name for model in self.models.values()]
        return "".join([*self.input_names, *self.output_names, *models, *texts]).isascii()

    def write_csv(self, file: IO[str]) -> int:
        """Returns the number of evaluations written."""
        header = dict.fromkeys(_LABELS)
        for name in map(as_text_cell, [*self.input_names, *self.output_names]):
            while name in header:
                name += "_"
            header[name] = None
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        for row in self._rows():
            name, revision, sampler, seed, stream, replicate, start, seconds = self._labels(row)
            labels = [as_text_cell(name), revision, as_text_cell(sampler), seed, stream, replicate]
            *_, integers, texts = self._streams[row.stream]
            for index, values in enumerate(np.hstack([self._inputs(row), self._outputs(row)]), start=start):
                cells = [value if value == value else "" for value in values.tolist()]
                for column in integers:
                    cells[column] = str(cells[column]).removesuffix(".0")
                for column, choices in texts.items():
                    cells[column] = "" if cells[column] == "" else as_choice_cell(choices[int(cells[column])])
                writer.writerow([*labels, index, seconds, *cells])
        return self.samples

    def write_npz(self, file: IO[bytes]) -> int:
        """One array per label, with `inputs`, `outputs`, `input_names` and `output_names`. Nothing is pickled.

        An input that is text stands as a code in `inputs`, and as itself in the array `inputs/NAME`.
        """
        longest = [max(map(len, texts), default=1) for texts in self._label_texts()]
        kinds = [f"<U{longest[0]}", "<i8", f"<U{longest[1]}", f"<U{longest[2]}", "<i8", "<i8", "<i8", "<f8"]
        with zipfile.ZipFile(file, "w", compresslevel=1) as archive:
            _write_array(archive, "format_version", (), "<i8", [1])
            for column, (label, kind) in enumerate(zip(_LABELS, kinds, strict=True)):
                _write_array(archive, label, (self.samples,), kind, self._label_pieces(column))
            for kind, names, values in [
                ("input", self.input_names, self._inputs),
                ("output", self.output_names, self._outputs),
            ]:
                _write_array(archive, f"{kind}s", (self.samples, len(names)), "<f8", map(values, self._rows()))
                _write_array(archive, f"{kind}_names", (len(names),), np.array(names, dtype=str).dtype.str, [names])
            for column in sorted({column for stream in self._streams.values() for column in stream.texts}):
                texts = [text for stream in self._streams.values() for text in stream.texts.get(column, ())]
                name, kind = f"inputs/{self.input_names[column]}", np.array(texts).dtype.str
                _write_array(archive, name, (self.samples,), kind, self._text_pieces(column))
        return self.samples

    def _rows(self) -> Iterator[_Row]:
        """In pieces that stay small in the table, which may be much wider than the row."""
        most = max(_NUMBERS_AT_ONCE // (len(self.input_names) + len(self.output_names) + 1), 1)
        for row in (_Row(*row.tolist()) for row in self._table):
            for at in range(0, row.size, most):
                yield row._replace(start=row.start + at, size=min(most, row.size - at), offset=at)

    def _labels(self, row: _Row) -> tuple[Any, ...]:
        """Those of its first sample."""
        model, stream = self.models[row.model], self._streams[row.stream]
        position = row.stream, row.replicate, row.start
        return model.name, model.revision, stream.sampler, stream.seed, *position, row.picoseconds / 1e12

    def _label_texts(self) -> list[list[str]]:
        streams = self._streams.values()
        return [[one.name for one in self.models.values()], [s.sampler for s in streams], [s.seed for s in streams]]

    def _label_pieces(self, column: int) -> Iterator[Any]:
        for row in self._rows():
            first = self._labels(row)[column]
            yield first + np.arange(row.size) if _LABELS[column] == "index" else np.full(row.size, first)

    def _text_pieces(self, column: int) -> Iterator[Any]:
        for row in self._rows():
            choices = self._streams[row.stream].texts.get(column)
            codes = self._inputs(row)[:, column]
            yield [choices[int(code)] if choices and code == code else "" for code in codes]

    def _inputs(self, row: _Row) -> Floats:
        """NaN marks a column that does not apply, here and among the outputs."""
        points = points_at(self.connection, row.stream, row.replicate, row.start, row.size)
        points = points[:, : self._dimensions[row.model]]
        values = np.full((row.size, len(self.input_names)), np.nan)
        values[:, self._streams[row.stream].columns[: points.shape[1]]] = points
        return values

    def _outputs(self, row: _Row) -> Floats:
        values = np.full((row.size, len(self.output_names)), np.nan)
        own, layout = self._outputs_in(row.key)[row.offset : row.offset + row.size], self._layout_of(row.model)
        values[:, self._output_columns[row.model][: row.width]] = layout.opened(own) if layout else own
        return values


def _input_columns(connection: sqlite3.Connection) -> tuple[list[str], dict[int, _Stream]]:
    columns: dict[str, int] = {}
    streams, described = {}, {}
    query = "SELECT id, sampler, seed, inputs FROM streams ORDER BY inputs"
    for key, sampler, seed, inputs in connection.execute(query).fetchall():
        if inputs not in described:
            names, kinds = connection.execute("SELECT names, kinds FROM inputs WHERE id = ?", (inputs,)).fetchone()
            own = [columns.setdefault(name, len(columns)) for name in parsed(names)]
            kinds = parsed(kinds or "{}")
            integers = [columns[name] for name in kinds.get("integers", ())]
            described[inputs] = own, integers, {columns[name]: texts for name, texts in kinds.get("texts", {}).items()}
        streams[key] = _Stream(sampler, seed, *described[inputs])
    return list(columns), streams


def _output_columns(connection: sqlite3.Connection, widths: Mapping[int, int]) -> tuple[list[str], dict[int, Integers]]:
    """The table's output names, and each model's columns.

    Outputs go by name. Those that were stored without names take the names of the newest model with as many.
    """
    layouts = {key: read_layout(connection, key) for key in sorted(widths, reverse=True)}
    declared = connection.execute("SELECT id, outputs FROM models WHERE outputs NOT NULL ORDER BY id DESC").fetchall()
    named = [layout for layout in layouts.values() if layout and layout.named]
    named += [
        OutputLayout.plain(widths.get(key, len(parsed(names))), parsed(names))
        for key, names in declared
        if not layouts.get(key) and len(parsed(names)) in (1, widths.get(key, len(parsed(names))))
    ]
    columns: dict[str, int] = {}
    placed = {}
    for key, layout in layouts.items():
        if layout is None or not layout.named:
            alike = (other for other in named if other.size == widths[key])
            layout = next(alike, layout or OutputLayout.plain(widths[key]))
        newest = next((other for other in named if set(other.names) == set(layout.names)), layout)
        placed[key] = np.array([columns.setdefault(label, len(columns)) for label in layout.labels])
        with suppress(Misfit):  # the entries of a field may lie along its axes in another order
            if (positions := layout.positions_in(newest)) is not None:
                placed[key] = np.array([columns[label] for label in newest.labels])[positions]
    return list(columns), placed


def _write_array(archive: zipfile.ZipFile, name: str, shape: Sequence[int], kind: str, pieces: Iterable[Any]) -> None:
    # Computed numbers hardly shrink, and trying would take most of the time.
    archive.compression = zipfile.ZIP_STORED if name in ("inputs", "outputs") else zipfile.ZIP_DEFLATED
    with archive.open(f"{name}.npy", "w", force_zip64=True) as file:
        np.lib.format.write_array_header_1_0(file, {"descr": kind, "fortran_order": False, "shape": shape})
        for piece in pieces:
            file.write(np.asarray(piece, dtype=kind).tobytes())
