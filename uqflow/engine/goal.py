"""When a run ends."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._util.checks import per_output, positive_number
from .._util.types import Floats


@dataclass(frozen=True)
class Goal:
    """A total cost not to exceed, and the absolute and relative errors that are enough; whichever comes first."""

    budget: float = np.inf
    tolerance: Floats | None = None
    rtol: Floats | None = None
    samples: int | Sequence[int] | None = None

    @classmethod
    def checked(cls, budget: float | None, tolerance: ArrayLike | None, rtol: ArrayLike | None) -> Goal:
        if budget is None and tolerance is None and rtol is None:
            raise ValueError(
                "there is no goal; give a budget (the total cost), a tolerance (the standard error to reach) "
                "or an rtol (the same, relative to the value)"
            )
        return cls(
            np.inf if budget is None else positive_number("budget", budget),
            None if tolerance is None else per_output("tolerance", tolerance, positive=True),
            None if rtol is None else per_output("rtol", rtol, positive=True),
        )

    @property
    def seeks_accuracy(self) -> bool:
        return self.tolerance is not None or self.rtol is not None

    def scaled(self, factor: float) -> Goal:
        """The same budget, with both tolerances multiplied by `factor`."""
        tolerance, rtol = (None if given is None else given * factor for given in (self.tolerance, self.rtol))
        return Goal(self.budget, tolerance, rtol)

    def check_outputs(self, outputs: int) -> None:
        for name, given in (("tolerance", self.tolerance), ("rtol", self.rtol)):
            if given is not None and len(given) not in (1, outputs):
                raise ValueError(
                    f"{name} has {len(given)} numbers, but the models have {outputs} output{'s' * (outputs > 1)}; "
                    "give one number, or one per output"
                )

    def allowed_error(self, size: Floats) -> Floats:
        """The error that is enough for each output, whose value has this `size`."""
        absolute = 0 if self.tolerance is None else self.tolerance
        return np.maximum(absolute, (0 if self.rtol is None else self.rtol) * size)

    def __str__(self) -> str:
        def numbers(values: Floats) -> str:
            return ", ".join(f"{value:g}" for value in values)

        parts = [f"budget {self.budget:g}"] if np.isfinite(self.budget) else []
        parts += [] if self.tolerance is None else [f"tolerance {numbers(self.tolerance)}"]
        parts += [] if self.rtol is None else [f"relative tolerance {numbers(self.rtol)}"]
        return " or ".join(parts)
