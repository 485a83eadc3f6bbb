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

from ..._util.linalg import triangular
from ..._util.types import Floats, Integers
from .. import polynomials
from . import waves as ridge
from .growth import Growth, logarithms
from .terms import choose_terms, leading_inputs, main_effects

_DEGREE, _MOST_SUMMED = 10, 128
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
    effects = main_effects(linear, targets)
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
        effects = np.where(np.isin(np.arange(len(effects)), summed), main_effects(linear, targets), 1e-300)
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


def _choose_terms(
    points: Floats, targets: Floats, effects: Floats, tailed: NDArray[np.bool_], terms: int
) -> tuple[Integers, Integers, Floats, float]:
    """The inputs, the polynomials' degrees in them, the penalties of those and of the waves, and the share to leave."""
    inputs = leading_inputs(effects)
    table = polynomials.tabulate(points[:, inputs], tailed[inputs], _DEGREE)
    left = _LEFT_WITH_TAILS if tailed[inputs].any() else _LEFT_IN_PLACE
    chosen = choose_terms(table, targets, effects[inputs], terms, close_enough=(left / 4) ** 2)
    used = chosen.degrees.any(axis=0)
    return inputs[used], chosen.degrees[:, used], np.append(chosen.penalties, chosen.noise / ridge.VARIANCES), left


def _targets(values: Floats) -> Floats:
    """What the terms should suit, at unit variance: the finest model, and what the others leave of it."""
    targets = values[-1:]
    if len(values) > 1 and triangular(values.T)[-1, -1] ** 2 > 1e-24 * (values[-1] @ values[-1]):
        others = values[:-1] / np.maximum(np.linalg.norm(values[:-1], axis=1, keepdims=True), 1e-300)
        targets = np.vstack([targets, values[-1] - np.linalg.lstsq(others.T, values[-1], rcond=1e-12)[0] @ others])
    spreads = targets.std(axis=1)
    return targets[spreads > 0] / spreads[spreads > 0, None]
