"""What `compare` returns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from .. import schema
from .._util.json import saved_as
from .._util.types import Floats
from ..errors import for_command_line
from ..estimators.base import Estimator
from ..methods.sampling.level_diagnostics import Levels
from ..problem.outputs import OutputLayout
from ..reporting.axes import Gallery, Picture
from ..reporting.document import Document
from ..reporting.reportable import Reportable
from ..results.model_plots import model_pictures
from .plots import RowPlots
from .rows import Row
from .text import advise_comparison, answer_comparison, describe_comparison

_MOST_SHOWN_APART = 3


@saved_as(schema.ComparisonForm)
@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Reportable, kind="comparison"):
    """Every estimator's predicted cost and error. It prints as a ranking, and `full()` as the table of all rows.

    Attributes
    ----------
    best : Estimator
        The winner, ready to run. Its first study without a seed goes on from the pilot. A loaded comparison has no
        models, and so no `best`; `best_call` is the Python that makes it.
    rows, best_row : Row
        One for each estimator under each sampler, with `estimator`, `sampler`, `evaluations`, `cost`, `stderr`,
        `speedup`, `extrapolated`, `tied`, and `cost_range` or `stderr_range`. `pandas.DataFrame(comparison.rows)`
        makes a table of them.
    skipped : dict
        By name, why an estimator or a sampler has no row.
    untried : list of str
        The samplers that were tried only on a surrogate of the pilot.
    cost, evaluations
        Those of the pilot. The winner's study finds runs of `reused_cost` already made.
    stored : dict
        The runs of each model, if a store's served as the pilot. It has then cost nothing.
    budget, tolerance
        The goal as numbers, or `None`. The tolerance is the standard error that is enough, for each output.
    costs, correlations, levels
        What the pilot showed of the models, as on a `Result`.
    curves : list of ndarray
        For each row a `(points, 1 + q)` array: the cost and the standard errors as its runs are halved and doubled.
        For a large field it has only the largest error.
    bands : list of ndarray
        For each curve a `(points, 2)` array: the factors on its errors that give the ends of their range.

    Notes
    -----
    Its kinds of `plot` are "accuracy", "ranking", "budget" and, where it has them, "correlations" and "levels".

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> comparison = uq.compare(uqflow_models.tunable(), budget=100, estimators=["mc"], samplers=["random"], seed=0)
    >>> comparison.best_row.evaluations.popitem()[1], comparison.best_row.speedup
    (100, 1.0)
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
    layout: OutputLayout | None = None
    reused_cost: float = 0.0
    untried: list[str] = field(default_factory=list)
    bands: list[Floats] = field(default_factory=list)
    budget: float | None = None
    tolerance: Any = None
    stored: dict[str, int] = field(default_factory=dict)
    _best: Estimator | None = None
    _refine: Callable[..., Comparison] | None = None
    _in_full: bool = False
    _on_command_line: bool = False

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

    def refine(self, *, client: Any = None, progress: bool | None = None) -> Comparison:
        """A comparison with narrower ranges, from a pilot that goes on from this one's.

        It takes `Auto`'s rounds towards a tolerance until the pilot has grown by half, or spends up to half of what is
        left of a budget. `Auto`'s study then uses all of those runs. Without `Auto`, the pilot doubles.
        """
        if self._refine is None:
            raise ValueError("this comparison holds no models to run; call compare again, with a larger pilot=")
        return self._refine(client=client, progress=progress)

    def full(self) -> Self:
        """The same comparison, which prints every estimator under every sampler."""
        return replace(self, _in_full=True)

    def _derived(self) -> dict[str, Any]:
        return {"best": self.best_row}

    def _for_command_line(self) -> Self:
        skipped = {name: for_command_line(reason) for name, reason in self.skipped.items()}
        return replace(super()._for_command_line(), skipped=skipped, _on_command_line=True)

    @property
    def _entries(self) -> dict[str, slice]:
        """Where each named output lies among the flat `outputs`."""
        if self.layout is None or self.layout.size <= _MOST_SHOWN_APART:
            return {name: slice(index, index + 1) for index, name in enumerate(self.outputs)}
        return {output.name: output.slice for output in self.layout.outputs}

    def _output_index(self, output: int | str) -> int:
        """An array stands by the entry for which the winner has the largest error."""
        if isinstance(output, str) and (entries := self._entries.get(output)):
            return entries.start + int(np.argmax(np.atleast_1d(self.best_row.stderr)[entries]))
        return super()._output_index(output)

    def _pictures_of(self, output: int | str | None) -> tuple[dict[str, Picture], int]:
        return super()._pictures_of(next(iter(self._entries), None) if output is None else output)

    def _gallery(self) -> list[Gallery]:
        names, gallery = list(self._entries), Gallery.of_outputs("Plots", self._pictures(), len(self._entries))
        return [replace(gallery, plots=[(one, self._output_index(names[index])) for one, index in gallery.plots])]

    def _details(self) -> Document:
        return self.full()._document()

    def _document(self) -> Document:
        return describe_comparison(self)

    def _pictures(self) -> dict[str, Picture]:
        about = self.rows, self.best_row, self.costs, self.statistic, self.goal, self.outputs, self.timed
        plots = RowPlots(*about, self.curves, self.bands, self.budget, self.tolerance)
        return plots.pictures() | model_pictures(self)

    def _answer(self) -> list[str]:
        return answer_comparison(self)

    def _advice(self) -> list[str]:
        return advise_comparison(self)
