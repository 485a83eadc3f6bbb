"""The plots of a comparison."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.formatting import rough
from ..reporting.axes import (
    COLOURS,
    GREY,
    Picture,
    cost_label,
    finish,
    label,
    labels,
    legend_above,
    log_scale,
    of_output,
)
from ..results.model_plots import model_pictures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._util.types import Floats
    from .result import Comparison, Row

_MARKERS = "os^DvP<X>"
_MOST_MODELS_NAMED = 9


def comparison_pictures(comparison: Comparison) -> dict[str, Picture]:
    estimators = len({row.estimator for row in comparison.rows})
    hollow = " Hollow marks are extrapolated." * any(row.extrapolated for row in comparison.rows)
    observed = " Crosses are observed." * (comparison.verified > 1)
    pictures = {
        "accuracy": Picture(
            partial(_accuracy, comparison),
            "Each estimator under its best sampler, and under random sampling (dashed). Lower left is better, and the "
            f"best is ringed. A line shows the same plan with fewer or more runs; where two coincide, "
            f"the better is on top.{hollow}{observed}",
        ),
        "ranking": Picture(
            partial(_ranking, comparison),
            f"How many times less each would cost than plain Monte Carlo, or how much less variance it has.{hollow}",
            rows=estimators + 2,
            by_output=False,
        ),
    }
    if comparison.costs:
        pictures["budget"] = Picture(
            partial(_budget, comparison),
            "How each estimator would share its cost among the models, under its best sampler.",
            rows=estimators + 2,
            by_output=False,
        )
    return pictures | model_pictures(comparison)


def _styles(names: Iterable[str], styles: Iterable[str]) -> dict[str, str]:
    return dict(zip(dict.fromkeys(names), cycle(styles)))


def _mark(row: Row, marker: str, colour: str) -> dict[str, Any]:
    return {"marker": marker, "color": colour, "linestyle": "", "fillstyle": "none" if row.extrapolated else "full"}


def _leaders(comparison: Comparison) -> list[Row]:
    """The best row of each estimator, the best first."""
    leaders: dict[str, Row] = {}
    for row in [comparison.best_row, *sorted(comparison.rows, key=lambda row: -row.speedup)]:
        leaders.setdefault(row.estimator, row)
    return list(leaders.values())


def _accuracy(comparison: Comparison, ax: Axes, output: int) -> None:
    own, leaders = partial(of_output, output=output, outputs=comparison.outputs), _leaders(comparison)
    colours = _styles((row.estimator for row in comparison.rows), COLOURS)
    markers = _styles((row.sampler for row in comparison.rows), _MARKERS)
    shown = {index: row for index, row in enumerate(comparison.rows) if row in leaders or row.sampler == "Random"}
    for index, row in sorted(shown.items(), key=lambda item: (item[0] == comparison.best_index, item[1].speedup)):
        colour, error = colours[row.estimator], own(row.stderr)
        ax.plot(row.cost, error, **_mark(row, markers[row.sampler], colour), zorder=3)
        dashes = "--" if row.sampler == "Random" else "-"
        ax.plot(*_curve(comparison, index)[:, [0, 1 + output]].T, dashes, color=colour, linewidth=1.1)
        if row.observed_cost is not None and row.observed_stderr is not None:
            path = [row.cost, row.observed_cost], [error, own(row.observed_stderr)]
            ax.plot(*path, ":x", color=colour, linewidth=0.7, markevery=[1])
    best = comparison.best_row
    ax.plot(best.cost, own(best.stderr), "o", markersize=15, fillstyle="none", color="black", zorder=4)
    for axis, drawn in zip("xy", np.concatenate([line.get_xydata() for line in ax.lines]).T, strict=True):
        log_scale(ax, axis, drawn)
    for name, colour in colours.items():
        ax.plot([], [], color=colour, linewidth=3, label=label(name))
    for name in dict.fromkeys(row.sampler for row in shown.values()):
        ax.plot([], [], markers[name] + ("--" if name == "Random" else "-"), color=GREY, label=label(name))
    if any(row.extrapolated for row in shown.values()):
        ax.plot([], [], "s", fillstyle="none", color=GREY, label="extrapolated")
    ax.plot([], [], "o", markersize=10, fillstyle="none", color="black", label=label(f"best: {best.estimator}"))
    ax.set(xlabel=cost_label(comparison.timed), ylabel=f"standard error of the {label(comparison.statistic)}")
    legend_above(ax, columns=4)
    finish(ax, "Cost against accuracy", comparison.outputs, output)


def _curve(comparison: Comparison, index: int) -> Floats:
    """Where none was predicted, that of independent samples with no pilot to pay for."""
    if comparison.curves:
        return comparison.curves[index]
    row, factors = comparison.rows[index], np.array([[1 / 64], [2]])
    return np.hstack([row.cost * factors, row.stderr / np.sqrt(factors)])


def _ranking(comparison: Comparison, ax: Axes, _: int) -> None:
    leaders = _leaders(comparison)
    places = {row.estimator: place for place, row in enumerate(leaders)}
    samplers = [row.sampler for row in comparison.rows]
    colours, markers = _styles(samplers, COLOURS), _styles(samplers, _MARKERS)
    ax.axvline(1, color=GREY, linewidth=0.8)
    for row in comparison.rows:
        ax.plot(row.speedup, places[row.estimator], **_mark(row, markers[row.sampler], colours[row.sampler]))
    for place, row in enumerate(leaders):
        style: dict[str, Any] = {"va": "center", "fontsize": "small", "fontweight": "normal" if place else "bold"}
        ax.annotate(f"{rough(row.speedup)}×", (row.speedup, place), (7, 0), textcoords="offset points", **style)
    for name, marker in markers.items():
        ax.plot([], [], marker, color=colours[name], label=label(name))
    speedups = [1, 2, *(row.speedup for row in comparison.rows)]
    log_scale(ax, "x", [*speedups, max(speedups) ** 1.12])
    ax.set_yticks(range(len(leaders)), labels(list(places)))
    ax.set(xlabel="predicted speed-up over plain Monte Carlo", ylim=(len(leaders) - 0.4, -0.6))
    legend_above(ax, columns=4)
    finish(ax, f"Estimators of the {label(comparison.statistic)}, at {label(comparison.goal, 40)}")


def _budget(comparison: Comparison, ax: Axes, _: int) -> None:
    from matplotlib import colormaps

    leaders, models = _leaders(comparison), comparison.models
    spent = np.array([[row.evaluations.get(name, 0) * comparison.costs[name] for name in models] for row in leaders])
    shares = 100 * spent / spent.sum(axis=1, keepdims=True)
    colours = colormaps["viridis"](np.linspace(0.95, 0.1, len(models)))
    named = np.linspace(0, len(models) - 1, _MOST_MODELS_NAMED).round()  # the colours run in order, so these suffice
    for index, name in enumerate(labels(models, 20)):
        start, shown = shares[:, :index].sum(axis=1), name if index in named else None
        ax.barh(
            range(len(leaders)), shares[:, index], 0.7, start, color=colours[index], ec="white", lw=0.4, label=shown
        )
    ax.set_yticks(range(len(leaders)), [label(f"{row.estimator}, {row.sampler}", 34) for row in leaders])
    ax.set(xlabel="share of the cost (%)", xlim=(0, 100), ylim=(len(leaders) - 0.4, -0.6))
    legend_above(ax, columns=5)
    finish(ax, "Where the budget would go", grid=None)
