"""Any statistic of the truth from its surrogates, with an error bar from their replicates."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._util.types import Floats
from ..errors import warn_of
from ..inference.estimate import Estimate
from ..statistics import Probability, Statistic, of_sample
from ..statistics.base import value_of
from ..surrogates.replication import REPLICATES, block_width, mean_square_deviation
from ..surrogates.weighted_sample import WeightedSample
from . import tuning
from .emulator import Emulator

# A large field is answered from fewer points and replicates, so that no question takes more values than these.
_MOST_VALUES, _LEAST_POINTS, _LEAST_REPLICATES, _VALUES_AT_ONCE = 2**24, 128, 8, 2**21
_ALL = 2**30

Question = Callable[[Floats, Floats, slice], Floats]
"""From `(outputs, atoms)` values, their masses and which outputs they are, to `(..., outputs)` answers."""


@dataclass(frozen=True, eq=False)
class EmulatedDistribution:
    emulator: Emulator

    def __getstate__(self) -> dict[str, Emulator]:
        return {"emulator": self.emulator}

    def estimate(self, statistic: Statistic, outputs: slice) -> Estimate:
        estimate, warnings = self.assess(statistic, outputs)
        warn_of(warnings)
        return estimate

    def assess(self, statistic: Statistic, outputs: slice) -> tuple[Estimate, list[str]]:
        """The estimate, and what to warn of."""
        outputs = slice(*outputs.indices(self.emulator.size)[:2])

        def question(values: Floats, masses: Floats, among: slice) -> Floats:
            own = slice(among.start - outputs.start, among.stop - outputs.start)
            return of_sample(statistic._select(own), values, masses)

        if statistic._between_outputs:
            value, stderr = self._covariance(statistic, outputs)
        elif statistic._central_moments:
            value, stderr = _joined([self._moments(statistic, *piece) for piece in self.emulator.pieces(outputs)])
        else:
            value, stderr = self._answer(question, outputs)
        if statistic._limits:
            stderr = self._allowing_for_unseen(stderr, outputs)
        stderr, warnings = self._within_the_data(statistic, value, stderr, outputs)
        return Estimate(value, stderr, self._freedom(outputs), None, limits=statistic._limits), warnings

    def cdf(self, thresholds: Floats, outputs: slice) -> Estimate:
        outputs = slice(*outputs.indices(self.emulator.size)[:2])
        order = np.argsort(thresholds)

        def question(values: Floats, masses: Floats, _: slice) -> Floats:
            bins = np.searchsorted(thresholds[order], values) + (len(order) + 1) * np.arange(len(values))[:, None]
            counts = np.bincount(bins.ravel(), np.tile(masses, len(values)), len(values) * (len(order) + 1))
            # Masses of either sign can make it fall. Sorting it never adds to its error.
            rising = np.sort(counts.reshape(len(values), -1)[:, :-1].cumsum(axis=1).clip(0, 1), axis=1)
            return rising.T[np.argsort(order)]

        value, stderr = self._answer(question, outputs)
        return Estimate(
            value, self._allowing_for_unseen(stderr, outputs), self._freedom(outputs), None, limits=(0.0, 1.0)
        )

    def sample(self, index: int) -> WeightedSample:
        if index not in self._samples:
            self._samples[index] = WeightedSample(self.emulator.chain(index))
        return self._samples[index]

    @cached_property
    def _samples(self) -> dict[int, WeightedSample]:
        return {}

    def _moments(self, statistic: Statistic, index: int, entries: slice) -> tuple[Floats, Floats]:
        """A function of the mean and the variance, which follow from those of the few scores."""
        part, sample = self.emulator.components[index], self.sample(index)
        means, covariances = [], []
        for replicate in range(1 + REPLICATES):
            scores, masses = sample.atoms(replicate, sample.strengths, _ALL, _ALL)
            means.append(masses @ scores)
            if statistic._central_moments > 1:
                covariances.append((scores - means[-1]).T * masses @ (scores - means[-1]))
        signs = sample.chain.levels[-1].sample_signs[:, : len(part.remainder)] / len(part.remainder)
        answers = []
        for chunk in _chunks(entries, _VALUES_AT_ONCE // max(len(part.shapes) ** 2, 4 * REPLICATES)):
            shapes, remainder = part.shapes[:, chunk], part.remainder[:, chunk]
            unit = 2.0 ** np.frexp(np.abs(shapes).max(axis=0))[1]
            shapes, remainder = shapes / unit, remainder / unit
            moments = [np.array(means) @ shapes + signs @ remainder + part.centre[chunk] / unit]
            if covariances:
                moments.append(_variances(np.array(covariances), shapes) + np.square(remainder).mean(axis=0))
            replicated = value_of(statistic, [moment.ravel() for moment in moments]).reshape(1 + REPLICATES, -1)
            with np.errstate(over="ignore", invalid="ignore"):
                scale = unit**statistic._degree
                answers.append((replicated[0] * scale, np.sqrt(mean_square_deviation(replicated)) * scale))
        return _joined(answers)

    def _answer(self, question: Question, outputs: slice) -> tuple[Floats, Floats]:
        answers = []
        for index, entries in self.emulator.pieces(outputs):
            part, sample = self.emulator.components[index], self.sample(index)
            affordable = _MOST_VALUES // (entries.stop - entries.start)
            due = max(2 ** (affordable.bit_length() - 1), 2 * _LEAST_POINTS)
            most = max(due // REPLICATES, _LEAST_POINTS)
            replicates = int(np.clip(2 * affordable // most, _LEAST_REPLICATES, REPLICATES))

            def asked(replicate: int, most: int) -> Floats:
                scores, masses = sample.atoms(replicate, sample.strengths, most, due)  # noqa: B023
                chunks = _chunks(entries, max(_VALUES_AT_ONCE // len(masses), 1))  # noqa: B023
                return np.concatenate(
                    [question(part.values(scores, chunk), masses, _shifted(chunk, part.start)) for chunk in chunks],  # noqa: B023
                    axis=-1,
                )

            replicated = np.array([asked(replicate, most) for replicate in range(1 + replicates)])
            answers.append(
                (
                    replicated[0] if most >= len(sample.chain.quadrature.masses) else asked(0, due),
                    _root_mean_square(replicated),
                )
            )
        return _joined(answers)

    def _covariance(self, statistic: Statistic, outputs: slice) -> tuple[Floats, Floats]:
        pieces = list(self.emulator.pieces(outputs))
        strengths = np.max([self.sample(index).strengths for index, _ in pieces], axis=0)
        most = max(2 ** (int(2**30 / (outputs.stop - outputs.start) ** 2).bit_length() - 1), 2 * _LEAST_POINTS)

        def replicated(replicate: int) -> Floats:
            atoms = [self.sample(index).atoms(replicate, strengths, most, most) for index, _ in pieces]
            values = [
                self.emulator.components[index].values(own[0], entries)
                for (index, entries), own in zip(pieces, atoms, strict=True)
            ]
            return of_sample(statistic, np.vstack(values), atoms[0][1])

        value = replicated(0)
        return value, np.sqrt(sum(np.square(replicated(k) - value) for k in range(1, 1 + REPLICATES)) / REPLICATES)

    def _by_entry(self, outputs: slice, figure: Callable[[WeightedSample], float]) -> Floats:
        pieces = self.emulator.pieces(outputs)
        return np.concatenate(
            [np.full(entries.stop - entries.start, figure(self.sample(index))) for index, entries in pieces]
        )

    def _freedom(self, outputs: slice) -> Floats:
        def freedom(sample: WeightedSample) -> float:
            n = len(sample.chain.levels[-1].residuals)
            return max(tuning.FREEDOM * (-(-n // block_width(n)) - 1), 1)

        return self._by_entry(outputs, freedom)

    def _allowing_for_unseen(self, stderr: Floats, outputs: slice) -> Floats:
        """Add the mass of one imagined run that the surrogate has on the wrong side, as far as runs count at all."""

        def one_run(sample: WeightedSample) -> float:
            masses = [
                strength * np.quantile(pairs.level.runs.weights, 0.1)
                for pairs, strength in zip(sample.pairs, sample.strengths, strict=True)
            ]
            return max(*masses, np.quantile(sample.chain.quadrature.masses, 0.1))

        return np.hypot(stderr, self._by_entry(outputs, one_run))

    def _within_the_data(
        self, statistic: Statistic, value: Floats, stderr: Floats, outputs: slice
    ) -> tuple[Floats, list[str]]:
        """The error bar, which is infinite where even the quadrature ends, and a warning past the runs."""
        if not statistic._of_event:
            return stderr, []
        resolved = min(np.quantile(own.weights, 0.25) for own in self.emulator.runs)
        finest = np.quantile(self.emulator.chain(0).quadrature.masses, 0.25)
        if isinstance(statistic, Probability):
            tails = np.minimum(value, 1 - value)
        else:
            tails = np.reshape(
                [min(part._tail[1], 1 - part._tail[1]) for part in statistic._parts() if part._tail],
                (*value.shape[:-1], 1),
            )
            stderr = np.where(tails < 4 * finest, np.inf, stderr)
        varies = np.concatenate(
            [
                self.emulator.components[index].shapes[:, entries].any(axis=0)
                for index, entries in self.emulator.pieces(outputs)
            ]
        )
        beyond = np.atleast_2d((tails < resolved / 2) & (varies | ~varies.any())).any(axis=0)
        if not beyond.any():
            return stderr, []
        which = f" of {np.count_nonzero(beyond):,} of the {len(beyond):,} outputs" * (len(beyond) > 1)
        runs = max(len(own.weights) for own in self.emulator.runs)
        return stderr, [
            f"the {statistic.name}{which} lies beyond what {runs:,} runs have seen, so it rests on the surrogate's "
            "extrapolation, and its error bar may be far too small; give it to Auto as its statistic, with a larger "
            "budget if it was, so that the runs go where it matters"
        ]


def _variances(covariances: Floats, shapes: Floats) -> Floats:
    """`(sets, entries)` from `(sets, components, components)` and `(components, entries)`."""
    i, j = np.triu_indices(len(shapes))
    return (covariances[:, i, j] * np.where(i == j, 1, 2)) @ (shapes[i] * shapes[j])


def _root_mean_square(replicated: Floats) -> Floats:
    size = np.maximum(np.abs(replicated - replicated[0]).max(axis=0), 1e-300)
    return size * np.sqrt(mean_square_deviation((replicated - replicated[0]) / size))


def _chunks(entries: slice, width: int) -> Iterator[slice]:
    return (slice(start, min(start + width, entries.stop)) for start in range(entries.start, entries.stop, width))


def _shifted(entries: slice, by: int) -> slice:
    return slice(entries.start + by, entries.stop + by)


def _joined(answers: list[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    values, errors = zip(*answers, strict=True)
    return np.concatenate(values, axis=-1), np.concatenate(errors, axis=-1)
