"""Bars of indices with the largest on top, and the indices along a curve."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._util.types import Floats
from ..reporting.axes import COLOURS, GREY, Picture, finish, label, labels, legend_above, note
from ..reporting.outputs import places_on

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import SobolIndices

_MOST_BARS, _MOST_CURVES, _MOST_POINTS = 20, 8, 2000


def pictures(part: SobolIndices, *, named: bool) -> dict[str, Picture]:
    """Those of one number or one field. If `named`, its name is in their titles."""
    output, whole, k = part.layout.outputs[0], part.overall, len(part.names)
    is_curve = output.size > 1 and output.size in output.shape

    def drawing(draw: Callable[[SobolIndices, Axes], str], indices: SobolIndices) -> Callable[[Axes, int], None]:
        def titled(ax: Axes, _: int) -> None:
            title = draw(indices, ax) + f": {label(output.name)}" * named
            finish(ax, title, grid="y" if draw is _draw_along else "x" if whole.reliable else None)

        return titled

    caption = "The share of the variance that each input causes alone, and with its interactions; 95% intervals."
    caption += " The entries are weighted by their variances." * (output.size > 1)
    found = {
        "indices": Picture(drawing(_draw_indices, whole), caption, 2 + min(k, _MOST_BARS) * 3 // 2, leads=is_curve)
    }
    if is_curve:
        caption = "Total indices along the curve, in their 95% intervals. First-order ones are dashed."
        found["curve"] = Picture(drawing(_draw_along, part), caption, leads=True)
    if part.second is not None and k > 1:
        caption = "The strongest interactions of two inputs."
        found["pairs"] = Picture(drawing(_draw_pairs, whole), caption, min(k * (k - 1) // 2, _MOST_BARS))
    return found


def _draw_indices(result: SobolIndices, ax: Axes) -> str:
    shown = result._ranking[:_MOST_BARS]
    series = {name: result._column(kind)[:, shown] for name, kind in (("first order", "first"), ("total", "total"))}
    _bars(result, ax, [result.names[k] for k in shown], series)
    return "Sobol' indices" + f", the {len(shown)} largest of {len(result.names)}" * (len(shown) < len(result.names))


def _draw_pairs(result: SobolIndices, ax: Axes) -> str:
    i, j = np.triu_indices(len(result.names), 1)
    second = result._column("second")[:, i, j]
    shown = np.argsort(-second[0], kind="stable")[:_MOST_BARS]
    names = [f"{result.names[i[k]]}, {result.names[j[k]]}" for k in shown]
    _bars(result, ax, names, {"second order": second[:, shown]})
    return "Second-order indices"


def _draw_along(result: SobolIndices, ax: Axes) -> str:
    """The inputs that are largest anywhere. Where the curve is constant or unresolved, there is a gap."""
    output, k = result.layout.outputs[0], len(result.names)
    places = places_on(output, output.shape.index(output.size), ax.xaxis)
    drawn = np.argsort(places, kind="stable")[:: -(-output.size // _MOST_POINTS)]
    known = np.ravel(result.reliable & ((result.variance > 0) | result.total.any(axis=0)))[drawn]
    first = np.where(known, result.first.reshape(k, -1)[:, drawn], np.nan)
    total, _, low, high = np.where(known, result._column("total").reshape(4, k, -1)[..., drawn], np.nan)
    largest = np.argsort(-np.nan_to_num(total).max(axis=1), kind="stable")[:_MOST_CURVES]
    shown = [one for one in result._ranking if one in largest]
    for one, name, colour in zip(shown, labels([result.names[one] for one in shown]), COLOURS, strict=False):
        ax.fill_between(places[drawn], low[one], high[one], color=colour, alpha=0.2, linewidth=0)
        ax.plot(places[drawn], total[one], color=colour, label=name)
        ax.plot(places[drawn], first[one], color=colour, linestyle="--", linewidth=0.9)
    ax.set_ylabel("share of the variance")
    ax.set_ylim(-0.02, 1.02)
    ax.set_yticks(np.linspace(0, 1, 6))
    legend_above(ax, min(len(shown), 4))
    return "Total indices, and first-order ones dashed"


def _bars(result: SobolIndices, ax: Axes, names: Sequence[str], series: dict[str, Floats]) -> None:
    ax.set_xlabel("share of the variance")
    if not result.reliable:
        note(ax, "Unreliable: the runs did not resolve these indices")
        ax.set_yticks([])
        return
    rows, height = np.arange(len(names)), 0.76 / len(series)
    for place, (name, (value, _, low, high)) in enumerate(series.items()):
        offset, whiskers = (place - (len(series) - 1) / 2) * height, {"elinewidth": 0.9, "ecolor": COLOURS[-1]}
        errors = np.maximum([value - low, high - value], 0)
        ax.barh(rows + offset, value, height, xerr=errors, color=COLOURS[place], label=name, error_kw=whiskers)
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(rows, labels(names))
    ax.set_ylim(len(names) - 0.4, -0.6)
    if len(series) > 1:
        ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 1.0), ncols=2, borderaxespad=0)
        ax.set_ylim(top=-1.3)
