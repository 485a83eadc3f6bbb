"""A polynomial in the inputs as one more control variate. Its mean is known, and it costs no model run.

Replicates cost accuracy, since R nets of n points integrate a smooth function far worse than one of Rn. A polynomial
fitted to all of them wins that back, and more. Each replicate is corrected by a fit to the others alone.

The terms are those that a prior expects to be largest. The prior gives each input an importance and a rate at which
its degrees fade, both learned from a first, smaller fit, and it also sets each term's penalty. A few waves
along the steepest direction stand in for the interactions of many inputs. If the output grows multiplicatively, all
terms are multiplied by a factor that grows with it.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._util.linalg import triangular
from .._util.types import Floats, Integers
from . import polynomials, ridge
from .growth import Growth, logarithms

_DEGREE, _MOST_INPUTS, _MOST_SUMMED = 10, 24, 128
MOST_TERMS, SAMPLES_PER_TERM, _MOST_FIRST_TERMS = 400, 2, 100
# A little of each output is left in place. A full correction would leave only the error in the far tails, which a few
# replicates seldom see, and the error bar would be false.
_LEFT_IN_PLACE, _LEFT_WITH_TAILS = 0.05, 0.15


@dataclass(frozen=True)
class Fit:
    """One replicate's `(models, terms)` coefficients: of the polynomials, then of the waves along `direction`.

    All terms are multiplied by any `growth`. Their sum then has these `means`.
    """

    coefficients: Floats
    direction: Floats
    growth: Growth | None
    means: Floats


@dataclass(frozen=True)
class Surrogate:
    """Polynomials with these `degrees` in these `inputs`. Directions and growths are in the inputs `summed`."""

    tailed: NDArray[np.bool_]
    inputs: Integers
    degrees: Integers
    summed: Integers
    fits: list[Fit]

    def sums(self, replicate: int, points: Floats, cell: int) -> Floats:
        """The `(models, cells)` sums over consecutive cells of unit-cube `points`. Their expectation is zero."""
        table = polynomials.tabulate(points[:, self.inputs], self.tailed[self.inputs], int(self.degrees.max()))
        own, tailed = self.fits[replicate], self.tailed[self.summed]
        x, (of_terms, of_waves) = (
            ridge.standardize(points[:, self.summed], tailed),
            np.hsplit(own.coefficients, [len(self.degrees)]),
        )
        values = of_terms @ polynomials.evaluate(table, self.degrees) + of_waves @ ridge.waves(x, own.direction, tailed)
        if own.growth:
            values *= own.growth(x)
        return (values - own.means[:, None]).reshape(len(values), -1, cell).sum(axis=-1)

    def means(self, direction: Floats, growth: Growth | None) -> Floats:
        """The mean of each term."""
        if growth is None:
            return np.concatenate([~self.degrees.any(axis=1), np.zeros(2 * ridge.WAVES)])
        nodes, weights = growth.quadrature()
        table = np.zeros((self.degrees.max() + 1, len(self.tailed), 1))
        table[0] = 1
        table[:, self.summed, 0] = (
            polynomials.tabulate_standardized(nodes, growth.tailed, len(table) - 1) * weights.T
        ).sum(-1)
        of_terms = polynomials.evaluate(table[:, self.inputs], self.degrees)[:, 0]
        return np.concatenate([of_terms, ridge.means_under(nodes, weights, direction, growth.tailed)])


def fit(points: Floats, values: Floats, tailed: NDArray[np.bool_], terms: int, *, grows: bool) -> Surrogate | None:
    """Fit `(models, replicates, samples)` values at `(replicates, samples, inputs)` points, with a factor if `grows`.

    Returns `None` if they are constant, or such a factor does not suit them.
    All models share the terms and the penalty, so any weighted sum of models is corrected as if fitted by itself.
    """
    replicates = len(points)
    points, values = points.reshape(-1, points.shape[-1]), values.reshape(len(values), -1)
    values = values - values.mean(axis=1, keepdims=True)
    if not len(targets := _targets(values)):
        return None
    linear = polynomials.tabulate(points, tailed, 3)[1:]
    effects = _effects(linear, targets)
    summed = np.sort(np.argsort(-effects, kind="stable")[: min(_MOST_SUMMED, len(points) // 4)])
    x = ridge.standardize(points[:, summed], tailed[summed])
    logs = None
    if grows:
        if (logs := logarithms(x, targets[0])) is None:
            return None
        factor = Growth.fit(x, logs, tailed[summed])(x)
        values -= np.linalg.lstsq(np.column_stack([1 / factor, np.ones_like(factor)]), (values / factor).T)[0][:1].T
        ratios = values / factor
        targets = _targets(ratios - ratios.mean(axis=1, keepdims=True))
        effects = np.where(np.isin(np.arange(len(effects)), summed), _effects(linear, targets), 1e-300)
    inputs, degrees, penalties, left = _choose_terms(points, targets, effects, tailed, terms)

    basis = polynomials.evaluate(polynomials.tabulate(points[:, inputs], tailed[inputs], degrees.max()), degrees)
    gram, surrogate = basis @ basis.T, Surrogate(tailed, inputs, degrees, summed, [])
    for own in np.arange(len(points)) // (len(points) // replicates) == np.arange(replicates)[:, None]:
        growth = None if logs is None else Growth.fit(x[~own], logs[~own], tailed[summed])
        training = ~own * (values / growth(x) if growth else values)
        direction = ridge.find_direction(x[~own], (targets[0] if logs is None else logs / logs.std())[~own])
        waves, left_out = ridge.waves(x, direction, tailed[summed]) * ~own, basis[:, own]
        across = basis @ waves.T
        system = np.block([[gram - left_out @ left_out.T, across], [across.T, waves @ waves.T]]) + np.diag(penalties)
        coefficients = (1 - left) * np.linalg.solve(system, np.vstack([basis @ training.T, waves @ training.T])).T
        surrogate.fits.append(Fit(coefficients, direction, growth, coefficients @ surrogate.means(direction, growth)))
    return surrogate


def _effects(table: Floats, targets: Floats) -> Floats:
    """About the share of the targets' variance that each input explains, by its first few polynomials."""
    effects = np.square(table @ targets.T / targets.shape[1]).sum(axis=0).mean(axis=-1)
    return effects + 0.1 * max(1 - effects.sum(), 1e-3) / len(effects)  # an input may act through interactions alone


