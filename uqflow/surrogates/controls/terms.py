"""Which polynomials to fit, for several outputs at once.

The terms are those that a prior expects to be largest. The prior gives each input an importance and a rate at which
its degrees fade, both learned from a first, smaller fit, and it also sets each term's penalty.

With `(terms, inputs)` degrees α, the coefficient c_t of a term has the prior variance τ_t², where

    log τ_t² = intercept + Σ_{j: α_tj > 0} (entering_j + fading_j (α_tj - 1))          both slopes are negative
    penalty_t = noise/τ_t², or zero for the constant                                   in ridge regression
    E ĉ_t² = τ_t² + Var ĉ_t                                                            for the first fit's estimates ĉ

The last line is what `_Prior.learn` fits the intercept and the slopes to.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._util.types import Floats, Integers, Mask
from .. import polynomials

MOST_TERMS, RUNS_PER_TERM = 400, 2
_DEGREE, _MOST_INPUTS, _MOST_FIRST_TERMS = 10, 24, 100
# A little of each output is left in place. A full correction would leave only the error in the far tails, which a few
# replicates seldom see, and the error bar would be false.
_LEFT_IN_PLACE, _LEFT_WITH_TAILS = 0.05, 0.15


@dataclass(frozen=True)
class Terms:
    """`(terms, inputs)` degrees in these `inputs`. `noise` is the share of the variance that the first fit left."""

    inputs: Integers
    degrees: Integers
    penalties: Floats
    noise: float
    left_in_place: float


def main_effects(table: Floats, targets: Floats) -> Floats:
    """About the share of the targets' variance that each input explains, by its `(functions, inputs, runs)`."""
    effects = np.square(table @ targets.T / targets.shape[1]).sum(axis=0).mean(axis=-1)
    return effects + 0.1 * max(1 - effects.sum(), 1e-3) / len(effects)  # an input may act through interactions alone


def choose_terms(points: Floats, targets: Floats, effects: Floats, tailed: Mask, most: int) -> Terms:
    """For `(targets, runs)` values of unit variance at unit-cube `points`."""
    inputs = np.sort(np.argsort(-effects, kind="stable")[:_MOST_INPUTS])
    table = polynomials.tabulate(points[:, inputs], tailed[inputs], _DEGREE)
    prior = _Prior(np.concatenate([[0, 0, -2], np.log(effects[inputs]), np.zeros(len(inputs))]))
    degrees = prior.likeliest(min(most // 3, _MOST_FIRST_TERMS))
    basis = polynomials.evaluate(table, degrees)
    inverse = np.linalg.inv(basis @ basis.T + np.diag(prior.penalties(degrees, 5e-5)))
    coefficients = targets @ basis.T @ inverse
    squared_errors = np.square(targets - coefficients @ basis).sum(axis=1)
    noises = np.maximum(squared_errors / (targets.shape[1] - len(degrees)), 1e-8)
    # Each target speaks in units of its own noise.
    noise, squares = noises.mean(), (np.square(coefficients) / noises[:, None]).mean(axis=0) * noises.mean()
    prior = prior.learn(degrees[1:], squares[1:], noise * np.diag(inverse)[1:])

    left = _LEFT_WITH_TAILS if tailed[inputs[degrees.any(axis=0)]].any() else _LEFT_IN_PLACE
    # More terms are slow, and gain nothing once the fit is well within what is left in place.
    degrees = prior.likeliest(most if noise > (left / 4) ** 2 else len(degrees))
    used = degrees.any(axis=0)
    return Terms(inputs[used], degrees[:, used], prior.penalties(degrees, noise), noise, left)


@dataclass(frozen=True)
class _Prior:
    """`parameters` holds the intercept, the two slopes that all inputs share, then each input's own two."""

    parameters: Floats

    def _log_weights(self) -> Floats:
        entering, fading = self.parameters[3:].reshape(2, -1) + self.parameters[1:3, None]
        degrees_above_one = np.arange(-1, _DEGREE)
        weights = np.minimum(entering, -0.1)[:, None] + np.minimum(fading, -0.3)[:, None] * degrees_above_one
        weights[:, 0] = 0
        return weights

    def likeliest(self, count: int) -> Integers:
        return polynomials.likeliest(self._log_weights(), count)

    def penalties(self, degrees: Integers, noise: float) -> Floats:
        logs = self.parameters[0] + self._log_weights()[np.arange(degrees.shape[1]), degrees].sum(axis=1)
        return np.where(degrees.any(axis=1), noise * np.exp(-np.maximum(logs, -60)) + 1e-9, 0)

    def learn(self, degrees: Integers, squares: Floats, noise: Floats) -> _Prior:
        """Fisher scoring on squared coefficients, whose mean is the prior's variance plus their `noise`."""
        enters, fades = degrees > 0, np.maximum(degrees - 1, 0)
        design = np.column_stack([np.ones(len(degrees)), enters.sum(axis=1), fades.sum(axis=1), enters, fades])
        firmness = np.concatenate([[0.1, 0.3, 0.5], np.repeat([0.25, 1.0], degrees.shape[1])])
        parameters = self.parameters
        for _ in range(5):
            variances = np.exp(np.clip(design @ parameters, -70, 5))
            signal = variances / (variances + noise)
            surprise = np.minimum(squares / (variances + noise) - 1, 6)
            slope = design.T @ (signal * surprise) / 2 - firmness * (parameters - self.parameters)
            step = np.linalg.solve(design.T * signal**2 @ design / 2 + np.diag(firmness), slope)
            parameters = parameters + step / max(np.abs(design @ step).max() / 4, 1)
        return _Prior(parameters)
