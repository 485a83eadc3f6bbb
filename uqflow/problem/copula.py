"""From the correlation that was asked for to the Gaussian copula that has it, and to its triangular factor.

With z the `(d,)` independent normal scores and F_j the marginals, input j is F_j^-1(Φ((L z)_j)), where L Lᵀ = P. The
`(d, d)` correlation P comes pair by pair from `nataf`. If it is indefinite, the nearest valid one is found by
repeating, from Y = P and S = 0,

    R = Y - S                                       `shifted`
    X = R with its negative eigenvalues set to 0
    S = X - R                                       `correction`
    Y = X with ones on its diagonal

That matrix is used only if the inputs' correlations move by no more than their rounding or, with a warning, if the
given ones are consistent and move little.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._util.types import Floats
from ..errors import UQWarning
from .nataf import Nataf

KINDS = ("normal", "spearman", "pearson")

# Spearman's correlation and that of the normal scores differ by up to 0.018, which in a singular matrix adds up.
_COPULA_MISFIT = 0.05
_LARGEST_SHOWN = 12


def normal_correlation(given: Floats, kind: str, marginals: Sequence[Any], labels: Sequence[str]) -> Floats:
    """The valid correlation of normal scores under which the inputs have the `given` one, up to its rounding."""
    nataf = Nataf(kind, marginals, labels)
    normal = nataf.to_normal(given)
    if _is_valid(normal):
        return normal
    repaired = nearest_correlation(normal)
    reached = nataf.from_normal(repaired)
    change = np.abs(reached - given).max()
    if change <= _rounding(given):
        return repaired
    consistent = np.linalg.eigvalsh(given)[0] > -_rounding(given)
    if consistent and kind != "normal" and change <= _COPULA_MISFIT:
        text = f"no Gaussian copula has exactly this {kind.title()} correlation; the one used differs by {change:.2g}"
        warnings.warn(text, UQWarning, stacklevel=4)
        return repaired
    cause = (
        f"no Gaussian copula gives these inputs this {kind.title()} correlation, since that of the normal scores"
        if consistent and kind != "normal"
        else "the correlations contradict each other: their matrix"
    )
    raise _refusal(f"{cause} is not positive definite", given, reached, labels)


def _refusal(cause: str, given: Floats, nearest: Floats, labels: Sequence[str]) -> ValueError:
    """An error that shows the nearest valid matrix, and holds it as `nearest`."""
    i, j = sorted(divmod(int(np.abs(nearest - given).argmax()), len(given)))
    rows = ",\n ".join(map(str, (nearest.round(4) + 0.0).tolist()))
    shown = f", for {', '.join(labels)}:\n[{rows}]" if len(labels) <= _LARGEST_SHOWN else ""
    error = ValueError(
        f"{cause}. The nearest valid matrix moves ('{labels[i]}', '{labels[j]}') most, from {given[i, j]:.4g} to "
        f"{nearest[i, j]:.4g}. Weaken the correlations, or use that matrix, which is this error's .nearest{shown}"
    )
    error.nearest = nearest  # type: ignore[attr-defined]
    return error


def _rounding(matrix: Floats) -> float:
    """One unit in the last of the decimals that the entries were given with, taken as two to five."""
    for decimals in (2, 3, 4):
        if np.allclose(matrix, matrix.round(decimals), rtol=0, atol=2e-7):
            return 10.0**-decimals
    return 1e-5


def _is_valid(matrix: Floats) -> bool:
    return bool(np.linalg.eigvalsh(matrix)[0] > -1e-12 * len(matrix))


def nearest_correlation(matrix: Floats) -> Floats:
    """The correlation matrix nearest in the Frobenius norm, by Higham's (2002) alternating projections."""
    nearest = np.eye(len(matrix))
    for block in _blocks(matrix):
        current, correction = matrix[block], np.zeros_like(matrix[block])
        for _ in range(500):
            shifted = current - correction
            root = _square_root(shifted)
            current = root @ root.T
            correction = current - shifted
            if np.abs(np.diag(current) - 1).max() < 1e-9:
                break
            np.fill_diagonal(current, 1)
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        nearest[block] = np.clip(root @ root.T, -1, 1)
    np.fill_diagonal(nearest, 1)
    return nearest


def triangular_factor(matrix: Floats) -> Floats:
    """A lower triangular L with L Lᵀ = matrix. An input that the earlier ones determine gets a column of zeros."""
    if np.linalg.eigvalsh(matrix)[0] > 1e-14 * len(matrix):
        return np.linalg.cholesky(matrix).astype(float)
    factor = np.zeros_like(matrix)
    for block in _blocks(matrix):
        # Gram-Schmidt on the rows of a square root stays accurate where Cholesky's recurrence divides noise by noise.
        rows, lower = _square_root(matrix[block]), np.zeros_like(matrix[block])
        for k in range(len(rows)):
            if (length := np.linalg.norm(rows[k])) > 1e-7:
                direction = rows[k] / length
                lower[k:, k] = rows[k:] @ direction
                rows[k:] -= np.outer(lower[k:, k], direction)
        factor[block] = lower / np.linalg.norm(lower, axis=1, keepdims=True)
    return factor


def _square_root(matrix: Floats) -> Floats:
    """B with B Bᵀ the positive part of the matrix."""
    values, vectors = np.linalg.eigh(matrix)
    positive = values > 1e-14 * len(matrix)
    return vectors[:, positive] * np.sqrt(values[positive])


def _blocks(matrix: Floats) -> list[Any]:
    """The index of each diagonal block, so that inputs which are independent stay exactly so."""
    from scipy.sparse.csgraph import connected_components  # slow to import

    count, labels = connected_components(matrix != 0, directed=False)
    return [np.ix_(labels == label, labels == label) for label in range(count)]
