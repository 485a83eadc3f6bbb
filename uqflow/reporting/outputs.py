"""Outputs as users see them: their shapes, and the places along their axes."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._util.types import Floats
from ..problem.axes import Axis
from ..problem.outputs import Output, OutputLayout
from .axes import label, labels

MOST_LISTED = 8
"""The entries of a longer array are summed up rather than listed."""
_MOST_TICK_LABELS = 24


def shape_of(layout: OutputLayout) -> tuple[int, ...]:
    """A lone output keeps its shape, and several are one flat array."""
    if layout.size == 1:
        return ()
    return layout.outputs[0].shape if len(layout.outputs) == 1 else (layout.size,)


def shown_outputs(layout: OutputLayout) -> list[Output]:
    """The outputs as reports take them: a short list with no axis of its own is so many numbers, and not a curve."""
    shown = []
    for output in layout.outputs:
        is_list = len(output.shape) == 1 and all(axis.coordinates is None and not axis.others for axis in output.axes)
        if output.is_field and (output.size == 1 or (is_list and output.size <= MOST_LISTED)):
            entries = [entry_of(layout, entry) for entry in range(output.start, output.slice.stop)]
            if output.axes and (texts := output.axes[0].labels):
                entries = [replace(one, name=f"{output.name}[{own}]") for one, own in zip(entries, texts, strict=True)]
            shown += entries
        else:
            shown.append(output)
    return shown


def entry_of(layout: OutputLayout, entry: int) -> Output:
    whole = layout.output_at(entry)
    gaps = (0, 1) if whole.gaps and whole.undefined[entry - whole.start] else ()
    return Output(layout.label(entry), (), entry, unit=whole.unit, gaps=gaps)


def place_of(output: Output, dimension: int, index: int) -> str:
    """Its label or coordinate along that dimension, or else the index."""
    axis = output.axes[dimension] if output.axes else Axis()
    if axis.labels:
        return axis.labels[index]
    return str(index) if axis.coordinates is None else f"{axis.coordinates[index]:.4g}"


def places_on(output: Output, dimension: int, axis: Any) -> Floats:
    """The coordinates along one dimension of the output, with which this labels a plot's axis."""
    own, indices = output.axes[dimension] if output.axes else None, np.arange(output.shape[dimension], dtype=float)
    axis.set_label_text(axis_name(output, dimension))
    if own and own.coordinates is not None:
        return own.coordinates
    if own and own.labels:
        step = -(-len(indices) // _MOST_TICK_LABELS)
        slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if axis.axis_name == "x" else {}
        axis.set_ticks(indices[::step], labels(own.labels[::step]), fontsize="small", **slanted)
    else:
        axis.get_major_locator().set_params(integer=True)
    return indices


def axis_name(output: Output, dimension: int) -> str:
    if output.axes and output.axes[dimension].name:
        return label(output.axes[dimension].name)
    if output.axes and (output.axes[dimension].coordinates is not None or output.axes[dimension].labels):
        return ""
    return "index" + f" {dimension}" * (len(output.shape) > 1)
