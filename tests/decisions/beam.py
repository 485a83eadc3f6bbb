"""A beam whose every answer is known: its sag is lognormal at each depth, and its weight follows from the depth."""

import numpy as np
from scipy import stats

import uqflow as uq

LOAD, MODULUS = stats.lognorm(0.2, scale=10), stats.lognorm(0.1, scale=2)
SPREAD = np.hypot(0.2, 0.1)
STIFFNESS = {"steel": 1.0, "wood": 0.4}


def sag(load, modulus, depth, material):
    return load / modulus / depth**3 / np.vectorize(STIFFNESS.get)(material)


def both(load, modulus, depth, material):
    return {"sag": sag(load, modulus, depth, material), "weight": depth + 0 * load}


def rough(load, modulus, depth, material):
    return sag(load, modulus, depth, material) * (1.1 + 0.02 * np.sin(load))


def exact(depth, material="steel", load=10):
    return stats.lognorm(SPREAD, scale=load / 2 / depth**3 / STIFFNESS[material])


def hierarchy(function=sag, cheap=False, **changes):
    inputs = {"load": LOAD, "modulus": MODULUS, "depth": uq.DesignVariable(1, 2), "material": "steel"} | changes
    models = [uq.Model(rough, 0.05, vectorized=True)] * cheap + [uq.Model(function, 1, vectorized=True)]
    return uq.Hierarchy(models, uq.Inputs(inputs))


def holds(estimate, value, *, within):
    """Whether the exact value is within four standard errors, and those are small beside it."""
    return abs(estimate.value - value) <= 4 * estimate.stderr <= 4 * within * abs(value)
