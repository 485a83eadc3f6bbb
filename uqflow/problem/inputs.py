"""The uncertain inputs of a problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._util.types import Floats
from .marginals import INSIDE, Transform, compile_marginals, inverse_cdf

_PROBE = (0.1, 0.3, 0.5, 0.7, 0.9)


class Inputs:
    """Uncertain inputs: one distribution each, independent or joined by a Gaussian copula.

    Parameters
    ----------
    marginals
        A dict (name to distribution) or a list of one-dimensional distributions: anything with `ppf` or `icdf`.
        Models receive the inputs in this order.
    correlation
        The copula's correlation matrix, which is the correlation of the inputs' normal scores.

    Examples
    --------
    >>> from scipy import stats
    >>> Inputs({"load": stats.norm(1, 0.1), "length": stats.uniform(2, 4)}).transform([[0.5, 0.25]])
    array([[1., 3.]])
    """

    def __init__(self, marginals: Mapping[str, Any] | Iterable[Any], *, correlation: ArrayLike | None = None) -> None:
        if isinstance(marginals, str) or not isinstance(marginals, Iterable):
            raise TypeError(
                f"Inputs takes a dict or a list of distributions, got {marginals!r}; "
                "write, for example, Inputs([stats.norm(0, 1)])"
            )
        if isinstance(marginals, set | frozenset):
            raise TypeError("Inputs was given a set, which has no order; put the distributions in a list or a dict")
        if isinstance(marginals, Mapping):
            self.names = tuple(str(name) for name in marginals)
            self.marginals = tuple(marginals.values())
        else:
            self.marginals = tuple(marginals)
            self.names = tuple(f"x{index}" for index in range(len(self.marginals)))
        if not self.marginals:
            raise ValueError("Inputs is empty; give at least one distribution")
        distinct = {id(marginal): (name, marginal) for name, marginal in zip(self.names, self.marginals, strict=True)}
        for name, marginal in distinct.values():
            _check_marginal(name, marginal)
        self.correlation = None if correlation is None else _checked_correlation(correlation, self.dimension)
        cholesky = None if self.correlation is None else np.linalg.cholesky(self.correlation).astype(float)
        self._transform = Transform(compile_marginals(self.marginals), cholesky)

    @property
    def dimension(self) -> int:
        return len(self.marginals)

    @cached_property
    def _tailed(self) -> NDArray[np.bool_]:
        """Which inputs are smoother in their normal scores than in their probabilities: those with long tails."""
        if self.correlation is not None:
            return np.ones(self.dimension, dtype=bool)
        quantiles = self.transform(np.outer([1e-6, 1e-4, 0.25, 0.75, 1 - 1e-4, 1 - 1e-6], np.ones(self.dimension)))
        lower, _, bulk, _, upper = np.diff(quantiles, axis=0)
        return np.maximum(lower, upper) > 0.05 * bulk

    def __len__(self) -> int:
        return self.dimension

    def transform(self, u: ArrayLike) -> Floats:
        """Map unit-cube points, `(n, d)` or `(d,)`, to inputs of the same shape."""
        points = np.array(u, dtype=float, order="C")
        if points.ndim not in (1, 2) or points.shape[-1] != self.dimension:
            raise ValueError(f"expected points of shape (n, {self.dimension}), a column per input, got {points.shape}")
        if not ((points >= 0) & (points <= 1)).all():
            raise ValueError("points must lie in the unit cube; pass probabilities between 0 and 1")
        if self.correlation is not None:
            np.clip(points, *INSIDE, out=points)  # an infinite normal score would turn the others into NaN
        with np.errstate(divide="ignore"):
            return self._transform(np.atleast_2d(points)).reshape(points.shape)

    def __repr__(self) -> str:
        names = self.names if self.dimension <= 6 else (*self.names[:3], "...", self.names[-1])
        return f"Inputs({', '.join(names)}{'' if self.correlation is None else '; correlated'})"


def _check_marginal(name: str, distribution: Any) -> None:
    quantile = inverse_cdf(distribution)
    if quantile is None:
        raise TypeError(
            f"input '{name}' is {distribution!r}, which has no ppf or icdf method; give a one-dimensional distribution "
            "such as stats.norm(0, 1), and use correlation= for dependent inputs"
        )
    try:
        with np.errstate(all="ignore"):
            single = np.size(quantile(np.array(_PROBE[:1]))) == 1
            values = np.asarray(quantile(np.array(_PROBE)) if single else [], dtype=float)
    except Exception as error:
        raise TypeError(
            f"the quantiles of input '{name}' cannot be computed ({type(error).__name__}: {error}); give the "
            "distribution its parameters, as in stats.lognorm(0.3). Its ppf or icdf must accept an array"
        ) from error
    if values.shape != (len(_PROBE),):
        raise ValueError(f"input '{name}' is not one scalar distribution; give a distribution of its own to each input")
    if not np.isfinite(values).all():
        raise ValueError(
            f"input '{name}' has quantiles that are not finite; check its parameters (a scale must be > 0)"
        )


def _checked_correlation(correlation: ArrayLike, dimension: int) -> Floats:
    try:
        matrix = np.array(correlation, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            f"correlation must be a full {dimension} x {dimension} matrix of numbers, in the order of the inputs"
        ) from None
    if matrix.shape != (dimension, dimension):
        raise ValueError(f"correlation has shape {matrix.shape}; {dimension} inputs need {(dimension, dimension)}")
    if not np.isfinite(matrix).all():
        raise ValueError("the correlation matrix holds NaN or infinity; give numbers between -1 and 1")
    if not np.allclose(matrix, matrix.T, rtol=0, atol=1e-9):
        raise ValueError("the correlation matrix is not symmetric; fill in both triangles alike")
    if not np.allclose(np.diag(matrix), 1, rtol=0, atol=1e-9):
        raise ValueError(
            "the correlation matrix must have ones on its diagonal; divide a covariance by the standard deviations"
        )
    smallest = np.linalg.eigvalsh(matrix)[0]
    if smallest <= 1e-14 * dimension:
        raise ValueError(
            f"the correlation matrix is not positive definite (smallest eigenvalue {smallest:.3g}); weaken the "
            "correlations that contradict each other, or drop an input that the others determine"
        )
    matrix.flags.writeable = False
    return matrix
