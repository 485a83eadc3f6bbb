"""Which plots a result has, and in what order its page shows them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..problem.outputs import Output
from ..reporting.axes import MOST_OUTPUTS_DRAWN, Gallery, Picture, label, undrawn_note
from ..reporting.outputs import shown_outputs
from .design_plots import design_pictures
from .meshes import mesh_picture, worst_entry
from .output_plots import output_pictures
from .parts import find, find_argument, part_of, widest_entry
from .plots import budget_picture, run_pictures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result

_TRACE = 1e-6


def pictures_of(result: Result, output: int | str | None) -> dict[str, Picture]:
    """First those of the output's distribution, then those of the study."""
    chosen = shown_outputs(result.layout)[0] if output is None else find_argument(result.layout, output)
    if result._is_by_design:
        return design_pictures(result, chosen) | budget_picture(result)
    by_design = design_pictures(result, chosen) if result.distribution else {}
    if by_design and _is_certain(result, chosen):
        return by_design | _of_run(result, chosen)
    return _of_output(result, chosen) | _of_run(result, chosen) | by_design


def galleries(result: Result) -> list[Gallery]:
    outputs = shown_outputs(result.layout)
    sections = []
    for output in outputs[:MOST_OUTPUTS_DRAWN]:
        pictures = (design_pictures if result._is_by_design else _of_output)(result, output)
        pictures = {} if result.design and _is_certain(result, output) else pictures
        plots = [(picture, 0) for picture in pictures.values()]
        sections.append(Gallery(output.name if len(outputs) > 1 else "The output", plots, leads=True))
    sections[-1] = replace(sections[-1], note=undrawn_note(len(outputs)))
    for one in [result.objective, *result.constraints] if result.objective and result.distribution else []:
        if one._statistic:
            pictures = design_pictures(result, find(result.layout, one.output or 0), one._statistic, one.at_most)
            heading = "The objective" if one.at_most is None else "A constraint"
            sections.append(Gallery(f"{heading} at other designs", [(own, 0) for own in pictures.values()], leads=True))
    of_run = budget_picture(result) if result._is_by_design else _of_run(result, outputs[0])
    if len(result.history) < 2:
        of_run.pop("convergence", None)
    return [*sections, Gallery("How the estimate was reached", [(picture, 0) for picture in of_run.values()])]


def _is_certain(result: Result, output: Output) -> bool:
    """As a weight is, once the design is chosen. Its fit still has a trace of a spread."""
    mean, std = (np.ravel(answer.value)[output.slice] for answer in (result.mean, result.std))
    return bool((std <= _TRACE * np.abs(mean)).all())


def _of_output(result: Result, output: Output) -> dict[str, Picture]:
    part = part_of(result, output)
    first = shown_outputs(part.layout)[0]
    if first.size < part.layout.size:
        return _of_output(part, first)
    entry = part_of(part, worst_entry(part, first)) if part.mesh else part
    return _named(output_pictures(part), part) | _named(mesh_picture(entry), entry)


def _of_run(result: Result, output: Output) -> dict[str, Picture]:
    entry = part_of(result, widest_entry(result, output))
    return _named(run_pictures(entry), entry)


def _named(pictures: dict[str, Picture], part: Result) -> dict[str, Picture]:
    """With the output's name in their titles, unless it is the only one and the model gave it none."""

    def named(picture: Picture) -> Picture:
        def draw(ax: Axes, _: int) -> None:
            picture.draw(ax, 0)
            ax.title.set_text(f"{ax.get_title()}: {label(part.layout.names[0])}")

        return replace(picture, draw=draw) if picture.by_output and part.layout.named else picture

    return {kind: named(picture) for kind, picture in pictures.items()}
