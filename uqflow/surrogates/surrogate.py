"""The surrogate as a user meets it: a function that predicts the truth.

A chain predicts `(n, components)` scores g(x), of which an entry has the column φ of `shapes`. With each level's
`Pairs` a and b, weighted means E over its runs, and the mean square `rest` of the entry's remainder,

    prediction = centre + g(x) φ
    error² = missed/spread = (Σ_levels E ((a - b) φ)² + rest)/(the variance of the truth's a φ + rest)

For a field, `missed` and `spread` are each summed over the entries.

The interval at a point is ± k s(x), with the chain's standard error s. The factor k is Student's or, if that is larger,
the same quantile of the truth's standardized residuals, as in conformal prediction.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._util.checks import listing, refuse_unit
from .._util.types import Floats
from ..errors import warn_of
from ..inference.estimate import checked_confidence, for_user
from ..problem import Inputs
from ..problem.meshes import ladder
from ..problem.outputs import OutputLayout
from .change import values_text
from .components import Sample
from .gaussian_process import MOST_RUNS
from .hierarchy import Surrogates
from .runs import Runs
from .space import Space
from .weighted_sample import Pairs

_MOST_MODELS, _MOST_RUNS, _LEAST_RUNS, _MOST_VALUES = 3, 2048, 128, 2**25
_MOST_FAIR_RUNS = 2**15
_FEW_OUTSIDE, _FAR = 0.05, 0.5


@dataclass(frozen=True, eq=False, repr=False)
class Predictions:
    """Those of some of the flat `outputs`, which have this `shape`."""

    surrogates: Surrogates
    outputs: slice
    shape: tuple[int, ...]

    def __call__(self, x: Any) -> Any:
        points, single = self._points(x)
        return self._shaped(predicted(self.surrogates, points, self.outputs), single=single)

    def interval(self, x: Any, confidence: float = 0.95) -> tuple[Any, Any]:
        """The `(low, high)` between which a run of the truth at each point would lie, with this probability."""
        level, (points, single) = checked_confidence(confidence), self._points(x)
        low, high = np.concatenate(
            [_interval(self.surrogates, points, level, *piece) for piece in self._pieces], axis=-1
        )
        return self._shaped(low, single=single), self._shaped(high, single=single)

    def _left_out(self) -> tuple[Floats, Floats]:
        """The `(n, outputs)` values of the truth's fitted runs, and their predictions by fits without them."""
        columns = []
        for index, entries in self._pieces:
            part, level = self.surrogates.components[index], self.surrogates.chain(index).levels[-1]
            scores = level.runs.values[level.fitted_rows]
            both = np.array([scores, level.limits.clipped(scores - level.blend.residuals)])
            columns.append(part.centre[entries] + both @ part.shapes[:, entries])
        ran, predictions = np.concatenate([own[:, : min(one.shape[1] for one in columns)] for own in columns], axis=-1)
        return ran, predictions

    @property
    def _pieces(self) -> list[tuple[int, slice]]:
        return list(self.surrogates.pieces(self.outputs))

    def _points(self, x: Any) -> tuple[Floats, bool]:
        """As `(n, width)`, and whether it was a single one. It warns of any that lie outside the runs."""
        space, runs = self.surrogates.space, self.surrogates.runs[-1].x
        refuse_unit("an input", x := space.inputs._layout.named(x))
        by_name = hasattr(x, "keys")
        single = all(np.ndim(x[name]) == 0 for name in list(x.keys())[:1]) if by_name else np.ndim(x) == 1
        if not by_name and single and space.inputs._width == 1 and len(x) != 1:
            x, single = np.reshape(x, (-1, 1)), False
        points = space.inputs._encoded((x[None] if type(x) is np.ndarray else [x]) if single else x)
        if not np.isfinite(points).all():
            raise ValueError("the inputs of a surrogate must be finite numbers; some are NaN or infinite")
        recoded = space.recoded(points)
        outside = space.outside(runs, recoded).T
        ways = {
            f"'{name}' lies outside the truth's runs ({values_text(values)})": distances
            for name, values, distances in zip(space.inputs._columns, runs.T, outside, strict=False)
            if distances.any()
        } | {
            f"{listing(names)} depend on each other in the truth's runs, and leave that pattern": distances
            for names, distances in space.across(runs, recoded)
        }
        warn_of(
            f"{what} at {np.count_nonzero(distances):,} of {len(points):,} points, where the surrogate extrapolates "
            "and may be far off; run a study whose inputs reach there"
            for what, distances in ways.items()
            if np.mean(distances > 0) > _FEW_OUTSIDE or (distances > _FAR).any()  # any sample has a few just outside
        )
        return points, single

    def _shaped(self, values: Floats, *, single: bool) -> Any:
        values = values.reshape(len(values), *self.shape)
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


