"""The plots of how a study went."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._util.formatting import amount, count, with_error
from ..reporting.axes import (
    COLOURS,
    GREY,
    RED,
    Picture,
    cost_label,
    finish,
    label,
    labels,
    legend_above,
    log_scale,
)
from .meshes import index_picture
from .model_plots import model_pictures

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result

_AHEAD = 4


def run_pictures(result: Result) -> dict[str, Picture]:
    """For a result of one number."""
    caption = (
        "The estimate after each round, with its 95% interval. The dotted lines show what more runs would buy at "
        "the Monte Carlo rate. Samplers other than Random often gain faster."
    )
    convergence = {"convergence": Picture(partial(_convergence, result), caption)}
    return convergence | (index_picture(result) or budget_picture(result)) | model_pictures(result)


def budget_picture(result: Result) -> dict[str, Picture]:
    caption = "Each model's share of the total cost, pilot included."
    picture = Picture(partial(_budget, result), caption, rows=len(result.evaluations) + 1, by_output=False)
    return {"budget": picture} if result.evaluations else {}


def _convergence(result: Result, ax: Axes, _: int) -> None:
    final = next(result.statistics[0]._each_row(), result.variance)  # a covariance is planned by the variances
    value, stderr, bias, limits = (
        final.value,
        final.stderr,
        np.nan_to_num(final.bias or 0, posinf=np.inf),
        final.limits or (-np.inf, np.inf),
    )
    factor = special.stdtrit(final.freedom, 0.975)
    rounds = [(one.cost, np.ravel(one.value)[0], factor * np.ravel(one.stderr)[0]) for one in result.history[:-1]]
    costs, values, halves = np.array([*rounds, (result.cost, value, factor * stderr + bias)]).T
    halves[~np.isfinite(halves)] = np.nan
    low, high = np.clip([values - halves, values + halves], *limits)
    if np.isfinite(halves[-1]):
        low[-1], high[-1] = final.interval()
    ax.fill_between(costs, low, high, color=RED, alpha=0.1, linewidth=0)
    ax.vlines(costs, low, high, color=RED, linewidth=1.2)
    ax.plot(costs, values, "o-", color=RED, markersize=4, linewidth=1.2, label="estimate and 95% interval")
    ax.plot(costs[-1], value, "o", color=COLOURS[-1], zorder=3, label=f"{with_error(value, stderr)} (std. error)")
    ahead = np.geomspace(1, _AHEAD, 20)
    if halves[-1] > 0:
        half = factor * stderr / np.sqrt(ahead) + bias
        for side, name in ((1, "with more runs"), (-1, None)):
            ax.plot(result.cost * ahead, np.clip(value + side * half, *limits), ":", color=GREY, label=name)
    ax.axhline(value, color=GREY, linewidth=0.6, zorder=1)
    log_scale(ax, "x", [*costs, _AHEAD * result.cost])
    ax.set(xlabel=cost_label(result.timed), ylabel=label(final.name))
    ax.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 12))  # an offset is printed with too few digits
    legend_above(ax, columns=3)
    finish(ax, "Convergence")


def _budget(result: Result, ax: Axes, _: int) -> None:
    spent = np.array([runs * result.costs[name] for name, runs in result.evaluations.items()])
    bars = ax.barh(range(len(spent)), spent, height=0.65, color=COLOURS[0])
    notes = [
        f"{f'{share:.0%}' if share >= 0.005 else '<1%'}, {count(runs)} run{'s' * (runs != 1)}"
        for share, runs in zip(spent / spent.sum(), result.evaluations.values(), strict=True)
    ]
    ax.bar_label(bars, notes, padding=4, fontsize="small")
    ax.set_yticks(range(len(spent)), labels(list(result.evaluations)))
    ax.set(xlabel=cost_label(result.timed), xlim=(0, 1.5 * spent.max()), ylim=(len(spent) - 0.3, -0.7))
    ax.locator_params(axis="x", nbins=5)
    ax.xaxis.set_major_formatter(lambda cost, _: amount(cost))
    finish(ax, "Where the budget went", grid="x")
