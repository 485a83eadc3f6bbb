"""A store's inputs and outputs as a table, with a row for each finished evaluation."""

from __future__ import annotations

import csv
import re
import sqlite3
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any

import numpy as np

from .._util.types import Floats
from .database import decode, parsed
from .reading import stored_models
from .rows import points_at

_LABELS = ("model", "revision", "sampler", "seed", "stream", "replicate", "index", "seconds")
_ROWS_AT_ONCE = 256
_MONTHS = "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sept?|oct(ober)?|(sept|nov|dec)(ember)?"
_NOT_TEXT = re.compile(rf"true|false|({_MONTHS})[-/., ]*\d[-/., \d]*", re.IGNORECASE)


@dataclass(frozen=True)
class _Chunk:
    """Consecutive samples of one model. `labels` are those of the first; NaN marks a column that does not apply."""

    labels: tuple[Any, ...]
    values: Floats


class Export:
    """Samples that share a stream, a replicate and an index were evaluated at the same point."""

    def __init__(self, connection: sqlite3.Connection) -> None:
        self.connection = connection
        self.models = {model.key: model for model in stored_models(connection)}
        self._last = connection.execute("SELECT MAX(rowid) FROM outputs").fetchone()[0] or 0
        used = "SELECT id, names FROM inputs WHERE id IN (SELECT inputs FROM streams) ORDER BY id"
        inputs = {key: parsed(names) for key, names in connection.execute(used)}
        self.input_names = list(dict.fromkeys(name for names in inputs.values() for name in names))
        self._columns = {key: [self.input_names.index(name) for name in names] for key, names in inputs.items()}
        width = connection.execute("SELECT MAX(LENGTH(data) / 8 / count) FROM outputs").fetchone()[0] or 0
        declared = [
            parsed(names)
            for (names,) in connection.execute("SELECT outputs FROM models WHERE outputs NOT NULL ORDER BY id")
        ]
        self.output_names = next(
            (names for names in declared[::-1] if len(names) == width), [f"y{i}" for i in range(width)]
        )

    def write_csv(self, file: IO[str]) -> int:
        """Returns the number of evaluations written."""
        header: list[str] = list(_LABELS)
        for name in map(as_text_cell, [*self.input_names, *self.output_names]):
            while name in header:
                name += "_"
            header.append(name)
        writer, total = csv.writer(file, lineterminator="\n"), 0
        writer.writerow(header)
        for chunk in self._chunks():
            name, revision, sampler, seed, stream, replicate, start, seconds = chunk.labels
            labels = [as_text_cell(name), revision, as_text_cell(sampler), seed, stream, replicate]
            for index, row in enumerate(chunk.values.tolist(), start=start):
                writer.writerow([*labels, index, seconds, *(value if value == value else "" for value in row)])
            total += len(chunk.values)
        return total

    def write_npz(self, file: IO[bytes]) -> int:
        """One array per label, with `inputs`, `outputs`, `input_names` and `output_names`. Nothing is pickled."""
        chunks, split = list(self._chunks()), len(self.input_names)
        counts = np.array([len(chunk.values) for chunk in chunks], dtype=int)
        values = np.concatenate([np.zeros((0, split + len(self.output_names))), *(chunk.values for chunk in chunks)])
        arrays: dict[str, Any] = {
            label: np.repeat([chunk.labels[column] for chunk in chunks], counts) for column, label in enumerate(_LABELS)
        }
        arrays["index"] += np.arange(len(values)) - np.repeat(np.cumsum(counts) - counts, counts)
        arrays |= {"inputs": values[:, :split], "outputs": values[:, split:]}
        arrays |= {
            "input_names": np.array(self.input_names, dtype=str),
            "output_names": np.array(self.output_names, dtype=str),
        }
        np.savez_compressed(file, format_version=1, **arrays)
        return len(values)

    def _chunks(self) -> Iterator[_Chunk]:
        # Short queries, each finished before the next, so that a running writer is never kept waiting.
        query = (
            "SELECT o.model, s.sampler, s.seed, o.stream, o.replicate, o.start, o.count, o.picoseconds, o.crc, o.data, "
            "s.inputs, m.dimension FROM outputs o JOIN streams s ON s.id = o.stream "
            "JOIN models m ON m.id = o.model WHERE o.rowid > ? AND o.rowid <= ? ORDER BY o.rowid"
        )
        for first in range(0, self._last, _ROWS_AT_ONCE):
            for row in self.connection.execute(query, (first, min(first + _ROWS_AT_ONCE, self._last))).fetchall():
                key, sampler, seed, stream, replicate, start, count, picoseconds, crc, data, inputs, reads = row
                if key not in self.models:
                    continue
                outputs, points = (
                    decode([(crc, data)], count),
                    points_at(self.connection, stream, replicate, start, count)[:, :reads],
                )
                values = np.full((count, len(self.input_names) + len(self.output_names)), np.nan)
                values[:, self._columns[inputs][: points.shape[1]]] = points
                values[:, len(self.input_names) : len(self.input_names) + outputs.shape[1]] = outputs
                model = self.models[key]
                yield _Chunk(
                    (model.name, model.revision, sampler, seed, stream, replicate, start, picoseconds / 1e12), values
                )


def as_text_cell(name: str) -> str:
    """Put an apostrophe before a name that a spreadsheet would take for a formula, number, date or truth value."""
    name = "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in name)
    name = re.sub(r";(?=[\s\"]*[=+@-])", ";'", name)  # in many countries a semicolon starts a new cell
    plain = (name[:1].isalpha() or name[:1] == "_") and not _NOT_TEXT.fullmatch(name.strip())
    return name if plain else f"'{name}"
