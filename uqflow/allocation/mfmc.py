"""Multifidelity Monte Carlo (Peherstorfer, Willcox and Gunzburger 2016), with the choice of models.

A chain has the truth Q_0, of variance σ², and then cheap models Q_i by falling correlation rho_i with it. Their costs
are C_i, and Q_i(N) is a mean over the first N points. With rho_0 = 1, and rho = 0 after the last model,

    estimate        = Q_0(N_0) + Σ_i alpha_i (Q_i(N_i) - Q_i(N_{i-1}))
    N_i             ∝ sqrt((rho_i² - rho_{i+1}²)/C_i)
    variance × cost = σ² (Σ_i sqrt(C_i (rho_i² - rho_{i+1}²)))²         at those N_i and the best alpha

The code holds 1 - rho² as `unexplained`, `(outputs, models)`, and the N_i as disjoint groups of N_i - N_{i-1} samples.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._util.types import Floats, Members
from .design import Design, PooledDesign, Weights


def unexplained_shares(root: Floats) -> Floats:
    """1 - rho² between each model and the last, `(outputs, models)`, without cancellation."""
    truth = root[..., -1:]
    sizes = np.square(root).sum(axis=-2, keepdims=True)
    slopes = np.divide((root * truth).sum(axis=-2, keepdims=True), sizes, out=np.zeros_like(sizes), where=sizes > 0)
    residuals = np.square(truth - slopes * root).sum(axis=-2)
    return np.divide(residuals, sizes[..., 0, -1:], out=np.ones_like(residuals), where=sizes[..., 0, -1:] > 0)


def best_chain(unexplained: Floats, costs: Floats) -> list[int]:
    """The truth (the last model), then the cheap models to use, by falling correlation.

    The root of variance times cost is a sum along the chain, so the best subset is a shortest path. It always meets the
    method's conditions, since dropping a model that breaks them shortens it.
    """
    truth = len(costs) - 1
    order = [truth, *sorted(range(truth), key=lambda model: (unexplained[model], costs[model]))]
    shares = np.minimum([0, *unexplained[order[1:]]], 1)
    paths: dict[int, tuple[float, list[int]]] = {}
    for here in reversed(range(len(order))):
        cost = costs[order[here]]
        onward: list[tuple[float, list[int]]] = [(np.sqrt(cost * (1 - shares[here])), [])]
        onward += [(np.sqrt(cost * (shares[to] - shares[here])) + rest, path) for to, (rest, path) in paths.items()]
        length, path = min(onward, key=lambda option: option[0])
        if here == 0 or shares[here] < 1:
            paths[here] = (length, [order[here], *path])
    return paths[0][1]


def nested_groups(chain: Sequence[int]) -> tuple[Members, ...]:
    """Nested sample sets as disjoint groups: all of `chain`, then all but its first model, and so on."""
    return tuple(tuple(sorted(chain[start:])) for start in range(len(chain)))


def nested(chain: Sequence[int], shares: Floats | None = None) -> Design:
    """Each model of `chain` corrects the one before it, by its mean on its own samples less its mean on that one's."""
    directions: list[Weights] = []
    for position, model in enumerate(chain[1:], start=1):
        directions.append({(group, model): 1.0 for group in range(position + 1)})
        directions.append({(group, model): -1.0 for group in range(position)})
    return PooledDesign(nested_groups(chain), {(0, chain[0]): 1.0}, directions, shares=shares)


def closed_form(unexplained: Floats, costs: Floats) -> Floats:
    """Group sizes, up to a factor, for a chain's 1 - rho² and costs."""
    gaps = np.maximum(np.diff([0, *unexplained[1:], 1]), 1e-30)
    totals = np.maximum.accumulate(np.sqrt(gaps / costs))
    return np.maximum(np.diff(totals, prepend=0), 1e-3 * totals)


def candidates(root: Floats, models: Members, costs: Floats) -> list[Design]:
    """The best chain, and the shorter ones that whole or already spent samples may favour.

    `root` is `(outputs, rows, models)` with the truth last. Outputs may rank the models differently, so the best
    chains for the average output and for the worst-served one are both tried.
    """
    shares = unexplained_shares(root)
    shares = shares[shares[:, -1] < 1] if (shares[:, -1] < 1).any() else shares
    own_costs = costs[list(models)]
    designs: dict[tuple[int, ...], Design] = {}
    for unexplained in (shares.mean(axis=0), shares.max(axis=0)):
        best = best_chain(unexplained, own_costs)
        for chain in [best, *(best[:drop] + best[drop + 1 :] for drop in range(1, len(best))), best[:1]]:
            named = tuple(models[position] for position in chain)
            if named not in designs:
                designs[named] = nested(named, closed_form(unexplained[chain], own_costs[chain]))
    return list(designs.values())
