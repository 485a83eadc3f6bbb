"""Any statistic of the truth from its surrogates, with an error bar, and a warning where the runs do not reach.

A statistic is that of a `WeightedSample`, with support points y_j and weights w_j, and its standard error e is that of
the replicates. With the truth's sample in B blocks, and a `(thresholds, outputs)` distribution function F,

    F(t) = Σ_j w_j 1[y_j ≤ t], clipped to [0, 1] and sorted
    stderr of a probability = √(e² + ω²)          ω is the weight of `_one_run`, which moves a quantile likewise
    degrees of freedom = 3 (Σ T_b²)²/Σ T_b⁴, at most B - 1

where T_b is block b's sum of weighted residuals. As in Satterthwaite (1946), an error bar that rests on one or two
large residuals has few degrees of freedom. Where runs went towards an event, its error also has the share
`EVENT_MARGIN` of its `sensitivity` to the surrogate's own standard error.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import schema, tuning
from .._util.json import saved_as
from .._util.types import Floats, Mask
from ..errors import warn_of
from ..inference.estimate import Estimate, difference_of, with_mesh
from ..inference.extrapolation import MeshError, extrapolate
from ..statistics import Quantile, Statistic, Variance, of_sample
from .hierarchy import MOST_OUTPUTS_FOCUSED, Surrogates
from .questions import Question, SurrogateEntries, between_outputs, joined, stderr_of
from .replication import block_width, mean_square_deviation
from .space import MOST_INPUTS
from .weighted_sample import Resolution, WeightedSample

# A quantile has an error bar only if this many points of the quadrature lie beyond it.
_LEAST_POINTS_BEYOND = 4
_ROUNDING = 1e-8
_NEVER_SHARED = 1e-3  # of two fits' errors, since their equations are close to singular
# For a mean that is known to this share of the spread.
_FINE_POINTS, _FINEST_POINTS, _CLOSE = 2**16, 2**18, 1e-3


@saved_as(schema.SurrogateDistributionForm, emulator="surrogates")
@dataclass(frozen=True, eq=False)
class SurrogateDistribution:
    surrogates: Surrogates

    @classmethod
    def fixed(cls, surrogates: Surrogates) -> Self:
        """It answers every question from their quadrature, and never refines that."""
        distribution = cls(surrogates)
        vars(distribution)["_finer"] = distribution
        return distribution

    def estimate(self, statistic: Statistic, outputs: slice) -> Estimate:
        estimate, warnings = self.assess(statistic, outputs)
        warn_of(warnings)
        return estimate

    def assess(self, statistic: Statistic, outputs: slice) -> tuple[Estimate, list[str]]:
        """The estimate, and what to warn of."""
        of_event = statistic._of_event and self.surrogates.is_focused
        pieces, question = self._source(statistic)._pieces(outputs, of_event=of_event), _question(statistic, outputs)
        if statistic._between_outputs:
            value, stderr = between_outputs(statistic, pieces)
        elif statistic._central_moments:
            value, stderr = joined([piece.moments(statistic) for piece in pieces])
        else:
            value, stderr = joined([piece.answer(question) for piece in pieces])
        warnings = [*self.surrogates.unreached, *_undefined(statistic, value, pieces)]
        if of_event and not self.surrogates.over:
            sensitivity = np.concatenate([piece.sensitivity(question) for piece in pieces], axis=-1)
            stderr = np.hypot(stderr, tuning.EVENT_MARGIN * sensitivity)
        if statistic._of_event:
            if statistic._limits:
                stderr = np.hypot(stderr, _by_entry(pieces, self._one_run))
            else:
                if isinstance(statistic, Quantile):
                    moves = [_moved_quantile(statistic, piece, self._one_run(piece.sample)) for piece in pieces]
                    stderr = np.hypot(stderr, np.concatenate(moves, axis=-1).reshape(stderr.shape))
                finest = _light(pieces[0].sample.chain.quadrature.weights)
                stderr = np.where(_tails(statistic, value) < _LEAST_POINTS_BEYOND * finest, np.inf, stderr)
            warnings += self._beyond_the_runs(statistic, _unseen(statistic, value, pieces, question), _varying(pieces))
        if self.surrogates.over and statistic._degree == 1:  # an exact fit is still only solved to so many digits
            sizes = [np.abs(piece.components.shapes[:, piece.entries]).max(axis=0) for piece in pieces]
            stderr = np.hypot(stderr, _ROUNDING * np.concatenate(sizes))
        estimate = self._estimate(value, stderr, pieces, statistic._limits)
        return with_mesh(estimate, self._mesh_error(statistic, outputs) if self.surrogates.meshes else None), warnings

    def _mesh_error(self, statistic: Statistic, outputs: slice) -> MeshError:
        """A replicate moves the surrogates of all meshes alike, so most of their error cancels in the steps."""
        if statistic._between_outputs:
            return self._mesh_error(Variance(), outputs).of_covariance()
        replicated = [side._replicated(statistic, outputs) for side in self._meshes]
        steps = np.diff([own[: min(map(len, replicated))] for own in replicated], axis=0)
        errors = np.reshape([stderr_of(step) for step in steps], steps[:, 0].shape)
        if statistic._limits:  # so small a probability may lie between two meshes' events
            errors = np.hypot(errors, _light(self.surrogates.chain(0).quadrature.weights))
        return extrapolate([mesh.size for mesh in self.surrogates.meshes], steps[:, 0], errors, replicated[-1][0])

    def difference(self, statistic: Statistic, outputs: slice, other: Self, others: slice) -> Estimate:
        """Less that of the `other` distribution's `others`, which has the same runs. Replicates move both alike."""
        points = max(side._source(statistic).surrogates.fine_points for side in (self, other))
        estimates, replicated = [], []
        for side, own in (self, outputs), (other, others):
            alike = SurrogateDistribution.fixed(side.surrogates.refined(points))
            estimates.append(alike.estimate(statistic, own))
            replicated.append(alike._replicated(statistic, own))
        (first, second), stderr = estimates, stderr_of(np.subtract(*replicated))
        if statistic._limits:  # so small a probability may lie between the two events
            stderr = np.hypot(stderr, _light(alike.surrogates.chain(0).quadrature.weights))
        stderr = np.hypot(stderr, _NEVER_SHARED * np.fmin(first.stderr, second.stderr))
        stderr = np.where(np.isfinite(first.stderr + second.stderr), stderr, np.inf)
        return difference_of(first, second, stderr, np.minimum(first.freedom, second.freedom))

    def support(self, statistic: Statistic) -> tuple[Floats, Floats]:
        """The `(1, support)` values and their weights from which it takes that statistic of the first output."""
        (piece,) = self._source(statistic)._pieces(
            slice(1), of_event=statistic._of_event and self.surrogates.is_focused
        )
        scores, weights = piece.sample.support(0, Resolution())
        return piece.components.values(scores, piece.entries), weights

    def _replicated(self, statistic: Statistic, outputs: slice) -> Floats:
        pieces = self._pieces(outputs, of_event=statistic._of_event and self.surrogates.is_focused)
        if statistic._central_moments:
            return np.hstack([chunk for piece in pieces for chunk in piece.replicated_moments(statistic)])
        parts = [piece.replicated(_question(statistic, outputs)) for piece in pieces]
        return np.concatenate([part[: min(map(len, parts))] for part in parts], axis=-1)

    def _source(self, statistic: Statistic) -> SurrogateDistribution:
        return self._common if statistic._between_outputs else self if statistic._central_moments else self._finer

    def _estimate(self, value: Floats, stderr: Floats, pieces: Sequence[SurrogateEntries], limits: Any) -> Estimate:
        unknown = any(self.surrogates.unreached.values())
        return Estimate(value, stderr + (np.inf if unknown else 0), _by_entry(pieces, _freedom), None, limits=limits)

    def cdf(self, thresholds: Floats, outputs: slice) -> Estimate:
        pieces, order = self._finer._pieces(outputs, of_event=self.surrogates.is_focused), np.argsort(thresholds)

        def question(values: Floats, weights: Floats, _: slice) -> Floats:
            bins = np.searchsorted(thresholds[order], values) + (len(order) + 1) * np.arange(len(values))[:, None]
            counts = np.bincount(bins.ravel(), np.tile(weights, len(values)), len(values) * (len(order) + 1))
            # Weights of either sign can make it fall. Sorting it never adds to its error.
            rising = np.sort(counts.reshape(len(values), -1)[:, :-1].cumsum(axis=1).clip(0, 1), axis=1)
            return rising.T[np.argsort(order)]

        value, stderr = joined([piece.answer(question) for piece in pieces])
        stderr = np.hypot(stderr, _by_entry(pieces, self._one_run))
        warn_of(self.surrogates.unreached)
        return self._estimate(value, stderr, pieces, (0.0, 1.0))

    def __getstate__(self) -> dict[str, Surrogates]:
        return {"surrogates": self.surrogates}

    @cached_property
    def _samples(self) -> dict[tuple[int, bool], WeightedSample]:
        return {}

    @property
    def finer_points(self) -> int:
        """The size of a finer quadrature, if some number's surrogate is close enough to be worth one; else zero."""
        surrogates = self.surrogates
        means = [
            chain.predictions[..., 0] @ chain.quadrature.weights for chain in map(surrogates.chain, surrogates.numbers)
        ]
        points = max(4 * surrogates.fine_points, self._fine_points)
        close = min(map(mean_square_deviation, means), default=1) < _CLOSE**2 or surrogates.is_focused
        return points if close and points <= _FINEST_POINTS else 0

    @cached_property
    def _finer(self) -> SurrogateDistribution:
        """A net converges slowly on the jump at a threshold, so a close surrogate is worth more points there."""
        points = self._fine_points
        return SurrogateDistribution(self.surrogates.refined(points)) if self.finer_points == points else self

    @property
    def _fine_points(self) -> int:
        """Other inputs cost more for each point, and are often asked for many at a time."""
        return _FINE_POINTS // 4 if self.surrogates.over else _FINE_POINTS

    @cached_property
    def _meshes(self) -> list[SurrogateDistribution]:
        """All on the plain quadrature, whose error cancels too."""
        plain = self.surrogates.refined(0)
        return list(map(SurrogateDistribution.fixed, (*plain.coarser, plain)))

    @cached_property
    def _common(self) -> SurrogateDistribution:
        """With one quadrature for all outputs."""
        mixed = self.surrogates.fine_points and len(self.surrogates.numbers) < len(self.surrogates.components)
        return SurrogateDistribution(self.surrogates.refined(0)) if mixed else self

    def _pieces(self, outputs: slice, *, of_event: bool) -> list[SurrogateEntries]:
        pieces = []
        for index, entries in self.surrogates.pieces(outputs):
            if (index, of_event) not in self._samples:
                self._samples[index, of_event] = WeightedSample(self.surrogates.chain(index), of_event=of_event)
            pieces.append(SurrogateEntries(self.surrogates.components[index], self._samples[index, of_event], entries))
        return pieces

    def _one_run(self, sample: WeightedSample) -> float:
        """The weight of an imagined run that is predicted on the wrong side of a threshold, as far as runs count."""
        typical = _light if self.surrogates.is_focused else np.mean
        weights = sample.shrinkage_factors * [typical(pairs.level.runs.weights) for pairs in sample.pairs]
        return max(*weights, _light(sample.chain.quadrature.weights))

    def _beyond_the_runs(self, statistic: Statistic, unseen: Mask, varying: Mask) -> list[str]:
        runs = self.surrogates.runs
        beyond = np.atleast_2d(unseen & (varying | ~varying.any())).any(axis=0)
        if not beyond.any():
            return []
        which = f" of {np.count_nonzero(beyond):,} of the {beyond.size:,} outputs" * (beyond.size > 1)
        return [
            f"the {statistic.name}{which} lies beyond what {max(len(own.x) for own in runs):,} runs have seen, "
            "so it rests on the surrogate's extrapolation, and its error bar may be far too small; "
            + _how_to_reach_an_event(self.surrogates)
        ]


