"""A second function whose variance splits exactly: a curve of a sum, g = ψ(Σ h_i), with each h_i of one input.

It follows thresholds, kinks and waves that lie across the axes, where an expansion would need terms of every order.
The h_i are rounded to whole numbers and ψ is a periodic table, so that averaging over inputs is a cyclic convolution.

The h_i are `(inputs, cells)` `steps`, and ψ is `curve`. For a set u of inputs, let P_u be the distribution of its sum
Σ_{i∈u} h_i, whose Fourier transform, `_spectra`, is the product of those of its inputs. With ū the other inputs,

    ψ_u(s) = E[g | the sum of u is s] = Σ_t P_ū(t) ψ(s + t)          `_curves`
    closed(u) = Σ_s P_u(s) (ψ_u(s) - mean)²

The fit takes turns. ψ is the broken line of least Σ (y - g)² + κ Σ (its changes of slope)², with κ in proportion to
the noise. The h_i take Gauss-Newton steps, in which ∂g/∂h_i = ψ'.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import fft

from ..._util.types import Floats, Integers, Mask
from .basis import CHANCES, WIDTH, Basis
from .regression import FADING, TrainingData, contrasts, scatter, shrunk

_PERIOD, _LEAST_REACH, _MOST_REACH, _NEGLIGIBLE = 8192, 5.0, 100.0, 1e-3
_STRAIGHT_SWEEPS, _SWEEPS, _MOST_KNOTS = 4, 12, 48
_WHOLE = fft.fftfreq(_PERIOD, 1 / _PERIOD)


@dataclass(frozen=True)
class Ridge:
    basis: Basis
    steps: Integers
    curve: Floats
    _averaged: dict[bytes, Floats] = field(default_factory=dict)

    def __call__(self, a: Integers, b: Integers, swaps: Mask) -> Floats:
        at_a = self._at(a)
        return self.curve[(at_a.sum(axis=0) + swaps @ (self._at(b) - at_a)).astype(int) % _PERIOD]

    def parts(self, cells: Integers, sets: Mask) -> Floats:
        """`(sets, samples)` means over the inputs outside each set."""
        if sets.tobytes() not in self._averaged:
            self._averaged[sets.tobytes()] = self._curves(sets)
        sums = (sets @ self._at(cells)).astype(int) % _PERIOD
        return np.take_along_axis(self._averaged[sets.tobytes()], sums, axis=1)

    @cached_property
    def mean(self) -> float:
        return float(self._curves(np.zeros((1, len(self.steps)), dtype=bool))[0, 0])

    def closed(self, sets: Mask) -> Floats:
        """The variance that each of `(sets, inputs)` explains, with the interactions inside it."""
        return np.vecdot(fft.irfft(self._spectra(sets)), np.square(self._curves(sets) - self.mean))

    def _at(self, cells: Integers) -> Floats:
        return np.take_along_axis(self.steps, cells, axis=1).astype(float)

    @cached_property
    def _logs(self) -> Floats:
        chances = [np.bincount(steps[:-1] % _PERIOD, CHANCES, _PERIOD) for steps in self.steps]
        return np.log(fft.rfft(chances) + 1e-30).view(float)

    def _spectra(self, sets: Mask) -> Floats:
        """Of the distribution of each set's sum."""
        return np.exp((sets @ self._logs).view(complex))

    def _curves(self, sets: Mask) -> Floats:
        return fft.irfft(fft.rfft(self.curve) * self._spectra(~sets).conj())


def fit_ridge(basis: Basis, runs: TrainingData) -> Ridge:
    """By turns the curve and the sum, which starts as a straight line: along the slope, or along the strongest bend."""
    tables = np.array([basis.all_at(cells) for cells in (runs.a, runs.b)])
    straight, values = np.hstack(list(tables[:, :, 0])), runs.values[:2].ravel() - runs.values[:2].mean()
    changes = (runs.values[2:] - runs.values[0]) @ (tables[1, :, 0] - tables[0, :, 0]).T
    slope = (changes * runs.swaps[2:]).sum(axis=0)
    # Weighing by each input's total variance keeps idle inputs from lending the bend their noise.
    sizes = np.sqrt(np.square(runs.values[2:] - runs.values[0]).mean(axis=1) @ runs.swaps[2:])
    bends, directions = np.linalg.eigh(np.sqrt(np.outer(sizes, sizes)) * ((straight * values) @ straight.T))
    starts = [slope, np.sqrt(sizes) * directions[:, np.abs(bends).argmax()]]
    fits = [_Fit(runs, tables, np.pad(start[:, None], ((0, 0), (0, WIDTH - 1)))) for start in starts]
    best = min((one.improved(1, _STRAIGHT_SWEEPS) for one in fits), key=lambda one: one.misfit)
    best = best.improved(WIDTH, _SWEEPS)
    curves = basis.curves(best.effects)
    reach = _reach(curves[:, :-1])
    step = 2 * (reach + _LEAST_REACH) / _PERIOD
    return Ridge(basis, np.rint(np.clip(curves, -reach, reach) / step).astype(int), best.curve(_WHOLE * step))


