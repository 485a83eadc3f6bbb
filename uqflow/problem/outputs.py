"""Where each output of a model lies in the flat vector that everything else works with."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import schema
from .._util.checks import listing
from .._util.json import saved_as
from .._util.types import Floats, Integers, Mask
from .axes import Axis
from .misfit import Misfit
from .returned import Part, aligned, is_labelled, parts_of
from .units import Unit


@saved_as(schema.OutputForm)
@dataclass(frozen=True)
class Output:
    """A number, or a field: an array that is one quantity. Its entries lie in C order from `start` on.

    `axes` is empty, or has one entry for each dimension of `shape`. `gaps` has the start and the end of each stretch
    of entries that no run defines, such as the land in a map of the sea. Runs hold zeros there, and results NaN.
    """

    name: str
    shape: tuple[int, ...] = ()
    start: int = 0
    axes: tuple[Axis, ...] = ()
    unit: Unit | None = None
    gaps: tuple[int, ...] = ()

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def slice(self) -> slice:
        return slice(self.start, self.start + self.size)

    @property
    def is_field(self) -> bool:
        return self.shape != ()

    def fitted(self, part: Part, title: str) -> Floats:
        """The part's `(samples, size)` values in this output's order and unit."""
        if part.axes and self.axes:
            own, given = [axis.name for axis in self.axes], [axis.name for axis in part.axes]
            if own != given and sorted(own) == sorted(given) and len(set(own)) == len(own):
                order = [given.index(name) for name in own]
                values = part.values.transpose(0, *(1 + at for at in order))
                part = part._replace(values=values, axes=tuple(part.axes[at] for at in order))
        shape = part.values.shape[1:]
        if shape != self.shape and _squeezed(shape) != _squeezed(self.shape):
            raise Misfit(f"{title} has {_in_words(shape)} instead of {_in_words(self.shape)}")
        return aligned(part, self.axes if shape == self.shape else (), self.unit, title).reshape(len(part.values), -1)

    @cached_property
    def undefined(self) -> Mask:
        """`(size,)`: which entries lie in the `gaps`."""
        return np.searchsorted(self.gaps, np.arange(self.size), side="right") % 2 == 1

    def without(self, undefined: Mask) -> Output:
        """With gaps at just these entries."""
        return replace(self, gaps=tuple(np.flatnonzero(np.diff(undefined, prepend=False, append=False)).tolist()))


@dataclass(frozen=True)
class Conversion:
    """From one layout's outputs to another's: where they lie, and any `(2, outputs)` factors and offsets."""

    positions: Integers | None = None
    line: Floats | None = None

    def __call__(self, values: Floats) -> Floats:
        """Of `(outputs, samples)`."""
        values = values if self.positions is None else values[self.positions]
        return values if self.line is None else self.line[0, :, None] * values + self.line[1, :, None]


@saved_as(schema.OutputLayoutForm)
@dataclass(frozen=True)
class OutputLayout:
    """A model's outputs in order. Unless they are `named` there is one: the number "y0" or the field "y".

    They are `labelled` if the model returns them with their names, and does not only declare those.
    """

    outputs: tuple[Output, ...]
    named: bool = True
    labelled: bool = False

    @classmethod
    def of(cls, parts: Sequence[Part]) -> OutputLayout:
        outputs, start = [], 0
        for name, values, axes, _, unit in parts:
            shape = values.shape[1:]
            outputs.append(Output(("y" if shape else "y0") if name is None else name, shape, start, axes, unit))
            if shape and np.isnan(values[0]).any() and not (undefined := np.isnan(values).all(axis=0)).all():
                outputs[-1] = outputs[-1].without(undefined.ravel())
            start += outputs[-1].size
        return cls(tuple(outputs), named=parts[0].name is not None, labelled=parts[0].labelled)

    @classmethod
    def plain(cls, size: int, names: Sequence[str] | None = None) -> OutputLayout:
        """The layout of a model that returns `size` numbers with no labels, and perhaps declares `names` for them."""
        return cls.of(parts_of(np.broadcast_to(0.0, size), names))

    def declared_as(self, names: Sequence[str] | None) -> OutputLayout:
        """The same entries in the same order, under the names that a model without labels now declares."""
        if self.labelled or tuple(names or ()) == self.names * self.named:
            return self
        if names and len(names) == len(self.outputs):
            renamed = (replace(output, name=name) for output, name in zip(self.outputs, names, strict=True))
            return OutputLayout(tuple(renamed))
        if len(self.outputs) == 1:
            blank = np.where(self.undefined, np.nan, 0).reshape(self.outputs[0].shape)
            return self.of([part._replace(unit=self.outputs[0].unit) for part in parts_of(blank, names)])
        return self.plain(self.size, names)

    def __reduce__(self) -> tuple[Any, ...]:
        return OutputLayout, (
            self.outputs,
            self.named,
            self.labelled,
        )  # without the cached labels, which may be millions

    @cached_property
    def size(self) -> int:
        return self.outputs[-1].slice.stop

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(output.name for output in self.outputs)

    @cached_property
    def has_gaps(self) -> bool:
        return any(output.gaps for output in self.outputs)

    @cached_property
    def undefined(self) -> Mask:
        return np.concatenate([output.undefined for output in self.outputs])

    def without(self, undefined: Mask) -> OutputLayout:
        """With gaps at just these entries."""
        return replace(self, outputs=tuple(output.without(undefined[output.slice]) for output in self.outputs))

    def opened(self, values: Floats) -> Floats:
        """`(..., size)` values with NaN in the gaps."""
        return np.where(self.undefined, np.nan, values) if self.has_gaps else values

    def close(self, rows: Floats) -> None:
        """Put zeros in the gaps of `(samples, size)` rows. Raises `Misfit` if they have values there."""
        if not self.has_gaps:
            return
        if (given := np.flatnonzero(self.undefined & np.isfinite(rows).any(axis=0))).size:
            raise Misfit(
                f"it returned a value for {self.label(given[0])}, where its earlier runs all had NaN. If those had "
                "failed, give the model a new version=; an entry may be NaN only if it is so in every run"
            )
        rows[:, self.undefined] = 0

    @cached_property
    def labels(self) -> tuple[str, ...]:
        """A label for each entry. For a few entries of a large field, use `label`."""
        return tuple(map(self.label, range(self.size)))

    @cached_property
    def plain_shape(self) -> tuple[int, ...]:
        """That of an array without labels which holds all the outputs."""
        return self.outputs[0].shape or (1,) if len(self.outputs) == 1 else (self.size,)

    @property
    def designs(self) -> int:
        return 1

    @property
    def each(self) -> OutputLayout:
        """What one run returns."""
        return self

    def label(self, entry: int) -> str:
        """Such as "lift", "voltage[12]" or "image[3, 0]"; "y12" where the model gives no names."""
        output = self.output_at(entry)
        if not output.is_field:
            return output.name
        if not self.named and len(output.shape) == 1:
            return f"y{entry}"
        return f"{output.name}[{', '.join(map(str, np.unravel_index(entry - output.start, output.shape)))}]"

    def output_at(self, entry: int) -> Output:
        return self.outputs[bisect_right(self.outputs, entry, key=lambda output: output.start) - 1]

    def __getitem__(self, name: str) -> Output:
        if name not in self.names:
            raise KeyError(f"there is no output {name!r}; the outputs are {listing(self.names)}")
        return self.outputs[self.names.index(name)]

    def parts(self, rows: Floats) -> list[Part]:
        """The outputs in `(samples, size)` rows."""
        return [
            Part(
                output.name if self.named else None,
                rows[:, output.slice].reshape(-1, *output.shape),
                output.axes,
                unit=output.unit,
            )
            for output in self.outputs
        ]

    def fill(self, parts: Sequence[Part], rows: Floats) -> None:
        """Write what a model returned into the `(samples, size)` rows, by name. Raises `Misfit` if it does not fit."""
        if (
            len(parts) == 1 < len(self.outputs)
            and len(parts[0].axes) == 1
            and set(parts[0].axes[0].labels) == set(self.names)
        ):
            # Earlier releases stored a series over months, or over two levels, as so many named numbers.
            parts = list(map(Part, parts[0].axes[0].labels, parts[0].values.T))
        if not self.named or parts[0].name is None:
            self._fill_by_position(parts, rows)
            return
        by_name = {part.name: part for part in parts}
        if lacking := [name for name in self.names if name not in by_name]:
            raise Misfit(f"output {lacking[0]!r} is missing among {listing(by_name)}")
        if len(by_name) > len(self.outputs):
            extra = next(name for name in by_name if name not in self.names)
            raise Misfit(f"there is an output {extra!r} beside {listing(self.names)}")
        for output in self.outputs:
            rows[:, output.slice] = output.fitted(by_name[output.name], f"output {output.name!r}")

    def _fill_by_position(self, parts: Sequence[Part], rows: Floats) -> None:
        if len(parts) == len(self.outputs) == 1:
            rows[:] = self.outputs[0].fitted(parts[0], f"output {self.names[0]!r}" if self.named else "the output")
            return
        columns = [part.values.reshape(len(rows), -1) for part in parts]
        if len(self.outputs) == 1 and all(
            (*part.values.shape[1:], len(parts)) == self.outputs[0].shape for part in parts
        ):
            columns = [np.stack(columns, axis=-1).reshape(len(rows), -1)]  # they are those of a table
        values = np.concatenate(columns, axis=1)
        if values.shape[1] != self.size:
            wanted = f" for {listing(self.names)}" * self.named
            raise Misfit(f"the output has {_in_words(values.shape[1:])} instead of {self.size:,}{wanted}")
        rows[:] = values

    def positions_in(self, other: OutputLayout, *, renamed: bool = False) -> Integers | None:
        """Where each entry lies in another layout, which may have more outputs; `None` if in the same place.

        If `renamed`, outputs whose names differ are paired by position. Raises `Misfit` if there is no match.
        """
        if other is self or other == self:
            return None
        entries = np.arange(other.size, dtype=float)[None]
        parts, names = [part._replace(unit=None) for part in other.parts(entries)], set(self.names)
        if renamed and len(parts) == len(names) and set(other.names) != names:
            parts = [part._replace(name=name) for part, name in zip(parts, self.names, strict=True)]
        elif self.named and set(other.names) > names:
            parts = [part for part in parts if part.name in names]
        positions = np.empty((1, self.size))
        self.fill(parts, positions)
        return None if np.array_equal(positions, entries) else positions[0].astype(np.int64)

    def conversion_from(self, other: OutputLayout, *, renamed: bool = False) -> Conversion:
        """The same, with their units. Units that are only names cannot be converted, and are left as they are."""
        positions, line = self.positions_in(other, renamed=renamed), np.outer([1.0, 0.0], np.ones(self.size))
        for own, given in self.paired_with(other, positions):
            if own.unit and given.unit and own.unit.base and given.unit.base:
                line[:, own.slice] = np.array(own.unit.line_from(given.unit, f"output {own.name!r}"))[:, None]
        return Conversion(positions, line if (line != [[1], [0]]).any() else None)

    def paired_with(self, other: OutputLayout, positions: Integers | None) -> list[tuple[Output, Output]]:
        starts = (own.start if positions is None else int(positions[own.start]) for own in self.outputs)
        return list(zip(self.outputs, map(other.output_at, starts), strict=True))

    def matched(self, name: str, value: Any, *, missing: float | None = None, is_size: bool = False) -> Floats:
        """The argument `name` as one number for each entry, matched by label wherever it has labels.

        It is one number for all, one for each output, one for each entry, or a dict, Series, DataFrame or xarray
        object. Outputs that labelled data leave out get `missing`, or are refused if that is `None`. Quantities are
        converted to the outputs' units. One that `is_size`, as a tolerance is, takes no offset between temperatures.
        """
        row = np.empty((1, self.size))
        try:
            given = parts_of(value)
            parts, units = [part._replace(unit=None) for part in given], dict.fromkeys(self.names, given[0].unit)
            if parts[0].name is not None and is_labelled(value):
                self._match_names(parts, row, missing)
                units = {str(part.name): part.unit for part in given}
            elif parts[0].values.size == 1:
                row[:] = parts[0].values.item()
            elif parts[0].values.shape[1:] == (len(self.outputs),):
                row[:] = np.repeat(parts[0].values, [output.size for output in self.outputs])
            elif parts[0].values.shape[1:] == (self.size,) and not parts[0].axes:
                row[:] = parts[0].values
            else:
                self.fill(parts, row)
            for output in self.outputs:
                unit = units.get(output.name)
                if unit and unit.base and not output.unit:
                    raise Misfit(
                        f"it has the unit {unit.name!r}, and the model gives {output.name!r} none; leave it out"
                    )
                factor, offset = output.unit.line_from(unit, "it") if output.unit else (1, 0)
                row[:, output.slice] = factor * row[:, output.slice] + offset * (not is_size)
        except Misfit as misfit:
            raise ValueError(
                f"{name} does not fit the outputs ({listing(self.names)}): {misfit.about(name)}; give one number, "
                "one number per output, or a dict by output name"
            ) from None
        return np.where(self.undefined & np.isnan(row[0]), 1, row[0]) if self.has_gaps else row[0]

    def _match_names(self, parts: Sequence[Part], row: Floats, missing: float | None) -> None:
        given = {part.name: part for part in parts}
        layout = self
        if not self.named and given.keys() != set(self.names):  # results show such entries as y0, y1, ...
            layout = replace(self, outputs=tuple(Output(label, (), at) for at, label in enumerate(self.labels)))
        if unknown := given.keys() - set(layout.names):
            raise Misfit(f"there is no output {min(map(str, unknown))!r}")
        for output in layout.outputs:
            if (part := given.get(output.name)) is None:
                if missing is None:
                    raise Misfit(f"it has nothing for {output.name!r}")
                row[:, output.slice] = missing
            elif part.values.size == 1:
                row[:, output.slice] = part.values.item()
            else:
                row[:, output.slice] = output.fitted(part, f"its {output.name!r}")


class LayoutByDesign(OutputLayout):
    """The outputs of `each` run, at several designs in turn. What is given for those outputs holds at every design."""

    _each: OutputLayout

    @classmethod
    def repeating(cls, each: OutputLayout, designs: Sequence[str]) -> LayoutByDesign:
        outputs = [
            replace(
                output, name=f"{output.name} at {design}" if each.named else design, start=output.start + at * each.size
            )
            for at, design in enumerate(designs)
            for output in each.outputs
        ]
        layout = cls(tuple(outputs))
        vars(layout)["_each"] = each
        return layout

    @property
    def designs(self) -> int:
        return self.size // self._each.size

    @property
    def each(self) -> OutputLayout:
        return self._each

    def matched(self, name: str, value: Any, *, missing: float | None = None, is_size: bool = False) -> Floats:
        return np.tile(self._each.matched(name, value, missing=missing, is_size=is_size), self.designs)


def _squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def _in_words(shape: tuple[int, ...]) -> str:
    if len(shape) > 1:
        return f"the shape {shape}"
    return f"{shape[0]:,} values" if shape not in ((), (1,)) else "one value"
