"""Calling a model with its inputs by name."""

from __future__ import annotations

import difflib
import inspect
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import takewhile
from typing import Any

from .._util.checks import listing
from .._util.types import Floats
from .layout import InputLayout

_ALIKE = 0.8  # difflib's ratio from which two names count as one name misspelt


@dataclass(frozen=True)
class Keywords:
    """The inputs that a function takes by name, and the parameter that gets a stochastic model's generator.

    Arguments are passed around as tuples in that order, which is several times quicker than as dicts. The first
    `by_position` of them are the function's first parameters.
    """

    names: tuple[str, ...]
    generator: str = "rng"
    by_position: int = 0

    def each(self, layout: InputLayout, points: Floats) -> Iterator[tuple[Any, ...]]:
        """The arguments for each point in turn."""
        slots = {slot.name: slot for slot in layout.slots}
        return zip(*(layout._one_by_one(slots[name], points) for name in self.names), strict=True)

    def together(self, layout: InputLayout, points: Floats) -> tuple[Any, ...]:
        """The arguments for all the points at once."""
        by_name = layout.keywords(points)
        return tuple(by_name[name] for name in self.names)

    def adapted(self, function: Callable[..., Any], *, stochastic: bool) -> Callable[..., Any]:
        """The function as one of those arguments."""
        first, named = self.by_position, (*self.names, *[self.generator] * stochastic)[self.by_position :]
        if not named:
            return function
        return lambda *values: function(*values[:first], **dict(zip(named, values[first:], strict=False)))


def keywords_of(
    function: Callable[..., Any], inputs: Sequence[str], wanted: bool | None, *, stochastic: bool
) -> Keywords | None:
    """How to call a function by keyword, or `None` if it takes one array. Raises TypeError if it cannot be called."""
    try:
        listed = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # compiled functions may have no signature
        return Keywords(tuple(inputs)) if wanted else None
    parameters = {one.name: one for one in listed if one.kind not in (one.VAR_POSITIONAL, one.VAR_KEYWORD)}
    named, free = [name for name in parameters if name in inputs], _unbound(function, listed, inputs)
    if wanted is False or (wanted is None and not (len(named) > 1 and free[0].name == named[0])):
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
    passed = (*named, *(name for name in inputs if takes_any and name not in parameters))
    # A decorator's wrapper shows the signature of what it wraps, and may take keywords only. Any object may hide one.
    is_plain = inspect.isfunction(function) and not hasattr(function, "__wrapped__")
    kinds = (inspect.Parameter.POSITIONAL_ONLY, *[inspect.Parameter.POSITIONAL_OR_KEYWORD] * is_plain)
    pairs = zip(listed, (*passed, *[generator] * stochastic), strict=False)
    in_place = takewhile(lambda pair: pair[0].name == pair[1] and pair[0].kind in kinds, pairs)
    return Keywords(passed, generator, len(list(in_place)))


def misleading_parameter(function: Callable[..., Any], inputs: Sequence[str]) -> str | None:
    """The first parameter of a function that gets one array, if it looks as though it expects something else."""
    try:
        first, *others = _unbound(function, list(inspect.signature(function).parameters.values()), inputs)
    except (TypeError, ValueError):
        return None
    expects_one_input = first.name in inputs and first.name != "x" and len(inputs) > 1
    is_a_setting = first.default is not first.empty and any(one.name in inputs for one in others)
    return first.name if expects_one_input or is_a_setting else None


def _unbound(
    function: Callable[..., Any], listed: list[inspect.Parameter], inputs: Sequence[str]
) -> list[inspect.Parameter]:
    """Without the settings that a `partial` has bound by name, which its signature still shows."""
    bound = function.keywords if isinstance(function, partial) else {}
    return [one for one in listed if one.name not in bound or one.name in inputs]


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
