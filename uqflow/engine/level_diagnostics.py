"""What a campaign's samples say about its levels and its models."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._util.json import plain
from .._util.types import Floats
from ..allocation.design import telescope
from ..inference.bias import Bias, decay_rate, remaining_bias
from ..statistics import Mean
from ..statistics.events import MEAN
from .campaign import Campaign
from .estimation import Inference, RunningEstimate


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


def assess_levels(inference: Inference, *, shared: bool = False) -> RunningEstimate | None:
    """The plain multilevel sum from the largest accumulator of each level, if the campaign has sampled levels as such.

    With `shared`, one accumulator may serve several levels. That describes each level, but not the error of their sum.
    """
    campaign = inference.campaign
    design = telescope(range(len(campaign.hierarchy.low_fidelity), inference.truth + 1))
    accumulators = []
    for group in design.groups:
        own = [sample_set for sample_set in campaign.sample_sets if sample_set.source.sampler is inference.sampler]
        sample_sets = [sample_set for sample_set in own if shared or sample_set.stream.model == group[-1]]
        existing = [
            accumulator
            for sample_set in sample_sets
            for accumulator in sample_set.accumulators
            if set(group) <= set(accumulator.members)
        ]
        if not existing:
            return None
        accumulators.append(max(existing, key=lambda accumulator: accumulator.count))
    unweighted = Inference(campaign, inference.sampler, inference.statistic)
    return unweighted.assess(design, accumulators, unweighted.rough_primitives())


def differences(inference: Inference, current: RunningEstimate) -> tuple[Floats, Floats]:
    """Each level's share of the statistic, to first order, and its standard error: `(levels, outputs)`."""
    campaign, shares = inference.campaign, []
    for term in current.combination.terms:
        columns, signs = term.linearization.columns(term.members), term.weights[0]
        primitives = term.linearization.primitives[..., columns] @ signs
        primitives[:, MEAN] += signs @ np.array([campaign.centres[model] for model in term.members]) / campaign.unit
        shares.append((primitives * current.covariances.coefficients[..., inference.truth]).sum(axis=-1))
    return np.array(shares), np.sqrt([term.variance for term in current.combination.terms])


def bias_of(inference: Inference, current: RunningEstimate) -> Bias:
    means, errors = differences(inference, current)
    return remaining_bias(means[1:], errors[1:])


def diagnose(inference: Inference, *, shared: bool = False) -> Levels | None:
    inference, unit = inference.of(Mean()), inference.campaign.unit
    current = assess_levels(inference, shared=shared)
    if current is None or len(current.accumulators) < 2:
        return None
    terms = current.combination.terms
    means, errors = differences(inference, current)
    variances = np.array(
        [np.square(current.covariances.sample_root(t.members) @ t.weights[0]).sum(axis=-1) for t in terms]
    )
    costs = current.design.costs(inference.campaign.costs)
    with np.errstate(over="ignore", invalid="ignore"):
        by_level = [
            means * unit,
            errors * unit,
            variances * unit**2,
            np.array([t.shape()[1] for t in terms]),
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


def correlations(campaign: Campaign) -> Floats | None:
    """`(models, models)` or `(models, models, q)`, each from the largest sample that holds both models; else NaN."""
    accumulators = [
        accumulator
        for sample_set in campaign.sample_sets
        for accumulator in sample_set.accumulators
        if len(accumulator.members) > 1
    ]
    if not accumulators:
        return None
    found = np.full((len(campaign.costs), len(campaign.costs), len(campaign.unit)), np.nan)
    for accumulator in sorted(accumulators, key=lambda accumulator: accumulator.count):
        moments = accumulator.moments
        roots, means = moments.root[..., : len(accumulator.members)], moments.mean[..., : len(accumulator.members)]
        shifts = means - np.average(means, axis=0, weights=moments.count)
        scatter = (roots.mT @ roots).sum(axis=0) + np.einsum("p,pqi,pqj->qij", moments.count, shifts, shifts)
        sizes = np.sqrt(np.einsum("qii->qi", scatter))
        products = sizes[:, :, None] * sizes[:, None]
        scaled = np.divide(scatter, products, out=np.full_like(scatter, np.nan), where=products > 0)
        found[np.ix_(accumulator.members, accumulator.members)] = scaled.clip(-1, 1).transpose(1, 2, 0)
    return found[..., 0] if len(campaign.unit) == 1 else found
