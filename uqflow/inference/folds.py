"""Cross-fitting: whatever is applied to a part of a sample is fitted without that part.

Weights or a surrogate fitted to the very samples that they correct bias the estimate and shrink its error bar.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .._util.types import Floats, Integers, Mask

Fitted = TypeVar("Fitted")


@dataclass(frozen=True)
class Folds:
    """Independent `parts` of a sample, such as its replicates, dealt in turn into `count` folds."""

    parts: int
    count: int

    @classmethod
    def leave_one_out(cls, parts: int) -> Folds:
        return cls(parts, parts)

    @property
    def of_part(self) -> Integers:
        """The fold that holds each part."""
        return np.arange(self.parts) % self.count

    @property
    def training(self) -> Mask:
        """`(folds, parts)`: the parts outside each fold."""
        return self.of_part != np.arange(self.count)[:, None]

    def training_sums(self, by_part: Floats) -> Floats:
        """From `(parts, ...)` values, their `(folds, ...)` sums over the parts outside each fold."""
        return np.tensordot(self.training.astype(float), by_part, axes=1)

    def fit(self, fit: Callable[[Mask], Fitted]) -> list[Fitted]:
        """For each part, what `fit` makes of the mask of the parts outside its fold."""
        by_fold = [fit(training) for training in self.training[: self.parts]]
        return [by_fold[fold] for fold in self.of_part]

    def held_out(self, by_fold: Floats) -> Floats:
        """From the `(folds, ...)` fits, the `(parts, ...)` one to apply to each part."""
        return by_fold[self.of_part]
