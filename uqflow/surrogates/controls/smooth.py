"""A polynomial in the inputs as one more control variate. Its mean is known, and it costs no model run.

Replicates cost accuracy, since R nets of n points integrate a smooth function far worse than one of Rn. A polynomial
fitted to all of them wins that back, and more. Each replicate is corrected by coefficients fitted to the others alone.

The terms φ are the polynomials of `choose_terms`, and a few `waves` along the steepest direction, which take the place
of the interactions of many inputs. The factor G is a `Growth` if the output grows multiplicatively, and else one.
With the `(terms, runs)` values Φ of the terms, and `(models, runs)` values y less their mean or their floor,

    g = G Σ_t c_t φ_t          mean = Σ_t c_t E[G φ_t]
    cᵀ = (1 - left_in_place) (Φ Φᵀ + diag(penalties))⁻¹ Φ (y/G)ᵀ
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..._util.linalg import triangular
from ..._util.types import Floats, Integers, Mask
from ...inference.folds import Folds
from .. import polynomials
from . import waves
from .growth import Growth, logarithms
from .terms import choose_terms, main_effects

_MOST_SUMMED = 128


@dataclass(frozen=True)
class SmoothControl:
    """Polynomials with these `degrees` in these `inputs`, and waves along a `direction` in the inputs `summed`.

    All terms are multiplied by any `growth`. `coefficients` is `(models, terms)`, and `mean` has each model's.
    """

    tailed: Mask
    inputs: Integers
    degrees: Integers
    summed: Integers
    direction: Floats
    growth: Growth | None
    coefficients: Floats
    mean: Floats

    def __call__(self, points: Floats) -> Floats:
        """`(models, samples)` at unit-cube `points`."""
        table = polynomials.tabulate(points[:, self.inputs], self.tailed[self.inputs], int(self.degrees.max()))
        of_terms, of_waves = np.hsplit(self.coefficients, [len(self.degrees)])
        tailed = self.tailed[self.summed]
        x = waves.standardize(points[:, self.summed], tailed)
        values = of_terms @ polynomials.evaluate(table, self.degrees)
        values += of_waves @ waves.waves(x, self.direction, tailed)
        return values * self.growth(x) if self.growth else values

    def term_means(self) -> Floats:
        if self.growth is None:
            return np.concatenate([~self.degrees.any(axis=1), np.zeros(2 * waves.WAVES)])
        (nodes, weights), tailed = self.growth.quadrature(), self.growth.tailed
        table = np.zeros((self.degrees.max() + 1, len(self.tailed), 1))
        table[0] = 1
        table[:, self.summed, 0] = (polynomials.tabulate_standardized(nodes, tailed, len(table) - 1) * weights.T).sum(
            -1
        )
        of_terms = polynomials.evaluate(table[:, self.inputs], self.degrees)[:, 0]
        return np.concatenate([of_terms, waves.means_under(nodes, weights, self.direction, tailed)])


def fit_smooth(points: Floats, values: Floats, tailed: Mask, most_terms: int, *, grows: bool) -> list[SmoothControl]:
    """For each replicate, a fit to the others' `(models, replicates, samples)` values, with a factor if it `grows`.

    `points` is `(replicates, samples, inputs)`. There is no fit if the values are constant, or such a factor does not
    suit them. All models share the terms and the penalty, so any weighted sum of them is corrected as if fitted alone.
    """
    folds, samples = Folds.leave_one_out(len(points)), points.shape[1]
    points, values = points.reshape(-1, points.shape[-1]), values.reshape(len(values), -1)
    values = values - values.mean(axis=1, keepdims=True)
    if not len(targets := _targets(values)):
        return []
    linear = polynomials.tabulate(points, tailed, 3)[1:]
    effects = main_effects(linear, targets)
    summed = np.sort(np.argsort(-effects, kind="stable")[: min(_MOST_SUMMED, len(points) // 4)])
    x = waves.standardize(points[:, summed], tailed[summed])
    logs = None
    if grows:
        if (logs := logarithms(x, targets[0])) is None:
            return []
        factor = Growth.fit(x, logs, tailed[summed])(x)
        values -= np.linalg.lstsq(np.column_stack([1 / factor, np.ones_like(factor)]), (values / factor).T)[0][:1].T
        ratios = values / factor
        targets = _targets(ratios - ratios.mean(axis=1, keepdims=True))
        effects = np.where(np.isin(np.arange(len(effects)), summed), main_effects(linear, targets), 1e-300)
    terms = choose_terms(points, targets, effects, tailed, most_terms)
    table = polynomials.tabulate(points[:, terms.inputs], tailed[terms.inputs], terms.degrees.max())
    basis = polynomials.evaluate(table, terms.degrees)
    gram, penalties = basis @ basis.T, np.diag(np.append(terms.penalties, terms.noise / waves.VARIANCES))

    def fit(replicates: Mask) -> SmoothControl:
        rows = np.repeat(replicates, samples)
        growth = None if logs is None else Growth.fit(x[rows], logs[rows], tailed[summed])
        training = rows * (values / growth(x) if growth else values)
        direction = waves.find_direction(x[rows], (targets[0] if logs is None else logs / logs.std())[rows])
        along, left_out = waves.waves(x, direction, tailed[summed]) * rows, basis[:, ~rows]
        across = basis @ along.T
        system = np.block([[gram - left_out @ left_out.T, across], [across.T, along @ along.T]]) + penalties
        solved = np.linalg.solve(system, np.vstack([basis @ training.T, along @ training.T])).T
        coefficients = (1 - terms.left_in_place) * solved
        control = SmoothControl(
            tailed, terms.inputs, terms.degrees, summed, direction, growth, coefficients, np.zeros(0)
        )
        return replace(control, mean=coefficients @ control.term_means())

    return folds.fit(fit)


def _targets(values: Floats) -> Floats:
    """What the terms should suit, at unit variance: the finest model, and what the others leave of it."""
    targets = values[-1:]
    if len(values) > 1 and triangular(values.T)[-1, -1] ** 2 > 1e-24 * (values[-1] @ values[-1]):
        others = values[:-1] / np.maximum(np.linalg.norm(values[:-1], axis=1, keepdims=True), 1e-300)
        targets = np.vstack([targets, values[-1] - np.linalg.lstsq(others.T, values[-1], rcond=1e-12)[0] @ others])
    spreads = targets.std(axis=1)
    return targets[spreads > 0] / spreads[spreads > 0, None]
