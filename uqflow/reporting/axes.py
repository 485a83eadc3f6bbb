"""What all plots share. Matplotlib is loaded only once something is drawn."""

from __future__ import annotations

import os
import textwrap
import warnings
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.text import printable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, which stay apart for colour-blind readers, and three more.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#7a5195", "#8c6d31", "#222222")
GREY, RED = "#777777", "#d62839"
MOST_OUTPUTS_DRAWN = 4
_LONGEST = 28
_PANEL_SHARE = 0.85


@dataclass(frozen=True)
class Picture:
    """`draw(ax, output)` draws for the output of that index, and passes users' names through `label` or `labels`.

    `rows` is how many labelled rows it stacks, which sets its height. Unless `by_output`, all outputs look the same.
    The pictures that `lead` are drawn side by side when no kind is asked for.
    """

    draw: Callable[[Axes, int], None]
    caption: str
    rows: int = 0
    by_output: bool = True
    leads: bool = False

    @property
    def size(self) -> tuple[float, float]:
        return 6.8, min(max(1.5 + 0.25 * self.rows, 2.2), 16) if self.rows else 4.2


@dataclass(frozen=True)
class Gallery:
    """A section of a page: pictures, each with the index of the output to draw, and a `note` under them.

    One that `leads` comes before the recommendation.
    """

    heading: str
    plots: Sequence[tuple[Picture, int]]
    note: str = ""
    leads: bool = False

    @classmethod
    def of_outputs(cls, heading: str, pictures: dict[str, Picture], outputs: int) -> Gallery:
        """Every picture of the first few outputs."""
        drawn = range(min(outputs, MOST_OUTPUTS_DRAWN))
        plots = [(one, output) for output in drawn for one in pictures.values() if one.by_output or not output]
        return cls(heading, plots, undrawn_note(outputs))


def undrawn_note(outputs: int) -> str:
    if outputs <= MOST_OUTPUTS_DRAWN:
        return ""
    return f"These show {MOST_OUTPUTS_DRAWN} of {outputs:,} outputs; .plot(output=…) draws any."


def label(name: str, longest: int = _LONGEST) -> str:
    """A user's name as Matplotlib must be given it: never a formula, nor hidden from a legend, nor too long."""
    text = printable(name)
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[-(longest // 2) + 1 :]}"
    return " " * text.startswith("_") + text.replace("$", r"\$")


def labels(names: Sequence[str], longest: int = _LONGEST) -> list[str]:
    """Labels that stay distinct when shortened. The first words to go are those that all begin with."""
    shared = os.path.commonprefix(list(names)).rpartition(" ")[0]  # noqa: RUF071 (not paths)
    if shared and len(names) > 1 and max(map(len, names)) > longest:
        names = ["…" + name.removeprefix(shared) for name in names]
    short = [label(name, longest) for name in names]
    uses = Counter(short)
    return [text + f" ({index})" * (uses[text] > 1) for index, text in enumerate(short)]


def of_output(values: Any, output: int, outputs: Sequence[str]) -> Any:
    """One output's part of values that have a last axis for the outputs only if there are several."""
    values = np.asarray(values, dtype=float)
    return values[..., output] if len(outputs) > 1 and values.ndim else values


def finish(ax: Axes, title: str, outputs: Sequence[str] = (), output: int = 0, *, grid: Any = "both") -> None:
    """The title, which names the output if there are several, and the common look. `grid` is "x", "y" or `None`."""
    ax.set_title(title + (f": {label(outputs[output])}" if len(outputs) > 1 else ""), fontsize="medium")
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_axisbelow(True)
    if grid:
        ax.grid(axis=grid, color="#e6e6e6", linewidth=0.7)


def note(ax: Axes, text: str) -> None:
    """In the middle of axes that have little else to show."""
    wrapped = textwrap.fill(textwrap.shorten(printable(text), 300), 50).replace("$", r"\$")
    ax.text(0.5, 0.5, wrapped, ha="center", va="center", backgroundcolor="white", transform=ax.transAxes)


def cost_label(timed: bool) -> str:
    return "cost (seconds)" if timed else "cost"


def log_scale(ax: Axes, axis: str, values: Any) -> None:
    """Fit the axis "x" or "y" to these sizes. It is logarithmic, but for a linear stretch down to any zero."""
    from matplotlib import ticker

    sizes = np.ravel(values)
    positive = sizes[np.isfinite(sizes) & (sizes > 0)]
    scale, limit = (ax.set_xscale, ax.set_xlim) if axis == "x" else (ax.set_yscale, ax.set_ylim)
    if not positive.size:
        limit(-0.1, 1)
        return
    least, most = positive.min(), positive.max()
    margin = 10 ** max(0.05 * (np.log10(most) - np.log10(least)), 0.05)
    if (sizes == 0).any():
        linear = 10 ** np.floor(np.log10(least))
        scale("symlog", linthresh=linear, linscale=max(1, 3 * np.log10(margin)))
        limit(-0.3 * linear, most * margin)
    else:
        scale("log")
        limit(least / margin, most * margin)
        # Matplotlib's own labels for the ticks between powers of ten run into one another.
        ticks, decades = getattr(ax, f"{axis}axis"), np.log10(most) - np.log10(least)
        ticks.set_minor_formatter(ticker.NullFormatter())
        if decades < 2:
            ticks.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            powers = ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf))
            ticks.set_major_formatter("{x:,.7g}" if least > 1e-4 and most < 1e6 else powers)


