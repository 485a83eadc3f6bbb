"""The part of a result that is about one output, or one entry of it."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from .._util.checks import listing
from ..problem.outputs import Output, OutputLayout
from ..problem.returned import Axis
from .answers import MOST_LISTED, as_given, shape_of

if TYPE_CHECKING:
    from .result import Result

AnyResult = TypeVar("AnyResult", bound="Result")


def find(layout: OutputLayout, output: Any) -> Output:
    """The output of that name, or the entry of that label or flat index. Raises KeyError if there is none."""
    if isinstance(output, str):
        if output in layout.names:
            return layout[output]
        if (entry := _labelled(layout, output)) is not None:
            return _entry(layout, entry)
    elif hasattr(output, "__index__") and -layout.size <= output < layout.size:
        return _entry(layout, int(output) % layout.size)
    names = layout.names if layout.named else [one.name for one in shown_outputs(layout)]
    raise KeyError(f"there is no output {output!r}; give an index below {layout.size} or one of [{listing(names)}]")


def shown_outputs(layout: OutputLayout) -> list[Output]:
    """The outputs as reports take them: a short list with no axis of its own is so many numbers, and not a curve."""
    shown = []
    for output in layout.outputs:
        is_list = len(output.shape) == 1 and all(axis.coordinates is None for axis in output.axes)
        if output.is_field and (output.size == 1 or (is_list and output.size <= MOST_LISTED)):
            shown += [_entry(layout, entry) for entry in range(output.start, output.slice.stop)]
        else:
            shown.append(output)
    return shown


def widest_entry(result: Result, output: Output) -> Output:
    """The entry that varies most, which stands for a field where only one number can be shown."""
    spreads = np.nan_to_num(np.ravel(result.std.value)[output.slice])
    return _entry(result.layout, output.start + int(spreads.argmax()))


def place_of(output: Output, dimension: int, index: int) -> str:
    """Its label or coordinate along that dimension, or else the index."""
    axis = output.axes[dimension] if output.axes else Axis()
    if axis.labels:
        return axis.labels[index]
    return str(index) if axis.coordinates is None else f"{axis.coordinates[index]:.4g}"


def _labelled(layout: OutputLayout, label: str) -> int | None:
    """The inverse of `layout.label`, which does not go through all the entries of a large field."""
    match = re.fullmatch(r"(.*)\[([\d, ]+)\]", label, re.DOTALL) or re.fullmatch(r"(y)(\d+)", label)
    if match is None or match[1] not in layout.names:
        return None
    output, index = layout[match[1]], [int(number) for number in re.findall(r"\d+", match[2])]
    if len(index) != len(output.shape) or any(map(int.__ge__, index, output.shape)):
        return None
    return output.start + int(np.ravel_multi_index(index, output.shape))


def _entry(layout: OutputLayout, entry: int) -> Output:
    return Output(layout.label(entry), (), entry)


def part_of(result: AnyResult, output: Output) -> AnyResult:
    """It shares the runs and the distribution with the whole."""
    if output.size == result.layout.size:
        return result
    layout, entries = OutputLayout((replace(output, start=0),)), output.slice
    first, *others = (answer._part(entries, shape_of(layout)) for answer in result.statistics)

    def own(values: Any) -> Any:
        """Diagnostics are flat, and have a last axis for the outputs only if there are several."""
        if np.shape(values)[-1:] != (result.layout.size,):
            return values
        return as_given(values[..., entries] if output.size > 1 else values[..., output.start])

    def of_each(holder: Any, *names: str) -> dict[str, Any]:
        return {name: own(getattr(holder, name)) for name in names}

    groups = tuple(
        replace(group, weights=own(group.weights.T).T) if np.ndim(group.weights) > 1 else group
        for group in result.allocation.groups
    )
    by_level = ("mean", "stderr", "variance", "kurtosis", "alpha", "beta")
    return replace(
        result,
        layout=layout,
        first_entry=result.first_entry + output.start,
        value=first.value,
        stderr=first.stderr,
        freedom=first.freedom,
        bias=first.bias,
        statistics=(first, *others),
        **{name: getattr(result, name)._part(entries, shape_of(layout)) for name in ("mean", "variance", "std")},
        **of_each(result, "gain", "effective_samples", "correlations"),
        allocation=replace(result.allocation, groups=groups, variance=own(result.allocation.variance)),
        levels=result.levels and replace(result.levels, **of_each(result.levels, *by_level)),
        history=tuple(replace(one, **of_each(one, "value", "stderr")) for one in result.history),
    )
