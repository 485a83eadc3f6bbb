"""Sobol' indices from a surrogate of few runs.

The surrogate costs nothing, so its own indices are found by pick-freeze, far more closely than it was fitted. Its
bootstrap replicates then show the error of the fit, and its cross-validation what the fit leaves out altogether.

For each entry, let V be the surrogate's variance, F_u and T_u its `(sets, entries)` first-order and total variances,
and R the variance of its cross-validation residuals (`missed`). With the two factors in `tuning`,

    added       a = MISSED_VARIANCE R
    involved    b_u = √((T_u + a) / (V + a))
    first       F_u / (V + a)
    total       (T_u + a b_u) / (V + a),  without a b_u if the truth is stochastic
    allowance   at least MISSED_ERROR b_u a / (V + a)

An index's squared error is that of the bootstrap, plus that between the nets which integrate it, plus allowance².
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from .. import tuning
from .._util.types import Floats, Integers, Mask
from ..errors import option
from ..problem.outputs import OutputLayout
from ..samplers import Sobol
from ..surrogates.chain import Chain
from ..surrogates.controls.basis import Basis
from ..surrogates.hierarchy import Surrogates
from ..surrogates.replication import REPLICATES
from ..surrogates.screening import screened
from ..surrogates.space import MOST_INPUTS
from ..surrogates.weighted_sample import Pairs
from .covariances import Matrices, deviations_of, summed_products
from .formulas import Formula
from .pick_freeze import LEAST_CHANGES, with_rare_values
from .table import IndexTable, PartialVariances, allowance_for_remainder, by_entry, chunks
from .warnings import counted, of_rare_values, subject

_NETS = 4
# The predictions that the estimate may take, and those with replicates, which cost more; but at least so many samples.
_MOST_PREDICTIONS, _MOST_REPLICATED, _LEAST_SAMPLES = 2**18, 2**14, 256
_LEAST_RUNS, _MOSTLY_UNEXPLAINED = 8, 0.9


@dataclass(frozen=True)
class SurrogateIndices:
    """`read` flags the coordinates that the truth depends on, and last whether it has random numbers of its own."""

    surrogates: Surrogates
    formula: Formula
    read: Mask

    def table(self, layout: OutputLayout, outputs: slice) -> IndexTable:
        """For these of the surrogate's flat outputs, which `layout` describes."""
        table, first = IndexTable(layout, self.formula.indices), outputs.start or 0
        (surrogates, followed), pieces = screened(self.surrogates), list(self.surrogates.pieces(outputs))
        matrices = _Matrices(surrogates, replace(self.formula, mirrored=True), followed)
        for index, entries in pieces:
            part = surrogates.components[index]
            rows = self._covariances(matrices, surrogates.chain(index), len(pieces))
            missed = _missed_covariance(surrogates.chain(index))
            whole = np.trace(rows[0, 0]) + np.trace(missed)
            reliable = self.runs >= _LEAST_RUNS and np.trace(missed) <= _MOSTLY_UNEXPLAINED * whole
            for own in chunks(entries, max(rows[..., 0, 0].size, len(part.shapes) ** 2)):
                scale = np.abs(part.shapes[:, own]).max(axis=0)
                unit = np.where(scale > 0, scale, 1)
                shapes, remainder = part.shapes[:, own] / unit, np.square(part.remainder[:, own] / unit).mean(axis=0)
                variances = by_entry(rows, shapes)
                found = PartialVariances(variances[0], variances[1:], scale)
                found, unexplained = self._completed(found, by_entry(missed, shapes), remainder)
                table.add(part.start + own.start - first, found, unexplained, reliable=bool(reliable))
        return table

    @property
    def runs(self) -> int:
        return len(self.surrogates.runs[-1].x)

    @property
    def freedom(self) -> int:
        return int(np.clip(self.runs // 2, 1, REPLICATES))

    def warnings(self, table: IndexTable) -> list[str]:
        whole = table.overall()
        names = whole.layout.names
        by_output = [list(self._warnings(whole, k, subject(name, len(names)))) for k, name in enumerate(names)]
        return [*counted(by_output), *of_rare_values(self._seldom_changed(), self.surrogates.space.inputs)]

    def _warnings(self, table: IndexTable, output: int, subject: str) -> Iterator[str]:
        unexplained, remedy = table.unexplained[output], "raise " + option("budget")
        if self.surrogates.space.inputs.dimension > MOST_INPUTS:
            remedy = f"it follows only {MOST_INPUTS} inputs, so list the important ones first, or use " + option(
                "method", "improved"
            )
        if not table.variance[output] and not table.value[:, output].any():
            yield (
                f"{subject} was constant in all {self.runs:,} runs, so it has no variance to share out and its indices "
                "are given as 0; if it varies only rarely, " + remedy
            )
        elif not table.reliable[output]:
            yield f"{self.runs:,} runs do not show what {subject} depends on, so its indices are unreliable; " + remedy
        elif unexplained > tuning.POORLY_EXPLAINED:
            yield (
                f"the surrogate leaves {unexplained:.0%} of the variance of {subject} unexplained, so its indices are "
                "rough, and an input that seems idle may act through that part; " + remedy
            )

    def _seldom_changed(self) -> Mask:
        """The coordinates whose rare values hardly any run of the truth has had."""
        inputs = self.surrogates.space.inputs
        suspects, x = with_rare_values(inputs), self.surrogates.runs[-1].x
        for coordinate in np.flatnonzero(suspects[: inputs._dimension_for(x.shape[1])]):
            counts = np.unique(x[:, inputs._layout.random[coordinate]], return_counts=True)[1]
            suspects[coordinate] = 2 * (len(x) - counts.max()) < LEAST_CHANGES
        return suspects & self.read[:-1]

    def _completed(self, found: PartialVariances, missed: Floats, remainder: Floats) -> tuple[PartialVariances, Floats]:
        """With the variance that the surrogate has `missed`, and the share of that in the whole.

        A fit misses interactions rather than main effects, and misses most along the inputs that matter most. So that
        variance goes to the total indices alone, and all indices get an error for what of it they may own.
        """
        sets, k = self.formula.sets, len(self.formula.sets)
        estimate = np.clip(found.estimate, 0, np.maximum(found.estimate[0], 0))
        missed = np.maximum(missed, 0)
        added = tuning.MISSED_VARIANCE * missed
        whole = estimate[0] + added + 1e-300
        involved = np.sqrt(estimate[1 + k : 1 + 2 * k] / whole + added / whole)
        estimate[0] += added
        given = added * involved * (not self.read[-1])  # the noise of a stochastic truth belongs to no input
        estimate[1 + k : 1 + 2 * k] += given
        owned = np.vstack([involved, involved, np.minimum(*(involved[side] for side in self.formula.pairs))])
        allowance = tuning.MISSED_ERROR * owned * added / whole
        # A ripple too fine to fit may involve any input. Two standard errors of a total index reach all of it.
        allowance[k : 2 * k] = np.maximum(allowance[k : 2 * k], (missed - given) / whole / 2)
        allowance = np.hypot(allowance, allowance_for_remainder(estimate[1:] / whole, remainder / (whole + remainder)))
        # A set that holds all that the truth depends on explains everything, and one that holds none of it nothing.
        deviations = found.deviations.copy()
        for share, settled in ((1, ~(self.read & ~sets).any(axis=1)), (0, ~(self.read & sets).any(axis=1))):
            rows = np.flatnonzero(np.tile(settled, 2))
            estimate[1 + rows], deviations[:, 1 + rows] = share * estimate[0], share * deviations[:, :1]
            allowance[rows] = 0
        unexplained = (missed + remainder) / (whole - added + missed + remainder + 1e-300)
        return PartialVariances(estimate, deviations, found.scale, allowance), unexplained * (found.scale > 0)

    def _covariances(self, placement: _Matrices, chain: Chain, chains: int) -> Floats:
        """`(rows, 1 + indices, scores, scores)`: the estimate, and then deviations whose squares sum to its error's."""
        scores = chain.predictions.shape[-1]
        samples = placement.samples(_MOST_REPLICATED / np.sqrt(scores * chains))
        of_fit = placement.bootstrapped(chain, samples)
        samples *= 2
        replicated = placement.integrated(chain, samples)
        ratio = _error(deviations_of(replicated), replicated) / (_error(of_fit, replicated) + 1e-300)
        wanted = samples * min(ratio / tuning.INTEGRATION_SHARE, 1e3) ** 2
        if (more := placement.samples(min(2 * wanted * placement.matrices, _MOST_PREDICTIONS / chains))) > samples:
            replicated = placement.integrated(chain, more) if wanted > samples else replicated
        return np.concatenate([replicated.mean(axis=0, keepdims=True), of_fit, deviations_of(replicated)])


class _Matrices:
    """Pick-freeze matrices in the coordinates that the surrogates see."""

    def __init__(self, surrogates: Surrogates, formula: Formula, followed: Integers) -> None:
        self.space, self.seed = surrogates.space, surrogates.seed
        inputs = self.space.inputs
        self.dimension = len(followed)
        self.formula = replace(formula, sets=np.pad(formula.sets[:, followed], ((0, 0), (0, 1))))
        swaps, self._copies = np.unique(self.formula.swaps[:, :-1], axis=0, return_inverse=True)
        self._columns = np.zeros((len(swaps), 1, self.space.width), dtype=bool)
        self._columns[:, 0, inputs._layout.random[: self.dimension]] = swaps
        self.matrices = len(swaps)

    def samples(self, predictions: float) -> int:
        """A power of two that takes no more predictions than these."""
        return 2 ** int(np.log2(max(predictions / self.matrices, _LEAST_SAMPLES)))

    def points(self, net: int, start: int, n: int) -> tuple[Floats, Floats]:
        points = Sobol().sequence(2 * self.dimension, self.seed + 1 + net)(start, n)
        return points[:, ::2], points[:, 1::2]

    def integrated(self, chain: Chain, samples: int) -> Floats:
        """The covariances of the chain's prediction, from each of a few nets."""
        size, centre = samples // _NETS, chain.quadrature.weights @ chain.predictions[0]
        nets = [np.concatenate(list(self._predicted(chain.truth, net, size, 1)), axis=-1) for net in range(_NETS)]
        values = np.stack(nets, axis=1) - centre[:, None]
        matrices = Matrices(self.formula, values, np.ones((_NETS, size), dtype=bool), self.points)
        return matrices.fitted(Basis.choices(self.space.inputs, self.dimension)).moments().covariances(self.formula)

    def bootstrapped(self, chain: Chain, samples: int) -> Floats:
        """Deviations of the covariances, whose squares sum to the error variance of the fit."""
        squares, means = np.zeros(()), np.zeros(())
        for values in self._predicted(chain, _NETS, samples, chain.predictions[:, 0].size):
            values -= chain.predictions[0].mean(axis=0)[:, None]
            squares = squares + self.formula.squares(values, summed_products) / samples
            means = means + values[:2].mean(axis=0).sum(axis=-1) / samples
        squares[0] -= means[:, :, None] * means[:, None]
        return np.swapaxes(squares[:, 1:] - squares[:, :1], 0, 1) / np.sqrt(REPLICATES)

    def _predicted(self, predict: Callable[[Floats], Floats], net: int, size: int, each: int) -> Iterator[Floats]:
        """`(matrices, ..., scores, samples)`, a few samples at a time. A prediction has `each` values."""
        a, b = (self.space.inputs._transform(np.ascontiguousarray(own)) for own in self.points(net, 0, size))
        for rows in chunks(slice(0, size), len(self._copies) * max(each, self.space.width)):
            x = np.where(self._columns, b[rows], a[rows])
            values = predict(self.space(x.reshape(-1, x.shape[-1])))
            values = values.reshape(*values.shape[:-2], *x.shape[:2], -1)
            yield np.moveaxis(values, -3, 0).mT[self._copies.ravel()]


def _missed_covariance(chain: Chain) -> Floats:
    """That of the scores' cross-validation residuals, through all the levels of the chain."""
    pairs = [Pairs.of(chain, level) for level in chain.levels]
    residuals = np.vstack([(one.from_runs - one.from_fits) * np.sqrt(one.level.runs.weights)[:, None] for one in pairs])
    return residuals.T @ residuals


def _error(deviations: Floats, replicated: Floats) -> float:
    """The size of the errors of the indices of all the scores together."""
    estimate, rows = (np.trace(own, axis1=-2, axis2=-1)[..., None] for own in (replicated.mean(axis=0), deviations))
    return float(np.linalg.norm(PartialVariances(estimate, rows, np.ones(1)).shares[1]))
