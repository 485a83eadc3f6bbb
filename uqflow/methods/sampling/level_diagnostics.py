"""What a record's samples say about its levels and its models.

With levels Q_l, the plain multilevel sum is Σ_l mean Y_l, where Y_0 = Q_0 and Y_l = Q_l - Q_{l-1}. The correlations of
a group's models pool its parts p, which have the `count` n_p, the `mean` μ_p and the `root` R_p:

    scatter          S = Σ_p (R_pᵀ R_p + n_p (μ_p - μ)(μ_p - μ)ᵀ),  `(outputs, models, models)`
    correlation_ij   S_ij / √(S_ii S_jj)

where μ is the mean of all parts.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import schema
from ..._util.json import plain, saved_as
from ..._util.types import Floats
from ...allocation.design import telescope
from ...inference.bias import Bias, decay_rate, remaining_bias
from ...inference.estimation import Inference, RunningEstimate
from ...record.record import Record
from ...statistics import Mean


@saved_as(schema.LevelsForm)
@dataclass(frozen=True, eq=False)
class Levels:
    """Diagnostics of Y_0 = Q_0 and Y_l = Q_l - Q_{l-1}. Arrays are `(levels,)`, or `(levels, q)` for several outputs.

    `variance` and `kurtosis` (3 for a normal) are those of single samples; the kurtosis is from the first two thousand
    or so. The rates are fitted from level 1 on: |mean| ~ 2^(-alpha l), variance ~ 2^(-beta l), cost ~ 2^(gamma l).
    A rate that the levels do not determine is NaN.
    """

    samples: Any
    cost: Floats
    mean: Floats
    stderr: Floats
    variance: Floats
    kurtosis: Floats
    alpha: Any
    beta: Any
    gamma: float

    def to_dict(self) -> dict[str, Any]:
        return plain(self)


def assess_levels(inference: Inference, coarsest: int = 0, *, shared: bool = False) -> RunningEstimate | None:
    """The plain multilevel sum from the largest accumulator of each level, if levels were sampled as such.

    With `shared`, one accumulator may serve several levels. That describes each level, but not the error of their sum.
    """
    design, accumulators = telescope(range(coarsest, inference.truth + 1)), []
    every = [accumulator for nested in inference.nested_groups for accumulator in nested]
    for group in design.groups:
        holding = [one for one in every if set(group) <= set(one.members) and (shared or one.members[-1] == group[-1])]
        if not holding:
            return None
        accumulators.append(max(holding, key=lambda accumulator: accumulator.count))
    return inference.unweighted().assess(design, accumulators)


def bias_of(levels: RunningEstimate) -> Bias:
    """Of every output's estimands, from a plain multilevel sum."""
    return remaining_bias(levels.outputs.shares[1:], np.sqrt(levels.outputs.variances[1:]))


def diagnose(record: Record, inference: Inference, *, shared: bool = False) -> Levels | None:
    """There are none for a field that is followed only at its representative entries."""
    if not inference.selection.complete:
        return None
    current = assess_levels(inference.of(Mean()), len(record.hierarchy.low_fidelity), shared=shared)
    if current is None or len(current.accumulators) < 2:
        return None
    terms, unit = current.combination.terms, record.scaling.unit
    own = slice(len(unit))  # the mean stands in the place of each statistic
    means, errors = current.outputs.shares[:, own], np.sqrt(current.outputs.variances[:, own])
    variances = np.array(
        [np.square(current.covariances.sample_root(t.members) @ t.weights[0]).sum(axis=-1) for t in terms]
    )[:, own]
    costs = current.design.costs(record.costs)
    with np.errstate(over="ignore", invalid="ignore"):
        by_level = [
            means * unit,
            errors * unit,
            variances * unit**2,
            np.array([t.shape()[1][own] for t in terms]),
        ]
    rates: list[Any] = [decay_rate(means[1:], errors[1:]), decay_rate(variances[1:])]
    if len(unit) == 1:
        by_level, rates = [values[:, 0] for values in by_level], [rate.item() for rate in rates]
    mean, stderr, variance, kurtosis = by_level
    samples, gamma = (
        np.array([accumulator.count for accumulator in current.accumulators]),
        -decay_rate(costs[1:, None]).item(),
    )
    return Levels(samples, costs, mean, stderr, variance, kurtosis, rates[0], rates[1], gamma)


def correlations(record: Record) -> Floats | None:
    """`(models, models)` or `(models, models, q)`, each from the largest sample that holds both models; else NaN."""
    accumulators = [
        accumulator
        for sample_set in record.sample_sets
        for accumulator in sample_set.accumulators
        if len(accumulator.members) > 1
    ]
    if not accumulators or not record.scaling.selection.complete:
        return None
    outputs = record.layout.size
    found = np.full((len(record.costs), len(record.costs), outputs), np.nan)
    for accumulator in sorted(accumulators, key=lambda accumulator: accumulator.count):
        moments = accumulator.moments
        models = len(accumulator.members)
        roots, means = moments.root[:, :outputs, :, :models], moments.mean[:, :outputs, :models]
        shifts = means - np.average(means, axis=0, weights=moments.count)
        scatter = (roots.mT @ roots).sum(axis=0) + np.einsum("p,pqi,pqj->qij", moments.count, shifts, shifts)
        sizes = np.sqrt(np.einsum("qii->qi", scatter))
        products = sizes[:, :, None] * sizes[:, None]
        scaled = np.divide(scatter, products, out=np.full_like(scatter, np.nan), where=products > 0)
        found[np.ix_(accumulator.members, accumulator.members)] = scaled.clip(-1, 1).transpose(1, 2, 0)
    return found[..., 0] if outputs == 1 else found
