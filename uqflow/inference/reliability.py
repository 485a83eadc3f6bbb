"""How far an error bar can be trusted."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._util.types import Floats
from .cross_fitting import Combination

# Past these limits, intervals were measured to cover too seldom: the relative error of a stated variance under random
# sampling, and under replicated samplers the skewness of single samples, or their number.
_MOST_UNCERTAINTY = 0.45
_MOST_SKEWNESS = 4.0
_LEAST_REPLICATED_SAMPLES = 16
# A surrogate fitted to so few samples guesses at the tail, and every replicate shares its guess.
_FEW_FOR_A_TAIL = 256


@dataclass(frozen=True)
class Reliability:
    """Per output: the degrees of freedom for a Student interval, and whether even that interval is in doubt.

    `stopping_margin` is the factor by which a variance should beat its target before a run stops: an uncertain one
    that just meets it has probably been lucky. Replicated samplers allow for that in the variance itself.
    """

    freedom: Floats
    unreliable: NDArray[np.bool_]
    stopping_margin: Floats


def assess_reliability(combination: Combination) -> Reliability:
    """Welch and Satterthwaite's degrees of freedom, lowered where the estimate is skewed.

    An estimate of skewness g makes a 95% interval miss as often as about 1/g² degrees of freedom would (from the
    Edgeworth expansion of Student's statistic), and samples understate their skewness most when they miss. Under random
    sampling g falls as 1/sqrt(n). Under a net it need not fall at all: with an unbounded output, the error of a
    replicate is mostly that of its one most extreme point. There the allowance is one fitted to such outputs.
    """
    total = combination.variance
    inverse, skewness, doubt, counted = np.zeros((4, len(total)))
    replicated = combination.terms[0].linearization.accumulator.replicated
    for term in combination.terms:
        share = np.divide(term.variance, total, out=np.zeros_like(total), where=total > 0)
        inverse += share**2 / term.freedom
        accumulator = term.linearization.accumulator
        if term.events is not None and (accumulator.within_strata or not accumulator.weighted):
            counted += share**2 / term.events  # its degrees of freedom already allow for how few they are
            continue
        third, fourth = term.shape()
        if accumulator.within_strata and not replicated:  # a few strata may hold all the variance
            inverse += share**2 * np.maximum(fourth - 3, 0) / accumulator.count
        if replicated:
            skewness += share**1.5 * third
            most = _MOST_SKEWNESS / (2 if accumulator.corrected and accumulator.count <= _FEW_FOR_A_TAIL else 1)
            doubt += share * ((abs(third) > most) | (term.linearization.count < _LEAST_REPLICATED_SAMPLES))
        else:
            skewness += share**1.5 * third / np.sqrt(term.linearization.count)
            samples = term.freedom if term.events is None else accumulator.count - 1
            doubt += share**2 * np.maximum(np.maximum(fourth - 1, 2) / samples, term.unsteadiness * (samples > 1000))
    inverse += np.minimum(0.04 * abs(skewness) + 0.02 * skewness**2, 0.35) if replicated else 2 * skewness**2
    least = min(np.min(term.freedom) for term in combination.terms)
    freedom = np.maximum(1 / np.where(inverse > 0, inverse, 1 / least), 1)
    if replicated:
        return Reliability(freedom, doubt > 0.5, np.ones_like(doubt))
    return Reliability(freedom, doubt > _MOST_UNCERTAINTY**2, np.minimum(1 + 8 * (doubt + counted), 3))
