"""What all estimators share. A subclass only chooses its pilot and its designs."""

from __future__ import annotations

import os
import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import whole_number
from .._util.types import Floats, Members
from ..accumulators.accumulator import SampleSize
from ..allocation.allocation import Allocation, KnownProblem
from ..allocation.design import Design
from ..engine.adaptive_levels import LevelSearch
from ..engine.allocate import AllocationProblem
from ..engine.campaign import Campaign, open_campaign
from ..engine.estimation import Inference
from ..engine.goal import Goal
from ..engine.loop import run_fixed, run_to_goal
from ..engine.pilot import checked_pilot
from ..engine.sample_sizes import LEAST_SAMPLES, ValidSizes
from ..engine.summary import RunSummary
from ..errors import warn_of
from ..problem import Hierarchy
from ..reporting.provenance import call_text, failure_options, source
from ..results.build import build_result, summarize
from ..results.result import Result
from ..samplers import Random, Sampler, as_sampler
from ..statistics import Mean, Statistic
from ..statistics.parsing import as_statistic

_USUAL_PILOT = 32


class NotApplicable(ValueError):
    def __init__(self, estimator: str, reason: str) -> None:
        super().__init__(estimator, reason)
        self.estimator, self.reason = estimator, reason

    def __str__(self) -> str:
        return f"{self.estimator} does not apply: {self.reason}"


