"""Where each named input lies in the matrix of floats that travels to workers and into stores."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._util.checks import refuse_unit
from .._util.frames import by_name
from .._util.types import Floats
from .choice import Choice, Constant


class InputColumns(NamedTuple):
    """One input, from the column `start` on. `choice` lists what a choice or a constant can be."""

    name: str
    start: int
    shape: tuple[int, ...]
    integer: bool
    choice: Choice | None

    @property
    def stop(self) -> int:
        return self.start + math.prod(self.shape)

    @property
    def columns(self) -> list[str]:
        if self.stop == self.start + 1:
            return [self.name]
        return [f"{self.name}[{','.join(map(str, index))}]" for index in np.ndindex(self.shape)]

    @property
    def coded(self) -> bool:
        """Whether its column holds positions in the choice's values."""
        return self.choice is not None and not self.choice._numeric

    def positions(self, codes: Floats) -> NDArray[np.intp]:
        assert self.choice is not None
        order = np.argsort(self.choice._codes)
        positions = order[np.minimum(np.searchsorted(self.choice._codes[order], codes), len(order) - 1)]
        for code in codes[self.choice._codes[positions] != codes][:1]:
            raise ValueError(f"input '{self.name}' cannot be {code:g}; it is one of {list(self.choice._labels)}")
        return positions

    def values(self, x: Floats) -> NDArray[Any]:
        """What the `(n, k)` matrix holds for this input: `(n, *shape)`, or fewer elements if it is cut short."""
        block = x[:, self.start : self.stop]
        if self.choice is not None:
            return _as_array(self.choice.values)[self.positions(block[:, 0])]
        shaped = block.reshape(len(x), *self.shape) if x.shape[1] >= self.stop else block
        return shaped.astype(np.int64 if self.integer and (shaped == np.rint(shaped)).all() else float)