def _reach(curves: Floats) -> float:
    """How far the table must go, in standard deviations of the sum, to hold the variance of a long-tailed input."""
    reaches = np.geomspace(_LEAST_REACH, _MOST_REACH, 10)
    beyond = np.array([np.sum(np.where(np.abs(curves) > reach, np.square(curves), 0) @ CHANCES) for reach in reaches])
    return float(reaches[beyond < _NEGLIGIBLE].min(initial=_MOST_REACH))


class _Fit:
    """The best broken line for given `(inputs, WIDTH)` effects. It goes straight on beyond its last knots."""

    def __init__(self, runs: TrainingData, tables: Floats, effects: Floats) -> None:
        self.runs, self.tables, self.effects = runs, tables, effects / (np.linalg.norm(effects) or 1)
        at_a, at_b = np.einsum("iw,miws->mis", self.effects, tables)
        sums = at_a.sum(axis=0) + runs.swaps @ (at_b - at_a)
        pieces = int(np.clip(np.sqrt(sums[:2].size) * 1.5, 4, _MOST_KNOTS))
        knots = np.unique(np.quantile(sums[:2], np.sin(np.linspace(0.1, np.pi / 2 - 0.1, pieces + 1)) ** 2).round(3))
        self.knots = knots if len(knots) > 1 else knots + np.arange(2)
        piece, along = self._place(sums.ravel())
        size, values = len(self.knots), runs.values.ravel()
        diagonal = np.bincount(piece, (1 - along) ** 2, size) + np.bincount(piece + 1, along**2, size)
        beside = np.diag(np.bincount(piece, along * (1 - along), size - 1), 1)
        moments = np.bincount(piece, (1 - along) * values, size) + np.bincount(piece + 1, along * values, size)
        bends = np.diff(np.diff(np.eye(size), axis=0) / np.diff(self.knots)[:, None], axis=0)
        gram = np.diag(diagonal + 1e-9) + beside + beside.T
        self.heights = np.linalg.solve(gram + 1e-3 * bends.T @ bends, moments)
        noise = np.mean(np.square(values - self._on(piece, along)))
        self.heights = np.linalg.solve(gram + (len(sums) * noise + 1e-6) * bends.T @ bends, moments)
        self.slopes = (np.diff(self.heights) / np.diff(self.knots))[piece].reshape(sums.shape)
        self.residuals = contrasts(runs.values - self._on(piece, along).reshape(sums.shape))
        self.misfit = float(scatter(self.residuals).sum())

    def curve(self, sums: Floats) -> Floats:
        return self._on(*self._place(sums))

    def improved(self, width: int, sweeps: int) -> _Fit:
        """Gauss-Newton steps in the first `width` functions of each input."""
        best = self
        for _ in range(sweeps):
            step = best._stepped(width)
            tried = _Fit(self.runs, self.tables, step)
            if tried.misfit > best.misfit:
                tried = _Fit(self.runs, self.tables, (step + best.effects) / 2)
            best, last = min(best, tried, key=lambda one: one.misfit), best.misfit
            if best.misfit > 0.95 * last:
                break
        return best

    def _stepped(self, width: int) -> Floats:
        effects, residuals, slopes = self.effects.copy(), self.residuals.copy(), self.slopes
        weights = scatter(residuals) ** -0.5
        for i in self.runs.active:
            (a, b), mixed = self.tables[:, i, :width], 2 + np.flatnonzero(self.runs.swaps[2:, i])
            rows = [0, 1, *mixed]
            blocks = np.array([slopes[0] * a, slopes[1] * b, *(slopes[m] * b - slopes[0] * a for m in mixed)])
            residuals[rows] += effects[i, :width] @ blocks
            design = np.hstack(list(blocks * weights[rows, None, None]))
            target = (residuals[rows] * weights[rows, None]).ravel()
            gram, threshold = design @ design.T, 1 if width == 1 else 4
            effects[i, :width] = shrunk(gram, design @ target, FADING[:width], gram.diagonal().max(), threshold)[0]
            residuals[rows] -= effects[i, :width] @ blocks
        return effects

    def _place(self, sums: Floats) -> tuple[Integers, Floats]:
        piece = np.searchsorted(self.knots[1:-1], sums)
        return piece, (sums - self.knots[piece]) / np.diff(self.knots)[piece]

    def _on(self, piece: Integers, along: Floats) -> Floats:
        return self.heights[piece] + along * np.diff(self.heights)[piece]
