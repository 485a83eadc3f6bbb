"""Pilot tables in which not every model was run in every row, as Dakota writes them for its multifidelity methods.

Where only neighbouring levels were run together, the `(rows,)` values y of a level get values of the next coarser:

    coarser = μ_c + b (y - μ_f) + e

The means μ_c and μ_f and the slope b are those of the pair's own coarse and fine runs. e repeats the residuals of that
regression, made uncorrelated with y and scaled to their own standard deviation.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from .._util.types import Floats, Mask
from ..tables.samples import SampleTable, listed, samples_of
from ..tables.table import Table

DAKOTA_MODEL = re.compile(r".+_[LM]\d+")
"""The name that Dakota gives to a response of one level or model."""

_NOT_RUN = ("n/a", "na", "")
# Outside Dakota's files, one or two such cells are more likely values that were lost.
_FEWEST_ROWS = 3


def complete_runs(table: Table, columns: Sequence[int], costs: Floats, *, by_name: bool) -> tuple[SampleTable, Mask]:
    """Rows with a value for every model, and which pairs of models were really run together."""
    ran = np.array([[cell.lower() not in _NOT_RUN for cell in table.cells(column)] for column in columns]).T
    complete, together = ran.all(axis=1), np.ones((len(columns), len(columns)), dtype=bool)
    from_dakota = all(DAKOTA_MODEL.fullmatch(table.names[column]) for column in columns)
    partial = np.count_nonzero(~complete) >= (1 if from_dakota else _FEWEST_ROWS) and ran.any(axis=0).all()
    if not partial:
        return samples_of(table, columns, by_name=by_name, costs=costs), together
    if np.count_nonzero(complete) < 2:
        return _of_neighbours(table, columns, ran, by_name=by_name)
    samples = samples_of(table, columns, by_name=by_name, costs=costs, positions=np.flatnonzero(complete).tolist())
    left_out = listed([table.rows[position][0] for position in np.flatnonzero(~complete)])
    samples.warnings.append(
        f"the plan rests on the {np.count_nonzero(complete)} rows of {table.source} in which every model was run; "
        f"left out: {left_out}"
    )
    return samples, together


def _of_neighbours(table: Table, columns: Sequence[int], ran: Mask, *, by_name: bool) -> tuple[SampleTable, Mask]:
    """Multilevel sampling runs only neighbouring levels together.

    The truth's rows get values for the coarser levels that give each such pair the regression of its own rows. Nothing
    follows from them about levels further apart.
    """
    pairs = []
    for level in range(len(columns) - 1):
        both = np.flatnonzero(ran[:, level] & ran[:, level + 1]).tolist()
        if len(both) < _FEWEST_ROWS:
            raise ValueError(
                f"{table.label(columns[level])} and {table.label(columns[level + 1])} of {table.source} both have a "
                f"value in only {len(both)} rows; list the models cheapest first, or run them at the same inputs"
            )
        pairs.append(samples_of(table, columns[level : level + 2], by_name=by_name, positions=both))
    values = pairs[-1].values
    for pair in reversed(pairs[:-1]):
        values = np.column_stack([_coarser(pair.values, values[:, 0]), values])
    warning = (
        f"only neighbouring levels were run together in {table.source}, so only methods that pair those are planned"
    )
    warnings = [*dict.fromkeys(text for pair in pairs for text in pair.warnings), warning]
    levels = np.arange(len(columns))
    return SampleTable(pairs[-1].table, values, warnings), np.abs(levels[:, None] - levels) <= 1


def _coarser(pair: Floats, finer: Floats) -> Floats:
    """Values beside `finer` with the slope and the scatter that the `(rows, 2)` coarse and fine runs show."""
    coarse, fine = (pair - pair.mean(axis=0)).T
    slope = _slope(coarse, fine)
    residuals, centred = coarse - slope * fine, finer - finer.mean()
    scatter = np.resize(residuals, len(finer))
    scatter = scatter - scatter.mean() - _slope(scatter, centred) * centred
    scatter *= np.sqrt(residuals @ residuals / (len(pair) - 2)) / (scatter.std(ddof=1) or 1)
    return pair[:, 0].mean() + slope * (finer - pair[:, 1].mean()) + scatter


def _slope(values: Floats, centred: Floats) -> float:
    return float(values @ centred / ((centred @ centred) or 1))
