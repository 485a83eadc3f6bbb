"""A fit for outputs that vary along one direction, however many inputs that direction mixes (Ichimura 1993).

With `(n, d)` coordinates x, `(n,)` values y, their trend H, a unit `direction` w and a natural cubic spline s,

    y ≈ s(x w) + H β                 by least squares, for a given w
    J = s'(x w) · x T                `(n, d - 1)` `derivatives`; the columns of T, `_turns`, are orthogonal to w
    w ← (w + T δ)/|w + T δ|          a Gauss-Newton step: δ is the coefficient of J, once J joins that fit

The final fit is a Gaussian process in x w, with the trend (H, J). So it is linear in the outputs, and its residuals
and replicates allow for the error of the direction too.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import interpolate, linalg

from .. import tuning
from .._util.types import Floats
from .base import Predictor, Regressors, least_squares
from .gaussian_process import GaussianProcess, Kernel, squared_exponential

_KNOTS = 4, 6, 9, 14, 22
_MOST_STEPS, _LEAST_PROGRESS = 12, 0.98


class SingleIndex:
    def __init__(self, runs: Regressors, values: Floats, spline: IndexSpline, kernel: Kernel | None = None) -> None:
        self._spline = spline
        self._process = GaussianProcess(self._along(runs), values, squared_exponential, kernel, fixed=True)
        self.residuals = self._process.residuals

    def predictor(self, values: Floats) -> Predictor:
        predict = self._process.predictor(values)
        return lambda at: predict(self._along(at))

    def refitted(self, runs: Regressors, values: Floats) -> SingleIndex:
        return SingleIndex(runs, values, self._spline, self._process.kernel)

    def _along(self, at: Regressors) -> Regressors:
        index = at.coordinates @ self._spline.direction
        return replace(at, coordinates=index[:, None], terms=self._spline.derivatives(at.coordinates))


def best_spline(runs: Regressors, values: Floats, importances: Floats) -> IndexSpline | None:
    """`None` unless there is one output, of several inputs, with enough runs for them, and the curve is continuous."""
    x, (n, d) = runs.coordinates, runs.coordinates.shape
    sizes = [knots for knots in _KNOTS if tuning.RUNS_PER_INDEX_TERM * (knots + d + runs.cheaper.shape[-1]) <= n]
    if d < 2 or values.shape[1] > 1 or not sizes:
        return None
    y = values[:, 0] - values.mean()
    # The search starts along the slope, and along the strongest bend (Li 1992) of the coordinates that seem to matter.
    slope, scales = least_squares(x - x.mean(axis=0)) @ y, np.sqrt(importances)
    bends, directions = np.linalg.eigh((x * scales).T * (y - x @ slope) @ (x * scales))
    starts = [start for start in (slope, scales * directions[:, np.abs(bends).argmax()]) if start.any()]
    best = min((IndexSpline(runs, y, start, sizes[0]).converged() for start in starts), key=lambda one: one.misfit)
    for knots in sizes[1:]:
        finer = IndexSpline(runs, y, best.direction, knots).converged()
        if finer.left_out >= best.left_out:
            break
        best = finer
    return None if best.jumps else best


class IndexSpline:
    """The natural cubic spline of `coordinates @ direction` that fits `y` best, beside the cheaper models."""

    def __init__(self, runs: Regressors, y: Floats, direction: Floats, knots: int) -> None:
        self._runs, self._y, self.direction = runs, y, direction / np.linalg.norm(direction)
        index, shares = runs.coordinates @ self.direction, np.linspace(0, 1, knots)
        # Halfway between even steps, which follow the tails, and quantiles, which leave no piece without runs.
        self._knots = (np.quantile(index, shares) + index.min() + shares * np.ptp(index)) / 2
        self._cardinal = interpolate.CubicSpline(self._knots, np.eye(knots)[:, 1:], bc_type="natural")
        self._design = np.hstack([self._cardinal(index), runs.trend[0]])
        coefficients = np.linalg.lstsq(self._design, y)[0]
        self._heights, self._of_trend = np.split(coefficients, [knots - 1])
        self.misfit = float(np.square(y - self._design @ coefficients).sum())

    def derivatives(self, coordinates: Floats) -> Floats:
        """`(n, d - 1)`, one for each way that the direction can turn. Beyond its knots the spline is straight."""
        index = np.clip(coordinates @ self.direction, self._knots[0], self._knots[-1])
        return (self._cardinal(index, 1) @ self._heights)[:, None] * (coordinates @ self._turns)

    def converged(self) -> IndexSpline:
        best = self
        for _ in range(_MOST_STEPS):
            before, best = best, best._stepped()
            if best.misfit >= _LEAST_PROGRESS * before.misfit:
                break
        return best

    @cached_property
    def left_out(self) -> float:
        """The sum of squared leave-one-out residuals."""
        basis = linalg.orth(self._linearized)
        residuals = self._y - basis @ (self._y @ basis)
        return float(np.square(residuals / np.maximum(1 - np.square(basis).sum(axis=1), 1e-6)).sum())

    @property
    def jumps(self) -> bool:
        """Whether some step between neighbouring runs is far from what the slopes to either side would give.

        The direction can be turned until a jump falls into a gap between the runs, where no residual shows its error.
        """
        index = self._runs.coordinates @ self.direction
        order = np.argsort(index, kind="stable")
        curve = (self._y - self._runs.trend[0] @ self._of_trend)[order]
        gaps, steps = np.diff(index[order]), np.diff(curve)
        slopes = steps / np.maximum(gaps, 1e-12)
        expected = np.sort([slopes[:-2], slopes[2:]], axis=0) * gaps[1:-1]
        return bool(np.abs(steps[1:-1] - np.clip(steps[1:-1], *expected)).max() > tuning.JUMP * np.ptp(curve))

    def _stepped(self) -> IndexSpline:
        """After a whole Gauss-Newton step or a short one, if either lowers the misfit."""
        turn = self._turns @ linalg.lstsq(self._linearized, self._y, lapack_driver="gelsy")[0][self._design.shape[1] :]
        tried = (
            IndexSpline(self._runs, self._y, self.direction + share * turn, len(self._knots)) for share in (1, 0.3)
        )
        return next((one for one in tried if one.misfit < self.misfit), self)

    @cached_property
    def _turns(self) -> Floats:
        return linalg.null_space(self.direction[None])

    @cached_property
    def _linearized(self) -> Floats:
        return np.hstack([self._design, self.derivatives(self._runs.coordinates)])
