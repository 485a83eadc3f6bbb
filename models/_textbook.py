"""Small textbook problems for point sets and variance reduction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._arguments import check_choice, check_count
from ._exact import Exact, Solved, decomposed

# The radii of the torus's ring and of its tube, and the volume of the cube around it.
RING, TUBE, CUBE = 0.6, 0.3, 8.0


@dataclass(frozen=True)
class _Torus(Solved):
    soft: bool

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        depth = ((np.sqrt(x[:, 0] ** 2 + x[:, 1] ** 2) - RING) ** 2 + x[:, 2] ** 2) / TUBE**2
        inside = depth < 1
        values = np.zeros(len(x))
        values[inside] = 1 + np.cos(np.pi * depth[inside]) if self.soft else 1
        return CUBE * values

    def exact(self) -> Exact:
        # Inside the torus r²/r₀² is uniform on (0, 1), so 1 + cos has mean 1 and mean square 3/2.
        volume = 2 * np.pi**2 * TUBE**2 * RING
        return Exact(volume, CUBE * volume * (1.5 if self.soft else 1) - volume**2, bounded=True)


@dataclass(frozen=True)
class _SumOfSquares(Solved):
    dimension: int

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.einsum("nj,nj->n", x, x)

    def exact(self) -> Exact:
        parts = np.full(self.dimension, 2.0)
        return decomposed(self.dimension, first=parts, total=parts, leading=parts.cumsum(), bounded=False)


@dataclass(frozen=True)
class _Identity(Solved):
    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return x[:, 0].copy()

    def exact(self) -> Exact:
        return decomposed(0, first=[1.0], total=[1.0], leading=[1.0], bounded=False)


@dataclass(frozen=True)
class _Step(Solved):
    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.where(x[:, 0] < 0.5, 1.0, 0.5)

    def exact(self) -> Exact:
        return decomposed(0.75, first=[1 / 16], total=[1 / 16], leading=[1 / 16], bounded=True)


def torus(*, edge: str = "soft") -> uq.Hierarchy:
    """An integral over a torus, from Numerical Recipes.

    At a distance r < 0.3 from a ring of radius 0.6, the integrand is 1 + cos(π r²/0.3²) if the edge is "soft" and 1 if
    it is "hard". The three inputs are uniform on (−1, 1), and the output is 8 times the integrand, so that its mean is
    the integral.

    Examples
    --------
    >>> from uqflow_models import exact, torus
    >>> round(exact(torus(edge="hard")).mean, 4)
    1.0659
    """
    check_choice("edge", edge, ("soft", "hard"))
    return _Torus(edge == "soft").hierarchy(f"{edge}-torus", stats.uniform(-1, 2), 3)


def hard_torus() -> uq.Hierarchy:
    """The volume of a torus: an integrand that jumps across a curved surface."""
    return torus(edge="hard")


def chi_square(*, dimension: int = 5) -> uq.Hierarchy:
    """A sum of squared standard normals, whose quantiles are those of χ².

    Examples
    --------
    >>> from uqflow_models import chi_square, exact
    >>> known = exact(chi_square(dimension=3))
    >>> known.mean, known.variance
    (3.0, 6.0)
    """
    check_count("dimension", dimension, 1, 2000)
    return _SumOfSquares(int(dimension)).hierarchy("chi-square", stats.norm(), dimension)


def normal() -> uq.Hierarchy:
    """One standard normal input, returned as it is, for rare events such as P(X > 4).

    Examples
    --------
    >>> import uqflow as uq
    >>> from uqflow_models import normal
    >>> result = uq.ImportanceSampling(normal(), statistic="P(>4)").run(rtol=0.02, seed=0)
    >>> f"{result.value:.0e}"
    '3e-05'
    """
    return _Identity().hierarchy("normal", stats.norm(), 1)


def step() -> uq.Hierarchy:
    """A step from 1 down to 0.5 halfway along (0, 1), which two strata integrate exactly.

    Examples
    --------
    >>> from uqflow_models import exact, step
    >>> exact(step()).mean
    0.75
    """
    return _Step().hierarchy("step", stats.uniform(), 1)
