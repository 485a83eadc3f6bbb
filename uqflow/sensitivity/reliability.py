"""One output's indices, and how far they can be trusted.

With N independent runs, of which K carry the variance (`Samples.tails`), the replicates' variances V_r with the mean V,
and their `(replicates, indices)` indices S_r with the mean S,

    heavy               K < min(30, N/30)
    allowance           √(stderr² - shown² + (missed/2)²)
    partial_variances   V S,  and in each replicate V S_r + S (V_r - V)

where `shown` is the standard error of the S_r alone, and `missed` the share that an expansion leaves if it serves
without pick-freeze runs.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.types import Floats
from .covariances import deviations_of
from .estimation import IndexEstimates, stderr_of
from .rarity import beyond_the_runs
from .samples import Samples
from .table import PartialVariances

_LEAST_CARRIERS, _FEW_CARRIERS, _HEAVY, _DWARFED = 6, 30, 30, 1e-3
_EXACTLY_EXPLAINED, _WELL_EXPLAINED, _POORLY_EXPLAINED, _MOST_UNSEEN = 1e-3, 0.05, 0.1, 0.12
_LEAST_SAMPLES, _FEW_SAMPLES = 8, 32


@dataclass(frozen=True)
class OutputIndices:
    """`missed` is the share of the variance that a control variate shared with other outputs leaves, if any."""

    chain: list[Samples]
    shares: IndexEstimates
    missed: float | None = None

    @property
    def constant(self) -> bool:
        return self.chain[0].constant

    @cached_property
    def unexplained(self) -> float:
        return self.chain[-1].unexplained() if self.missed is None else self.missed

    @cached_property
    def _tails(self) -> tuple[float, int, float]:
        return self.chain[-1].tails()

    @property
    def samples(self) -> int:
        """Those of the model that has the most."""
        return int(self.chain[-1].valid.sum())

    @property
    def heavy(self) -> bool:
        """Whether the tails are too heavy for so many samples."""
        carriers, runs, _ = self._tails
        return carriers < min(_FEW_CARRIERS, runs / _HEAVY)

    @cached_property
    def reliable(self) -> bool:
        """Not if a few runs hold all the variance and dwarf the rest. Most of it then lies where no run has been."""
        truth, variances, (carriers, runs, typical) = self.chain[0], self.shares.variances, self._tails
        if self.constant:
            return True
        if self.samples < _LEAST_SAMPLES:
            return False
        has_indices = truth.experiment.paired or truth.surrogates or self.missed is not None
        if not (has_indices and variances.mean() > stderr_of(variances)):
            return False
        dwarfing = carriers < (min(_LEAST_CARRIERS, runs / 8) if typical < _DWARFED else min(2, runs / 200))
        return not dwarfing or self.unexplained < _WELL_EXPLAINED

    @property
    def allowance(self) -> Floats:
        """The standard error of each index beyond what the replicates show."""
        shown = stderr_of(self.shares.replicated)
        # What an expansion on its own misses may belong to any index, and two standard errors then cover it.
        missed = 0 if self.chain[0].experiment.paired else self.unexplained
        return np.sqrt(np.square(self.shares.stderr) - np.square(shown) + (missed / 2) ** 2)

    @property
    def partial_variances(self) -> PartialVariances:
        variances, value = self.shares.variances[:, None], self.shares.value
        variance = variances.mean()
        replicated = np.hstack([variances, self.shares.replicated * variance + value * (variances - variance)])[
            ..., None
        ]
        scale = np.array([0 if self.constant else self.chain[0].scale])
        estimate = variance * np.append(1, value)[:, None]
        return PartialVariances(estimate, deviations_of(replicated), scale, self.allowance[:, None])

    def warnings(self, subject: str) -> list[str]:
        """`subject` names the output."""
        truth, (carriers, runs, _) = self.chain[0], self._tails
        if self.constant:
            return [
                f"{subject} was constant in all {truth.values[:, truth.valid].size:,} runs, so it has no variance to "
                "share out and its indices are given as 0; if it varies only rarely, raise the budget"
            ]
        held = f"about {max(carriers, 1):.0f} of {runs:,} independent runs hold the variance of {subject}"
        remedy = "raise the budget, or analyse a tamer output such as the logarithm"
        few = f"the indices of {subject} rest on only {self.samples} samples"
        if self.samples < _LEAST_SAMPLES:
            return [f"{few}, and are unreliable; raise the budget, or analyse groups of inputs"]
        if not self.reliable:
            return [f"{held}, so sampling cannot resolve its indices and they are unreliable; {remedy}"]
        warnings = []
        if self.heavy:
            warnings.append(f"{held}, so its error bars may be too narrow; {remedy}")
        elif self.unexplained > _EXACTLY_EXPLAINED and (unseen := beyond_the_runs(self.chain[-1])) > _MOST_UNSEEN:
            warnings.append(
                f"about {unseen:.0%} of the variance of {subject} lies in tails that {runs:,} independent runs hardly "
                f"reach, so its error bars may be too narrow; {remedy}"
            )
        elif self.samples < _FEW_SAMPLES and not self.unexplained <= _EXACTLY_EXPLAINED:
            warnings.append(f"{few}, so their error bars may be too narrow, and dimensions wrong; raise the budget")
        if not truth.experiment.paired and self.unexplained > _POORLY_EXPLAINED:
            warnings.append(
                f"the expansion leaves {self.unexplained:.0%} of the variance of {subject} unexplained, and an index "
                "may be too low by as much; raise the budget, or let the method be chosen"
            )
        return warnings
