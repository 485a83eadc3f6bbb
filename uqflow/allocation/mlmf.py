"""Multilevel-multifidelity Monte Carlo (Geraci, Eldred and Iaccarino 2015, 2017).

On level l, Y_l is the fine models' level difference and X_l the control, with the costs C_fine and C_cheap and the
correlation rho. Both run on N_l shared points, and X_l alone on r_l N_l more.

    estimate  = Σ_l mean(Y_l) + alpha_l (mean_shared(X_l) - mean_alone(X_l))
    r_l       = max(sqrt(C_fine/C_cheap × rho²/(1 - rho²)) - 1, 0)
    reduction = 1 - rho² r_l/(1 + r_l)              the factor on that level's variance

A level's control pays for itself if reduction × (C_fine + (1 + r_l) C_cheap) < C_fine. Several outputs count by the
mean of their 1 - rho².
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._util.linalg import triangular
from .._util.types import Floats, Members
from .design import Design, Weights, telescope


def extra_ratio(root: Floats, cheap: int, fine_cost: float, cheap_cost: float, *, free_ratio: bool) -> float:
    """r_l, the extra cheap samples per shared one; zero where the cheap ladder does not pay on this level.

    `root` is `(outputs, rows, models)`: the `cheap` models of the level, then its fine ones.
    """
    signs = np.array([-1.0, 1.0])[-cheap:]
    controls = root[..., :cheap] if free_ratio else root[..., :cheap] @ signs[:, None]
    fine = root[..., cheap:] @ signs[:, None]
    last = np.square(triangular(np.concatenate([controls, fine], axis=-1))[..., -1])
    totals = last.sum(axis=-1)
    if not totals.any():
        return 0.0
    unexplained = max(float(np.mean(last[totals > 0, -1] / totals[totals > 0])), 1e-24)
    ratio = max(np.sqrt(fine_cost / cheap_cost * (1 - unexplained) / unexplained) - 1, 0.0)
    reduction = 1 - (1 - unexplained) * ratio / (1 + ratio)
    return ratio if reduction * (fine_cost + (1 + ratio) * cheap_cost) < fine_cost else 0.0


def controlled(fine: Sequence[int], partners: Mapping[int, Members], *, free_ratio: bool) -> Design:
    """The multilevel sum over `fine`, where level l takes the models `partners[l]` as a control variate.

    The control is their difference (the Y-correlation form) or, with `free_ratio`, any combination of the two (the
    Q-correlation form). Its mean comes from one more group per level.
    """
    levels = telescope(fine)
    groups = [partners.get(level, ()) + group for level, group in enumerate(levels.groups)]
    directions: list[Weights] = []
    for level, cheap in partners.items():
        alone = len(groups)
        groups.append(cheap)
        difference = {model: 1.0 if model == cheap[-1] else -1.0 for model in cheap}
        for control in [{model: 1.0} for model in cheap] if free_ratio else [difference]:
            directions.append(
                {
                    (group, model): side * sign
                    for model, sign in control.items()
                    for group, side in ((level, 1), (alone, -1))
                }
            )
    return Design(tuple(groups), levels.offset, directions)
