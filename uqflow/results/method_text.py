"""The tables of how a result's samples were combined: its levels and its groups."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._util.formatting import count, with_error
from ..reporting.document import Document, TextTable
from ..reporting.outputs import shown_outputs
from .parts import part_of, widest_entry

if TYPE_CHECKING:
    from ..allocation.allocation import Group
    from .result import Result


def method_tables(result: Result) -> Document:
    """For the first output."""
    entry = widest_entry(result, shown_outputs(result.layout)[0])
    part, subject = part_of(result, entry), f" for {entry.name}" * (result.layout.size > 1)
    return [*_levels(part, subject), *_groups(part, subject)]


def _groups(result: Result, subject: str) -> Document:
    """The groups, unless there is just the truth or they are the plain levels, which have their own table."""
    groups = result.allocation.groups
    if all(np.isin(group.weights, (-1, 1)).all() for group in groups) and (result.levels or len(groups) <= 1):
        return []
    if not all(np.isfinite(group.weights).all() for group in groups):  # a surrogate joined the models, not weights
        return []
    models = sorted({model for group in groups for model in group.models})
    rows = []
    for group in groups:
        weights = dict(zip(group.models, np.atleast_2d(group.weights)[0], strict=True))
        rows.append([_size(group), *(f"{weights[model]:.3g}" if model in weights else "" for model in models)])
    size = "randomizations x points" if groups[0].replicates > 1 else "samples"
    table = TextTable([size, *(result.models[model] for model in models)], rows, labels=0)
    return [["Groups and their weights" + subject], table]


def _size(group: Group) -> str:
    points = count(group.samples // group.replicates)
    return points if group.replicates == 1 else f"{group.replicates} x {points}"


def _levels(result: Result, subject: str) -> Document:
    if (levels := result.levels) is None:
        return []
    names = levels.indices or range(len(levels.samples))
    columns = zip(names, levels.samples, levels.mean, levels.stderr, levels.variance, levels.kurtosis, strict=True)
    rows = [
        [str(level), count(samples), with_error(mean, error), f"{variance:.2e}", f"{kurtosis:.1f}" if variance else "-"]
        for level, samples, mean, error, variance, kurtosis in columns
    ]
    rates = {name: getattr(levels, name) for name in ("alpha", "beta", "gamma")}
    each = {
        name: " / ".join(f"{own:.2f}" for own in np.ravel(rate))
        for name, rate in rates.items()
        if np.isfinite(rate).any()
    }
    fitted = ", ".join(f"{name} {text}" for name, text in each.items())
    return [
        ["Differences between levels" + subject + (f": {fitted} (in powers of 2 a level)" if fitted else "")],
        TextTable(["index" if levels.indices else "level", "samples", "mean", "variance", "kurtosis"], rows),
    ]
