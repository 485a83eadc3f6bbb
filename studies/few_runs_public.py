"""The public test functions of UQTestFuns (Wicaksono and Hecht 2023), each as a lone model. It needs the `bench` extra.

In the order of their names they go in turn to the tuning part and to the held-out one.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import stats

from studies.few_runs_problems import Problem

_LEFT_OUT = ("CoffeeCup", "SolarCell", "LinkletterInert")  # too slow for a reference, or constant
_ROUGH = ("Ackley", "BratleyA", "FourBranch", "GenzContinuous", "GenzDiscontinuous", "RobotArm", "SobolG", "SobolGStar")
_FREE_DIMENSION = 6


def _marginal(given: Any) -> Any:
    first, second = given.parameters[:2]
    if given.distribution == "uniform":
        return stats.uniform(first, second - first)
    if given.distribution == "normal":
        return stats.norm(first, second)
    return stats.lognorm(second, scale=np.exp(first)) if given.distribution == "lognormal" else given


def function(name: str) -> Problem:
    import uqtestfuns

    try:
        found = getattr(uqtestfuns, name)()
    except (TypeError, ValueError):
        found = getattr(uqtestfuns, name)(input_dimension=_FREE_DIMENSION)
    given = found.prob_input.marginals
    bounds = np.transpose([(one.lower, one.upper) for one in given])  # it refuses points past about eight sigmas
    return Problem(name, list(map(_marginal, given)), lambda x: found(np.clip(x, *bounds)), smooth=name not in _ROUGH)


def public(part: str) -> list[Problem]:
    import uqtestfuns

    names = sorted(set(uqtestfuns.list_functions(tabulate=False)) - set(_LEFT_OUT))
    return list(map(function, names[part == "held-out" :: 2]))
