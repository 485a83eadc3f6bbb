"""Least squares on pick-freeze matrices.

Those after A and B nearly repeat A, so they enter by their differences from it. A difference isolates the inputs that
were swapped, and is weighed by its own scatter, so that a faint input is fitted as well as a strong one.

For `(matrices, samples)` residuals r, the contrasts are r_A, r_B and r_m - r_A, and the `scatter` their mean squares.
With regressors X and targets y of unit noise, `gram` G = XᵀX, `moments` b = Xᵀy and prior variances τ², `shrunk` fits

    V = (G + diag(1/τ²))⁻¹          c = V b
    keep k if c_k² > threshold · V_kk · max(due_k V_kk/2, 1)
    coefficients = (G + diag(1/c²))⁻¹ b, among those kept
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.types import Floats, Integers, Mask
from .basis import WIDTH

FADING = np.arange(1.0, WIDTH + 1) ** -2
"""How the variances of the coefficients of one input's functions are expected to fall."""


@dataclass(frozen=True)
class TrainingData:
    """`(matrices, samples)` values of about unit variance, and the `(inputs, samples)` cells of A and B.

    The matrices are A, perhaps B, and perhaps mixtures, as the `(matrices, inputs)` swaps say.
    """

    a: Integers
    b: Integers
    swaps: Mask
    values: Floats

    @property
    def active(self) -> Integers:
        """The inputs, less those that changed nothing when they were swapped."""
        return np.flatnonzero(~self.swaps[2:][(self.values[2:] == self.values[0]).all(axis=1)].any(axis=0))


def contrasts(values: Floats) -> Floats:
    return np.vstack([values[:2], values[2:] - values[0]])


def scatter(residuals: Floats) -> Floats:
    """The mean square of each contrast, kept away from zero."""
    squares = np.square(residuals).mean(axis=1)
    squares[:2] = squares[:2].mean()
    return squares + 1e-4 * squares.mean() + 1e-12


def shrunk(
    gram: Floats, moments: Floats, priors: Floats, due: Floats | float, threshold: float = 2
) -> tuple[Floats, Mask]:
    """Least squares under unit noise, and which coefficients are kept. The `priors` are τ².

    `due` is the diagonal that `gram` has on average. A function that falls short of it lives in tails where there are
    no runs. It would claim far more variance than it is seen to explain, so it needs that much more evidence.
    """
    inverse = np.linalg.inv(gram + np.diag(1 / priors))
    squares, variances = np.square(inverse @ moments), np.diag(inverse)
    kept = squares > threshold * variances * np.maximum(due * variances / 2, 1)
    coefficients = np.zeros(len(moments))
    coefficients[kept] = np.linalg.solve(gram[kept][:, kept] + np.diag(1 / squares[kept]), moments[kept])
    return coefficients, kept
