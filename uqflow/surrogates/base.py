"""What every fit takes and gives.

Once its lengths or its terms are chosen, a fit is linear in the outputs. That lets many outputs share one fit, and
turns the residuals of cross-validation into an error bar for anything computed from it.

For one output with `(n,)` values y, the `(n, columns)` trend H has a row h = (1, cheaper models, terms) for each run:

    β = H⁺ y = argmin |y - H β|²          `least_squares` gives H⁺
    y - H β                               `detrended`
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._util.types import Floats


@dataclass(frozen=True)
class Regressors:
    """Standardized `(n, d)` coordinates, and the `(n, outputs, models)` outputs there of cheaper models, best last.

    Any further `(n, k)` `terms` join the trend of every output.
    """

    coordinates: Floats
    cheaper: Floats
    terms: Floats | None = None

    def __len__(self) -> int:
        return len(self.coordinates)

    def __getitem__(self, rows: Any) -> Regressors:
        return Regressors(self.coordinates[rows], self.cheaper[rows], None if self.terms is None else self.terms[rows])

    @property
    def trend(self) -> Floats:
        """`(outputs, n, columns)`: a constant, each cheaper model's value of the same output, and any terms."""
        columns = [np.ones((*self.cheaper.shape[:2], 1)), self.cheaper]
        if self.terms is not None:
            columns.append(np.repeat(self.terms[:, None], self.cheaper.shape[1], axis=1))
        return np.concatenate(columns, axis=-1).transpose(1, 0, 2)


Predictor = Callable[[Regressors], Floats]
"""Gives `(sets, points, outputs)` predictions."""


class Fit(Protocol):
    @property
    def residuals(self) -> Floats:
        """`(n, outputs)`: each run less its prediction by a fit without it, allowing for what all runs chose."""

    def predictor(self, values: Floats) -> Predictor:
        """What it would predict, were the runs to have each of `(sets, n, outputs)` values."""

    def refitted(self, runs: Regressors, values: Floats) -> Fit:
        """To other values at the same points, with the lengths or the terms that it has chosen."""


def least_squares(design: Floats) -> Floats:
    """The matrix that turns values into coefficients, for a `(..., n, columns)` matrix that may be singular."""
    sizes = np.maximum(np.linalg.norm(design, axis=-2, keepdims=True), 1e-150)
    return np.linalg.pinv(design / sizes, rcond=1e-11) / sizes.mT


def leverages(design: Floats) -> Floats:
    """`(n, outputs)`: the weight of each run in its own fit, by least squares on a `(outputs, n, columns)` matrix."""
    return np.einsum("qnp,qpn->nq", design, least_squares(design))


def detrended(trend: Floats, values: Floats) -> Floats:
    """What least squares on a `(outputs, n, columns)` trend leaves of `(n, outputs)` values."""
    return values - (trend @ (least_squares(trend) @ values.T[..., None]))[..., 0].T
