"""What sampling needs to know of an estimator."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

from ... import tuning
from ..._util.types import Floats, Members
from ...accumulators.accumulator import Accumulator
from ...allocation.design import Design, mixed_differences, telescope
from ...inference.estimation import Inference
from ...problem import Hierarchy
from ...record.record import Record
from ...samplers import Sampler
from .allocate import AllocationProblem
from .field_surrogate import less_surrogate
from .sample_sizes import LEAST_SAMPLES


@dataclass(frozen=True, kw_only=True)
class Strategy:
    """An estimator's choices, for one hierarchy and one goal."""

    name: str
    hierarchy: Hierarchy
    sampler: Sampler
    designs: Callable[[AllocationProblem], list[Design]]
    """The designs to choose among, given the samples so far. One of them must need no new group."""
    fixed_design: Design | None = None
    """The design, if it does not depend on the samples."""

    pilot: int | None = None
    """The samples of each pilot group that the user asked for."""
    usual_pilot: int = tuning.USUAL_PILOT
    """Those to take otherwise, where the budget allows."""
    least_pilot: Callable[[int], int] = lambda width: LEAST_SAMPLES
    """The fewest, if the widest group has so many models."""
    choose_pilot_groups: Callable[[Floats, float], tuple[Members, ...]] | None = None
    """From the costs and the budget. The default is those of a fixed design, or else all models together."""
    replicates: int = 8
    """The randomizations of each group, unless the sampler says otherwise."""

    pools_models: bool = True
    """Whether any model may serve any other, rather than only its neighbours in a ladder."""
    known: Members = ()
    """The models that serve through their declared means."""
    surrogate: bool = False
    """Whether a fit to the inputs serves as a further control variate."""
    gradual: bool = False
    """Whether no round near a tolerance may more than triple the cost. The textbook estimators take larger steps."""
    finite_sample: bool = True
    """Whether to allocate by the exact variance of a sample variance, rather than its leading term."""
    finds_levels: bool = False
    """Whether its own groups can tell how many levels an open-ended hierarchy needs."""
    own_points: bool = False
    """Whether it samples other than from the inputs as they are, so that a shared pilot cannot predict it."""
    keeps_outputs: bool = False
    """Whether all outputs are kept whole, as strata need them."""

    @property
    def truth(self) -> int:
        return self.hierarchy._truth

    def pilot_groups(self, costs: Floats, budget: float) -> tuple[Members, ...]:
        if self.choose_pilot_groups:
            return self.choose_pilot_groups(costs, budget)
        return self.fixed_design.groups if self.fixed_design else (tuple(range(self.truth + 1)),)

    def of_levels(self) -> Strategy:
        """The strategy whose groups find the finest level of an open-ended hierarchy: its own, or plain MLMC."""
        if self.finds_levels:
            return self
        levels = telescope(range(len(self.hierarchy.low_fidelity), self.truth + 1))
        return Strategy(
            name="MLMC",
            hierarchy=self.hierarchy,
            sampler=self.sampler,
            designs=lambda problem: [levels],
            fixed_design=levels,
            pools_models=False,
            pilot=self.pilot,
            usual_pilot=self.usual_pilot,
        )

    def over_indices(self) -> Strategy:
        """The same sampler and pilot, for the mixed differences of the hierarchy's set of indices."""
        design = mixed_differences(self.hierarchy._indices)
        return replace(
            self, designs=lambda problem: [design], fixed_design=design, pools_models=False, finds_levels=True
        )

    def inference(self, record: Record, *, stopping_inflation: float = 0) -> Inference:
        """The record's samples as they now are."""
        sample_sets = {sample_set.accumulators[-1]: sample_set for sample_set in record.sample_sets}

        def corrected(accumulator: Accumulator) -> Accumulator:
            return less_surrogate(sample_sets[accumulator], record.hierarchy.inputs, record.scaling.selection)

        return replace(
            record.inference(self.sampler),
            declared_means={model: record.layouts.declared_mean(model) for model in self.known},
            rescales=self.pools_models,
            surrogate=corrected if self.surrogate else None,
            stopping_inflation=stopping_inflation,
        )
