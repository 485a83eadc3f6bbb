"""`uqflow sensitivity`."""

from __future__ import annotations

import sys
from argparse import Namespace
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..._util.files import writable
from ..._util.text import printable
from ...estimators.dimension import effective_dimension
from ...estimators.indices import sobol_indices
from ...methods.goal import Goal
from ...reporting.axes import with_fonts
from ...reporting.outputs import shown_outputs
from ...reporting.reportable import Reportable
from ...samplers import as_sampler
from ...sensitivity.groups import Groups
from .running import execute
from .targets import load_target

_MOST_OUTPUTS_DRAWN = 6


def sensitivity(options: Namespace) -> None:
    function, asked = _of_dimension(options) if options.dimension else _of_indices(options)
    Goal.checked(options.budget, options.tolerance, None)
    if options.plot is not None:
        if Path(options.plot).suffix.lower() not in (".png", ".svg", ".pdf"):
            raise ValueError(f"--plot takes a file that ends in .png, .svg or .pdf, got {options.plot!r}")
        writable(options.plot)
    outcomes: list[Reportable] = []

    def prepare() -> Callable[..., Any]:
        hierarchy, sampler = load_target(options.target), options.sampler and as_sampler(options.sampler)
        if asked.get("groups"):
            Groups.of(asked["groups"], hierarchy.inputs)

        def action(**running: Any) -> Reportable:
            outcomes.append(function(hierarchy, budget=options.budget, sampler=sampler, **asked, **running))
            return outcomes[0]

        return action

    execute(options, prepare)
    if options.plot is not None:
        _save_plot(outcomes[0], options.plot)


def _of_indices(options: Namespace) -> tuple[Callable[..., Reportable], dict[str, Any]]:
    if options.budget is None and options.tolerance is None:
        raise ValueError(
            "there is no goal; give --budget (the total cost) or --tolerance (each index's standard error)"
        )
    if options.threshold is not None:
        raise ValueError("--threshold is that of the effective dimension; add --dimension")
    groups = options.group and dict(options.group)
    if groups and len(groups) < len(options.group):
        raise ValueError("two groups have the same name; give each --group a name of its own")
    asked = {"tolerance": options.tolerance, "groups": groups, "second_order": options.second_order}
    return sobol_indices, asked | {"method": options.method or "auto"}


def _of_dimension(options: Namespace) -> tuple[Callable[..., Reportable], dict[str, Any]]:
    for name in ("tolerance", "group", "second_order", "method"):
        if getattr(options, name):
            raise ValueError(f"--{name.replace('_', '-')} cannot go with --dimension; run a command for each")
    if options.budget is None:
        raise ValueError("there is no goal; give --budget (the total cost)")
    return effective_dimension, {} if options.threshold is None else {"threshold": options.threshold}


def _save_plot(outcome: Any, path: str) -> None:
    """A panel for each of the first few outputs."""
    from matplotlib.figure import Figure

    indices = getattr(outcome, "indices", outcome)
    of_outputs = [indices._pictures_for(output) for output in shown_outputs(indices.layout)[:_MOST_OUTPUTS_DRAWN]]
    pictures = [own[kind] for own in of_outputs for kind in ("indices", "curve") if kind in own]
    widths, heights = zip(*(picture.size for picture in pictures), strict=True)
    figure = Figure((max(widths), sum(heights)), layout="constrained")
    panels = figure.subplots(len(pictures), squeeze=False, height_ratios=heights)[:, 0]
    for picture, panel in zip(pictures, panels, strict=True):
        picture.draw(panel, 0)
        with_fonts(panel)
    figure.savefig(Path(path).expanduser(), dpi=150)
    print(f"Wrote {printable(path)}.", file=sys.stderr)
