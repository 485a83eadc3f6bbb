"""What has been run so far, and how long it took."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from .._util.formatting import amount, duration
from ..errors import Failure
from .task import Evaluations


@dataclass
class EvaluationCounts:
    """Totals by model index. A failed evaluation counts as one, however often it was retried."""

    evaluations: Counter[int] = field(default_factory=Counter)
    picoseconds: Counter[int] = field(default_factory=Counter)
    failed: Counter[int] = field(default_factory=Counter)
    failures: dict[tuple[str, int, int, int, int, int], Failure] = field(default_factory=dict)
    """Keyed by sampler, stream, replicate, index and model: an order that does not depend on the cluster."""
    recalled: int = 0

    def enter(self, model: int, runs: Evaluations) -> None:
        self.evaluations[model] += runs.done
        self.picoseconds[model] += runs.picoseconds
        self.failed[model] += len(runs.failures)

    def listed_failures(self) -> list[Failure]:
        return [self.failures[key] for key in sorted(self.failures)]

    def seconds(self, model: int) -> float:
        """The mean time of one evaluation, or NaN before the first."""
        return self.picoseconds[model] / self.evaluations[model] / 1e12 if self.evaluations[model] else math.nan

    def mostly_fails(self, model: int) -> bool:
        """Whether the model fails more than half the time, beyond three standard deviations of chance."""
        attempts = self.evaluations[model]
        return self.failed[model] > attempts / 2 + 1.5 * math.sqrt(attempts)


@dataclass(frozen=True)
class Snapshot:
    """`models` holds (name, evaluations done, ordered, failed), and `estimate` the latest value with its error."""

    models: list[tuple[str, int, int, int]]
    spent: float
    timed: bool
    estimate: str
    waiting_for: str

    def summary(self, seconds: float) -> str:
        parts = [f"cost {amount(self.spent)}{' s' * self.timed}", duration(seconds)]
        parts += [f"estimate {self.estimate}"] if self.estimate else []
        return ", ".join(parts + [f"waiting for {self.waiting_for}"] * bool(self.waiting_for))
