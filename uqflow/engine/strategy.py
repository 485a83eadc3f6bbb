"""What the loop asks of an estimator."""

from __future__ import annotations

from typing import Any, ClassVar, Protocol

from .._util.types import Floats, Members
from ..allocation.design import Design
from ..problem import Hierarchy
from ..samplers import Sampler
from .allocate import AllocationProblem
from .campaign import Campaign
from .estimation import Inference
from .goal import Goal


class Strategy(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]
    _pools_models: ClassVar[bool]

    @property
    def name(self) -> str: ...

    @property
    def hierarchy(self) -> Hierarchy: ...

    @property
    def sampler(self) -> Sampler: ...

    @property
    def pilot(self) -> int | None: ...

    @property
    def _finite_sample(self) -> bool: ...

    def _levels(self) -> Strategy: ...

    def _inference(self, campaign: Campaign) -> Inference: ...

    def _replicates(self, goal: Goal) -> int: ...

    def _usual_pilot(self, width: int) -> int: ...

    def _least_pilot(self, width: int) -> int: ...

    def _fixed_design(self) -> Design | None: ...

    def _pilot_groups(self, costs: Floats, budget: float) -> tuple[Members, ...]: ...

    def _designs(self, problem: AllocationProblem) -> list[Design]: ...
