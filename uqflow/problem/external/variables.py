"""The inputs as a program sees them: a number or a text for each name."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._util.types import Floats
from ..declared import PROBE
from ..inputs import Inputs
from ..layout import InputColumns
from .placeholders import Value


@dataclass(frozen=True)
class Variables:
    """`names` has one for each number of the model's array. Those that are `discrete` are written without a point."""

    names: tuple[str, ...] = ()
    discrete: frozenset[str] = frozenset()
    slots: tuple[InputColumns, ...] = ()
    random: frozenset[str] = frozenset()

    @classmethod
    def of(cls, inputs: Inputs, width: int | None) -> Variables:
        names = inputs._columns[:width]
        quantiles = inputs.transform(np.repeat(PROBE[:, None], inputs.dimension, axis=1))
        whole = ((quantiles % 1 == 0) & (np.abs(quantiles) < 2**45)).all(axis=0)
        discrete = frozenset(name for name, is_whole in zip(names, whole, strict=False) if is_whole)
        slots = tuple(slot for slot in inputs._layout.slots if slot.start < len(names) and (slot.shape or slot.choice))
        return cls(names, discrete, slots, frozenset(names).intersection(inputs._coordinates))

    @property
    def continuous(self) -> list[str]:
        fixed = self.discrete | {slot.name for slot in self.slots if slot.choice}
        return [name for name in self.names if name in self.random and name not in fixed]

    def values(self, point: Floats) -> dict[str, Value]:
        values: dict[str, Value] = {
            name: int(value) if name in self.discrete and value.is_integer() else value
            for name, value in zip(self.names, point.tolist(), strict=True)
        }
        for slot in self.slots:
            if slot.choice is not None:
                (position,) = slot.positions(point[slot.start : slot.stop])
                values[slot.name] = (slot.choice._labels if slot.coded else slot.choice.values)[position]
        return values

    def vectors(self, values: Mapping[str, Value]) -> dict[str, Value]:
        """Each vector as a whole, and the first element of one that has no other."""
        found: dict[str, Value] = {}
        for slot in (slot for slot in self.slots if slot.shape):
            if slot.name in values:
                found[f"{slot.name}[0]"] = values[slot.name]
            else:
                found[slot.name] = tuple(values[name] for name in slot.columns if name in values)
        return found
