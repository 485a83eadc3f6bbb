"""A small study of one model, as most of these situations need."""

from scipy import stats

import uqflow as uq

UNIT = stats.uniform()
TWO = {"a": UNIT, "b": UNIT}


def lone(function, inputs=TWO, **options):
    return uq.Hierarchy([uq.Model(function, cost=1, name="f", **options)], uq.Inputs(inputs))


def study(function, inputs=TWO, budget=20, seed=0, **options):
    return uq.Auto(lone(function, inputs, **options)).run(budget=budget, seed=seed)


def pair(coarse, fine):
    return uq.Hierarchy([uq.Model(coarse, cost=0.1, name="coarse"), uq.Model(fine, cost=1, name="f")], uq.Inputs(TWO))
