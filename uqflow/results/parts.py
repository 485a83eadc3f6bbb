"""The part of a result that is about one output, or one entry of it."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._util.checks import listing
from ..inference.estimate import as_given
from ..problem.outputs import Output, OutputLayout
from ..reporting.outputs import entry_of, shape_of, shown_outputs
from .answers import AtDesign

if TYPE_CHECKING:
    from .result import Result

AnyResult = TypeVar("AnyResult", bound="Result")


def find(layout: OutputLayout, output: Any) -> Output:
    """The output of that name, or the entry of that label or flat index. Raises KeyError if there is none."""
    if isinstance(output, str):
        if output in layout.names:
            return layout[output]
        if (entry := _labelled(layout, output)) is not None:
            return entry_of(layout, entry)
        if len(layout.outputs) == len(axes := layout.outputs[0].axes) == 1 and output in axes[0].labels:
            return replace(entry_of(layout, axes[0].labels.index(output)), name=output)
        for shown in shown_outputs(layout):
            if shown.name == output:
                return shown
    elif hasattr(output, "__index__") and -layout.size <= output < layout.size:
        return entry_of(layout, int(output) % layout.size)
    names = layout.names if layout.named else [one.name for one in shown_outputs(layout)]
    raise KeyError(f"there is no output {output!r}; give an index below {layout.size} or one of [{listing(names)}]")


def widest_entry(result: Result, output: Output) -> Output:
    """The entry that varies most, which stands for a field where only one number can be shown."""
    spreads = np.nan_to_num(np.ravel(result.std.value)[output.slice])
    return entry_of(result.layout, output.start + int(spreads.argmax()))


def _labelled(layout: OutputLayout, label: str) -> int | None:
    """The inverse of `layout.label`, which does not go through all the entries of a large field."""
    match = re.fullmatch(r"(.*)\[([\d, ]+)\]", label, re.DOTALL) or re.fullmatch(r"(y)(\d+)", label)
    if match is None or match[1] not in layout.names:
        return None
    output, index = layout[match[1]], [int(number) for number in re.findall(r"\d+", match[2])]
    if len(index) != len(output.shape) or any(map(int.__ge__, index, output.shape)):
        return None
    return output.start + int(np.ravel_multi_index(index, output.shape))


def find_argument(layout: OutputLayout, output: Any) -> Output:
    """As `find`, for an output that an argument names and no subscript. An unknown one raises `ValueError`."""
    try:
        return find(layout, output)
    except KeyError as error:
        raise ValueError(error.args[0]) from None


def part_of(result: AnyResult, output: Output) -> AnyResult:
    """It shares the runs and the distribution with the whole."""
    if output.size == result.layout.size:
        return result
    layout, entries = OutputLayout((replace(output, start=0),)), output.slice

    def narrowed(row: AtDesign) -> AtDesign:
        return row.each(lambda answer: answer._part(entries, shape_of(layout)))

    own = narrowed(AtDesign({}, result.statistics, result.mean, result.variance, result.std))
    return replace(
        result,
        layout=layout,
        first_entry=result.first_entry + output.start,
        by_design=tuple(map(narrowed, result.by_design)),
        _asked=tuple(statistic._select(entries) for statistic in result._asked),
        **own.as_headline(),
        **diagnostics(result, entries, result.layout.size),
    )


def diagnostics(result: Result, entries: slice, size: int) -> dict[str, Any]:
    """The fields that tell how the study went, for these of so many flat outputs."""

    def own(values: Any) -> Any:
        """They have a last axis for the outputs only if there are several."""
        if np.shape(values)[-1:] != (size,) or size == 1:
            return values
        return as_given(values[..., entries] if entries.stop - entries.start > 1 else values[..., entries.start])

    def of_each(holder: Any, *names: str) -> dict[str, Any]:
        return {name: own(getattr(holder, name)) for name in names}

    groups = tuple(
        replace(group, weights=own(group.weights.T).T) if np.ndim(group.weights) > 1 else group
        for group in result.allocation.groups
    )
    by_level = ("mean", "stderr", "variance", "kurtosis", "alpha", "beta")
    return of_each(result, "gain", "effective_samples", "correlations") | {
        "allocation": replace(result.allocation, groups=groups, variance=own(result.allocation.variance)),
        "levels": result.levels and replace(result.levels, **of_each(result.levels, *by_level)),
        "history": tuple(replace(one, **of_each(one, "value", "stderr")) for one in result.history),
    }
