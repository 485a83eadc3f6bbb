"""Inverse distribution functions, with direct formulas for the common families.

A frozen distribution's `ppf` checks and broadcasts its arguments on every call, which costs several times the
arithmetic. Neighbouring inputs of one family are transformed together, in place.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._util.types import Floats
from .inversion import Inversion, is_slow

if TYPE_CHECKING:
    from .kernel_density import KernelDensity
    from .layout import InputLayout
    from .shares import Shares

INSIDE = (np.finfo(float).tiny, 1 - np.finfo(float).epsneg)
FARTHEST_SCORE = 8.1
"""About the largest normal score whose probability a float can tell from 1."""


def _triangular(u: Floats, mode: Floats) -> Floats:
    return np.where(u < mode, np.sqrt(mode * u), 1 - np.sqrt((1 - mode) * (1 - u)))


def _truncated_normal(u: Floats, low: Floats, high: Floats) -> Floats:
    # Both tails are computed directly, and the smaller is inverted, so that neither cancels against 1.
    below = special.ndtr(low) * (1 - u) + special.ndtr(high) * u
    above = special.ndtr(-low) * (1 - u) + special.ndtr(-high) * u
    return np.clip(np.copysign(special.ndtri(np.minimum(below, above)), below - above), low, high)


# Keyed by SciPy's names. Each maps (argument, *shape parameters) to the distribution with loc 0 and scale 1.
_OF_NORMAL_SCORE: dict[str, Callable[..., Floats]] = {
    "norm": lambda z: z,
    "lognorm": lambda z, s: np.exp(s * z),
}
_OF_PROBABILITY: dict[str, Callable[..., Floats]] = {
    "uniform": lambda u: u,
    "expon": lambda u: -np.log1p(-u),
    "weibull_min": lambda u, c: (-np.log1p(-u)) ** (1 / c),
    "gumbel_r": lambda u: -np.log(-np.log(u)),
    "logistic": special.logit,
    "loguniform": lambda u, a, b: np.exp(np.log(a) + u * (np.log(b) - np.log(a))),
    "gamma": lambda u, a: special.gammaincinv(a, u),
    "beta": lambda u, a, b: special.betaincinv(a, b, u),
    "triang": _triangular,
    "truncnorm": _truncated_normal,
}
_FORMULAS = _OF_NORMAL_SCORE | _OF_PROBABILITY
# The normal tail underflows near 38 standard deviations; SciPy handles such truncations in logarithms.
_FAR_TAIL = 30
_INVERSIONS: dict[object, Inversion] = {}
_MOST_INVERSIONS = 64


def inverse_cdf(distribution: Any) -> Any:
    """Its quantile function, or None."""
    return getattr(distribution, "ppf", None) or getattr(distribution, "icdf", None)


def quantiles(distribution: Any, levels: Floats) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(inverse_cdf(distribution)(levels.copy()), dtype=float)


def _scalar(parameter: Any) -> float:
    return float(np.asarray(parameter).item())


def scipy_parameters(distribution: Any) -> tuple[str | None, tuple[float, ...]]:
    """The name of its family in `scipy.stats` and (loc, scale, *shapes), or None if it is not one of those."""
    if not type(distribution).__module__.startswith("scipy.stats"):
        return None, ()
    from scipy import stats  # slow to import, and already loaded by whoever made the distribution

    if isinstance(distribution, stats.Normal):
        return "norm", (_scalar(distribution.mu), _scalar(distribution.sigma))
    if isinstance(distribution, stats.Uniform):
        return "uniform", (_scalar(distribution.a), _scalar(distribution.b - distribution.a))
    family = getattr(distribution, "dist", None)
    name = getattr(family, "name", "")
    if family is None or type(family) is not type(getattr(stats, name, None)):
        return None, ()
    shapes = (distribution.dist.shapes or "").replace(",", " ").split()
    given = {"loc": 0, "scale": 1} | dict(zip([*shapes, "loc", "scale"], distribution.args, strict=False))
    given |= distribution.kwds
    if any(np.size(value) != 1 for value in given.values()):
        return None, ()
    return name, tuple(_scalar(given[key]) for key in ("loc", "scale", *shapes))


def _recognize(distribution: Any) -> tuple[str | None, tuple[float, ...]]:
    """The same, or None where there is no direct formula."""
    name, parameters = scipy_parameters(distribution)
    far = name == "truncnorm" and (parameters[2] > _FAR_TAIL or parameters[3] < -_FAR_TAIL)
    return (name, parameters) if name in _FORMULAS and not far else (None, ())


@dataclass(frozen=True, eq=False)
class Tabulated:
    """A continuous distribution, from its `values` at rising normal `scores`. It ends where they do."""

    scores: Floats
    values: Floats

    @classmethod
    def of(cls, distribution: Any) -> Tabulated:
        scores = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, 1025)
        if is_slow(distribution):  # each far quantile takes a search
            scores = scores[np.abs(scores) <= -quick(distribution).spline.x[0]]
        values = quantiles(quick(distribution), special.ndtr(scores))
        return cls(scores[np.isfinite(values)], values[np.isfinite(values)])

    @property
    def has_steps(self) -> bool:
        """Whether some value has a probability of its own, away from the ends where rounding makes any seem to."""
        return bool((np.diff(self.values[np.abs(self.scores) < 3]) == 0).any())

    def of_scores(self, scores: Floats) -> Floats:
        return self._spline(np.clip(scores, self.scores[0], self.scores[-1]))

    def ppf(self, q: ArrayLike) -> Floats:
        return self.of_scores(special.ndtri(q))

    def cdf(self, x: ArrayLike) -> Floats:
        return special.ndtr(np.interp(np.asarray(x, dtype=float), self.values, self.scores))

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import PchipInterpolator  # slow to import

        return PchipInterpolator(self.scores, self.values)


@dataclass(frozen=True)
class Columns:
    """Neighbouring inputs that one formula transforms, or that have none and use their own `ppf`."""

    columns: slice
    family: str | None
    parameters: tuple[Floats | float, ...]  # loc, scale and the shapes, each by column
    distributions: tuple[Any, ...]

    def transform(self, points: Floats, *, normal_scores: bool) -> None:
        """Overwrite these columns of `points`, which hold probabilities or their normal scores."""
        values = points[:, self.columns]
        width = values.shape[1]
        if width == 0:
            return
        if self.family in _OF_NORMAL_SCORE and not normal_scores:
            special.ndtri(values, out=values)
        elif self.family not in _OF_NORMAL_SCORE and normal_scores:
            np.clip(special.ndtr(values), *INSIDE, out=values)
        if self.family is None:
            for column, distribution in zip(values.T, self.distributions, strict=False):
                column[:] = inverse_cdf(distribution)(column.copy())
                if np.isnan(column).any():
                    raise ValueError(
                        f"the quantile function of {distribution!r} returned NaN; it must cover all of (0, 1)"
                    )
            return
        loc, scale, *shapes = (row if isinstance(row, float) else row[:width] for row in self.parameters)
        standard = _FORMULAS[self.family](values, *shapes)
        if standard is not values or not (isinstance(scale, float) and scale == 1):
            np.multiply(standard, scale, out=values)
        if not (isinstance(loc, float) and loc == 0):
            values += loc


def quick(distribution: Any) -> Any:
    """It, or a stand-in with a quicker `ppf`."""
    if not is_slow(distribution):
        return distribution
    name, parameters = scipy_parameters(distribution)
    key = (name, parameters) if name else id(distribution)  # an inversion keeps its distribution, and so its id
    if key not in _INVERSIONS:
        if len(_INVERSIONS) >= _MOST_INVERSIONS:
            del _INVERSIONS[next(iter(_INVERSIONS))]
        _INVERSIONS[key] = Inversion.of(distribution)
    return _INVERSIONS[key]


def compile_marginals(distributions: Sequence[Any]) -> tuple[Columns, ...]:
    recognized = [_recognize(distribution) for distribution in distributions]
    runs = []
    for family, run in groupby(range(len(distributions)), key=lambda column: recognized[column][0]):
        columns = list(run)
        rows = np.array([recognized[column][1] for column in columns]).T
        # Broadcasting along short rows is slow, so a parameter that all columns share becomes a scalar.
        parameters = tuple(float(row[0]) if (row == row[0]).all() else row for row in rows)
        own = () if family else tuple(quick(distributions[column]) for column in columns)
        runs.append(Columns(slice(columns[0], columns[-1] + 1), family, parameters, own))
    return tuple(runs)


@dataclass(frozen=True)
class Transform:
    """Unit-cube points to inputs. It holds only arrays for the common families, so it travels to workers cheaply.

    The first k coordinates decide the first k random numbers, so it also takes fewer coordinates than there are.
    `kernels` has the first coordinate of each kernel density in several dimensions. A `layout` puts constants among
    the random numbers.
    """

    columns: tuple[Columns, ...]
    cholesky: Floats | None = None
    kernels: tuple[tuple[int, KernelDensity | Shares], ...] = ()
    layout: InputLayout | None = None

    def __call__(self, points: Floats) -> Floats:
        """Transform `(n, k)` points. May overwrite them."""
        if self.cholesky is not None:
            return self.of_scores(special.ndtri(points, out=points))
        return self._of_marginals(points, normal_scores=False)

    @property
    def accuracy(self) -> float:
        """The share of an input's spread by which two releases or machines may differ in its values."""
        inverted = any(isinstance(one, Inversion) for columns in self.columns for one in columns.distributions)
        return 1e-6 if inverted else 1e-10

    def of_scores(self, scores: Floats) -> Floats:
        """The same, from the points' normal scores, which reach further into an upper tail. May overwrite them."""
        if self.cholesky is not None:
            scores = scores @ self.cholesky[: scores.shape[1], : scores.shape[1]].T
        return self._of_marginals(scores, normal_scores=True)

    def _of_marginals(self, values: Floats, *, normal_scores: bool) -> Floats:
        for columns in self.columns:
            columns.transform(values, normal_scores=normal_scores)
        for start, density in self.kernels:
            if (block := values[:, start : start + density.dimension]).size:
                block[:] = density.of_scores(block)
        return values if self.layout is None else self.layout.with_constants(values)
