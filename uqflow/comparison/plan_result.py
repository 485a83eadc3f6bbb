"""What `plan` returns."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass

from .. import schema
from .._util.formatting import amount, count
from .._util.json import saved_as
from .._util.types import Floats
from ..allocation.allocation import Allocation
from ..reporting.axes import Picture
from ..reporting.document import Document, TextTable
from ..reporting.reportable import Reportable
from ..results.model_plots import model_pictures
from .plots import RowPlots
from .rows import Row


@dataclass(frozen=True)
class _PilotModels:
    """What the table has shown of the models, for their plots."""

    models: tuple[str, ...]
    evaluations: dict[str, int]
    correlations: Floats
    outputs: tuple[str, ...] = ()
    levels: None = None


@saved_as(schema.PlanForm)
@dataclass(frozen=True, eq=False, repr=False)
class Plan(Reportable, kind="plan"):
    """Every estimator's predicted cost and error, and the runs to make for the best. It prints as tables.

    `best` is one of the `rows`, and `allocation` has its groups and weights, with indices into `models`. `uncertainty`
    is the relative standard error of its `stderr`, which comes from the pilot's small size. It also has the pilot's
    `correlations`, the reasons for the rows that were `skipped`, and `warnings`.

    Its kinds of `plot` are "accuracy", "ranking", "budget" and, with several models, "correlations".
    """

    rows: list[Row]
    best: Row
    allocation: Allocation
    uncertainty: float
    skipped: dict[str, str]
    goal: str
    models: tuple[str, ...]
    costs: dict[str, float]
    pilot_runs: int
    pilot_mean: float
    correlations: Floats
    warnings: list[str]

    def _document(self) -> Document:
        best = self.best
        rows = [["*" * (row.estimator == best.estimator), row.estimator, *self._figures(row)] for row in self.rows]
        groups, left_out = [], defaultdict(list)
        for name, reason in self.skipped.items():
            left_out[reason].append(name)
        for number, group in enumerate(self.allocation.groups, 1):
            weights = {model: f"{weight:.12g}" for model, weight in zip(group.models, group.weights, strict=True)}
            groups.append([str(number), count(group.samples), *(weights.get(m, "") for m in range(len(self.models)))])
        return [
            [f"Plan for the mean of {self.models[-1]}, at {self.goal}, from {count(self.pilot_runs)} pilot runs"],
            TextTable(["", "estimator", *self.models, "cost", "std. error", "speed-up"], rows, labels=2),
            [
                f"* Best: {best.estimator}.",
                *self._advice(),
                f"Errors are cross-validated, for random sampling; the best one's is known to about "
                f"{self.uncertainty:.0%}.",
                *(f"No row for {', '.join(names)}: {reason}." for reason, names in left_out.items()),
            ],
            TextTable(["group", "points", *self.models], groups),
            [
                "Draw new random inputs for each group, and run all of its models at each of its points. The estimate "
                "is the sum, over this table, of each weight times that model's mean in that group.",
                *(f"Warning: {warning}." for warning in self.warnings),
            ],
        ]

    def _pictures(self) -> dict[str, Picture]:
        best = next(row for row in self.rows if row.estimator == self.best.estimator)  # a loaded one is a copy
        pictures = RowPlots(self.rows, best, self.costs, "mean", self.goal).pictures()
        pilot = _PilotModels(self.models, dict.fromkeys(self.models, self.pilot_runs), self.correlations)
        return pictures | (model_pictures(pilot) if len(self.models) > 1 else {})

    def _answer(self) -> list[str]:
        best = self.best
        return [f"{best.estimator} reaches a standard error of {best.stderr:.2e} for a cost of {amount(best.cost)}."]

    def _advice(self) -> list[str]:
        runs = ", ".join(f"{count(runs)} of {name}" for name, runs in self.best.evaluations.items())
        return [
            f"Make these runs: {runs}.",
            "They are all new: the pilot's runs count neither towards them nor towards the cost.",
        ]

    def _figures(self, row: Row) -> list[str]:
        runs = [count(row.evaluations[model]) if model in row.evaluations else "-" for model in self.models]
        return [*runs, amount(row.cost), f"{row.stderr:.2e}", f"{amount(row.speedup)}x"]
