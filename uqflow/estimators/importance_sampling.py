"""Importance sampling."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from functools import cached_property

from ..methods.goal import Goal
from ..methods.importance.method import ADAPTIVE, Importance
from ..methods.method import Method
from ..placement.given import Given
from ..problem import Inputs
from ..record.record import Record
from .single_model import SingleModel


@dataclass(frozen=True)
class ImportanceSampling(SingleModel):
    """The truth alone, at inputs drawn from a proposal and weighed by the ratio of the two densities.

    The result has the `effective_samples`, and the `gain` over plain Monte Carlo. It warns of degenerate weights.

    Parameters
    ----------
    proposal
        `Inputs`, paired by name or position, that can take every value the hierarchy's can. The model is not run
        beyond those. Or the way to fit one from trial runs: "cross-entropy" for an event down to about 1e-15, the
        default for `Probability`, `Quantile` and `CVaR`; or "vegas" for a peaked integrand, the default otherwise,
        which gives way to the first if its first round sees hardly anything but zeros. A round has about 500 trial
        runs, or `pilot`. They take up to 40% of a budget, and come on top of `samples`.

    Examples
    --------
    >>> import uqflow as uq
    >>> from scipy import stats
    >>> hierarchy = uq.Hierarchy([uq.Model(lambda x: x[:, 0], cost=1, vectorized=True)], uq.Inputs([stats.norm()]))
    >>> result = uq.ImportanceSampling(hierarchy, statistic="P(>4)").run(budget=10_000, seed=0)
    >>> f"{result.value:.0e}"
    '3e-05'
    """

    _: KW_ONLY
    proposal: Inputs | str | None = None

    def __post_init__(self) -> None:
        if isinstance(self.proposal, str):
            object.__setattr__(self, "proposal", self.proposal.lower().replace("_", "-").replace(" ", "-"))
        if not (self.proposal is None or isinstance(self.proposal, Inputs) or self.proposal in ADAPTIVE):
            raise (ValueError if isinstance(self.proposal, str) else TypeError)(
                f"proposal must be a uq.Inputs([...]), 'cross-entropy' or 'vegas'; got {self.proposal!r}"
            )
        super().__post_init__()
        _ = self._given

    @property
    def name(self) -> str:
        return "ImportanceSampling" + (f"({self.proposal})" if isinstance(self.proposal, str) else "")

    @cached_property
    def _given(self) -> Given | None:
        return Given.checked(self.hierarchy.inputs, self.proposal) if isinstance(self.proposal, Inputs) else None

    def _method(self, record: Record, goal: Goal) -> Method:
        way = self.proposal if isinstance(self.proposal, str) else None
        return Importance(record, goal, self._strategy(goal), self._given or way)
