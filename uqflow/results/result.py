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
from ..problem.design import Design, DesignVariable
from ..problem.outputs import Output, OutputLayout
from ..problem.portable import PortableInputs
from ..problem.units import has_unit
from ..reporting import provenance
from ..reporting.axes import Gallery, Picture
from ..reporting.document import Document
from ..reporting.outputs import shape_of
from ..reporting.reportable import Reportable
from ..sensitivity.method import indices_of
from ..sensitivity.result import SobolIndices
from ..statistics import Mean, Probability, Statistic
from ..statistics.parsing import as_statistic, from_name
from ..surrogates.distribution import SurrogateDistribution
from ..surrogates.surrogate import surrogates_of
from . import changes, conversion, design_text, gallery, handout, parts, saving, text
from .answers import Answer, AtDesign, Requirement
from .spread import Spread
from .surrogate import Surrogate

if TYPE_CHECKING:
    import pandas
    import xarray

Distributions = SurrogateDistribution | KeptSamples
"""The classes that implement `inference.distribution.Distribution`, one of which a saved result may hold."""

_TOO_LARGE = "The run was too large to keep its samples; with store=, `uqflow export` gives them"
_NO_ONE_TRUTH = "A set of indices has no one finest model to fit; use Auto with a list of meshes for that"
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
    itself, "convergence", "budget", "correlations", "levels", "meshes" and "indices".

    Attributes
    ----------
    value, stderr
        The statistic and its standard error, in the shape of the output. Several named outputs give one flat array,
        whose entries are named in `outputs`.
    statistic, statistics
        The name of that statistic, and an estimate with a `name` for each one that the study was asked for.
    mean, variance, std
        The truth's moments from the same samples, each an `Estimate` with its own error.
    extrapolated, bias
        With mesh sizes or open-ended levels: an `Estimate` of the statistic at a mesh size of zero, with the observed
        `order`, and how far `value` lies from it. Where the meshes show no order, `bias` is a bound. Else `None`.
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
        If the study sampled differences of levels, for up to 128 outputs: the `mean`, `stderr`, `variance`, `kurtosis`,
        `samples` and `cost` of each. From level to level, the mean falls by 2 to the power `alpha`, the variance by 2
        to the `beta`, and the cost grows by 2 to the `gamma`. Else `None`.
    correlations
        Of the models' outputs: `(models, models)`, or `(models, models, q)`. NaN for two that never ran together.
    history
        Each round of the study, with its `cost`, `value` and `stderr`.
    converged
        False if the study ended short of its tolerance.
    failures, warnings
        The runs that were skipped, and the text of each `UQWarning`. A failure has the `model`, its `input` in the
        order of the inputs, the `reason` and any `traceback`.
    recalled
        How many of the evaluations came from the store.
    seed
        Repeats the study.
    gain, effective_samples
        For `ImportanceSampling` and `Stratified`: the variance of plain Monte Carlo at the same cost over this
        result's, and the number of equally weighted samples that the weighted ones amount to. Else `None`.
    design
        The value of each design variable, once `at` or `optimize` has chosen them. Until then the result prints as a
        table by design, its plots are named after the variables, and it refuses to give a statistic.
    objective, constraints
        From `optimize`: an `Estimate` of the objective, and a list with one for each constraint.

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
    design: Design = field(default_factory=dict)
    by_design: tuple[AtDesign, ...] = ()
    objective: Requirement | None = None
    constraints: list[Requirement] = field(default_factory=list)
    changed: tuple[str, ...] = ()
    title: str = ""
    units: dict[str, str] = field(default_factory=dict)
    thresholds: dict[str, handout.Limit] = field(default_factory=dict)

    # What further questions are answered from. The part of a result shares these with the whole, in whose flat outputs
    # it starts at `first_entry`. If any is missing, `why_not_kept` says so. If the designs shared their points, those
    # outputs are each design's in turn, with so many `entries_per_design`.
    inputs: PortableInputs | None = None
    distribution: Distributions | None = None
    runs: Runs = field(default_factory=dict)
    runs_complete: bool = True
    earlier_runs: Runs = field(default_factory=dict)
    first_entry: int = 0
    entries_per_design: int = 0
    why_not_kept: str = _TOO_LARGE
    spreads: dict[str, Spread] = field(default_factory=dict)
    _found: dict[tuple[str, int, int], Any] = field(default_factory=dict)
    _asked: tuple[Statistic, ...] = ()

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
        asked = self._matched(statistic)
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
            return replace(above, value=1 - above.value, mesh=above.mesh and above.mesh.scaled(-1), name="cdf", key="")
        given = _as_thresholds(thresholds, self.layout)
        flat = self._distribution_for("the distribution function").cdf(given.ravel(), self._entries)
        flat = replace(flat, value=self.layout.opened(flat.value))
        return Answer.named("cdf", flat, given.shape + shape_of(self.layout))

    def what_if(self, inputs: Inputs | None = None, /, **marginals: Any) -> Result:
        """The result for other input distributions, from the runs already made.

        Where those do not reach, its interval widens and it warns. Running the changed problem on the same store then
        adds runs there.

        Parameters
        ----------
        inputs : Inputs, optional
            All the inputs anew, under the same names.
        **marginals
            A new distribution or a fixed value for some of them. Correlated inputs keep their copula.
        """
        return changes.what_if(self, inputs, marginals)._shown()

    def at(self, /, **design: Any) -> Result:
        """The result for one design, with a value for each design variable."""
        return changes.at(self, design)

    def difference(self, a: Design, b: Design, statistic: Statistic | str | None = None) -> Answer:
        """The statistic at design `a` less that at design `b`. Errors that the two share cancel.

        Parameters
        ----------
        a, b : dict
            A value for each design variable.
        statistic : Statistic or str, optional
            The default is the study's.

        Returns
        -------
        Estimate
            In the shape of the output.
        """
        return changes.difference(self, a, b, self._statistics[0] if statistic is None else self._matched(statistic))

    def labelled(
        self, title: str | None = None, *, units: Mapping[str, str] | str | None = None, limit: Any = None
    ) -> Result:
        """A copy whose tables, plots and page carry what a reader needs who did not make the study.

        Parameters
        ----------
        title : str, optional
            Heads the page.
        units : dict or str, optional
            By the names of inputs and outputs, or one for all outputs. They are labels, and convert nothing.
        limit : number, Probability or dict, optional
            An upper limit to draw, with the chance of passing it; `Probability(below=...)` for a lower one; or a dict
            of such by output.
        """
        return replace(
            self,
            title=self.title if title is None else str(title),
            units=self.units | handout.checked_units(self, units or {}),
            thresholds=self.thresholds | ({} if limit is None else handout.checked_limits(self, limit)),
        )._shown()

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
        if not (self.runs_complete or self.entries_per_design) and len(x) < self.evaluations.get(name, 0):
            made = count(self.evaluations[name])
            warn_of([f"these are only {count(len(x))} of the {made} runs of {name!r}. {_TOO_LARGE}"])
        x, y = self._own_runs(x, y)
        return x, self.layout.opened(y.T).reshape(len(x), *shape_of(self.layout)).copy()

    def _own_runs(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The inputs and the `(outputs, n)` values of its own outputs. Designs that shared points come in turn."""
        if not self.entries_per_design or not len(x):
            return x.copy(), y[self._entries]
        designs = [self.design] if self.design else [row.design for row in self.by_design]
        starts = self.first_entry + self.entries_per_design * np.arange(len(designs))
        x = np.vstack([self._declared._set(x.copy(), design) for design in designs])
        return x, np.hstack([y[start : start + self.layout.size] for start in starts])

    @property
    def surrogate(self) -> Surrogate:
        """A quick approximation of the truth, fitted to the runs when it is first used.

        Called on `(n, d)` inputs, it predicts the truth, and its `interval` says how closely. Its `error` is
        cross-validated, and relative to the output's standard deviation. Its `plot` shows that cross-validation.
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
        own coordinates. Units are in `.attrs["units"]`.
        """
        return conversion.data_frame(self.layout, self._rows(statistics), self._output_units)

    def to_xarray(self, *statistics: Statistic | str) -> xarray.Dataset:
        """A dataset with each output on its own axes, and its standard error beside it, as in "voltage_stderr".

        The dimension "statistic" has the study's statistics, the mean, the std, and any further `statistics`.
        """
        return conversion.dataset(self.layout, self._rows(statistics), self._output_units)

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
    def _declared(self) -> Inputs:
        """Its inputs, with any design variables."""
        assert self.inputs is not None
        return self.inputs.restored()

    @cached_property
    def _inputs(self) -> Inputs:
        """The same, with its design fixed."""
        return self._declared._changed(self.design) if self.design else self._declared

    @property
    def _variables(self) -> dict[str, DesignVariable]:
        return self._declared._design if self.design or self.by_design else {}

    @property
    def _statistics(self) -> tuple[Statistic, ...]:
        """Those that the study was asked for. A loaded result knows them by their names, or else takes the mean."""
        if self._asked:
            return self._asked
        first = self.first_entry % (self.entries_per_design or self.first_entry + 1)
        named = (from_name(answer.name) for answer in self.statistics)
        own = slice(first, first + self.layout.size)
        return tuple(one._select(own) if _is_of_others(one, self.layout.size) else one for one in named if one) or (
            Mean(),
        )

    def _matched(self, statistic: Statistic | str) -> Statistic:
        asked = as_statistic(statistic)._matched(self.layout.matched)
        asked.check_outputs(self.layout.size)
        return asked

    def _unit(self, name: str) -> str:
        units = {output.name: output.unit.name for output in self.layout.outputs if output.unit} | self.units
        return units.get(name) or units.get(name.rpartition("[")[0], "")

    @property
    def _output_units(self) -> dict[str, str]:
        return {name: unit for name in self.layout.names if (unit := self._unit(name))}

    def _with_unit(self, name: str) -> str:
        return name + f" ({self._unit(name)})" * bool(self._unit(name))

    def _quantity(self, output: Output, *, unit: bool = True) -> str:
        """What a reader is to call it."""
        name = output.name if self.layout.named or output.size < self.layout.size else "the output"
        return name + f" ({self._unit(output.name)})" * bool(unit and self._unit(output.name))

    def _shown(self) -> Result:
        from .by_design import ResultByDesign  # a subclass

        return ResultByDesign.of(self)

    @property
    def _has_surrogate(self) -> bool:
        return isinstance(self.distribution, SurrogateDistribution) or (
            self.models[-1] in self.runs and not self._by_index
        )

    @property
    def _by_index(self) -> bool:
        return isinstance(kept := self.distribution, KeptSamples) and bool(kept.meshes and kept.meshes.indices)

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
        shape = shape_of(self.layout)
        if isinstance(self.distribution, SurrogateDistribution) and not self.entries_per_design:
            return Surrogate(self.distribution.surrogates, self._entries, shape, self.layout)
        runs = {}
        for name in self.models:
            if known := [self._own_runs(*source[name]) for source in (self.runs, self.earlier_runs) if name in source]:
                width = min(x.shape[1] for x, _ in known)
                runs[name] = np.vstack([x[:, :width] for x, _ in known]), np.hstack([y for _, y in known])
        if self.entries_per_design and not self.design:  # a fit takes the first runs, which must show every design
            turns = {
                name: np.arange(len(x)).reshape(len(self.by_design), -1).T.ravel() for name, (x, _) in runs.items()
            }
            runs = {name: (x[turns[name]], y[:, turns[name]]) for name, (x, y) in runs.items()}
        fitted = surrogates_of(runs, self._declared, self.layout)
        surrogates = fitted.for_inputs(self._inputs) if self.design else fitted
        return Surrogate(surrogates, slice(0, self.layout.size), shape, self.layout)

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
        why = _NO_ONE_TRUTH if self._by_index else self.why_not_kept
        return ValueError(
            f"this result cannot give {wanted}. {why}. It still has {still}"
            + "; for another statistic, name it in the run's statistic=" * (self.distribution is None)
        )

    def _derived(self) -> dict[str, Any]:
        return {"interval": self.interval()} | ({"outputs": self.outputs} if self.layout.size <= LONGEST_LIST else {})

    def _abridged(self) -> Self:
        return saving.abridged(self)

    @classmethod
    def _migrated(cls, data: dict[str, Any], version: int) -> dict[str, Any]:
        return saving.from_format_1(data) if version == 1 else saving.checked(data)

    def _loaded(self) -> Result:
        return self._shown()

    @property
    def _title(self) -> str:
        return self.title or "Result"

    def _findings(self) -> Document:
        return design_text.tables(self, hints=False) if self._is_by_design else []

    def _failure_text(self, failure: Failure) -> str:
        return handout.failure_text(self, failure)

    @property
    def _is_by_design(self) -> bool:
        return bool(self.by_design) and not self.design

    def _sections(self) -> list[tuple[str, Document]]:
        quantiles = [] if self._is_by_design else handout.quantile_table(self)
        return [("Quantiles", quantiles), ("Inputs", handout.input_table(self))]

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


def _is_of_others(statistic: Statistic, outputs: int) -> bool:
    """Whether it has thresholds for more outputs than these."""
    return isinstance(statistic, Probability) and max(map(np.size, statistic._sides.values())) > outputs


def _as_thresholds(thresholds: Any, layout: OutputLayout) -> Floats:
    if has_unit(thresholds):
        if len({output.unit for output in layout.outputs}) > 1:
            raise ValueError("the outputs have different units; choose one first, as in result[name].cdf(...)")
        each = (
            [thresholds]
            if not isinstance(thresholds, list | tuple) and not getattr(thresholds, "ndim", 0)
            else thresholds
        )
        converted = np.array([layout.matched("the threshold", one)[0] for one in each])
        return converted if each is thresholds else converted.reshape(())
    try:
        given = np.asarray(thresholds)
    except ValueError:
        given = np.array(None)
    if given.dtype.kind not in "biuf" or not given.size or np.isnan(given).any():
        raise ValueError(f"thresholds must be one number or several, in the output's unit; got {thresholds!r:.60}")
    return given.astype(float)
