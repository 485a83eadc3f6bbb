"""How the size of a fit's errors follows some of the inputs, as the noise of a stochastic model often does.

The squares q_i of the standardized residuals have a gamma regression on the features X of those coordinates z:

    log E q = X β          with X = (1, z, z²), and a normal prior of precision Λ on β

A replicate with the signs s moves β by (XᵀX/2 + Λ)⁻¹ Xᵀ (s (q/E q - 1))/2, as one step of Fisher scoring would.
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats, Mask
from .replication import signs

_PRIOR_OF_A_SLOPE, _PRIOR_OF_A_CURVATURE = 1.0, 0.25  # shared among the coordinates
_STEPS, _LONGEST_STEP, _SOURCE = 25, 0.5, 700


class NoiseSize:
    """From the `(n, d)` coordinates and `(n, outputs)` residuals of the model at this `depth` of a chain."""

    def __init__(self, coordinates: Floats, residuals: Floats, followed: Mask, depth: int) -> None:
        own, k = coordinates[:, followed], int(followed.sum())
        self._followed, self._ends = followed, (own.min(axis=0), own.max(axis=0))
        self.signs = signs(len(own), _SOURCE + depth)
        features, squares = self._features(coordinates), np.square(residuals).mean(axis=1) + 1e-12
        precision = np.append(0, k * np.repeat([_PRIOR_OF_A_SLOPE**-2, _PRIOR_OF_A_CURVATURE**-2], k))
        inverse, beta = np.linalg.inv(features.T @ features / 2 + np.diag(precision)), np.zeros(len(precision))
        for _ in range(_STEPS):
            misfits = squares * np.exp(-features @ beta) - 1
            step = inverse @ (features.T @ misfits / 2 - precision * beta)
            beta += step * _LONGEST_STEP / max(np.abs(step).max(), _LONGEST_STEP)
        self._betas = beta + (self.signs * misfits) @ features @ inverse / 2
        self.at_runs = self(coordinates, len(self.signs) - 1)

    def __call__(self, coordinates: Floats, replicates: int) -> Floats:
        """`(1 + replicates, n, 1)`. Beyond the runs it stays as it is at their ends."""
        return np.exp(self._betas[: 1 + replicates] @ self._features(coordinates).T / 2)[..., None]

    def _features(self, coordinates: Floats) -> Floats:
        z = np.clip(coordinates[:, self._followed], *self._ends)
        return np.hstack([np.ones((len(z), 1)), z, np.square(z) - 1])
