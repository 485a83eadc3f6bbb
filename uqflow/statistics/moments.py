"""The mean, the spread and the shape of the output.

All means are `(outputs,)`. A `MomentStatistic` is given the mean and the variance, (μ, σ²):

    value       μ         σ²        σ               μ + α σ
    gradient    (1)       (0, 1)    (0, 1/(2σ))     (1, α/(2σ))

A `StandardizedMoment` is given m_k = E y^k, with y measured from a typical value, and has σ² = m_2 - m_1²:

    skewness = (m_3 - 3 m_1 m_2 + 2 m_1³)/σ³          kurtosis = (m_4 - 4 m_1 m_3 + 6 m_1² m_2 - 3 m_1⁴)/σ⁴
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._util.checks import finite_number
from .._util.types import Floats
from .base import Means, Statistic
from .released import as_released

MOST_OUTPUTS_OF_A_COVARIANCE = 1000


class MomentStatistic(Statistic):
    """A function of the mean and the variance."""

    _degree = 1
    _central_moments = 2

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def features(self, y: Floats, /) -> list[Floats]:
        return [y, np.square(y - y.mean(axis=0))][: self._central_moments]


@as_released()
@dataclass(frozen=True)
class Mean(MomentStatistic):
    """The expected value, which is what an estimator estimates by default.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.norm(10, 2)]))
    >>> round(uq.MC(hierarchy, statistic=uq.Mean(), sampler="sobol").run(budget=512, seed=0).value, 1)
    10.0
    """

    _central_moments = 1
    _linear = True

    def value(self, means: Means, /) -> Floats:
        return means[0]

    def gradient(self, means: Means, /) -> list[float]:
        return [1.0]


@as_released()
@dataclass(frozen=True)
class Variance(MomentStatistic):
    """The variance. Its estimate is unbiased, so with several models it can be negative; the result then warns.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.norm(10, 2)]))
    >>> round(uq.MC(hierarchy, statistic=uq.Variance(), sampler="sobol").run(budget=1024, seed=0).value)
    4
    """

    _degree = 2
    _linear = True

    def value(self, means: Means, /) -> Floats:
        return means[1]

    def gradient(self, means: Means, /) -> list[float]:
        return [0.0, 1.0]


@as_released()
@dataclass(frozen=True)
class Std(MomentStatistic):
    """The standard deviation. A negative estimate of the variance gives zero, with a warning.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.norm(10, 2)]))
    >>> round(uq.MC(hierarchy, statistic=uq.Std(), sampler="sobol").run(budget=1024, seed=0).value, 1)
    2.0
    """

    _range = 0.0, np.inf

    def value(self, means: Means, /) -> Floats:
        return np.sqrt(np.maximum(means[1], 0))

    def gradient(self, means: Means, /) -> list[float | Floats]:
        std = self.value(tuple(means))
        return [0.0, np.divide(0.5, std, out=np.zeros_like(std), where=std > 0)]


@as_released()
@dataclass(frozen=True)
class MeanPlusStd(MomentStatistic):
    """mean + alpha * std, the usual objective of robust design. Its error includes the covariance of the two.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.norm(10, 2)]))
    >>> round(uq.MC(hierarchy, statistic=uq.MeanPlusStd(3), sampler="sobol").run(budget=1024, seed=0).value)
    16
    """

    alpha: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "alpha", finite_number("alpha", self.alpha))

    @property
    def name(self) -> str:
        return f"mean {'-' if self.alpha < 0 else '+'} {abs(self.alpha):g} std"

    def value(self, means: Means, /) -> Floats:
        return means[0] + self.alpha * Std().value(tuple(means))

    def gradient(self, means: Means, /) -> list[float | Floats]:
        return [1.0, self.alpha * Std().gradient(tuple(means))[1]]


@dataclass(frozen=True)
class Covariance(MomentStatistic):
    """The covariance matrix of up to 1,000 outputs. It is positive semidefinite, and each entry has its error bar.

    A study of it is planned by the variances on the diagonal, and keeps all its outputs in memory.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> model = uq.Model(lambda x: [x[0], x[0] + x[1]], cost=1)
    >>> result = uq.MC(uq.Hierarchy([model], uq.Inputs([stats.norm()] * 2)), sampler="sobol").run(budget=1024, seed=0)
    >>> result.estimate(uq.Covariance()).value.round().tolist()
    [[1.0, 1.0], [1.0, 2.0]]
    """

    _degree = 2
    _linear = True
    _between_outputs = True

    def value(self, means: Means, /) -> Floats:
        return means[1]

    def gradient(self, means: Means, /) -> list[float]:
        return [0.0, 1.0]

    def check_outputs(self, outputs: int) -> None:
        if outputs > MOST_OUTPUTS_OF_A_COVARIANCE:
            raise ValueError(
                f"Covariance takes at most {MOST_OUTPUTS_OF_A_COVARIANCE:,} outputs, and there are {outputs:,}; "
                "ask for it of one named output, or have the model return the points that matter as one"
            )


def nearest_semidefinite(covariance: Floats) -> Floats:
    """The matrix without its negative eigenvalues, found on the scale of correlations so that units do not matter."""
    spreads = np.sqrt(np.abs(np.diag(covariance)))
    units = np.outer(*[np.where(spreads > 0, spreads, 1)] * 2)
    values, vectors = np.linalg.eigh(covariance / units)
    if values[0] >= 0:
        return covariance
    root = vectors * np.sqrt(np.maximum(values, 0)) * spreads[:, None]
    return root @ root.T


class StandardizedMoment(Statistic):
    """E[(y - mean)^order]/std^order, from the means of the first powers of y. It is NaN for a constant output."""

    _argument = "deviation"
    _order: int

    @property
    def name(self) -> str:
        return type(self).__name__.lower()

    def features(self, y: Floats, /) -> list[Floats]:
        square = y * y
        return [y, square, square * y, square * square][: self._order]

    def value(self, means: Means, /) -> Floats:
        mean, variance = means[0], means[1] - means[0] ** 2
        if self._order == 3:
            central = means[2] - 3 * mean * means[1] + 2 * mean**3
        else:
            central = means[3] - 4 * mean * means[2] + 6 * mean**2 * means[1] - 3 * mean**4
        return central / np.where(variance > 0, variance, np.nan) ** (self._order / 2)


@dataclass(frozen=True)
class Skewness(StandardizedMoment):
    """E[(y - mean)³]/std³: zero for a symmetric output, and positive if its long tail is the upper one.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0] ** 2, cost=1)], uq.Inputs([stats.uniform()]))
    >>> round(uq.MC(hierarchy, statistic=uq.Skewness(), sampler="sobol").run(budget=1024, seed=0).value, 2)
    0.64
    """

    _order = 3


@dataclass(frozen=True)
class Kurtosis(StandardizedMoment):
    """E[(y - mean)⁴]/std⁴, which is 3 for a normal output and more for heavier tails.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[0], cost=1)], uq.Inputs([stats.uniform()]))
    >>> round(uq.MC(hierarchy, statistic=uq.Kurtosis(), sampler="sobol").run(budget=1024, seed=0).value, 2)
    1.8
    """

    _order = 4
