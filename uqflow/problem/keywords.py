"""Calling a model with its inputs by name."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from .._util.checks import listing
from .._util.types import Floats
from .layout import InputLayout

_ALIKE = 0.8  # difflib's ratio from which two names count as one name misspelt


@dataclass(frozen=True)
class Keywords:
    """The inputs that a function takes by name, and the parameter that gets a stochastic model's generator."""

    names: tuple[str, ...]
    generator: str = "rng"
    positional: tuple[str, ...] = ()
    """Those of the names that the function takes by position only."""

    def each(self, layout: InputLayout, points: Floats) -> Iterator[dict[str, Any]]:
        """The arguments for each point in turn."""
        return layout.each(points) if len(self.names) == len(layout.slots) else map(self._taken, layout.each(points))

    def first(self, layout: InputLayout, points: Floats) -> dict[str, Any]:
        return next(self.each(layout, points))

    def together(self, layout: InputLayout, points: Floats) -> dict[str, Any]:
        """The arguments for all the points at once."""
        return self._taken(layout.keywords(points))

    def _taken(self, arguments: dict[str, Any]) -> dict[str, Any]:
        return {name: arguments[name] for name in self.names}

    def adapted(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """The function, able to take all its arguments by name."""
        if not self.positional:
            return function
        return lambda **arguments: function(*[arguments.pop(name) for name in self.positional], **arguments)


def keywords_of(
    function: Callable[..., Any], inputs: Sequence[str], wanted: bool | None, *, stochastic: bool
) -> Keywords | None:
    """How to call a function by keyword, or `None` if it takes one array. Raises TypeError if it cannot be called."""
    try:
        listed = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions may have no signature
        return Keywords(tuple(inputs)) if wanted else None
    parameters = {one.name: one for one in listed if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}
    named = [name for name in parameters if name in inputs]
    if wanted is False or (wanted is None and not (len(named) > 1 and listed[0].name == named[0])):
        return None
    takes_any = any(one.kind is one.VAR_KEYWORD for one in listed)
    others = [name for name in parameters if name not in inputs]
    required = [name for name in required_parameters(function) if name not in inputs]
    generator = "rng"
    if stochastic:
        generator = "rng" if "rng" in others or not required else required[-1]
        if generator not in others and not takes_any:
            raise TypeError("it is stochastic, but has no parameter for its random generator; add one called rng")
    if unfilled := [name for name in required if not (stochastic and name == generator)]:
        hint = "pass stochastic=True" if unfilled == ["rng"] else "rename it, give it a default, or add it to Inputs"
        raise TypeError(f"its parameter {unfilled[0]!r} is not among the inputs ({listing(inputs)}); {hint}")
    if not takes_any:
        _check_spelling([name for name in inputs if name not in parameters], others)
        if not named:
            raise TypeError(f"none of its parameters is named after an input ({listing(inputs)}); rename them")
    passed = tuple(name for name in inputs if takes_any or name in parameters)
    by_position = [name for name, one in parameters.items() if one.kind is one.POSITIONAL_ONLY]
    return Keywords(passed, generator, tuple(name for name in by_position if name in (*passed, generator)))


def required_parameters(function: Callable[..., Any]) -> list[str]:
    try:
        listed = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    return [
        one.name for one in listed if one.default is one.empty and one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)
    ]


def _check_spelling(untaken: Sequence[str], defaulted: Sequence[str]) -> None:
    """A misspelt parameter would keep its default, and its input would silently have no effect."""
    by_lower_case = {name.lower(): name for name in defaulted}
    for name in untaken:
        for alike in difflib.get_close_matches(name.lower(), by_lower_case, n=1, cutoff=_ALIKE):
            if alike.rstrip("0123456789") != name.lower().rstrip("0123456789") or alike == name.lower():
                raise TypeError(
                    f"it does not take the input {name!r}, but has a parameter {by_lower_case[alike]!r}, which would "
                    f"keep its default; spell them alike, or add a parameter {name!r} if it is to be ignored"
                )
