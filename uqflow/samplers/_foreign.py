"""Adapters that hold other people's point generators to the rules of a `Sampler`."""

import inspect
import warnings
from abc import abstractmethod
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from .._util.types import Floats
from ._bits import HALF_STEP
from .base import Draw, Sampler

_FIRST_DESIGN = 16  # smaller designs balance so little that they would dominate the variance
_LARGEST_DESIGN = 2**14  # a draw of one point has to make its whole design
_PROBE_SIZE = 64
_PROBE_CUTS = ((0, 5), (5, 11), (16, 1), (37, 27))
_PROBE_SEEDS = (1, 2, 3, 4)


@dataclass(frozen=True, kw_only=True)
class Foreign(Sampler):
    """A generator that we did not write, probed once in each dimension it is asked for.

    If it gives the same points however a range is cut, it is used as a sequence. Otherwise the indices are split
    into blocks that double in size, and each block is one whole design with a seed of its own.
    """

    source: Any = field(hash=False)
    _extensible: dict[int, bool] = field(default_factory=dict, init=False, repr=False, compare=False)

    @abstractmethod
    def _generate(self, n: int, d: int, seed: int, start: int) -> Any:
        """Ask the source for points."""

    def check_dimension(self, d: int) -> None:
        super().check_dimension(d)
        if d not in self._extensible:
            self._extensible[d] = self._probe(int(d))

    def _sequence(self, d: int, seed: int) -> Draw:
        if not self._extensible[d]:
            return self._sequence_of_designs(d, seed)
        short_seed = _short_seed(seed)
        return lambda start, n: self._checked(n, d, short_seed, start)

    def _sequence_of_designs(self, d: int, seed: int) -> Draw:
        @lru_cache(maxsize=1)
        def design(first: int, size: int) -> Floats:
            points = self._checked(size, d, _short_seed(seed, first), 0)
            # A design may come sorted, and then only a random part of it is a fair sample.
            return np.random.default_rng([first, seed]).permutation(points) if self.randomize else points

        def draw(start: int, n: int) -> Floats:
            parts, index = [], start
            while index < start + n:
                size = min(1 << max(index, _FIRST_DESIGN).bit_length() - 1, _LARGEST_DESIGN)
                first = index - index % size
                parts.append(design(first, size)[index - first : start + n - first])
                index = first + size
            return np.concatenate(parts)

        return draw

    def _probe(self, d: int) -> bool:
        """Refuse a source that ignores its seed, and return whether it is extensible."""
        seed, *other_seeds = _PROBE_SEEDS
        whole = self._checked(_PROBE_SIZE, d, seed, 0)
        if not np.array_equal(whole, self._checked(_PROBE_SIZE, d, seed, 0)):
            raise ValueError(
                f"The sampler {self.name} gave different points for the same seed, so a run could not be repeated or "
                "shared among workers. Draw all its randomness from numpy.random.default_rng(seed)."
            )
        if self.randomize and all(
            np.array_equal(np.sort(whole, axis=0), np.sort(self._checked(_PROBE_SIZE, d, other, 0), axis=0))
            for other in other_seeds
        ):
            raise ValueError(
                f"The sampler {self.name} gave the same values for different seeds, so no error bar is possible. "
                "Randomize its points with the seed, say by adding numpy.random.default_rng(seed).random(d) modulo 1."
            )
        try:
            return all(
                np.array_equal(self._checked(n, d, seed, start), whole[start : start + n]) for start, n in _PROBE_CUTS
            )
        except Exception:  # a whole design may refuse an odd size or a start, in any way it likes
            return False

    def _checked(self, n: int, d: int, seed: int, start: int) -> Floats:
        with warnings.catch_warnings():
            # The pieces of a balanced range need not be balanced themselves.
            warnings.filterwarnings("ignore", "The balance properties of Sobol")
            returned = self._generate(n, d, seed, start)
        try:
            points = np.array(returned, dtype=np.float64, order="C")
        except (TypeError, ValueError) as error:
            raise TypeError(
                f"The sampler {self.name} returned a {type(returned).__name__} that is not an array of numbers. "
                "Return an (n, d) array."
            ) from error
        if points.shape != (n, d):
            raise ValueError(
                f"The sampler {self.name} returned shape {points.shape} when asked for {n} points in {d} dimensions. "
                f"Return one row for each point: shape {(n, d)}."
            )
        if not (points.min() >= 0 and points.max() <= 1):
            raise ValueError(
                f"The sampler {self.name} returned values from {points.min()} to {points.max()}. "
                "Return points of the unit cube; Inputs maps them to your distributions."
            )
        return points.clip(HALF_STEP, 1 - HALF_STEP, out=points) if self.randomize else points


@dataclass(frozen=True, kw_only=True)
class UserSampler(Foreign):
    """An object with a method ``points(n, d, *, seed, start)``."""

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            inspect.signature(self.source.points).bind(1, 1, seed=0, start=0)
        except TypeError as error:
            raise TypeError(
                f"{self.name}.points cannot be called as points(n, d, seed=…, start=…): {error}. "
                "Define it as points(self, n, d, *, seed=None, start=0)."
            ) from None
        except ValueError:  # a compiled method may have no signature to inspect
            pass

    @property
    def name(self) -> str:
        return type(self.source).__name__

    def _generate(self, n: int, d: int, seed: int, start: int) -> Any:
        return self.source.points(n, d, seed=seed, start=start)


@dataclass(frozen=True, kw_only=True)
class ScipySampler(Foreign):
    """A subclass of `scipy.stats.qmc.QMCEngine`."""

    @property
    def name(self) -> str:
        prefix = "qmc." if self.source.__module__.startswith("scipy.") else ""
        return prefix + self.source.__name__

    @property
    def self_similar(self) -> bool:
        return self.name == "qmc.Sobol"

    def _generate(self, n: int, d: int, seed: int, start: int) -> Any:
        parameters = inspect.signature(self.source).parameters
        options = {"seed" if "seed" in parameters and "rng" not in parameters else "rng": seed}
        if "bits" in parameters:
            options["bits"] = 52
        engine = self.source(d, **options)
        if self.name == "qmc.Halton":
            engine.num_generated = start  # its only state
        else:
            # SciPy's fast_forward makes all the skipped points at once, or fails on a Sobol' engine of over 32 bits.
            for done in range(0, start, _LARGEST_DESIGN):
                engine.random(min(_LARGEST_DESIGN, start - done))
        return engine.random(n)


def _short_seed(seed: int, *stream: int) -> int:
    """Hash a seed down to 32 bits, which even NumPy's legacy generator accepts."""
    return int(np.random.SeedSequence(seed, spawn_key=stream).generate_state(1)[0])
