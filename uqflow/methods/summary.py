"""What an estimator hands back, from which the result is built."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._util.types import Floats
from ..allocation.allocation import Allocation
from ..inference.distribution import Distribution
from ..inference.estimate import Estimate
from ..problem.design import Design
from .sampling.level_diagnostics import Levels

Runs = Mapping[str, tuple[Floats, Floats]]
"""By model name: the `(n, width)` inputs and the `(outputs, n)` outputs."""


@dataclass(frozen=True, kw_only=True)
class StudySummary:
    """The `estimates` are those of the statistics asked for, in order.

    Every estimate is in the user's units, with the outputs flat on its last axis. `runs` did not fail, and are only the
    first of a large study unless `runs_complete`. `earlier_runs` were made before this study, and are no random sample.
    The other fields are those of `Result`.
    """

    estimates: tuple[Estimate, ...]
    mean: Estimate
    variance: Estimate
    std: Estimate
    distribution: Distribution | None
    runs: Runs
    runs_complete: bool = True
    earlier_runs: Runs = field(default_factory=dict)
    allocation: Allocation
    choice: str
    warnings: list[str]
    converged: bool
    levels: Levels | None = None
    correlations: Any = None
    gain: Any = None
    effective_samples: Any = None
    designs: tuple[Design, ...] = ()
    """With design variables, the estimates have the outputs of each of these in turn."""
    swept: bool = False
    """Whether the distribution and the runs have, too."""
