"""What a study returns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from .. import schema
from .._util.checks import listing
from .._util.formatting import count
from .._util.json import LONGEST_LIST, saved_as
from .._util.types import Floats
from ..allocation.allocation import Allocation
from ..errors import Failure, warn_of
from ..inference.estimate import Estimate
from ..methods.sampling.kept_samples import KeptSamples
from ..methods.sampling.level_diagnostics import Levels
from ..methods.summary import Runs
from ..problem import Inputs, Model
from ..problem.outputs import OutputLayout
from ..problem.portable import PortableInputs
from ..reporting import provenance
from ..reporting.axes import Gallery, Picture
from ..reporting.document import Document
from ..reporting.outputs import shape_of
from ..reporting.reportable import Reportable
from ..sensitivity.method import indices_of
from ..sensitivity.result import SobolIndices
from ..statistics import Mean, Probability, Statistic, Std, Variance
from ..statistics.parsing import as_statistic
from ..surrogates.distribution import SurrogateDistribution
from ..surrogates.surrogate import Surrogate, surrogates_of
from . import conversion, gallery, parts, saving, text
from .answers import Answer
from .spread import Spread

if TYPE_CHECKING:
    import pandas
    import xarray

Distributions = SurrogateDistribution | KeptSamples
"""The classes that implement `inference.distribution.Distribution`, one of which a saved result may hold."""

_TOO_LARGE = "The run was too large to keep its samples; with store=, `uqflow export` gives them"
_OTHER_FITS = (
    "this result was saved by a uqflow that fitted its surrogates otherwise. Its saved answers are as they were, but "
    "this one comes from a new fit to its runs, and may differ from what that version gave"
)


@saved_as(schema.RoundForm)
@dataclass(frozen=True, eq=False)
class Round:
    """The estimate as it stood once `cost` had been spent."""

    cost: float
    value: Any
    stderr: Any


@saved_as(schema.ResultForm)
@dataclass(frozen=True, eq=False, repr=False)
class Result(Reportable, Estimate, kind="result"):
    """What a study found. It prints as a table, and answers further questions with no further run of a model.

    `result[name]` is the result for one named output. The kinds of `plot` are "distribution" and "inputs" for a number;
    "band", "error" and "inputs" for a curve; "mean", "spread", "error" and "inputs" for a map; and, of the study
    itself, "convergence", "budget", "correlations" and "levels".

    Attributes
    ----------
    value, stderr
        The statistic and its standard error, in the shape of the output. Several named outputs give one flat array,
        whose entries are named in `outputs`.
    statistic, statistics
        The name of that statistic, and an estimate with a `name` for each one that the study was asked for.
    mean, variance, std
        The truth's moments from the same samples, each an `Estimate` with its own error.
    cost, evaluations
        The total cost, and the number of runs of each model that was used. Both include the pilot.
    costs, timed
        The cost of one run of each model of the pool, and whether costs are measured seconds.
    setup_seconds
        The time that each model took to set itself up, over all workers. It is no part of the costs.
    allocation
        The groups, counts and weights. Its model indices refer to `models`.
    choice
        Which models were used and how, in words.
    levels
        The `Levels` diagnostics, if the study sampled differences of levels; else `None`.
    correlations
        Of the models' outputs: `(models, models)`, or `(models, models, q)`. NaN for two that never ran together.
    history
        The `Round`s of the study, each with its `cost`, `value` and `stderr`.
    converged
        False if the study ended short of its tolerance.
    failures, warnings
        The evaluations that were skipped, and the text of each `UQWarning`.
    recalled
        How many of the evaluations came from the store.
    seed
        Repeats the study.
    gain, effective_samples
        For `ImportanceSampling` and `Stratified`: the variance of plain Monte Carlo at the same cost over this
        result's, and the number of equally weighted samples that the weighted ones amount to. Else `None`.

    Examples
    --------
    >>> import numpy as np
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> def beam(load, length):
    ...     return {"reaction": load, "moment": load * np.linspace(length, 0, 20)}
    >>> inputs = uq.Inputs({"load": stats.norm(10, 2), "length": 3.0})
    >>> result = uq.MC(uq.Hierarchy([uq.Model(beam, cost=1)], inputs), sampler="sobol").run(budget=512, seed=1)
    >>> round(result["reaction"].value, 1), result["moment"].value.shape, result.value.shape
    (10.0, (20,), (21,))
    >>> result["reaction"].estimate(uq.Quantile([0.16, 0.84])).value.round().tolist()
    [8.0, 12.0]
    >>> round(result["reaction"].cdf(10).value, 1)
    0.5
    """

    estimator: str
    sampler: str
    statistic: str
    statistics: tuple[Answer, ...]
    mean: Answer
    variance: Answer
    std: Answer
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
    layout: OutputLayout
    gain: Any = None
    effective_samples: Any = None
    correlations: Any = None
    history: tuple[Round, ...] = ()
    setup_seconds: dict[str, float] = field(default_factory=dict)

    # What further questions are answered from. The part of a result shares these with the whole, in whose flat outputs
    # it starts at `first_entry`. If any is missing, `why_not_kept` says so.
    inputs: PortableInputs | None = None
    distribution: Distributions | None = None
    runs: Runs = field(default_factory=dict)
    runs_complete: bool = True
    earlier_runs: Runs = field(default_factory=dict)
    first_entry: int = 0
    why_not_kept: str = _TOO_LARGE
    spreads: dict[str, Spread] = field(default_factory=dict)
    _found: dict[tuple[str, int, int], Any] = field(default_factory=dict)

    __iter__: ClassVar[None] = None  # or else `__getitem__` would make it a sequence

    @property
    def outputs(self) -> tuple[str, ...]:
        """The name of each entry of the flat outputs."""
        return self.layout.labels

    def __getitem__(self, output: str | int) -> Self:
        """The result for one named output, in its shape. An index, or a name in `outputs`, gives that one entry."""
        return parts.part_of(self, parts.find(self.layout, output))

    def __contains__(self, name: object) -> bool:
        return name in self.layout.names

    def estimate(self, statistic: Statistic | str) -> Answer:
        """Any statistic, from the runs already made and with the help of the cheap models.

        Parameters
        ----------
        statistic : Statistic or str
            Such as `uq.Quantile([0.05, 0.95])`, `uq.Probability(above=4)` or `"cvar(0.95)"`.

        Returns
        -------
        Estimate
            With `value`, `stderr` and `interval()`, in the shape of the output. A question beyond the data warns.
        """
        asked = as_statistic(statistic)._matched(self.layout.matched)
        asked.check_outputs(self.layout.size)
        for answer in (*self.statistics, self.mean, self.variance, self.std):
            if answer._is_of(asked):
                return answer
        flat = self._distribution_for(f"the {asked.name}").estimate(asked, self._entries)
        return Answer.of(asked, flat, self.layout)

    def cdf(self, thresholds: ArrayLike | Mapping[str, Any]) -> Answer:
        """The probability that the output is at or below each threshold.

        Parameters
        ----------
        thresholds : number, array or dict
            Each is held against every output, and their axes come first in the answer. A dict or Series by the
            outputs' names gives each output a threshold of its own.

        Returns
        -------
        Estimate
            Its `value` never falls as the threshold rises, and lies between 0 and 1.
        """
        if hasattr(thresholds, "keys") and any(isinstance(key, str) for key in thresholds.keys()):  # noqa: SIM118
            above = self.estimate(Probability(above=thresholds))
            return replace(above, value=1 - above.value, name="cdf", key="")
        given = _as_thresholds(thresholds)
        flat = self._distribution_for("the distribution function").cdf(given.ravel(), self._entries)
        return Answer.named("cdf", flat, given.shape + shape_of(self.layout))

    def samples(self, model: str | Model | None = None) -> tuple[Floats, Floats]:
        """The runs that were made.

        `Auto`, strata, a proposal and several models leave them unevenly spread, so ask `estimate` for statistics.

        Parameters
        ----------
        model : str or Model, optional
            The default is the truth.

        Returns
        -------
        inputs, outputs : ndarray
            A row for each run. The inputs are as `Inputs.transform` gives them, and the outputs shaped like `value`.
        """
        name = self.models[-1] if model is None else getattr(model, "name", model)
        if name not in self.models:
            raise ValueError(f"there is no model {name!r}; the models are {listing(self.models)}")
        if name in self.runs:
            x, y = self.runs[name]
        elif self.inputs is not None and name not in self.evaluations:
            x, y = np.empty((0, self._inputs._width)), np.empty((self._entries.stop, 0))
        else:
            raise self._refusal("its samples")
        if not self.runs_complete and len(x) < self.evaluations.get(name, 0):
            made = count(self.evaluations[name])
            warn_of([f"these are only {count(len(x))} of the {made} runs of {name!r}. {_TOO_LARGE}"])
        return x.copy(), y[self._entries].T.reshape(len(x), *shape_of(self.layout)).copy()

    @property
    def surrogate(self) -> Surrogate:
        """A quick approximation of the truth, fitted to the runs when it is first used.

        Called on `(n, d)` inputs, it predicts the truth. Its `error` is cross-validated, and relative to the output's
        standard deviation.
        """
        return self._once("surrogate", self._fitted_surrogate)

    def sensitivity(self, *, groups: Any = None, second_order: bool = False) -> SobolIndices:
        """Which inputs matter: the Sobol' indices of the surrogate of the runs already made, with error bars.

        `groups` and `second_order` are as in `sobol_indices`, and so is what it returns.
        """
        if groups is None and second_order is False:
            indices = self._once("sensitivity", self._indices)
        else:
            indices = self._indices(groups=groups, second_order=second_order)
        warn_of(indices.warnings)
        return indices

    def _indices(self, **options: Any) -> SobolIndices:
        if not self._has_surrogate:
            raise self._refusal("its sensitivity")
        return indices_of(self.surrogate, self.layout, self, **options)

    def to_pandas(self, *statistics: Statistic | str) -> pandas.DataFrame:
        """A table with a row for each entry of the outputs, and columns such as "mean" and "mean stderr".

        It has the study's statistics, the mean, the std, and any further `statistics`. A lone array is indexed by its
        own coordinates.
        """
        return conversion.data_frame(self.layout, self._rows(statistics))

    def to_xarray(self, *statistics: Statistic | str) -> xarray.Dataset:
        """A dataset with each output on its own axes, and its standard error beside it, as in "voltage_stderr".

        The dimension "statistic" has the study's statistics, the mean, the std, and any further `statistics`.
        """
        return conversion.dataset(self.layout, self._rows(statistics))

    def _rows(self, further: Sequence[Statistic | str] = ()) -> list[Answer]:
        """Answers of one value an entry: first those that the study was asked for."""
        answers = [*self.statistics, self.mean, self.std]
        for answer in map(self.estimate, further):
            if answer.between_outputs:
                raise ValueError(f"the {answer.name} is a matrix, not a column; take it from .estimate(...).value")
            answers.append(answer)
        rows: dict[tuple[str, str], Answer] = {}
        for answer in answers:
            for row in answer._each_row():
                rows.setdefault((row.name, "" if row.name in ("mean", "std") else row.key), row)
        return list(rows.values())

    @property
    def _entries(self) -> slice:
        return slice(self.first_entry, self.first_entry + self.layout.size)

    @cached_property
    def _inputs(self) -> Inputs:
        assert self.inputs is not None
        return self.inputs.restored()

    @property
    def _has_surrogate(self) -> bool:
        return isinstance(self.distribution, SurrogateDistribution) or self.models[-1] in self.runs

    def _once(self, name: str, find: Callable[[], Any]) -> Any:
        """`result[name]` is a new object each time, so what is slow to find is kept where all parts share it."""
        key = name, self.first_entry, self.layout.size
        if key not in self._found:
            self._found[key] = find()
        return self._found[key]

    def _fitted_surrogate(self) -> Surrogate:
        if not self._has_surrogate:
            raise self._refusal("a surrogate")
        self._warn_of_other_fits()
        if isinstance(self.distribution, SurrogateDistribution):
            return Surrogate(self.distribution.surrogates, self._entries, shape_of(self.layout))
        runs = {}
        for name in self.models:
            if known := [source[name] for source in (self.runs, self.earlier_runs) if name in source]:
                width = min(x.shape[1] for x, _ in known)
                runs[name] = (
                    np.vstack([x[:, :width] for x, _ in known]),
                    np.hstack([y[self._entries] for _, y in known]),
                )
        surrogates = surrogates_of(runs, self._inputs, self.layout)
        return Surrogate(surrogates, slice(0, self.layout.size), shape_of(self.layout))

    def _distribution_for(self, wanted: str) -> Any:
        if self.distribution is None:
            raise self._refusal(wanted)
        if isinstance(self.distribution, SurrogateDistribution):
            self._warn_of_other_fits()
        return self.distribution

    def _warn_of_other_fits(self) -> None:
        """A saved result holds its answers and its runs, from which the surrogate is fitted again."""
        if self.versions.get("fits", "1") != provenance.FITS:
            warn_of([_OTHER_FITS])

    def _refusal(self, wanted: str) -> ValueError:
        known = dict.fromkeys(answer.name for answer in (*self.statistics, self.mean, self.variance, self.std))
        still = "any statistic" if self.distribution is not None else "the " + ", the ".join(known)
        return ValueError(
            f"this result cannot give {wanted}. {self.why_not_kept}. It still has {still}"
            + "; for another statistic, name it in the run's statistic=" * (self.distribution is None)
        )

    def _derived(self) -> dict[str, Any]:
        return {"interval": self.interval()} | ({"outputs": self.outputs} if self.layout.size <= LONGEST_LIST else {})

    def _abridged(self) -> Self:
        return saving.abridged(self)

    @classmethod
    def _migrated(cls, data: dict[str, Any], version: int) -> dict[str, Any]:
        return saving.from_format_1(data) if version == 1 else saving.checked(data)

    def _document(self) -> Document:
        return text.describe(self)

    def _details(self) -> Document:
        return text.describe(self, in_full=True)

    def _answer(self) -> list[str]:
        return text.answer(self)

    def _advice(self) -> list[str]:
        return text.advise(self)

    def _pictures(self) -> dict[str, Picture]:
        return self._pictures_of(None)[0]

    def _pictures_of(self, output: int | str | None) -> tuple[dict[str, Picture], int]:
        return gallery.pictures_of(self, output), 0

    def _gallery(self) -> list[Gallery]:
        return gallery.galleries(self)


def new_result(
    *,
    answers: Sequence[tuple[Statistic, Estimate]],
    mean: Estimate,
    variance: Estimate,
    std: Estimate,
    layout: OutputLayout,
    inputs: Inputs,
    **others: Any,
) -> Result:
    """From estimates whose last axis is that of the flat outputs. The first of the `answers` is the result's value."""
    first, *rest = (Answer.of(statistic._matched(layout.matched), flat, layout) for statistic, flat in answers)
    return Result(
        first.value,
        first.stderr,
        first.freedom,
        first.bias,
        limits=first.limits,
        statistic=first.name,
        statistics=(first, *rest),
        mean=Answer.of(Mean(), mean, layout),
        variance=Answer.of(Variance(), variance, layout),
        std=Answer.of(Std(), std, layout),
        layout=layout,
        inputs=inputs._portable(),
        **others,
    )


def _as_thresholds(thresholds: Any) -> Floats:
    try:
        given = np.asarray(thresholds)
    except ValueError:
        given = np.array(None)
    if given.dtype.kind not in "biuf" or not given.size or np.isnan(given).any():
        raise ValueError(f"thresholds must be one number or several, in the output's unit; got {thresholds!r:.60}")
    return given.astype(float)
