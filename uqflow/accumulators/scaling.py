"""How a campaign's outputs become features. Each model's first samples settle that."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.types import Floats, Members
from ..problem import Model
from ..statistics import Mean, Probability, Quantile, Statistic
from ..statistics.events import Event
from .blocks import BlockReducer

# Outputs further from 1 than this are rescaled, or their fourth powers would leave the range of a float.
_SAFE_EXPONENT = 60
_LEAST_TO_ALIGN = 8
# Squares measured from zero would lose digits of the variance of an output this many standard deviations from it.
_FAR_FROM_ZERO = 1e3

FirstOutputs = tuple[Members, Floats, Floats | None]
"""A group's first `(models, outputs, samples)` values, none of them NaN, and their weights if they have any."""


class OutputScaling:
    """Outputs are measured from their model's entry in `centres`, in multiples of `unit`.

    If `aligns`, a cheap model that is mostly a shifted or scaled truth meets an event's threshold on the truth's scale.
    """

    def __init__(self, statistic: Statistic, *, aligns: bool) -> None:
        self.statistic, self.aligns = statistic, aligns
        self.from_mean = False
        """Whether to measure weighted outputs from their mean in any case."""
        self.centres: dict[int, Floats] = {}
        self.unit = np.ones(0)
        self.base = np.zeros(0)
        self._lines: dict[int, tuple[Floats, Floats]] = {}

    def initialize(self, first_outputs: Sequence[FirstOutputs], pool: Sequence[Model]) -> None:
        outputs = first_outputs[0][1].shape[1]
        self.statistic.check_outputs(outputs)
        if not self.unit.size:
            self.base = np.zeros(outputs)
            for members, values, _ in sorted(first_outputs, key=lambda first: -first[0][-1]) if self.aligns else ():
                self._align(members, values)
        sizes: dict[int, Floats] = {}
        for members, values, _ in first_outputs:
            # The centre is an actual output, so that a constant model's features are exactly zero.
            for model, median in zip(members, np.sort(values, axis=-1)[..., values.shape[-1] // 2], strict=True):
                self.centres.setdefault(model, median)
            sizes |= zip(members, np.abs(values).max(axis=-1), strict=True)
        self._take_unit(sizes, pool)
        for members, values, weights in first_outputs:
            if weights is not None and weights.any():
                self._suit_weights(members[0], values[0], weights / weights.max(), weights.max())

    def reduction(self, members: Members) -> BlockReducer:
        statistic, centre = self.statistic, np.array([self.centres[model] for model in members])
        event = (
            self.event(members, statistic.sign * statistic.thresholds) if isinstance(statistic, Probability) else None
        )
        return BlockReducer(centre, self.unit, event, keeps_all=isinstance(statistic, Quantile))

    def event(self, members: Members, threshold: Floats) -> Event:
        """The statistic's event, at a threshold on the outputs times the statistic's sign."""
        assert isinstance(self.statistic, Probability | Quantile)
        scale, shift = self.statistic.sign * np.array([self._line(model) for model in members]).transpose(1, 0, 2)
        return Event(scale, shift, threshold + np.zeros_like(self.base), self.base)

    def _line(self, model: int) -> tuple[Floats, Floats]:
        return self._lines.get(model, (np.ones_like(self.base), np.zeros_like(self.base)))

    def _align(self, members: Members, values: Floats) -> None:
        """Match each model's mean and spread to the finest's, where that clearly brings their outputs closer."""
        if not isinstance(self.statistic, Probability | Quantile) or values.shape[-1] < _LEAST_TO_ALIGN:
            return
        scale, shift = self._line(members[-1])
        finest = values[-1] * scale[:, None] + shift[:, None]
        size = np.maximum(np.abs(finest).max(axis=1, keepdims=True), 1e-300)
        target = (finest - finest.mean(axis=1, keepdims=True)) / size
        for model, own in zip(members[:-1], values, strict=False):
            with np.errstate(all="ignore"):
                centred = (own - own.mean(axis=1, keepdims=True)) / size
                factor = np.copysign(target.std(axis=1) / centred.std(axis=1), (target * centred).sum(axis=1))
                misfit = np.linalg.norm(target - factor[:, None] * centred, axis=1)
                closer = 2 * misfit < np.linalg.norm((finest - own) / size, axis=1)
                # A threshold may sit on a value that recurs, such as a payoff's zero, and must then stay there.
                closer &= (np.diff(np.sort(own), axis=1) != 0).all(axis=1)
                offset = finest.mean(axis=1) - factor * own.mean(axis=1)
            self._lines.setdefault(model, (np.where(closer, factor, 1), np.where(closer, offset, 0)))

    def _take_unit(self, sizes: dict[int, Floats], pool: Sequence[Model]) -> None:
        finest = np.zeros_like(self.base)
        for model in sorted(sizes):
            finest = np.where(sizes[model] > 0, sizes[model], finest)
        if not self.unit.size:
            exponents = np.frexp(finest)[1]
            self.unit = 2.0 ** np.where(np.abs(exponents) > _SAFE_EXPONENT, exponents - 1, 0)
        for model, size in sizes.items():
            if (np.frexp(size)[1] - np.frexp(self.unit)[1] > 3 * _SAFE_EXPONENT)[size > 0].any():
                raise ValueError(
                    f"the outputs of model '{pool[model].name}' are over 1e50 times the size of the others'; "
                    "bring the models to one unit"
                )

    def _suit_weights(self, model: int, values: Floats, weights: Floats, largest: float) -> None:
        """c + mean(w (y - c)) is unbiased for any c, but its variance is not the same.

        Zero suits a proposal made for the output, and is kept unless a typical value is clearly better.
        """
        unit, median, shares = self.unit[:, None], self.centres[model], weights / weights.sum()
        mean = median + (values - median[:, None]) @ shares
        centred, offset = (values - mean[:, None]) / unit, mean[:, None] / unit
        variance = np.square(centred) @ shares
        statistic = Mean() if isinstance(self.statistic, Probability | Quantile) else self.statistic
        of_mean, of_variance = statistic.gradient(np.column_stack([offset[:, 0], variance])).T[..., None]
        terms = of_mean * centred + of_variance * np.square(centred)
        shifted = terms + of_mean * offset - of_variance * np.square(offset)
        better = 2 * np.var(weights * terms, axis=1) < np.var(weights * shifted, axis=1)
        far = np.square(offset[:, 0]) > _FAR_FROM_ZERO**2 * variance
        self.centres[model] = np.where(better | far | self.from_mean, mean, 0)
        if isinstance(self.statistic, Probability):
            inside = self.statistic.sign * (values - self.statistic.thresholds[:, None]) > 0
            outside_is_rare = largest * (~inside * weights).mean(axis=1) < 0.5
            lighter = ~inside @ weights**2 < inside @ weights**2
            self.base = 1.0 * (outside_is_rare & lighter & ((~inside).sum(axis=1) >= 2))
