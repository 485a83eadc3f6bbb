"""The surrogate for many outputs. It is fitted to a few, and the low rank of a field carries it to the others.

With the `(outputs, samples)` `patterns` P, and the rows F of P that belong to the k fitted outputs,

    loadings      L = P F⁺,  `(outputs, k)`, by a truncated pseudo-inverse
    corrections   δ_e = Σ_j L_ej δ_j

where δ_j is what its own surrogate takes out of the sums of fitted output j. Output e has δ_e taken out of its sums
if that lowers the `_roughness` of its representative entry.
"""

from __future__ import annotations

import numpy as np

from ..._util.types import Floats
from ...accumulators.accumulator import Accumulator
from ...accumulators.features import MEAN
from ...accumulators.representatives import FieldSelection, representative
from ...problem import Inputs
from ...record.record import SampleSet
from .surrogate_control import smoothed

_MOST_FITTED, _MOST_SAMPLES, _MOST_VALUES = 8, 256, 2**22
# A surrogate leaves a few percent of each output, so a pattern that is weaker than this in the fitted ones is not used.
_WEAKEST_PATTERN = 0.02


def less_surrogate(sample_set: SampleSet, inputs: Inputs, selection: FieldSelection) -> Accumulator:
    """The set's last accumulator, with a surrogate taken out of its means where that helps."""
    accumulator, tried = sample_set.accumulators[-1], sample_set.smoothed
    if selection.complete and accumulator.estimands <= _MOST_FITTED:
        return smoothed(sample_set, inputs)
    if tried is None or (tried.members, tried.size) != (accumulator.members, accumulator.size):
        tried = sample_set.smoothed = _carried(sample_set, inputs, selection)
    return tried if tried.corrected else accumulator


def _carried(sample_set: SampleSet, inputs: Inputs, selection: FieldSelection) -> Accumulator:
    accumulator = sample_set.accumulators[-1]
    untouched = accumulator.less(np.zeros_like(_sums(accumulator)))
    patterns = _patterns(accumulator, selection) if accumulator.estimands == len(selection.representatives) else None
    if patterns is None:
        return untouched
    chosen = representative(patterns[selection.representatives], _MOST_FITTED)
    few = accumulator.of_representatives(chosen)
    fitted = smoothed(SampleSet(sample_set.placement, [few]), inputs)
    if not fitted.corrected:
        return untouched
    # Each output as a combination of the fitted ones. The corrections have a mean of zero, whatever the combination.
    basis = patterns[selection.representatives[chosen]]
    sizes = np.maximum(np.linalg.norm(basis, axis=1), 1e-300)
    loadings = patterns @ np.linalg.pinv(basis / sizes[:, None], rcond=_WEAKEST_PATTERN) / sizes
    own = _sums(few) - _sums(fitted)
    corrections = np.einsum("pk,rkmc->rpmc", loadings[selection.representatives], own)
    helps = _roughness(_sums(accumulator) - corrections) < _roughness(_sums(accumulator))
    everywhere = (
        None if selection.complete else np.einsum("ek,rkm->rme", loadings * helps[selection.nearest, None], own.sum(-1))
    )
    return accumulator.less(corrections * helps[:, None, None], everywhere)


def _sums(accumulator: Accumulator) -> Floats:
    """`(replicates, estimands, models, cells)`, of the outputs themselves."""
    models = len(accumulator.members)
    return accumulator.cell_sums[:, :, MEAN * models : (MEAN + 1) * models]


def _patterns(accumulator: Accumulator, selection: FieldSelection) -> Floats | None:
    """`(outputs, samples)`: how the finest model varies and, counting alike, how it differs from the next."""
    values = accumulator.first_kept(min(_MOST_SAMPLES, _MOST_VALUES // selection.outputs))
    if values is None or values.shape[-1] < 2 * _MOST_FITTED or np.isnan(values).any():
        return None
    blocks = [values[-1], *np.diff(values[-2:], axis=0)]
    blocks = [(block - block.mean(axis=1, keepdims=True)) / accumulator.reducer.unit[:, None] for block in blocks]
    sizes = [np.linalg.norm(block) or 1 for block in blocks]
    return np.hstack([block / size for block, size in zip(blocks, sizes, strict=True)])


def _roughness(sums: Floats) -> Floats:
    """For each estimand, the scatter between quarter replicates of what the next model leaves of the finest."""
    residual = sums[:, :, -1] - (sums[:, :, -2] if sums.shape[2] > 1 else 0)
    quarters = residual.reshape(*residual.shape[:2], min(4, residual.shape[2]), -1).sum(axis=-1)
    return quarters.var(axis=0).sum(axis=-1)
