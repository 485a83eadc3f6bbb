"""How far an error bar can be trusted.

For each estimand, group g has the share s_g of the variance, with f_g degrees of freedom. Its n_g samples have the
skewness γ_g and the kurtosis κ_g. With the allowances a and b of `tuning`,

    random       1/freedom = Σ_g s_g²/f_g + a γ²                γ = Σ_g s_g^(3/2) γ_g/sqrt(n_g)
    replicated   1/freedom = Σ_g s_g²/f_g + b (2|γ| + γ²)       γ = Σ_g s_g^(3/2) γ_g, and the addition is capped

Under random sampling, the `uncertainty` Σ_g s_g² max(κ_g - 1, 2)/f_g is the variance's squared relative error. It sets
the stopping margin, and makes the estimand unreliable if it is large. For replicates, that takes more than half the
variance in groups that are very skewed or small. Counted events and strata have further terms in the code.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .. import tuning
from .._util.types import Floats, Mask
from .cross_fitting import Combination


@dataclass(frozen=True)
class Reliability:
    """Per estimand: the degrees of freedom for a Student interval, and whether even that interval is unreliable.

    `stopping_margin` is the factor by which a variance should beat its target before a study stops: an uncertain one
    that just meets it is probably too small. Replicated samplers allow for that in the variance itself.
    """

    freedom: Floats
    unreliable: Mask
    stopping_margin: Floats


def assess_reliability(combination: Combination) -> Reliability:
    """Welch and Satterthwaite's degrees of freedom, lowered where the estimate is skewed.

    An estimate of skewness g makes a 95% interval miss as often as about 1/g² degrees of freedom would (from the
    Edgeworth expansion of Student's statistic), and samples understate their skewness most when they miss. Under random
    sampling g falls as 1/sqrt(n). Under a net it need not fall at all: with an unbounded output, the error of a
    replicate is mostly that of its one most extreme point. There the allowance is one fitted to such outputs.
    """
    total = combination.variance
    inverse, skewness, uncertainty, of_few_events = np.zeros((4, len(total)))
    replicated = combination.terms[0].linearization.accumulator.replicated
    for term in combination.terms:
        share = np.divide(term.variance, total, out=np.zeros_like(total), where=total > 0)
        inverse += share**2 / term.freedom
        accumulator = term.linearization.accumulator
        of_events = np.asarray(term.events) > 0
        if accumulator.within_strata or not accumulator.weighted:
            # The degrees of freedom of counted events already allow for how few they are.
            of_few_events += of_events * share**2 / np.maximum(term.events, 1)
            share = share * ~of_events
        if not share.any():
            continue
        third, fourth = term.shape()
        if accumulator.within_strata and not replicated:  # a few strata may hold all the variance
            inverse += share**2 * np.maximum(fourth - 3, 0) / accumulator.count
        if replicated:
            skewness += share**1.5 * third
            most = tuning.MOST_SKEWNESS / (
                2 if accumulator.corrected and accumulator.count <= tuning.FEW_FOR_A_TAIL else 1
            )
            uncertainty += share * ((abs(third) > most) | (term.linearization.count < tuning.LEAST_REPLICATED_SAMPLES))
        else:
            skewness += share**1.5 * third / np.sqrt(term.linearization.count)
            samples = np.where(of_events, accumulator.count - 1, term.freedom)
            uncertainty += share**2 * np.maximum(
                np.maximum(fourth - 1, 2) / samples, term.fold_scatter * (samples > 1000)
            )
    if replicated:
        allowance = tuning.REPLICATED_SKEWNESS_ALLOWANCE * (2 * abs(skewness) + skewness**2)
        inverse += np.minimum(allowance, tuning.MOST_SKEWNESS_ALLOWANCE)
    else:
        inverse += tuning.RANDOM_SKEWNESS_ALLOWANCE * skewness**2
    least = np.min([np.broadcast_to(term.freedom, total.shape) for term in combination.terms], axis=0)
    freedom = np.maximum(1 / np.where(inverse > 0, inverse, 1 / least), 1)
    if replicated:
        return Reliability(freedom, uncertainty > 0.5, np.ones_like(uncertainty))
    margin = np.minimum(1 + tuning.MARGIN_PER_UNCERTAINTY * (uncertainty + of_few_events), tuning.MOST_STOPPING_MARGIN)
    return Reliability(freedom, uncertainty > tuning.MOST_UNCERTAINTY**2, margin)
