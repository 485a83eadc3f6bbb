"""The statistics that can be estimated.

Each is a smooth function of *primitives*: the truth's mean, its variance, and the means of any further features.
Estimators estimate the primitives linearly. The gradient turns their errors into the statistic's, and tells the
allocation what to aim at.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._util.checks import finite_number
from .._util.types import Floats

MEAN, VARIANCE = 0, 1
"""Positions among the primitives, and among the features they come from (the output and its square)."""


class Statistic(ABC):
    degree: ClassVar[int] = 1
    """The power of the output's unit that the statistic has."""
    linear: ClassVar[bool] = True
    """Whether the gradient is the same everywhere."""

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def check_outputs(self, outputs: int) -> None:  # noqa: B027 (most statistics suit any number)
        """Raise ValueError if the statistic cannot serve this many outputs."""

    @abstractmethod
    def value(self, primitives: Floats) -> Floats:
        """`(outputs,)` from `(outputs, primitives)`."""

    @abstractmethod
    def gradient(self, primitives: Floats) -> Floats:
        """The derivative of `value`, `(outputs, primitives)`."""


def _along(primitives: Floats, *, mean: Floats | float = 0, variance: Floats | float = 0) -> Floats:
    gradient = np.zeros_like(primitives)
    gradient[:, MEAN], gradient[:, VARIANCE] = mean, variance
    return gradient


@dataclass(frozen=True)
class Mean(Statistic):
    """The expected value."""

    def value(self, primitives: Floats) -> Floats:
        return primitives[:, MEAN]

    def gradient(self, primitives: Floats) -> Floats:
        return _along(primitives, mean=1)


@dataclass(frozen=True)
class Variance(Statistic):
    """The variance. Its estimate is unbiased, so with several models it can be negative; the result then warns."""

    degree = 2

    def value(self, primitives: Floats) -> Floats:
        return primitives[:, VARIANCE]

    def gradient(self, primitives: Floats) -> Floats:
        return _along(primitives, variance=1)


@dataclass(frozen=True)
class Std(Statistic):
    """The standard deviation. A negative estimate of the variance gives zero, with a warning."""

    linear = False

    def value(self, primitives: Floats) -> Floats:
        return np.sqrt(np.maximum(primitives[:, VARIANCE], 0))

    def gradient(self, primitives: Floats) -> Floats:
        std = self.value(primitives)
        return _along(primitives, variance=np.divide(0.5, std, out=np.zeros_like(std), where=std > 0))


@dataclass(frozen=True)
class MeanPlusStd(Statistic):
    """mean + alpha * std, the usual objective of robust design. Its error includes the covariance of the two."""

    alpha: float
    linear = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", finite_number("alpha", self.alpha))

    @property
    def name(self) -> str:
        return f"mean {'-' if self.alpha < 0 else '+'} {abs(self.alpha):g} std"

    def value(self, primitives: Floats) -> Floats:
        return Mean().value(primitives) + self.alpha * Std().value(primitives)

    def gradient(self, primitives: Floats) -> Floats:
        return Mean().gradient(primitives) + self.alpha * Std().gradient(primitives)
