"""What a run returns."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from ..allocation.allocation import Allocation
from ..engine.level_diagnostics import Levels
from ..errors import Failure
from ..inference.estimate import Estimate
from ..reporting.axes import Picture
from ..reporting.document import Document
from ..reporting.reportable import Reportable
from .plots import result_pictures
from .text import advise_result, answer_result, describe_result


@dataclass(frozen=True, eq=False)
class Round:
    """The estimate as it stood once `cost` had been spent."""

    cost: float
    value: Any
    stderr: Any


@dataclass(frozen=True, eq=False, repr=False)
class Result(Reportable, Estimate, kind="result"):
    """An estimate, with how it was reached. It prints as a table.

    Its kinds of `plot` are "convergence", "budget" and, where it has them, "correlations" and "levels".

    Attributes
    ----------
    value, stderr
        The statistic and its standard error.
    mean, variance, std
        The truth's moments from the same samples, each an `Estimate` with its own error.
    cost, evaluations
        The total cost, and the number of runs of each model that was used. Both include the pilot.
    costs, timed
        The cost of one run of each model of the pool, and whether costs are measured seconds.
    allocation
        The groups, counts and weights. Its model indices refer to `models`.
    choice
        Which models were used and how, in words.
    levels
        The `Levels` diagnostics, if the run sampled differences of levels; else `None`.
    correlations
        Of the models' outputs: `(models, models)`, or `(models, models, q)`. NaN for two that never ran together.
    history
        The `Round`s of the run, each with its `cost`, `value` and `stderr`.
    converged
        False if the run ended short of its tolerance.
    failures, warnings
        The evaluations that were skipped, and the text of each `UQWarning`.
    recalled
        How many of the evaluations came from the store.
    seed
        Repeats the run.
    gain, effective_samples
        For `ImportanceSampling` and `Stratified`: the variance of plain Monte Carlo at the same cost over this
        result's, and the number of equally weighted samples that the weighted ones amount to. Else `None`.
    """

    estimator: str
    sampler: str
    statistic: str
    outputs: tuple[str, ...]
    mean: Estimate
    variance: Estimate
    std: Estimate
    cost: float
    evaluations: dict[str, int]
    models: tuple[str, ...]
    costs: dict[str, float]
    timed: bool
    allocation: Allocation
    choice: str
    levels: Levels | None
    converged: bool
    failures: list[Failure]
    warnings: list[str]
    recalled: int
    seed: int
    seconds: float
    gain: Any = None
    effective_samples: Any = None
    correlations: Any = None
    history: tuple[Round, ...] = ()

    def _derived(self) -> dict[str, Any]:
        return {"interval": self.interval()}

    def _document(self) -> Document:
        return describe_result(self)

    def _pictures(self) -> dict[str, Picture]:
        return result_pictures(self)

    def _answer(self) -> list[str]:
        return answer_result(self)

    def _advice(self) -> list[str]:
        return advise_result(self)
