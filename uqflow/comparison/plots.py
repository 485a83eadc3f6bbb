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
    bands: Sequence[Floats] = ()
    budget: float | None = None
    tolerance: Any = None

    def pictures(self) -> dict[str, Picture]:
        height = len({row.estimator for row in self.rows}) + 2
        bands = " Nine runs in ten end within its band." * bool(self.bands)
        observed = " Crosses are observed." * any(row.observed_stderr is not None for row in self.rows)
        pictures = {
            "accuracy": Picture(
                partial(_accuracy, self),
                "Each estimator under its best sampler. Lower left is better, and the best is ringed. A line shows the "
                f"same plan with fewer or more runs; where two coincide, the better is on top.{bands}{observed}",
            ),
            "ranking": Picture(
                partial(_ranking, self),
                "How many times less each would cost than plain Monte Carlo, or how much less variance it has.",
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


def _accuracy(plots: RowPlots, ax: Axes, output: int) -> None:
    own, leaders, best = partial(of_output, output=output, outputs=plots.outputs), plots.leaders, plots.best
    colours = _styles((row.estimator for row in plots.rows), COLOURS)
    markers = _styles((row.sampler for row in plots.rows), _MARKERS)
    plain = [row for row in plots.rows if (row.estimator, row.sampler) == ("MC", "Random") and row not in leaders]
    drawn = []
    for row in [*plain, *reversed(leaders)]:
        index, colour = plots.rows.index(row), GREY if row in plain else colours[row.estimator]
        costs, errors = plots.curve(index, output)
        ax.plot(row.cost, own(row.stderr), markers[row.sampler], color=colour, zorder=3)
        ax.plot(costs, errors, "--" if row in plain else "-", color=colour, linewidth=2 if row is best else 1.1)
        if plots.bands:
            low, high = errors * plots.bands[index].T
            ax.fill_between(costs, low, high, color=colour, alpha=0.22 if row is best else 0.08, linewidth=0)
            drawn.append(np.column_stack([np.tile(costs, 2), np.append(low, high)]))
    for row in plots.rows:
        if row.observed_cost is not None and row.observed_stderr is not None:
            path = [row.cost, row.observed_cost], [own(row.stderr), own(row.observed_stderr)]
            ax.plot(*path, ":x", color=colours[row.estimator], linewidth=0.7, markevery=[1])
    ax.plot(best.cost, own(best.stderr), "o", markersize=15, fillstyle="none", color="black", zorder=4)
    costs, errors = np.concatenate([*drawn, *(line.get_xydata() for line in ax.lines)]).T
    tolerance = np.inf if plots.tolerance is None else float(own(plots.tolerance))
    # A cap far beyond every curve would squeeze them into a corner.
    budget = plots.budget if plots.budget and plots.budget <= 10 * costs.max() else np.inf
    log_scale(ax, "x", np.append(costs, budget))
    log_scale(ax, "y", np.append(errors, tolerance))
    for row in leaders:
        name = f"{row.estimator}, {row.sampler}" if len(markers) > 1 else row.estimator
        ax.plot([], [], markers[row.sampler] + "-", color=colours[row.estimator], label=label(name, 34))
    if plain:
        ax.plot([], [], "--", color=GREY, label="plain Monte Carlo")
    ax.plot([], [], "o", markersize=10, fillstyle="none", color="black", label=label(f"best: {best.estimator}"))
    if np.isfinite(budget):
        ax.axvline(budget, linestyle=":", color="black", linewidth=1.2, label="your budget")
    if np.isfinite(tolerance):
        ax.axhline(tolerance, linestyle="-.", color="black", linewidth=0.9, label="your tolerance")
    ax.set(xlabel=cost_label(plots.timed), ylabel=f"standard error of the {label(plots.statistic)}")
    legend_above(ax, columns=3)
    finish(ax, "What accuracy costs", plots.outputs, output)


def _ranking(plots: RowPlots, ax: Axes, _: int) -> None:
    leaders = plots.leaders
    places = {row.estimator: place for place, row in enumerate(leaders)}
    samplers = [row.sampler for row in plots.rows]
    colours, markers = _styles(samplers, COLOURS), _styles(samplers, _MARKERS)
    ax.axvline(1, color=GREY, linewidth=0.8)
    for row in plots.rows:
        ax.plot(row.speedup, places[row.estimator], markers[row.sampler], color=colours[row.sampler])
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
