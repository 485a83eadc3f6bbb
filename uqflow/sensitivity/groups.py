"""The sets of inputs whose indices are wanted."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._util.types import Mask
from ..errors import Message
from ..problem import Inputs

_FORM = "a dict such as {'soil': ['porosity', 'depth'], 'load': [2]}, or a list of such lists"


@dataclass(frozen=True)
class Groups:
    """`sets` flags each group's `(groups, coordinates + 1)` random numbers. `members` has its inputs' names."""

    names: tuple[str, ...]
    members: tuple[list[str], ...]
    sets: Mask

    @classmethod
    def of(cls, groups: Any, inputs: Inputs, *, disjoint: bool = False) -> Groups:
        """Without `groups`, each random input is one, and inputs that are correlated share theirs."""
        if isinstance(groups, str | set | frozenset) or not isinstance(groups, Iterable | None):
            raise TypeError(f"groups must be {_FORM}; got {groups!r}")
        listed = groups.values() if isinstance(groups, Mapping) else groups
        members = _natural(inputs) if listed is None else [_members(group, inputs) for group in listed]
        if not members:
            raise ValueError(f"groups is empty; give {_FORM}, or None for an index of each input")
        sets = np.zeros((len(members), inputs.dimension + 1), dtype=bool)
        for row, names in zip(sets, members, strict=True):
            row[[coordinate for name in names for coordinate in _coordinates(name, inputs)]] = True
            if not row.any():
                raise ValueError(f"'{names[0]}' is a constant, and has no index; leave it out of the groups")
        if disjoint and (shared := np.flatnonzero(sets.sum(axis=0) > 1)).size:
            raise ValueError(
                f"the input '{inputs._coordinates[shared[0]]}' is in two groups, whose interaction then has no "
                "meaning; put it in one, or leave " + Message("second_order", "--second-order") + " off"
            )
        check_independent(sets, inputs, "put them in the same group, with " + Message("groups=", "--group"))
        return cls(
            tuple(map(str, groups) if isinstance(groups, Mapping) else map(_name, members)), tuple(members), sets
        )

    @property
    def argument(self) -> Any:
        """The `groups` that gives these again."""
        distinct = len(set(self.names)) == len(self.names)
        return dict(zip(self.names, self.members, strict=True)) if distinct else list(self.members)


def check_independent(sets: Mask, inputs: Inputs, remedy: str) -> None:
    """A set may hold correlated inputs, as long as it is independent of all outside it."""
    if inputs._dependent is None:
        return
    for inside in sets[:, :-1]:
        for i, j in np.argwhere(inputs._dependent & inside[:, None] & ~inside)[:1]:
            raise ValueError(
                f"the inputs '{inputs._coordinates[i]}' and '{inputs._coordinates[j]}' are correlated, so the variance "
                "does not split between them; " + remedy
            )


def _natural(inputs: Inputs) -> list[list[str]]:
    names = list(inputs._groups)
    if inputs._dependent is None:
        return [[name] for name in names]
    starts = [coordinates[0] for coordinates in inputs._groups.values()]
    linked = np.logical_or.reduceat(np.logical_or.reduceat(inputs._dependent, starts), starts, axis=1)
    count, labels = connected_components(linked, directed=False)
    if count == 1 < len(names):
        raise ValueError(
            f"all the inputs ({', '.join(names):.200}) are correlated with one another, so the variance does not split "
            "between them; write the model in terms of independent causes, or leave out the weak correlations"
        )
    return [[names[k] for k in np.flatnonzero(labels == label)] for label in dict.fromkeys(labels)]


def _members(group: Any, inputs: Inputs) -> list[str]:
    """Their names, in the order of the inputs."""
    listed = [group] if isinstance(group, str) or not isinstance(group, Iterable) else list(group)
    if not listed:
        raise ValueError("a group is empty; give it at least one input, by name or by position")
    names = dict.fromkeys(_member(member, inputs) for member in listed)
    return sorted(names, key=lambda name: _coordinates(name, inputs))


def _member(member: Any, inputs: Inputs) -> str:
    if isinstance(member, str):
        if member not in inputs.names and member not in inputs._coordinates:
            near = get_close_matches(member, inputs.names, 1)
            hint = f"did you mean '{near[0]}'?" if near else f"choose from {', '.join(inputs.names):.200}"
            raise ValueError(f"groups lists '{member}', which is not an input; {hint}")
        return member
    if isinstance(member, bool) or not isinstance(member, int | np.integer):
        raise TypeError(f"a group lists inputs by name or by position, got {member!r}; groups must be {_FORM}")
    if not -len(inputs) <= member < len(inputs):
        raise ValueError(f"groups lists the position {member}; the inputs are counted from 0 to {len(inputs) - 1}")
    return inputs.names[member]


def _coordinates(name: str, inputs: Inputs) -> tuple[int, ...]:
    """Those of an input, or of one element of a vector."""
    if name in inputs._groups:
        return inputs._groups[name]
    return () if name in inputs.names else (inputs._coordinates.index(name),)


def _name(names: list[str]) -> str:
    return "+".join(names if len(names) <= 4 else [*names[:2], "...", names[-1]])
