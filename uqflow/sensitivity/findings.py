"""The indices of all the outputs, from the pick-freeze runs so far."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from .. import tuning
from .._util.types import Floats
from ..surrogates.controls.basis import Basis
from .covariances import Matrices, deviations_of, of_chain
from .estimation import estimate, from_variances
from .options import Options
from .pick_freeze import PickFreezeMatrices
from .reduction import ReducedOutput
from .reliability import OutputIndices
from .samples import Samples
from .table import IndexTable, PartialVariances, allowance_for_remainder, by_entry, chunks


def findings_of(
    experiment: PickFreezeMatrices, sizes: Mapping[int, int], recipe: Options
) -> tuple[list[OutputIndices], IndexTable]:
    """What each judged score shows, and the table of all entries."""
    inputs, reduction = experiment.hierarchy.inputs, experiment.reduction
    bases = Basis.choices(inputs, inputs.dimension) if recipe.fits else []
    apart = recipe.apart or experiment.record.layout.size <= tuning.MOST_FITTED_APART
    findings, table = [], IndexTable(experiment.record.layout, recipe.formula.indices)
    for part in reduction.parts:
        scores = range(reduction.size)[part.scores]
        chains = [Samples.of_chain(experiment, sizes, recipe.formula, score) for score in scores]
        own = [_apart(chain, bases) for chain in chains] if apart else _together(chains, bases, part, table)
        for entry, finding in enumerate(own if part.axes is None else (), start=part.entries.start):
            table.add(entry, finding.partial_variances, finding.unexplained, reliable=finding.reliable)
        findings += own
    return findings, table


def _apart(chain: list[Samples], bases: Sequence[Basis]) -> OutputIndices:
    chain = [samples.fitted(bases) for samples in chain]
    return OutputIndices(chain, estimate(chain))


def _together(
    chains: list[list[Samples]], bases: Sequence[Basis], part: ReducedOutput, table: IndexTable
) -> list[OutputIndices]:
    """The findings of the part's judged scores. If it is a reduced field, its entries go into the table."""
    of_truth = [chain[0] for chain in chains]
    scales = np.array([0 if truth.constant else truth.scale for truth in of_truth])
    # A field's scores keep their sizes, so that the leading ones decide the fit and the weights.
    sizes = np.ones(len(scales)) if part.axes is None else scales / (scales.max() or 1)
    models = [_matrices(samples, sizes).fitted(bases) for samples in zip(*chains, strict=True)]
    covariances, missed = of_chain(models), models[-1].residual_covariance()
    findings = []
    for k in range(len(part.judged)):
        square = sizes[k] ** 2 or 1
        shares = from_variances(of_truth[k], covariances[..., k, k] / square, estimate(chains[k]))
        findings.append(OutputIndices(chains[k], shares, min(missed[k, k] / square, 1) if models[-1].series else None))
    if part.axes is not None:
        _add_field(table, part, covariances * scales.max() ** 2, missed * scales.max() ** 2, findings[0])
    return findings


def _matrices(scores: Sequence[Samples], sizes: Floats) -> Matrices:
    first = scores[0]
    values = np.stack([size * own.values for size, own in zip(sizes, scores, strict=True)], axis=2)
    return Matrices(first.formula, values, first.valid, first.experiment.points)


def _add_field(
    table: IndexTable, part: ReducedOutput, covariances: Floats, missed: Floats, leading: OutputIndices
) -> None:
    assert part.axes is not None
    experiment = leading.chain[0].experiment
    remainder, unit = experiment.remainder[part.entries], np.asarray(part.unit)
    rows = np.concatenate([covariances.mean(axis=0, keepdims=True), deviations_of(covariances)])
    for own in chunks(slice(0, len(unit)), max(rows[..., 0, 0].size, len(part.axes) ** 2)):
        variances = by_entry(rows, part.axes[:, own])
        whole = np.maximum(variances[0, 0], 0) + remainder[own]
        found = PartialVariances(variances[0], variances[1:], unit[own] * (whole > 0))
        outside = remainder[own] / (whole + 1e-300)
        unexplained = np.minimum(by_entry(missed, part.axes[:, own]) / (whole + 1e-300) + outside, 1)
        shares = variances[0, 1:] / (whole + 1e-300)
        allowance = np.hypot(allowance_for_remainder(shares, outside), leading.allowance[:, None])
        allowance = allowance if experiment.paired else np.hypot(allowance, unexplained / 2)
        table.add(
            part.entries.start + own.start, replace(found, allowance=allowance), unexplained, reliable=leading.reliable
        )
