"""The plots of the rows of a comparison or a plan."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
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
from .rows import Row, leading_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .._util.types import Floats

_MARKERS = "os^DvP<X>"
_MOST_MODELS_NAMED = 9


@dataclass(frozen=True)
class RowPlots:
    """`costs` are those of one run of each model. Without `curves`, the rows are taken for independent samples."""

    rows: Sequence[Row]
    best: Row
    costs: Mapping[str, float]
    statistic: str
    goal: str
    outputs: Sequence[str] = ()
    timed: bool = False
    curves: Sequence[Floats] = ()

    def pictures(self) -> dict[str, Picture]:
        height = len({row.estimator for row in self.rows}) + 2
        hollow = " Hollow marks are extrapolated." * any(row.extrapolated for row in self.rows)
        observed = " Crosses are observed." * any(row.observed_stderr is not None for row in self.rows)
        pictures = {
            "accuracy": Picture(
                partial(_accuracy, self),
                "Each estimator under its best sampler, and under random sampling (dashed). Lower left is better, and "
                "the best is ringed. A line shows the same plan with fewer or more runs; where two coincide, the "
                f"better is on top.{hollow}{observed}",
            ),
            "ranking": Picture(
                partial(_ranking, self),
                "How many times less each would cost than plain Monte Carlo, or how much less variance it has."
                + hollow,
                rows=height,
                by_output=False,
            ),
        }
        if self.costs:
            caption = "How each estimator would share its cost among the models, under its best sampler."
            pictures["budget"] = Picture(partial(_budget, self), caption, rows=height, by_output=False)
        return pictures

    @property
    def leaders(self) -> list[Row]:
        return leading_rows(self.rows, self.best)

    def curve(self, index: int, output: int) -> Floats:
        """The `(2, points)` costs and errors. A field has one curve, which each entry is taken to follow."""
        row = self.rows[index]
        error = of_output(row.stderr, output, self.outputs)
        if not self.curves:
            factors = np.array([1 / 64, 2])
            return np.array([row.cost * factors, error / np.sqrt(factors)])
        costs, *errors = self.curves[index].T
        if len(errors) == np.size(row.stderr):
            return np.array([costs, errors[output]])
        return np.array([costs, errors[0] * error / (np.max(row.stderr) or 1)])


def _styles(names: Iterable[str], styles: Iterable[str]) -> dict[str, str]:
    return dict(zip(dict.fromkeys(names), cycle(styles)))


def _mark(row: Row, marker: str, colour: str) -> dict[str, Any]:
    return {"marker": marker, "color": colour, "linestyle": "", "fillstyle": "none" if row.extrapolated else "full"}


def _accuracy(plots: RowPlots, ax: Axes, output: int) -> None:
    own, leaders = partial(of_output, output=output, outputs=plots.outputs), plots.leaders
    colours = _styles((row.estimator for row in plots.rows), COLOURS)
    markers = _styles((row.sampler for row in plots.rows), _MARKERS)
    shown = {index: row for index, row in enumerate(plots.rows) if row in leaders or row.sampler == "Random"}
    for index, row in sorted(shown.items(), key=lambda item: (item[1] is plots.best, item[1].speedup)):
        colour, error = colours[row.estimator], own(row.stderr)
        ax.plot(row.cost, error, **_mark(row, markers[row.sampler], colour), zorder=3)
        dashes = "--" if row.sampler == "Random" else "-"
        ax.plot(*plots.curve(index, output), dashes, color=colour, linewidth=1.1)
        if row.observed_cost is not None and row.observed_stderr is not None:
            path = [row.cost, row.observed_cost], [error, own(row.observed_stderr)]
            ax.plot(*path, ":x", color=colour, linewidth=0.7, markevery=[1])
    best = plots.best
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
    ax.set(xlabel=cost_label(plots.timed), ylabel=f"standard error of the {label(plots.statistic)}")
    legend_above(ax, columns=4)
    finish(ax, "Cost against accuracy", plots.outputs, output)


def _ranking(plots: RowPlots, ax: Axes, _: int) -> None:
    leaders = plots.leaders
    places = {row.estimator: place for place, row in enumerate(leaders)}
    samplers = [row.sampler for row in plots.rows]
    colours, markers = _styles(samplers, COLOURS), _styles(samplers, _MARKERS)
    ax.axvline(1, color=GREY, linewidth=0.8)
    for row in plots.rows:
        ax.plot(row.speedup, places[row.estimator], **_mark(row, markers[row.sampler], colours[row.sampler]))
    for place, row in enumerate(leaders):
        style: dict[str, Any] = {"va": "center", "fontsize": "small", "fontweight": "normal" if place else "bold"}
        ax.annotate(f"{rough(row.speedup)}×", (row.speedup, place), (7, 0), textcoords="offset points", **style)
    for name, marker in markers.items():
        ax.plot([], [], marker, color=colours[name], label=label(name))
    speedups = [1, 2, *(row.speedup for row in plots.rows)]
    log_scale(ax, "x", [*speedups, max(speedups) ** 1.12])
    ax.set_yticks(range(len(leaders)), labels(list(places)))
    ax.set(xlabel="predicted speed-up over plain Monte Carlo", ylim=(len(leaders) - 0.4, -0.6))
    legend_above(ax, columns=4)
    finish(ax, f"Estimators of the {label(plots.statistic)}, at {label(plots.goal, 40)}")


def _budget(plots: RowPlots, ax: Axes, _: int) -> None:
    from matplotlib import colormaps

    leaders, models = plots.leaders, list(plots.costs)
    spent = np.array([[row.evaluations.get(name, 0) * plots.costs[name] for name in models] for row in leaders])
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