@dataclass(frozen=True)
class Estimator(ABC):
    """An estimator of one statistic of a hierarchy's truth. It is immutable, and can be run any number of times.

    Parameters
    ----------
    hierarchy
        The models and their inputs.
    statistic
        A statistic, or its name.
    sampler
        A sampler, its name, an object with a `points` method, or a `scipy.stats.qmc` engine class.
    pilot
        The samples of each group to take before the first allocation. The default is 32 to 64, or fewer where the
        budget is small.
    """

    hierarchy: Hierarchy
    _: KW_ONLY
    statistic: Statistic = field(default_factory=Mean)
    sampler: Sampler = None  # type: ignore[assignment]  # always a Sampler once constructed
    pilot: int | None = None

    _default_sampler: ClassVar[type[Sampler]] = Random
    _pools_models: ClassVar[bool] = False
    """Whether the pilot runs all models together, and any of them may serve any other."""

    _smooths: ClassVar[bool] = False
    _samples_inputs: ClassVar[bool] = True
    """Whether it samples the inputs as they are, so that a shared pilot can predict it."""

    def __post_init__(self) -> None:
        if not isinstance(self.hierarchy, Hierarchy):
            raise TypeError(
                f"{self.name} takes a uq.Hierarchy, got {self.hierarchy!r}; write uq.Hierarchy(models, inputs)"
            )
        sampler = self._default_sampler() if self.sampler is None else as_sampler(self.sampler)
        sampler.check_estimable()
        object.__setattr__(self, "sampler", sampler)
        object.__setattr__(self, "statistic", as_statistic(self.statistic))
        if self.pilot is not None:
            object.__setattr__(self, "pilot", whole_number("pilot", self.pilot, least=LEAST_SAMPLES))
        if reason := self._why_not():
            raise NotApplicable(self.name, reason)
        pool, inputs = self.hierarchy.pool, self.hierarchy.inputs
        for outputs in {len(model.outputs) for model in pool if model.outputs}:
            self.statistic.check_outputs(outputs)
        for group in self._pilot_groups(np.ones(len(pool)), np.inf):
            sampler.check_dimension(max(pool[model].dimension or inputs.dimension for model in group))

    @property
    def name(self) -> str:
        """The class's name, with any of its own options that are not at their defaults."""
        own = [
            option for option in fields(self)[len(fields(Estimator)) :] if getattr(self, option.name) != option.default
        ]
        return type(self).__name__ + (
            f"({', '.join(str(getattr(self, option.name)) for option in own)})" if own else ""
        )

    def run(
        self,
        *,
        budget: float | None = None,
        tolerance: ArrayLike | None = None,
        rtol: ArrayLike | None = None,
        samples: int | Sequence[int] | None = None,
        seed: int | None = None,
        client: Any = None,
        store: str | os.PathLike[str] | None = None,
        on_failure: str = "raise",
        retries: int = 0,
        progress: bool | None = None,
    ) -> Result:
        """Estimate the statistic.

        Parameters
        ----------
        budget
            The total cost, pilot included. It is never exceeded when costs are declared.
        tolerance, rtol
            The standard error to reach, absolute or relative; one number, or one per output. Whichever of these and
            the budget is reached first ends the run.
        samples
            Fixed counts in place of a goal: one number for `MC`, one per level for `MLMC`. Under a sampler other than
            `Random` each is rounded down to a valid size.
        seed
            With declared costs, one seed gives one result on any cluster. The default draws one and records it.
        client
            A `distributed.Client`. The default is Dask's current client if there is one, and else this process.
        store
            A file that keeps every finished evaluation, so that the same call continues where it was stopped.
        on_failure, retries
            A failing point is tried `retries` more times. Then "raise" stops with `ModelError`, and "skip" leaves
            that sample out of its group.
        progress
            Show live progress. The default shows it for long runs, on a terminal or in a notebook.
        """
        if samples is None:
            goal = Goal.checked(budget, tolerance, rtol)
            self._check_goal(goal)
        elif any(other is not None for other in (budget, tolerance, rtol)):
            raise ValueError(
                "samples fixes the counts, so it cannot go with a budget or a tolerance; give one or the other"
            )
        else:
            goal = Goal(samples=samples)
            self._fixed_sizes(samples)
        started = time.perf_counter()
        title = f"{self.name} with {self.sampler.name}, {self.statistic.name}" + (f", to {goal}" if str(goal) else "")
        with open_campaign(
            self.hierarchy,
            title,
            seed=seed,
            client=client,
            store=store,
            on_failure=on_failure,
            retries=retries,
            progress=progress,
            statistic=self.statistic,
            options=ascii((source(self), samples)),
        ) as campaign:
            summary = self._estimate(campaign, goal, (self.statistic,))
        asked = {"budget": budget, "tolerance": tolerance, "rtol": rtol, "samples": samples, "seed": campaign.seed}
        call = call_text(f"{source(self)}.run", **asked, **failure_options(on_failure, retries))
        result = build_result(
            summary,
            campaign,
            goal,
            (self.statistic,),
            estimator=self.name,
            sampler=self.sampler.name,
            seconds=time.perf_counter() - started,
            call=call,
        )
        campaign.keep(result)
        warn_of(result.warnings)
        return result

    def _estimate(self, campaign: Campaign, goal: Goal, statistics: tuple[Statistic, ...]) -> RunSummary:
        """Run the models, and estimate the statistics."""
        fixed = None if goal.samples is None else self._fixed_sizes(goal.samples)
        self._prepare(campaign, goal, fixed[1][-1].samples if fixed else None)
        if fixed:
            inference, current, met = *run_fixed(self, campaign, *fixed), True
        elif self.hierarchy.max_level is None:
            inference, current, met = run_to_goal(self, campaign, goal)
        else:
            inference, current, met = LevelSearch(self, campaign, goal).run()
        return summarize(inference, current, goal, converged=met)

    def _check_goal(self, goal: Goal) -> None:
        pool = self.hierarchy.pool
        for outputs in {len(model.outputs) for model in pool if model.outputs}:
            goal.check_outputs(outputs)
        if self.hierarchy.truth.cost is not None:
            first = self if self.hierarchy.max_level is None else self._levels()
            checked_pilot(first, np.array([model.cost for model in pool]), goal)

    def _fixed_sizes(self, samples: int | Sequence[int]) -> tuple[Design, list[SampleSize]]:
        design = self._fixed_design()
        if self.hierarchy.max_level is not None:
            raise ValueError(
                "an open-ended hierarchy has no fixed levels for samples to fix; give a tolerance or a budget, "
                "or list the levels in a uq.Hierarchy"
            )
        if design is None:
            raise ValueError(
                f"{self.name} chooses its own groups, so samples cannot fix them; give a budget or a tolerance"
            )
        given = list(np.ravel(np.array(samples, dtype=object)))
        if len(given) != len(design.groups):
            wanted = "one number" if len(design.groups) == 1 else f"{len(design.groups)} numbers, one per level"
            raise ValueError(f"samples takes {wanted} here, got {samples!r}")
        least = max(self._least_pilot(max(map(len, design.groups))), ValidSizes.of(self.sampler, 0).least.samples)
        counts = [whole_number("samples (an error bar needs them)", count, least=least) for count in given]
        return design, [
            ValidSizes.of(self.sampler, self._replicates(Goal()), count).at_most(count, fine=True) for count in counts
        ]

    def _prepare(self, campaign: Campaign, goal: Goal, samples: int | None) -> None:  # noqa: B027 (seldom needed)
        """Tell the campaign where to sample, if not from the inputs as they are. `samples` is a fixed count."""

    def _levels(self) -> Estimator:
        """The estimator whose groups find the finest level of an open-ended hierarchy."""
        from .mlmc import MLMC

        return MLMC(self.hierarchy, statistic=self.statistic, sampler=self.sampler, pilot=self.pilot)

    def _inference(self, campaign: Campaign) -> Inference:
        return Inference(
            campaign, self.sampler, self.statistic, self._known, align=self._pools_models, smooth=self._smooths
        )

    @property
    def _truth(self) -> int:
        return len(self.hierarchy.pool) - 1

    @property
    def _known(self) -> Members:
        """The models that serve through their declared means."""
        return ()

    def _replicates(self, goal: Goal) -> int:
        """The randomizations of each group, unless the sampler says otherwise."""
        return 8

    @property
    def _finite_sample(self) -> bool:
        """Whether to allocate by the exact variance of a sample variance, rather than its leading term."""
        return True

    def _why_not(self) -> str | None:
        """Why this estimator cannot serve this hierarchy, with the remedy."""
        return None

    def _usual_pilot(self, width: int) -> int:
        """The samples of a pilot whose widest group has `width` models, where the budget allows."""
        # Higher moments, and curves of convergence, take more samples to measure than a mean's variance.
        return max(_USUAL_PILOT, 4 * width) * (1 if self.statistic == Mean() and self.sampler.independent else 2)

    def _least_pilot(self, width: int) -> int:
        """The fewest samples of a pilot whose widest group has `width` models."""
        return LEAST_SAMPLES

    def _fixed_design(self) -> Design | None:
        """The design, if it does not depend on the samples."""
        return None

    def _pilot_groups(self, costs: Floats, budget: float) -> tuple[Members, ...]:
        design = self._fixed_design()
        return design.groups if design else (tuple(range(self._truth + 1)),)

    @abstractmethod
    def _designs(self, problem: AllocationProblem) -> list[Design]:
        """The designs to choose among, given the samples so far. One of them must need no new group."""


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
