"""What a record's samples say about its levels and its models.

With levels Q_l, the plain multilevel sum is Σ_l mean Y_l, where Y_0 = Q_0 and Y_l = Q_l - Q_{l-1}. The correlations of
a group's models pool its parts p, which have the `count` n_p, the `mean` μ_p and the `root` R_p:

    scatter          S = Σ_p (R_pᵀ R_p + n_p (μ_p - μ)(μ_p - μ)ᵀ),  `(outputs, models, models)`
    correlation_ij   S_ij / √(S_ii S_jj)

where μ is the mean of all parts.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ... import schema, tuning
from ..._util.json import plain, saved_as
from ..._util.types import Floats
from ...allocation.design import mixed_differences, telescope
from ...inference.estimate import as_given
from ...inference.estimation import Inference
from ...inference.meshes import assess_differences
from ...problem.meshes import Index
from ...record.record import Record
from ...statistics import Mean


@saved_as(schema.LevelsForm)
@dataclass(frozen=True, eq=False)
class Levels:
    """Diagnostics of Y_0 = Q_0 and Y_l = Q_l - Q_{l-1}. Arrays are `(levels,)`, or `(levels, q)` for several outputs.

    `variance` and `kurtosis` (3 for a normal) are those of single samples; the kurtosis is from the first two thousand
    or so. The rates are fitted from level 1 on: |mean| ~ 2^(-alpha l), variance ~ 2^(-beta l), cost ~ 2^(gamma l).
    A rate that the levels do not determine is NaN.

    With several directions of refinement, Y is the mixed difference at each of the `indices`. Each rate then has a
    first axis for the directions, and is fitted along that direction alone.
    """

    samples: Any
    cost: Floats
    mean: Floats
    stderr: Floats
    variance: Floats
    kurtosis: Floats
    alpha: Any
    beta: Any
    gamma: Any
    indices: tuple[Index, ...] = ()

    @classmethod
    def of(
        cls,
        samples: Sequence[int],
        costs: Floats,
        moments: Sequence[Floats],
        unit: Floats,
        indices: Sequence[Index] = (),
    ) -> Levels:
        """The `moments` are the four `(levels, outputs)` arrays from `mean` on, for outputs in multiples of `unit`."""
        means, errors, variances, kurtosis = moments
        places = np.array(indices or np.arange(len(costs))[:, None])
        axes = [(levels > 0) & (levels == places.sum(axis=1)) for levels in places.T]
        rates = [
            (decay_rate(means[own], errors[own]), decay_rate(variances[own]), -decay_rate(costs[own, None])[0])
            for own in axes
        ]
        alpha, beta, gamma = (np.array(own) if indices else own[0] for own in zip(*rates, strict=True))
        with np.errstate(over="ignore", invalid="ignore"):
            by_output = [means * unit, errors * unit, variances * unit**2, kurtosis, alpha, beta]
        mean, stderr, variance, kurtosis, alpha, beta = (
            as_given(own[..., 0]) if len(unit) == 1 else own for own in by_output
        )
        return cls(
            np.array(samples), costs, mean, stderr, variance, kurtosis, alpha, beta, as_given(gamma), tuple(indices)
        )

    def to_dict(self) -> dict[str, Any]:
        return plain(self)


def diagnose(record: Record, inference: Inference, *, shared: bool = False) -> Levels | None:
    """There are none for a field that is followed only at its representative entries."""
    if not inference.selection.complete:
        return None
    indices, levels = record.hierarchy._indices, range(len(record.hierarchy.low_fidelity), inference.truth + 1)
    design = mixed_differences(indices) if indices else telescope(levels)
    current = assess_differences(inference.of(Mean()), design, shared=shared)
    if current is None or len(current.accumulators) < 2:
        return None
    terms, unit = current.combination.terms, record.scaling.unit
    own = slice(len(unit))  # the mean stands in the place of each statistic
    means, errors = current.outputs.shares[:, own], np.sqrt(current.outputs.variances[:, own])
    variances = np.array(
        [np.square(current.covariances.sample_root(t.members) @ t.weights[0]).sum(axis=-1) for t in terms]
    )[:, own]
    samples, kurtosis = [one.count for one in current.accumulators], np.array([t.shape()[1][own] for t in terms])
    return Levels.of(samples, design.costs(record.costs), (means, errors, variances, kurtosis), unit, indices)


def decay_rate(values: Floats, errors: Floats | None = None) -> Floats:
    """The rate r in |values[l]| ~ 2^(-r l), per column of `(levels, outputs)`; NaN if fewer than two are above zero.

    In the least squares, log2 |Y_l| has the variance (e_l/(|Y_l| ln 2))² + (LEVEL_MISFIT × 1.5^(L - l))².
    """
    sizes, levels = np.abs(values), np.arange(len(values))[:, None]
    usable = sizes > 0
    safe = np.where(usable, sizes, 1)
    log_errors = 0 if errors is None else np.minimum(errors / safe, 1e6) / np.log(2)
    weights = usable / (np.square(log_errors) + np.square(tuning.LEVEL_MISFIT * 1.5 ** levels[::-1]))
    offsets = levels - (weights * levels).sum(axis=0) / np.maximum(weights.sum(axis=0), 1e-300)
    score, precision = -(weights * offsets * np.log2(safe)).sum(axis=0), (weights * offsets**2).sum(axis=0)
    return np.divide(score, precision, out=np.full_like(score, np.nan), where=usable.sum(axis=0) > 1)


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
