"""Programs written against release 9f11ca7, by public names alone.

They stand for users' scripts, and stores recognize the models by their code: add to this file, but change nothing.
"""

import math
import os
from functools import partial

import numpy as np
from scipy import stats

import uqflow as uq

INPUTS = uq.Inputs({"load": stats.norm(0, 0.5), "length": stats.uniform(2, 1)})
ESTIMATORS = {
    "MC": uq.MC,
    "ControlVariate": uq.ControlVariate,
    "MFMC": uq.MFMC,
    "MLMC": uq.MLMC,
    "MLMC optimal": partial(uq.MLMC, weights="optimal"),
    "MLMF": uq.MLMF,
    "ACV": uq.ACV,
    "MLBLUE": uq.MLBLUE,
    "ImportanceSampling": uq.ImportanceSampling,
    "Stratified": uq.Stratified,
}
SAMPLERS = ["random", "antithetic", "lhs", "sobol", "lattice", "halton"]
STATISTICS = ["variance", "mean+2std", "P(>4)", "quantile(0.9)"]


def series(x, terms):
    return x[..., 1] * sum(x[..., 0] ** k / math.factorial(k) for k in range(terms))


def fragile(x, terms):
    """It breaks down at long beams while the variable BREAK_DOWN is set, which no store can know."""
    if x[1] > 2.97 and os.environ.get("BREAK_DOWN"):
        raise RuntimeError("the licence server is down")
    return [series(x, terms), x[1]]


def ladder():
    models = [uq.Model(partial(series, terms=n), cost, vectorized=True) for n, cost in [(2, 1), (3, 4), (12, 32)]]
    rough = uq.Model(lambda x: x[:, 1] + 2.5 * x[:, 0], 0.1, vectorized=True, name="rough")
    return uq.Hierarchy(models, INPUTS, low_fidelity=[rough])


def fragile_ladder():
    names = ["deflection", "weight"]
    return uq.Hierarchy([uq.Model(partial(fragile, terms=n), n, outputs=names) for n in (2, 12)], INPUTS)


def by_hand_ladder():
    return uq.Hierarchy([uq.Model(partial(series, terms=2), 1, name="formula"), uq.Model(None, 20, name="fem")], INPUTS)


def seeded_runs():
    """By name, a call that gives one result for its seed."""
    runs = {}
    for name, kind in ESTIMATORS.items():
        for sampler in SAMPLERS:
            runs[f"{name}, {sampler}"] = partial(kind(ladder(), sampler=sampler).run, budget=8000, seed=3)
        for statistic, sampler in zip(STATISTICS, ["random", "sobol"] * 2, strict=True):
            estimator = kind(ladder(), sampler=sampler, statistic=statistic)
            runs[f"{name}, {sampler}, {statistic}"] = partial(estimator.run, budget=8000, seed=3)
    return runs


STORED_RUNS = {
    "mlmc": lambda store: uq.MLMC(fragile_ladder()).run(samples=[300, 80], seed=1, store=store),
    "mfmc": lambda store: uq.MFMC(fragile_ladder(), sampler="sobol").run(budget=2000, seed=1, store=store),
    "indices": lambda store: uq.sobol_indices(
        uq.Hierarchy([fragile_ladder().truth], INPUTS), budget=3072, method="improved", seed=1, store=store
    ),
}


def by_hand(folder):
    options = {"client": uq.ByHand(folder), "store": os.path.join(folder, "runs.uqdb")}
    return uq.MLMC(by_hand_ladder()).run(samples=[60, 12], seed=1, **options)


def outcomes():
    """One of each kind that can be saved."""
    points = INPUTS.transform(uq.Random().points(40, 2, seed=0))
    table = np.column_stack([series(points, terms) for terms in (2, 12)])
    return {
        "result": uq.Auto(fragile_ladder()).run(budget=2000, seed=1),
        "quantile": uq.MLMC(ladder(), statistic="quantile(0.9)").run(budget=8000, seed=1),
        "comparison": uq.compare(ladder(), budget=8000, estimators=["mc", "mlmc", "auto"], samplers=["sobol"], seed=1),
        "indices": uq.sobol_indices(fragile_ladder(), budget=6000, second_order=True, seed=1),
        "dimension": uq.effective_dimension(ladder(), budget=30000, seed=1),
        "plan": uq.plan(table, [1, 20], budget=2000),
    }
