"""What all estimators share. A subclass only chooses its designs."""

from __future__ import annotations

import copy
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import tuning
from .._util.checks import listing, whole_number
from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design
from ..methods.designs import all_designs, count_designs
from ..methods.goal import Goal
from ..methods.levels import LevelSearch
from ..methods.method import Method
from ..methods.sampling.allocate import AllocationProblem
from ..methods.sampling.method import Sampling
from ..methods.sampling.pilot import BudgetTooSmall, checked_pilot, fixed_sizes
from ..methods.sampling.sample_sizes import LEAST_SAMPLES
from ..methods.sampling.strategy import Strategy
from ..methods.sweep import SharedRecord, Sweep
from ..problem import Hierarchy
from ..problem.design import example
from ..record.record import Record
from ..results.result import Result
from ..samplers import LatinHypercube, Random, Sampler, as_sampler
from ..statistics import Mean, Statistic
from ..statistics.parsing import StatisticsLike, as_statistics
from ..store.memory import PilotRuns
from ..study.study import run_once
from .user_designs import Groups, as_designs

Given = TypeVar("Given")
Held = TypeVar("Held")


class Converted(Generic[Given, Held]):
    """Tells type checkers that a field is given in one form, and held in another."""

    if TYPE_CHECKING:

        def __get__(self, instance: object, owner: type) -> Held: ...

        def __set__(self, instance: object, value: Given) -> None: ...


def sampler_or(given: Any, default: Sampler, dimension: int) -> Sampler:
    """A Latin hypercube takes the place of a default that has too few dimensions."""
    if given is not None:
        return as_sampler(given)
    try:
        default.check_dimension(dimension)
    except ValueError:
        return LatinHypercube()
    return default


class NotApplicable(ValueError):
    def __init__(self, estimator: str, reason: str) -> None:
        super().__init__(estimator, reason)
        self.estimator, self.reason = estimator, reason

    def __str__(self) -> str:
        return f"{self.estimator} does not apply: {self.reason}"


