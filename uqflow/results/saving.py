"""A result without its bulk, and one that the first release saved."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from .._util.json import LONGEST_LIST, array_bytes, plain, rebuilt
from ..methods.sampling.kept_samples import KeptGroup, KeptSamples
from ..problem.outputs import OutputLayout
from ..reporting.axes import MOST_OUTPUTS_DRAWN
from ..reporting.outputs import shown_outputs
from .parts import AnyResult, part_of
from .spread import Spread, spread_of

if TYPE_CHECKING:
    from .result import Result

_MOST_BYTES = 2**20
_LONGEST_KEPT_BAND, _MOST_VALUES = 2000, 2**18
_ABRIDGED = "This copy leaves out the runs, to stay small; `.save(path)` and the flag --save keep them"
_FORMAT_1 = "It was saved by a uqflow that kept no runs; repeat the call, which costs nothing if it had a store"


def abridged(result: AnyResult) -> AnyResult:
    """The runs go first, and then the distribution, of which enough stays to draw the first few outputs."""
    if result.layout.size > LONGEST_LIST:
        result = replace(result, history=(), correlations=None, levels=None)
    room = _MOST_BYTES - array_bytes(result.distribution)
    # The runs' inputs are made again when they are looked up, which the first test spares a large study.
    least = 8 * result.layout.size * sum(result.evaluations.values())
    if least <= room and array_bytes([result.runs, result.earlier_runs]) <= room:
        return result
    if result.runs:
        result = replace(result, runs={}, earlier_runs={}, why_not_kept=_ABRIDGED)
    if room >= 0:
        return result
    spreads = {} if result._is_by_design else _spreads(result)
    return replace(result, distribution=None, spreads=spreads, why_not_kept=_ABRIDGED)


def _spreads(result: Result) -> dict[str, Spread]:
    """From the first samples of a large study, since every study with a store waits for this. Errors show it."""
    spreads = {}
    for output in shown_outputs(result.layout)[:MOST_OUTPUTS_DRAWN]:
        part = part_of(result, output)
        if isinstance(part.distribution, KeptSamples):
            part = replace(part, distribution=_thinned(part.distribution, _MOST_VALUES // max(output.size, 32)))
        if len(output.shape) < 2 and output.size <= _LONGEST_KEPT_BAND and (spread := spread_of(part)):
            spreads[part.layout.names[0]] = spread
    return spreads


def _thinned(kept: KeptSamples, samples: int) -> KeptSamples | None:
    """With at most about so many in each group. Strata cannot do without any of theirs."""

    def thinned(group: KeptGroup) -> KeptGroup:
        points = 2 ** max(samples // group.replicates, 2).bit_length() // 2  # a net is balanced at powers of two
        first = group.outputs.before(points)
        return group if group.strata or first is None else replace(group, values=first.values, weights=first.weights)

    nested_groups = tuple(tuple(map(thinned, nested)) for nested in kept.nested_groups)
    stratified = (group for nested in nested_groups for group in nested if group.strata)
    return (
        None
        if any(one.values.shape[-1] > 16 * samples for one in stratified)
        else replace(kept, nested_groups=nested_groups)
    )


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
