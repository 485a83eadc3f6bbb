"""The sets of inputs whose indices are wanted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

import numpy as np

from .._util.types import Mask
from ..problem import Inputs

_FORM = "a dict such as {'soil': ['porosity', 'depth'], 'load': [2]}, or a list of such lists"


def as_sets(groups: Any, inputs: Inputs, *, disjoint: bool = False) -> tuple[tuple[str, ...], Mask]:
    """Their names, and their `(sets, inputs + 1)` swaps. Without `groups`, each input is a set."""
    if groups is None:
        return inputs.names, np.eye(inputs.dimension, inputs.dimension + 1, dtype=bool)
    if isinstance(groups, str | set | frozenset) or not isinstance(groups, Iterable):
        raise TypeError(f"groups must be {_FORM}; got {groups!r}")
    members = [_members(group, inputs) for group in (groups.values() if isinstance(groups, Mapping) else groups)]
    if not members:
        raise ValueError(f"groups is empty; give {_FORM}, or None for an index of each input")
    names = tuple(map(str, groups)) if isinstance(groups, Mapping) else tuple(_name(one, inputs) for one in members)
    sets = np.zeros((len(members), inputs.dimension + 1), dtype=bool)
    for row, columns in zip(sets, members, strict=True):
        row[columns] = True
    if disjoint and (shared := np.flatnonzero(sets.sum(axis=0) > 1)).size:
        raise ValueError(
            f"the input '{inputs.names[shared[0]]}' is in two groups, whose interaction then has no meaning; "
            "put it in one, or leave second_order off"
        )
    return names, sets


def check_independent(sets: Mask, inputs: Inputs, remedy: str) -> None:
    """A set may hold correlated inputs, as long as it is independent of all outside it."""
    if inputs.correlation is None:
        return
    for inside in sets[:, :-1]:
        for i, j in np.argwhere((inputs.correlation != 0) & inside[:, None] & ~inside)[:1]:
            raise ValueError(
                f"the inputs '{inputs.names[i]}' and '{inputs.names[j]}' are correlated, so the variance does not "
                f"split between them; {remedy}"
            )


def _members(group: Any, inputs: Inputs) -> list[int]:
    listed = [group] if isinstance(group, str) or not isinstance(group, Iterable) else list(group)
    if not listed:
        raise ValueError("a group is empty; give it at least one input, by name or by position")
    return sorted({_position(member, inputs) for member in listed})


def _position(member: Any, inputs: Inputs) -> int:
    if isinstance(member, str):
        if member not in inputs.names:
            near = get_close_matches(member, inputs.names, 1)
            hint = f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(inputs.names):.200}"
            raise ValueError(f"groups lists '{member}', which is not an input; {hint}")
        return inputs.names.index(member)
    if isinstance(member, bool) or not isinstance(member, int | np.integer):
        raise TypeError(f"a group lists inputs by name or by position, got {member!r}; groups must be {_FORM}")
    if not -inputs.dimension <= member < inputs.dimension:
        raise ValueError(f"groups lists the position {member}; the inputs are counted from 0 to {inputs.dimension - 1}")
    return int(member) % inputs.dimension


def _name(members: list[int], inputs: Inputs) -> str:
    names = [inputs.names[member] for member in members]
    return "+".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