def _how_to_reach_an_event(surrogates: Surrogates) -> str:
    if surrogates.is_focused or surrogates.space.inputs.dimension > MOST_INPUTS:
        return "take more samples"
    if surrogates.size > MOST_OUTPUTS_FOCUSED * surrogates.designs:
        return (
            f"take more samples, or make it the statistic of Auto on models that return at most {MOST_OUTPUTS_FOCUSED} "
            "values, which then goes where it matters; their outputs= picks those"
        )
    return "make it the statistic of a run of Auto with a larger budget, which then goes where it matters"


def _question(statistic: Statistic, outputs: slice) -> Question:
    first = outputs.start or 0

    def question(values: Floats, weights: Floats, among: slice) -> Floats:
        return of_sample(statistic._select(slice(among.start - first, among.stop - first)), values, weights)

    return question


def _undefined(statistic: Statistic, value: Floats, pieces: Sequence[SurrogateEntries]) -> list[str]:
    if not (np.isnan(value) & _varying(pieces)).any():
        return []
    return [
        f"the {statistic.name} is not defined for some of the values that the surrogate predicts, such as the "
        "logarithm of a negative one; make its features finite for any value, or use another estimator"
    ]


def _moved_quantile(quantile: Quantile, piece: SurrogateEntries, weight: float) -> Floats:
    """How far it moves with so much more or less probability below it, up to half of its tail."""
    p = np.atleast_1d(quantile.p)
    step = np.minimum(weight, np.minimum(p, 1 - p) / 2)
    around = Quantile(np.append(p - step, p + step).tolist())
    below, above = np.split(piece.estimate(lambda values, weights, _: of_sample(around, values, weights)), 2)
    return (above - below) / 2


