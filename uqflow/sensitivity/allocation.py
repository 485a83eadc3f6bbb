"""Which models to run, and on how many samples. The optimization is that of MFMC, on the terms of the formula.

For a chain of models m, the truth being 0, with `(models,)` `prices` c and nested sizes n_0 ≤ n_1 ≤ ...,

    variance of the indices = Σ_m s_m / n_m,  which is least for n_m in proportion to √(s_m / c_m)

A chain is judged by Σ_m √(s_m c_m), for its worst output. The `(outputs, models)` `scatter` s is measured once the
chain has run. Before that, from N pilot samples in which model m's terms have the correlation ρ_m with the truth's,

    unexplained   u_m = (1 - ρ_m²) ((N - 1)/(N - 3))²
    scatter       s_m = u_{m+1} - u_m,  with u_0 = 0, and `left` in place of u beyond the last model
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.types import Floats
from ..allocation.mfmc import best_chain, unexplained_shares
from ..allocation.real_counts import fill_all
from ..allocation.target import SLACK, VarianceTarget
from .estimation import IndexEstimates, linearized, rough_shares
from .samples import Samples


def unexplained_by(pilot: list[Samples]) -> Floats:
    """The share of the scatter of the truth's terms that each model leaves, in the pilot's order, the truth first."""
    truth, rough = pilot[0], rough_shares(pilot[0])
    terms = [linearized(truth.formula.terms(model.values[:, truth.valid]), rough)[2:] for model in pilot[::-1]]
    root = np.stack(terms, axis=-1)
    root -= root.mean(axis=1, keepdims=True)
    sizes, n = np.square(root[..., -1]).sum(axis=1), root.shape[1]
    if not sizes.any():
        return np.ones(len(pilot))
    # A fitted weight explains part of the samples by chance, and adds noise of its own.
    return (sizes @ unexplained_shares(root) / sizes.sum())[::-1] * ((n - 1) / max(n - 3, 0.1)) ** 2


def first_chain(unexplained: Floats, left: float, prices: Floats) -> tuple[list[int], Floats]:
    """Positions in the pilot, and the scatter that each model is to average out.

    `left` is the share of the scatter that an expansion leaves. A model that leaves more is of no use.
    """
    last = len(prices) - 1
    chain = [last - position for position in best_chain(unexplained[::-1] / left, prices[::-1])]
    return chain, np.diff([0, *unexplained[chain[1:]], left])[None]


def trimmed(found: Sequence[IndexEstimates], prices: Floats) -> Floats:
    """`(outputs, models)` scatters of as many of the chain's models as pay, now that all have been measured."""
    options = [
        np.array([[*shares.scatter[:last], shares.scatter_alone[last]] for shares in found])
        for last in range(len(prices))
    ]
    return min(options, key=lambda scatter: float(np.sqrt(scatter * prices[: scatter.shape[1]]).sum(axis=1).max()))


def grown(scatter: Floats, prices: Floats, held: Sequence[int], spare: float, digits: int) -> list[int]:
    """The best nested sizes for `spare` more cost. Each keeps so many binary `digits`, since nets like round sizes."""
    scatter = np.maximum.accumulate((scatter + 1e-9 * scatter.max() + 1e-100) / prices, axis=1) * prices
    floors = np.array(held, dtype=float)
    sizes: list[int] = []
    budget = (floors @ prices + max(spare, 0)) * SLACK
    for level, least in enumerate(held):
        target = VarianceTarget(np.ones(len(scatter)), budget)
        counts = fill_all(scatter[:, level:], prices[level:], floors[level:], target)
        sizes.append(max(rounded(counts[0], digits), least, *sizes[-1:]))
        floors, budget = np.maximum(floors, sizes[-1]), budget - sizes[-1] * prices[level]
    return sizes


def rounded(size: float, digits: int) -> int:
    whole = int(min(size, 2**52))
    dropped = max(whole.bit_length() - digits, 0)
    return whole >> dropped << dropped
