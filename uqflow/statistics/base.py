"""A statistic is a function of the means of features of the output.

With features f_k of the output y, and each mean m_k an `(outputs,)` array,

    m_k = E f_k(y)          statistic = value(m)          its error ≈ Σ_k ∂value/∂m_k · (the error of m_k)

Estimators estimate those means linearly. The `(outputs, features)` gradient turns their errors into the statistic's,
and tells the allocation what to aim at.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.types import Floats, Integers

Means = Sequence[Floats]
"""One `(outputs,)` array for each feature."""

Match = Callable[[str, Any], Floats]
"""Turns the named option, which may carry labels, into one number for each output."""


class Statistic(ABC):
    """The base of all statistics. A subclass gives `features` and `value`, and then works with every estimator.

    Examples
    --------
    >>> import numpy as np
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> class GeometricMean(uq.Statistic):
    ...     def features(self, y):
    ...         return [np.log(y)]
    ...     def value(self, means):
    ...         return np.exp(means[0])
    >>> model = uq.Model(lambda x: 3 * np.exp(x[:, 0]), cost=1, vectorized=True)
    >>> hierarchy = uq.Hierarchy([model], uq.Inputs([stats.norm()]))
    >>> result = uq.MC(hierarchy, statistic=GeometricMean(), sampler="sobol").run(budget=4096, seed=0)
    >>> round(result.value, 1)
    3.0
    """

    # What the engine needs to know of a statistic is declared here. The defaults suit any subclass.
    _argument: ClassVar[Literal["output", "deviation", "excess"]] = "output"
    """What `features` is given: the output itself; its deviation from a typical value; or its excess over the quantile
    of `_tail`. The last two are in a unit of the engine's choice."""
    _degree: ClassVar[int] = 0
    """The power of that unit which the value has."""
    _central_moments: ClassVar[int] = 0
    """If not zero, the means are just this many of (mean, variance), which every study estimates without bias."""
    _linear: ClassVar[bool] = False
    """Whether the gradient is the same everywhere."""
    _limits: ClassVar[tuple[float, float] | None] = None
    _range: ClassVar[tuple[float, float] | None] = None
    """Where its interval is cut off, if it is no probability."""
    _between_outputs: ClassVar[bool] = False
    """Whether it is the covariance matrix of the outputs, whose diagonal its features describe."""

    @cached_property
    def name(self) -> str:
        """What reports call the statistic. The default is the name of the class."""
        return type(self).__name__

    @abstractmethod
    def features(self, y: Floats, /) -> Sequence[ArrayLike]:
        """The functions of the output to average, each acting on every value of the array `y` by itself.

        A feature of booleans is taken for an event, and the error bar allows for its being too rare to be seen.
        """

    @abstractmethod
    def value(self, means: Means, /) -> ArrayLike:
        """The statistic, where `means[k]` holds the mean of feature k for each output."""

    def gradient(self, means: Means, /) -> Sequence[ArrayLike] | None:
        """The derivative of `value` by each of the means. The default, `None`, has them found numerically."""
        return None

    def check_outputs(self, outputs: int) -> None:  # noqa: B027 (most statistics suit any number)
        """Raise ValueError if the statistic cannot serve this many outputs."""

    @property
    def _tail(self) -> tuple[int, float] | None:
        """For a statistic that hangs on a quantile: the side that matters, 1 or -1, and the probability beyond it.

        Its means are then followed by that quantile of the output times the side, and by the quantile's slope.
        """
        return None

    @property
    def _of_event(self) -> bool:
        """Whether it is about the output lying beyond some threshold, which may be rare."""
        return self._tail is not None

    @property
    def _is_mean(self) -> bool:
        return self._central_moments == 1

    def _parts(self) -> tuple[Statistic, ...]:
        """The statistics of one value an output that this one consists of."""
        return (self,)

    def _joined(self, parts: Floats) -> Floats:
        """Its value from the `(parts, outputs)` values of its parts."""
        return parts[0]

    def _matched(self, match: Match) -> Statistic:
        """The same statistic, with any numbers that it has for each output in the order of the outputs."""
        return self

    def _select(self, outputs: Integers | slice) -> Statistic:
        """The same statistic, once matched, for some of the outputs."""
        return self

    def _margin(self, y: Floats) -> Floats | None:
        """For the probability of an event: how far inside it each value lies."""
        return None


def features_of(statistic: Statistic, values: Floats) -> list[NDArray[Any]]:
    """The `(outputs, samples)` features of such values. They need not be finite."""
    y = values.T.view()
    y.flags.writeable = False
    with np.errstate(all="ignore"):
        given = statistic.features(y)
    features = [np.asarray(feature) for feature in given] if isinstance(given, list | tuple) else []
    if not features or any(feature.shape != y.shape or feature.dtype.kind not in "biuf" for feature in features):
        got = f"shapes {[feature.shape for feature in features]}" if features else f"{given!r:.60}"
        raise ValueError(
            f"the features of {statistic.name} must be a list of real arrays, each shaped like y, {y.shape}, but it "
            f"gave {got}; write, for instance, return [y, y**2]"
        )
    return [feature.T for feature in features]


def value_of(statistic: Statistic, means: Means) -> Floats:
    """The `(outputs,)` values."""
    with np.errstate(all="ignore"):
        try:
            value = np.array(statistic.value(tuple(means)), dtype=float)
        except (TypeError, ValueError):  # it may be written for single numbers
            value = np.array([statistic.value(own) for own in zip(*means, strict=True)], dtype=float)
    if value.size != len(means[0]):
        raise ValueError(
            f"the value of {statistic.name} must be one number for each output, {len(means[0])} in all, but has the "
            f"shape {value.shape}; for several numbers, give a list of statistics"
        )
    return value.reshape(-1)


def gradient_of(statistic: Statistic, means: Means, spreads: Means) -> Floats:
    """The `(outputs, features)` derivatives, zero where the value is undefined. `spreads` are the features' own."""
    with np.errstate(all="ignore"):
        given = statistic.gradient(tuple(means))
        if given is None:
            given = [_central_difference(statistic, means, index, spread) for index, spread in enumerate(spreads)]
    if not hasattr(given, "__len__") or len(given) != len(spreads):
        raise ValueError(
            f"the gradient of {statistic.name} must be a list of {len(spreads)} derivatives, one for each feature; "
            "mend it, or remove it to have it found numerically"
        )
    slopes = np.column_stack([np.broadcast_to(np.asarray(slope, dtype=float), means[0].shape) for slope in given])
    return np.where(np.isfinite(slopes).all(axis=1, keepdims=True), slopes, 0)


def _central_difference(statistic: Statistic, means: Means, index: int, spread: Floats) -> Floats:
    mean = means[index]
    scale = np.where(spread > 0, spread, np.where(mean != 0, np.abs(mean), 1))
    # Small beside the spread, and beside the mean of a rare feature, yet not lost in the rounding of either.
    step = np.maximum(np.clip(1e-4 * np.abs(mean), 1e-11 * scale, 1e-6 * scale), 1e-12 * np.abs(mean))
    high, low = mean + step, mean - step
    upper, lower = (value_of(statistic, [*means[:index], moved, *means[index + 1 :]]) for moved in (high, low))
    return (upper - lower) / (high - low)