def _unseen(statistic: Statistic, value: Floats, pieces: Sequence[SurrogateEntries], question: Question) -> Mask:
    """Whether no run of any model lies on the rarer side of each answer."""
    found, start = [], 0
    for piece in pieces:
        own, first = value[..., start : start + piece.size], piece.components.start + piece.entries.start
        seen = np.zeros(own.shape, dtype=bool)
        for values in piece.seen():
            if statistic._limits:
                share = question(
                    values, np.full(values.shape[1], 1 / values.shape[1]), slice(first, first + piece.size)
                )
                seen |= np.where(own < 0.5, share > 1e-9, share < 1 - 1e-9)
            else:
                seen |= (values.min(axis=1) <= own) & (own <= values.max(axis=1))
        found.append(~seen)
        start += piece.size
    return np.concatenate(found, axis=-1)


def _tails(statistic: Statistic, value: Floats) -> Floats:
    """The probability on the rarer side of each answer."""
    tails = [part._tail[1] for part in statistic._parts() if part._tail]
    probabilities = np.reshape(tails, (*value.shape[:-1], 1)) if tails else value
    return np.minimum(probabilities, 1 - probabilities)


def _varying(pieces: Sequence[SurrogateEntries]) -> Mask:
    return np.concatenate([piece.components.shapes[:, piece.entries].any(axis=0) for piece in pieces])


def _by_entry(pieces: Sequence[SurrogateEntries], figure: Callable[[WeightedSample], float]) -> Floats:
    return np.concatenate([np.full(piece.size, figure(piece.sample)) for piece in pieces])


def _freedom(sample: WeightedSample) -> float:
    level = sample.chain.levels[-1]
    terms = level.runs.weights[:, None] * level.residuals
    squares = np.square(np.add.reduceat(terms, range(0, len(terms), block_width(len(terms))))).sum(axis=1)
    squares = squares / squares.max() if squares.any() else squares + 1
    return min(3 * squares.sum() ** 2 / np.square(squares).sum(), max(len(squares) - 1, 1))


def _light(weights: Floats) -> float:
    """That of a point near the event, where an uneven sample has its lightest."""
    return float(np.quantile(weights, 0.1))
