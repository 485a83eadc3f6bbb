"""A statistic against each design variable, in its band."""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ..errors import UQWarning
from ..problem.design import design_text, example, value_text
from ..problem.outputs import Output
from ..reporting.axes import COLOURS, GREY, RED, Picture, finish, label, labels, legend_above
from ..reporting.outputs import entry_of
from ..statistics import Statistic
from .answers import Answer
from .changes import located
from .parts import part_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result

_POINTS, _MOST_LEADING = 11, 3
_CAPTION = "The red band or bar is the 95% interval. Errors at nearby designs are alike, and cancel in a difference."


def design_pictures(
    result: Result, output: Output, statistic: Statistic | None = None, at_most: float | None = None
) -> dict[str, Picture]:
    """By the names of the variables. The default statistic is the study's. A field stands by its highest entry."""
    if output.size > 1 and result._variables:
        means = np.ravel((result if result.design else result.by_design[0]).mean.value)[output.slice]
        output = entry_of(result.layout, output.start + int(np.nan_to_num(means, nan=-np.inf).argmax()))
    draw = partial(_against, result, output, statistic, at_most)
    return {
        name: Picture(partial(draw, name), _CAPTION * (not index), leads=index < _MOST_LEADING and not result.design)
        for index, name in enumerate(result._variables)
    }


def _against(
    whole: Result, output: Output, statistic: Statistic | None, at_most: float | None, name: str, ax: Axes, _: int
) -> None:
    result, variable = part_of(whole, output), whole._variables[name]
    others = {key: value for key, value in (result.design or example(result._variables)).items() if key != name}
    values, answers = zip(*_answers(result, name, others, statistic), strict=True)
    middle, (low, high) = np.array([one.value for one in answers]), np.transpose([one.interval() for one in answers])
    is_text = any(isinstance(value, str) for value in values)
    places = np.arange(len(values)) if is_text else np.array(values, dtype=float)
    if variable.values:
        ax.vlines(places, low, high, color=RED, linewidth=2.5, alpha=0.6, label="95% interval")
        ax.plot(places, middle, "o", color=COLOURS[0], markersize=4, label="estimate")
        ax.set_xticks(places, labels(list(map(value_text, values)), 16))
        ax.margins(x=0.5 / len(values))
    else:
        ax.fill_between(places, low, high, color=RED, alpha=0.3, linewidth=0, label="95% interval")
        ax.plot(places, middle, color=COLOURS[0], label="estimate")
    if at_most is not None:
        ax.axhline(at_most, color=COLOURS[-1], linestyle="--", linewidth=1, label="limit")
    if result.design:
        chosen = result.design[name]
        ax.axvline(values.index(chosen) if is_text else chosen, color=GREY, linestyle=":", label="this design")
    ax.set(xlabel=label(result._with_unit(name)), ylabel=label(answers[0].name, 40))
    ax.ticklabel_format(axis="y", useOffset=False)
    finish(ax, label(whole._quantity(output) + f", at {design_text(others)}" * bool(others), 64))
    legend_above(ax, columns=4)


def _answers(
    result: Result, name: str, others: dict[str, object], statistic: Statistic | None
) -> list[tuple[object, Answer]]:
    """A result that has left out its runs still has its table."""
    if statistic is None and (result.distribution is None or result.entries_per_design):
        rows = [row for row in result.by_design if others.items() <= row.design.items()]
        return [(row.design[name], next(row.statistics[0]._each_row())) for row in rows]
    statistic, found = statistic or result._statistics[0]._parts()[0], []
    for value in result._variables[name]._grid(_POINTS):
        moved = located(result, {key: others.get(key, value) for key in result._variables}, roughly=True)
        with warnings.catch_warnings(action="ignore", category=UQWarning):
            flat = moved._distribution_for("a plot by design").estimate(statistic, moved._entries)
        found.append((value, Answer.of(statistic, flat, result.layout)))
    return found
