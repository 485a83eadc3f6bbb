"""The surrogate as a user meets it: a function that predicts the truth.

A chain predicts `(n, components)` scores g(x), of which an entry has the column φ of `shapes`. With each level's
`Pairs` a and b, weighted means E over its runs, and the mean square `rest` of the entry's remainder,

    prediction = centre + g(x) φ
    error² = missed/spread = (Σ_levels E ((a - b) φ)² + rest)/(the variance of the truth's a φ + rest)

For a field, `missed` and `spread` are each summed over the entries.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._util.types import Floats
from ..inference.estimate import for_user
from ..problem import Inputs
from ..problem.outputs import OutputLayout
from .components import Sample
from .gaussian_process import MOST_RUNS
from .hierarchy import Space, Surrogates
from .runs import Runs
from .weighted_sample import Pairs

_MOST_MODELS, _MOST_RUNS, _LEAST_RUNS, _MOST_VALUES = 3, 2048, 128, 2**25


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """Predicts the truth from its runs and those of the cheaper models, at no cost.

    Call it on `(n, d)` inputs, on one point, or on a dict or DataFrame of inputs by name. It gives a value for each
    point, or an array for each point if there are several outputs.
    """

    surrogates: Surrogates
    outputs: slice
    shape: tuple[int, ...]

    def __call__(self, x: Any) -> Any:
        inputs = self.surrogates.space.inputs
        by_name = hasattr(x, "keys")
        single = all(np.ndim(x[name]) == 0 for name in list(x.keys())[:1]) if by_name else np.ndim(x) == 1
        if not by_name and single and inputs._width == 1 and len(x) != 1:
            x, single = np.reshape(x, (-1, 1)), False
        points = inputs._encoded([x] if single else x)
        if not np.isfinite(points).all():
            raise ValueError("the inputs of a surrogate must be finite numbers; some are NaN or infinite")
        values = predicted(self.surrogates, points, self.outputs).reshape(len(points), *self.shape)
        return values if not single else values[0] if self.shape else float(values[0])

    @cached_property
    def error(self) -> Any:
        """The root mean square error at new inputs, by cross-validation, over the output's standard deviation.

        It is one number for a number or for a field, and else one for each output.
        """
        errors = []
        for index, entries in self.surrogates.pieces(self.outputs):
            part = self.surrogates.components[index]
            missed, spread = _unexplained(self.surrogates, index, entries)
            one_field = part.alike or self.outputs.stop - self.outputs.start == 1
            missed, spread = (own.sum(keepdims=True) if one_field else own for own in (missed, spread))
            errors.append(np.sqrt(np.divide(missed, spread, out=np.zeros_like(missed), where=spread > 0)))
        return for_user(np.concatenate(errors))

    def __repr__(self) -> str:
        runs = len(self.surrogates.runs[-1].x)
        return f"Surrogate(of {runs:,} runs of the truth, with an error of {np.max(self.error):.2g} of the spread)"


def predicted(surrogates: Surrogates, x: Floats, outputs: slice = slice(None)) -> Floats:
    """`(n, outputs)` at `(n, width)` inputs."""
    coordinates, columns = surrogates.space(x), []
    for index, entries in surrogates.pieces(outputs):
        part = surrogates.components[index]
        values = part.centre[entries] + surrogates.chain(index).truth(coordinates) @ part.shapes[:, entries]
        columns.append(part.made_possible(values.T, entries).T)
    return np.hstack(columns)


def latent(surrogates: Surrogates, x: Floats) -> tuple[Floats, Floats]:
    """The same before any floor or cap cuts them off, and their standard errors."""
    coordinates, values, errors = surrogates.space(x), [], []
    for part, chain in zip(surrogates.components, surrogates.chains, strict=True):
        (scores, stderr), unit = chain.latent(coordinates), np.abs(part.shapes).max(axis=0) + 1e-300
        values.append(part.centre + scores @ part.shapes)
        errors.append(unit * np.sqrt(np.square(stderr) @ np.square(part.shapes / unit)))
    return np.hstack(values), np.hstack(errors)


def surrogates_of(runs: Mapping[str, tuple[Floats, Floats]], inputs: Inputs, layout: OutputLayout) -> Surrogates:
    """From the `(n, width)` inputs and `(outputs, n)` values of each model of any run, the truth last.

    They need not follow the inputs' distribution, so nothing is inferred from their plain averages.
    """
    *cheap, truth = (own for own in runs.values() if len(own[0]))
    useful = sorted(
        (own for own in cheap if len(own[0]) > len(truth[0]) and len(truth[0]) < MOST_RUNS),
        key=lambda own: -len(own[0]),
    )
    samples = []
    for x, y in [*useful[1 - _MOST_MODELS :], truth]:
        count = min(len(x), _MOST_RUNS, max(_MOST_VALUES // len(y), _LEAST_RUNS))
        own = Runs(np.array(x[:count], dtype=float), y.T[:count])
        samples.append(Sample(own, np.arange(count), np.full(count, 1 / count), share=0.0))
    return Surrogates.of(Space(inputs), layout, samples, seed=0)


def _unexplained(surrogates: Surrogates, index: int, entries: slice) -> tuple[Floats, Floats]:
    """Each entry's mean squared error, through all levels of the chain, and its variance; in one common unit."""
    part, chain = surrogates.components[index], surrogates.chain(index)
    unit = np.abs(part.shapes[:, entries]).max(axis=None if part.alike else 0) + 1e-300
    shapes, rest = part.shapes[:, entries] / unit, np.square(part.remainder[:, entries] / unit).mean(axis=0)

    def mean_square(scores: Floats, weights: Floats) -> Floats:
        return ((scores.T * weights @ scores @ shapes) * shapes).sum(axis=0)

    pairs = [Pairs.of(chain, level) for level in chain.levels]
    missed = sum(mean_square(own.from_runs - own.from_fits, own.level.runs.weights) for own in pairs) + rest
    scores, weights = pairs[-1].from_runs, chain.levels[-1].runs.weights
    return missed, mean_square(scores - weights @ scores, weights) + rest
