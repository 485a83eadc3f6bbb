"""A result without its bulk, and one that the first release saved."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._util.json import LONGEST_LIST, array_bytes, plain, rebuilt
from ..problem.outputs import OutputLayout
from ..reporting.axes import MOST_OUTPUTS_DRAWN
from ..reporting.outputs import shown_outputs
from .parts import AnyResult, part_of
from .spread import spread_of

_MOST_BYTES = 2**20
_LONGEST_KEPT_BAND = 2000
_ABRIDGED = "This copy leaves out the runs, to stay small; `.save(path)` and the flag --save keep them"
_FORMAT_1 = "It was saved by a uqflow that kept no runs; repeat the call, which costs nothing if it had a store"


def abridged(result: AnyResult) -> AnyResult:
    """The runs go first, and then the distribution, of which enough stays to draw the first few outputs."""
    if result.layout.size > LONGEST_LIST:
        result = replace(result, history=(), correlations=None, levels=None)
    room = _MOST_BYTES - array_bytes(result.distribution)
    # The runs' inputs are made again when they are looked up, which the first test spares a large run.
    least = 8 * result.layout.size * sum(result.evaluations.values())
    if least <= room and array_bytes([result.runs, result.earlier_runs]) <= room:
        return result
    if result.runs:
        result = replace(result, runs={}, earlier_runs={}, why_not_kept=_ABRIDGED)
    if room >= 0:
        return result
    parts = [part_of(result, output) for output in shown_outputs(result.layout)[:MOST_OUTPUTS_DRAWN]]
    drawn = [part for part in parts if np.ndim(part.mean.value) < 2 and part.layout.size <= _LONGEST_KEPT_BAND]
    spreads = {part.layout.names[0]: spread for part in drawn if (spread := spread_of(part))}
    return replace(result, distribution=None, spreads=spreads, why_not_kept=_ABRIDGED)


def checked(data: dict[str, Any]) -> dict[str, Any]:
    """The names in "outputs" are there for other readers, who must not be told otherwise than we are."""
    if "outputs" in data and data["outputs"] != list(rebuilt(OutputLayout, data["layout"], ("layout",)).labels):
        raise ValueError("'outputs' does not agree with 'layout'")
    return data


def from_format_1(data: dict[str, Any]) -> dict[str, Any]:
    """It had one statistic, only a name for each output, and no runs."""
    names = data["outputs"]
    layout = OutputLayout.plain(len(names))
    if list(layout.labels) != names:
        layout = OutputLayout.plain(len(names), names)
    headline = {name: data.get(name) for name in ("value", "stderr", "freedom", "bias", "limits")}
    return data | {
        "layout": plain(layout),
        "statistics": [headline | {"name": data["statistic"]}],
        **{name: data[name] | {"name": name} for name in ("mean", "variance", "std")},
        "why_not_kept": _FORMAT_1,
    }
