"""Spending the runs where a rare event happens. The surrogate, which costs nothing, finds that region."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from .._util.types import Floats
from ..execution.streams import Source
from ..samplers import Sampler
from ..statistics import Statistic


class Proposal(Protocol):
    """A distribution of the inputs' independent normal scores."""

    def scores(self, points: Floats) -> Floats:
        """From unit-cube points, which it may overwrite."""

    def log_ratio(self, scores: Floats) -> Floats:
        """The logarithm of its density over the standard normal one."""


class Focus(Protocol):
    def fit(self, truth: Callable[[Floats], Floats], statistic: Statistic, seed: int) -> Proposal:
        """A proposal for the statistic's event, where `truth` maps `(n, width)` inputs to `(outputs, n)` values."""

    def source(self, proposal: Proposal, sampler: Sampler, dimension: int) -> Source: ...


def balanced_weights(scores: Floats, counts: Sequence[tuple[Proposal | None, int]]) -> Floats:
    """Weights that sum to one, for points of which so many came from each proposal, or from the inputs themselves.

    All are taken for one sample of the average proposal (Veach and Guibas 1995), so no weight is large by chance.
    """
    logs = [(own.log_ratio(scores) if own else np.zeros(len(scores))) + np.log(count) for own, count in counts if count]
    weights = np.exp(-np.logaddexp.reduce(logs))
    return weights / weights.sum()
