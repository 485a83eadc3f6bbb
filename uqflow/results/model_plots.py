"""The plots of the models themselves, which results and comparisons share: correlations, and the decay of levels."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from ..methods.sampling.level_diagnostics import Levels
from ..reporting.axes import COLOURS, GREY, Picture, finish, labels, legend_above, log_scale, of_output

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_MOST_WRITTEN, _MOST_NINES = 9, 5


class SampledModels(Protocol):
    """What a study, or a pilot, has shown of the models."""

    @property
    def models(self) -> tuple[str, ...]: ...

    @property
    def outputs(self) -> tuple[str, ...]: ...

    @property
    def evaluations(self) -> dict[str, int]: ...

    @property
    def correlations(self) -> Any: ...

    @property
    def levels(self) -> Levels | None: ...


def model_pictures(outcome: SampledModels) -> dict[str, Picture]:
    pictures = {}
    if outcome.levels is not None and outcome.levels.indices:  # these have a picture of their own
        return {}
    if outcome.correlations is not None:
        pictures["correlations"] = Picture(
            partial(_correlations, outcome),
            "The closer a cheap model's correlation with the truth (last) is to 1 or −1, the more work it can take "
            "over. A cell is empty if the two never ran together, or if one is constant.",
            rows=max(len(_used(outcome)), 11),
        )
    if outcome.levels is not None:
        pictures["levels"] = Picture(
            partial(_levels, outcome),
            "Level 0 is the output of the coarsest model, and each later level a model's less that of the one before. "
            "Bars are standard errors. Per level the mean falls by 2^α, the variance falls by 2^β and the cost grows "
            "by 2^γ. If β exceeds γ, the cheap levels do most of the work.",
        )
    return pictures


def _used(outcome: SampledModels) -> list[int]:
    """The models that ran. A plan has run none itself, and shows all."""
    return [index for index, name in enumerate(outcome.models) if name in (outcome.evaluations or outcome.models)]


def _correlations(outcome: SampledModels, ax: Axes, output: int) -> None:
    used = _used(outcome)
    matrix = of_output(outcome.correlations, output, outcome.outputs)[np.ix_(used, used)]
    names = labels([outcome.models[index] for index in used])
    # What a control variate saves depends on how close to 1 the correlation is, so colour counts its nines.
    nines = -np.log10(np.maximum(1 - abs(matrix), 10.0**-_MOST_NINES))
    nines[np.diag_indices_from(nines)] = np.nan
    places = np.arange(len(names))
    mesh = ax.pcolormesh(places, places, nines, cmap="Blues", vmin=-0.5, vmax=_MOST_NINES, ec="white", linewidth=0.5)
    size = "small" if len(names) <= 7 else "x-small"
    ax.set_xticks(places, names, rotation=40, ha="right", rotation_mode="anchor", fontsize=size)
    ax.set_yticks(places, names, fontsize=size)
    ax.set_ylim(len(names) - 0.5, -0.5)
    if len(names) <= _MOST_WRITTEN:
        for row, column in np.argwhere(np.isfinite(matrix)):
            colour = "white" if nines[row, column] > 3 else GREY if row == column else "black"
            ax.text(column, row, _near_one(matrix[row, column]), ha="center", va="center", color=colour, fontsize=size)
    else:
        bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.02, 0, 0.03, 1)), label="size of the correlation")
        bar.set_ticks(range(_MOST_NINES + 1), labels=[f"{1 - 10.0**-n:g}" for n in range(_MOST_NINES + 1)], size=size)
        bar.ax.set_ylim(0, _MOST_NINES)
    finish(ax, "Correlations of the models", outcome.outputs, output, grid=None)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)


def _near_one(correlation: float) -> str:
    """With enough digits to tell it from 1."""
    gap = 1 - abs(correlation)
    if 1e-12 < gap < 1e-5:
        return f"{'−1+' if correlation < 0 else '1−'}{gap:.0e}".replace("e-0", "e-")
    digits = 0 if gap <= 1e-12 else min(max(2, 1 - int(np.floor(np.log10(gap)))), 5)
    return f"{correlation:z.{digits}f}".replace("-", "−")


def _levels(outcome: SampledModels, ax: Axes, output: int) -> None:
    levels = outcome.levels
    assert levels is not None
    mean, stderr, variance, alpha, beta = (
        of_output(values, output, outcome.outputs)
        for values in (levels.mean, levels.stderr, levels.variance, levels.alpha, levels.beta)
    )
    steps = np.arange(len(mean))
    series = [("|mean|", abs(mean), "α", alpha, "o"), ("variance", variance, "β", beta, "s")]
    for (name, sizes, letter, rate, marker), colour in zip(series, COLOURS, strict=False):
        ax.plot(steps, sizes, marker, color=colour, label=name + f", {letter} = {rate:.2f}" * bool(np.isfinite(rate)))
        fitted = (steps > 0) & (sizes > 0) & np.isfinite(sizes)
        if np.isfinite(rate) and fitted.any():
            start = np.median(np.log2(sizes[fitted]) + rate * steps[fitted])
            ax.plot(steps[1:], np.exp2(start - rate * steps[1:]), "--", color=colour, linewidth=1)
    log_scale(ax, "y", [abs(mean), variance])
    ax.set_ylim(ax.get_ylim())  # a mean that is lost in its error has a bar without end
    ax.vlines(steps, np.maximum(abs(mean) - stderr, ax.get_ylim()[0]), abs(mean) + stderr, color=COLOURS[0], lw=0.7)
    if np.isfinite(levels.gamma):
        ax.plot([], [], " ", label=f"cost: γ = {levels.gamma:.2f}")
    ax.set_xticks(steps[:: len(steps) // 16 + 1])
    ax.set(xlabel="level", ylabel="difference from the level before")
    legend_above(ax, columns=3)
    finish(ax, "Decay of the levels", outcome.outputs, output)
