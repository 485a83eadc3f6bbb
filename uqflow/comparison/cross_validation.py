"""What an allocation will really give, when its weights were fitted to a small pilot.

Weights flatter the runs that they were fitted to, and the more so the more weights there are. So each run of the pilot
is weighed here by weights that were fitted without it.

With the `(runs, models)` `deviations` y of n runs, and groups g that have the weights w_g and N_g samples,

    squares       s_gi = (w_gᵀ y_i)² n/(n - 1)
    held_out      s_gi = (w'_gᵀ (y_i - y'))² m/(m + 1),  with the weights w' and the mean y' of m runs in other folds
    variance      V = mean z_i,   with the `shares` z_i = Σ_g s_gi / N_g
    uncertainty   max(std(z)/V, √2) / (2 √(n - 1))

Where weights were fitted, each group takes the kind of s with the larger sum, and the N_g are allocated again by it.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._util.linalg import triangular
from .._util.types import Floats
from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design, best_linear
from ..allocation.target import VarianceTarget
from ..inference.folds import Folds

_MOST_FOLDS = 64
_LOSS_BY_ROUNDING = 1e-3

Freedom = Callable[[Allocation], Design]
"""The weights among which an estimator has chosen."""


def any_weights(allocation: Allocation) -> Design:
    groups = [group.models for group in allocation.groups]
    return best_linear(groups, {max(map(max, groups)): 1.0})


def control_weights(allocation: Allocation) -> Design:
    """One factor for each cheap model, as in MFMC and ACV."""
    by_model: dict[int, dict[tuple[int, int], float]] = {}
    for index, group in enumerate(allocation.groups):
        for model, weight in zip(group.models, group.weights, strict=True):
            by_model.setdefault(model, {})[index, model] = weight
    truth = by_model.pop(max(by_model))
    return Design(tuple(group.models for group in allocation.groups), truth, list(by_model.values()))


@dataclass(frozen=True)
class Validated:
    """`uncertainty` is the relative standard error with which the pilot tells the allocation's standard error."""

    allocation: Allocation
    uncertainty: float


def validated(
    allocation: Allocation, freedom: Freedom | None, deviations: Floats, costs: Floats, target: VarianceTarget
) -> Validated:
    """The same groups and weights, counted again by their cross-validated variances.

    `deviations` are the pilot's `(runs, models)` outputs, less their means.
    """
    runs, groups = len(deviations), allocation.groups
    squares = np.square([deviations[:, group.models] @ group.weights for group in groups]) * runs / (runs - 1)
    if freedom is not None and len(groups) > 1:
        held_out = _held_out(freedom(allocation), np.array([group.samples for group in groups], float), deviations)
        squares = np.where((held_out.sum(axis=1) > squares.sum(axis=1))[:, None], held_out, squares)
        # With fixed weights the groups are independent terms, like the levels of a multilevel sum.
        terms = Design(tuple((index,) for index in range(len(groups))), {(i, i): 1.0 for i in range(len(groups))})
        prices = np.array([costs[list(group.models)].sum() for group in groups])
        counted = KnownProblem(np.diag(np.sqrt(squares.mean(axis=1)))[None], prices, target).solve([terms])
        groups = tuple(replace(old, samples=new.samples) for old, new in zip(groups, counted.groups, strict=True))
        allocation = replace(allocation, cost=counted.cost)
    shares = (squares.T / [group.samples for group in groups]).sum(axis=1)
    variance = float(shares.mean())
    # Few runs hide how heavy the tails are, so the uncertainty is no less than for normal outputs.
    spread = max(float(shares.std(ddof=1)) / variance if variance else 0, 2**0.5) / (runs - 1) ** 0.5
    return Validated(Allocation(groups, variance, allocation.cost), spread / 2)


def _held_out(design: Design, counts: Floats, deviations: Floats) -> Floats:
    """The `(groups, runs)` squares of each run's weighted outputs, by the mean and the weights of the other folds."""
    runs, models = deviations.shape
    dealt = Folds(runs, min(runs, _MOST_FOLDS))
    folds = dealt.of_part
    parts = [deviations[folds == fold] for fold in range(dealt.count)]
    # With a column of ones first, the rest of a triangular root is that of the centred columns.
    roots = np.array([triangular(np.column_stack([np.ones(len(part)), part])) for part in parts])
    others = np.array(
        [triangular(np.delete(roots, fold, axis=0).reshape(-1, models + 1)) for fold in range(len(parts))]
    )
    problem = KnownProblem(others[:, 1:, 1:], np.ones(models), VarianceTarget(np.ones(1)))
    weights = design.split(problem.system(design).weights(counts))
    rest = dealt.training.sum(axis=1, keepdims=True)
    centred = (deviations - dealt.held_out(dealt.training_sums(deviations) / rest)) * np.sqrt(rest / (rest + 1))[folds]
    return np.square(
        [(centred[:, group] * part[folds]).sum(axis=1) for group, part in zip(design.groups, weights, strict=True)]
    )


def with_short_weights(allocation: Allocation, deviations: Floats) -> Allocation:
    """Weights that can be typed: the fewest digits that lose next to nothing, and still cancel exactly.

    Weights that were merely rounded would leave a share of each model's mean in the estimate.
    """
    design = any_weights(allocation)
    models = np.array([model for _, model in design.slots])
    exact = np.concatenate([group.weights for group in allocation.groups])
    root = triangular(deviations) / np.sqrt(len(deviations) - 1)

    def variance(weights: Floats) -> float:
        parts = zip(allocation.groups, design.split(weights), strict=True)
        return sum(np.square(root[:, group.models] @ part).sum() / group.samples for group, part in parts)

    for digits in range(3, 13):
        short = exact.copy()
        for model in np.unique(models):
            own = np.flatnonzero(models == model)
            places = digits - 1 - int(np.floor(np.log10(np.abs(exact[own]).max() or 1)))
            short[own] = [round(weight, places) for weight in exact[own].tolist()]
            largest = own[np.abs(exact[own]).argmax()]
            short[largest] = round(float(short[largest] + (model == models.max()) - short[own].sum()), places)
        if variance(short) - variance(exact) <= _LOSS_BY_ROUNDING * allocation.variance:
            parts = zip(allocation.groups, design.split(short + 0.0), strict=True)
            return replace(allocation, groups=tuple(replace(group, weights=part) for group, part in parts))
    return allocation
