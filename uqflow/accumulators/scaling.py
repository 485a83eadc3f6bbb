"""How a record's outputs become features. Each model's first samples settle that.

For each output, with y a model's `(samples,)` values and t the finest model's on the truth's scale,

    centre = median(y)
    unit   = 1, or a power of two near max |t| if that is far from 1
    lines  = (a, b)         a = sign(cov(t, y)) sd(t)/sd(y),   b = mean(t) - a mean(y)
    base   = median(f(t)) for a declared feature f, and 0 for an event or a feature that hangs on a quantile

A line is used only if 2 |t - a y - b| < |t - y| and no value of y recurs. With weights w, c + mean(w (f - c)) is
unbiased for any c, but its variance is not the same. There a centre or a base is 0, or the weighted mean if that more
than halves the variance; the base of a likely event is 1.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Integers, Mask, Members
from ..statistics import Mean, Statistic
from ..statistics.base import features_of, gradient_of
from .blocks import BlockReducer, Outputs
from .features import Declared, FeatureMap
from .representatives import MOST_FOLLOWED_IN_FULL, FieldSelection, selection_of

# Outputs further from 1 than this are rescaled, or their fourth powers would leave the range of a float.
_SAFE_EXPONENT = 60
_LEAST_TO_ALIGN = 8
# Squares measured from zero would lose digits of the variance of an output this many standard deviations from it.
_FAR_FROM_ZERO = 1e3
_MOST_SAMPLES_SEEN, _MOST_VALUES_SEEN, _MOST_STATISTICS_SEEN = 32, 2**23, 4


@dataclass(frozen=True)
class FirstOutputs:
    """A group's first `(models, outputs, samples)` values, none of them NaN, and their weights if they have any."""

    members: Members
    values: Floats
    weights: Floats | None = None

    @classmethod
    def of(cls, members: Members, arrived: Sequence[Outputs]) -> FirstOutputs:
        values = arrived[0].values if len(arrived) == 1 else np.concatenate([one.values for one in arrived], axis=-1)
        valid = np.concatenate([one.valid for one in arrived])
        weights = [one.weights for one in arrived if one.weights is not None]
        kept = slice(None) if valid.all() else valid
        return cls(members, values[..., kept], np.concatenate(weights)[kept] if weights else None)


