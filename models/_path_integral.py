"""The integral of a squared Brownian path, whose effective dimension depends on how the path is built."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import uqflow as uq
from uqflow.samplers import brownian_path

from ._arguments import check_choice, check_count
from ._exact import Exact, Solved, decomposed
from ._option import PATHS, Path


@dataclass(frozen=True)
class _SquaredPath(Solved):
    path: Path
    steps: int

    def _factors(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        """Terms, linear in x, whose squares add up to the integral: over a step it is midpoint² + rise²/12."""
        rises = brownian_path(x, self.steps, construction=self.path, increments=True)
        midpoints = np.cumsum(rises, axis=1) - rises / 2
        return np.hstack([midpoints, rises / np.sqrt(12)]) / np.sqrt(self.steps)

    def __call__(self, x: NDArray[np.float64]) -> NDArray[np.float64]:
        return (self._factors(x) ** 2).sum(axis=1)

    def exact(self) -> Exact:
        # The integral is a quadratic form in standard normals, and each entry A_ij adds 2 A_ij² to its variance.
        factors = self._factors(np.eye(self.steps))
        form = factors @ factors.T
        parts = 2 * form**2
        return decomposed(
            np.trace(form),
            first=np.diag(parts),
            total=2 * parts.sum(axis=1) - np.diag(parts),
            leading=np.diag(parts.cumsum(axis=0).cumsum(axis=1)),
            bounded=False,
        )


def path_integral(*, path: Path = "bridge", steps: int = 32) -> uq.Hierarchy:
    """The integral of W(t)² over (0, 1), along a piecewise linear Brownian path.

    There is a standard normal input for each of the `steps`. With `path="steps"` each drives one step; with "bridge"
    the first sets W(1) and later ones bisect; with "pca" each drives one principal component.

    Examples
    --------
    >>> from uqflow_models import exact, path_integral
    >>> bridge, steps = (exact(path_integral(path=path)) for path in ("bridge", "steps"))
    >>> bridge.first[0] > 10 * steps.first[0]  # the bridge puts most into its first input
    True
    """
    check_choice("path", path, PATHS)
    check_count("steps", steps, 1, 1024)
    if steps & (steps - 1):
        raise ValueError(f"steps must be a power of two, got {steps}")
    return _SquaredPath(path, int(steps)).hierarchy(f"path-{path}", stats.norm(), steps)
