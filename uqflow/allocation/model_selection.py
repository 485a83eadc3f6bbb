"""Which cheap models to nest under the truth.

Order a chain's models from the cheapest to the truth, and let R be the `(models, models)` triangular root of their
covariance, scaled so that the truth's variance is one. The group of model j holds it and all before it. If variance
falls as n^-p, the cost of a given accuracy grows with

    effort = Σ_j d_j^(1/(p+1)) c_j^(p/(p+1))            over the models whose mean is not known
    d_j    = R[j, truth]², averaged over the outputs    what j adds to the cheaper models' explanation of the truth
    c_j    = Σ_(i ≤ j) cost_i                           the group's cost

With k cheap models and f degrees of freedom, the truth's own d is multiplied by (f/(f - k - 1))². The effort ranks the
chains; the planner then sizes the best few exactly.
"""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from .._util.linalg import triangular
from .._util.types import Floats, Members
from .design import Design, best_linear
from .mfmc import nested_groups

# Planning slows steeply with the number of groups, and further models seldom add much.
_MOST_CHEAP_MODELS = 8


def promising_chains(
    root: Floats,
    models: Members,
    costs: Floats,
    *,
    freedom: float,
    rate: float,
    known: Collection[int] = (),
    most: int = 4,
) -> list[Members]:
    """The `most` best chains, then the best with at most two, one and no cheap models; each from the truth down.

    The short ones serve where the samples are too few to fit more weights.

    `root` is `(outputs, rows, models)` with the truth last, estimated with `freedom` degrees of freedom. The means
    of `known` models cost nothing to estimate. Variance falls as n^-`rate`.
    """
    position = {model: column for column, model in enumerate(models)}
    cheap = sorted(models[:-1], key=lambda model: (model not in known, costs[model]))
    scale = np.square(root[..., -1]).sum(axis=-1)
    root = root[scale > 0] / np.sqrt(scale[scale > 0, None, None]) if scale.any() else root
    efforts: dict[Members, float] = {}

    def effort(chosen: Members) -> float:
        if chosen not in efforts:
            chain = [*chosen, models[-1]]
            shares = np.square(triangular(root[..., [position[model] for model in chain]])[..., -1]).mean(axis=0)
            # A fitted weight explains part of the samples by chance, and adds noise of its own.
            shares[-1] *= (freedom / max(freedom - len(chosen) - 1, 0.1)) ** 2
            terms = shares ** (1 / (rate + 1)) * np.cumsum(costs[chain]) ** (rate / (rate + 1))
            efforts[chosen] = float(terms[[model not in known for model in chain]].sum())
        return efforts[chosen]

    for start in ((), tuple(cheap)):
        best, current = start, None
        while best != current:
            current = best
            toggled = [tuple(model for model in cheap if (model in current) != (model == one)) for one in cheap]
            allowed = max(_MOST_CHEAP_MODELS, len(current) - 1)
            best = min((chosen for chosen in [current, *toggled] if len(chosen) <= allowed), key=effort)
    ranked = sorted((chosen for chosen in efforts if len(chosen) <= _MOST_CHEAP_MODELS), key=effort)
    short = [next(chosen for chosen in ranked if len(chosen) <= length) for length in (2, 1, 0)]
    return [(models[-1], *chosen[::-1]) for chosen in dict.fromkeys([*ranked[:most], *short])]


def nested_design(chain: Members, known: Collection[int] = ()) -> Design:
    """The best weights on a chain's nested groups. A model whose mean is known needs no group of its own."""
    groups = [group for group, top in zip(nested_groups(chain), chain, strict=True) if top not in known]
    return best_linear(groups, {chain[0]: 1.0}, known=known)
