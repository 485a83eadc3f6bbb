"""From the user's `strata` to a grid."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from ..._util.checks import per_output, whole_number
from ..._util.types import Floats
from ...problem import Inputs
from ..importance.densities import quantiles
from .cells import Grid

MOST_CELLS = 2**20
INSTEAD = "Cut fewer inputs, or use MC with sampler=uq.LatinHypercube(), which stratifies every input at any size"


def as_grid(strata: Any, inputs: Inputs, dimension: int) -> Grid:
    """`dimension` is the number of inputs that the truth reads; the others are not cut."""
    cuts = {column: _cut(entry, inputs, column) for column, entry in _by_column(strata, inputs, dimension).items()}
    counts = {
        column: cut if isinstance(cut, int) else len(cut) - 1 for column, cut in cuts.items() if column < dimension
    }
    if (cells := math.prod(counts.values())) > MOST_CELLS:
        shown = f"{cells:,}" if cells < 1e15 else f"about 1e{math.log10(cells):.0f}"
        raise ValueError(f"the strata make {shown} cells, and a grid can have {MOST_CELLS:,}. {INSTEAD}")
    return Grid(
        {
            column: np.linspace(0, 1, count + 1) if isinstance(cut := cuts[column], int) else cut
            for column, count in sorted(counts.items())
            if count > 1
        }
    )


def _by_column(strata: Any, inputs: Inputs, dimension: int) -> dict[int, Any]:
    if isinstance(strata, Mapping):
        columns = {key: column for column, name in enumerate(inputs.names) for key in (name, column)}
        for key in strata:
            if key not in columns:
                raise ValueError(f"strata names {key!r}, which is not an input; choose from {', '.join(inputs.names)}")
        return {columns[key]: entry for key, entry in strata.items()}
    if not _is_list(strata):
        return dict.fromkeys(range(dimension), strata)
    entries = list(strata)
    if all(isinstance(entry, Real) for entry in entries) and (
        any(entry % 1 for entry in entries) or inputs.dimension == 1 < len(entries)
    ):
        return dict.fromkeys(range(dimension), entries)  # these cannot be counts, so they are every input's edges
    if len(entries) not in (dimension, inputs.dimension):
        raise ValueError(
            f"strata has {len(entries)} entries for {inputs.dimension} inputs; give one count for all, or for each "
            "input a count or a list of edges, or a dict by name"
        )
    return dict(enumerate(entries))


def _is_list(entry: Any) -> bool:
    return isinstance(entry, Iterable) and not isinstance(entry, str) and getattr(entry, "ndim", 1) > 0


def _cut(entry: Any, inputs: Inputs, column: int) -> int | Floats:
    """A count, or edges as probabilities."""
    name = inputs.names[column]
    if entry is None:
        return 1
    if not _is_list(entry):
        return whole_number(f"the number of strata of input '{name}'", entry, least=1)
    finite = [edge for edge in entry if edge not in (-np.inf, np.inf)]
    edges = per_output(f"an edge of input '{name}'", finite) if finite else np.zeros(0)
    if (np.diff(edges) <= 0).any():
        raise ValueError(f"the edges of input '{name}' must rise, got {edges.tolist()}; sort them and drop repeats")
    if inputs.correlation is not None and inputs.correlation[column, :column].any():
        raise ValueError(
            f"input '{name}' is correlated with an earlier one, so its values cannot be cut at edges; "
            "give it a count of strata, or list it first"
        )
    marginal = inputs.marginals[column]
    low, high = quantiles(marginal, np.array([0.0, 1.0]))
    slack = 1e-12 * np.abs(edges)
    if ((edges < low - slack) | (edges > high + slack)).any():
        raise ValueError(
            f"input '{name}' lies in [{low:g}, {high:g}], but its edges are {edges.tolist()}; "
            "give edges as values of the input, not as probabilities"
        )
    # Only the quantile function is sure to exist, so the probability up to each edge is found by halving.
    below = np.zeros(len(edges))
    for step in 0.5 ** np.arange(1, 53):
        below += step * (quantiles(marginal, below + step) <= edges)
    return np.unique([0, *below[(below > 1e-15) & (below < 1 - 1e-15)], 1])
