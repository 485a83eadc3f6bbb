"""All models together at any inputs, at no cost: what an estimator is tried on before it is run.

The models are taken in the order of their numbers of runs, the most first. Each is drawn given those before it,

    y_m(x) = Σ_k β_mk y_k(x) + h_m(x)

after Kennedy and O'Hagan (2000). The few k are chosen by cross-validation, β is fitted by least squares, and h_m is
`Level.drawn` from what that leaves of the runs. So the models keep their correlations and their differences, and are
as rough as their runs allow: a fit alone would be smoother, and flatter every net.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._util.types import Floats, Integers, Members
from ..problem.outputs import OutputLayout
from .base import Regressors, least_squares
from .blend import Trend
from .chaos import Recurrence
from .components import Sample
from .hierarchy import Surrogates
from .level import Level, ModelRuns
from .space import Space

_MOST_FITTED, _MOST_RESIDUALS = 256, 1024
_MOST_GIVEN, _RUNS_PER_GIVEN = 3, 8
_LEAST_PAIRS, _ENOUGH_PAIRS = 3, 32


@dataclass(frozen=True)
class _Conditional:
    """A model's scores of one quantity. The `(components, given)` `factors` are β, and the `rest` is h.

    Its outputs are the `(entries,)` `centre` plus its scores times the `(components, entries)` `shapes`.
    """

    given: list[int]
    factors: Floats
    rest: Level
    centre: Floats
    shapes: Floats


class JointSurrogate:
    """Of the `models` that have `samples`. `runs` has the number of each."""

    def __init__(self, space: Space, layout: OutputLayout, samples: Mapping[int, Sample], seed: int) -> None:
        self.models: Members = tuple(sorted(samples))
        self.runs = {model: len(samples[model].runs) for model in self.models}
        self._space, self._size, self._seed = space, layout.size, seed
        listed = [samples[model] for model in self.models]
        surrogates = Surrogates.of(space, layout, listed, seed)
        order = sorted(range(len(listed)), key=lambda position: -len(listed[position].runs))
        self._quantities: list[tuple[slice, dict[int, _Conditional]]] = []
        for index, part in enumerate(surrogates.components):
            conditionals = {}
            for place, position in enumerate(order):
                runs = surrogates.model_runs(index, position, order[:place])
                given = _best_given(runs)
                conditionals[position] = _Conditional(
                    [order[one] for one in given],
                    *_fit(_with(runs, given).paired(_MOST_RESIDUALS), space.recurrence),
                    *_to_outputs(listed[position], runs.values, part.entries),
                )
            self._quantities.append((part.entries, conditionals))

    def drawn(self, x: Floats) -> Callable[[Integers], Floats]:
        """For any rows of a fair sample of `(points, width)` inputs, it gives the `(models, outputs, rows)` values."""
        coordinates, by_quantity = self._space(x), []
        for index, (_, conditionals) in enumerate(self._quantities):
            scores: dict[int, Floats] = {}
            for position, one in conditionals.items():
                rng = np.random.default_rng([self._seed, index, position])  # every sampler meets the same functions
                scores[position] = one.rest.drawn(coordinates, rng)
                for other, factors in zip(one.given, one.factors.T, strict=True):
                    scores[position] += factors * scores[other]
            by_quantity.append(scores)

        def outputs(rows: Integers) -> Floats:
            values = np.empty((len(self.models), self._size, len(rows)))
            for (entries, conditionals), scores in zip(self._quantities, by_quantity, strict=True):
                for position, one in conditionals.items():
                    values[position, entries] = one.centre[:, None] + one.shapes.T @ scores[position][rows].T
            return values

        return outputs


def _with(runs: ModelRuns, given: list[int]) -> ModelRuns:
    return replace(runs, cheaper=runs.cheaper[..., given])


def _best_given(runs: ModelRuns) -> list[int]:
    """Of the other models beside the runs, those that predict them best together, by forward selection."""
    given: list[int] = []
    least = _misfit(runs, given)
    for _ in range(np.clip(len(runs.values) // _RUNS_PER_GIVEN, 1, _MOST_GIVEN)):
        misfits = {one: _misfit(runs, [*given, one]) for one in range(runs.cheaper.shape[-1]) if one not in given}
        if not misfits or min(misfits.values()) >= least:
            break
        given.append(min(misfits, key=misfits.__getitem__))
        least = misfits[given[-1]]
    return given


def _misfit(runs: ModelRuns, given: list[int]) -> float:
    """What a line in these models leaves of runs that it has not seen; infinite if they share too few points."""
    paired = _with(runs, given).paired(_MOST_FITTED)
    if given and len(paired.weights) < max(_LEAST_PAIRS + len(given), min(len(runs.weights) / 4, _ENOUGH_PAIRS)):
        return np.inf
    trend = Trend(Regressors(paired.coordinates, paired.cheaper - paired.cheaper.mean(axis=0)), paired.values)
    return float(np.square(trend.residuals).sum(axis=1).mean())


def _fit(runs: ModelRuns, recurrence: Recurrence) -> tuple[Floats, Level]:
    n, _, given = runs.cheaper.shape
    factors = (least_squares(Regressors(runs.coordinates, runs.cheaper).trend) @ runs.values.T[..., None])[:, 1:, 0]
    if given:
        rest = runs.values - np.vecdot(runs.cheaper, factors)
        rest += (rest - rest.mean(axis=0)) * (np.sqrt((n - 1) / (n - 1 - given)) - 1)  # the line flatters its runs
        runs = replace(_with(runs, []), values=rest, zero=0.0)
    return factors, Level(runs, recurrence, most_runs=_MOST_FITTED, thorough=True)


def _to_outputs(sample: Sample, scores: Floats, entries: slice) -> tuple[Floats, Floats]:
    """The centre and the shapes that give a model's outputs from its own scores."""
    rows = np.flatnonzero(sample.rows < min(len(sample.runs.whole), _MOST_FITTED))
    values, scores = sample.runs.whole[sample.rows[rows], entries], scores[rows]
    deviations = values - values[0]
    shapes = least_squares(scores - scores.mean(axis=0)) @ deviations
    return values[0] + (deviations.mean(axis=0) - scores.mean(axis=0) @ shapes), shapes
