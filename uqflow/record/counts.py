"""What has been run so far, and how long it took."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

from .._util.formatting import amount, duration
from .._util.types import Floats, Members
from ..errors import Failure, ModelError, OutputShapeError
from .evaluations import Evaluations

# Less than this is the scatter of run times.
_LEAST_SETUP_SECONDS, _LEAST_SETUP_SHARE = 0.01, 0.2

_SAME_EVERY_TIME = (
    "A model must always return the same number of outputs, at the same places. Interpolate an adaptive solver's curve "
    "to a fixed grid, put unlike outputs in a dict, and pick those that are numbers with outputs=.\n"
)


@dataclass
class EvaluationCounts:
    """Totals by model index. A failed evaluation counts as one, however often it was retried.

    A slot's first call is cold: its time includes any set-up. So the cost of a run is taken from the other calls, and
    set-up is what the cold ones took beyond that.
    """

    evaluations: Counter[int] = field(default_factory=Counter)
    picoseconds: Counter[int] = field(default_factory=Counter)
    cold_evaluations: Counter[int] = field(default_factory=Counter)
    cold_picoseconds: Counter[int] = field(default_factory=Counter)
    longest_picoseconds: Counter[int] = field(default_factory=Counter)
    failed: Counter[int] = field(default_factory=Counter)
    failures: dict[tuple[str, int, int, int, int, int], Failure] = field(default_factory=dict)
    """Keyed by sampler, stream, replicate, index and model: an order that does not depend on the cluster."""
    misfits: set[Failure] = field(default_factory=set)
    """The failures in which a model returned something else than its outputs."""
    ordered: Counter[int] = field(default_factory=Counter)
    recalled: int = 0
    earlier_seconds: dict[int, float] = field(default_factory=dict)
    """What a run has taken in other studies. It serves a model that this one has not run."""

    def enter(self, model: int, runs: Evaluations, *, times: int = 1) -> None:
        """`times=-1` takes the runs out again."""
        self.evaluations[model] += times * runs.done
        self.picoseconds[model] += times * runs.picoseconds
        self.failed[model] += times * len(runs.failures)
        self.longest_picoseconds[model] = max(self.longest_picoseconds[model], runs.picoseconds // max(runs.done, 1))
        if runs.cold:
            self.cold_evaluations[model] += times * runs.done
            self.cold_picoseconds[model] += times * runs.picoseconds

    def listed_failures(self) -> list[Failure]:
        return [self.failures[key] for key in sorted(self.failures)]

    def warm_evaluations(self, model: int) -> int:
        return self.evaluations[model] - self.cold_evaluations[model]

    def seconds(self, model: int) -> float:
        """The mean time of one evaluation without set-up, or NaN before the first."""
        if not self.evaluations[model]:
            return self.earlier_seconds.get(model, math.nan)
        mean = self.picoseconds[model] / self.evaluations[model]
        if warm := self.warm_evaluations(model):
            mean = min(mean, (self.picoseconds[model] - self.cold_picoseconds[model]) / warm)
        return mean / 1e12

    def setup_seconds(self, model: int) -> float:
        """The time that all slots together took to set the model up, as far as that stands out from a run's."""
        if not self.cold_evaluations[model]:
            return 0.0
        as_runs = self.cold_evaluations[model] * self.seconds(model)
        beyond = self.cold_picoseconds[model] / 1e12 - as_runs
        return beyond if beyond > max(_LEAST_SETUP_SECONDS, _LEAST_SETUP_SHARE * as_runs) else 0.0

    def mostly_fails(self, model: int) -> bool:
        """Whether the model fails more than half the time, beyond three standard deviations of chance."""
        attempts = self.evaluations[model]
        return self.failed[model] > attempts / 2 + 1.5 * math.sqrt(attempts)

    def too_many_failures(self, models: Members) -> ModelError:
        """The error for that one of these models which has failed most."""
        model = max(models, key=self.failed.__getitem__)
        return self.error(
            self.failures[min(key for key in self.failures if key[-1] == model)],
            f"It failed in {self.failed[model]} of {self.evaluations[model]} evaluations, too many "
            "to skip. Mend the model, or narrow the inputs to where it works.",
        )

    def error(self, failure: Failure, remedy: str) -> ModelError:
        if failure not in self.misfits:
            return ModelError(failure, remedy)
        return OutputShapeError(failure, _SAME_EVERY_TIME + remedy)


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


def cost_of(runs: Counter[int], costs: Floats) -> float:
    return float(sum(costs[model] * count for model, count in runs.items() if count))