@dataclass(frozen=True)
class Estimator(ABC):
    """The base of all estimators. One is immutable, and can be run any number of times.

    A subclass gives `designs`. The pilot, the sample counts, the error bars, clusters and stores come with it.

    Parameters
    ----------
    hierarchy : Hierarchy
        The models and their inputs.
    statistic : Statistic, str or list
        What to estimate of the truth. The goal holds for each of a list, and the first is the result's `value`.
    sampler : Sampler or str
        A sampler, its name, an object with a `points` method, or a `scipy.stats.qmc` engine class.
    pilot : int
        The samples of each group to take before the first allocation. The default is 32 to 64, or fewer where the
        budget is small.

    Examples
    --------
    >>> import uqflow as uq
    >>> import uqflow_models
    >>> class TwoLevel(uq.Estimator):
    ...     def designs(self, problem):
    ...         truth = problem.truth
    ...         return [[{truth: 1, cheap: -1}, {cheap: 1}] for cheap in range(truth)]
    >>> TwoLevel(uqflow_models.monomial()).run(budget=200, seed=0).choice[:40]
    '2 models in 2 groups, with fixed weights'
    """

    hierarchy: Hierarchy
    _: KW_ONLY
    statistic: Converted[StatisticsLike, Any] = cast(Any, Mean())  # noqa: RUF009 (immutable)
    sampler: Converted[Any, Sampler] = cast(Any, None)  # noqa: RUF009
    pilot: int | None = None

    _default_sampler: ClassVar[type[Sampler]] = Random
    _by_index: ClassVar[bool] = False
    """Whether it refines several directions apart."""

    def __post_init__(self) -> None:
        if not isinstance(self.hierarchy, Hierarchy):
            raise TypeError(
                f"{self.name} takes a uq.Hierarchy, got {self.hierarchy!r}; write uq.Hierarchy(models, inputs)"
            )
        sampler = sampler_or(self.sampler, self._default_sampler(), self.hierarchy.inputs.dimension)
        sampler.check_estimable()
        statistics = as_statistics(self.statistic)
        object.__setattr__(self, "hierarchy", self.hierarchy._begun(by_index=self._by_index))
        object.__setattr__(self, "sampler", sampler)
        object.__setattr__(self, "statistic", statistics if len(statistics) > 1 else statistics[0])
        if self.pilot is not None:
            object.__setattr__(self, "pilot", whole_number("pilot", self.pilot, least=LEAST_SAMPLES))
        if self.hierarchy.inputs._design:
            self._check_designs()
            return
        pool, inputs, strategy = self.hierarchy.pool, self.hierarchy.inputs, self._strategy(Goal())
        for outputs in {len(model.outputs) for model in pool if model.outputs}:
            for statistic in statistics:
                statistic.check_outputs(outputs)
        for group in strategy.pilot_groups(np.ones(len(pool)), np.inf):
            sampler.check_dimension(max(inputs._dimension_for(pool[model].dimension) for model in group))

    @property
    def name(self) -> str:
        """The class's name, with any of its own options that are not at their defaults."""
        own = [
            option for option in fields(self)[len(fields(Estimator)) :] if getattr(self, option.name) != option.default
        ]
        return type(self).__name__ + (
            f"({', '.join(str(getattr(self, option.name)) for option in own)})" if own else ""
        )

    @abstractmethod
    def designs(self, problem: AllocationProblem) -> Sequence[Groups | Design]:
        """The candidate designs. It is called before each round, which then takes the one of least predicted error.

        Parameters
        ----------
        problem
            What the samples so far have shown: the `costs` of the models, their `correlations` with the truth, and the
            number of the `truth`. Models are numbered as in `Hierarchy.pool`.

        Returns
        -------
        list
            A design is a list of groups, and a group's models run at the same points. A group is either a dict from
            its models, by number or by name, to their weights, or a tuple of models whose best weights are to be
            fitted. Over a design's groups, the truth's weights add up to one and every other model's to zero.
        """

    def run(
        self,
        *,
        budget: float | None = None,
        tolerance: ArrayLike | Mapping[str, Any] | None = None,
        rtol: ArrayLike | Mapping[str, Any] | None = None,
        norm: Literal["max", "rms"] = "max",
        samples: int | Sequence[int] | None = None,
        seed: int | None = None,
        client: Any = None,
        store: str | os.PathLike[str] | None = None,
        on_failure: str = "raise",
        retries: int = 0,
        progress: bool | None = None,
    ) -> Result:
        """Estimate the statistic. This is one call of a new `Study`.

        Parameters
        ----------
        budget
            The study's total cost, pilot included. No run is made beyond it when costs are declared. With 0, `Auto`
            answers from known and stored runs alone.
        tolerance, rtol
            The standard error to reach, absolute or relative; one number, one per output, or a dict by the names of the
            outputs that matter. Whichever of these and the budget is reached first ends the study.
        norm
            For an output that is an array. "max" asks the tolerance of every entry, and "rms" of their root mean
            square.
        samples
            Fixed counts in place of a goal: one number for `MC`, one per level for `MLMC`. Under a sampler other than
            `Random` each is rounded down to a valid size.
        seed
            With declared costs, one seed gives one result on any cluster. The default is that of the store's first
            study, or else a new one.
        client
            A `distributed.Client`, a `concurrent.futures.Executor` or a `Queue`. The default is Dask's current client
            if there is one, and else this process.
        store
            A file that keeps every finished evaluation, so that the same call continues where it was stopped.
        on_failure, retries
            A failing point is tried `retries` more times. Then "raise" stops with `ModelError`, and "skip" leaves
            that sample out of its group.
        progress
            Show live progress. The default shows it for long runs, on a terminal or in a notebook.
        """
        goal = {"budget": budget, "tolerance": tolerance, "rtol": rtol, "norm": norm, "samples": samples}
        options = {"client": client, "on_failure": on_failure, "retries": retries, "progress": progress}
        return run_once(self, store=store, seed=seed, **goal, **options)

    # The package's own estimators may also override `_strategy`, `_check_goal` and `_method`.

    @property
    def _replays(self) -> bool:
        """Whether the same call takes the same rounds. If not, it goes on from its runs as any later call does."""
        return True

    def _strategy(self, goal: Goal) -> Strategy:
        """Its choices for sampling. Raises `NotApplicable` if it cannot serve the hierarchy."""
        models = [model.name for model in self.hierarchy.pool]
        # Higher moments, and curves of convergence, take more samples to measure than a mean's variance.
        plain = self.sampler.independent and all(statistic._is_mean for statistic in self._statistics)
        return Strategy(
            name=self.name,
            hierarchy=self.hierarchy,
            sampler=self.sampler,
            designs=lambda problem: as_designs(self.designs(problem), problem, type(self).__name__, models),
            pilot=self.pilot,
            usual_pilot=tuning.USUAL_PILOT * (1 if plain else 2),
        )

    def _check_goal(self, goal: Goal) -> None:
        """Refuse a goal that cannot be met, before any model runs."""
        if not goal.budget:
            raise ValueError(
                f"budget must be positive for {self.name}, got 0; only the surrogates of Auto answer from known and "
                "stored runs alone"
            )
        pool, strategy = self.hierarchy.pool, self._strategy(goal)
        for outputs in {len(model.outputs) for model in pool if model.outputs}:
            goal.check_outputs(outputs)
        if goal.samples is not None:
            fixed_sizes(strategy, goal.samples)
        elif self.hierarchy.truth.cost is not None:
            first = strategy if self.hierarchy.max_level is None else strategy.of_levels()
            checked_pilot(first, np.array([model.cost for model in pool]), goal)

    def _method(self, record: Record, goal: Goal) -> Method:
        """What a study runs."""
        if self.hierarchy.max_level is None:
            return Sampling(record, goal, self._strategy(goal))
        return self._search(record, goal)

    def _search(self, record: Record, goal: Goal) -> LevelSearch:
        return LevelSearch(record, goal, lambda grown: self._with(hierarchy=grown)._strategy(goal))

    def _check_designs(self) -> None:
        variables = self.hierarchy.inputs._design
        if any(statistic._between_outputs for statistic in self._statistics):
            raise ValueError("a covariance is of one design; ask result.at(...).estimate for it, after the study")
        if not self._serves_ranges and (ranges := [name for name, one in variables.items() if not one.values]):
            raise NotApplicable(
                self.name,
                f"here it runs each design of a list, and {listing(ranges)} is a range; list the designs, as in "
                "uq.DesignVariable([a, b, c]), or use Auto, with its default options and a fixed list of models",
            )
        self._at_one_design  # noqa: B018 (which checks the rest)

    @property
    def _serves_ranges(self) -> bool:
        return False

    @cached_property
    def _at_one_design(self) -> Self:
        return self._with(hierarchy=self.hierarchy._at(example(self.hierarchy.inputs._design)))

    def _checked_for(self, goal: Goal) -> None:
        """The same with any design variables, which must share the budget."""
        if not self.hierarchy.inputs._design:
            self._check_goal(goal)
            return
        designs = 1 if self._serves_ranges else count_designs(self.hierarchy.inputs._design)
        try:
            self._at_one_design._check_goal(replace(goal, budget=goal.budget / designs))
        except BudgetTooSmall as error:
            shared = f"each of the {designs:,} designs gets an equal share of the budget of {goal.budget:g}, and "
            raise BudgetTooSmall(shared * (designs > 1) + error.args[0]) from None

    def _method_for(self, record: Record, goal: Goal) -> Method:
        """The same with any design variables."""
        if not (variables := self.hierarchy.inputs._design):
            return self._method(record, goal)
        shared = SharedRecord(record, all_designs(variables))
        return Sweep(shared, self._with(hierarchy=shared.hierarchy)._method(shared, goal))

    @property
    def _pilot_runs(self) -> PilotRuns | None:
        """The winner of a comparison without a store carries the pilot."""
        return vars(self).get("_pilot")

    @property
    def _statistics(self) -> tuple[Statistic, ...]:
        return as_statistics(self.statistic)

    @property
    def _truth(self) -> int:
        return self.hierarchy._truth

    def _with(self, **changes: Any) -> Self:
        """Like `dataclasses.replace`, but also for a subclass that has an `__init__` of its own."""
        other, kind = copy.copy(self), type(self)
        for name in [name for name in vars(other) if isinstance(getattr(kind, name, None), cached_property)]:
            del vars(other)[name]
        vars(other).update(changes)
        other.__post_init__()
        return other


class Allocates(ABC):
    """An estimator whose allocation can also be solved from a given covariance."""

    @classmethod
    def allocate(
        cls, covariance: ArrayLike, costs: ArrayLike, *, budget: float | None = None, tolerance: float | None = None
    ) -> Allocation:
        """The best whole sample counts and weights for the mean under random sampling, with no model run.

        `covariance` is that of the models' outputs and `costs` the cost of one evaluation of each, the truth last.
        The allocation has the least variance within `budget`, or the least cost at the standard error `tolerance`.
        """
        return cls._allocate(KnownProblem.checked(covariance, costs, budget, tolerance))

    @classmethod
    @abstractmethod
    def _allocate(cls, problem: KnownProblem) -> Allocation: ...
