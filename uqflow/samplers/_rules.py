"""What a user's lattices and nets share: whole numbers to check, a finite size, and a way to go on past it."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from .._util.types import Floats
from ._bits import Words, child_seed, is_power_of_two
from .base import Draw, Sampler


@dataclass(frozen=True, kw_only=True)
class Rule(Sampler):
    """A sampler that may be a rule of finitely many points.

    `points` then gives the rule in its textbook order, and no more. An estimator may need any power of two, so
    `sequence` takes the points in an order whose every part is balanced, and goes on with further randomizations.
    """

    rule: str = field(default="", init=False, repr=False)
    """A digest that stands for a user's numbers in comparisons. The built-in sequences have none."""

    @property
    def _size(self) -> int | None:
        return None

    @abstractmethod
    def _randomized(self, d: int, seed: int, *, balanced: bool) -> Draw:
        """One randomization of the rule, in the order of `sequence` if ``balanced``."""

    @property
    def name(self) -> str:
        if not (size := self._size):
            return super().name
        return super().name + (
            f"[2^{size.bit_length() - 1}]" if is_power_of_two(size) and size >= 1024 else f"[{size}]"
        )

    @property
    def max_points(self) -> int:
        return self._size if self._size and not self.randomize else super().max_points

    @property
    def self_similar(self) -> bool:
        return True

    @property
    def identity(self) -> str:
        return self.rule

    def _points(self, d: int, seed: int, start: int, n: int) -> Floats:
        if self._size and start + n > self._size:
            raise ValueError(
                f"{self.name} holds {self._size:,} points for one seed, but start + n is {start + n:,}. Ask for fewer "
                "points, continue with another seed, or give the rule a larger n= if it was built for one."
            )
        return self._randomized(d, seed, balanced=False)(start, n)

    def _sequence(self, d: int, seed: int) -> Draw:
        if not self._size:
            return self._randomized(d, seed, balanced=False)
        return in_turn(lambda k: self._randomized(d, child_seed(seed, k) if k else seed, balanced=True), self._size)

    def _settle(self, numbers: Words, **fields: object) -> None:
        """Fix the fields at their checked values, and the digest at that of the ``numbers`` and the size."""
        for name, value in fields.items():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
            object.__setattr__(self, name, value)
        content = f"{self._size} {numbers.shape}".encode() + numbers.astype("<u8").tobytes()
        object.__setattr__(self, "rule", hashlib.blake2b(content, digest_size=8).hexdigest())


def in_turn(make: Callable[[int], Draw], size: int) -> Draw:
    """Join the first ``size`` points of ``make(0)``, ``make(1)``, … into one sequence."""
    make = lru_cache(maxsize=1)(make)

    def draw(start: int, n: int) -> Floats:
        parts = []
        for first in range(start - start % size, start + n, size):
            begin = max(start, first)
            parts.append(make(first // size)(begin - first, min(start + n, first + size) - begin))
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    return draw


def whole_numbers(name: str, given: object) -> Words:
    """Return a copy as unsigned 64-bit integers. Floats pass only where they are sure to be exact."""
    if isinstance(given, np.ndarray) and given.dtype.kind in "iub" and (given >= 0).all():
        return given.astype(np.uint64)
    entries = np.array(given, dtype=object)
    for entry in entries.flat:
        if isinstance(entry, list | tuple | np.ndarray):
            raise ValueError(f"The rows of {name} differ in length. Give each the same number of integers.")
        if not isinstance(entry, int | float | np.integer | np.floating):
            raise TypeError(f"{name} must be an array of integers or the path of a file, but it holds {entry!r}.")
        limit = 2**64 if isinstance(entry, int | np.integer) else 2**53
        if not (0 <= entry < limit and int(entry) == entry):
            raise ValueError(
                f"{name} must hold whole numbers from 0 to below 2^64 (2^53 for floats, which round larger ones), "
                f"not {entry}."
            )
    return entries.astype(np.uint64)
