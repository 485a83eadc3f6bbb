"""Random generators that a model holds. Copies of one would replay the same numbers in every slot."""

from __future__ import annotations

import random
from collections.abc import Iterable
from typing import Any

import numpy as np

# NumPy's Generator and RandomState both draw from a bit generator.
_GENERATORS = (np.random.BitGenerator, random.Random)


class HeldGenerators:
    """Gives each generator that it is shown a stream of its own."""

    def __init__(self) -> None:
        self._known: dict[int, tuple[Any, str]] = {}
        self._drawn_from_at_first: list[tuple[Any, str]] = []

    def reseed(self, things: Iterable[Any]) -> None:
        found = [thing for thing in things if issubclass(type(thing), _GENERATORS) and id(thing) not in self._known]
        for generator in found:
            if not isinstance(generator, random.SystemRandom):
                reseed(generator)
                self._known[id(generator)] = generator, _state(generator)

    def end_first_call(self) -> None:
        self._drawn_from_at_first = [(one, _state(one)) for one, state in self._known.values() if _state(one) != state]

    def only_first_call_drew(self) -> bool:
        self._drawn_from_at_first = [(one, state) for one, state in self._drawn_from_at_first if _state(one) == state]
        return bool(self._drawn_from_at_first)


def reseed(generator: Any) -> None:
    """From the operating system's entropy, as an unseeded generator is."""
    if isinstance(generator, random.Random):
        generator.seed()
    else:
        type(generator).__init__(generator)  # unlike setting its state, this also renews what it would spawn


def _state(generator: Any) -> str:
    if isinstance(generator, random.Random):
        return str(hash(generator.getstate()))
    state = generator.state["state"]
    return repr([value.tobytes() if isinstance(value, np.ndarray) else value for value in state.values()])
