"""The error of the mesh beside that of sampling, in words and in pictures."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from .._util.formatting import count, error_text, interval_text, with_error
from ..inference.extrapolation import Verdict
from ..problem.outputs import Output
from ..reporting.axes import COLOURS, GREY, RED, Picture, finish, label, legend_above
from ..reporting.outputs import entry_of, shown_outputs
from .answers import Answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .result import Result

_MOST_OUTPUTS, _ROUNDING = 4, 1e-11
_WHY = {
    Verdict.NOISY: "the differences between meshes are too small, beside their sampling error, to show an order",
    Verdict.TWO_MESHES: "two meshes show no order; a third, even a coarser one, would",
    Verdict.CHANGING_SIGN: "the differences between meshes change sign",
    Verdict.NO_ORDER: "the differences between meshes shrink at no steady order",
    Verdict.NOT_SHRINKING: "the differences between meshes are not seen to shrink",
}


def sentences(result: Result) -> list[str]:
    """For the first statistic of the first few outputs."""
    return [
        text
        for subject, own in _worst(result, _headline(result))
        for text in _in_words(subject, own, by_index=result._by_index)
    ]


def unsteady(result: Result) -> Iterator[str]:
    """Warnings, where that widens an interval much."""
    for subject, own in (pair for one in result.statistics for row in one._each_row() for pair in _worst(result, row)):
        if own.mesh and Verdict.TWO_MESHES < own.mesh.verdict < Verdict.UNKNOWN and own.bias > own.stderr:
            yield (
                f"the meshes do not converge steadily for {subject}: {_WHY[own.mesh.verdict]}. So nothing is "
                f"extrapolated, and its interval is widened by a bound of {error_text(own.bias)}; add a finer mesh, "
                "and check that the solver itself has converged on each"
            )


def identical(result: Result) -> Iterator[str]:
    """A warning for open-ended levels, which stop where they agree."""
    mean, spread = result.mean, np.nan_to_num(result.std.value)
    if (
        mean.mesh
        and spread.any()
        and np.all(mean.mesh.size <= _ROUNDING * (np.abs(np.nan_to_num(mean.value)) + spread))
    ):
        yield (
            "the finest levels gave the same values, so no finer one was tried and the bias is taken as zero. If they "
            "are all too coarse to see some feature, that is wrong; let level 0 be finer, and check that make_model "
            "uses its level"
        )


def _headline(result: Result) -> Answer:
    return next(result.statistics[0]._each_row(), result.variance)


def _worst(result: Result, row: Answer) -> Iterator[tuple[str, Answer]]:
    """A field stands by the entry whose bias is largest."""
    for output in shown_outputs(result.layout)[:_MOST_OUTPUTS] if row.mesh else ():
        entry = worst_entry(result, output, row)
        subject = f"the {row.name}" + f" of {entry.name}" * (result.layout.named or result.layout.size > 1)
        yield subject, row._part(entry.slice, ())


def worst_entry(result: Result, output: Output, row: Answer | None = None) -> Output:
    mesh = (row or _headline(result)).mesh
    assert mesh is not None
    # Where a field's error passes through zero, it has no order, and a bound that says little of the rest.
    verdicts, bias = np.ravel(mesh.verdict)[output.slice], np.nan_to_num(np.ravel(mesh.bias)[output.slice])
    usual = (verdicts <= Verdict.NOISY) == (np.median(verdicts) <= Verdict.NOISY)
    return entry_of(result.layout, output.start + int(np.where(usual, bias, -1).argmax()))


def _in_words(subject: str, own: Answer, *, by_index: bool) -> list[str]:
    mesh, limit = own.mesh, own.extrapolated
    assert mesh is not None
    assert limit is not None
    if mesh.verdict == Verdict.UNKNOWN:
        return [f"The mesh's error in {subject} is unknown, and not in its interval: it takes runs of coarser meshes."]
    if mesh.size <= _ROUNDING * abs(own.value):
        return [f"All meshes agree on {subject}."]
    both = f"{error_text(own.bias)}, and the standard error {error_text(own.stderr)}"
    size = "about" if mesh.verdict <= Verdict.NOISY else "at most"
    if by_index:
        found = f"For {subject} the error of the discretization is {size} {both}."
    elif mesh.verdict == Verdict.STEADY:
        found = f"For {subject} the meshes converge at order {mesh.order:.2f}. The finest one's error is {both}."
    else:
        found = f"For {subject} the finest mesh's error is {size} {both}: {_WHY[mesh.verdict]}."
    worth = "A finer mesh is worth more than further runs."
    if (mesh.least if mesh.verdict == Verdict.NOISY else own.bias) <= own.stderr:
        worth = "Further runs are worth more than a finer mesh."
    there = f"{limit!r}, with the 95% interval {interval_text(*limit.interval(), limit.stderr)}"
    return [found, f"At a mesh size of zero it is {there}. {worth}"]


def mesh_picture(entry: Result) -> dict[str, Picture]:
    """For a result of one number."""
    caption = (
        "The statistic on each mesh, and extrapolated to a mesh size of zero, with 95% intervals. The two bars on the "
        "right are the finest mesh's errors: that of sampling, and its distance from the limit."
    )
    mesh = _headline(entry).mesh
    return {"meshes": Picture(partial(_meshes, entry), caption, leads=True)} if mesh and mesh.steps else {}


def _meshes(result: Result, ax: Axes, _: int) -> None:
    own = _headline(result)
    mesh, limit, factor = own.mesh, own.extrapolated, special.stdtrit(own.freedom, 0.975)
    assert mesh is not None
    assert limit is not None
    values = own.value - np.append(np.cumsum(mesh.steps[::-1])[::-1], 0)
    errors = factor * np.sqrt(np.append(np.cumsum(np.square(mesh.step_errors[::-1]))[::-1], 0) + own.stderr**2)
    ax.errorbar(mesh.sizes, values, errors, fmt="o", color=COLOURS[0], markersize=4, label="meshes")
    if mesh.verdict == Verdict.STEADY:
        sizes = np.linspace(0, mesh.sizes[0], 100)
        curve = limit.value - mesh.shift * (sizes / mesh.sizes[-1]) ** mesh.order
        ax.plot(sizes, curve, "--", color=GREY, linewidth=1, label=f"order {mesh.order:.2f}")
    name = f"extrapolated: {with_error(limit.value, limit.stderr)}"
    ax.errorbar([0], [limit.value], [factor * limit.stderr], fmt="D", color=RED, markersize=5, label=name)
    bound = mesh.verdict > Verdict.NOISY
    bars = (
        (1.12, own.stderr, 1, COLOURS[0], f"std. error {error_text(own.stderr)}"),
        (1.2, own.bias, np.sign(mesh.shift) or 1, RED, f"mesh error {'up to ' * bool(bound)}{error_text(own.bias)}"),
    )
    for place, size, side, colour, text in bars:
        ax.bar(place * mesh.sizes[0], side * size, 0.06 * mesh.sizes[0], own.value, color=colour, alpha=0.6, label=text)
    ax.use_sticky_edges = False
    ax.axhline(own.value, color=GREY, linewidth=0.6, zorder=1)
    ax.set_xticks([0, *mesh.sizes], [f"{size:.3g}" for size in (0, *mesh.sizes)])
    ax.set(xlabel="mesh size", ylabel=label(own.name))
    ax.ticklabel_format(axis="y", useOffset=False)
    legend_above(ax, columns=2)
    finish(ax, "Error of the mesh")


def index_picture(entry: Result) -> dict[str, Picture]:
    caption = (
        "Each cell is an index whose mixed difference was sampled, with its samples. The darker it is, the more it "
        "adds to the mean. The bias is the sum of those beyond the edge."
    )
    return {"indices": Picture(partial(_indices, entry), caption)} if entry.levels and entry.levels.indices else {}


def _indices(result: Result, ax: Axes, _: int) -> None:
    """The directions past the second lie side by side."""
    levels = result.levels
    assert levels is not None
    indices = [(*index, 0)[:2] + index[2:] for index in levels.indices]
    starts, ticks = {}, list[tuple[int, int]]()
    for rest in sorted({index[2:] for index in indices}):
        starts[rest] = ticks[-1][0] + 2 if ticks else 0
        ticks += [(starts[rest] + level, level) for level in range(1 + max(i[0] for i in indices if i[2:] == rest))]
    x, y = np.transpose([(starts[index[2:]] + index[0], index[1]) for index in indices])
    grid = np.full((y.max() + 1, x.max() + 1), np.nan)
    grid[y, x] = np.log10(np.maximum(np.abs(levels.mean), 1e-12 * np.abs(levels.mean).max() + 1e-300))
    cells = ax.pcolormesh(range(grid.shape[1]), range(len(grid)), grid, cmap="Blues", ec="white", shading="nearest")
    ax.figure.colorbar(cells, cax=ax.inset_axes((1.02, 0, 0.03, 1)), label="log₁₀ |mean of the difference|")
    dark = 0.4 * np.nanmin(grid) + 0.6 * np.nanmax(grid)
    for column, row, samples in zip(x, y, levels.samples, strict=True) if len(ticks) <= 14 else ():
        colour = "white" if grid[row, column] > dark else "black"
        ax.text(column, row, count(samples), ha="center", va="center", color=colour, fontsize="x-small")
    for rest, start in starts.items() if len(starts) > 1 else ():
        ax.text(start - 0.5, len(grid) - 0.4, ", ".join(map(str, rest)), fontsize="small", va="bottom")
    ax.set_xticks(*zip(*ticks, strict=True), fontsize="x-small" if len(ticks) > 14 else None)
    ax.set_yticks(range(len(grid)))
    further = "; above each block, that of the further directions" * (len(starts) > 1)
    ax.set(xlabel="level in direction 1" + further, ylabel="level in direction 2", ylim=(-0.5, len(grid) + 0.2))
    finish(ax, "The set of indices", grid=None)
