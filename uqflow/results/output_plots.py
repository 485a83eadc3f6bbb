"""The plots of one output: a number, a curve or a map.

The spread of the output is always blue, and the error of an estimate always red.
"""

from __future__ import annotations

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from .._util.formatting import error_text, figure, figures, to_precision, with_error
from .._util.types import Floats
from ..errors import UQWarning
from ..problem.outputs import Output
from ..reporting.axes import COLOURS, GREY, RED, Picture, finish, label, legend_above, note
from ..reporting.outputs import axis_name, place_of, places_on
from .handout import chance_of_passing, limit_of
from .spread import spread_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result

_SPREAD, _PALE_SPREAD, _INK = COLOURS[0], "#bcd9eb", "#12344a"
_MOST_POINTS, _MOST_STRETCH = 2000, 3


def output_pictures(result: Result) -> dict[str, Picture]:
    """For a result of one output."""
    dimensions = sum(length > 1 for length in result.layout.outputs[0].shape)
    pictures = (_of_number, _of_curve, _of_map)[min(dimensions, 2)](result)
    if result._has_surrogate and len(result._inputs._groups) > 1 and np.any(result.std.value > 0):
        pictures["inputs"] = Picture(
            partial(_inputs, result),
            "The share of the output's variance that each input causes alone (first order), and together with others "
            "(total). An input whose total is near zero could be held fixed.",
            leads=not dimensions,
        )
    return dict(sorted(pictures.items(), key=lambda pair: pair[0] == "error"))


def _of_number(result: Result) -> dict[str, Picture]:
    if result.distribution is None and result.layout.names[0] not in result.spreads:
        return {}
    caption = (
        "Blue is the spread of the output, which more runs will not narrow: the bars are its density, darker between "
        "the 5% and 95% quantiles. The line is the probability of staying below each value, and the red band its "
        "95% error, which more runs will narrow."
    )
    return {"distribution": Picture(partial(_distribution, result), caption, leads=True)}


def _of_curve(result: Result) -> dict[str, Picture]:
    return {
        "band": Picture(
            partial(_band, result),
            "At each place, nine outcomes in ten lie in the blue band, which more runs will not narrow. The red band "
            "is the error of the mean, which they will; it may be thinner than the line.",
            leads=True,
        ),
        "error": Picture(
            partial(_errors_along, result), "How much the output varies, beside how well its mean is known."
        ),
    }


def _of_map(result: Result) -> dict[str, Picture]:
    maps = {
        "mean": (result.mean.value, "Mean", "viridis", "The mean at each place."),
        "spread": (
            result.std.value,
            "Spread (std)",
            "Blues",
            "How much the output varies at each place. More runs will not make it smaller.",
        ),
        "error": (
            result.mean.stderr,
            "Std. error of the mean",
            "Reds",
            "How well the mean is known at each place. More runs will make it smaller.",
        ),
    }
    return {
        kind: Picture(partial(_map, result, values, title, colours), caption, leads=kind != "error")
        for kind, (values, title, colours, caption) in maps.items()
    }


def _distribution(result: Result, ax: Axes, _: int) -> None:
    spread = spread_of(result)
    assert spread is not None
    finish(ax, "Distribution", grid="y")
    ax.set(xlabel=_quantity(result), ylabel="probability of being at or below", ylim=(0, 1.02))
    ax.ticklabel_format(axis="x", scilimits=(-3, 6))
    ax.locator_params(axis="x", nbins=6)
    low, high = spread.quantiles.value
    if spread.cdf is None or spread.thresholds is None:
        ax.plot([low, low], [0, 1], color=_INK)
        note(ax, f"No spread was seen: it is {low:.12g}")
        return
    # The density shares the axes, so that one panel holds both. Its own scale is on the right.
    density, edges = spread.histogram()
    scale = 0.8 / density.max()
    ax.stairs(scale * density, edges, fill=True, color=_PALE_SPREAD, alpha=0.45)
    middle = "5 to 95%: {} to {}".format(*figures([low, high])) + " (rough)" * spread.is_rough
    ax.stairs(scale * density, np.clip(edges, low, high), fill=True, color=_PALE_SPREAD, label=middle)
    ax.stairs(scale * density, edges, color=_SPREAD, linewidth=0.7)
    right = ax.secondary_yaxis("right", functions=(lambda height: height / scale, lambda value: value * scale))
    right.set_ylabel("density", color=_SPREAD)
    right.tick_params(colors=_SPREAD)

    mean = result.mean
    name = f"mean {with_error(mean.value, mean.stderr)} (std. error)"
    ax.vlines(mean.value, 0, 1, color=GREY, linestyle="--", lw=1, label=name)
    ax.plot(spread.thresholds, spread.cdf.value, color=_INK, linewidth=1.3, label="probability")
    bottom, top = spread.error_band()
    widest = f"its 95% band (std. error up to ± {error_text(np.max(spread.cdf.stderr))})"
    ax.fill_between(spread.thresholds, bottom, top, color=RED, alpha=0.4, lw=0, label=widest)
    if limit := _limit(result):
        ax.vlines(limit[0], 0, 1, color=COLOURS[3], linewidth=1.6, label=limit[1])
    ax.set_yticks([0, 0.25, 0.5, 0.75, 1])
    legend_above(ax, columns=2)


