"""What every sampler offers, and the argument checks they share."""

import secrets
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, get_args

import numpy as np

from .._util.types import Floats

Draw = Callable[[int, int], Floats]
"""``draw(start, n)``: points ``start`` to ``start + n - 1`` of one randomization, as a fresh ``(n, d)`` array."""


@dataclass(frozen=True, kw_only=True)
class Sampler(ABC):
    """A rule that maps a seed and an index to a point of the unit cube.

    Parameters
    ----------
    randomize
        False gives the textbook points, origin first. They have no error bar, so estimators refuse them.
    replicates
        How many independent randomizations an estimator uses, at least 2. None leaves the choice to it.

    Examples
    --------
    >>> import uqflow as uq
    >>> sampler = uq.Sobol(replicates=16)
    >>> bool((sampler.points(2, 3, seed=0, start=6) == sampler.points(8, 3, seed=0)[6:]).all())
    True
    """

    randomize: bool = True
    replicates: int | None = None

    def __post_init__(self) -> None:
        check_flag("randomize", self.randomize)
        if self.replicates is not None:
            why = "an error bar needs two randomizations or more; None lets the estimator choose"
            object.__setattr__(self, "replicates", as_integer("replicates", self.replicates, 2, why))

    @property
    def name(self) -> str:
        """The name that tables show."""
        return type(self).__name__

    @property
    def max_points(self) -> int:
        """How many points `sequence` holds for one seed."""
        return 2**52

    @property
    def independent(self) -> bool:
        """Whether the points are mutually independent, so that σ²/n is the variance of their mean."""
        return False

    @property
    def self_similar(self) -> bool:
        """Whether every aligned block of 2^m points is as well balanced as the first 2^m."""
        return False

    @property
    def identity(self) -> str:
        """What a store needs, beside the first few points, to tell this sampler from all others."""
        parts = (getattr(self, field.name) for field in fields(self))
        return "".join(part.identity for part in parts if isinstance(part, Sampler))

    def check_estimable(self) -> None:
        """Raise ValueError unless `sequence` gives unbiased estimates with an error bar."""
        if not self.randomize:
            raise ValueError(
                f"{self.name}(randomize=False) gives no error bar, which comes from independent randomizations; "
                "leave randomize at True"
            )

    def check_dimension(self, d: int) -> None:
        """Raise ValueError if this sampler cannot make points of ``d`` coordinates."""
        as_integer("d", d, 1, "it is the number of coordinates of a point")

    def points(self, n: int, d: int, *, seed: int | None = None, start: int = 0) -> Floats:
        """Return points ``start`` to ``start + n - 1`` as an ``(n, d)`` array, strictly inside (0, 1) if randomized.

        One seed always gives the same randomization, and None gives a fresh one.
        """
        self.check_dimension(d)
        seed = fresh_or(seed)
        start, n = self._check_range(start, n)
        return self._points(int(d), seed, start, n) if n else np.empty((0, d))

    def sequence(self, d: int, seed: int) -> Draw:
        """Set up one randomization and return its ``draw(start, n)``.

        A point depends on the sampler, ``d``, ``seed`` and its index, never on how a range is cut into calls.
        """
        self.check_dimension(d)
        unchecked = self._sequence(int(d), as_seed(seed))

        def draw(start: int, n: int) -> Floats:
            start, n = self._check_range(start, n)
            return unchecked(start, n) if n else np.empty((0, d))

        return draw

    @abstractmethod
    def _sequence(self, d: int, seed: int) -> Draw:
        """Do the work of `sequence`. All arguments, the draw's too, are valid Python integers, and n is positive."""

    def _points(self, d: int, seed: int, start: int, n: int) -> Floats:
        """Do the work of `points`, on arguments like those of `_sequence`."""
        return self._sequence(d, seed)(start, n)

    def _check_range(self, start: int, n: int) -> tuple[int, int]:
        n = as_integer("n", n, 0, "it is the number of points")
        start = as_integer("start", start, 0, "it is the index of the first point")
        if start + n > self.max_points:
            raise ValueError(
                f"{self.name} holds {self.max_points:,} points for one seed, but start + n is {start + n:,}. "
                "Ask for fewer points, or continue with another seed."
            )
        return start, n

    def _require_whole(self, start: int) -> None:
        if start:
            raise ValueError(
                f"{self.name}'s n points are one whole design, so start must be 0, not {start}. Use another "
                "seed for another design, or .sequence(d, seed)(start, n) for one that can grow."
            )

    def _require_randomization(self) -> None:
        if not self.randomize:
            raise ValueError(
                f"{self.name} is random by definition, so randomize=False has no meaning for it. "
                "Pass a seed for repeatable points, or use Sobol or Lattice for deterministic ones."
            )


def as_integer(name: str, value: object, least: int, why: str) -> int:
    """Return ``value`` as a Python integer, refusing other types and anything below ``least``."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer):
        raise TypeError(f"{name} must be an integer, not {value!r}: {why}. Pass an int of at least {least}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, not {value}: {why}.")
    return int(value)


def as_seed(seed: object) -> int:
    return as_integer("seed", seed, 0, "it names one randomization")


def fresh_or(seed: object) -> int:
    return secrets.randbits(128) if seed is None else as_seed(seed)


def check_choice(name: str, value: object, literal: Any, hint: str = "") -> None:
    """Refuse a value that the `typing.Literal` does not list."""
    if not isinstance(value, str) or value not in get_args(literal):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, get_args(literal)))}, not {value!r}.{hint}")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}.")
