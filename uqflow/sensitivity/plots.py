"""Bars of indices, the largest on top."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .._util.types import Floats
from ..reporting.axes import COLOURS, GREY, finish, labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import SobolIndices

MOST_BARS = 20


def draw_indices(result: SobolIndices, ax: Axes, output: int) -> None:
    shown = result._ranking(output)[:MOST_BARS]
    title = "Sobol' indices" + f", the {len(shown)} largest of {len(result.names)}" * (len(shown) < len(result.names))
    series = {
        name: result._column(kind, output)[:, shown] for name, kind in (("first order", "first"), ("total", "total"))
    }
    _bars(result, ax, output, title, [result.names[k] for k in shown], series)


def draw_pairs(result: SobolIndices, ax: Axes, output: int) -> None:
    i, j = np.triu_indices(len(result.names), 1)
    second = result._column("second", output)[:, i, j]
    shown = np.argsort(-second[0], kind="stable")[:MOST_BARS]
    names = [f"{result.names[i[k]]}, {result.names[j[k]]}" for k in shown]
    _bars(result, ax, output, "Second-order indices", names, {"second order": second[:, shown]})


def _bars(
    result: SobolIndices, ax: Axes, output: int, title: str, names: Sequence[str], series: dict[str, Floats]
) -> None:
    ax.set_xlabel("share of the variance")
    finish(ax, title, result.outputs, output, grid="x" if result._resolved(output) else None)
    if not result._resolved(output):
        ax.text(0.5, 0.5, "Unreliable: sampling did not resolve these indices", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
        return
    rows, height = np.arange(len(names)), 0.76 / len(series)
    for place, (name, (value, _, low, high)) in enumerate(series.items()):
        offset, whiskers = (place - (len(series) - 1) / 2) * height, {"elinewidth": 0.9, "ecolor": COLOURS[-1]}
        ax.barh(
            rows + offset, value, height, xerr=(high - low) / 2, color=COLOURS[place], label=name, error_kw=whiskers
        )
    ax.axvline(0, color=GREY, linewidth=0.8)
    ax.set_yticks(rows, labels(names))
    ax.set_ylim(len(names) - 0.4, -0.6)
    if len(series) > 1:
        ax.legend(frameon=False, loc="upper center", bbox_to_anchor=(0.5, 1.0), ncols=2, borderaxespad=0)
        ax.set_ylim(top=-1.3)
