"""Auto's probabilities of 1e-2 to 1e-7 from 50 and 100 runs of a lone model, beside OpenTURNS' active learning.

    python -m studies.few_runs_rare [--problems tuning] [--budgets 50 100] [--seeds N] [--openturns]

The public problems need the `bench` extra. Each reference is from importance sampling with 2²¹ runs.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing import Pool

import numpy as np
from scipy import stats

import uqflow as uq
from studies import openturns_peer
from studies.common import cached
from studies.few_runs_problems import Problem
from studies.few_runs_public import function

_REFERENCE_RUNS = 2**21

# Each maps normal scores z and orthonormal rows u to an output whose upper tail is the event.
FAMILIES: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "convex": lambda z, u: z @ u[0] - 0.1 * np.square(z @ u[1:3].T).sum(axis=1),
    "concave": lambda z, u: z @ u[0] + 0.06 * np.square(z @ u[1]),
    "ratio": lambda z, u: (1 + 0.15 * z @ u[0]) * np.exp(-0.12 * z @ u[1]),
    "wavy": lambda z, u: z @ u[0] + 0.4 * np.sin(1.5 * z @ u[1]),
    "series": lambda z, u: np.maximum(z @ u[0], 0.95 * z @ u[1] + 0.02 * (z @ u[0]) ** 2),
    "parallel": lambda z, u: np.minimum(z @ u[0], 0.7 * z @ (u[0] + u[1])),
    "two-sided": lambda z, u: np.abs(z @ u[0] + 0.1 + 0.05 * (z @ u[1]) ** 2),
    "saddle": lambda z, u: (z @ u[0]) * (z @ u[1]) + 0.3 * z @ u[0],
    "three-way": lambda z, u: np.max(z @ u[:2].T @ np.array([[1, -0.5, -0.5], [0, 0.85, -0.9]]), axis=1),
}
_MEMBERS = {
    "tuning": "convex 6 1e-4; concave 3 1e-6; ratio 10 1e-5; wavy 2 1e-3; series 4 1e-4; parallel 5 1e-5;"
    "two-sided 3 1e-7; saddle 2 1e-3; three-way 2 1e-2; series 8 1e-3; concave 10 1e-7; three-way 3 1e-5",
    "held-out": "convex 3 1e-7; concave 8 1e-3; ratio 5 1e-6; wavy 4 1e-5; series 2 1e-6; parallel 3 1e-3;"
    "two-sided 6 1e-4; saddle 3 1e-5; three-way 4 1e-2; series 6 1e-5; convex 10 1e-4; parallel 8 1e-2",
}
_PUBLIC = {
    "tuning": "FourBranch GaytonHat UndampedOscillator RSCircularPipeCrack RSDampedOscillator",
    "held-out": "CantileverBeam2D ConvexFailDomain HyperSphere RSCircularBar RSQuadratic RSSpeedReducerShaft",
}


@dataclass(frozen=True)
class Event:
    """The problem's output lies above the `threshold` with this `probability`."""

    problem: Problem
    threshold: float
    probability: float


def _sampled(problem: Problem, statistic: uq.Statistic) -> float:
    estimator = uq.ImportanceSampling(problem.hierarchy, statistic=statistic, sampler=uq.Sobol())
    return cached(f"{problem.name}, {statistic.name}", lambda: estimator.run(budget=_REFERENCE_RUNS, seed=0).value)


def events(part: str) -> list[Event]:
    found = []
    for seed, row in enumerate(_MEMBERS[part].split(";"), start=100 * (part == "held-out")):
        family, d, probability = row.split()
        turn = stats.ortho_group.rvs(int(d), random_state=seed)
        problem = Problem(
            f"{family}, {d} inputs, {probability}", [stats.norm()] * int(d), partial(FAMILIES[family], u=turn)
        )
        found.append(Event(problem, _sampled(problem, uq.Quantile(1 - float(probability))), float(probability)))
    for safe in map(function, _PUBLIC[part].split()):
        problem = Problem(safe.name, safe.marginals, lambda x, margin=safe.truth: -margin(x))
        found.append(Event(problem, 0.0, _sampled(problem, uq.Probability(above=0))))
    return found


def by_auto(event: Event, budget: int, seed: int) -> tuple[float, bool, bool, float]:
    """The relative error, whether it missed with no warning, whether it warned, and its relative half-width."""
    auto = uq.Auto(event.problem.hierarchy, statistic=uq.Probability(above=event.threshold))
    result = auto.run(budget=budget, seed=seed)
    (low, high), warned = result.interval(), bool(result.warnings)
    missed = not (warned or low <= event.probability <= high)
    return abs(result.value / event.probability - 1), missed, warned, (high - low) / 2 / event.probability


def _row(number: int, budget: int, seeds: int, *, rival: bool) -> list[float]:
    event, own = EVENTS[number], range(100 * number, 100 * number + seeds)
    errors, missed, warned, widths = np.transpose([by_auto(event, budget, seed) for seed in own])
    row = [np.median(errors), errors.max(), np.median(widths), missed.mean(), warned.mean()]
    if rival:
        found = [openturns_peer.probability(event.problem, event.threshold, budget, seed) for seed in own[:3]]
        row.append(np.median(np.abs(np.array(found) / event.probability - 1)))
    return row


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", choices=["held-out", "tuning"], default="held-out")
    parser.add_argument("--budgets", type=int, nargs="+", default=[50, 100])
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--openturns", action="store_true")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    EVENTS = events(options.problems)
    for runs in options.budgets:
        with Pool(2) as pool:
            measure = partial(_row, budget=runs, seeds=options.seeds, rival=options.openturns)
            table = np.array(pool.map(measure, range(len(EVENTS)), chunksize=1))
        print(f"\n{runs} runs | probability | median error | worst | half-width | silent misses | warned | OpenTURNS")
        for one, figures in zip(EVENTS, table, strict=True):
            print(f"{one.problem.name} | {one.probability:.2g} | " + " | ".join(f"{value:.1%}" for value in figures))
        for name, column in [("Auto", 0), ("OpenTURNS", 5)][: 1 + options.openturns]:
            close = np.count_nonzero(table[:, column] < 0.1)
            print(f"{name}: a median error of {np.median(table[:, column]):.2%}; under 10% on {close} of {len(table)}")
        print(f"Silent misses: {table[:, 3].mean():.1%}. Warned: {table[:, 4].mean():.1%}.", flush=True)