def _choose_terms(
    points: Floats, targets: Floats, effects: Floats, tailed: NDArray[np.bool_], terms: int
) -> tuple[Integers, Integers, Floats, float]:
    """The inputs, the polynomials' degrees in them, the penalties of those and of the waves, and the share to leave."""
    inputs = np.sort(np.argsort(-effects, kind="stable")[:_MOST_INPUTS])
    table = polynomials.tabulate(points[:, inputs], tailed[inputs], _DEGREE)

    prior = _Prior(np.concatenate([[0, 0, -2], np.log(effects[inputs]), np.zeros(len(inputs))]))
    degrees = prior.likeliest(min(terms // 3, _MOST_FIRST_TERMS))
    basis = polynomials.evaluate(table, degrees)
    inverse = np.linalg.inv(basis @ basis.T + np.diag(prior.penalties(degrees, 5e-5)))
    coefficients = targets @ basis.T @ inverse
    noises = np.maximum(np.square(targets - coefficients @ basis).sum(axis=1) / (len(points) - len(degrees)), 1e-8)
    # Each target speaks in units of its own noise.
    noise, squares = noises.mean(), (np.square(coefficients) / noises[:, None]).mean(axis=0) * noises.mean()
    prior = prior.learn(degrees[1:], squares[1:], noise * np.diag(inverse)[1:])

    left = _LEFT_WITH_TAILS if tailed[inputs[degrees.any(axis=0)]].any() else _LEFT_IN_PLACE
    # More terms are slow, and gain nothing once the fit is well within what is left in place.
    degrees = prior.likeliest(terms if noise > (left / 4) ** 2 else len(degrees))
    used = degrees.any(axis=0)
    return inputs[used], degrees[:, used], np.append(prior.penalties(degrees, noise), noise / ridge.VARIANCES), left


def _targets(values: Floats) -> Floats:
    """What the terms should suit, at unit variance: the finest model, and what the others leave of it."""
    targets = values[-1:]
    if len(values) > 1 and triangular(values.T)[-1, -1] ** 2 > 1e-24 * (values[-1] @ values[-1]):
        others = values[:-1] / np.maximum(np.linalg.norm(values[:-1], axis=1, keepdims=True), 1e-300)
        targets = np.vstack([targets, values[-1] - np.linalg.lstsq(others.T, values[-1], rcond=1e-12)[0] @ others])
    spreads = targets.std(axis=1)
    return targets[spreads > 0] / spreads[spreads > 0, None]


@dataclass(frozen=True)
class _Prior:
    """The log variance of a term's coefficient is linear in its inputs and in its degrees above one.

    `parameters` holds an intercept, the two slopes that all inputs share, then each input's own two.
    """

    parameters: Floats

    def _log_weights(self) -> Floats:
        entering, fading = self.parameters[3:].reshape(2, -1) + self.parameters[1:3, None]
        weights = np.minimum(entering, -0.1)[:, None] + np.minimum(fading, -0.3)[:, None] * np.arange(-1, _DEGREE)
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
