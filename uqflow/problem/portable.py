"""Inputs as plain data, so that a saved result can still answer questions about them."""

from __future__ import annotations

import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .. import schema
from .._util.json import plain, saved_as
from .._util.types import Floats
from .choice import Choice, Constant
from .declared import DeclaredInput
from .design import DesignVariable
from .empirical import Empirical
from .kernel_density import KernelDensity
from .marginals import Tabulated, quantiles, scipy_parameters
from .shares import Shares

if TYPE_CHECKING:
    from .inputs import Inputs


@saved_as(schema.InputDistributionForm)
@dataclass(frozen=True, eq=False)
class SavedDistribution:
    """`family` is a name in `scipy.stats`, or one of ours. `values` holds those of a choice, each as JSON text."""

    family: str
    parameters: tuple[Floats, ...] = ()
    values: tuple[str, ...] = ()

    @classmethod
    def of(cls, distribution: Any) -> SavedDistribution:
        """Exact, except that a continuous distribution which is not SciPy's own becomes a table of its quantiles."""
        if isinstance(distribution, Choice):
            written = [
                value if isinstance(value, str | int | float | None) else label
                for value, label in zip(distribution.values, distribution._labels, strict=True)
            ]
            kind = "constant" if isinstance(distribution, Constant) else "choice"
            return cls(kind, (distribution.p,), tuple(map(json.dumps, written)))
        if isinstance(distribution, Empirical):
            return cls("measurements", (distribution.values,))
        if isinstance(distribution, KernelDensity):
            return cls("kernels", (distribution.centres, distribution.weights, distribution.covariance))
        if isinstance(distribution, Shares):
            return cls("shares", (distribution.alpha,))
        family, parameters = scipy_parameters(distribution)
        if family is not None:
            return cls(family, (np.array(parameters),))
        table = distribution if isinstance(distribution, Tabulated) else Tabulated.of(distribution)
        steps = _steps(distribution, table) if table.has_steps else None
        return cls("quantiles", (table.scores, table.values)) if steps is None else cls.of(steps)

    def restored(self) -> Any:
        from scipy import stats  # slow to import

        values = [json.loads(text) for text in self.values]
        if self.family in ("constant", "choice"):
            return Constant(*values) if self.family == "constant" else Choice(values, *self.parameters)
        ours: dict[str, Any] = {
            "measurements": Empirical,
            "kernels": KernelDensity,
            "quantiles": Tabulated,
            "shares": Shares,
        }
        if self.family in ours:
            return ours[self.family](*(np.asarray(array, dtype=float) for array in self.parameters))
        family = getattr(stats, self.family, None)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            raise ValueError(f"an input has the distribution {self.family!r}, which this SciPy lacks; update SciPy")
        loc, scale, *shapes = self.parameters[0].tolist()
        return family(*shapes, loc) if isinstance(family, stats.rv_discrete) else family(*shapes, loc, scale)


@saved_as(schema.InputForm)
@dataclass(frozen=True, eq=False)
class SavedInput:
    """`elements` and `kernels` are positions among the distributions, which inputs often share.

    A `design` variable has the two ends of its range there, or nothing if it is a list.
    """

    name: str
    shape: tuple[int, ...]
    elements: tuple[int, ...]
    kernels: int | None = None
    design: tuple[float, ...] | None = None

    def restored(self, known: Sequence[Any]) -> DeclaredInput:
        elements, design = tuple(known[position] for position in self.elements), None
        if self.design is not None:
            design = DesignVariable(*self.design or [elements[0].values])
        return DeclaredInput(elements, self.shape, None, None if self.kernels is None else known[self.kernels], design)


@saved_as(schema.InputsForm)
@dataclass(frozen=True, eq=False)
class PortableInputs:
    """What `Inputs` comes to, with the correlation as that of the normal scores."""

    inputs: tuple[SavedInput, ...]
    distributions: tuple[SavedDistribution, ...]
    correlation: Floats | None = None

    @classmethod
    def of(cls, parts: dict[str, DeclaredInput], correlation: Floats | None) -> PortableInputs:
        distinct = {
            id(one): one for part in parts.values() for one in (*part.elements, part.kernels) if one is not None
        }
        position = {key: index for index, key in enumerate(distinct)}
        inputs = [
            SavedInput(
                name,
                part.shape,
                tuple(position[id(one)] for one in part.elements),
                position.get(id(part.kernels)),
                None if part.design is None else () if part.design.values else (part.design.low, part.design.high),
            )
            for name, part in parts.items()
        ]
        return cls(tuple(inputs), tuple(map(SavedDistribution.of, distinct.values())), correlation)

    def restored(self) -> Inputs:
        from .inputs import Inputs

        known = [saved.restored() for saved in self.distributions]
        return Inputs._of({saved.name: saved.restored(known) for saved in self.inputs}, self.correlation)

    def differences(self, other: PortableInputs) -> list[str]:
        """The inputs whose marginals differ from those in the same places of the other."""
        pairs = zip(self.inputs, other.inputs, strict=True)
        return [one.name for one, theirs in pairs if self._described(one) != other._described(theirs)]

    def _described(self, saved: SavedInput) -> Any:
        return plain([self.distributions[at] for at in (*saved.elements, saved.kernels) if at is not None])


def _steps(distribution: Any, table: Tabulated) -> Choice | None:
    """A discrete distribution as a choice, with each step found by halving. `None` if it is partly continuous."""
    levels = special.ndtr(table.scores)
    values = [table.values[0]]
    low, high = levels[:-1], levels[1:]
    below, above = table.values[:-1], table.values[1:]
    for _ in range(60):
        jumps = below < above
        low, high, below, above = low[jumps], high[jumps], below[jumps], above[jumps]
        if len(low) > len(levels):
            return None
        middle = (low + high) / 2
        there = quantiles(distribution, middle)
        low, high = np.column_stack([low, middle]).ravel(), np.column_stack([middle, high]).ravel()
        below, above = np.column_stack([below, there]).ravel(), np.column_stack([there, above]).ravel()
    values += above[below < above].tolist()
    reached = [0, *low[below < above], 1]
    whole = all(value % 1 == 0 and abs(value) < 2**53 for value in values)
    return Choice([int(value) for value in values] if whole else values, np.diff(reached))
