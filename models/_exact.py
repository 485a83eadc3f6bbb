"""What is known exactly about a shipped problem."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

import uqflow as uq


@dataclass(frozen=True)
class Exact:
    """The mean and variance of a hierarchy's truth, to at least ten digits.

    `bounded` says whether the truth has a finite range. The other fields are `None` where they are not known.
    `covariance` is the matrix between all the models, cheapest first; `numpy.array` makes an array of it. `first` and
    `total` are the Sobol' indices of each input. `leading[k]` is the share of the variance that inputs 0 to k explain,
    their interactions included.

    Examples
    --------
    >>> from uqflow_models import EXACT
    >>> round(EXACT["monomial"].mean, 4), EXACT["monomial"].bounded
    (0.1667, True)
    """

    mean: float
    variance: float
    bounded: bool
    covariance: tuple[tuple[float, ...], ...] | None = None
    first: tuple[float, ...] | None = None
    total: tuple[float, ...] | None = None
    leading: tuple[float, ...] | None = None


def decomposed(
    mean: float, *, first: Iterable[float], total: Iterable[float], leading: Iterable[float], bounded: bool
) -> Exact:
    """From partial variances, not shares. The last of `leading` is the whole variance."""
    parts = np.array([list(first), list(total), list(leading)])
    variance = float(parts[-1, -1])
    return Exact(float(mean), variance, bounded, None, *map(tuple, (parts / variance).tolist()))


class Solved(ABC):
    """A vectorized function that knows its own exact values."""

    @abstractmethod
    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]: ...

    @abstractmethod
    def exact(self) -> Exact: ...

    def hierarchy(self, name: str, marginal: Any, dimension: int) -> uq.Hierarchy:
        """One model of cost 1, so that a budget counts evaluations, with like inputs named from x1 as in the papers."""
        inputs = uq.Inputs({f"x{index + 1}": marginal for index in range(dimension)})
        return uq.Hierarchy([uq.Model(self, 1.0, name=name, vectorized=True)], inputs)


def exact(hierarchy: uq.Hierarchy) -> Exact:
    """The exact values of a one-model test function, such as `kucherenko("1A", dimension=10)`, at any options.

    Examples
    --------
    >>> from uqflow_models import exact, ishigami
    >>> known = exact(ishigami())
    >>> known.mean, [round(share, 2) for share in known.first]
    (3.5, [0.31, 0.44, 0.0])
    """
    if not isinstance(hierarchy, uq.Hierarchy):
        raise TypeError(f"exact takes a hierarchy, as in exact(ishigami()), got {hierarchy!r}; EXACT takes names")
    if not isinstance(hierarchy.truth.function, Solved):
        raise ValueError(
            f"no formulas are known for the model '{hierarchy.truth.name}'; exact takes the one-model test functions, "
            "and EXACT holds the moments of the other shipped problems by name"
        )
    return hierarchy.truth.function.exact()
