"""From outputs to the features whose means the statistics need.

An *estimand* is one statistic of one output. Estimands are ordered by statistic, and then by output. With y a model's
output at one sample, and w that sample's weight or 1, the `(estimands, features, models, samples)` features are

    x_MEAN     = w d                        d = (y - centre)/unit
    x_VARIANCE = w d²
    x_DECLARED = w (f(t) - base)            t = a y + b, or side (a y + b)/unit - origin if there is an origin

Every estimand has the first two, since every result reports the mean and the variance. The f are those that its
statistic declares, (a, b) are the model's `lines`, and `side` is -1 for a lower tail and else 1.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Integers, Mask
from ..statistics.base import Statistic, features_of

MEAN, VARIANCE = 0, 1
DECLARED = slice(2, None)

Selection = Integers | slice


@dataclass(frozen=True)
class Declared:
    """The features that a statistic declares, for each of its outputs.

    Each is averaged less its `base`, and varies by about its `spread`; both are `(features, outputs)`. `events` flags
    the indicators among them. The statistic's argument is measured from `origin`, in the outputs' unit. That is `None`
    if it takes the output itself, or hangs on a quantile that is not yet located.
    """

    statistic: Statistic
    base: Floats
    spread: Floats
    events: Mask
    origin: Floats | None = None

    @property
    def count(self) -> int:
        """How many of them can be computed."""
        return 0 if self.statistic._tail and self.origin is None else len(self.base)

    def select(self, outputs: Selection) -> Declared:
        origin = None if self.origin is None else self.origin[outputs]
        statistic = self.statistic._select(outputs)
        return Declared(statistic, self.base[:, outputs], self.spread[:, outputs], self.events, origin)

    def argument(self, values: Floats, unit: Floats) -> Floats:
        """What the statistic's `features` takes, for `(outputs, samples)` values."""
        if self.origin is None:
            return values
        side = self.statistic._tail[0] if self.statistic._tail else 1
        return side * values / unit[:, None] - self.origin[:, None]


@dataclass(frozen=True)
class FeatureMap:
    """`centre` is `(models, outputs)` and `unit` is `(outputs,)`.

    Declared features see outputs brought to the truth's scale by `lines`, `(2, models, outputs)`: a factor and a shift.
    `truth` tells whether the last model is the truth, whose features must be finite.
    """

    declared: tuple[Declared, ...]
    centre: Floats
    unit: Floats
    lines: Floats | None = None
    truth: bool = True

    @property
    def count(self) -> int:
        """The features of one estimand."""
        return DECLARED.start + max(declared.count for declared in self.declared)

    @property
    def estimands(self) -> int:
        return len(self.declared) * len(self.unit)

    def select(self, outputs: Selection) -> FeatureMap:
        declared = tuple(own.select(outputs) for own in self.declared)
        lines = None if self.lines is None else self.lines[..., outputs]
        return FeatureMap(declared, self.centre[:, outputs], self.unit[outputs], lines, self.truth)

    def of_models(self, columns: list[int]) -> FeatureMap:
        return replace(self, centre=self.centre[columns], lines=None if self.lines is None else self.lines[:, columns])

    def at(self, quantiles: Floats) -> FeatureMap:
        """With each estimand that hangs on a quantile measured from its entry in `quantiles`."""
        located = (
            replace(declared, origin=origin) if declared.statistic._tail else declared
            for declared, origin in zip(self.declared, quantiles.reshape(len(self.declared), -1), strict=True)
        )
        return replace(self, declared=tuple(located))

    def aligned(self, column: int, values: Floats) -> Floats:
        """One model's `(outputs, samples)` values on the truth's scale."""
        if self.lines is None:
            return values
        return values * self.lines[0, column, :, None] + self.lines[1, column, :, None]

    def __call__(
        self, outputs: Sequence[Floats] | Floats, weights: Floats | None = None, *, wide: bool = False
    ) -> Floats:
        """`(estimands, features, models, samples)` from one `(outputs, samples)` array per model, times any weights.

        If `wide`, the estimands lie next to each other in memory.
        """
        shape = self.estimands, self.count, len(outputs), outputs[0].shape[-1]
        features = np.moveaxis(np.empty((*shape[1:], shape[0])), -1, 0) if wide else np.empty(shape)
        blocks = np.split(features, len(self.declared))
        first = blocks[0]
        for column, values in enumerate(outputs):
            np.subtract(values, self.centre[column, :, None], out=first[:, MEAN, column])
        if (self.unit != 1).any():
            first[:, MEAN] /= self.unit[:, None, None]
        np.square(first[:, MEAN], out=first[:, VARIANCE])
        for declared, block in zip(self.declared, blocks, strict=True):
            if block is not first:
                block[:, : DECLARED.start] = first[:, : DECLARED.start]
            block[:, DECLARED.start + declared.count :] = 0
            for column, values in enumerate(outputs) if declared.count else ():
                self._fill(block[:, DECLARED, column], declared, column, values)
        if weights is not None:
            features *= weights
        return features

    def _fill(self, features: Floats, declared: Declared, column: int, values: Floats) -> None:
        statistic = declared.statistic
        given = features_of(statistic, declared.argument(self.aligned(column, values), self.unit))
        for index, (feature, base) in enumerate(zip(given, declared.base, strict=True)):
            np.subtract(feature, base[:, None], out=features[:, index])
            if declared.events[index] or not (undefined := ~np.isfinite(feature)).any():
                continue
            strays = values[undefined & ~np.isnan(values)]
            if strays.size and self.truth and column == len(self.centre) - 1:
                raise ValueError(
                    f"feature {index} of {statistic.name} is not finite where the output is {strays[0]:.6g}; "
                    "make its features finite for every output that the model can give"
                )
            features[:, index][undefined] = 0  # any function of a cheap model is a valid control
