"""Optimal real-valued sample counts under random sampling.

With `(groups,)` counts n, costs c and terms v, the variance at fixed weights is Σ_g v_g/n_g. Its optimum above the
floors is

    n_g = max(floor_g, t sqrt(v_g/c_g))

with t the largest that the budget allows, or the least that meets the tolerance. That is Giles's formula when no floor
binds. For `(outputs, groups)` terms, v = Σ_q λ_q v_q/target_q, with Lagrange multipliers λ that add up to one. The best
weights depend on the counts, so `relax` alternates between the two.
"""

from __future__ import annotations

import numpy as np

from .._util.types import Floats
from .design_variance import DesignVariance
from .target import VarianceTarget


def fill(terms: Floats, costs: Floats, floors: Floats, budget: float, allowed: float) -> Floats:
    """Minimize the sum of terms/n over n >= floors, until it is down to `allowed` or the budget is spent.

    Groups leave their floors one by one as t grows, and each of those stages gives t in closed form.
    """
    slopes = np.sqrt(terms / costs)
    if not slopes.any():
        return floors.astype(float)
    order = np.argsort(-slopes / floors, kind="stable")[: np.count_nonzero(slopes)]
    rising = np.cumsum((slopes * costs)[order])
    resting_cost = floors @ costs - np.cumsum((floors * costs)[order])
    resting_variance = np.append(np.cumsum((terms / floors)[order][:0:-1])[::-1], 0)
    room = allowed - resting_variance
    enough = (rising[room > 0] / room[room > 0]).min(initial=np.inf)
    return np.maximum(floors, min(((budget - resting_cost) / rising).min(), enough) * slopes)


def fill_all(terms: Floats, costs: Floats, floors: Floats, target: VarianceTarget) -> Floats:
    """`fill` for `(outputs, groups)` terms, minimizing the worst output's ratio to its target."""
    terms = target.ratios(terms.T).T
    allowed = 1.0 if target.sufficient else 0.0
    if len(terms) == 1 or not terms.any():
        return fill(terms[0], costs, floors, target.budget, allowed)
    # Ascent on the Lagrange multipliers: an output that lags gains weight until the laggards are level.
    multipliers = np.full(len(terms), 1 / len(terms))
    for _ in range(200):
        counts = fill(multipliers @ terms, costs, floors, target.budget, allowed)
        ratios = terms @ (1 / counts)
        if ratios.max() <= max(multipliers @ ratios, allowed) * (1 + 1e-3):
            break
        multipliers = np.maximum(multipliers * (ratios / ratios.max()) ** 2, 1e-30)
        multipliers /= multipliers.sum()
    if target.sufficient and ratios.max() > 1:
        counts = fill(multipliers @ terms, costs, floors, target.budget, multipliers @ ratios / ratios.max())
    return counts


def relax(
    system: DesignVariance, costs: Floats, floors: Floats, target: VarianceTarget, *, precision: float = 1e-3
) -> tuple[Floats, Floats]:
    """The best real counts and their variances, by alternating between the best weights and the best counts.

    With fixed weights and no finite-sample terms, the first step is already the closed form.
    """
    shares = 1 / costs if system.design.shares is None else system.design.shares
    counts = np.maximum(floors, shares * (1e3 * (floors @ costs) / (shares @ costs)))
    variances, terms = system.linearize(counts)
    previous = np.inf
    for _ in range(int(4 / precision**0.25)):
        # Finite-sample terms make the variance differ from the sum of its terms, by a factor that settles.
        modelled = terms @ (1 / counts)
        factors = np.divide(variances, modelled, out=np.ones_like(modelled), where=modelled > 0)
        counts = fill_all(terms * factors[:, None], costs, floors, target)
        variances, terms = system.linearize(counts)
        merit = float(target.ratio(variances) * (counts @ costs))
        if abs(merit - previous) <= precision * merit:
            break
        previous = merit
    return counts, variances
