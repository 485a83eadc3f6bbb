"""The probability of an event, which is the mean of its indicator.

For `(samples, outputs)` values y, with whichever of the two thresholds are given,

    margin = min(y - above, below - y)          probability = E 1[margin > 0], clipped to [0, 1]
"""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.checks import per_output
from .._util.types import Floats, Integers, Mask
from ..problem.units import has_unit
from .base import Match, Means, Statistic
from .released import as_released

_MOST_NAMED = 6


@as_released(first_column=2)
@dataclass(frozen=True, kw_only=True, eq=False)
class Probability(Statistic):
    """The probability that the output is strictly `above` a threshold, strictly `below` one, or between the two.

    A threshold is one number, one for each output, or a dict or Series by the outputs' names. It may have a unit. For a
    rare event, see `ImportanceSampling`.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.norm()]))
    >>> within = uq.Probability(above=-1, below=1)
    >>> round(uq.MC(hierarchy, statistic=within, sampler="sobol").run(budget=2048, seed=0).value, 2)
    0.68
    """

    above: Any = None
    below: Any = None

    _linear = True
    _limits = (0.0, 1.0)
    _of_event = True

    def __post_init__(self) -> None:
        if not self._sides:
            raise ValueError(
                "Probability takes one threshold or two; write Probability(above=4), Probability(below=0), "
                "or Probability(above=0, below=4) for the range between"
            )
        for side, given in self._sides.items():
            if not _needs_layout(given):
                values = per_output(side, given).tolist()
                object.__setattr__(self, side, values[0] if len(values) == 1 else tuple(values))
        if not any(map(_needs_layout, self._sides.values())):
            self._check_order()

    @property
    def sign(self) -> int:
        """1 if the event lies above a threshold, and else -1."""
        return -1 if self.above is None else 1

    @property
    def thresholds(self) -> Floats:
        """Those of `above` or, if there are none, of `below`."""
        return np.atleast_1d(self.below if self.above is None else self.above)

    @property
    def name(self) -> str:
        return "probability " + " and ".join(f"{side} {_in_words(given)}" for side, given in self._sides.items())

    def features(self, y: Floats, /) -> list[Mask]:
        return [self._margin(y) > 0]

    def value(self, means: Means, /) -> Floats:
        return np.clip(means[0], 0, 1)

    def gradient(self, means: Means, /) -> list[float]:
        return [1.0]

    def check_outputs(self, outputs: int) -> None:
        for given in self._sides.values():
            if isinstance(given, tuple) and len(given) != outputs:
                raise ValueError(
                    f"Probability has {len(given)} thresholds, but the models have {outputs} "
                    f"output{'s' * (outputs > 1)}; give one threshold, or one per output"
                )

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Probability) and _same(self._sides, other._sides)

    def __hash__(self) -> int:
        return hash(tuple(self._sides))

    @property
    def _sides(self) -> dict[str, Any]:
        return {side: given for side, given in (("above", self.above), ("below", self.below)) if given is not None}

    def _margin(self, y: Floats) -> Floats:
        with np.errstate(over="ignore"):
            margins = [(y - given) * (1 if side == "above" else -1) for side, given in self._sides.items()]
        return margins[0] if len(margins) == 1 else np.minimum(*margins)

    def _matched(self, match: Match) -> Probability:
        matched = self._with(lambda side, given: match(f"the threshold {side}=", given))
        matched._check_order()
        return matched

    def _select(self, outputs: Integers | slice) -> Probability:
        return self._with(lambda _, given: np.asarray(given)[outputs])

    def _with(self, change: Callable[[str, Any], Floats]) -> Probability:
        """A copy with a `change` to each side that is not one number."""
        other = copy.copy(self)
        for side, given in self._sides.items():
            object.__setattr__(other, side, given if isinstance(given, float) else change(side, given))
        return other

    def _check_order(self) -> None:
        if len(self._sides) < 2:
            return
        if 1 != np.size(self.above) != np.size(self.below) != 1:
            raise ValueError("above and below have different numbers of thresholds; give each one, or one per output")
        if np.any(np.greater_equal(self.above, self.below)):
            raise ValueError(
                f"no value lies above {_in_words(self.above)} and below {_in_words(self.below)}; give the lower "
                "threshold as above=. The probability outside a range is one less that between"
            )


def _is_labelled(given: object) -> bool:
    return hasattr(given, "keys") or hasattr(given, "coords")


def _needs_layout(given: object) -> bool:
    """Whether it has labels, a unit or a shape, to be matched against those of the outputs."""
    return _is_labelled(given) or has_unit(given) or getattr(given, "ndim", 0) > 1


def _in_words(given: Any) -> str:
    if isinstance(given, Mapping) and len(given) <= _MOST_NAMED:
        return ", ".join(f"{_in_words(entry)} ({name})" for name, entry in given.items())
    if has_unit(given):
        return f"{given}"[:60]
    if _is_labelled(given) or np.size(given) > _MOST_NAMED:
        return "its threshold"
    return ", ".join(f"{value:.12g}" for value in np.ravel(given))


def _same(one: Any, other: Any) -> bool:
    if isinstance(one, Mapping) and isinstance(other, Mapping):
        return one.keys() == other.keys() and all(_same(one[key], other[key]) for key in one)
    if _is_labelled(one) or _is_labelled(other):
        return type(one) is type(other) and bool(one.equals(other))
    return str(one) == str(other) if has_unit(one) or has_unit(other) else np.array_equal(one, other)
