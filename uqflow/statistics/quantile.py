"""Statistics that hang on a quantile. Their features are those of the output's excess over it.

With the side s = ±1 and the probability τ of `_tail`, t is the value that s y exceeds with probability τ, and the
excess is e = s y - t. The `(outputs,)` means of the features are followed by t and by its slope, -dt/dτ:

    Quantile    means = (P(e > 0), t, slope)                 value = s t                   gradient = (s · slope)
    CVaR        means = (P(e > 0), E max(e, 0), t, slope)    value = s (t + E max(e, 0)/τ) gradient = (0, s/τ)

A CVaR is stationary in t, so the error of t does not enter its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._util.checks import finite_number
from .._util.types import Floats, Mask
from ..errors import warn_of
from .base import Means, Statistic
from .released import as_released


@dataclass(frozen=True)
class TailStatistic(Statistic):
    """A statistic at one probability `p` or, with a first axis for them, at several."""

    p: float | Sequence[float] | Floats

    _argument = "excess"
    _degree = 1
    _linear = True

    def __post_init__(self) -> None:
        given: Any = self.p
        several = np.ndim(given) > 0
        probabilities = tuple(finite_number("p", p) for p in (given if several else [given]))
        if not probabilities:
            raise ValueError("p is empty; give one probability, or a list such as [0.05, 0.5, 0.95]")
        for p in probabilities:
            if not 0 < p < 1:
                raise ValueError(f"p must lie strictly between 0 and 1, such as 0.95 for the 95% quantile; got {p:g}")
        object.__setattr__(self, "p", probabilities if several else probabilities[0])

    @property
    def _percentages(self) -> str:
        return ", ".join(f"{100 * p:.10g}%" for p in np.atleast_1d(self.p))

    @property
    def _first(self) -> float:
        return float(np.ravel(self.p)[0])

    def _parts(self) -> tuple[Statistic, ...]:
        return tuple(replace(self, p=p) for p in np.atleast_1d(self.p))

    def _joined(self, parts: Floats) -> Floats:
        """Weights of either sign can leave the estimates out of order. Sorting them never adds to their error."""
        if not np.ndim(self.p):
            return parts[0]
        _, first, ranks = np.unique(self.p, return_index=True, return_inverse=True)
        return np.sort(parts[first], axis=0)[ranks]


@as_released(first_column=2)
@dataclass(frozen=True)
class Quantile(TailStatistic):
    """The value that the output stays below with probability `p`, or one for each of a list of probabilities.

    A study of it keeps all its outputs in memory.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.uniform(0, 10)]))
    >>> result = uq.MC(hierarchy, statistic=uq.Quantile([0.1, 0.5, 0.9]), sampler="sobol").run(budget=1024, seed=0)
    >>> result.value.round(1).tolist()
    [1.0, 5.0, 9.0]
    """

    @property
    def sign(self) -> int:
        """The quantile's rarer side: 1 for above, and -1 for below."""
        return 1 if self._first >= 0.5 else -1

    @property
    def tail(self) -> float:
        """The probability on that side."""
        return min(self._first, 1 - self._first)

    @property
    def name(self) -> str:
        return f"{self._percentages} quantile" + "s" * (np.size(self.p) > 1)

    @property
    def _tail(self) -> tuple[int, float]:
        return self.sign, self.tail

    def features(self, excess: Floats, /) -> list[Mask]:
        return [excess > 0]

    def value(self, means: Means, /) -> Floats:
        return self.sign * means[1]

    def gradient(self, means: Means, /) -> list[Floats]:
        return [self.sign * means[2]]


class _Default(str):
    __slots__ = ()


@dataclass(frozen=True)
class CVaR(TailStatistic):
    """The conditional value at risk, or expected shortfall: the mean of the output above its `p`-quantile t.

    It is t + E[max(y - t, 0)]/(1 - p), as in Rockafellar and Uryasev (2000). With `tail="lower"` it is the mean below
    that quantile. A study of it keeps all its outputs in memory.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.uniform(0, 10)]))
    >>> result = uq.MC(hierarchy, statistic=uq.CVaR(0.9), sampler="sobol").run(budget=1024, seed=0)
    >>> round(result.value, 1), round(result.estimate(uq.CVaR(0.1, tail="lower")).value, 1)
    (9.5, 0.5)
    """

    tail: str = _Default("upper")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tail not in ("upper", "lower"):
            raise ValueError(f"tail must be 'upper' or 'lower', got {self.tail!r}")
        if isinstance(self.tail, _Default) and (p := float(np.min(self.p))) < 0.5:
            warn_of(
                [
                    f"CVaR({p:g}) is the mean of the upper {100 * (1 - p):.10g}%; for the lower tail, write "
                    f"CVaR({p:g}, tail='lower') or 'cvar({p:g},lower)', and to keep it as it is, say 'upper'"
                ]
            )
        object.__setattr__(self, "tail", "".join(self.tail))

    @property
    def name(self) -> str:
        return f"{self._percentages} {'lower ' * (self.tail == 'lower')}CVaR"

    @property
    def _tail(self) -> tuple[int, float]:
        return (1, 1 - self._first) if self.tail == "upper" else (-1, self._first)

    def features(self, excess: Floats, /) -> list[Mask | Floats]:
        return [excess > 0, np.maximum(excess, 0)]

    def value(self, means: Means, /) -> Floats:
        (_, mean_excess, quantile, _), (side, probability) = means, self._tail
        return side * (quantile + np.maximum(mean_excess, 0) / probability)

    def gradient(self, means: Means, /) -> list[float]:
        return [0.0, self._tail[0] / self._tail[1]]
