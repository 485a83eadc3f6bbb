"""A large field is planned by a few representative entries, each standing for the entries that move like it.

Row v_i of the `(entries, samples)` vectors holds how entry i deviates from its mean over the first samples. Against
the representatives j chosen so far,

    misfit_i = min_j (1 - (v_i·v_j)²/(|v_i|² |v_j|²))           the squared sine; `nearest` is the j that attains it
    next     = argmax_i |v_i|² misfit_i                         but every fourth is argmax_i misfit_i

until there are enough, or every misfit is negligible.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._util.types import Floats, Integers, Mask

MOST_FOLLOWED_IN_FULL = 128
"""In a field of up to this many entries, every one is a representative."""
_MOST_REPRESENTATIVES = 32
# An entry whose squared sine with a representative is below this adds nothing to it.
_ALIKE = 1e-5
# Most representatives lie where the field varies most. One in so many is the entry least like them, however small.
_ODD_ONE_EVERY = 4


@dataclass(frozen=True)
class FieldSelection:
    """`representatives` are outputs, in order. For every output, `nearest` is the position among them of its own.

    A quantity is a named number or a whole field, and `starts` has the first output of each.
    """

    representatives: Integers
    nearest: Integers
    starts: Integers

    @classmethod
    def of_all(cls, outputs: int, starts: Integers) -> FieldSelection:
        return cls(np.arange(outputs), np.arange(outputs), starts)

    @property
    def outputs(self) -> int:
        return len(self.nearest)

    @property
    def complete(self) -> bool:
        """Whether every output is a representative."""
        return len(self.representatives) == self.outputs

    @property
    def sizes(self) -> Integers:
        return np.diff(self.starts, append=self.outputs)

    @property
    def represented(self) -> Mask:
        """The outputs of the fields that have only some of their entries for representatives."""
        return np.repeat(self.sizes > MOST_FOLLOWED_IN_FULL, self.sizes)

    def repeated(self, times: int) -> FieldSelection:
        """The selection among the estimands of so many statistics."""

        def laid_out(positions: Integers, step: int) -> Integers:
            return (positions + step * np.arange(times)[:, None]).ravel()

        return FieldSelection(
            laid_out(self.representatives, self.outputs),
            laid_out(self.nearest, len(self.representatives)),
            laid_out(self.starts, self.outputs),
        )

    def of_representatives(self) -> FieldSelection:
        """The same quantities, of their representatives alone."""
        return FieldSelection.of_all(len(self.representatives), np.searchsorted(self.representatives, self.starts))

    def over_quantity(self, combine: np.ufunc, values: np.ndarray) -> np.ndarray:
        """For each entry of `(..., outputs)` values, those of its whole quantity combined."""
        return np.repeat(combine.reduceat(values, self.starts, axis=-1), self.sizes, axis=-1)

    def root_mean_square(self, sizes: Floats) -> Floats:
        """For each entry of `(..., outputs)` sizes, that of its whole quantity."""
        largest = self.over_quantity(np.maximum, sizes)
        shares = np.divide(sizes, largest, out=np.ones_like(largest), where=(largest > 0) & np.isfinite(largest))
        return largest * np.sqrt(self.over_quantity(np.add, np.square(shares)) / np.repeat(self.sizes, self.sizes))

    def by_representative(self, combine: np.ufunc, values: Floats) -> Floats:
        """For each representative, the values of the outputs that it stands for combined. None may be negative."""
        combined = np.zeros(len(self.representatives))
        combine.at(combined, self.nearest, values)
        return combined


def selection_of(blocks: Sequence[Floats], starts: Integers) -> FieldSelection:
    """`blocks` are `(outputs, samples)` views of how the outputs vary. Within a field, each counts alike."""
    representatives: list[int] = []
    nearest = np.empty(len(blocks[0]), dtype=np.int64)
    for start, stop in zip(starts, [*starts[1:], len(nearest)], strict=True):
        if stop - start <= MOST_FOLLOWED_IN_FULL:
            own = assigned = np.arange(stop - start)
        else:
            own, assigned = _cluster(np.hstack([_normalized(block[start:stop]) for block in blocks]))
        nearest[start:stop] = len(representatives) + assigned
        representatives.extend(start + own)
    return FieldSelection(np.array(representatives, dtype=np.int64), nearest, starts)


def representative(values: Floats, most: int) -> Integers:
    """All of a few outputs, or `most` of many that differ in how their `(outputs, samples)` values vary."""
    return np.arange(len(values)) if len(values) <= most else _cluster(_normalized(values[:, :64]), most)[0]


def _normalized(block: Floats) -> np.ndarray:
    deviations = block - block[:, :1]
    deviations /= np.abs(deviations).max() or 1
    deviations -= deviations.mean(axis=1, keepdims=True)
    return (deviations / (np.linalg.norm(deviations) or 1)).astype(np.float32)


def _cluster(vectors: np.ndarray, most: int = _MOST_REPRESENTATIVES) -> tuple[Integers, Integers]:
    """Greedily, the rows that the earlier ones explain worst, in order; and for each row the position of its own."""
    energies = np.einsum("ij,ij->i", vectors, vectors).astype(float)
    misfits, nearest = 1.0 * (energies > 1e-30), np.zeros(len(vectors), dtype=np.int64)
    chosen: list[int] = []
    while not chosen or (len(chosen) < most and misfits.max() > _ALIKE):
        odd = (len(chosen) + 1) % _ODD_ONE_EVERY == 0
        entry = int(np.argmax(misfits if odd else energies * misfits * (misfits > _ALIKE)))
        overlaps = np.square(vectors @ vectors[entry], dtype=float)
        sines = 1 - overlaps / np.maximum(energies * energies[entry], 1e-300)
        sines[entry] = -1
        nearest[sines < misfits] = len(chosen)
        misfits = np.minimum(misfits, sines)
        chosen.append(entry)
    return np.sort(chosen), np.argsort(np.argsort(chosen))[nearest]