def _band(result: Result, ax: Axes, _: int) -> None:
    mean, std = np.ravel(result.mean.value), np.ravel(result.std.value)
    if spread := spread_of(result):
        (low, high), name = spread.quantiles.value.reshape(2, -1), "5 to 95% of outcomes" + " (rough)" * spread.is_rough
    else:
        reach = special.ndtri(0.95) * std
        low, high, name = mean - reach, mean + reach, "1.64 std to either side"
    bottom, top = np.reshape(result.mean.interval(), (2, -1))
    places = _along(result.layout.outputs[0], ax)
    ax.fill_between(*_envelope(places, low, high), color=_PALE_SPREAD, linewidth=0, label=name)
    ax.plot(*_line(places, mean), color=_INK, linewidth=1.2, zorder=3, label="mean")
    widest = f"95% band of the mean (std. error up to ± {error_text(np.max(result.mean.stderr))})"
    ax.fill_between(*_envelope(places, bottom, top), color=RED, alpha=0.6, linewidth=0, label=widest)
    if limit := _limit(result):
        ax.axhline(limit[0], color=COLOURS[3], linewidth=1.6, label=limit[1])
    ax.set_ylabel(_quantity(result))
    finish(ax, "Mean and spread")
    legend_above(ax, columns=3)


def _errors_along(result: Result, ax: Axes, _: int) -> None:
    places = _along(result.layout.outputs[0], ax)
    std, stderr = np.ravel(result.std.value), np.ravel(result.mean.stderr)
    if (stderr > 0).any() and np.isfinite([std, stderr]).all():  # fixed entries, which have neither, are left out
        std, stderr = np.where(std > 0, std, np.nan), np.where(stderr > 0, stderr, np.nan)
        ax.set_yscale("log")
    ax.plot(*_line(places, std), color=_SPREAD, label="spread of the output (std)")
    ax.plot(*_line(places, stderr), color=RED, label="std. error of the mean")
    if ax.get_yscale() == "log":  # nor does it matter how small the least error is
        ax.set_ylim(max(ax.get_ylim()[0], 1e-3 * np.nanmax(stderr)), 1.5 * np.fmax.reduce(np.fmax(std, stderr)))
    ax.set_ylabel(_quantity(result))
    finish(ax, "Spread and error")
    legend_above(ax, columns=2)


def _map(result: Result, values: Floats, title: str, colours: str, ax: Axes, _: int) -> None:
    """The first axis runs upwards, as in xarray. An array of more dimensions is cut through the middle of the first."""
    output = result.layout.outputs[0]
    *others, upwards, across = (dimension for dimension, length in enumerate(output.shape) if length > 1)
    at: list[Any] = [length // 2 for length in output.shape]
    at[upwards] = at[across] = slice(None)
    y, x = places_on(output, upwards, ax.yaxis), places_on(output, across, ax.xaxis)
    rows, columns = np.argsort(y, kind="stable"), np.argsort(x, kind="stable")
    table = values[*at][np.ix_(rows, columns)]
    least = None if colours == "viridis" else 0
    mesh = ax.pcolormesh(x[columns], y[rows], table, shading="nearest", cmap=colours, vmin=least, rasterized=True)
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.03, 0, 0.04, 1)))
    if np.ptp(x) <= _MOST_STRETCH * np.ptp(y) <= _MOST_STRETCH**2 * np.ptp(x):  # then both are probably lengths
        ax.set_aspect("equal")
    cuts = [f"{axis_name(output, other)} = {label(place_of(output, other, at[other]))}" for other in others]
    finish(ax, title + f" at {', '.join(cuts)}" * bool(cuts), grid=None)


def _inputs(result: Result, ax: Axes, _: int) -> None:
    try:
        with warnings.catch_warnings(action="ignore", category=UQWarning):
            indices = result.sensitivity()
    except ValueError as error:
        ax.set_axis_off()
        note(ax, f"Not known: {error}")
        finish(ax, "Inputs that matter", grid=None)
        return
    next(iter(indices._pictures().values())).draw(ax, 0)
    ax.title.set_text("Inputs that matter" + " (rough)" * bool(indices.warnings))


def _quantity(result: Result) -> str:
    return label(result._quantity(result.layout.outputs[0]).removeprefix("the " * (not result.layout.named)), 40)


def _limit(result: Result) -> tuple[float, str] | None:
    """Where to draw any limit, and its label."""
    if not (limit := limit_of(result, result.layout.outputs[0])):
        return None
    (side, value), chance = limit, chance_of_passing(result, limit)
    if not chance:
        return value, f"limit {figure(value)}"
    percent = f"{to_precision(100 * chance.value, 100 * chance.stderr)}% ± {error_text(100 * chance.stderr)}%"
    return value, f"limit {figure(value)}; chance {side} it: {'up to ' * (result.layout.size > 1)}{percent}"


def _along(output: Output, ax: Axes) -> Floats:
    ax.margins(x=0)
    return places_on(output, int(np.argmax(output.shape)), ax.xaxis)


def _envelope(places: Floats, low: Floats, high: Floats) -> tuple[Floats, Floats, Floats]:
    """In the order of the places. More points than a plot can show are merged, and keep their extremes."""
    order = np.argsort(places, kind="stable")
    starts = np.arange(0, len(order), -(-len(order) // _MOST_POINTS))
    return places[order][starts], np.fmin.reduceat(low[order], starts), np.fmax.reduceat(high[order], starts)


def _line(places: Floats, values: Floats) -> tuple[Floats, Floats]:
    merged, low, high = _envelope(places, values, values)
    if len(merged) == len(places):
        return merged, low
    return np.repeat(merged, 2), np.column_stack([low, high]).ravel()
