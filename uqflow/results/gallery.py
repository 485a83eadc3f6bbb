"""Which plots a result has, and in what order its page shows them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from ..problem.outputs import Output
from ..reporting.axes import MOST_OUTPUTS_DRAWN, Gallery, Picture, label, undrawn_note
from ..reporting.outputs import shown_outputs
from .output_plots import output_pictures
from .parts import find, part_of, widest_entry
from .plots import run_pictures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result


def pictures_of(result: Result, output: int | str | None) -> dict[str, Picture]:
    """First those of the output's distribution, then those of the study."""
    try:
        chosen = shown_outputs(result.layout)[0] if output is None else find(result.layout, output)
    except KeyError as error:
        raise ValueError(error.args[0]) from None
    return _of_output(result, chosen) | _of_run(result, chosen)


def galleries(result: Result) -> list[Gallery]:
    outputs = shown_outputs(result.layout)
    sections = []
    for output in outputs[:MOST_OUTPUTS_DRAWN]:
        plots = [(picture, 0) for picture in _of_output(result, output).values()]
        sections.append(Gallery(output.name if len(outputs) > 1 else "The output", plots, leads=True))
    sections[-1] = replace(sections[-1], note=undrawn_note(len(outputs)))
    of_run = _of_run(result, outputs[0])
    if len(result.history) < 2:
        del of_run["convergence"]
    return [*sections, Gallery("How the estimate was reached", [(picture, 0) for picture in of_run.values()])]


def _of_output(result: Result, output: Output) -> dict[str, Picture]:
    part = part_of(result, output)
    first = shown_outputs(part.layout)[0]
    return _of_output(part, first) if first.size < part.layout.size else _named(output_pictures(part), part)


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
