"""Ishigami and Homma's function, whose third input matters only together with the first."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq

from ._arguments import finite
from ._exact import Exact, Solved, decomposed


@dataclass(frozen=True)
class _Ishigami(Solved):
    a: float
    b: float

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return np.sin(x[:, 0]) * (1 + self.b * (x[:, 2] ** 2) ** 2) + self.a * np.sin(x[:, 1]) ** 2

    def exact(self) -> Exact:
        one, two = (1 + self.b * np.pi**4 / 5) ** 2 / 2, self.a**2 / 8
        pair = 8 / 225 * self.b**2 * np.pi**8
        return decomposed(
            self.a / 2,
            first=(one, two, 0),
            total=(one + pair, two, pair),
            leading=np.cumsum((one, two, pair)),
            bounded=True,
        )


def ishigami(*, a: float = 7.0, b: float = 0.1) -> uq.Hierarchy:
    """The Ishigami function, whose third input acts only together with the first.

    It is sin x₁ + a sin² x₂ + b x₃⁴ sin x₁, with three inputs uniform on (−π, π).

    Examples
    --------
    >>> from uqflow_models import exact, ishigami
    >>> [round(share, 2) for share in exact(ishigami()).total]
    [0.56, 0.44, 0.24]
    """
    function = _Ishigami(float(finite("a", a)), float(finite("b", b)))
    return function.hierarchy("ishigami", stats.uniform(-np.pi, 2 * np.pi), 3)
