"""How Spearman's or Pearson's correlation of two inputs follows from that of their normal scores (Nataf 1962).

Let g(Z) and f(W) be the inputs, or for Spearman's their ranks, at mean 0 and variance 1, where the scores Z and W have
the correlation r. With the orthonormal Hermite polynomials h_k, and `(terms,)` coefficients summed on a grid of scores,

    a_k = E[g(Z) h_k(Z)]            b_k = E[f(W) h_k(W)]
    corr(g, f) = Σ_(k ≥ 1) a_k b_k r^k                      Mehler's formula

The terms after the last are taken as their sum at r = ±1, which E[g(Z) f(±Z)] gives, times `_faded(|r|)`. The
correlation rises with r, so a root search inverts it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from scipy import special

from .._util.types import Floats
from .choice import Choice
from .marginals import FARTHEST_SCORE, Tabulated, quantiles

_TERMS, _NODES = 400, 2**15
# A variance of which this share lies beyond this normal score is infinite, or too far out to compute.
_TAIL_SCORE, _TAIL_SHARE = 7.5, 0.01
# A correlation that is this little out of range has been rounded.
_SLACK = 1e-3


@dataclass(frozen=True, eq=False)
class Nataf:
    """Converts the matrices of inputs with these `marginals` between the `kind` and that of the normal scores."""

    kind: str
    marginals: Sequence[Any]
    labels: Sequence[str]

    def to_normal(self, matrix: Floats) -> Floats:
        return self._converted(matrix, self._solved)

    def from_normal(self, matrix: Floats) -> Floats:
        return self._converted(matrix, lambda i, j, value: self._curve(i, j)(value))

    def _converted(self, matrix: Floats, convert: Callable[[int, int, float], float]) -> Floats:
        if self.kind == "normal":
            return matrix
        converted = np.eye(len(matrix))
        for i, j in np.argwhere(np.tril(matrix, -1)).tolist():
            converted[i, j] = converted[j, i] = convert(j, i, matrix[i, j])
        return converted

    def _solved(self, i: int, j: int, wanted: float) -> float:
        from scipy.optimize import brentq  # slow to import

        curve = self._curve(i, j)
        low, high = curve(-1), curve(1)
        if not low - _SLACK <= wanted <= high + _SLACK:
            other = ', or give a rank correlation with correlation_kind="spearman"' * (self.kind == "pearson")
            raise ValueError(
                f"'{self.labels[i]}' and '{self.labels[j]}' cannot have a {self.kind.title()} correlation of "
                f"{wanted:g}: their distributions allow only the range {low:.3f} to {high:.3f}. Stay within it{other}"
            )
        if not low + 1e-12 < wanted < high - 1e-12:
            return float(np.sign(wanted))
        return float(brentq(lambda r: curve(r) - wanted, -1, 1, xtol=1e-14))

    def _curve(self, i: int, j: int) -> Callable[[float], float]:
        """The correlation of two inputs, as a function of that of their scores."""
        first, second = self._expansion(i), self._expansion(j)
        products, powers = first.coefficients * second.coefficients, np.arange(1, _TERMS + 1)
        # Steps need endless terms at r = ±1. There the answer is known, which gives the sum of those left out.
        weighted = _grid()[1] * first.values
        rest = {1: weighted @ second.values - products.sum()}
        rest[-1] = weighted @ second.values[::-1] - products @ (-1.0) ** powers
        return lambda r: float(products @ float(r) ** powers + rest[1 if r > 0 else -1] * _faded(abs(r)))

    @cached_property
    def _known(self) -> dict[int, HermiteSeries]:
        return {}

    def _expansion(self, coordinate: int) -> HermiteSeries:
        marginal = self.marginals[coordinate]
        if id(marginal) not in self._known:
            self._known[id(marginal)] = _expanded(marginal, self.kind, self.labels[coordinate])
        return self._known[id(marginal)]


@dataclass(frozen=True, eq=False)
class HermiteSeries:
    """A function of a normal score with mean 0 and variance 1: on the grid, and as a_1, a_2, ..."""

    values: Floats
    coefficients: Floats


@cache
def _grid() -> tuple[Floats, Floats]:
    """Normal scores, symmetric about zero, and their probabilities."""
    scores = np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, _NODES)
    return scores, special.softmax(-(scores**2) / 2)


def _expanded(marginal: Any, kind: str, label: str) -> HermiteSeries:
    scores, masses = _grid()
    if kind == "pearson" and isinstance(marginal, Choice) and not marginal._numeric:
        raise ValueError(
            f"the values of '{label}' are not numbers, so it has no Pearson correlation; use "
            'correlation_kind="spearman", which ranks them in the order they are listed'
        )
    table = Tabulated.of(marginal)  # few quantiles, since some distributions find each by a search
    values = quantiles(marginal, special.ndtr(scores)) if table.has_steps else table.of_scores(scores)
    if kind == "spearman":
        values = _ranks(values, masses) if table.has_steps else special.ndtr(scores)
    if not np.ptp(values):
        raise ValueError(f"'{label}' has only one value, so it has no correlation; leave it out")
    values = values / np.abs(values).max()
    values -= masses @ values
    shares = masses * values**2
    if not shares[np.abs(scores) > _TAIL_SCORE].sum() < _TAIL_SHARE * shares.sum():
        raise ValueError(
            f"'{label}' has no finite variance, or tails too heavy to compute it, so it has no Pearson correlation; "
            'give a rank correlation with correlation_kind="spearman"'
        )
    values /= np.sqrt(shares.sum())
    coefficients, weighted = np.empty(_TERMS), masses * values
    previous, hermite = np.ones(_NODES), scores
    for k in range(1, _TERMS + 1):
        coefficients[k - 1] = weighted @ hermite
        previous, hermite = hermite, (scores * hermite - np.sqrt(k) * previous) / np.sqrt(k + 1)
    return HermiteSeries(values, coefficients)


def _faded(r: float) -> float:
    """The share that is left at r of the terms after the last, which for a step fall as k^(-3/2)."""
    t = -_TERMS * np.log(max(r, 1e-300))
    return float(np.exp(-t) - np.sqrt(np.pi * t) * special.erfc(np.sqrt(t)))


def _ranks(values: Floats, masses: Floats) -> Floats:
    """Equal values share the middle of their ranks."""
    _, tie = np.unique(values, return_inverse=True)
    totals = np.bincount(tie, masses)
    return (np.cumsum(totals) - totals / 2)[tie]
