"""Programs written against release ccf3ca2, by public names alone.

They stand for users' scripts, and stores recognize the models by their code: add to this file, but change nothing.
"""

import math
import os
from functools import partial

import numpy as np
from scipy import stats

import uqflow as uq
from tests.released import programs as first

BEAM = uq.Inputs({"load": stats.norm(10, 2), "modulus": stats.lognorm(0.1), "grade": uq.Choice(["hard", "soft"])})
PLACES = np.linspace(0.25, 1, 4)


def beam(load, modulus, grade, terms=8):
    softening = sum((load / 40) ** k / math.factorial(k) for k in range(terms)) + 0.2 * (grade == "soft")
    return {"stress": load * softening, "sag": load * softening / modulus * PLACES**2}


def licensed_beam(load, modulus, grade):
    """It breaks down under high loads while the variable BREAK_DOWN is set, which no store can know."""
    if load > 12.5 and os.environ.get("BREAK_DOWN"):
        raise RuntimeError("the licence server is down")
    return beam(load, modulus, grade)


def beams(truth=licensed_beam):
    formula = uq.Model(partial(beam, terms=2), 0.05, name="formula")
    return uq.Hierarchy([formula, uq.Model(truth, 1, name="fem", outputs=["stress", "sag"])], BEAM)


def euler(level):
    def growth(x):
        return x[:, 1] * (1 + x[:, 0] / 2**level) ** 2**level

    return uq.Model(growth, 2**level, vectorized=True)


def open_levels():
    return uq.Hierarchy.from_levels(euler, first.INPUTS, max_level=8)


def pair():
    """Few runs serve it up to a budget of 800."""
    models = [uq.Model(partial(first.series, terms=n), cost, vectorized=True) for n, cost in [(2, 0.1), (12, 1)]]
    return uq.Hierarchy(models, first.INPUTS)


def patchy(x):
    return np.where(x[:, 1] > 2.95, np.nan, first.series(x, 12))


def failing():
    return uq.Hierarchy([pair().models[0], uq.Model(patchy, 1, vectorized=True)], first.INPUTS)


def named_runs():
    """By name, a call whose numbers for a seed are kept in every release."""
    ladder, runs = first.ladder, {}
    for name, kind in first.ESTIMATORS.items():
        runs[f"{name}, budget"] = partial(kind(ladder(), sampler="sobol").run, budget=8000)
        runs[f"{name}, tolerance"] = partial(kind(ladder()).run, tolerance=0.05)
    return runs | {
        "MLMC, open levels": partial(uq.MLMC(open_levels()).run, tolerance=0.02),
        "MLBLUE, open levels": partial(uq.MLBLUE(open_levels(), sampler="sobol").run, budget=5000),
        "MFMC, failures": partial(uq.MFMC(failing()).run, budget=300, on_failure="skip"),
        "MFMC, a curve": partial(uq.MFMC(beams(), statistic=["std", "quantile(0.9)"]).run, budget=100),
        "ImportanceSampling, an event": partial(uq.ImportanceSampling(pair(), statistic="P(>12)").run, budget=4000),
        "pick-freeze": partial(uq.sobol_indices, ladder(), budget=30_000, method="improved"),
        "pick-freeze, tolerance": partial(uq.sobol_indices, beams(), tolerance=0.05, method="improved"),
        "effective dimension": partial(uq.effective_dimension, ladder(), budget=30_000),
    }


def automatic_runs():
    """The same for calls whose points may change between releases."""
    few_rows = {"estimators": ["mc", "mlmc", "auto"], "samplers": ["random", "sobol"]}
    return {
        "Auto, 30 runs": partial(uq.Auto(beams()).run, budget=30),
        "Auto, 800 runs": partial(uq.Auto(pair()).run, budget=800),
        "Auto, 801 runs": partial(uq.Auto(pair()).run, budget=801),
        "Auto, tolerance": partial(uq.Auto(pair()).run, tolerance=1e-3),
        "Auto, an event": partial(uq.Auto(pair(), statistic="P(>12)").run, budget=60),
        "Auto, failures": partial(uq.Auto(failing()).run, budget=60, on_failure="skip"),
        "Auto, open levels": partial(uq.Auto(open_levels()).run, tolerance=0.01),
        "indices of a surrogate": partial(uq.sobol_indices, pair(), budget=40),
        "compare, few runs": partial(uq.compare, pair(), budget=60, **few_rows),
        "compare, many runs": partial(uq.compare, pair(), budget=5000, **few_rows),
        "compare, open levels": partial(uq.compare, open_levels(), tolerance=0.01, **few_rows),
    }


def few_runs(store):
    return uq.Auto(beams()).run(budget=30, seed=1, store=store)


def by_hand(folder):
    options = {"client": uq.ByHand(folder), "store": os.path.join(folder, "runs.uqdb")}
    return uq.Auto(beams(None)).run(budget=20, seed=1, **options)


def outcomes():
    """One of each kind that can be saved, and of each way in which a result holds its runs."""
    points = first.INPUTS.transform(uq.Random().points(40, 2, seed=0))
    table = np.column_stack([first.series(points, terms) for terms in (2, 12)])
    return {
        "surrogate": uq.Auto(beams(), statistic=["mean", "quantile(0.9)"]).run(budget=20, seed=1),
        "samples": uq.MLMC(failing()).run(budget=60, seed=1, on_failure="skip"),
        "strata": uq.Stratified(pair(), strata=2).run(budget=60, seed=1),
        "comparison": uq.compare(pair(), budget=60, estimators=["mc", "auto"], samplers=["sobol"], seed=1),
        "indices": uq.sobol_indices(beams(), budget=200, method="improved", second_order=True, seed=1),
        "dimension": uq.effective_dimension(pair(), budget=1000, seed=1),
        "plan": uq.plan(table, [1, 20], budget=2000),
    }
