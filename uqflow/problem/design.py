"""An input that the user chooses."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._util.checks import finite_number, listing
from .choice import Choice

Design = dict[str, Any]
"""A value for each design variable, by name."""

_ROUNDING = 1e-9
_FORMS = "write DesignVariable(low, high) for a range, or DesignVariable([a, b, ...]) for a list"


class DesignVariable:
    """An input that you choose, from a range or from a list. A result is never averaged over it.

    Parameters
    ----------
    low, high
        The ends of the range. Or, alone, a list of numbers or of strings.

    Attributes
    ----------
    low, high, values
        As given; `values` is `None` for a range, and the other two for a list.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> def deflection(load, depth):
    ...     return load / depth**3
    >>> inputs = uq.Inputs({"load": stats.norm(8, 1), "depth": uq.DesignVariable(1, 2)})
    >>> result = uq.Auto(uq.Hierarchy([uq.Model(deflection, cost=1)], inputs)).run(budget=30, seed=0)
    >>> round(result.at(depth=2).value, 1)
    1.0
    """

    def __init__(self, low: Any, high: float | None = None) -> None:
        self.values: tuple[Any, ...] | None = None
        self.low: Any = None
        self.high: Any = None
        if high is None:
            self.values = _listed(low)
            return
        if not (isinstance(low, Real) and isinstance(high, Real)):
            raise TypeError(f"the ends of a range must be numbers, got {low!r} and {high!r}; {_FORMS}")
        self.low, self.high = finite_number("low", low), finite_number("high", high)
        if self.low >= self.high:
            raise ValueError(
                f"a DesignVariable's low ({self.low:g}) must be below its high ({self.high:g}); for one fixed value, "
                "give just the number"
            )

    def _spread(self) -> Any:
        """The distribution by which a study spreads its runs over it."""
        from scipy import stats  # slow to import

        return Choice(self.values) if self.values else stats.uniform(self.low, self.high - self.low)

    def _checked(self, name: str, value: Any) -> Any:
        """The value as this variable has it, which rounding may have changed."""
        value = value.item() if isinstance(value, np.generic | np.ndarray) and value.size == 1 else value
        if self.values is None:
            slack = _ROUNDING * (self.high - self.low)
            if not self.low - slack <= finite_number(f"the design variable '{name}'", value) <= self.high + slack:
                raise ValueError(
                    f"{name}={value:g} is outside the range of that design variable, {self.low:g} to {self.high:g}, "
                    "where the runs were made; choose a value within it, or widen the DesignVariable and run again"
                )
            return min(max(float(value), self.low), self.high)
        if isinstance(value, str | Real) and value in self.values:
            return self.values[self.values.index(value)]
        for own in self.values:
            if (
                isinstance(own, int | float)
                and isinstance(value, int | float)
                and abs(own - value) <= _ROUNDING * abs(own)
            ):
                return own
        raise ValueError(
            f"{name}={value!r} is not in the list of that design variable, {list(self.values)}; choose one of those, "
            "or add it to the DesignVariable and run again"
        )

    def _at(self, share: float) -> Any:
        """The value that its spread has below this share."""
        if self.values:
            code = self._spread().ppf(share)
            numeric = not any(isinstance(value, str) for value in self.values)
            return self.values[self.values.index(code) if numeric else int(code)]
        return self.high if share >= 1 else self.low + float(share) * (self.high - self.low)

    def _grid(self, points: int) -> list[Any]:
        """The list, or so many values from end to end."""
        if self.values:
            return list(self.values)
        inner = np.linspace(self.low, self.high, points)[1:-1]
        return [self.low, *(float(f"{value:.14g}") for value in inner), self.high]

    def __repr__(self) -> str:
        return f"DesignVariable({list(self.values) if self.values else f'{self.low:g}, {self.high:g}'})"


def _listed(given: Any) -> tuple[Any, ...]:
    if isinstance(given, str | bytes | set | frozenset | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"DesignVariable got {given!r}; {_FORMS}")
    values = tuple(value.item() if isinstance(value, np.generic) else value for value in given)
    if not values:
        raise ValueError(f"the list of a DesignVariable is empty; {_FORMS}")
    for value in values:
        if not isinstance(value, str | int | float):
            raise TypeError(
                f"a DesignVariable lists numbers or strings, got {value!r:.60}; list a name for each design, and look "
                "it up in the model"
            )
        if not isinstance(value, str):
            finite_number("a value of a DesignVariable", value + 0)
    if len(set(values)) < len(values):
        raise ValueError(f"the DesignVariable {list(values)} lists a value twice; list each once")
    return values


def checked_design(variables: Mapping[str, DesignVariable], given: Any) -> Design:
    """In the order of the variables."""
    if not variables:
        raise ValueError(
            "this study has no design variable; declare one in its inputs, as uq.DesignVariable(low, high). For "
            "another value of an uncertain input, use what_if"
        )
    if not hasattr(given, "keys"):
        raise TypeError(f"a design is a dict by name, such as {example(variables)}; got {given!r:.60}")
    if unknown := [name for name in given.keys() if name not in variables]:  # noqa: SIM118 (a Series iterates values)
        raise ValueError(
            f"{listing(unknown)} is not a design variable; choose {listing(variables)}. For another value of an "
            "uncertain input, use what_if"
        )
    if lacking := [name for name in variables if name not in given]:
        raise ValueError(f"the design lacks {listing(lacking)}; give every design variable, as in {example(variables)}")
    return {name: variable._checked(name, given[name]) for name, variable in variables.items()}


def example(variables: Mapping[str, DesignVariable]) -> Design:
    """The middle of each range, and the first of each list."""
    return {name: one.values[0] if one.values else one._grid(3)[1] for name, one in variables.items()}


def example_call(variables: Mapping[str, DesignVariable]) -> str:
    """How a result is asked for that design."""
    chosen = ", ".join(f"{name}={value!r}" for name, value in example(variables).items())
    return f".at({chosen})"


def value_text(value: Any) -> str:
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def design_text(design: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value_text(value)}" for name, value in design.items())
