"""The empirical factors of sensitivity analysis, with their meanings and the studies behind them."""

from __future__ import annotations

from typing import NamedTuple

# On the problems of `python -m studies.sensitivity_few_runs --tuning`, errors and coverage hardly change for the first
# factor between 0.35 and 0.7, and the second is the least that then covers 97%.

MISSED_VARIANCE = 0.7
"""The variance that a surrogate lacks, over the mean square of its cross-validation residuals."""
MISSED_ERROR = 0.5
"""The standard error that an index takes from that variance, over the part of it that the index may own."""

# Choices of policy, which no study has set.

INTEGRATION_SHARE = 0.3
"""A surrogate is integrated until the error of that is this share of its fit's, or its points run out."""
LEAST_RUNS_TO_STOP = 24
"""Fewer runs may miss a feature of the truth altogether, so they meet no tolerance."""
POORLY_EXPLAINED = 0.2
"""A surrogate that misses more of the variance is warned of."""
LEAST_SAMPLES = 64
"""The default is pick-freeze once the budget is more than a surrogate is fitted to, and buys so many samples."""
MOST_SAMPLES_EMULATED, SMALL_ERROR = 512, 1e-3
"""Up to so many samples a surrogate of their runs is tried too, unless no standard error is larger than this."""
MOST_FITTED_APART = 4
"""So many outputs each get a control variate of their own. More share one, which is far quicker."""

# Set by `python -m studies.sensitivity peers`.

MOST_WEIGHT = 3
"""The largest weight of a cheap model. All have unit variance, so a larger one comes from a few small samples."""


class LeftInPlace(NamedTuple):
    """The share of a control variate's error that is not corrected, and the most standard errors that it may be."""

    share: float
    most_errors: float


def left_in_place(*, rough: bool) -> LeftInPlace:
    """A full correction would leave only errors too rare for a few replicates to show, and a false error bar."""
    return LeftInPlace(0.1, 1.5) if rough else LeftInPlace(0.02, 2.5)
