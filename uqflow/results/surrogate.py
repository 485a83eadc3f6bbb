"""The surrogate of a result, with its plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.types import Floats
from ..problem.outputs import OutputLayout
from ..reporting.axes import COLOURS, GREY, Picture, finish, label, new_axes, with_fonts
from ..reporting.outputs import shown_outputs
from ..surrogates.surrogate import Predictions
from .parts import find_argument

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ENTRIES_DRAWN = 16


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate(Predictions):
    """Predicts the truth from its runs and those of the cheaper models, at no cost.

    Call it on `(n, d)` inputs, on one point, or on a dict or DataFrame of inputs by name. It gives a value for each
    point, or an array for each point if there are several outputs. It warns of points that lie outside the runs.
    """

    layout: OutputLayout

    def _shaped(self, values: Floats, *, single: bool) -> Any:
        return super()._shaped(self.layout.opened(values), single=single)

    def plot(self, ax: Axes | None = None, *, output: int | str | None = None) -> Axes:
        """Draw each run of the truth against its prediction by a fit without it. A good fit keeps to the diagonal.

        `ax` and `output` are as in a result's `plot`. Of a field it draws some evenly spaced entries.
        """
        chosen = shown_outputs(self.layout)[0] if output is None else find_argument(self.layout, output)
        ax = new_axes([Picture(lambda *_: None, "")])[0] if ax is None else ax
        first, step = self.outputs.start, -(-chosen.size // _MOST_ENTRIES_DRAWN)
        own = Predictions(self.surrogates, slice(first + chosen.start, first + chosen.slice.stop), chosen.shape)
        ran, predicted = (values[:, ::step].ravel() for values in own._left_out())
        ax.axline((ran[0], ran[0]), slope=1, color=GREY, linewidth=0.8)
        ax.plot(ran, predicted, "o", color=COLOURS[0], markersize=4, alpha=0.7)
        quantity = label(chosen.name) if self.layout.named or self.layout.size > chosen.size else "output"
        ax.set(xlabel=f"{quantity}, as run", ylabel="predicted without that run")
        finish(ax, f"Surrogate: its error is {100 * np.max(own.error):.2g}% of the spread")
        return with_fonts(ax)
