"""Generating vectors of rank-1 lattices, and the number of points that goes with each."""

import math
import os
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from ._bits import DIGITS, Words, is_power_of_two
from ._rule_files import RuleFile
from ._rules import whole_numbers
from .base import as_integer

_MOST_POINTS = 2**32  # of a rule whose size is no power of two: a product of two residues must fit a word


class GeneratingVector(tuple[int, ...]):
    """The components of a generating vector, which remember the number of points ``n`` that they were built for."""

    n: int

    def __new__(cls, components: Iterable[int], n: int = 0) -> Self:
        vector = super().__new__(cls, map(int, components))
        vector.n = n
        return vector

    def __getitem__(self, index: Any) -> Any:
        picked = super().__getitem__(index)
        return GeneratingVector(picked, self.n) if isinstance(index, slice) else picked

    def __repr__(self) -> str:
        return f"GeneratingVector({list(self)}, n={self.n})"


def as_size(n: object) -> int:
    n = as_integer("n", n, 2, "it is the number of points of the rule")
    if n > (2**DIGITS if is_power_of_two(n) else _MOST_POINTS):
        raise ValueError(f"A rule holds at most 2^32 points, or 2^{DIGITS} if n is a power of two, not {n:,}.")
    return n


def checked_vector(given: object, n: int | None) -> tuple[Words, int]:
    """Return the components modulo the rule's size, and that size."""
    built_for = given.n if isinstance(given, GeneratingVector) else None
    if isinstance(given, str | os.PathLike):
        given, built_for = RuleFile(given).vector()
    vector = whole_numbers("vector", given)
    if vector.ndim != 1 or not vector.size:
        raise ValueError(f"vector must list one integer for each dimension, but its shape is {vector.shape}.")
    # Searches try components up to half the size only, since z and n − z give mirror images.
    guess = min(2 << int(vector.max()).bit_length(), 2**DIGITS)
    size = as_size((built_for or guess) if n is None else n)
    if built_for and built_for % size:
        raise ValueError(f"The vector was built for {built_for:,} points, so n must divide that; {size:,} does not.")
    for index, component in enumerate(vector.tolist()):
        if (factor := math.gcd(component, size)) > 1:
            unknown = n is None and not built_for
            raise ValueError(
                f"Component {index + 1} of the vector, {component}, shares the factor {factor} with n = {size:,}, so "
                "that coordinate would repeat its values. "
                + ("Pass the n= that it was built for." if unknown else "Use components that are coprime to n.")
            )
    return vector % np.uint64(size), size