class OutputScaling:
    """Outputs are measured from their model's entry in `centres`, in multiples of `unit`.

    The `statistics` have one part each, and `starts` has the first output of each quantity. If `aligns`, a cheap model
    that is mostly a shifted or scaled truth is brought to the truth's scale for the features that they declare.
    Where several models have a weight in the truth, all have `one_centre`.

    With weighted samples, outputs are measured from their mean in any case if `from_mean`, and the events of the
    outputs that are `likely` are known to happen more often than not.
    """

    def __init__(
        self,
        statistics: Sequence[Statistic],
        starts: Integers,
        first: Sequence[FirstOutputs],
        names: Sequence[str],
        *,
        aligns: bool,
        one_centre: bool = False,
        from_mean: bool = False,
        likely: Mask | bool = False,
    ) -> None:
        self.statistics, self._one_centre = tuple(statistics), one_centre
        self.centres: dict[int, Floats] = {}
        self._lines: dict[int, Floats] = {}
        self._outputs = first[0].values.shape[1]
        finest_first = sorted(first, key=lambda group: -group.members[-1])
        for group in finest_first if aligns and not all(one._central_moments for one in statistics) else ():
            self._align(group)
        self.unit = _unit_for(_sizes(first))
        self.add_models(first, names)
        finest = finest_first[0]
        typical = self.centres[finest.members[-1]]
        if finest.weights is not None and finest.weights.any():
            typical = self._centre_weighted(finest, from_mean=from_mean)
        self.declared = tuple(self._declare(statistic, finest, typical, likely) for statistic in statistics)
        if np.diff(starts, append=self._outputs).max() > MOST_FOLLOWED_IN_FULL:
            self.selection = selection_of(list(self._variation(first)), starts)
        else:
            self.selection = FieldSelection.of_all(self._outputs, starts)

    def add_models(self, first: Sequence[FirstOutputs], names: Sequence[str]) -> None:
        for group in first:
            # The centre is an actual output, so that a constant model's features are exactly zero.
            for model, values in zip(group.members, group.values, strict=True):
                if model not in self.centres:
                    self.centres[model] = (
                        next(iter(self.centres.values())) if self._one_centre and self.centres else _median(values)
                    )
        for model, size in _sizes(first).items():
            if (np.frexp(size)[1] - np.frexp(self.unit)[1] > 3 * _SAFE_EXPONENT)[size > 0].any():
                raise ValueError(
                    f"the outputs of model '{names[model]}' are over 1e50 times the size of the others'; "
                    "bring the models to one unit"
                )

    def reducer(self, members: Members) -> BlockReducer:
        centre = np.array([self.centres[model] for model in members])
        lines = np.stack([self._line(model) for model in members], axis=1) if self._lines.keys() & members else None
        features = FeatureMap(self.declared, centre, self.unit, lines, truth=members[-1] == max(self.centres))
        return BlockReducer(features, None if self.selection.complete else self.selection.representatives)

    def _line(self, model: int) -> Floats:
        return self._lines.get(model, np.broadcast_to([[1.0], [0.0]], (2, self._outputs)))

    def _align(self, group: FirstOutputs) -> None:
        """Match each model's mean and spread to the finest's, where that clearly brings their outputs closer."""
        if group.values.shape[-1] < _LEAST_TO_ALIGN:
            return
        scale, shift = self._line(group.members[-1])
        finest = group.values[-1] * scale[:, None] + shift[:, None]
        size = np.maximum(np.abs(finest).max(axis=1, keepdims=True), 1e-300)
        target = (finest - finest.mean(axis=1, keepdims=True)) / size
        for model, own in zip(group.members[:-1], group.values, strict=False):
            with np.errstate(all="ignore"):
                centred = (own - own.mean(axis=1, keepdims=True)) / size
                factor = np.copysign(target.std(axis=1) / centred.std(axis=1), (target * centred).sum(axis=1))
                misfit = np.linalg.norm(target - factor[:, None] * centred, axis=1)
                closer = 2 * misfit < np.linalg.norm((finest - own) / size, axis=1)
                # A threshold may sit on a value that recurs, such as a payoff's zero, and must then stay there.
                closer &= (np.diff(np.sort(own), axis=1) != 0).all(axis=1)
                offset = finest.mean(axis=1) - factor * own.mean(axis=1)
            self._lines.setdefault(model, np.array([np.where(closer, factor, 1), np.where(closer, offset, 0)]))

    def _centre_weighted(self, group: FirstOutputs, *, from_mean: bool) -> Floats:
        """Choose the centre of weighted samples, and return their mean."""
        assert group.weights is not None
        (model,), (values,), weights = group.members, group.values, group.weights / group.weights.max()
        unit, median, shares = self.unit[:, None], self.centres[model], weights / weights.sum()
        mean = median + (values - median[:, None]) @ shares
        centred, offset = (values - mean[:, None]) / unit, mean[:, None] / unit
        variance = np.square(centred) @ shares
        statistic = self.statistics[0] if self.statistics[0]._central_moments == 2 else Mean()
        means = [offset[:, 0], variance][: statistic._central_moments]
        of_mean, of_variance = np.pad(gradient_of(statistic, means, means), [(0, 0), (0, 1)]).T[:2, :, None]
        terms = of_mean * centred + of_variance * np.square(centred)
        from_zero = terms + of_mean * offset - of_variance * np.square(offset)
        far = np.square(offset[:, 0]) > _FAR_FROM_ZERO**2 * variance
        self.centres[model] = np.where(_clearly_better(terms, from_zero, weights) | far | from_mean, mean, 0)
        return mean

    def _declare(self, statistic: Statistic, finest: FirstOutputs, typical: Floats, likely: Mask | bool) -> Declared:
        none = np.zeros((0, self._outputs))
        declared = Declared(statistic, none, none, np.zeros(0, dtype=bool))
        if statistic._central_moments:
            return declared
        measured = declared if statistic._argument == "output" else replace(declared, origin=typical / self.unit)
        given = features_of(statistic, measured.argument(finest.values[-1], self.unit))
        events = np.array([feature.dtype == bool for feature in given])
        features = np.nan_to_num(np.array(given, dtype=float), posinf=0, neginf=0)
        if statistic._tail:
            return Declared(statistic, np.zeros(features.shape[:2]), features.std(axis=-1), events)
        bases = [
            _base_of_event(feature > 0, finest.weights, likely) if event else _base_of(feature, finest.weights)
            for feature, event in zip(features, events, strict=True)
        ]
        return Declared(statistic, np.array(bases), features.std(axis=-1), events, measured.origin)

    def _variation(self, first: Sequence[FirstOutputs]) -> Iterator[Floats]:
        """What a plan depends on: each group's finest outputs, their features, and the models' differences."""
        models = sum(len(group.members) for group in first)
        samples = int(np.clip(_MOST_VALUES_SEEN // (models * self._outputs), 4, _MOST_SAMPLES_SEEN))
        declaring = [declared for declared in self.declared if declared.count]
        for group in first:
            values = group.values[..., :samples]
            yield values[-1]
            yield from np.diff(values, axis=0)
            for declared in declaring[:: len(declaring) // _MOST_STATISTICS_SEEN + 1]:
                feature = features_of(declared.statistic, declared.argument(values[-1], self.unit))[-1]
                yield np.nan_to_num(feature.astype(float), posinf=0, neginf=0)


def _median(values: Floats) -> Floats:
    middle = values.shape[-1] // 2
    return np.sort(values, axis=-1)[:, middle].copy()


def _sizes(first: Sequence[FirstOutputs]) -> dict[int, Floats]:
    return {
        model: np.maximum(values.max(axis=-1), -values.min(axis=-1))
        for group in first
        for model, values in zip(group.members, group.values, strict=True)
    }


def _unit_for(sizes: dict[int, Floats]) -> Floats:
    finest = np.zeros(1)
    for model in sorted(sizes):
        finest = np.where(sizes[model] > 0, sizes[model], finest)
    exponents = np.frexp(finest)[1]
    return 2.0 ** np.where(np.abs(exponents) > _SAFE_EXPONENT, exponents - 1, 0)


def _clearly_better(centred: Floats, from_zero: Floats, weights: Floats) -> Mask:
    """Zero suits a proposal made for the feature, and is kept unless the mean is clearly better."""
    return 2 * np.var(weights * centred, axis=1) < np.var(weights * from_zero, axis=1)


def _base_of(feature: Floats, weights: Floats | None) -> Floats:
    median = _median(feature)
    if weights is None or not weights.any():
        return median
    mean = median + (feature - median[:, None]) @ weights / weights.sum()
    return np.where(_clearly_better(feature - mean[:, None], feature, weights / weights.max()), mean, 0)


def _base_of_event(inside: Mask, weights: Floats | None, likely: Mask | bool) -> Floats:
    """Weighted samples should weigh an event's rare side. With a base of one, that is its outside."""
    if weights is None or not weights.any():
        return np.zeros(len(inside))
    squares = np.square(weights / weights.max())
    rare_outside = ((~inside * weights).mean(axis=1) < 0.5) & (~inside @ squares < inside @ squares)
    # Samples that hardly ever leave the event show it to be likely only if their weights account for all the inputs.
    weight, error = (inside * weights).mean(axis=1), weights.std() / np.sqrt(len(weights))
    supported = ((~inside).sum(axis=1) >= 2) | (weight > max(1 - 3 * error, 0.5) - 1e-12)
    return 1.0 * (rare_outside & supported | likely)