@dataclass(frozen=True, eq=False)
class InputLayout:
    """The inputs in order. `fixed` has a number for each column: a constant's, or NaN where the sampler decides.

    A matrix may have only the leading columns, as it has for a model with `dimension=`.
    """

    slots: tuple[InputColumns, ...]
    fixed: Floats

    @cached_property
    def columns(self) -> tuple[str, ...]:
        return tuple(column for slot in self.slots for column in slot.columns)

    @cached_property
    def random(self) -> NDArray[np.intp]:
        """The column of each of the sampler's coordinates."""
        return np.flatnonzero(np.isnan(self.fixed))

    def with_constants(self, values: Floats) -> Floats:
        """From the values of the first k coordinates, all columns before that of the next."""
        count = values.shape[1]
        if len(self.random) == len(self.fixed):
            return values
        x = np.tile(self.fixed[: self.random[count] if count < len(self.random) else None], (len(values), 1))
        x[:, self.random[:count]] = values
        return x

    def keywords(self, x: Floats) -> dict[str, Any]:
        """The arguments of a model, for one row, or as arrays over the rows of a matrix. Constants stay single."""
        if x.ndim == 1:
            return next(self.each(x[None]))
        return {
            slot.name: slot.choice.values[0] if isinstance(slot.choice, Constant) else slot.values(x)
            for slot in self._within(x.shape[1])
        }

    def each(self, x: Floats) -> Iterator[dict[str, Any]]:
        """The arguments of a model for each row in turn, which is much quicker than asking row by row."""
        slots = self._within(x.shape[1])
        names = [slot.name for slot in slots]
        columns = [self._one_by_one(slot, x) for slot in slots]
        return (dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True))

    def decoded(self, x: Floats) -> dict[str, NDArray[Any]]:
        """The columns of a table, by name: floats, integers, or text for what is not a number."""
        table: dict[str, NDArray[Any]] = {}
        for slot in self._within(x.shape[1]):
            if slot.choice is not None and slot.coded:
                values = np.array(slot.choice._labels)[slot.positions(x[:, slot.start])]
            else:
                values = slot._replace(choice=None).values(x)
            flat = values.reshape(len(x), min(slot.stop, x.shape[1]) - slot.start)
            table.update(zip(slot.columns, flat.T, strict=False))
        return table

    def encoded(self, table: Any, width: int | None = None) -> Floats:
        """The `(n, width)` matrix of what a user holds: columns or records by name, or rows in the inputs' order.

        A vector may come whole or by element. Constants may be left out, and other names are passed over.
        """
        columns = self._by_name(table, len(self.fixed[:width]))
        found: list[Floats] = []
        for slot in self._within(len(self.fixed[:width])):
            names = slot.columns[: None if width is None else width - slot.start]
            if slot.shape and slot.name in columns:
                whole = _numbers(slot.name, list(columns[slot.name]))
                if whole.size % len(names) or (whole.ndim > 1 and whole.shape[-1] not in (len(names), slot.shape[-1])):
                    raise ValueError(f"input '{slot.name}' has the shape {slot.shape}, but {whole.shape} was given")
                columns |= zip(names, whole.reshape(-1, len(names)).T, strict=True)
            found += [self._encoded_column(slot, name, len(found) + k, columns) for k, name in enumerate(names)]
        if len(lengths := {len(column) for column in found} - {1}) > 1:
            raise ValueError(
                f"the inputs' columns differ in length ({sorted(lengths)}); give each a value in every row"
            )
        return np.column_stack(np.broadcast_arrays(*found))

    def _encoded_column(self, slot: InputColumns, name: str, column: int, columns: Mapping[str, Any]) -> Floats:
        fixed = self.fixed[column]
        if name not in columns:
            if np.isnan(fixed):
                raise ValueError(
                    f"there are no values for the input '{name}'; the names given are {list(columns)[:20]}"
                )
            return np.array([fixed])
        entries = columns[name]
        if slot.choice is not None and slot.coded:
            entries = entries if isinstance(entries, list) or np.ndim(entries) else [entries]
            return np.array([_code(slot.name, slot.choice, entry) for entry in entries], dtype=float)
        values = np.atleast_1d(_numbers(name, entries))
        if values.ndim > 1:
            raise ValueError(f"input '{name}' is one number, but each row gives it {values[0].size}")
        if slot.choice is None:
            return values
        # A table may hold fewer digits than the value has.
        nearest = slot.choice._codes[np.abs(np.nan_to_num(values)[:, None] - slot.choice._codes).argmin(axis=1)]
        return slot.choice._codes[slot.positions(np.where(np.isclose(values, nearest, 1e-6, 0), nearest, values))]

    def named(self, table: Any) -> Any:
        """As a dict, if it holds inputs by their names in any other way than by keys."""
        return by_name(table, {*self.columns, *(slot.name for slot in self.slots)})

    def of_rows(self, names: Sequence[str], rows: NDArray[Any]) -> dict[str, Any]:
        """An array of floats is as `Inputs.transform` gives them, with the positions of a choice's values."""
        columns = dict(zip(names, rows.T, strict=True))
        for slot in (slot for slot in self.slots if slot.coded and slot.name in columns and rows.dtype.kind == "f"):
            if slot.choice and np.isin(columns[slot.name], slot.choice._codes).all():
                columns[slot.name] = [slot.choice.values[at] for at in slot.positions(columns[slot.name])]
        return columns

    def _by_name(self, table: Any, width: int) -> dict[str, Any]:
        refuse_unit("an input", table := self.named(table))
        if hasattr(table, "keys"):
            return {str(name): table[name] for name in table.keys()}  # noqa: SIM118 (a Series iterates over values)
        if getattr(getattr(table, "dtype", None), "names", None):
            return {name: table[name] for name in table.dtype.names}
        if isinstance(table, Sequence) and table and all(hasattr(row, "keys") for row in table):
            shared = [name for name in table[0].keys() if all(name in row for row in table)]  # noqa: SIM118
            return {str(name): [row[name] for row in table] for name in shared}
        rows = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
        random = [self.columns[column] for column in self.random if column < width]
        if rows.ndim < 2:
            rows = rows.reshape(1, -1) if rows.size == width or len(random) > 1 else rows.reshape(-1, 1)
        for names in (self.columns[:width], random):
            if rows.shape[1:] == (len(names),):
                return self.of_rows(names, rows)
        raise ValueError(
            f"expected rows of {width} inputs ({', '.join(self.columns[:width]):.200}), got the shape {rows.shape}; "
            "give them in that order, or as a dict or a table by name"
        )

    def _within(self, width: int) -> Sequence[InputColumns]:
        return self.slots if width >= len(self.fixed) else [slot for slot in self.slots if slot.start < width]

    @staticmethod
    def _one_by_one(slot: InputColumns, x: Floats) -> Sequence[Any]:
        if slot.choice is not None:
            return [slot.choice.values[position] for position in slot.positions(x[:, slot.start]).tolist()]
        return list(slot.values(x)) if slot.shape else slot.values(x).tolist()


def _as_array(values: tuple[Any, ...]) -> NDArray[Any]:
    kinds = {type(value) for value in values}
    if kinds <= {int, float} or kinds in ({str}, {bool}):
        return np.array(values)
    return np.fromiter(values, dtype=object, count=len(values))


def _numbers(name: str, entries: Any) -> Floats:
    refuse_unit(f"input '{name}'", entries)
    try:
        return np.asarray(entries, dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"input '{name}' takes numbers ({error}); correct its column") from None


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.number)


def _code(name: str, choice: Choice, entry: Any) -> int:
    """The position of a value that is given as itself, as a table shows it, or, among text, as that position."""
    number = _is_number(entry)
    for position, (value, label) in enumerate(zip(choice.values, choice._labels, strict=True)):
        if entry is value or str(entry).strip() == label.strip() or (number and _is_number(value) and entry == value):
            return position
    if number and entry in range(len(choice.values)) and not any(map(_is_number, choice.values)):
        return int(entry)
    raise ValueError(f"input '{name}' cannot be {entry!r}; it is one of {list(choice._labels)}")
