"""Quantiles of SciPy's Gaussian kernel density estimates, which SciPy itself can only sample from.

With the kernels' covariance L Lᵀ, the `white` coordinates y = L^-1 x make each kernel standard normal. There the
`(m, d)` centres are c, with the `(m,)` weights w. Independent normal scores z give y one coordinate at a time:

    density(x) = Σ_i w_i Π_k φ(y_k - c_ik) / det L
    Φ(z_k)     = Σ_i v_ik Φ(y_k - c_ik)             v_ik ∝ w_i Π_(j < k) φ(y_j - c_ij), adding up to one over i

The first coordinate is read from a table, and the later ones are found by a root search.
"""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._util.types import Floats, Integers
from .marginals import INSIDE, Tabulated

_NUMBERS_AT_ONCE = 2**19
# The table of the first coordinate reaches so many bandwidths from each measurement, with so many steps in each.
_REACH, _STEPS = 9, 16


@dataclass(frozen=True, eq=False)
class KernelDensity:
    """A mixture of normals with `(m, d)` centres, `(m,)` weights and one `(d, d)` covariance.

    Each coordinate is drawn from its distribution given the earlier ones (Rosenblatt 1952), so the map from the cube
    is smooth and takes d coordinates. `ppf` and `cdf` are those of the first coordinate.
    """

    centres: Floats
    weights: Floats
    covariance: Floats

    @classmethod
    def of(cls, kde: Any) -> KernelDensity:
        centres, weights = np.array(kde.dataset.T, dtype=float), np.array(kde.weights, dtype=float)
        return cls(centres[weights > 0], weights[weights > 0], np.array(kde.covariance, dtype=float, ndmin=2))

    @property
    def dimension(self) -> int:
        return self.centres.shape[1]

    def ppf(self, q: ArrayLike) -> Floats:
        return self._factor[0, 0] * self._first.ppf(q)

    def cdf(self, x: ArrayLike) -> Floats:
        return special.ndtr(self._first_scores(np.ravel(x) / self._factor[0, 0])).reshape(np.shape(x))

    def logpdf(self, x: ArrayLike) -> Floats:
        """Of the first coordinate."""
        return self.log_density(np.reshape(x, (-1, 1))).reshape(np.shape(x))

    def support(self) -> tuple[float, float]:
        return -np.inf, np.inf

    def log_density(self, values: Floats) -> Floats:
        """The joint density of the first k coordinates, at `(n, k)` values."""
        factor = self._factor[: values.shape[1], : values.shape[1]]
        white = np.linalg.solve(factor, values.T).T.astype(float)
        logs = [special.logsumexp(self._log_weights(part), axis=1) for part in self._parts(white)]
        return np.concatenate(logs) - np.log(np.sqrt(2 * np.pi) * np.diag(factor)).sum()

    def of_scores(self, scores: Floats) -> Floats:
        """The first k coordinates, from `(n, k)` independent standard normal scores."""
        count = scores.shape[1]
        white = np.clip(scores, special.ndtri(INSIDE[0]), -special.ndtri(INSIDE[0]))
        white[:, 0] = self._first.of_scores(white[:, 0])
        for part in self._parts(white):
            for k in range(1, count):
                weights = special.softmax(self._log_weights(part[:, :k]), axis=1)
                part[:, k] = _mixture_quantiles(part[:, k], weights, self._white[:, k])
        return white @ self._factor[:count, :count].T

    @cached_property
    def _factor(self) -> Floats:
        return np.linalg.cholesky(self.covariance).astype(float)

    @cached_property
    def _white(self) -> Floats:
        """The centres, in coordinates in which each kernel is standard normal."""
        return np.linalg.solve(self._factor, self.centres.T).T.astype(float)

    @cached_property
    def _first(self) -> Tabulated:
        cells = np.unique(np.unique(np.floor(self._white[:, 0]))[:, None] + np.arange(-_REACH, _REACH + 1))
        grid = (cells[:, None] + np.arange(_STEPS) / _STEPS).ravel()
        scores = np.maximum.accumulate(self._first_scores(grid))
        rising = np.diff(scores, prepend=-np.inf) > 1e-12
        # Between far clusters the distribution function is flat. Both ends of such a gap stay in the table.
        kept = rising | np.append(rising[1:], True)
        return Tabulated(scores[kept] + 1e-13 * np.arange(kept.sum()), grid[kept])

    def _first_scores(self, white: Floats) -> Floats:
        """Each tail is summed on its own, so that neither cancels against 1."""
        signs = np.where(white > self.weights @ self._white[:, 0], -1.0, 1.0)
        tails = [
            special.ndtr(sign[:, None] * (part[:, None] - self._white[:, 0])) @ self.weights
            for part, sign in zip(self._parts(white), self._parts(signs), strict=True)
        ]
        return signs * special.ndtri(np.concatenate(tails))

    def _log_weights(self, white: Floats) -> Floats:
        """`(n, m)`: each kernel's weight times its density at the leading coordinates, up to a constant."""
        squares = sum(np.square(column[:, None] - self._white[:, k]) for k, column in enumerate(white.T))
        return np.log(self.weights) - squares / 2

    def _parts(self, rows: Floats) -> list[Floats]:
        """Views of few enough rows that a number for each row and kernel fits in memory."""
        return np.array_split(rows, len(rows) * len(self.weights) // _NUMBERS_AT_ONCE + 1)

    def _digest(self) -> bytes:
        """For a store, whose few test values of a distribution would miss a change to one measurement."""
        return hashlib.blake2b((self.centres + 0.0).astype("<f8").tobytes(), digest_size=16).digest()


def _mixture_quantiles(scores: Floats, weights: Floats, centres: Floats) -> Floats:
    """For each row, the point where the mixture of N(centre, 1) with that row's weights has the given normal score."""
    from scipy.optimize.elementwise import find_root  # slow to import

    signs = np.where(scores > 0, -1.0, 1.0)

    def excess(x: Floats, rows: Integers) -> Floats:
        tails = (weights[rows] * special.ndtr(signs[rows, None] * (x[:, None] - centres))).sum(axis=1)
        return signs[rows] * special.ndtri(np.clip(tails, INSIDE[0] / 2, INSIDE[1])) - scores[rows]

    bracket = (scores + centres.min() - 1, scores + centres.max() + 1)
    return find_root(excess, bracket, args=(np.arange(len(scores)),), tolerances={"xatol": 1e-12, "fatol": 1e-13}).x
