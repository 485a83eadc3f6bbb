"""From the user's `strata` to a grid."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from .._util.checks import per_output, whole_number
from .._util.types import Floats
from ..errors import Message
from ..placement.cells import Grid
from ..problem import Choice, Inputs
from ..problem.kernel_density import KernelDensity
from ..problem.marginals import quantiles

MOST_CELLS = 2**20
INSTEAD = (
    "Cut fewer inputs, or use MC with "
    + Message("sampler=uq.LatinHypercube()", "--sampler lhs")
    + ", which stratifies every input at any size"
)


def as_grid(strata: Any, inputs: Inputs, dimension: int) -> Grid:
    """`dimension` is the number of coordinates that the truth reads; the others are not cut."""
    cuts = {column: _cut(entry, inputs, column) for column, entry in _by_column(strata, inputs, dimension).items()}
    counts = {
        column: cut if isinstance(cut, int) else len(cut) - 1 for column, cut in cuts.items() if column < dimension
    }
    if (cells := math.prod(counts.values())) > MOST_CELLS:
        shown = f"{cells:,}" if cells < 1e15 else f"about 1e{math.log10(cells):.0f}"
        raise ValueError(f"the strata make {shown} cells, and a grid can have {MOST_CELLS:,}. " + INSTEAD)
    return Grid(
        {
            column: np.linspace(0, 1, count + 1) if isinstance(cut := cuts[column], int) else cut
            for column, count in sorted(counts.items())
            if count > 1
        }
    )


def _by_column(strata: Any, inputs: Inputs, dimension: int) -> dict[int, Any]:
    if isinstance(strata, Mapping):
        return {column: entry for key, entry in strata.items() for column in _coordinates_of(key, inputs)}
    if not _is_list(strata):
        return dict.fromkeys(range(dimension), strata)
    entries = list(strata)
    if all(isinstance(entry, Real) for entry in entries) and (
        any(entry % 1 for entry in entries) or inputs.dimension == 1 < len(entries)
    ):
        return dict.fromkeys(range(dimension), entries)  # these cannot be counts, so they are every input's edges
    if len(entries) not in (dimension, inputs.dimension):
        if len(entries) == inputs._width:
            return dict(enumerate(entries[column] for column in inputs._layout.random))
        for names in (inputs.names, tuple(inputs._groups)):
            if len(entries) == len(names):
                by_name = dict(zip(names, entries, strict=True))
                return _by_column({name: by_name[name] for name in inputs._groups}, inputs, dimension)
        raise ValueError(
            f"strata has {len(entries)} entries for {inputs.dimension} inputs; give one count for all, or for each "
            "input a count or a list of edges, or a dict by name"
        )
    return dict(enumerate(entries))


def _coordinates_of(key: Any, inputs: Inputs) -> tuple[int, ...]:
    """A vector's name stands for all its elements, and a position counts as in the model's array."""
    name = inputs._columns[key] if key in range(inputs._width) else key
    if name in inputs._groups:
        return inputs._groups[name]
    if name in inputs._coordinates:
        return (inputs._coordinates.index(name),)
    problem = "is a constant" if name in (*inputs.names, *inputs._columns) else "is not an input"
    raise ValueError(f"strata names {key!r}, which {problem}; choose from {', '.join(inputs._groups)}")


def _is_list(entry: Any) -> bool:
    return isinstance(entry, Iterable) and not isinstance(entry, str) and getattr(entry, "ndim", 1) > 0


def _cut(entry: Any, inputs: Inputs, column: int) -> int | Floats:
    """A count, or edges as probabilities."""
    name, marginal = inputs._coordinates[column], inputs._marginals[column]
    follows = inputs._dependent is not None and inputs._dependent[column, :column].any()
    if entry is None:
        return 1
    if not _is_list(entry):
        count = whole_number(f"the number of strata of input '{name}'", entry, least=1)
        one_each = isinstance(marginal, Choice) and count >= len(marginal._steps) and not follows
        return np.append(0, marginal._steps) if one_each else count
    if isinstance(marginal, Choice) and not marginal._numeric:
        raise ValueError(
            f"the values of input '{name}' are not numbers, so it has no edges; give it a count of "
            f"{len(marginal.values)}, which makes a stratum of each value"
        )
    finite = [edge for edge in entry if edge not in (-np.inf, np.inf)]
    edges = per_output(f"an edge of input '{name}'", finite) if finite else np.zeros(0)
    if (np.diff(edges) <= 0).any():
        raise ValueError(f"the edges of input '{name}' must rise, got {edges.tolist()}; sort them and drop repeats")
    if follows:
        raise ValueError(
            f"input '{name}' is correlated with an earlier one, so its values cannot be cut at edges; "
            "give it a count of strata, or list it first"
        )
    marginal = dict(inputs._transform.kernels).get(column, marginal)
    low, high = marginal.support() if isinstance(marginal, KernelDensity) else quantiles(marginal, np.array([0.0, 1.0]))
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
