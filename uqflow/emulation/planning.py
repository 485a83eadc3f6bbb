"""Which models to chain, and how many runs to give each.

A link of a chain is a model with the one before it. What its surrogate leaves unexplained, over its n runs, is its
share of the estimate's variance. A surrogate also improves with n, so that share is taken to fall as a power of n.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import pairwise

import numpy as np

from .._util.types import Floats, Members
from ..surrogates import tuning
from ..surrogates.chain import Level, ModelRuns
from .emulator import Emulator

MOST_CHEAP_RUNS = 2**15
_MOST_RUNS_FITTED, _LEAST_RUNS_FITTED, _MOST_QUANTITIES = 64, 4, 4
_LEFT_BY_A_DECLARED_MEAN = 0.02


@dataclass(frozen=True)
class ChainPlan:
    """`variances` are the links' shares at the `held` runs, and `costs` those of one run of each model."""

    models: Members
    variances: Floats
    held: Floats
    costs: Floats

    def variance(self, counts: Floats, rate: float = tuning.RATE) -> float:
        return float(self.variances @ (self.held / counts) ** rate)

    def counts(self, money: float) -> Floats:
        """The real counts that are best for this much more cost. No model gets more runs than a cheaper one."""
        shape = (self.variances * self.held**tuning.RATE / self.costs) ** (1 / (1 + tuning.RATE))
        # However well the cheap models seem to do, only runs of the truth can show where they mislead.
        truths = (self.held @ self.costs + money) / self.costs[-1]
        least = min(tuning.MOST_SHARE * truths, tuning.LEAST_TRUTHS + tuning.LEAST_SHARE * truths)
        least = min(least, self.held[-1] + money / self.costs[self.held < least].sum()) if least > self.held[-1] else 0
        floors = np.maximum(self.held, least)
        most = np.append(np.full(len(shape) - 1, MOST_CHEAP_RUNS), np.inf)

        def at(scale: float) -> Floats:
            counts = np.maximum(np.minimum(scale * shape, most), floors)
            return np.maximum.accumulate(counts[::-1])[::-1]

        low, high = 0.0, (money / self.costs[-1] + self.held[-1] + 1) / shape[-1]
        for _ in range(50):
            middle = (low + high) / 2
            low, high = (middle, high) if (at(middle) - self.held) @ self.costs <= money else (low, middle)
        return at(low)

    def whole_counts(self, money: float) -> list[int]:
        """The same in whole runs, with what rounding leaves given to ever cheaper models."""
        counts = np.floor(self.counts(money) + 1e-9)
        for model in reversed(range(len(counts))):
            while model == 0 or counts[model] < MOST_CHEAP_RUNS:
                more = np.maximum(counts, (counts[model] + 1) * (np.arange(len(counts)) <= model))
                if (more - self.held) @ self.costs > money or (
                    model == 0 < len(counts) - 1 and more[0] > MOST_CHEAP_RUNS
                ):
                    break
                counts = more
        return [int(count) for count in counts]


def best_chain(
    emulator: Emulator, held: Sequence[int], costs: Floats, money: float, importances: Floats, *, for_mean: bool
) -> ChainPlan:
    """Positions among the emulator's models. `importances` weigh the variances of its components' scores."""
    truth, leading = len(held) - 1, np.argsort(-importances, kind="stable")[:_MOST_QUANTITIES]

    @cache
    def link(before: int | None, model: int) -> float:
        shares = [_unexplained(emulator, index, before, model, for_mean) for index in leading]
        return float(importances[leading] @ shares) / held[model] + 1e-30

    def plan(models: Members) -> ChainPlan:
        variances = np.array([link(*pair) for pair in pairwise([None, *models])])
        return ChainPlan(
            models, variances, np.array([held[model] for model in models], dtype=float), costs[list(models)]
        )

    def variance(chain: ChainPlan) -> float:
        counts = chain.counts(money)
        affordable = (counts - chain.held) @ chain.costs <= money * (1 + 1e-9)
        return chain.variance(counts) * tuning.GAIN_OF_A_MODEL ** len(chain.models) if affordable else np.inf

    best = plan((truth,))
    while others := [plan(tuple(sorted({*best.models, model}))) for model in range(truth) if model not in best.models]:
        if variance(longer := min(others, key=variance)) >= variance(best):
            break
        best = longer
    return best


def _unexplained(emulator: Emulator, index: int, before: int | None, model: int, for_mean: bool) -> float:
    runs = emulator.model_runs(index, model, [] if before is None else [before])
    drawn = len(runs.weights)
    rows = np.flatnonzero(~np.isnan(runs.cheaper[:drawn]).any(axis=(1, 2)))[:_MOST_RUNS_FITTED]
    rows = np.append(rows, np.arange(drawn, len(runs.values))[: _MOST_RUNS_FITTED * (before is None)])
    own = np.count_nonzero(rows < drawn)
    if own < _LEAST_RUNS_FITTED:
        return 1.0
    fitted = ModelRuns(runs.coordinates[rows], runs.values[rows], runs.cheaper[rows], np.full(own, 1 / own), runs.zero)
    level = Level(fitted, emulator.space.recurrence, most_runs=len(rows), thorough=False)
    share = level.unexplained if np.ptp(fitted.values, axis=0).any() else 1.0
    return share * (_LEFT_BY_A_DECLARED_MEAN if for_mean and runs.mean is not None else 1)
