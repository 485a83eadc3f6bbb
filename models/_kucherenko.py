"""Test functions on the unit cube, of types A, B and C (Kucherenko, Feil, Shah and Mauntz 2011)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, update_wrapper

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._arguments import check_choice, check_count, finite
from ._exact import Exact, Solved, decomposed

# A little beyond this, the variance of type C overflows.
MOST_INPUTS = 2000


@dataclass(frozen=True)
class _Alternating(Solved):
    dimension: int

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.cumprod(-x, axis=1).sum(axis=1)

    def exact(self) -> Exact:
        # The sum nests as −x₁ h₁, where h_i = 1 − x_{i+1} h_{i+1} and the last h is 1. So x_i enters only through
        # the term ± x₁ ⋯ x_i h_i, whose factors are independent.
        means, squares = np.ones((2, self.dimension))
        for i in reversed(range(self.dimension - 1)):
            means[i] = 1 - means[i + 1] / 2
            squares[i] = 1 - means[i + 1] + squares[i + 1] / 3
        before = np.arange(self.dimension)
        return decomposed(
            -means[0] / 2,
            first=0.25**before * means**2 / 12,
            total=3.0**-before * squares / 12,
            leading=np.cumsum(3.0**-before * means**2 / 12),
            bounded=True,
        )


def _product(variances: NDArray[np.float64]) -> Exact:
    """Of a product of independent factors, each with mean 1."""
    logs = np.log1p(variances)
    total = variances * np.exp(logs.sum() - logs)
    return decomposed(1.0, first=variances, total=total, leading=np.expm1(np.cumsum(logs)), bounded=True)


@dataclass(frozen=True)
class _Tents(Solved):
    coefficients: tuple[float, ...]

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        a = np.array(self.coefficients)
        return ((np.abs(4 * x - 2) + a) / (1 + a)).prod(axis=1)

    def exact(self) -> Exact:
        return _product((1 + np.array(self.coefficients)) ** -2.0 / 3)


@dataclass(frozen=True)
class _Lines(Solved):
    dimension: int
    slope: float

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return (1 - self.slope / 2 + self.slope * x).prod(axis=1)

    def exact(self) -> Exact:
        return _product(np.full(self.dimension, self.slope**2 / 12))


@dataclass(frozen=True)
class _Roots(Solved):
    dimension: int

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        # Roots first: the product of many inputs underflows.
        return (1 + 1 / self.dimension) ** self.dimension * (x ** (1 / self.dimension)).prod(axis=1)

    def exact(self) -> Exact:
        return _product(np.full(self.dimension, 1 / (self.dimension * (self.dimension + 2))))


# For each function: the dimension of the published convergence tests, how to make it, and what it is.
FUNCTIONS: dict[str, tuple[int, Callable[[int], Solved], str]] = {
    "1A": (360, _Alternating, "An alternating sum of products, in which the first few inputs dominate"),
    "2A": (100, lambda n: _Tents((0.0, 0.0, *[6.52] * n)[:n]), "A g-function with two dominant inputs"),
    "1B": (30, lambda n: _Lines(n, -1 / (n - 0.5)), "A nearly additive product of equal linear factors"),
    "2B": (30, _Roots, "A geometric mean, with equal inputs and weak interactions"),
    "3B": (100, lambda n: _Tents((6.52,) * n), "A g-function with equal inputs and weak interactions"),
    "1C": (10, lambda n: _Tents((0.0,) * n), "A g-function with equal inputs and strong interactions"),
    "2C": (10, lambda n: _Lines(n, 2.0), "A plain product, with equal inputs and strong interactions"),
}


def kucherenko(name: str, *, dimension: int | None = None) -> uq.Hierarchy:
    """The test function 1A, 2A, 1B, 2B, 3B, 1C or 2C, of `dimension` inputs uniform on (0, 1).

    They are those of Kucherenko, Feil, Shah and Mauntz (2011). The dimension n defaults to that of the published
    convergence tests, in brackets. The mean of 1A is −(1 − (−1/2)ⁿ)/3, and that of the others 1.

    - 1A (360) is Σ (−1)ⁱ x₁ ⋯ xᵢ.
    - 2A (100) is the `g_function` with a = 0, 0, 6.52, 6.52, …
    - 1B (30) is Π (n − x)/(n − 1/2).
    - 2B (30) is (1 + 1/n)ⁿ Π x^(1/n).
    - 3B (100) is the `g_function` with every a = 6.52.
    - 1C (10) is Π abs(4x − 2).
    - 2C (10) is 2ⁿ Π x.

    Examples
    --------
    >>> from uqflow_models import exact, kucherenko
    >>> hierarchy = kucherenko("1C", dimension=4)
    >>> hierarchy.inputs.dimension, exact(hierarchy).mean
    (4, 1.0)
    """
    name = str(name).upper()
    check_choice("name", name, FUNCTIONS)
    published, make, _ = FUNCTIONS[name]
    dimension = published if dimension is None else dimension
    check_count("dimension", dimension, 1, MOST_INPUTS)
    return make(int(dimension)).hierarchy(name, stats.uniform(), dimension)


def g_function(coefficients: Sequence[float] = (0, 1, 4.5, 9, 99, 99, 99, 99)) -> uq.Hierarchy:
    """Sobol's g-function, a product of kinked factors.

    It is Π (abs(4x − 2) + a)/(1 + a), with an input uniform on (0, 1) for each coefficient a ≥ 0. The smaller its
    coefficient, the more an input matters.

    Examples
    --------
    >>> from uqflow_models import exact, g_function
    >>> [round(share, 2) for share in exact(g_function([0, 9])).first]
    [0.99, 0.01]
    """
    a = finite("coefficients", coefficients, dimensions=1)
    check_count("the number of coefficients", len(a), 1, MOST_INPUTS)
    if a.min() < 0:
        raise ValueError(f"coefficients must be 0 or more, got {a.min():g}")
    return _Tents(tuple(a.tolist())).hierarchy("g-function", stats.uniform(), len(a))


def builder(name: str) -> Callable[[], uq.Hierarchy]:
    """`kucherenko` for one function, with a docstring of its own."""
    build = update_wrapper(partial(kucherenko, name), kucherenko)
    build.__doc__ = f"{FUNCTIONS[name][2]} (type {name[1]})."
    return build
