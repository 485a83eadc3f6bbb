"""What `compare` returns."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._util.json import plain
from .._util.types import Floats
from ..engine.level_diagnostics import Levels
from ..estimators.base import Estimator
from ..reporting.axes import Picture
from ..reporting.document import Document
from ..reporting.reportable import Reportable
from .plots import comparison_pictures
from .text import advise_comparison, answer_comparison, describe_comparison


@dataclass(frozen=True, eq=False)
class Row:
    """The prediction for one estimator under one sampler.

    `cost` and `evaluations` include the estimator's own pilot. `speedup` is the cost of plain Monte Carlo over this
    one's for a tolerance, and its variance over this one's for a budget. `extrapolated` says that the run needs more
    points per randomization than the shared pilot measured. With `verify`, `observed_cost` is the mean cost of the
    real runs and `observed_stderr` the standard deviation of their values.
    """

    estimator: str
    sampler: str
    evaluations: dict[str, int]
    cost: float
    stderr: Any
    speedup: float
    extrapolated: bool
    observed_cost: float | None = None
    observed_stderr: Any = None

    def to_dict(self) -> dict[str, Any]:
        return plain(self)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reportable, kind="comparison"):
    """Every estimator's predicted cost and error. It prints as a table.

    `best` is the winner, ready to run, `best_call` the Python that makes it, and `best_row` its prediction.
    A loaded comparison has no models, and so no `best`.

    `pandas.DataFrame(comparison.rows)` makes a table of the rows. `skipped` says, by name, why an estimator or a
    sampler has none. `curves` has a `(points, 1 + q)` array for each row: the cost and the standard errors as its
    sample counts are halved and doubled. `cost` and `evaluations` are those of the shared pilot, which also gave
    `costs`, `correlations` and `levels`, as on a `Result`.

    Its kinds of `plot` are "accuracy", "ranking", "budget" and, where it has them, "correlations" and "levels".
    """

    rows: list[Row]
    best_index: int
    skipped: dict[str, str]
    statistic: str
    goal: str
    models: tuple[str, ...]
    outputs: tuple[str, ...]
    cost: float
    evaluations: dict[str, int]
    timed: bool
    verified: int
    warnings: list[str]
    seed: int
    costs: dict[str, float] = field(default_factory=dict)
    correlations: Any = None
    levels: Levels | None = None
    curves: list[Floats] = field(default_factory=list)
    best_call: str = ""
    _best: Estimator | None = None

    @property
    def best_row(self) -> Row:
        return self.rows[self.best_index]

    @property
    def best(self) -> Estimator:
        if self._best is None:
            raise AttributeError(
                "this comparison holds no models, so it has no `best` to run; make the winner from your hierarchy: "
                + (self.best_call or f"{self.best_row.estimator} with {self.best_row.sampler}")
            )
        return self._best

    def _derived(self) -> dict[str, Any]:
        return {"best": self.best_row}

    def _document(self) -> Document:
        return describe_comparison(self)

    def _pictures(self) -> dict[str, Picture]:
        return comparison_pictures(self)

    def _answer(self) -> list[str]:
        return answer_comparison(self)

    def _advice(self) -> list[str]:
        return advise_comparison(self)
