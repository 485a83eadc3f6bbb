"""Answers about some entries of one set of components, each with the standard error that the replicates show.

Let the scores have the `(components,)` mean m and the covariance C. An entry whose column of `shapes` is φ has

    mean = centre + mᵀ φ          variance = φᵀ C φ + the mean square of its remainder

Any other statistic θ is taken of the support points centre + scores φ + remainder, with their weights. Either way,

    stderr² = the mean over the replicates r of (θ_r - θ_0)²
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats
from ..statistics import Statistic, of_sample
from ..statistics.base import value_of
from .components import Components
from .replication import REPLICATES, mean_square_deviation
from .weighted_sample import Resolution, WeightedSample

# A large field is answered from fewer points and replicates, so that no question takes many more values than these.
_MOST_VALUES, _MOST_PRODUCTS, _VALUES_AT_ONCE = 2**24, 2**30, 2**21
_LEAST_POINTS, _LEAST_REPLICATES, _POINTS_FOR_SENSITIVITY = 128, 8, 2**13

Answer = tuple[Floats, Floats]
"""Values and their standard errors, with the outputs on the last axis."""

Question = Callable[[Floats, Floats, slice], Floats]
"""From `(outputs, support)` values, their weights and which flat outputs they are, to `(..., outputs)` answers."""


@dataclass(frozen=True)
class SurrogateEntries:
    components: Components
    sample: WeightedSample
    entries: slice

    @property
    def size(self) -> int:
        return self.entries.stop - self.entries.start

    def moments(self, statistic: Statistic) -> Answer:
        return joined([(own[0], stderr_of(own)) for own in self.replicated_moments(statistic)])

    def replicated_moments(self, statistic: Statistic) -> Iterator[Floats]:
        """A function of the mean and the variance, which follow from those of the few scores; by chunks of entries."""
        part, (means, covariances) = self.components, self.sample.moments
        signs = self.sample.chain.levels[-1].sample_signs[:, : len(part.remainder)] / len(part.remainder)
        i, j = np.triu_indices(len(part.shapes))
        for chunk in self._chunks(max(len(i), 4 * REPLICATES)):
            unit = 2.0 ** np.frexp(np.abs(part.shapes[:, chunk]).max(axis=0))[1]
            shapes, remainder = part.shapes[:, chunk] / unit, part.remainder[:, chunk] / unit
            moments = [means @ shapes + signs @ remainder + part.centre[chunk] / unit]
            if statistic._central_moments > 1:
                variances = (covariances[:, i, j] * np.where(i == j, 1, 2)) @ (shapes[i] * shapes[j])
                moments.append(variances + np.square(remainder).mean(axis=0))
            replicated = value_of(statistic, [moment.ravel() for moment in moments]).reshape(1 + REPLICATES, -1)
            with np.errstate(over="ignore", invalid="ignore"):
                replicated = replicated * unit**statistic._degree
            yield replicated

    def answer(self, question: Question) -> Answer:
        replicated, whole = self.replicated(question), self._coarse.most >= len(self.sample.chain.quadrature.weights)
        return replicated[0] if whole else self.estimate(question), stderr_of(replicated)

    def replicated(self, question: Question) -> Floats:
        """The answer and its replicates, for a large field from fewer points."""
        replicates = int(np.clip(2 * (_MOST_VALUES // self.size) // self._coarse.most, _LEAST_REPLICATES, REPLICATES))
        return np.array([self._ask(question, replicate, self._coarse) for replicate in range(1 + replicates)])

    @property
    def _coarse(self) -> Resolution:
        return Resolution(max(self._due // REPLICATES, _LEAST_POINTS), self._due)

    def estimate(self, question: Question) -> Floats:
        """The answer alone."""
        return self._ask(question, 0, Resolution(self._due, self._due))

    @property
    def _due(self) -> int:
        return max(2 ** ((_MOST_VALUES // self.size).bit_length() - 1), 2 * _LEAST_POINTS)

    def sensitivity(self, question: Question) -> Floats:
        """How far the answer moves if every prediction is off by its standard error, all to one side.

        It is taken at twice that, so as to reach the places where an event may happen without having been predicted.
        """
        chain, first = self.sample.chain, slice(_POINTS_FOR_SENSITIVITY)
        (latent, stderr), weights = chain.latent(chain.quadrature.coordinates[first]), chain.quadrature.weights[first]
        sides = (latent + side * stderr for side in (-2, 2))
        low, high = (self._of(question, scores, weights / weights.sum()) for scores in sides)
        return np.abs(high - low) / 4

    def seen(self) -> Iterator[Floats]:
        """`(entries, n)` values of the truth: at its own runs, and as predicted from those of each cheaper model."""
        yield self.components.values(self.sample.chain.levels[-1].runs.values, self.entries)
        for pairs in self.sample.pairs[:-1]:
            yield self.components.values(pairs.from_runs[: max(_MOST_VALUES // self.size, 1)], self.entries)

    def _ask(self, question: Question, replicate: int, resolution: Resolution) -> Floats:
        return self._of(question, *self.sample.support(replicate, resolution))

    def _of(self, question: Question, scores: Floats, weights: Floats) -> Floats:
        start = self.components.start
        answers = [
            question(self.components.values(scores, chunk), weights, slice(start + chunk.start, start + chunk.stop))
            for chunk in self._chunks(len(weights))
        ]
        return np.concatenate(answers, axis=-1)

    def _chunks(self, values_per_entry: int) -> Iterator[slice]:
        width, stop = max(_VALUES_AT_ONCE // values_per_entry, 1), self.entries.stop
        return (slice(start, min(start + width, stop)) for start in range(self.entries.start, stop, width))


def between_outputs(statistic: Statistic, pieces: Sequence[SurrogateEntries]) -> Answer:
    """A matrix over all the pieces' entries, whose support points must then have the same weights."""
    shrinkage_factors = np.max([piece.sample.shrinkage_factors for piece in pieces], axis=0)
    affordable = _MOST_PRODUCTS // sum(piece.size for piece in pieces) ** 2
    most = 2 ** (max(affordable, 2 * _LEAST_POINTS).bit_length() - 1)

    def ask(replicate: int) -> Floats:
        support = [piece.sample.support(replicate, Resolution(most, most), shrinkage_factors) for piece in pieces]
        values = [
            piece.components.values(scores, piece.entries) for piece, (scores, _) in zip(pieces, support, strict=True)
        ]
        return of_sample(statistic, np.vstack(values), support[0][1])

    value = ask(0)
    return value, np.sqrt(sum(np.square(ask(1 + replicate) - value) for replicate in range(REPLICATES)) / REPLICATES)


def joined(answers: Sequence[Answer]) -> Answer:
    values, errors = zip(*answers, strict=True)
    return np.concatenate(values, axis=-1), np.concatenate(errors, axis=-1)


def stderr_of(replicated: Floats) -> Floats:
    """Scaled, so that no square leaves the range of a float. It is infinite where the answer has."""
    with np.errstate(invalid="ignore"):
        size = np.maximum(np.abs(replicated - replicated[0]).max(axis=0), 1e-300)
        stderr = size * np.sqrt(mean_square_deviation((replicated - replicated[0]) / size))
    return np.where(np.isinf(replicated[0]), np.inf, stderr)