def _interval(surrogates: Surrogates, x: Floats, confidence: float, index: int, entries: slice) -> Floats:
    """`(2, n, entries)`."""
    part, chain, space = surrogates.components[index], surrogates.chain(index), surrogates.space
    coordinates, level = space(x), chain.levels[-1]
    reaches = [space.reach(one.runs.coordinates, range(space.width)) for one in chain.levels]
    variances = np.square(chain.stderr(coordinates, reaches))
    sizes, n = np.abs(level.standardized_residuals), len(level.fitted_rows)
    observed = np.quantile(sizes, min(confidence * (n + 1) / n, 1), axis=0)
    factors = np.maximum(special.stdtrit(max(n // 2, 1), (1 + confidence) / 2), observed)
    unit = np.abs(part.shapes[:, entries]).max(axis=0) + 1e-300
    rest = np.quantile(np.abs(part.remainder[:, entries]), confidence, axis=0) / unit
    halves = unit * np.sqrt(variances * np.square(factors) @ np.square(part.shapes[:, entries] / unit) + rest**2)
    halves[np.isinf(space.outside(surrogates.runs[-1].x, space.recoded(x))).any(axis=1)] = np.inf
    values = part.centre[entries] + chain.truth(coordinates) @ part.shapes[:, entries]
    return np.array([part.made_possible((values + side * halves).T, entries).T for side in (-1, 1)])


def latent(surrogates: Surrogates, x: Floats) -> tuple[Floats, Floats]:
    """The same before any floor or cap cuts them off, and their standard errors."""
    coordinates, values, errors = surrogates.space(x), [], []
    for part, chain in zip(surrogates.components, surrogates.chains, strict=True):
        (scores, stderr), unit = chain.latent(coordinates), np.abs(part.shapes).max(axis=0) + 1e-300
        values.append(part.centre + scores @ part.shapes)
        errors.append(unit * np.sqrt(np.square(stderr) @ np.square(part.shapes / unit)))
    return np.hstack(values), np.hstack(errors)


def surrogates_of(
    runs: Mapping[str, tuple[Floats, Floats]],
    inputs: Inputs,
    layout: OutputLayout,
    *,
    fair: bool = False,
    sizes: Mapping[str, float] | None = None,
) -> Surrogates:
    """From the `(n, width)` inputs and `(outputs, n)` values of each model of any run, the truth last.

    Unless they are a `fair` sample of the inputs, nothing is inferred from their plain averages. With the `sizes`
    of meshes, they also tell the error of the finest.
    """
    counts, sizes = {name: len(x) for name, (x, _) in runs.items() if len(x)}, sizes or {}
    *cheap, truth = counts
    useful = [name for name in cheap if counts[name] > counts[truth] and (fair or counts[truth] < MOST_RUNS)]
    names = [*sorted(useful, key=lambda name: -counts[name])[1 - _MOST_MODELS :], truth]
    if len(meshes := ladder([sizes.get(name, 0) for name in counts])) > 1:
        names = [list(counts)[at] for at in meshes]
    samples = []
    for x, y in map(runs.__getitem__, names):
        count = min(len(x), _MOST_FAIR_RUNS if fair else _MOST_RUNS, max(_MOST_VALUES // len(y), _LEAST_RUNS))
        own = Runs(np.array(x[:count], dtype=float), y.T[:count])
        samples.append(Sample(own, np.arange(count), np.full(count, 1 / count), share=float(fair)))
    return Surrogates.of(Space(inputs), layout, samples, 0, [sizes.get(name, 0) for name in names])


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
