"""What an allocation aims at.

With V the `(outputs,)` variances of an allocation, and T those of the target,

    ratio = max_q V_q/T_q           if `summed`, a field's entries first add up their V_q/T_q
    score = ∞                       if cost > budget
            -1/cost                 else if `sufficient` and ratio ≤ 1
            ratio                   otherwise

The allocation with the lowest score is the best.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._util.linalg import triangular
from .._util.types import Floats, Integers

SLACK = 1 + 1e-13
"""Three runs at 0.1 fit a budget of 0.3, although their binary sum is a last digit above it."""


@dataclass(frozen=True)
class VarianceTarget:
    """Minimize the largest ratio of an output's variance to its entry in `variances`, at a cost within `budget`.

    If `sufficient`, a ratio of one is enough and the cost is minimized instead, where the budget allows that.

    If some outputs are the entries of a field, `starts` has the first output of each quantity. With `summed`, the
    ratios of a field's entries are added up, so that it counts by its mean squared error.
    """

    variances: Floats
    budget: float = np.inf
    sufficient: bool = False
    starts: Integers | None = None
    summed: bool = False

    def ratios(self, variances: Floats) -> Floats:
        """Those that all have to be small, for `(..., outputs)` variances."""
        ratios = variances / self.variances
        return np.add.reduceat(ratios, self.starts, axis=-1) if self.summed and self.starts is not None else ratios

    def by_output(self, ratios: Floats) -> Floats:
        """For each output, the one of `ratios` that it counts in."""
        return np.repeat(ratios, self._sizes) if self.summed and self.starts is not None else ratios

    def ratio(self, variances: Floats) -> Floats:
        return self.ratios(variances).max(axis=-1)

    def score(self, variances: Floats, cost: Floats | float) -> Floats:
        return self.score_of(self.ratio(variances), cost)

    def score_of(self, ratio: Floats, cost: Floats | float) -> Floats:
        """A number to minimize: negative and rising with the cost where the target is met, else the ratio."""
        met = self.sufficient & (ratio <= SLACK)
        return np.where(cost <= self.budget * SLACK, np.where(met, -1 / np.asarray(cost), ratio), np.inf)

    def less(self, cost: float) -> VarianceTarget:
        return replace(self, budget=self.budget - cost)

    def scaled(self, margin: Floats | float) -> VarianceTarget:
        return replace(self, variances=self.variances * margin)

    def merged(self) -> VarianceTarget:
        """The target for a `merged_root`."""
        return self if self.starts is None else VarianceTarget(np.ones(len(self.starts)), self.budget, self.sufficient)

    def merged_root(self, root: Floats) -> Floats:
        """From the `(outputs, rows, models)` root of a covariance, one for each quantity, to choose the models by.

        Each entry of a field counts by its ratio, so that a negligible one has no say. It has weights of its own, so
        its models are first brought to the scale and the sign of its finest.
        """
        if self.starts is None:
            return root
        sizes = np.linalg.norm(root, axis=1, keepdims=True)
        signs = np.where((root * root[..., -1:]).sum(axis=1, keepdims=True) < 0, -1, 1)
        finest = sizes[..., -1:] / np.sqrt(self.variances)[:, None, None]
        alike = root * np.divide(signs * finest, sizes, out=np.zeros_like(sizes), where=sizes > 0)
        merged = []
        for entries, own in zip(np.split(alike, self.starts[1:]), np.split(finest, self.starts[1:]), strict=True):
            factor = 1 if self.summed else own.max() / (np.linalg.norm(own) or 1)
            merged.append(factor * triangular(entries.reshape(-1, root.shape[-1])))
        return np.array(merged)

    @property
    def _sizes(self) -> Integers:
        assert self.starts is not None
        return np.diff(self.starts, append=len(self.variances))