def legend_above(ax: Axes, columns: int) -> None:
    """In room made at the top of the axes, where it hides nothing and no layout cuts it off."""
    style: dict[str, Any] = {"fontsize": "small", "handlelength": 1.2, "handletextpad": 0.5, "columnspacing": 1.2}
    for tried in range(columns, 0, -1):
        legend = ax.legend(loc="upper center", ncols=tried, edgecolor="none", framealpha=1, borderaxespad=0.1, **style)
        with warnings.catch_warnings(action="ignore"):  # missing glyphs are seen to later
            size = legend.get_window_extent()
        if size.width <= 0.92 * ax.bbox.width:
            break
    legend.set_in_layout(False)
    share, scale = min(size.height / ax.bbox.height + 0.02, 0.6), ax.yaxis.get_transform()
    low, high = scale.transform(np.array(ax.get_ylim()))
    ax.set_ylim(ax.get_ylim()[0], scale.inverted().transform(np.array([low + (high - low) / (1 - share)]))[0])


def new_axes(pictures: Sequence[Picture]) -> list[Axes]:
    """Side by side on a figure of pyplot's, so that `plt.show()` and notebooks display it."""
    from matplotlib import pyplot

    width, height = pictures[0].size
    width *= 1 if len(pictures) == 1 else _PANEL_SHARE * len(pictures)
    figure = pyplot.figure(figsize=(width, height), layout="constrained")
    return list(figure.subplots(1, len(pictures), squeeze=False)[0])


def with_fonts(ax: Axes) -> Axes:
    """Take the characters that the font lacks from another one, or else spell them out, rather than draw boxes."""
    from matplotlib.font_manager import findfont
    from matplotlib.text import Text

    def mend(text: Text) -> bool:
        written = text.get_text()
        lacking = [
            c for c in set(written) if not c.isascii() and ord(c) not in _glyphs(findfont(text.get_fontproperties()))
        ]
        for char in lacking:
            if family := _family_with(char):
                text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), family])))
            else:
                text.set_text(text.get_text().replace(char, ascii(char)[1:-1]))
        return text.get_text() != written

    for axis in (ax.xaxis, ax.yaxis):
        ticks = axis.get_ticklabels()
        if sum(map(mend, ticks)):
            axis.set_ticks(axis.get_ticklocs(), [tick.get_text() for tick in ticks])
    for text in ax.findobj(Text):
        mend(text)
    return ax


@cache
def _glyphs(path: str) -> frozenset[int]:
    from matplotlib.ft2font import FT2Font

    try:
        return frozenset(FT2Font(path).get_charmap())
    except (OSError, RuntimeError):  # removed or broken since Matplotlib listed it
        return frozenset()


@cache
def _family_with(char: str) -> str | None:
    from matplotlib.font_manager import fontManager

    # Matplotlib's "Last Resort" font has a box for everything.
    fonts = (f for f in fontManager.ttflist if f.style == "normal" and f.weight == 400 and "Last Resort" not in f.name)
    return next((font.name for font in fonts if ord(char) in _glyphs(font.fname)), None)
