"""An output's effective dimensions, after Caflisch, Morokoff and Owen (1997) and Kucherenko et al. (2011).

With p_k the share of the variance in the interactions of order k, the first-order indices of the d inputs add up to
p_1 (`additive`), and the total ones T to the `mean` dimension D = Σ k p_k. The superposition dimension is the least s
for which P_s = Σ_{k>s} p_k is no more than is `allowed`. These bounds on P_s are widened by two standard errors:

    P_1 = 1 - p_1
    (D - s)/(d - s)  ≤  P_s  ≤  min((D - 1)/s, (D + p_1 - 2)/(s - 1))

An expansion g that leaves the share u unexplained also gives |√P_s - √P_s(g)| ≤ √u. The output is of type A if

    (Σ T)² ≤ (d + 1)/2 Σ (T² - stderr(T)²)

and else of type B if its superposition dimension is at most 2, or its mean dimension shows that little lies above that.
"""

from __future__ import annotations

import numpy as np

from .. import tuning
from .._util.types import Floats
from ..surrogates.controls.expansion import Expansion
from .dimension_result import Profile
from .estimation import stderr_of
from .reliability import OutputIndices
from .truncation import Cut


def profile_of(finding: OutputIndices, given: Cut, ranked: Cut, allowed: float) -> Profile:
    """`allowed` is the share of the variance that may be left out."""
    d = len(given.order)
    total = finding.shares.value[d:]
    if finding.constant or not finding.reliable:
        k, mean = (0, 0.0) if finding.constant else (d, float(np.clip(total.sum(), 1, d)))
        return Profile(k, k, k, min(k, 1), mean, k / 2, 0.0, "A" if finding.constant else "C", tuple(range(d)))
    firsts, totals = (part.sum(axis=1) for part in np.split(finding.shares.replicated, 2, axis=1))
    kept = set(ranked.order[: ranked.inputs].tolist())
    least, most = _superposition(finding, firsts, totals, allowed, ranked.inputs)
    mean = float(np.clip(totals.mean(), 1, d))
    # Orders above the first count at least twice in the mean dimension, and at most d times.
    mean_stderr, additive_stderr = float(stderr_of(totals)), float(stderr_of(firsts))
    lowest = max(2 - mean - 2 * mean_stderr, 0)
    additive = float(np.clip(firsts.mean(), lowest, (d - mean) / (d - 1) if d > 1 else 1))
    in_pairs = mean - 2 * mean_stderr <= 2 and mean + 2 * mean_stderr < tuning.MEAN_DIMENSION_OF_TYPE_B
    return Profile(
        truncation=given.inputs,
        sorted_truncation=ranked.inputs,
        superposition=most,
        least_superposition=least,
        mean=mean,
        mean_stderr=mean_stderr,
        additive=additive,
        kind=_kind(finding, additive, additive_stderr, mean, most <= 2 or in_pairs),
        additive_stderr=additive_stderr,
        order=tuple(sorted(range(d), key=lambda k: (k not in kept, -total[k]))),
        left_out=(given.left_out, given.stderr),
        sorted_left_out=(ranked.left_out, ranked.stderr),
        searched=given.searched and ranked.searched,
    )


def _superposition(
    finding: OutputIndices, firsts: Floats, totals: Floats, allowed: float, most: int
) -> tuple[int, int]:
    """Bounds on the least order above which no more than `allowed` lies. `most` inputs alone explain enough.

    `firsts` and `totals` are each replicate's sums of the indices, p_1 and D, both `(replicates,)`.
    """

    def high(replicated: Floats) -> float:
        return float(replicated.mean() + 2 * stderr_of(replicated))

    def high_share(replicated: Floats) -> float:
        return max(high(replicated), 2 * float(stderr_of(replicated)))  # a share below zero shows only the noise

    orders = np.arange(1, len(finding.chain[0].formula.sets) + 1)
    beyond_two = np.append(high_share(1 - firsts), high_share(totals + firsts - 2) / (orders[1:] - 1))
    upper, lower = np.minimum(high_share(totals - 1) / orders, beyond_two), np.zeros(len(orders))
    # Each order above s counts at most d times in the mean dimension, and no other more than s times.
    lower[:-1] = (-high(-totals) - orders[:-1]) / (orders[-1] - orders[:-1])
    lower[0] = max(lower[0], -high(firsts - 1))
    if expansions := [one for one in finding.chain[0].surrogates if isinstance(one, Expansion)]:
        # The part of the truth above an order is no further from the expansion's than the truth is from the expansion.
        parts = np.mean([expansion.by_order() for expansion in expansions], axis=0) / finding.shares.variances.mean()
        above, missed = np.sqrt(np.maximum(parts.sum() - np.cumsum(parts), 0)), np.sqrt(finding.chain[0].unexplained())
        upper, lower = np.minimum(upper, (above + missed) ** 2), np.maximum(lower, np.maximum(above - missed, 0) ** 2)
    least = min(int(orders[lower > allowed].max(initial=0)) + 1, most)
    most = int(orders[upper <= allowed].min(initial=most))
    return min(least, most), max(least, most)  # bounds that noise has crossed settle nothing


def _kind(finding: OutputIndices, additive: float, additive_stderr: float, mean: float, of_low_order: bool) -> str:
    """A if the total indices are as uneven as with half the inputs idle. Else B if it is mostly `of_low_order`."""
    total, stderr = np.split(finding.shares.value, 2)[1], np.split(finding.shares.stderr, 2)[1]
    squares = float(np.sum(total**2 - stderr**2))  # noise alone must not look like unevenness
    if total.sum() ** 2 <= squares * (len(total) + 1) / 2 or len(total) == 1:
        return "A"
    # `additive` can be noisy, but a mostly additive output is fitted well, and seldom has a mean dimension above 2.
    if finding.unexplained > 0.25 and (finding.heavy or (mean > 2 and additive - 4 * additive_stderr < 0.5)):
        return "C"
    return "B" if additive >= 0.5 or of_low_order else "C"
