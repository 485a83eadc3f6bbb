"""Among very many inputs, those that a surrogate is to follow.

They are the ones whose rank, or its square, correlates with the truth's runs beyond chance; and then the first.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._util.types import Integers
from ..problem import Inputs
from ..problem.declared import DeclaredInput
from .hierarchy import Surrogates
from .space import MOST_INPUTS

_FALSE_FINDS = 0.1


def screened(surrogates: Surrogates) -> tuple[Surrogates, Integers]:
    """Surrogates of at most `MOST_INPUTS` coordinates of the inputs, and which those are."""
    inputs, x = surrogates.space.inputs, surrogates.runs[-1].x
    first, columns = np.arange(min(inputs.dimension, MOST_INPUTS)), inputs._layout.random
    is_whole = all(own.x.shape[1] == inputs._width for own in surrogates.runs)
    if inputs.dimension <= MOST_INPUTS or surrogates.over or inputs._transform.kernels or not is_whole:
        return surrogates, first
    ranks = x[:, columns].argsort(axis=0).argsort(axis=0) - (len(x) - 1) / 2
    features = np.array([ranks, np.square(ranks) - np.square(ranks).mean(axis=0)])
    leading = np.hstack([part.scores[-1][:, :1] for part in surrogates.components])
    leading -= leading.mean(axis=0)
    sizes = np.linalg.norm(features, axis=1)[..., None] * np.linalg.norm(leading, axis=0) + 1e-300
    scores = np.sqrt(len(x)) * np.abs(features.mT @ leading / sizes).max(axis=(0, 2))
    found = scores > np.sqrt(2 * np.log(len(scores) / _FALSE_FINDS))
    if not found[MOST_INPUTS:].any():
        return surrogates, first
    chosen = np.sort(np.argsort(-scores * found, kind="stable")[:MOST_INPUTS])
    parts = {inputs._coordinates[at]: DeclaredInput((inputs._marginals[at],)) for at in chosen}
    fewer = Inputs._of(parts, None if inputs.correlation is None else inputs.correlation[np.ix_(chosen, chosen)])
    own = columns[chosen]
    runs = tuple(replace(one, x=one.x[:, own], failed=None) for one in surrogates.runs)
    return replace(surrogates, inputs=fewer._portable(), runs=runs, meshes=(), spans=None, focus=None), chosen
